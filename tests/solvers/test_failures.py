"""A failure is reported, and never replaced by some other beam."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from netsim.solvers import Solution, SolverError, catalog, lifted, solve

clarabel = pytest.importorskip("clarabel")

CHANNELS = np.random.default_rng(0).normal(size=(12, 3, 2)) @ [1, 1j]
OBJECTIVE = {
    "random-set": {"select": 5},
    "alternating": {"select": 5},
    "dc": {"threshold": 2.0},
    "dc-restart": {"threshold": 2.0},
    "l1-sdr": {"threshold": 2.0},
}
true_solver = clarabel.DefaultSolver


def stop_early(*problem):
    problem[-1].max_iter = 1
    return true_solver(*problem)


def scale(factor, *problem):
    result = true_solver(*problem).solve()
    wrong = SimpleNamespace(status=result.status, x=factor * np.array(result.x))
    return SimpleNamespace(solve=lambda: wrong)


@pytest.mark.parametrize("name", OBJECTIVE)
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (stop_early, "status MaxIterations"),
        (partial(scale, 0.5), "infeasible point"),
        (partial(scale, -1), "not semidefinite"),
    ],
)
def test_a_fault_in_the_solver_is_reported(monkeypatch, name, fault, words):
    monkeypatch.setattr(clarabel, "DefaultSolver", fault)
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
