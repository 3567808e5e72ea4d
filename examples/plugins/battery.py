"""A device sits out more rounds as its battery empties, so that the busiest do not die first.

It needs `energy.battery` in the scenario. Without one, every device stays in every round.
"""

import numpy as np

from netsim.protocols import Beam, Decision, Feedback, Protocol, Threshold, random_beams


class Battery(Protocol):
    name = "battery"
    remembers = True
    metrics = ("alive",)  # how many devices reported

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        reports = yield air.collect(Feedback)
        threshold = np.sort(reports.gain)[-self.select :][0] if len(reports) else np.inf
        yield air.broadcast(Threshold(threshold))
        return Decision(beam, threshold, metrics={"alive": len(reports)})

    def device(self, radio):
        full = radio.memory("full", radio.battery)
        radio.leave(radio.battery < full * (1 - radio.random()))
        while True:
            message = yield radio.listen()
            if isinstance(message, Beam):
                radio.send(Feedback(radio.gain))
            elif isinstance(message, Threshold):
                radio.join(radio.gain >= message.threshold)
