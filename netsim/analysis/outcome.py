"""What is shown of a run's outcome: which column, and its mean or its median."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import bdtr

from netsim.analysis import caveats, leading, losses
from netsim.analysis.estimate import Estimate
from netsim.analysis.leading import ACCURACY, LOSS, SUM_SNR, WITH_LOSS, Metrics
from netsim.analysis.pooling import Setting
from netsim.analysis.runs import Pair, Run, column_of, pairs
from netsim.arrays import Floats
from netsim.records.columns import NAMED, Column
from netsim.records.correlation import ALIKE, batch_size
from netsim.records.table import Moments
from netsim.text import number

_READ = ("selected", "threshold", "late", "mse", "mse_applied", "mse_aggregation", "sum_snr_db")
_KNOWN: WeakKeyDictionary[Run, Metrics] = WeakKeyDictionary()


def _metrics(run: Run) -> Metrics:
    """Compute a run's metrics from its rows, as an unfinished or older summary lacks some."""
    if not run.columns:
        return dict(run.summary["metrics"])
    if run in _KNOWN:
        return _KNOWN[run]
    metrics = dict(run.summary["metrics"])
    for name in filter(run.columns.__contains__, _READ):
        values = run.values(name)
        known = values[~np.isnan(values)]
        metric: dict[str, Any] = Moments().summary() | {"count": len(known)}
        if len(known):
            estimate = Estimate.of(known, run.correlated)
            with np.errstate(invalid="ignore"):
                std = known.std(ddof=1) if len(known) > 1 else np.nan
                figures = {"mean": estimate.mean, "ci95": estimate.ci95, "std": std}
                figures |= {"max": known.max(), "median": np.median(known)}
            metric |= {key: float(x) if np.isfinite(x) else None for key, x in figures.items()}
        metrics[name] = metric
    return _KNOWN.setdefault(run, metrics)


def error(runs: Sequence[Run]) -> Column:
    return leading.error((run.scenario, _metrics(run)) for run in runs)


def loses_updates(runs: Sequence[Run]) -> bool:
    """Whether the runs are ranked by an SNR that leaves out lost updates."""
    return error(runs) == SUM_SNR and any(run.update_loss for run in runs)


def qualities(runs: Sequence[Run]) -> list[Column]:
    """What a table shows of the sum. Its SNR leads, and the paper's MSE follows where it holds."""
    shown = []
    if all(SUM_SNR.name in run.summary["metrics"] for run in runs):
        shown.append(SUM_SNR)
        if any(run.update_loss for run in runs):
            shown.append(WITH_LOSS)
    return list(dict.fromkeys([*shown, error(runs)]))


def learned(runs: Sequence[Run]) -> list[Column]:
    """Return the columns of what was learnt: the last accuracy or, without one, the last loss."""
    found = []
    with_accuracy = [run for run in runs if run.estimate(ACCURACY.name).rounds]
    if with_accuracy:
        found.append(ACCURACY)
    others = (run for run in runs if run.learns and run not in with_accuracy)
    if any(run.estimate(LOSS.name).rounds for run in others):
        found.append(LOSS)
    return found


def costs(runs: Sequence[Run]) -> list[str]:
    """The times that a table shows, and the energy if every run gives its power in dBm."""
    names = ["duration_ms"]
    if any(run.learns for run in runs):
        names.append("round_s")
    if runs and all(run.scenario.radio.power_dbm is not None for run in runs):
        names.append("energy_mj")
    return names


def own_columns(runs: Sequence[Run]) -> list[Column]:
    """The columns that only some runs have: those of a feature, a plugin or a user's loop."""
    names = dict.fromkeys(
        name
        for run in runs
        for name in run.summary["metrics"]
        if name in run.foreign or NAMED[name].feature
    )
    return [column_of(runs, name) for name in names]


def running_totals(runs: Sequence[Run]) -> dict[str, str]:
    """The columns that grow in all runs that have them, each with the name of its last value."""
    found = {}
    for column in own_columns(runs):
        last = f"{column.name}_last"
        owners = [run for run in runs if column.name in run.summary["metrics"]]
        if all(last in run.lasts and run.grows(column.name) for run in owners):
            found[column.name] = last
    return found


def own_results(runs: Sequence[Run]) -> list[Column]:
    """What sums up each of `own_columns`: its mean or, of a running total, its last value."""
    totals = running_totals(runs)
    return [column_of(runs, totals.get(each.name, each.name)) for each in own_columns(runs)]


def measure(name: str, runs: Sequence[Run]) -> Column:
    """What is drawn for a run's `outcome`, or for any other metric."""
    if name == "mse":
        return error(runs)
    return column_of(runs, name)


def span(column: str) -> float:
    """Return the spread past which a column's axis is logarithmic. One in dB never is."""
    return np.inf if column.endswith("_db") else 30


