"""Tries the last round's beam and one near it, and keeps the one whose S-th gain is higher."""

import numpy as np

from netsim.protocols import Beam, Decision, Feedback, Protocol, Threshold, random_beams


class WarmBeam(Protocol):
    name = "warm-beam"
    remembers = True

    def aggregator(self, air):
        first, step = random_beams(air.rng, 2, air.antennas)
        last = air.memory.get("beam", first)
        beams, levels = [last, (last + 0.3 * step) / np.linalg.norm(last + 0.3 * step)], []
        for index, beam in enumerate(beams):
            yield air.broadcast(Beam(beam, index, reply="feedback"))
            reports = yield air.collect(Feedback)
            levels.append(np.sort(reports.table("gain"))[-self.select])
        best = int(np.argmax(levels))
        air.memory["beam"], threshold = beams[best], levels[best] or np.inf
        yield air.broadcast(Beam(beams[best], best))
        yield air.broadcast(Threshold(threshold))
        return Decision(beams[best], threshold)

    def device(self, radio):
        while True:
            message = yield radio.listen()
            if isinstance(message, Beam) and message.reply:
                radio.send(Feedback(radio.gain))
            elif isinstance(message, Threshold):
                radio.join(radio.gain >= message.threshold)
