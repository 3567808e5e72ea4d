"""Which column stands for a run's error. The terminal and the report both ask here."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

Metrics = Mapping[str, Mapping[str, Any]]  # a summary's `metrics`


class Measure(NamedTuple):
    column: str
    label: str
    better: str = "Lower"


_ONLY = Measure("mse", "MSE/σ²")
_DELIVERED = Measure("mse_aggregation", "Delivered MSE/σ²")
_IDEAL = Measure("mse", "Ideal MSE/σ²")


def measures(runs: Iterable[Metrics]) -> tuple[Measure, ...]:
    """The errors to show for runs that are read together. The first leads, and ranks them.

    `mse` credits the selected devices with perfect precoding and the best ζ. It stands alone only
    where every run delivers that, to the digits that are shown.
    """
    return (_DELIVERED, _IDEAL) if any(map(_differ, runs)) else (_ONLY,)


def _differ(metrics: Metrics) -> bool:
    delivered, ideal = (metrics[m.column]["mean"] or math.inf for m in (_DELIVERED, _IDEAL))
    return not math.isclose(delivered, ideal, rel_tol=1e-4)
