"""The paper's retransmission: an exact mean, which fails with the chance 1 − exp(−a·MSE/σ²).

The MSE is that of a sum in which all are aligned, which is its noise alone.
"""

import math

import numpy as np

from netsim.learning.aggregations.ideal import Ideal
from netsim.plugins.aggregation import AggregatorView


class Retransmit(Ideal):
    name = "retransmit"
    scale_free = True

    def skips(self, aggregator: AggregatorView) -> bool:
        mse = float(np.mean(aggregator.noise)) / self.options["noise"]
        chance = -math.expm1(-self.options["retransmit_factor"] * mse)
        return aggregator.shared_rng.random() < chance
