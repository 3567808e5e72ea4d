"""A device leaves after the pilot if its gain is far under the last ζ that it heard.

It then pays for one wake and one pilot. It also misses the new ζ, so the gains must keep their
scale: if they all fall by more than `margin_db`, hardly any device stays to learn of it.
"""

import numpy as np

from netsim.protocols import Beam, Decision, Feedback, Protocol, Threshold, random_beams


class EarlySleep(Protocol):
    name = "early-sleep"
    remembers = True

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        reports = yield air.collect(Feedback)
        threshold = np.sort(reports.gain)[-self.select :][0] if len(reports) else np.inf
        yield air.broadcast(Threshold(threshold))
        return Decision(beam, threshold)

    def device(self, radio):
        share = 10 ** (-self.options.get("margin_db", 3) / 10)
        last = radio.memory("threshold")  # It is 0 at first, so a device stays until it knows one.
        while True:
            message = yield radio.listen()
            if isinstance(message, Beam):
                radio.leave(radio.gain < share * last)
                radio.send(Feedback(radio.gain))
            elif isinstance(message, Threshold):
                radio.join(radio.gain >= message.threshold)
                last[radio.heard] = message.threshold if message.threshold < np.inf else 0
