"""The weighted mean of the updates, through a faded and noisy sum.

Device k reports the mean μ_k and the variance of its update u_k, and the aggregator announces ν²,
the largest variance. The device sends w_k(u_k − μ_k)/ν, whose mean square is at most 1. With y the
sum that arrives, the estimate is (νy + Σ w_k μ_k)/Σ w_k. Each part of the model has its own μ_k
and ν. Where devices join by subchannel, an entry's sums run over those on its subchannel.
"""

import numpy as np

from netsim.arrays import Floats
from netsim.learning.vectors import split, sum_of_squares
from netsim.plugins.aggregation import Aggregation, AggregatorView, DeviceView, Reals


class Analog(Aggregation):
    name = "analog"
    scale_free = True
    by_subchannel = True

    def describe(self, update: Reals, device: DeviceView) -> Reals:
        """Each part's mean, and then each part's variance."""
        means = []
        variances = []
        for part in split(update, device.parts):
            mean = _mean(part)
            means.append(mean)
            variances.append(sum_of_squares(part - mean) / len(part))
        return np.array(means + variances)

    def agree(self, descriptions: Floats, aggregator: AggregatorView) -> Reals:
        _, variances = np.hsplit(descriptions, 2)
        return np.asarray(variances.max(axis=0))

    def scale(self, agreed: Floats) -> Reals:
        return np.sqrt(agreed)

    def encode(self, update: Reals, device: DeviceView) -> Reals:
        for part in split(update, device.parts):
            part -= _mean(part)
        update *= device.weight
        return update

    def decode(self, received: Reals, aggregator: AggregatorView) -> Reals:
        means, _ = np.hsplit(aggregator.descriptions, 2)
        weights = aggregator.weights[:, None] * aggregator.joined
        totals = np.cumsum(weights[:, None] * means[..., None], axis=0)[-1]  # in devices' order
        subchannels = split(np.broadcast_to(aggregator.subchannel, len(received)), aggregator.parts)
        parts = split(received, aggregator.parts)
        for part, total, subchannel in zip(parts, totals, subchannels, strict=True):
            part += total[subchannel]
        return weighted_mean(received, aggregator)


def total_weight(aggregator: AggregatorView) -> Floats:
    """Return the total weight of the devices that sent each entry, or one total for all."""
    totals = np.multiply(aggregator.joined.T, aggregator.weights, order="C").sum(axis=1)
    return np.asarray(totals[aggregator.subchannel])


def weighted_mean(total: Reals, aggregator: AggregatorView) -> Reals:
    """Divide a weighted sum in place. An entry that nobody sent becomes 0."""
    weight = total_weight(aggregator)
    total /= np.where(weight > 0, weight, np.inf).astype(total.dtype)
    return total


def _mean(values: Reals) -> float:
    """Return `values.mean()`, in half the time that it takes on a small model."""
    return float(values.sum()) / len(values)
