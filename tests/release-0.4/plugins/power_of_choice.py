"""Power of choice: of a `shortlist` of the strongest devices, serve the S with the highest loss.

A device knows the loss of its last training, and sends it only if it is on the shortlist. One that
has never trained comes first, and equal losses go by gain.
"""

from dataclasses import dataclass

import numpy as np

from netsim.protocols import Assignment, Beam, Decision, Feedback, Protocol, Uplink, random_beams


@dataclass(frozen=True)
class Loss(Uplink):
    kind = "loss"
    loss: np.ndarray

    @classmethod
    def payload_bits(cls, sizes):
        return 32


class PowerOfChoice(Protocol):
    name = "power-of-choice"

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        gains = (yield air.collect(Feedback)).table("gain")
        length = self.options.get("shortlist", 3 * self.select)
        shortlist = np.argsort(-gains, kind="stable")[:length]
        reports = yield air.collect(Loss, among=shortlist[gains[shortlist] > 0])
        order = np.lexsort((-gains[reports.device], -reports.loss))
        chosen = np.sort(reports.device[order[: self.select]])
        threshold = gains[chosen].min(initial=np.inf)
        yield air.broadcast(Assignment(threshold, chosen))
        return Decision(beam, threshold)

    def device(self, radio):
        while not isinstance(message := (yield radio.listen()), Assignment):
            loss = np.nan_to_num(radio.told("loss"), nan=np.inf).astype(np.float32)
            radio.send(Feedback(radio.gain))
            radio.send(Loss(loss))
        radio.join(radio.among(message.devices))
