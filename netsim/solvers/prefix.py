"""The second stage of a sparse method: from an order of the devices to a set and its beam."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.solvers.beams import gains, strengths
from netsim.solvers.lifted import principal
from netsim.solvers.set_beam import Relaxation
from netsim.solvers.solution import Solution

_SLACK = 1e-5  # A bound this close to ζ is within the solver's error, and rules nothing out.


def longest_prefix(
    channels: Complexes,
    threshold: float,
    order: Ints,
    matrix: Complexes,
    find_beam: Callable[[Relaxation, np.random.Generator], Complexes],
    rng: np.random.Generator,
) -> Solution:
    """The longest prefix of `order` that `find_beam`, or the first stage's M, finds a beam for.

    The relaxation's bound falls as a prefix grows, so bisection finds the longest that it allows.
    Prefixes are tried from there down, as far as the one that M's top eigenvector serves.
    """

    def leading(gain: Floats) -> int:
        """How many devices at the head of the order reach ζ."""
        return int(np.cumprod(gain[order] >= threshold).sum())

    @cache
    def relax(length: int) -> Relaxation:
        return Relaxation(channels[order[:length]])

    own_beam = principal(matrix)
    served = leading(gains(channels, own_beam))
    longer = range(served + 1, leading(strengths(channels)) + 1)
    allowed = bisect_left(longer, True, key=lambda n: relax(n).bound < threshold * (1 - _SLACK))
    for length in reversed(longer[:allowed]):
        beam = find_beam(relax(length), rng)
        if leading(gains(channels, beam)) >= length:
            return Solution(beam, np.sort(order[:length]))
    return Solution(own_beam, np.sort(order[:served]))
