"""The first few devices, the `liars`, send their update times −`strength`.

flipped-mean is the built-in analog sum under this attack. flipped-median meets it with the median
of each entry, for which every device has to upload digitally. It gives all updates one weight.
"""

import numpy as np

from netsim.plugins import Aggregation, built_in


def as_sent(update, device, options):
    if device.index < options.get("liars", 20):
        return -options.get("strength", 1) * update
    return update


class FlippedMean(built_in("analog")):
    name = "flipped-mean"

    def describe(self, update, device):
        return super().describe(as_sent(update, device, self.options), device)

    def encode(self, update, device):
        return super().encode(as_sent(update, device, self.options), device)


class FlippedMedian(Aggregation):
    name = "flipped-median"
    analog = False

    def encode(self, update, device):
        return as_sent(update, device, self.options)

    def decode(self, received, aggregator):
        return np.median(received, axis=0)
