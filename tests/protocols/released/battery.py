"""Each turn drains a battery, and a device with an empty one falls silent."""

import numpy as np

from netsim.protocols import Beam, Decision, Feedback, Protocol, Threshold, random_beams


class Battery(Protocol):
    name = "battery"
    remembers = True
    metrics = ("alive",)

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        reports = yield air.collect(Feedback)
        threshold = np.sort(reports.gain)[-self.select :][0] if len(reports) else np.inf
        yield air.broadcast(Threshold(threshold))
        return Decision(beam, threshold, metrics={"alive": len(reports)})

    def device(self, radio):
        turns = radio.memory("turns", self.options.get("turns", 3))
        while True:
            message = yield radio.listen()
            if isinstance(message, Beam):
                radio.send(Feedback(radio.gain), where=turns > 0)
            elif isinstance(message, Threshold):
                radio.join((turns > 0) & (radio.gain >= message.threshold))
                turns[radio.joined] -= 1
