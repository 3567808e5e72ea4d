"""A device joins on every subchannel where its gain reaches a fixed ζ. Nobody reports anything.

On unit Rayleigh channels, ζ = ln(K/S) puts S devices on a subchannel on average. On any others,
give `protocol.options.threshold`, or an MSE limit.
"""

import numpy as np

from netsim.protocols import BandBeam, Decision, Protocol, Threshold, random_beams


class EachSubchannel(Protocol):
    name = "each-subchannel"

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        threshold = self.options.get("threshold", self.threshold)
        if threshold is None:
            threshold = np.log(air.devices / min(self.select, air.devices - 0.5))
        yield air.broadcast(BandBeam(beam))
        yield air.broadcast(Threshold(threshold))
        return Decision(beam, threshold)

    def device(self, radio):
        while True:
            message = yield radio.listen()
            if isinstance(message, Threshold):
                radio.join(radio.gains >= message.threshold)
