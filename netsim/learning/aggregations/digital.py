"""The weighted mean of rounded updates, which the devices send one after another.

A device reports the least and the largest entry of each part of its update, and rounds every entry
to `update_bits` between them, at random and without bias.
"""

import numpy as np

from netsim.learning.vectors import rounded, split
from netsim.plugins.aggregation import Aggregation, AggregatorView, DeviceView, Reals


class Digital(Aggregation):
    name = "digital"
    analog = False
    exact_sum = True  # so that the uploads need not all be held
    scale_free = True

    def describe(self, update: Reals, device: DeviceView) -> Reals:
        return np.ravel([(part.min(), part.max()) for part in split(update, device.parts)])

    def encode(self, update: Reals, device: DeviceView) -> Reals:
        """Return the values that the update's bits stand for, times the device's weight."""
        values = rounded(update, device.parts, self.options["update_bits"], device.rng)
        values *= device.weight
        return values

    def bits(self, n: int) -> int:
        return int(self.options["update_bits"]) * n

    def decode(self, received: Reals, aggregator: AggregatorView) -> Reals:
        received /= float(aggregator.weights.sum())
        return received
