"""Averages the devices' updates over the air.

Device k reports the mean μ_k and the standard deviation of its update u_k, and the aggregator
announces ν, the largest deviation. Two entries of (u_k − μ_k)/(ν√2) make one complex symbol s_k,
whose mean power is then at most 1. With w_k the weight that precoding and fading leave,

    y = Σ w_k s_k + n,   n ~ CN(0, ησ²),   η = 1/(Pζ),

and the estimate of the mean update is (ν√2·y + Σ μ_k)/count. So each of its entries has noise
of variance ν²ησ²/count². The sum is linear, which lets updates be added as they are trained,
before ν is known, in the memory of a few models.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from netsim.arrays import Complexes
from netsim.radio import aircomp

Vector = NDArray[np.float32]


def symbols(parts: Sequence[int]) -> int:
    """The complex symbols that carry a model with parts of these lengths."""
    return sum((size + 1) // 2 for size in parts)


class AnalogSum:
    """One round's sum. Each part of the model has its own μ_k and ν."""

    def __init__(self, parts: Sequence[int]) -> None:
        self._parts = [_Part(size) for size in parts]
        self._cuts = np.cumsum(parts)[:-1]
        self._symbol_cuts = np.cumsum([symbols([size]) for size in parts])[:-1]
        self._symbols, self._count = symbols(parts), 0

    def add(self, update: Vector, weight: complex | Complexes) -> None:
        """Take in a counted device, with one weight or one a symbol: 0 if they never arrive."""
        self._count += 1
        weights = np.broadcast_to(np.asarray(weight, dtype=np.complex64), self._symbols)
        pieces = np.split(update, self._cuts), np.split(weights, self._symbol_cuts)
        for part, values, own in zip(self._parts, *pieces, strict=True):
            part.add(values, own)

    def receive(self, noise: float, rng: np.random.Generator) -> tuple[Vector, float]:
        """The estimate of the mean update, and the mean of |y − Σ s_k|². `noise` is ησ²."""
        sums, errors = zip(*(part.receive(noise, rng) for part in self._parts), strict=True)
        mean = np.concatenate(sums) / self._count
        return mean.astype(np.float32), sum(errors) / self._symbols


class _Part:
    def __init__(self, size: int) -> None:
        self._size, self._means, self._deviation = size, 0.0, 0.0
        self._wanted = np.zeros(symbols([size]), dtype=np.complex64)
        self._arrived = np.zeros_like(self._wanted)

    def add(self, values: Vector, weight: NDArray[np.complex64]) -> None:
        mean, paired = values.mean(), np.zeros_like(self._wanted)
        centred = np.subtract(values, mean, out=paired.view(np.float32)[: self._size])
        self._means += float(mean)
        self._deviation = max(self._deviation, math.sqrt(np.square(centred).mean()))
        self._wanted += paired
        paired *= weight
        self._arrived += paired

    def receive(self, noise: float, rng: np.random.Generator) -> tuple[NDArray[np.float64], float]:
        """The estimate of Σ u_k, and the total squared error of the symbols."""
        scale = np.float64(math.sqrt(2) * self._deviation)
        divisor = scale or np.float64(1)  # without any deviation, every symbol is 0
        received = self._arrived / divisor + aircomp.complex_normal(rng, self._wanted.shape, noise)
        error = float(aircomp.gain_of(received - self._wanted / divisor).sum())
        return scale * received.view(np.float64)[: self._size] + self._means, error
