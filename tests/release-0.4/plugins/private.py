"""Clips each update, and sends it so weakly that the channel's own noise hides it.

The sum's noise is at least `multiplier` times `clip`. `epsilon` is the worst device's ε at `delta`
so far, for its updates against zeros. It assumes exact pilots, and a receiver with only this beam.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtr

from netsim.plugins import Aggregation


def epsilon(mu, delta):
    def excess(eps):  # The Gaussian mechanism's δ at ε, less the one that is allowed.
        return ndtr(mu / 2 - eps / mu) - np.exp(eps + log_ndtr(-mu / 2 - eps / mu)) - delta

    return brentq(excess, 0, mu * (mu / 2 + 40)) if excess(0) > 0 else 0.0


class Private(Aggregation):
    name = "private"
    metrics = ("epsilon",)

    def __init__(self, options):
        self.clip = options.get("clip", 0.1)
        self.multiplier = options.get("multiplier", 3)
        self.delta = options.get("delta", 1e-5)

    def agree(self, descriptions, aggregator):
        least_noise = np.min(aggregator.noise)  # The subchannels of a wide band may differ.
        for_privacy = self.multiplier * self.clip / np.sqrt(least_noise)
        return max(for_privacy, self.clip / np.sqrt(aggregator.size))  # The latter limits power.

    def scale(self, agreed):
        return agreed

    def encode(self, update, device):
        length = np.linalg.norm(update.astype(float))
        return device.weight * update * self.clip / max(length, self.clip)

    def decode(self, received, aggregator):
        z = aggregator.agreed[0] * np.sqrt(np.min(aggregator.noise)) / self.clip
        spent = aggregator.memory  # It holds each device's μ², which is the sum of its 1/z².
        for device in map(str, aggregator.devices):
            spent[device] = spent.get(device, 0) + 1 / z**2
        aggregator.record(epsilon=epsilon(np.sqrt(max(spent.values())), self.delta))
        return received / aggregator.weights.sum()
