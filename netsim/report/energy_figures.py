"""What devices draw from their batteries: by state, over time, and by place."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from netsim.analysis.energy import by_state, unit_for
from netsim.analysis.pooling import Setting
from netsim.analysis.runs import Run
from netsim.arrays import Floats
from netsim.energy.meter import STATES
from netsim.report.plots import Plot, fit_scale, legend_below, short, whole_ticks
from netsim.report.run_figures import kind_look
from netsim.report.speeds import of_devices
from netsim.report.study_figures import MOST_LINES, cut_note
from netsim.report.style import COLOURS, new_figure, series
from netsim.text import number

_MOST_DOTS = 5000
_MOST_STEPS = 2000


def plots(settings: Sequence[Setting]) -> Iterator[Plot]:
    """The figures of those settings that have the `energy` block, or batteries."""
    states = {
        each.label: joules for each in settings if (joules := by_state(each.runs)) is not None
    }
    if any(joules.any() for joules in states.values()):
        yield _states(states, labelled=len(settings) > 1)
    mortal = [each for each in settings if each.runs[0].scenario.has_batteries]
    if mortal:
        yield _alive(mortal, labelled=len(settings) > 1)


def _states(states: dict[str, Floats], labelled: bool) -> Plot:
    labels = [short(label, 44) * labelled for label in states][:MOST_LINES]
    joules = np.array(list(states.values()))[:MOST_LINES]
    totals = joules.sum(axis=1)
    unit, size = unit_for(totals.max())
    rows = np.arange(len(labels))
    inches = (max(3.5, 3 + 0.05 * max(map(len, labels))), 0.9 + 0.22 * len(rows))
    figure, axes = new_figure(f"Drawn by one device in a round ({unit})", "", inches)
    ends = np.cumsum(joules, axis=1) / size
    for index, state in enumerate(STATES):
        widths = joules[:, index] / size
        if widths.any():
            axes.barh(
                rows, widths, 0.7, left=ends[:, index] - widths, label=state, **kind_look(index)
            )
    for row, total in enumerate(totals / size):
        axes.annotate(
            number(total, 3), (total, row), (3, 0), textcoords="offset points", va="center"
        )
    axes.set_yticks(rows, labels)
    axes.set(xlim=(0, 1.2 * ends.max()), ylim=(len(rows) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    legend_below(figure, axes)
    caption = "The mean over the devices that are alive, in the signaling and any model traffic."
    return Plot("energy", "Energy drawn, by state", caption + cut_note(len(states)), figure)


def _alive(settings: Sequence[Setting], labelled: bool) -> Plot:
    figure, axes = new_figure("Time (s)", "Devices alive")
    for index, setting in enumerate(settings[:MOST_LINES]):
        look: dict[str, Any] = series(index) | {"marker": "", "clip_on": False}
        for run in setting.runs:
            label = short(setting.label) if run is setting.runs[0] else None
            axes.step(*_steps(run), where="post", label=label, **look)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    whole_ticks(axes, "y")
    fit_scale(axes, "y", [0, axes.get_ylim()[1]])
    if labelled:
        legend_below(figure, axes)
    caption = "The devices that began each round with some charge."
    if any(setting.runs[0].scenario.channel.round_interval is None for setting in settings):
        caption += " Without channel.round_interval, a quicker protocol runs more rounds a second."
    if any(len(setting.runs) > 1 for setting in settings):
        caption += " Each seed has a line."
    return Plot("alive", "Devices alive", caption + cut_note(len(settings)), figure)


def _steps(run: Run) -> tuple[Floats, Floats]:
    """Return when rounds begin, with any interval between them, and how many are alive then."""
    drawn = np.unique(np.linspace(0, run.rounds - 1, _MOST_STEPS).round().astype(np.int64))
    return run.starts_s()[drawn], run.values("devices_alive")[drawn]


def spending_map(run: Run, positions: Floats) -> Plot | None:
    """Draw what each device drew on a map, or return None if devices.csv lacks that."""
    table = of_devices(run, ["energy_drawn"]) if run.scenario.energy else None
    if table is None or not table.any():
        return None
    joules = table[:, 0]
    unit, size = unit_for(joules.max())
    stride = -(-len(joules) // _MOST_DOTS)
    drawn = np.argsort(-joules, kind="stable")[::stride][::-1]  # The largest is drawn, and on top.
    figure, axes = new_figure("x (m)", "y (m)", (3.5, 2.8))
    look: dict[str, Any] = {"cmap": "viridis_r", "linewidths": 0, "rasterized": len(drawn) > 500}
    area = float(np.clip(10_000 / len(drawn), 5, 30))
    x, y = positions[drawn].T
    dots = axes.scatter(x, y, area, joules[drawn] / size, **look)
    figure.colorbar(dots, label=f"Drawn over the run ({unit})")
    axes.plot(0, 0, "^", color=COLOURS[1], mec="white", mew=0.5, ms=7, label="aggregator")
    axes.set_aspect("equal", "datalim")
    legend_below(figure, axes)
    most, least = (f"{number(end / size, 3)} {unit}" for end in (joules.max(), joules.min()))
    caption = f"Device {joules.argmax()} drew the most, {most}. The least was {least}."
    if stride > 1:
        caption += f" One device in {stride:,} is drawn."
    return Plot("energy-map", "Who spends most", caption, figure)
