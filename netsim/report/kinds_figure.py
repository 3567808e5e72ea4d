"""How the overhead of a study's settings is split among the kinds of message."""

from collections.abc import Sequence

import numpy as np

from netsim.analysis.pooling import Setting
from netsim.arrays import Floats
from netsim.report.plots import Plot, legend_below, short
from netsim.report.run_figures import kind_label, kind_look
from netsim.report.study_figures import MOST_LINES, cut_note
from netsim.report.style import new_figure
from netsim.text import number


def uses_by_kind(settings: Sequence[Setting]) -> dict[str, Floats]:
    """The mean channel uses of each kind in a round, with one entry for each setting."""
    kinds: dict[tuple[str, str], Floats] = {}
    for index, setting in enumerate(settings):
        for run in setting.runs:
            for kind in run.summary["signaling"]:
                uses = kinds.setdefault((kind["kind"], kind["direction"]), np.zeros(len(settings)))
                uses[index] += kind["uses"] / len(setting.runs)
    return {kind_label(*kind, most=80): uses for kind, uses in kinds.items()}


def shares(settings: Sequence[Setting], kinds: dict[str, Floats]) -> Plot:
    """Draw each kind's share of the uses, as the settings' totals often differ a thousandfold."""
    labels = [short(each.label, 44) for each in settings[:MOST_LINES]]
    rows = np.arange(len(labels))
    totals = np.sum(list(kinds.values()), axis=0)[rows]
    inches = (max(3.5, 3 + 0.05 * max(map(len, labels))), 0.8 + 0.19 * len(rows))
    figure, axes = new_figure("Share of the signaling's channel uses (%)", "", inches)
    left = np.zeros(len(rows))
    for index, (kind, uses) in enumerate(kinds.items()):
        share = 100 * uses[rows] / np.maximum(totals, 1e-300)
        axes.barh(rows, share, 0.7, left=left, label=short(kind, 22), **kind_look(index))
        left += share
    axes.set_yticks(rows, labels)
    axes.set(xlim=(0, 100), ylim=(len(rows) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    ends = axes.secondary_yaxis("right")
    ends.set_yticks(rows, [number(total) for total in totals])
    ends.set_ylabel("Total")
    legend_below(figure, axes)
    caption = "Idle and collided slots count. ↓ is to the devices, and ↑ is from them."
    return Plot("overhead", "Overhead by message kind", caption + cut_note(len(settings)), figure)
