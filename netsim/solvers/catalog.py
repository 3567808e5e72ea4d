"""The solvers by name, with the checks on what goes in and what comes out."""

import math
from collections.abc import Callable

import numpy as np

from netsim.arrays import Complexes
from netsim.errors import InputError, require_extra
from netsim.solvers import fixed_count, multistart, sparse
from netsim.solvers.beams import gains, strengths, unit
from netsim.solvers.solution import Solution, SolverError

_SELECT: dict[str, Callable[[Complexes, int, np.random.Generator], Solution]] = {
    "random-set": fixed_count.random_set,
    "alternating": fixed_count.alternating,
    "multistart": multistart.least_mse,
}
_LIMIT: dict[str, Callable[[Complexes, float, np.random.Generator], Solution]] = {
    "dc": sparse.dc,
    "dc-restart": sparse.dc_restart,
    "l1-sdr": sparse.l1_sdr,
    "multistart": multistart.most_devices,
}

OBJECTIVES: dict[str, tuple[str, ...]] = {
    name: ("select",) * (name in _SELECT) + ("mse_limit",) * (name in _LIMIT)
    for name in sorted(_SELECT | _LIMIT)
}
NEEDS_CVXPY = frozenset(OBJECTIVES) - {"multistart"}  # These need the extra `solvers`.


def solve(
    name: str,
    channels: Complexes,
    rng: np.random.Generator,
    *,
    select: int | None = None,
    threshold: float | None = None,
) -> Solution:
    """Choose a beam m and a set of devices, knowing every channel.

    Row k of `channels`, shape (K, N), is h_k, and device k's gain is |h_kᴴm|². Give one of
    `select` (S devices, whose least gain is to be large) and `threshold` (ζ = 1/(Px), which as
    many gains as possible are to reach). The result depends on the arguments alone, bit for bit,
    given the number of BLAS threads: that can change how a large product rounds.

    Raises `InputError` for bad arguments and `SolverError` when the method fails.
    """
    channels = np.ascontiguousarray(channels, dtype=np.complex128)
    _check_channels(channels)
    if select is not None and threshold is None:
        _check_solver(name, "select")
        if not 1 <= select <= len(channels):
            raise InputError(f"select must be from 1 to the {len(channels)} devices, not {select}.")
        solution = _SELECT[name](channels, select, rng)
        reached = gains(channels, solution.beam)[solution.devices] > 0
        fault = "gives no gain to a device that it selects"
    elif threshold is not None and select is None:
        _check_solver(name, "mse_limit")
        if not 0 < threshold < math.inf:
            raise InputError(f"threshold must be positive and finite, not {threshold}.")
        strength = strengths(channels)
        if strength.max() < threshold:  # No beam serves anyone, so every method accepts nobody.
            return Solution(unit(channels[strength.argmax()]), np.empty(0, dtype=np.int64))
        solution = _LIMIT[name](channels, threshold, rng)
        reached = gains(channels, solution.beam)[solution.devices] >= threshold
        fault = "leaves an accepted device under the limit"
    else:
        raise InputError("Give a solver exactly one of select and threshold.")
    if not reached.all():
        raise SolverError(f"The beam of solver {name} {fault}.")
    return solution


def _check_solver(name: str, objective: str) -> None:
    able = [other for other, objectives in OBJECTIVES.items() if objective in objectives]
    if name not in able:
        raise InputError(f"{name!r} is not a solver for {objective}. Use {', '.join(able)}.")
    if name in NEEDS_CVXPY:
        require_extra("solvers", "clarabel", f"Solver {name}")


def _check_channels(channels: Complexes) -> None:
    if channels.ndim != 2 or channels.size == 0:
        raise InputError(f"channels must be devices × antennas, not of shape {channels.shape}.")
    strength = strengths(channels)
    unusable = np.flatnonzero(~np.isfinite(strength) | (strength == 0))
    if unusable.size:
        raise InputError(f"The channel of device {unusable[0]} is zero or not finite. Remove it.")
