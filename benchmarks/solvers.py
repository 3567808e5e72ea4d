"""Measure the full-CSI solvers on unit Rayleigh channels at P = 0 dB.

    OMP_NUM_THREADS=1 python benchmarks/solvers.py [--only quality|times] [--draws N]

Times are CPU seconds. Each is also given as a ratio to a baseline from the same run: the best of
1000 random beams on the same channels.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from netsim.arrays import Complexes
from netsim.solvers import OBJECTIVES, Solution, expected_seconds, solve
from netsim.solvers.beams import gains, gaussian, largest, unit
from netsim.streams import stream

SELECT = 10
BASELINE = "1000 random beams"
# A solver, K, N, and a limit in dB, or None for S = 10.
TIMED = [
    ("random-set", 10_000, 16, None),
    ("alternating", 10_000, 8, None),
    ("alternating", 10_000, 16, None),
    ("multistart", 1000, 32, None),
    ("multistart", 1000, 32, -2),
    *((name, 150, 4, db) for name in ("dc", "dc-restart", "l1-sdr") for db in (-6, -2, 6)),
    ("dc", 50, 8, -2),
]


def random_beams(
    channels: Complexes, rng: np.random.Generator, *, select: int | None, threshold: float | None
) -> Solution:
    beams = unit(gaussian(rng, 1000, channels.shape[1]))
    gain = gains(channels, beams)
    if select is not None:
        best = np.partition(gain, -select, axis=1)[:, -select].argmax()
        return Solution(beams[best], largest(gain[best], select))
    assert threshold is not None
    best = (gain >= threshold).sum(axis=1).argmax()
    return Solution(beams[best], np.flatnonzero(gain[best] >= threshold))


def measure(
    name: str, devices: int, antennas: int, limit_db: float | None, draws: int
) -> tuple[str, float]:
    """The mean MSE/σ² or count with its standard error, and the mean time of a solve."""
    select, threshold = (SELECT, None) if limit_db is None else (None, 10 ** (-limit_db / 10))
    method: Callable[..., Solution] = random_beams if name == BASELINE else partial(solve, name)
    values, seconds = [], 0.0
    for draw in range(draws):
        channels = gaussian(stream(0, draw, "channels"), devices, antennas)
        rng = stream(0, draw, "solver")
        start = time.process_time()
        solution = method(channels, rng, select=select, threshold=threshold)
        seconds += time.process_time() - start
        gain = gains(channels, solution.beam)[solution.devices]
        values.append(1 / gain.min() if select else len(gain))
    error = np.std(values, ddof=1) / np.sqrt(draws)
    digits = 4 if select else 1
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}", seconds / draws


def report(name: str, devices: int, antennas: int, limit_db: float | None, draws: int) -> None:
    result, seconds = measure(name, devices, antennas, limit_db, draws)
    _, baseline = measure(BASELINE, devices, antennas, limit_db, draws)
    select = SELECT if limit_db is None else None
    model = "" if name == BASELINE else f"{expected_seconds(name, devices, antennas, select):.2g}"
    objective = f"S = {SELECT}" if select else f"{limit_db:+} dB"
    times = f"{seconds:.3g} | {seconds / baseline:.0f} | {model}"
    print(f"| {name} | {devices}, {antennas} | {objective} | {draws} | {result} | {times} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["quality", "times"], help="measure one table")
    parser.add_argument(
        "--draws", type=int, default=60, help="under a limit; S gets five times as many"
    )
    arguments = parser.parse_args()
    if arguments.draws < 2:
        parser.error("a standard error needs --draws of at least 2")
    solve("random-set", np.ones((1, 1), complex), stream(0, 0, "solver"), select=1)  # Load cvxpy.
    print("| Solver | K, N | Objective | Draws | MSE/σ² or devices | Seconds | Ratio | Model |")
    print("|---|---|---|---|---|---|---|---|")
    if arguments.only != "times":
        for objective, limit_db, factor in [("select", None, 5), ("mse_limit", -2, 1)]:
            for name in [BASELINE, *(name for name in OBJECTIVES if objective in OBJECTIVES[name])]:
                report(name, 100, 4, limit_db, factor * arguments.draws)
    if arguments.only != "quality":
        for case in TIMED:
            report(*case, draws=2)


if __name__ == "__main__":
    main()
