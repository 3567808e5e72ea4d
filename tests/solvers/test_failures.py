"""A failure is reported, and never replaced by some other beam."""

import numpy as np
import pytest

from netsim.solvers import Solution, SolverError, catalog, lifted, solve

cp = pytest.importorskip("cvxpy")

CHANNELS = np.random.default_rng(0).normal(size=(12, 3, 2)) @ [1, 1j]
OBJECTIVE = {
    "random-set": {"select": 5},
    "alternating": {"select": 5},
    "dc": {"threshold": 2.0},
    "dc-restart": {"threshold": 2.0},
    "l1-sdr": {"threshold": 2.0},
}
true_solve = cp.Problem.solve


def crash(problem, **options):
    raise cp.SolverError("numerical trouble")


def stop_early(problem, **options):
    true_solve(problem, **options, max_iter=1)


def halve(problem, **options):
    true_solve(problem, **options)
    problem.var_dict["form"].value = problem.var_dict["form"].value / 2


def negate(problem, **options):
    true_solve(problem, **options)
    problem.var_dict["form"].value = -problem.var_dict["form"].value


@pytest.mark.parametrize("name", OBJECTIVE)
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (crash, "numerical trouble"),
        (stop_early, "status user_limit"),
        (halve, "infeasible point"),
        (negate, "not semidefinite"),
    ],
)
def test_a_fault_in_the_solver_is_reported(monkeypatch, name, fault, words):
    monkeypatch.setattr(cp.Problem, "solve", fault)
    with pytest.raises(SolverError, match=words):
        solve(name, CHANNELS, np.random.default_rng(0), **OBJECTIVE[name])


@pytest.mark.parametrize("name", ["random-set", "dc-restart"])
def test_missing_rank_one_is_reported(monkeypatch, name):
    monkeypatch.setattr(lifted, "RANK_TOLERANCE", -1.0)
    with pytest.raises(SolverError, match="rank one"):
        solve(name, CHANNELS, np.random.default_rng(0), **OBJECTIVE[name])


def test_a_beam_that_fails_an_accepted_device_is_reported(monkeypatch):
    def wrong(*_):
        return Solution(np.array([1, 0j]), np.array([0, 1]))

    monkeypatch.setitem(catalog._LIMIT, "dc", wrong)
    monkeypatch.setitem(catalog._SELECT, "alternating", wrong)
    with pytest.raises(SolverError, match="under the limit"):
        solve("dc", np.eye(2), np.random.default_rng(0), threshold=0.5)
    with pytest.raises(SolverError, match="no gain"):
        solve("alternating", np.eye(2), np.random.default_rng(0), select=2)
