"""The exact weighted mean of the updates that arrive whole, at the price of `analog`."""

import numpy as np

from netsim.arrays import Floats
from netsim.learning.aggregations.analog import weighted_mean
from netsim.plugins.aggregation import Aggregation, AggregatorView, DeviceView, Reals


class Ideal(Aggregation):
    name = "ideal"
    exact_sum = True
    scale_free = True
    by_subchannel = True

    def encode(self, update: Reals, device: DeviceView) -> Reals:
        update *= device.weight
        return update

    def decode(self, received: Reals, aggregator: AggregatorView) -> Reals:
        return weighted_mean(received, aggregator)

    # An exact sum needs no normalising. These give its messages the lengths that `analog`'s have.

    def describe(self, update: Reals, device: DeviceView) -> Reals:
        return np.zeros(2 * len(device.parts))

    def agree(self, descriptions: Floats, aggregator: AggregatorView) -> Reals:
        return np.zeros(len(aggregator.parts))

    def scale(self, agreed: Floats) -> Reals:
        return np.ones_like(agreed)
