"""The weighted median of each entry, which a few wrong updates cannot drag away.

No sum can give it, so each device uploads its update digitally.

netsim run learn --plugin examples/aggregations/median.py --set learning.aggregation=median
"""

import numpy as np

from netsim.plugins import Aggregation


class Median(Aggregation):
    name = "median"
    analog = False

    def encode(self, update, device):
        return update

    def decode(self, received, aggregator):
        order = np.argsort(received, axis=0, kind="stable")  # the same on every processor
        ranked = np.take_along_axis(received, order, axis=0)
        weight_so_far = np.cumsum(aggregator.weights[order], axis=0)
        half = aggregator.weights.sum() / 2
        # These differ only where exactly half of the weight lies on each side.
        lower = np.argmax(weight_so_far >= half, axis=0)
        upper = np.argmax(weight_so_far > half, axis=0)
        return np.take_along_axis(ranked, np.stack([lower, upper]), axis=0).mean(axis=0)
