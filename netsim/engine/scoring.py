"""A round's row. It is scored on the true channels, which no protocol has seen."""

import math
from collections.abc import Sequence

import numpy as np

from netsim.arrays import Floats
from netsim.errors import RunError
from netsim.link.alignment import Alignment
from netsim.link.cell import Cell
from netsim.link.ledger import Account
from netsim.protocols.base import Decision
from netsim.records import table


def score(
    cell: Cell, decision: Decision, alignment: Alignment, gains: Floats, wanted: int | None
) -> dict[str, table.Cell]:
    """Who was selected, and how good their sum is. `gains` are all devices' true ones."""
    threshold = float(decision.threshold)
    selected = len(alignment.members)
    row: dict[str, table.Cell] = {
        "selected": selected,
        "qualifying": int(np.count_nonzero(gains >= cell.code.carried(threshold))),
        "threshold": threshold if threshold < math.inf else None,
        "mse": None,
        "mse_applied": None,
        "mse_aggregation": None,
        "sum_snr_db": None,
        "counted": decision.counted,
        "outcome": decision.failure or _outcome(selected, wanted),
    }
    if selected:
        least = float(np.minimum.reduce(gains[alignment.members]))
        row["mse"] = 1 / (cell.power * least) if least else math.inf
    if decision.admits:
        noise = row["mse_applied"] = alignment.noise_error()
        if selected:
            error = row["mse_aggregation"] = noise + alignment.misalignment()
            row["sum_snr_db"] = 10 * math.log10(selected / (cell.sum_noise * error))
    return row


def costs(account: Account) -> dict[str, table.Cell]:
    """What the signaling took."""
    spent: dict[str, table.Cell] = {"duration_s": account.ns / 1e9, "energy_up": account.energy_up}
    return spent | account.totals() | account.mishaps


def own_cells(metrics: Sequence[str], decision: Decision) -> dict[str, table.Cell]:
    """The protocol's own columns. What it leaves out, or gives as NaN, is an empty cell."""
    cells: dict[str, table.Cell] = dict.fromkeys(metrics)
    for name, value in (decision.metrics or {}).items():
        if name not in cells:
            raise RunError(f"the metric {name!r} is not declared. Add metrics = ({name!r},).")
        try:
            cells[name] = None if value is None or math.isnan(value) else float(value)
        except (TypeError, ValueError):
            raise RunError(f"the metric {name} must be one real number, not {value!r}.") from None
    return cells


def _outcome(selected: int, wanted: int | None) -> str:
    if not selected:
        return "empty"
    if wanted is None or selected == wanted:
        return "ok"
    return "short" if selected < wanted else "excess"
