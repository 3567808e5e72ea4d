"""Serves the S largest updates. It needs `learning.order: train-first`."""

from dataclasses import dataclass

import numpy as np

from netsim.protocols import Assignment, Beam, Decision, Protocol, Uplink, random_beams


@dataclass(frozen=True)
class Offer(Uplink):
    kind = "offer"
    gain: np.ndarray
    norm: np.ndarray

    @classmethod
    def payload_bits(cls, sizes):
        return sizes.gain_bits + 32


class UpdateAware(Protocol):
    name = "update-aware"

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        offers = yield air.collect(Offer)
        rows = np.sort(np.argsort(-offers.norm, kind="stable")[: self.select])
        threshold = offers.gain[rows].min() if len(rows) else np.inf
        yield air.broadcast(Assignment(threshold, offers.device[rows]))
        return Decision(beam, threshold)

    def device(self, radio):
        while not isinstance(message := (yield radio.listen()), Assignment):
            norm = radio.update_norm(radio.gain > 0).astype(np.float32)
            radio.send(Offer(radio.gain, norm), where=radio.gain > 0)
        radio.join(radio.among(message.devices))
