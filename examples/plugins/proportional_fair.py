"""Serves the S devices whose gains are highest against their own means so far."""

import numpy as np

from netsim.protocols import Assignment, Beam, Decision, Feedback, Protocol, random_beams


class ProportionalFair(Protocol):
    name = "proportional-fair"
    remembers = True

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        gain = (yield air.collect(Feedback)).table("gain")
        total, count = air.memory.setdefault("gains", np.zeros((2, air.devices)))
        total += gain
        count += gain > 0
        heard = np.flatnonzero(gain)
        ratio = gain[heard] * count[heard] / total[heard]
        chosen = np.sort(heard[np.lexsort((-gain[heard], -ratio))[: self.select]])
        threshold = gain[chosen].min() if len(chosen) else np.inf
        yield air.broadcast(Assignment(threshold, chosen))
        return Decision(beam, threshold)

    def device(self, radio):
        while True:
            message = yield radio.listen()
            if isinstance(message, Beam):
                radio.send(Feedback(radio.gain))
            elif isinstance(message, Assignment):
                radio.join(radio.among(message.devices))
