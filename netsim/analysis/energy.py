"""What one device draws in a round, by state, for the terminal and the page."""

from collections.abc import Sequence

import numpy as np

from netsim.analysis.runs import Run
from netsim.arrays import Floats
from netsim.energy.meter import STATES

_UNITS = {"J": 1, "mJ": 1e-3, "µJ": 1e-6, "nJ": 1e-9}


def by_state(runs: Sequence[Run]) -> Floats | None:
    """The mean joules in each of STATES, or None for runs without the figures.

    An offline device counts. One whose battery is empty does not, or every protocol that empties
    the batteries would seem to draw the same.
    """
    if not all("energy" in run.summary for run in runs):
        return None
    joules = np.array([[run.summary["energy"][state] for state in STATES] for run in runs])
    return np.asarray(joules.sum(axis=0) / (sum(map(_alive, runs)) or 1))


def _alive(run: Run) -> float:
    if run.scenario.has_batteries:
        return float(run.summary["metrics"]["devices_alive"]["mean"])
    return run.scenario.size[0]


def unit_for(joules: float) -> tuple[str, float]:
    """Return the name and the size of the largest unit that does not exceed these joules."""
    fitting = (unit for unit in _UNITS.items() if joules >= unit[1])
    return next(fitting, ("J", 1))
