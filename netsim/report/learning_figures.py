"""Learning curves: the test accuracy, or a regression's loss, against what has been spent."""

from collections.abc import Iterator, Sequence

import numpy as np

from netsim.analysis import outcome
from netsim.analysis.comparison import Condition
from netsim.analysis.estimate import Estimate
from netsim.analysis.pooling import Setting
from netsim.analysis.runs import Run
from netsim.arrays import Floats
from netsim.report.plots import Plot, fit_scale, legend_below, short, whole_ticks
from netsim.report.study_figures import MOST_LINES, cut_note, runs_of
from netsim.report.style import INK, log_scale, new_figure, series

_COSTS = {  # the axis, the title's end and the caption
    "round": ("Rounds done", "rounds", "On the test set, after each round that was tested."),
    "time": ("Simulated time (s)", "time", "The time includes signaling, training and models."),
    "uses": (
        "Channel uses so far",
        "channel uses",
        "The uses are those of the signaling and of the models, in both directions.",
    ),
    "signaling": (
        "Signaling channel uses so far",
        "signaling",
        "The models' traffic is left out, as it would hide how the protocols differ.",
    ),
}


def learning_costs(run: Run) -> dict[str, Floats]:
    """What has been spent by the end of each round. Time and uses include the models'."""
    seconds = run.starts_s() + run.values("duration_s")
    return {
        "round": run.values("round") + 1,
        "time": seconds + np.nan_to_num(run.values("model_duration_s")),
        "uses": np.cumsum(run.values("uses") + np.nan_to_num(run.values("model_uses"))),
        "signaling": np.cumsum(run.values("uses")),
    }


def _curve(runs: Sequence[Run], column: str, cost: str) -> tuple[Floats, Floats, Floats]:
    """The seeds' mean cost, and their mean result with its interval, after rounds that all tested.

    An accuracy is in per cent.
    """
    rounds = min(run.rounds for run in runs)
    results = np.array([run.values(column)[:rounds] for run in runs])
    results *= 100 if column == "accuracy" else 1
    tested = ~np.isnan(results).any(axis=0)
    spent = np.mean([learning_costs(run)[cost][:rounds] for run in runs], axis=0)
    table = np.array([Estimate.of(seeds)[:2] for seeds in results.T[tested]]).reshape(-1, 2)
    return spent[tested], table[:, 0], table[:, 1]


def learning_curves(settings: Sequence[Setting], target: Condition | None = None) -> Iterator[Plot]:
    for measure in outcome.learned(runs_of(settings)):
        column = measure.name.removesuffix("_last")
        trained = [each for each in settings if len(_curve(each.runs, column, "round")[0])]
        for cost in _COSTS if trained else ():
            plot = _against(cost, column, trained, named=len(settings) > 1)
            if target and target.metric == column:
                level = target.bound * (100 if column == "accuracy" else 1)
                plot.figure.axes[0].axhline(level, color=INK, linestyle=":", linewidth=0.8)
                plot = plot._replace(caption=f"{plot.caption} The level line is the target.")
            elif cost == "time" and not target:
                hint = "netsim report --target adds a table of the cost of reaching a result."
                plot = plot._replace(caption=f"{plot.caption} {hint}")
            yield plot


def _against(cost: str, column: str, trained: Sequence[Setting], named: bool) -> Plot:
    x_label, title, caption = _COSTS[cost]
    in_per_cent = column == "accuracy"
    figure, axes = new_figure(x_label, "Accuracy (%)" if in_per_cent else "Test loss")
    curves = [_curve(each.runs, column, cost) for each in trained[:MOST_LINES]]
    for index, (spent, mean, ci95) in enumerate(curves):
        look = series(index)
        look["markevery"] = max(len(spent) // 8, 1)
        axes.plot(spent, mean, label=short(trained[index].label), **look)
        if len(trained[index].runs) > 1:
            band = np.array([mean - ci95, mean + ci95])
            low, high = np.clip(band, 0, 100) if in_per_cent else band
            axes.fill_between(spent, low, high, color=look["color"], alpha=0.15, linewidth=0)
    ends = [spent[-1] for spent, _, _ in curves]
    if cost == "round":
        whole_ticks(axes)
    elif max(ends) > 3 * min(ends) > 0:  # The cheaper curves would crowd the left edge.
        log_scale(axes, "x")
    else:
        fit_scale(axes, "x", [0, *ends])
    if not in_per_cent:
        fit_scale(axes, "y", np.concatenate([mean for _, mean, _ in curves]))
    if named:
        legend_below(figure, axes)
    if any(len(each.runs) > 1 for each in trained):
        caption += " A line is the mean over the seeds, and its band is the 95% interval."
    caption += cut_note(len(trained))
    return Plot(f"{column}-by-{cost}", f"{column.capitalize()} against {title}", caption, figure)
