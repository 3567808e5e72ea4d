"""A round's row. It is scored on the true channels, which no protocol has seen."""

import math
from collections.abc import Sequence

import numpy as np

from netsim.engine.standing import Standing
from netsim.errors import RunError
from netsim.link.alignment import Alignment
from netsim.link.cell import Cell
from netsim.link.ledger import Account
from netsim.protocols.base import Decision
from netsim.records import columns, table

EACH = columns.SELECTED_EACH.name


def score(
    cell: Cell, decision: Decision, alignment: Alignment, standing: Standing, wanted: int | None
) -> dict[str, table.Cell]:
    """Return the row's cells on who was selected, and on how good their sum is."""
    threshold = float(decision.threshold)
    selected = len(alignment.members)
    each = alignment.roster.selected_each
    row: dict[str, table.Cell] = {
        "selected": selected,
        "qualifying": int(np.count_nonzero(standing.qualifies)),
        "threshold": threshold if threshold < math.inf else None,
        "mse": None,
        "mse_applied": None,
        "mse_aggregation": None,
        "sum_snr_db": None,
        "counted": decision.counted,
        "outcome": decision.failure or _outcome(each, wanted),
    }
    if selected:
        row["mse"] = 1 / (cell.power * standing.least) if standing.least else math.inf
    if decision.admits:
        row["mse_applied"] = alignment.noise_error()
        if selected:
            error = row["mse_aggregation"] = alignment.error()
            row["sum_snr_db"] = 10 * math.log10(each / (cell.sum_noise * error))
    return row


def losses_db(row: dict[str, table.Cell], alignment: Alignment) -> dict[str, float] | None:
    """What each cause costs a sum's SNR, as the fall at the step where it becomes real.

    The ideal has the error `mse`, and the last step has `mse_aggregation`. A round has no budget
    without a sum, or if a selected device has no gain at all.
    """
    before = row["mse"]
    final = row["mse_aggregation"]
    if not (isinstance(before, float) and isinstance(final, float) and before < math.inf):
        return None
    *earlier, last = alignment.causes()
    errors = {cause: alignment.error_through(cause) for cause in earlier} | {last: final}
    losses = {}
    for cause, error in errors.items():
        losses[cause] = 10 * math.log10(error / before)
        before = error
    return losses


def costs(account: Account) -> dict[str, table.Cell]:
    """Return the row's cells on the signaling's time, energy, traffic and mishaps."""
    spent: dict[str, table.Cell] = {"duration_s": account.ns / 1e9, "energy_up": account.energy_up}
    return spent | account.totals() | account.mishaps


def own_cells(metrics: Sequence[str], decision: Decision) -> dict[str, table.Cell]:
    """The protocol's own columns. What it leaves out, or gives as NaN, is an empty cell."""
    cells: dict[str, table.Cell] = dict.fromkeys(metrics)
    for name, value in (decision.metrics or {}).items():
        if name not in cells:
            if name in columns.NAMED or not str(name).isidentifier():
                raise RunError(
                    f"the metric {name!r} can have no column, as its name is netsim's or is not a "
                    "word. Rename it."
                )
            raise RunError(f"the metric {name!r} is not declared. Add metrics = ({name!r},).")
        try:
            cells[name] = None if value is None or math.isnan(value) else float(value)
        except (TypeError, ValueError):
            raise RunError(f"the metric {name} must be one real number, not {value!r}.") from None
    return cells


def _outcome(selected: float, wanted: int | None) -> str:
    if not selected:
        return "empty"
    if wanted is None or selected == wanted:
        return "ok"
    return "short" if selected < wanted else "excess"