def heavy(runs: Sequence[Run], column: str) -> bool:
    return any(caveats.tail(run.scenario, _metrics(run), column) for run in runs)


def _summary(run: Run) -> dict[str, Any]:
    names, counts = np.unique(run.columns["outcome"], return_counts=True)
    outcomes = dict(zip(names.tolist(), counts.tolist(), strict=True))
    found = {"rounds": run.rounds, "outcomes": outcomes, "metrics": _metrics(run)}
    return run.summary | found | {ALIKE: run.alike}


def notes(*seeds: Run) -> list[str]:
    """The caveats of a run, or of one setting's runs."""
    summaries = list(map(_summary, seeds))
    found = {}
    for run, summary in zip(seeds, summaries, strict=True):
        cut = f"The run is unfinished: it has {run.rounds:,} of {run.scenario.rounds:,} rounds."
        own = [cut] * (not summary["complete"])
        own += caveats.alarms(run.scenario, summary).values()
        found[f"seed {run.scenario.seed}"] = own
    alarms = caveats.merged(found) if len(seeds) > 1 else own
    return alarms + caveats.pooled_conditions(seeds[0].scenario, summaries) + losses.remarks(seeds)


class Centre(NamedTuple):
    """A mean or a median, and how far its 95% interval reaches. What is unknown is NaN."""

    value: float
    below: float
    above: float


class Contrast(NamedTuple):
    """A setting minus its baseline. It has a pair of runs for each seed that they share.

    It has none if they share too few, and are compared as independent samples.
    """

    setting: Setting
    baseline: Setting
    pairs: list[Pair]

    @classmethod
    def of(cls, setting: Setting, baseline: Setting) -> "Contrast":
        theirs = {run.scenario.seed: run for run in baseline.runs}
        own = [run for run in setting.runs if run.scenario.seed in theirs]
        shared = [Pair(run, theirs[run.scenario.seed]) for run in own]
        enough = len(shared) > 1 or len(setting.runs) == len(baseline.runs) == 1
        return cls(setting, baseline, shared if enough else [])

    @property
    def same_channels(self) -> bool:
        return bool(self.pairs) and all(a.channels() == b.channels() for a, b in self.pairs)

    @property
    def runs(self) -> tuple[Run, ...]:
        return self.setting.runs + self.baseline.runs

    def estimate(self, metric: str) -> Estimate:
        return self.setting.difference(self.baseline, metric)


def contrasts(settings: Sequence[Setting], matching: Sequence[str] = ()) -> list[Contrast]:
    """Pair each setting with the first one that meets the same channels in most of its seeds."""
    owner = {run: setting for setting in settings for run in setting.runs}
    baselines: dict[Setting, Counter[Setting]] = {}
    for run, baseline in pairs(list(owner), matching):
        baselines.setdefault(owner[run], Counter())[owner[baseline]] += 1
    found = (Contrast.of(each, counts.most_common(1)[0][0]) for each, counts in baselines.items())
    return [contrast for contrast in found if contrast.pairs]


def centre(of: Setting | Contrast, column: str, median: bool) -> Centre:
    if not median:
        mean, ci95 = of.estimate(column)[:2]
        return Centre(mean, ci95, ci95)
    if isinstance(of, Contrast):
        samples = [pair.steps(column) for pair in of.pairs]
    else:
        samples = [run.values(column) for run in of.runs]
    return middle(samples, any(run.correlated for run in of.runs))


def middle(seeds: Sequence[Floats], correlated: bool = False) -> Centre:
    """The median of all rounds.

    Of independent rounds, its interval lies between two order statistics, whatever the
    distribution. Otherwise it is as wide as Student's over the seeds' or the batches' medians.
    """
    parts = [known for values in seeds if len(known := values[~np.isnan(values)])]
    if not parts:
        return Centre(np.nan, np.nan, np.nan)
    ordered = np.sort(np.concatenate(parts))
    count = len(ordered)
    value = float(np.median(ordered))
    if len(seeds) > 1 or correlated:
        if len(seeds) == 1:
            size = batch_size(count)
            parts = list(parts[0][: count - count % size].reshape(-1, size))
        ci95 = Estimate.of(np.array([np.median(part) for part in parts])).ci95
        return Centre(value, ci95, ci95)
    outside = bisect_right(range(count), 0.025, key=lambda below: bdtr(below, count, 0.5))
    if not outside:
        return Centre(value, np.nan, np.nan)
    return Centre(value, value - float(ordered[outside - 1]), float(ordered[-outside]) - value)


def median(runs: Sequence[Run], column: str) -> float:
    return middle([run.values(column) for run in runs]).value


def text(of: Setting | Contrast, column: str) -> str:
    """A mean with its interval, or the median where those would mislead."""
    if heavy(of.runs, column):
        return f"median {number(centre(of, column, median=True).value)}"
    return str(of.estimate(column))
