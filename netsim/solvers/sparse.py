"""The sparse methods for the most devices under an MSE limit.

Device k's deficit under M is c_k = Tr M − h_kᴴMh_k/ζ, and its shortfall is x_k = max(c_k, 0).
Each method finds an M that leaves few shortfalls, ranks the devices by x, and accepts the longest
prefix of that order for which it finds a beam. The DC methods break ties at x = 0 by c. The
objectives grow in proportion to M, so the constraint Tr M ≥ 1 is stated as Tr M = 1.
"""

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.solvers import lifted
from netsim.solvers.beams import gaussian, largest, unit
from netsim.solvers.prefix import longest_prefix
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
        matrix, objective = _descend(scaled, excused, matrix)
        if objective < _ZERO:
            order = _ranking(scaled, matrix)
            return longest_prefix(channels, threshold, order, matrix, Relaxation.dc_beam, rng)
    raise SolverError("The DC objective did not reach zero, even with every device excused.")


def dc_restart(channels: Complexes, threshold: float, rng: np.random.Generator) -> Solution:
    """A weak `dc`: each k starts at random, and the first M of rank one ends the search.

    The random start excuses k devices. Their x costs nothing and has no upper bound, so it stays
    the largest: they remain excused, and rank last, whatever their channels are.
    """
    scaled = lifted.rescale(channels, threshold * (1 + _MARGIN))
    devices, antennas = channels.shape
    for k in range(devices + 1):
        excused, counted = np.split(rng.permutation(devices), [k])
        beam = unit(gaussian(rng, antennas))
        matrix, _ = _descend(scaled[counted], 0, np.outer(beam, beam.conj()))
        if lifted.rank_gap(matrix) < lifted.RANK_TOLERANCE:
            order = np.concatenate([counted[_ranking(scaled[counted], matrix)], excused])
            return longest_prefix(channels, threshold, order, matrix, Relaxation.dc_beam, rng)
    raise SolverError("The DC iteration did not reach rank one, even with every device excused.")


def l1_sdr(channels: Complexes, threshold: float, rng: np.random.Generator) -> Solution:
    """Minimise Σx with no regard to rank, and test prefixes by Gaussian randomisation."""
    scaled = lifted.rescale(channels, threshold * (1 + _MARGIN))
    matrix = _least_total_shortfall(scaled)
    order = np.argsort(np.maximum(_deficits(scaled, matrix), _ZERO), kind="stable")
    return longest_prefix(channels, threshold, order, matrix, Relaxation.randomised_beam, rng)


def _deficits(scaled: Complexes, matrix: Complexes) -> Floats:
    return 1 - lifted.lifted_gains(scaled, matrix)


def _ranking(scaled: Complexes, matrix: Complexes) -> Ints:
    return np.argsort(_deficits(scaled, matrix), kind="stable")


def _least_total_shortfall(scaled: Complexes) -> Complexes:
    antennas = scaled.shape[1]
    return least_shortfall(scaled, np.zeros((antennas, antennas), dtype=np.complex128))


def _descend(scaled: Complexes, excused: int, matrix: Complexes) -> tuple[Complexes, float]:
    """The DC iteration for one k, from a given M. Returns the last M and its objective.

    Linearising the k largest entries of x cancels them, which takes their devices out of the step.
    """
    previous = np.inf
    for _ in range(_ITERATIONS):
        counted = np.delete(scaled, largest(_deficits(scaled, matrix), excused), axis=0)
        matrix = least_shortfall(counted, lifted.rank_penalty(lifted.principal(matrix)))
        shortfall = np.maximum(np.sort(_deficits(scaled, matrix))[: len(counted)], 0)
        objective = float(shortfall.sum()) + lifted.rank_gap(matrix)
        if objective < _ZERO or previous - objective < _TOLERANCE * objective:
            break
        previous = objective
    return matrix, objective
