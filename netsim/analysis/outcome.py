"""What is shown of a run's outcome: which column, and its mean or its median."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import bdtr

from netsim.analysis import caveats, leading
from netsim.analysis.estimate import Estimate
from netsim.analysis.leading import Measure, Metrics
from netsim.analysis.runs import LABELS, Pair, Run
from netsim.arrays import Floats
from netsim.records.table import Moments
from netsim.text import number

_READ = ("selected", "threshold", "late", "mse", "mse_applied", "mse_aggregation", "sum_snr_db")
_KNOWN: WeakKeyDictionary[Run, Metrics] = WeakKeyDictionary()


def _metrics(run: Run) -> Metrics:
    """From the rows, since an unfinished or older run's summary lacks some of it."""
    if run in _KNOWN:
        return _KNOWN[run]
    metrics = dict(run.summary["metrics"])
    for name in filter(run.columns.__contains__, _READ):
        values = run.values(name)
        known = values[~np.isnan(values)]
        metric: dict[str, Any] = Moments().summary() | {"count": len(known)}
        if len(known):
            estimate = Estimate.of(known)
            with np.errstate(invalid="ignore"):
                std = known.std(ddof=1) if len(known) > 1 else np.nan
                figures = {"mean": estimate.mean, "ci95": estimate.ci95, "std": std}
                figures |= {"max": known.max(), "median": np.median(known)}
            metric |= {key: float(x) if np.isfinite(x) else None for key, x in figures.items()}
        metrics[name] = metric
    return _KNOWN.setdefault(run, metrics)


def errors(runs: Sequence[Run]) -> tuple[Measure, ...]:
    return leading.measures((run.scenario, _metrics(run)) for run in runs)


def measure(name: str, runs: Sequence[Run]) -> Measure:
    """What is drawn for a run's `outcome`, or for a cost."""
    return errors(runs)[0] if name == "mse" else Measure(name, LABELS[name], "Higher")


def span(column: str) -> float:
    """The spread past which a column's axis is logarithmic. Decibels never are."""
    return np.inf if column.endswith("_db") else 30


def heavy(runs: Sequence[Run], column: str) -> bool:
    return any(caveats.tail(run.scenario, _metrics(run), column) for run in runs)


def notes(run: Run) -> list[str]:
    found = {"rounds": run.rounds, "outcomes": Counter(run.columns["outcome"].tolist())}
    unfinished = f"The run is unfinished: it has {run.rounds:,} of {run.scenario.rounds:,} rounds."
    summary = run.summary | found | {"metrics": _metrics(run)}
    return [unfinished] * (not run.summary["complete"]) + caveats.of(run.scenario, summary)


class Centre(NamedTuple):
    """A mean or a median, and how far its 95% interval reaches. What is unknown is NaN."""

    value: float
    below: float
    above: float


def centre(values: Floats, median: bool) -> Centre:
    """A median's interval lies between two order statistics, whatever the distribution."""
    if not median:
        mean, ci95 = Estimate.of(values)[:2]
        return Centre(mean, ci95, ci95)
    ordered = np.sort(values[~np.isnan(values)]).tolist()
    count = len(ordered)
    middle = float(np.median(ordered)) if count else np.nan
    outside = int(np.count_nonzero(bdtr(np.arange(count), count, 0.5) <= 0.025))
    if not outside:
        return Centre(middle, np.nan, np.nan)
    return Centre(middle, middle - ordered[outside - 1], ordered[-outside] - middle)


def median(runs: Sequence[Run], column: str) -> float:
    return centre(np.concatenate([run.values(column) for run in runs]), median=True).value


def text(of: Run | Pair, column: str) -> str:
    """A mean with its interval, or the median where those would mislead."""
    if heavy(of if isinstance(of, Pair) else [of], column):
        values = of.steps(column) if isinstance(of, Pair) else of.values(column)
        return f"median {number(centre(values, median=True).value)}"
    return str(of.difference(column) if isinstance(of, Pair) else of.estimate(column))
