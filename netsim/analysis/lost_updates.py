"""The SNR of an analog sum that loses updates. `sum_snr_db` counts each one as arriving.

S devices send symbols of unit power, and each is lost with the chance p. One that is lost adds its
whole power to the error, in the place of its misalignment. The noise stays. Over the sum's power,

    mean error = p + (1 − p)·misalignment + noise,

and misalignment + noise is the inverse of the SNR that `sum_snr_db` gives.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from netsim.arrays import Floats
from netsim.records.table import LINK_LOSS
from netsim.scenario.schema import Scenario

METRIC = "sum_snr_with_loss_db"
_LEAVE_OUT = ("ideal", "retransmit", "digital")


def noiseless(scenario: Scenario, summary: Mapping[str, Any]) -> bool:
    """Whether the updates arrive exactly or not at all. A plugin shows that by its empty error."""
    if scenario.learning is None:
        return False
    if not scenario.learning.own_aggregation:
        return scenario.learning.aggregation in _LEAVE_OUT
    metrics = summary.get("metrics", {})
    summed = metrics.get("model_summed", {}).get("mean")
    return bool(summed) and not metrics.get("model_mse", {}).get("count")


def chance(scenario: Scenario, summary: Mapping[str, Any]) -> float:
    """Return the chance p of a lost update, or 0 if the aggregation leaves lost ones out."""
    if noiseless(scenario, summary):
        return 0.0
    arrives = (1 - scenario.link.uplink_loss) * (1 - summary.get(LINK_LOSS, 0))
    return float(1 - arrives)


def snr_db(column: Callable[[str], Floats], loss: float) -> Floats:
    """Return each round's SNR in dB when updates are lost with the chance `loss`."""
    without_loss_db = column("sum_snr_db")
    if not loss:
        return without_loss_db
    error = 10 ** (-without_loss_db / 10)
    with np.errstate(invalid="ignore"):  # an infinite error
        noise = error * np.fmin(column("mse_applied") / column("mse_aggregation"), 1)
        misalignment = error - noise
    return np.asarray(-10 * np.log10(loss + (1 - loss) * misalignment + noise))
