"""A model or an update as one vector, whose parts are its weights and any statistics."""

import itertools
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from netsim.plugins.aggregation import Reals

Vector = NDArray[np.float32]
_Number = TypeVar("_Number", bound=np.generic)
FLOAT_BITS = 32
_UNDERFLOW = 1e-30  # Below this mean square, float32 loses the smaller squares.
_CHUNK = 1 << 20  # entries that are rounded at once, which bounds the memory


def split(vector: NDArray[_Number], parts: Sequence[int]) -> list[NDArray[_Number]]:
    """Return views of a vector's parts, which have the given lengths."""
    ends = itertools.accumulate(parts)
    return [vector[end - size : end] for size, end in zip(parts, ends, strict=True)]


def sum_of_squares(values: Reals) -> float:
    """Sum the squares in the values' own precision, which is quick, or in float64 if need be."""
    with np.errstate(over="ignore"):
        total = float(np.square(values).sum())
    if not _UNDERFLOW * len(values) <= total < math.inf:
        total = float(np.square(values, dtype=np.float64).sum())
    return total


def symbols(parts: Sequence[int]) -> int:
    """Count the complex symbols that carry parts of these lengths. Each part begins a symbol."""
    return sum((size + 1) // 2 for size in parts)


def in_turn(values: NDArray[_Number], count: int) -> NDArray[_Number]:
    """Return `count` values, made by repeating the given ones in their order."""
    return np.tile(values, -(-count // len(values)))[:count]


def by_entry(values: NDArray[_Number], parts: Sequence[int]) -> NDArray[_Number]:
    """Spread the subchannels' values over the entries. Symbol j goes on subchannel j mod F."""
    pieces = []
    for size in parts:
        pieces.append(in_turn(np.repeat(values, 2), size))
        values = np.roll(values, -symbols([size]))
    return np.concatenate(pieces)


def rounded(vector: Reals, parts: Sequence[int], bits: int, rng: np.random.Generator) -> Vector:
    """Return a copy rounded to 2^bits even levels between each part's least and largest entry.

    An entry goes to the level above it with the chance that leaves it without bias. At 32 bits it
    stays the float that it is.
    """
    result = vector.astype(np.float32)
    if bits >= FLOAT_BITS:
        return result
    for part in split(result, parts):
        least = float(part.min())
        step = (float(part.max()) - least) / (2**bits - 1)
        if not step:
            continue
        for chunk in np.split(part, range(_CHUNK, len(part), _CHUNK)):
            places = (chunk.astype(np.float64) - least) / step
            chunk[:] = least + step * np.floor(places + rng.random(len(chunk)))
    return result
