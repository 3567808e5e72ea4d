"""Who takes part against how fast they train, since a deadline favours the quick."""

import csv
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from netsim.analysis.pooling import Setting
from netsim.analysis.runs import Run
from netsim.arrays import Floats
from netsim.records import folder as files
from netsim.report.plots import Plot, fit_scale, legend_below, short
from netsim.report.study_figures import MOST_LINES, cut_note
from netsim.report.style import COLOURS, INK, new_figure, series

_MOST_DOTS = 5000
_GROUPS = 10
_TITLE = "Who took part, by speed"
_TOOK_PART = "A device took part if it was selected and had finished in time."
_COLUMNS = ("training_time_s", "times_selected", "times_late")


def by_speed(run: Run) -> Plot | None:
    """Draw each device's turns against its training time, if devices.csv has those times."""
    table = _shares(run)
    settings = run.scenario.learning
    if table is None or settings is None:
        return None
    times_s, on_time, late = _quickest_first(table).T
    figure, axes = new_figure("Training time (s)", "Share of the rounds (%)")
    step = -(-len(times_s) // _MOST_DOTS)
    look: dict[str, Any] = {"rasterized": len(times_s) > 500, "clip_on": False}
    shares = np.array([on_time, late])[:, ::step]
    axes.plot(times_s[::step], shares[0], "o", ms=3, color=COLOURS[0], label="took part", **look)
    if late.any():
        axes.plot(times_s[::step], shares[1], "x", ms=3, color=COLOURS[1], label="late", **look)
    shown_s = times_s
    if settings.wait is not None:
        axes.axvline(settings.wait / 1e9, color=INK, lw=0.8, ls="--", label="wait")
        shown_s = np.append(times_s, settings.wait / 1e9)
    fit_scale(axes, "x", shown_s, span=10)
    axes.set_ylim(bottom=0)
    legend_below(figure, axes)
    caption = f"Each mark is a device. {_TOOK_PART}"
    if step > 1:
        caption += f" One device in {step:,} is drawn."
    return Plot("speeds", _TITLE, caption + _halves(on_time), figure)


def settings_by_speed(settings: Sequence[Setting]) -> Iterator[Plot]:
    """A line for each setting that has training times, over the devices of all its seeds."""
    lines = []
    for setting in settings:
        tables = [table for table in map(_shares, setting.runs) if table is not None]
        if tables:
            table = _quickest_first(np.concatenate(tables))
            groups = np.array_split(table, min(_GROUPS, len(table)))
            times_s = [np.median(group[:, 0]) for group in groups]
            lines.append((setting.label, times_s, [group[:, 1].mean() for group in groups]))
    if not lines:
        return
    figure, axes = new_figure("Training time (s)", "Rounds taken part in (%)")
    for index, (label, times_s, shares) in enumerate(lines[:MOST_LINES]):
        axes.plot(times_s, shares, label=short(label), clip_on=False, **series(index))
    fit_scale(axes, "x", np.concatenate([times_s for _, times_s, _ in lines]), span=10)
    axes.set_ylim(bottom=0)
    if len(settings) > 1:
        legend_below(figure, axes)
    caption = (
        f"The devices of all seeds are sorted by speed into at most {_GROUPS} equal groups. A mark "
        f"is a group's mean, at its median time. {_TOOK_PART}"
    )
    yield Plot("speeds", _TITLE, caption + cut_note(len(lines)), figure)


def _quickest_first(table: Floats) -> Floats:
    return table[np.argsort(table[:, 0], kind="stable")]


def _shares(run: Run) -> Floats | None:
    """Each device's time, and the per cent of the rounds in which it took part and was late."""
    settings = run.scenario.learning
    table = of_devices(run, _COLUMNS) if run.scenario.straggles else None
    if table is None or settings is None:
        return None
    times_s, selected, late = table.T
    on_time = selected if settings.trains_first else selected - late
    return np.column_stack([times_s, 100 * on_time / run.rounds, 100 * late / run.rounds])


def _halves(turns: Floats) -> str:
    """Say what share of the `turns`, sorted by training time, the quicker half of devices had."""
    quicker = len(turns) // 2
    if not quicker or not turns.any():
        return ""
    share = turns[:quicker].sum() / turns.sum()
    return f" The quickest {quicker:,} of {len(turns):,} had {share:.0%} of the turns."


def of_devices(run: Run, columns: Sequence[str]) -> Floats | None:
    """Read columns of devices.csv, a row a device. Return None if it is missing or was changed."""
    try:
        with (run.folder / files.DEVICES).open(encoding="utf-8-sig", newline="") as file:
            table = np.array([[float(row[n]) for n in columns] for row in csv.DictReader(file)])
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        return None
    return table if len(table) == run.scenario.size[0] and np.isfinite(table).all() else None
