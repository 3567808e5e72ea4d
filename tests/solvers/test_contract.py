"""What `solve` promises of every solver: valid sets, any scale, and repeatable bits."""

import importlib.util
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

from netsim.errors import InputError
from netsim.solvers import NEEDS_CVXPY, OBJECTIVES, expected_seconds, programs, solve

needs_clarabel = pytest.mark.skipif(not importlib.util.find_spec("clarabel"), reason="no extra")


def serving(objective):
    return [
        pytest.param(name, marks=[needs_clarabel] * (name in NEEDS_CVXPY))
        for name, objectives in OBJECTIVES.items()
        if objective in objectives
    ]


def rayleigh(seed, devices, antennas):
    return np.random.default_rng(seed).normal(size=(devices, antennas, 2)) @ [1, 1j] / 2**0.5


def run(name, channels, **objective):
    """The accepted devices and their gains, once the solution's form is checked."""
    solution = solve(name, channels, np.random.default_rng(0), **objective)
    assert (solution.beam.dtype, solution.beam.shape) == (np.complex128, channels.shape[1:])
    assert np.linalg.norm(solution.beam) == approx(1, abs=1e-12)
    assert solution.devices.dtype == np.int64
    assert solution.devices.tolist() == sorted(set(solution.devices))
    gains = (np.abs(channels.conj() @ solution.beam) ** 2)[solution.devices]
    assert len(gains) == objective.get("select", len(gains))
    assert np.all(gains >= objective.get("threshold", 0))
    return solution.devices.tolist(), gains


SPREAD = rayleigh(0, 16, 3) * np.geomspace(0.01, 1, 16)[:, None]  # 40 dB


@pytest.mark.parametrize("name", serving("select"))
def test_select_is_free_of_scale(name):
    devices, gains = run(name, SPREAD, select=5)
    for scale in (1e-6, 1e6):
        same, scaled = run(name, SPREAD * scale, select=5)
        assert same == devices
        assert scaled.min() / scale**2 == approx(gains.min(), rel=2e-3)


@pytest.mark.parametrize("name", serving("mse_limit"))
def test_a_limit_is_free_of_scale(name):
    devices, _ = run(name, SPREAD, threshold=0.01)
    assert 5 <= len(devices) < 16
    for scale in (1e-6, 1e6):
        assert len(run(name, SPREAD * scale, threshold=0.01 * scale**2)[0]) == len(devices)


@pytest.mark.parametrize("name", serving("select"))
def test_select_with_one_device_or_one_antenna(name):
    assert run(name, np.array([[3, 4j]]), select=1)[1] == approx([25])
    assert run(name, np.array([[2j]]), select=1)[1] == approx([4])
    assert run(name, np.array([[1], [3j], [-2]]), select=3)[1] == approx([1, 9, 4])
    assert run(name, np.ones((4, 2)), select=2)[1] == approx([2, 2])


@pytest.mark.parametrize("name", serving("mse_limit"))
def test_a_limit_with_one_device_or_one_antenna(name):
    assert run(name, np.array([[3, 4j]]), threshold=24.9)[0] == [0]
    assert run(name, np.array([[2j]]), threshold=4.0)[0] == [0]
    assert run(name, np.array([[1], [3j], [-2]]), threshold=3.0)[0] == [1, 2]


@pytest.mark.parametrize("name", serving("mse_limit"))
def test_limits_that_nobody_or_everybody_meets(name):
    assert run(name, SPREAD, threshold=100.0)[0] == []
    assert run(name, SPREAD, threshold=1e-15)[0] == list(range(16))


@needs_clarabel
def test_bits_depend_on_neither_history_nor_threads():
    jobs = [
        (name, seed, {"select": 5} if objective == "select" else {"threshold": 1.0})
        for seed in range(2)
        for name, objectives in OBJECTIVES.items()
        for objective in objectives
    ]

    def bits(job):
        name, seed, objective = job
        solution = solve(name, rayleigh(seed, 12, 3), np.random.default_rng(seed), **objective)
        return solution.beam.tobytes(), solution.devices.tobytes()

    def bits_when_first(job):
        programs._template.cache_clear()
        return bits(job)

    expected = [bits_when_first(job) for job in jobs]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(bits, reversed(jobs))) == expected[::-1]


def test_multistart_needs_numpy_alone():
    script = """
import sys
sys.modules.update(clarabel=None, scipy=None)
import numpy as np
from netsim.solvers import solve
print(solve("multistart", np.eye(2), np.random.default_rng(0), select=2).devices)
solve("dc", np.eye(2), np.random.default_rng(0), threshold=0.1)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[0 1]\n"
    assert 'pip install ".[solvers]"' in done.stderr


@pytest.mark.parametrize(
    ("name", "channels", "objective", "words"),
    [
        ("multistart", np.eye(2), {}, "exactly one"),
        ("multistart", np.eye(2), {"select": 1, "threshold": 1.0}, "exactly one"),
        ("multistart", np.eye(2), {"select": 3}, "from 1 to the 2"),
        ("multistart", np.eye(2), {"threshold": math.nan}, "positive and finite"),
        ("multistart", np.ones(2), {"select": 1}, "shape"),
        ("multistart", np.diag([1, 0]), {"select": 1}, "device 1"),
        ("multistart", np.diag([np.nan, 1]), {"select": 1}, "device 0"),
        ("dc", np.eye(2), {"select": 1}, "alternating, multistart, random-set"),
        ("simplex", np.eye(2), {"threshold": 1.0}, "dc, dc-restart, l1-sdr, multistart"),
    ],
)
def test_bad_arguments_are_refused(name, channels, objective, words):
    with pytest.raises(InputError, match=words):
        solve(name, channels, np.random.default_rng(0), **objective)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_expected_time_grows_with_size(name):
    select = 10 if "select" in OBJECTIVES[name] else None
    small, large = (expected_seconds(name, *size, select) for size in [(100, 4), (1000, 16)])
    assert 0 < small < large < math.inf


def test_expected_time_is_infinite_beyond_memory():
    assert expected_seconds("dc", 100, 256, None) == math.inf
    assert expected_seconds("l1-sdr", 10**7, 8, None) == math.inf
    # Ten devices span ten dimensions, however many antennas there are.
    assert expected_seconds("alternating", 10**4, 256, 10) < 60
