"""Where a sum's SNR goes: the budget of a round or of a setting, and what a budget can hide.

The ideal is the SNR that the paper's `mse` implies. Each cause then costs some dB, and what remains
is `sum_snr_db`. `link/alignment.py` works out a round's losses, and the summary has their means.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from netsim.analysis.pooling import Setting
from netsim.analysis.runs import Run
from netsim.arrays import Floats
from netsim.records.losses import CAUSES, LOSSES
from netsim.records.table import RoundRecord
from netsim.scenario.schema import Scenario

TITLE = "Where the sum's SNR goes"
_NOTABLE_DB = 1.0  # A budget that loses less is shown only on request.
_VISIBLE_DB = 0.05  # A smaller loss would be printed as 0.0.
_COLLAPSE_DB = 10.0
_FAR_WORSE_DB = 3.0


class Losses(NamedTuple):
    by_cause: Mapping[str, float]  # in dB, and in the order of the budget's steps
    delivered: float

    @property
    def ideal(self) -> float:
        return self.delivered + sum(self.by_cause.values())

    @property
    def largest(self) -> str:
        return max(self.by_cause, key=self.by_cause.__getitem__)

    @property
    def notable(self) -> bool:
        """Whether the total loss is notable, or a single one that a negative loss hides."""
        return max(self.ideal - self.delivered, *self.by_cause.values()) > _NOTABLE_DB


def of_round(record: RoundRecord) -> Losses | None:
    delivered = record.row["sum_snr_db"]
    if record.losses_db is None or delivered is None:
        return None
    return Losses(record.losses_db, float(delivered))


def of_setting(runs: Sequence[Run]) -> Losses | None:
    """Return the mean budget of the seeds that had a sum, or None if an old release began any."""
    if not all(LOSSES in run.summary for run in runs):
        return None
    summed = [run for run in runs if run.summary[LOSSES]]
    if not summed:
        return None
    means = [run.summary[LOSSES] for run in summed]
    by_cause = {
        cause: sum(each.get(cause, 0) for each in means) / len(means)
        for cause in CAUSES
        if any(cause in each for each in means)
    }
    return Losses(by_cause, sum(map(_delivered, summed)) / len(summed))


def _delivered(run: Run) -> float:
    """The mean SNR of the rounds that have a budget, which those with an infinite `mse` do not."""
    metrics = run.summary["metrics"]
    if metrics["mse"]["mean"] is not None:
        return float(metrics["sum_snr_db"]["mean"])
    counted = slice(run.summary["rounds"])
    budgeted = np.isfinite(run.values("mse")[counted])
    return float(np.nanmean(run.values("sum_snr_db")[counted][budgeted]))


def visible(budgets: Sequence[Losses | None]) -> list[str]:
    """The causes that matter in any of these budgets."""
    losses = (loss for each in budgets if each for loss in each.by_cause.items())
    found = {cause for cause, loss in losses if abs(loss) >= _VISIBLE_DB}
    return [cause for cause in CAUSES if cause in found]


def _cells(budgets: Sequence[Losses | None]) -> list[list[str]]:
    """The names of the steps, and then each budget's figures. An unknown budget has dashes."""
    causes = visible(budgets)
    rows = [["ideal", *(f"lost to {cause}" for cause in causes), "delivered"]]
    for each in budgets:
        if each is None:
            rows.append(["–"] * len(rows[0]))
            continue
        figures = [each.ideal, *(each.by_cause.get(cause, 0) for cause in causes), each.delivered]
        rows.append([f"{figure:z.1f}" for figure in figures])
    return rows


def by_step(budgets: Mapping[str, Losses]) -> list[list[str]]:
    """A table with a row for each step, and a column under each of these headings."""
    steps = zip(*_cells(list(budgets.values())), strict=True)
    return [[TITLE, *budgets], *([f"  {name}", *figures] for name, *figures in steps)]


def by_setting(settings: Sequence[Setting]) -> list[list[str]]:
    """A table with a row for each setting. It is empty unless one of them has a notable loss."""
    budgets = [of_setting(each.runs) for each in settings]
    if not any(each.notable for each in budgets if each):
        return []
    labels = [f"{TITLE} (dB)", *(each.label for each in settings)]
    return [[label, *row] for label, row in zip(labels, _cells(budgets), strict=True)]


