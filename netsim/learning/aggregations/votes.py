"""A majority vote over the air, on the sign of each entry of the updates.

It follows Zhu, Du, Gündüz and Huang, "One-Bit Over-the-Air Aggregation for Communication-Efficient
Federated Edge Learning" (2021). A vote counts as much as its device's weight.

The aggregator sees only the sign of a noisy sum, and cannot tell a tie from a majority. So an entry
on which the votes cancel, or on which every device is silent, takes a whole step at random.
"""

import numpy as np

from netsim.plugins.aggregation import Aggregation, AggregatorView, DeviceView, Reals


class Votes(Aggregation):
    name = "votes"

    def encode(self, update: Reals, device: DeviceView) -> Reals:
        return device.weight * np.sign(update)

    def decode(self, received: Reals, aggregator: AggregatorView) -> Reals:
        return float(self.options["vote_step"]) * np.sign(received)
