"""What the air makes of the devices' analog entries.

Two entries x, divided by the common scale ν, make the symbol s = (x₁ + jx₂)/(ν√2). With a_k the
arrival weight that precoding and fading leave to device k,

    y = Σ a_k s_k + n,   n ~ CN(0, σ²/(P·level)),

and the aggregator gets the entries of ν√2·y. The sum is linear, which lets entries be added as they
are made, before ν is known, in the memory of a few models.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Complexes, Floats
from netsim.learning.vectors import in_turn, split, symbols
from netsim.plugins.aggregation import Reals
from netsim.radio import aircomp


class AnalogSum:
    """One round's sum. Its entries lie in `sections` of these lengths, each with its own ν."""

    def __init__(self, sections: Sequence[int]) -> None:
        self._lengths = sections
        self._sections = [_Section(size) for size in sections]
        self._symbols = [symbols([size]) for size in sections]

    def add(self, entries: Reals, arrival: complex | Complexes) -> None:
        """Add a device's entries, at one arrival weight or one a symbol. A lost one has 0."""
        weights = np.asarray(arrival, dtype=np.complex64).ravel()
        arrivals = [weights] * len(self._sections)
        if len(weights) > 1:
            arrivals = split(weights, self._symbols)
        pieces = split(entries, self._lengths)
        for section, values, own in zip(self._sections, pieces, arrivals, strict=True):
            section.add(values, own)

    def receive(
        self, scales: Floats, noise: float | Floats, rng: np.random.Generator
    ) -> tuple[Floats, float]:
        """The entries that the aggregator gets, and the mean of |y − Σ s_k|².

        `noise` has a variance for each subchannel, or one for all.
        """
        noise = np.ravel(noise)
        firsts = itertools.accumulate(self._symbols[:-1], initial=0)
        sections = zip(self._sections, scales, firsts, strict=True)
        results = [
            part.receive(scale, np.roll(noise, -first), rng) for part, scale, first in sections
        ]
        sums, errors = zip(*results, strict=True)
        return np.concatenate(sums), sum(errors) / sum(self._symbols)


class _Section:
    def __init__(self, size: int) -> None:
        self._size = size
        self._wanted = np.zeros(symbols([size]), dtype=np.complex64)
        self._arrived = np.zeros_like(self._wanted)

    def add(self, values: Reals, arrival: NDArray[np.complex64]) -> None:
        paired = np.empty_like(self._wanted)
        paired[-1] = 0  # an odd number of values leaves half of it empty
        paired.view(np.float32)[: self._size] = values
        self._wanted += paired
        paired *= arrival
        self._arrived += paired

    def receive(
        self, scale: float, noise: Floats, rng: np.random.Generator
    ) -> tuple[Floats, float]:
        """The entries of the sum, and the total squared error of its symbols."""
        factor = np.float64(math.sqrt(2) * scale)
        divisor = factor or np.float64(1)  # a scale of 0 is for entries that are all 0
        variance = float(noise[0] or noise.max())  # A subchannel that admits nobody has none.
        received = aircomp.complex_normal(rng, self._wanted.shape, variance)
        if len(noise) > 1:
            received *= in_turn(np.sqrt(noise / variance), len(received))
        received += self._arrived / divisor
        error = float(aircomp.gain_of(received - self._wanted / divisor).sum())
        return factor * received.view(np.float64)[: self._size], error
