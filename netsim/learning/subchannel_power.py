"""Finds an aggregation that spends more than P on one subchannel, and makes up for it on others.

No device's entries have quite the same mean square on every subchannel. They vary by chance, and
with the update itself: on 14 subchannels, each meets the same two columns of a picture that is 28
wide. A real radio would interleave that away, so it is allowed for. What exceeds both allowances
is the aggregation's own doing.
"""

from collections.abc import Sequence

import numpy as np

from netsim.arrays import Floats
from netsim.learning.vectors import by_entry, split
from netsim.plugins.aggregation import Reals

_RARITY = 25  # Chance passes its allowance once in e²⁵ tries.


class SubchannelPower:
    """Tracks the power of one round's entries, which lie in `sections` of these lengths."""

    def __init__(self, subchannels: int, sections: Sequence[int]) -> None:
        self._subchannels = subchannels
        self._sections = sections
        self._on = by_entry(np.arange(subchannels), sections)
        self._counts = np.maximum(np.bincount(self._on, minlength=subchannels), 1)
        self._unevenness: dict[int, float] = {}
        self._sums: dict[int, Floats] = {}  # of squares and fourth powers: (2, sections, F)

    def note_update(self, device: int, update: Reals) -> None:
        """Note by what factor the update's own power would peak, if it were sent as it is."""
        sections, on, counts = self._sections, self._on, self._counts
        if len(update) != len(on):
            sections = [len(update)]
            on = by_entry(np.arange(self._subchannels), sections)
            counts = np.maximum(np.bincount(on, minlength=self._subchannels), 1)
        peak = 1.0
        for part, own in zip(split(update, sections), split(on, sections), strict=True):
            squares = np.square(part - part.mean(), dtype=np.float64)
            share = np.bincount(own, squares, self._subchannels) / (squares.sum() or 1)
            peak = max(peak, float((share / counts).max()) * len(part))
        self._unevenness[device] = peak

    def add(self, device: int, entries: Reals) -> None:
        squares = split(np.square(entries, dtype=np.float64), self._sections)
        pairs = list(zip(split(self._on, self._sections), squares, strict=True))
        self._sums[device] = np.array(
            [
                [np.bincount(on, each**order, self._subchannels) for on, each in pairs]
                for order in (1, 2)
            ]
        )

    def excess(self, device: int, scales: Floats, prices: Floats) -> tuple[int, float] | None:
        """A subchannel on which a device sends too much, and its power there as a share of P.

        `prices` has the share of P that entries of a mean square of 1 take on each subchannel.
        """
        factors = np.divide(1, scales**2, out=np.zeros_like(scales), where=scales > 0)
        squares, fourths = self._sums[device]
        squares = factors @ squares
        fourths = factors**2 @ fourths
        # Entries with heavy tails vary as this smaller number of normal ones would.
        normal = np.divide(3 * squares**2, fourths, out=np.ones_like(squares), where=fourths > 0)
        rarity = _RARITY / np.minimum(normal, self._counts)
        chance = 1 + 2 * np.sqrt(rarity) + 2 * rarity  # Laurent and Massart's bound on a χ²
        powers = prices * squares / self._counts
        over = np.flatnonzero(powers > chance * self._unevenness[device])
        if not len(over):
            return None
        worst = int(over[powers[over].argmax()])
        return worst, float(powers[worst])
