"""The sparse methods for the most devices under an MSE limit.

Device k's shortfall under M is x_k = max(c_k, 0), with c_k = Tr M − h_kᴴMh_k/ζ. Each method
finds an M that leaves few shortfalls, ranks the devices by theirs, and accepts the longest
prefix of that order for which it finds a beam. The objectives grow in proportion to M, so the
constraint Tr M ≥ 1 is stated as Tr M = 1.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from netsim.arrays import Complexes, Floats
from netsim.solvers import lifted
from netsim.solvers.beams import gains, gaussian, largest, strengths, unit
from netsim.solvers.programs import least_shortfall
from netsim.solvers.set_beam import Relaxation
from netsim.solvers.solution import Solution, SolverError

_ZERO = 1e-6  # An objective below this is zero.
_MARGIN = 1e-5  # Aim this fraction above ζ, so that a shortfall within `_ZERO` still reaches it.
_TOLERANCE = 1e-4  # The iteration for one k ends when its objective falls by a smaller fraction.
_ITERATIONS = 100


def dc(channels: Complexes, threshold: float, rng: np.random.Generator) -> Solution:
    """The DC method of Yang, Jiang, Shi and Ding (2020).

    For k = 0, 1, …, minimise (the sum of x outside its k largest) + (Tr M − ‖M‖₂), each k
    starting where the last ended, until that is zero: M has rank one and fails at most k devices.
    """
    scaled = lifted.rescale(channels, threshold * (1 + _MARGIN))
    matrix = _least_total_shortfall(scaled)
    for excused in range(len(channels) + 1):
        start = _shortfalls(scaled, matrix), lifted.principal(matrix)
        matrix, objective = _descend(scaled, excused, *start)
        if objective < _ZERO:
            return _longest_prefix(channels, threshold, matrix, lambda found: found.dc_beam(rng))
    raise SolverError("The DC objective did not reach zero, even with every device excused.")


def dc_restart(channels: Complexes, threshold: float, rng: np.random.Generator) -> Solution:
    """`dc` with a random start for each k, ending at the first M of rank one, whatever x is."""
    scaled = lifted.rescale(channels, threshold * (1 + _MARGIN))
    devices, antennas = channels.shape
    for excused in range(devices + 1):
        start = rng.random(devices), unit(gaussian(rng, antennas))
        matrix, _ = _descend(scaled, excused, *start)
        if lifted.rank_gap(matrix) < lifted.RANK_TOLERANCE:
            return _longest_prefix(channels, threshold, matrix, lambda found: found.dc_beam(rng))
    raise SolverError("The DC iteration did not reach rank one, even with every device excused.")


def l1_sdr(channels: Complexes, threshold: float, rng: np.random.Generator) -> Solution:
    """Minimise Σx with no regard to rank, and test prefixes by Gaussian randomisation."""
    matrix = _least_total_shortfall(lifted.rescale(channels, threshold * (1 + _MARGIN)))
    return _longest_prefix(channels, threshold, matrix, lambda found: found.randomised_beam(rng))


def _shortfalls(scaled: Complexes, matrix: Complexes) -> Floats:
    return np.maximum(1 - lifted.lifted_gains(scaled, matrix), 0)


def _least_total_shortfall(scaled: Complexes) -> Complexes:
    antennas = scaled.shape[1]
    return least_shortfall(scaled, np.zeros((antennas, antennas), dtype=np.complex128))


def _descend(
    scaled: Complexes, excused: int, shortfall: Floats, beam: Complexes
) -> tuple[Complexes, float]:
    """The DC iteration for one k, from a given x and u. Returns M and its objective.

    Linearising the k largest entries of x cancels them, which takes their devices out of the step.
    """
    previous = np.inf
    for _ in range(_ITERATIONS):
        counted = np.delete(scaled, largest(shortfall, excused), axis=0)
        matrix = least_shortfall(counted, lifted.rank_penalty(beam))
        shortfall, beam = _shortfalls(scaled, matrix), lifted.principal(matrix)
        objective = float(np.sort(shortfall)[: len(counted)].sum()) + lifted.rank_gap(matrix)
        if objective < _ZERO or previous - objective < _TOLERANCE * objective:
            break
        previous = objective
    return matrix, objective


def _longest_prefix(
    channels: Complexes,
    threshold: float,
    matrix: Complexes,
    find_beam: Callable[[Relaxation], Complexes],
) -> Solution:
    """Rank the devices by c_k under M, and accept the longest prefix that a beam is found for.

    The relaxation's bound falls as a prefix grows, so bisection finds the longest that it allows.
    Prefixes are tried from there down, as far as the one that M's top eigenvector serves.
    """
    order = np.argsort(-lifted.lifted_gains(channels, matrix), kind="stable")

    def leading(passes: np.ndarray) -> int:
        return int(np.cumprod(passes[order]).sum())

    @cache
    def relax(length: int) -> Relaxation:
        return Relaxation(channels[order[:length]])

    own_beam = lifted.principal(matrix)
    served = leading(gains(channels, own_beam) >= threshold)
    longer = range(served + 1, leading(strengths(channels) >= threshold) + 1)
    allowed = bisect_left(longer, True, key=lambda n: relax(n).bound < threshold * (1 - _MARGIN))
    for length in reversed(longer[:allowed]):
        beam = find_beam(relax(length))
        if leading(gains(channels, beam) >= threshold) >= length:
            return Solution(beam, np.sort(order[:length]))
    return Solution(own_beam, np.sort(order[:served]))
