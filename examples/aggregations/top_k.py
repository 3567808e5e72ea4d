"""Each device uploads only its largest entries, and carries the rest over to its next turn.

netsim run learn --plugin examples/aggregations/top_k.py --set learning.aggregation=top-k
"""

import numpy as np

from netsim.plugins import Aggregation


class TopK(Aggregation):
    name = "top-k"
    analog = False

    def encode(self, update, device):
        """The places of the largest entries, and then their values."""
        update = update + device.memory.get("unsent", 0)
        count = max(round(self.options.get("share", 0.01) * len(update)), 1)
        sizes = abs(update)
        large = np.flatnonzero(sizes >= np.partition(sizes, -count)[-count])
        # A stable sort breaks ties in the same way on every processor.
        places = large[np.argsort(-sizes[large], kind="stable")[:count]]
        values = update[places]
        update[places] = 0
        device.memory["unsent"] = update
        return np.concatenate([places, values])  # 32 bits each, which hold a place up to 2²⁴

    def decode(self, received, aggregator):
        total = np.zeros(aggregator.size)
        for upload, weight in zip(received, aggregator.weights, strict=True):
            places, values = np.split(upload, 2)
            total[places.astype(int)] += weight * values
        return total / aggregator.weights.sum()
