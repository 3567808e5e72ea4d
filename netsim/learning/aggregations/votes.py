"""A majority vote over the air, on the sign of each entry of the updates.

It follows Zhu, Du, Gündüz and Huang, "One-Bit Over-the-Air Aggregation for Communication-Efficient
Federated Edge Learning" (2021). A vote counts as much as its device's weight.

The aggregator sees only the sign of a noisy sum, and cannot tell a tie from a majority. So an entry
on which the votes cancel, or on which every device is silent, takes a whole step at random. It does
know a subchannel that nobody has joined, and takes no step there.
"""

import numpy as np

from netsim.learning.aggregations.analog import total_weight
from netsim.plugins.aggregation import Aggregation, AggregatorView, DeviceView, Reals


class Votes(Aggregation):
    name = "votes"
    by_subchannel = True

    def encode(self, update: Reals, device: DeviceView) -> Reals:
        return device.weight * np.sign(update)

    def decode(self, received: Reals, aggregator: AggregatorView) -> Reals:
        received *= total_weight(aggregator) > 0
        return float(self.options["vote_step"]) * np.sign(received)