def headroom_db(runs: Sequence[Run]) -> Floats:
    """How far ζ lay under the weakest selected gain, in each round that has both."""
    return np.concatenate([_ratio_db(run, "mse_applied", "mse") for run in runs])


def _ratio_db(run: Run, above: str, below: str) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = 10 * np.log10(run.values(above) / run.values(below))
    return np.asarray(ratios[np.isfinite(ratios)])


def remarks(runs: Sequence[Run]) -> list[str]:
    """What the mean budget of a setting does not show."""
    return [*_collapses(runs), *_real_sum(runs)]


def _collapses(runs: Sequence[Run]) -> Iterator[str]:
    """Count the rounds whose search collapsed, as a few hardly move the mean of `level`."""
    scenario = runs[0].scenario
    if not scenario.objective.select or scenario.radio.power_control != "inversion":
        return  # Then ζ is not searched for, or it is not the level.
    if not any(map(_may_have_collapsed, runs)):
        return
    headroom = headroom_db(runs)
    count = np.count_nonzero(headroom > _COLLAPSE_DB)
    if count:
        yield (
            f"In {count:,} of {sum(run.rounds for run in runs):,} rounds ζ was more than "
            f"{_COLLAPSE_DB:g} dB under the weakest selected gain, as when a search collapses. "
            f"That cost the sum up to {headroom.max():.0f} dB."
        )


def _may_have_collapsed(run: Run) -> bool:
    """Whether the summary leaves room for a collapse. If not, the table need not be read."""
    level = run.summary.get(LOSSES, {}).get("level", np.inf)
    return bool(abs(level) * run.rounds > _VISIBLE_DB)


def _real_sum(runs: Sequence[Run]) -> Iterator[str]:
    """Remark if the model's sum is far from `sum_snr_db`, whose symbols all arrive at once."""
    measured = [run for run in runs if run.learns and run.summary["metrics"]["model_mse"]["count"]]
    if not measured:
        return

    def column(name: str) -> Floats:
        return np.concatenate([run.values(name) for run in measured])

    with np.errstate(divide="ignore", invalid="ignore"):
        excess = 10 * np.log10(column("model_mse") / column("mse_aggregation"))
    known = np.isfinite(excess)
    if not known.any():
        return
    if runs[0].scenario.network.neighbours and excess[known].mean() < -_FAR_WORSE_DB:
        yield (
            f"The model's real sum has an error {-excess[known].mean():.0f} dB under the one in "
            "the SNR of the sum (model_mse against mse_aggregation), because the cells' sums are "
            "short and seldom overlap. Busier neighbours would disturb the learning more."
        )
    if excess[known].mean() < _FAR_WORSE_DB:
        return
    whole = known & (column("model_summed") == column("model_counted"))
    reasons = _reasons(runs[0].scenario, excess[known], excess[whole])
    yield (
        f"The model's real sum has an error {excess[known].mean():.0f} dB above the one in the SNR "
        f"of the sum (model_mse against mse_aggregation), because {', and '.join(reasons)}."
    )


def _reasons(scenario: Scenario, excess: Floats, without_loss: Floats) -> list[str]:
    """Return why the real sum is worse. Rounds that lost no update show the other causes."""
    moving = list(_moving(scenario))
    lost = "updates, or parts of them, are lost"
    if not len(without_loss):
        return [lost, *moving]
    reasons = []
    if excess.mean() - without_loss.mean() > _NOTABLE_DB:
        reasons.append(lost)
    if without_loss.mean() > _NOTABLE_DB:
        reasons += moving or ["the updates are alike, so that their errors add up in amplitude"]
    return reasons


def _moving(scenario: Scenario) -> Iterator[str]:
    """Yield a phrase for each thing that goes on changing once the signaling has ended."""
    settings = scenario.learning
    channel = scenario.channel
    cure = "pilots during the sum would help: set learning.block_uses"
    blocks = settings is not None and settings.block_uses is not None
    waits = settings is not None and settings.waits_after_pilot
    if blocks:
        cure = "a smaller learning.block_uses would help"
    if channel.doppler and channel.model != "file":
        if blocks:
            yield "channels go on ageing while the devices train and send"
        elif waits:
            yield f"channels age while the devices train ({cure})"
    if scenario.radio.frequency_error:
        yield f"phases drift after the last pilot ({cure})"
