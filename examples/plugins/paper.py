"""The protocol of "Random Aggregate Beamforming for Over-the-Air Federated Learning in Large-Scale
Networks": try some random beams, and keep the one whose S-th largest gain is highest."""

import numpy as np

from netsim.protocols import Beam, Decision, Feedback, Protocol, Threshold, random_beams


class Paper(Protocol):
    name = "paper"

    def aggregator(self, air):
        beams = random_beams(air.rng, self.options.get("beams", 1), air.antennas)
        levels = []
        for index, beam in enumerate(beams):
            yield air.broadcast(Beam(beam, index, reply="feedback"))
            reports = yield air.collect(Feedback)
            levels.append(np.sort(reports.table("gain"))[-self.select])
        best = int(np.argmax(levels))
        threshold = levels[best] or np.inf  # Nobody is admitted if fewer than S have reported.
        if len(beams) > 1:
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
