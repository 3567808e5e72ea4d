"""Measure the full-CSI solvers on unit Rayleigh channels at P = 0 dB.

    OMP_NUM_THREADS=1 python benchmarks/solvers.py [--only quality|times] [--draws N]

Times are CPU seconds. Each is also given as a ratio to a baseline from the same run: the best of
1000 random beams on the same channels.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from common import cpu_seconds, estimate, run, table

import netsim
from netsim.arrays import Complexes
from netsim.solvers import OBJECTIVES, Solution, expected_seconds, solve
from netsim.solvers.beams import gains, gaussian, largest, unit
from netsim.streams import stream

SELECT = 10
BASELINE = "1000 random beams"
TIMED_DRAWS = 2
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


def quality(draws: int) -> None:
    """Every solver on the same channels, with its paired difference from `multistart`."""
    cases = [("select", SELECT, "mse", 5 * draws), ("mse_limit", 10**-0.2, "selected", draws)]
    for objective, value, metric, rounds in cases:
        variants = {
            name: {"protocol.name": "full-csi", "protocol.solver": name}
            for name in OBJECTIVES
            if objective in OBJECTIVES[name]
        }
        variants[BASELINE] = {"protocol.beams": 1000}
        keys = {"network.devices": 100, "network.antennas": 4, f"objective.{objective}": value}
        result = run(keys | {"rounds": rounds, "sweep": {"variants": variants}})
        found = netsim.compare(result, metrics=metric, baseline="multistart")
        rows = [
            (row["variant"], rounds, estimate(row, metric), estimate(row, f"{metric}_diff"))
            for _, row in found.iterrows()
        ]
        table(["Solver", "Draws", f"`{metric}`", "Less that of multistart"], rows)


def seconds_a_solve(name: str, devices: int, antennas: int, limit_db: float | None) -> float:
    select = SELECT if limit_db is None else None
    threshold = None if limit_db is None else 10 ** (-limit_db / 10)
    method: Callable[..., Solution] = random_beams if name == BASELINE else partial(solve, name)
    seconds = 0.0
    for draw in range(TIMED_DRAWS):
        channels = gaussian(stream(0, draw, "channels"), devices, antennas)
        rng = stream(0, draw, "solver")
        seconds += cpu_seconds(partial(method, channels, rng, select=select, threshold=threshold))
    return seconds / TIMED_DRAWS


def timed_row(name: str, devices: int, antennas: int, limit_db: float | None) -> list[str]:
    seconds = seconds_a_solve(name, devices, antennas, limit_db)
    baseline = seconds_a_solve(BASELINE, devices, antennas, limit_db)
    select = SELECT if limit_db is None else None
    objective = f"S = {SELECT}" if select else f"{limit_db:+} dB"
    expected = expected_seconds(name, devices, antennas, select)
    times = [f"{seconds:.3g}", f"{seconds / baseline:.0f}", f"{expected:.2g}"]
    return [name, f"{devices}, {antennas}", objective, *times]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["quality", "times"], help="measure one table")
    parser.add_argument(
        "--draws", type=int, default=20, help="under a limit; S gets five times as many"
    )
    arguments = parser.parse_args()
    if arguments.draws < 2:
        parser.error("an interval needs --draws of at least 2")
    if arguments.only != "times":
        quality(arguments.draws)
    if arguments.only != "quality":
        solve("random-set", np.ones((1, 1), complex), stream(0, 0, "solver"), select=1)  # imports
        header = ["Solver", "K, N", "Objective", "Seconds", "Ratio", "Estimate"]
        table(header, (timed_row(*case) for case in TIMED))


if __name__ == "__main__":
    main()
