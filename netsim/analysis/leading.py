"""Which column stands for the quality of a run's sum. The terminal and the report both ask here."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from netsim.engine.budget import physical as physical
from netsim.records.columns import NAMED, Column
from netsim.scenario.schema import Scenario

Metrics = Mapping[str, Mapping[str, Any]]  # These are the `metrics` of a summary.

SUM_SNR = NAMED["sum_snr_db"]
WITH_LOSS = NAMED["sum_snr_with_loss_db"]
MSE = NAMED["mse"]
DELIVERED = NAMED["mse_aggregation"]
ACCURACY = NAMED["accuracy_last"]
LOSS = NAMED["loss_last"]

_FAR = 1e4  # A gain that is further than this factor from 1 has physical units.
_SAME = 1e-4  # Errors that differ by a smaller share look alike.


def error(runs: Iterable[tuple[Scenario, Metrics]]) -> Column:
    """The one column that draws and ranks runs that are read together.

    The paper's `mse` credits the selected devices with perfect precoding, and has the units of the
    channels. So it serves only where every run delivers just that, on gains near 1.
    """
    runs = list(runs)
    differ = any(_differ(metrics) for _, metrics in runs)
    recorded = all(SUM_SNR.name in metrics for _, metrics in runs)  # netsim 0.1 had no such column.
    if recorded and (differ or any(physical(run[0]) or _far_from_one(*run) for run in runs)):
        return SUM_SNR
    return DELIVERED if differ else MSE


def _far_from_one(scenario: Scenario, metrics: Metrics) -> bool:
    """Whether the weakest selected gain, which is 1/(P·mse), is far from 1."""
    mse = metrics["mse"].get("median") or metrics["mse"]["mean"]
    return (
        bool(mse and not scenario.unit_gains) and not 1 / _FAR < mse * scenario.radio.power < _FAR
    )


def _differ(metrics: Metrics) -> bool:
    delivered, ideal = (metrics[each.name]["mean"] or math.inf for each in (DELIVERED, MSE))
    return not math.isclose(delivered, ideal, rel_tol=_SAME)
