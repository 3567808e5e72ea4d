"""The two semidefinite programs behind every convex solver, on cvxpy and Clarabel.

cvxpy recompiles a problem with complex parameters at each solve, so both are stated in real
numbers. M = A + iB is held as the N × N real matrix A + B, from which A is the symmetric part
and B the antisymmetric part. Then Tr(CM) is the dot product of the two real forms.

M ⪰ 0 just when A = X₁₁ + X₂₂ and B = X₂₁ − X₁₂ for a real 2N × 2N matrix X ⪰ 0: X is the lift of
(Re m, Im m). Asking for [[A, −B], [B, A]] ⪰ 0 says the same, but is degenerate, and Clarabel
often stops short of its tolerance on it. A problem is compiled once for each shape.
"""

import threading
import warnings
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from netsim.arrays import Complexes, Floats
from netsim.solvers.beams import strengths
from netsim.solvers.lifted import lifted_gains, trace
from netsim.solvers.solution import SolverError

_TOLERANCE = 1e-4  # How far a returned point may break a constraint whose scale is 1.
CACHED_PROBLEMS = 64
ROW_STEP = 8  # Rows are padded to a multiple of this, so that near sizes share a problem.

# A compiled problem holds its parameters, and cvxpy keeps global state while it compiles.
_LOCK = threading.Lock()


def least_power(channels: Complexes, cost: Complexes) -> Complexes:
    """The M ⪰ 0 that minimises Tr(CM) subject to h_kᴴMh_k ≥ 1 for every k."""
    matrix, _ = _solve(channels, cost, soft=False)
    least = lifted_gains(channels, matrix).min()
    if least < 1 - _TOLERANCE:
        raise SolverError(f"Clarabel returned an infeasible point: a gain of {least:.6g}, not 1.")
    return matrix


def least_shortfall(channels: Complexes, cost: Complexes) -> Complexes:
    """The M ⪰ 0 that minimises Σx_k + Tr(CM) subject to x_k ≥ 1 − h_kᴴMh_k, x ≥ 0, Tr M = 1."""
    matrix, shortfall = _solve(channels, cost, soft=True)
    excess = 1 - lifted_gains(channels, matrix) - shortfall
    error = np.max(excess / np.maximum(strengths(channels), 1), initial=abs(trace(matrix) - 1))
    if error > _TOLERANCE:
        raise SolverError(f"Clarabel returned an infeasible point: off by {error:.3g}.")
    return matrix


def _solve(channels: Complexes, cost: Complexes, *, soft: bool) -> tuple[Complexes, Floats]:
    """M and x. The constraints on the gains are `soft` if they allow a shortfall x."""
    devices, antennas = channels.shape
    rows = max(1, -(-devices // ROW_STEP)) * ROW_STEP
    outer = channels[:, :, None] * channels[:, None, :].conj()
    # A padding row says 0 ≥ −1.
    slopes, floors = np.zeros((rows, antennas**2)), np.full(rows, -1.0)
    slopes[:devices] = (outer.real + outer.imag).reshape(devices, antennas**2)
    floors[:devices] = 1
    with _LOCK:
        problem = _compile(rows, antennas, soft)
        problem.param_dict["slopes"].value = slopes
        problem.param_dict["floors"].value = floors
        problem.param_dict["cost"].value = (cost.real + cost.imag).ravel()
        _run(problem)
        form = problem.var_dict["form"].value.reshape(antennas, antennas)
        shortfall = problem.var_dict["shortfall"].value[:devices] if soft else np.zeros(devices)
    matrix = (form + form.T) / 2 + 1j * (form - form.T) / 2
    if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix)[0] < -_TOLERANCE * trace(matrix):
        raise SolverError("Clarabel returned an infeasible point: M is not semidefinite.")
    return matrix, shortfall


def _run(problem: Any) -> None:
    cp = import_module("cvxpy")

    try:
        with warnings.catch_warnings():
            # An inaccurate point is judged by the checks on its constraints.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            # A warm start would make the last bits depend on what was solved before.
            problem.solve(solver=cp.CLARABEL, warm_start=False, enforce_dpp=True, max_threads=1)
    except cp.SolverError as error:
        raise SolverError(f"Clarabel failed: {error}") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"Clarabel stopped with status {problem.status}.")


@lru_cache(maxsize=CACHED_PROBLEMS)
def _compile(rows: int, antennas: int, soft: bool) -> Any:
    cp = import_module("cvxpy")

    slopes = cp.Parameter((rows, antennas**2), name="slopes")
    floors = cp.Parameter(rows, name="floors")
    cost = cp.Parameter(antennas**2, name="cost")
    form = cp.Variable(antennas**2, name="form")
    embedding = cp.Variable((2 * antennas, 2 * antennas), PSD=True)
    top, bottom = slice(antennas), slice(antennas, None)
    real = embedding[top, top] + embedding[bottom, bottom]
    imaginary = embedding[bottom, top] - embedding[top, bottom]
    semidefinite = form == cp.vec(real + imaginary, order="C")
    if not soft:
        return cp.Problem(cp.Minimize(cost @ form), [slopes @ form >= floors, semidefinite])
    shortfall = cp.Variable(rows, name="shortfall")
    return cp.Problem(
        cp.Minimize(cp.sum(shortfall) + cost @ form),
        [slopes @ form + shortfall >= floors, shortfall >= 0, cp.trace(real) == 1, semidefinite],
    )
