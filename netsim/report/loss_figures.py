"""Waterfalls of a sum's SNR: from the ideal, by one loss after another, to what is delivered."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from netsim.analysis import losses
from netsim.analysis.advice import advice
from netsim.analysis.leading import SUM_SNR
from netsim.analysis.losses import TITLE, Losses
from netsim.analysis.pooling import Setting
from netsim.analysis.runs import Run
from netsim.records.losses import CAUSES
from netsim.report.plots import Plot, legend_below, short
from netsim.report.study_figures import MOST_LINES, cut_note
from netsim.report.style import COLOURS, FAINT, INK, new_figure

_ORDER = "The causes become real in this order, so of two equal ones the later shows 3 dB."
_HATCHES = ("", "////", "....", "", "\\\\\\\\", "xxxx")  # They tell causes apart without colour.


class Bar(NamedTuple):
    name: str
    start: float
    end: float
    text: str


def bars(budget: Losses) -> list[Bar]:
    """Return a budget's bars. The page's script also draws these, for the chosen round."""
    shown = losses.visible([budget])
    ideal = Bar("ideal", 0, budget.ideal, f"{budget.ideal:z.1f}")
    delivered = Bar("delivered", 0, budget.delivered, f"{budget.delivered:z.1f}")
    return [ideal, *(bar for bar in _falls(budget) if bar.name in shown), delivered]


def _falls(budget: Losses) -> Iterator[Bar]:
    snr = budget.ideal
    for cause, loss in budget.by_cause.items():
        yield Bar(cause, snr, snr - loss, f"{-loss:+.1f}".replace("-", "−"))
        snr -= loss


def waterfall(runs: Sequence[Run]) -> Plot | None:
    """One setting's mean budget, unless it loses nothing."""
    budget = losses.of_setting(runs)
    if budget is None or not losses.visible([budget]):
        return None
    steps = bars(budget)
    figure, axes = new_figure(SUM_SNR.heading, "")
    for row, bar in enumerate(steps):
        colour = COLOURS[bar.name in CAUSES]
        axes.barh(row, bar.end - bar.start, 0.6, left=bar.start, color=colour)
        tip = max(bar.start, bar.end), row
        axes.annotate(bar.text, tip, (3, 0), textcoords="offset points", va="center")
    for row, bar in enumerate(steps[:-1]):
        axes.vlines(bar.end, row - 0.3, row + 1.3, INK, linewidth=0.5)
    axes.set_yticks(range(len(steps)), [bar.name for bar in steps])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    ends = [0, *(bar.end for bar in steps)]
    axes.set_xlim(min(ends), max(ends) + 0.15 * (max(ends) - min(ends)))
    caption = f"Means over the rounds. {_ORDER}"
    if budget.notable:
        caption = f"{advice(runs, budget)} {caption}".lstrip()
    return Plot("losses", TITLE, caption, figure)


def by_setting(settings: Sequence[Setting]) -> Plot | None:
    """A small waterfall in each setting's row, unless none has a notable loss."""
    budgets = [losses.of_setting(each.runs) for each in settings[:MOST_LINES]]
    if not any(each.notable for each in budgets if each):
        return None
    labels = [short(each.label, 44) for each in settings[:MOST_LINES]]
    causes = losses.visible(budgets)
    inches = (max(3.5, 3 + 0.05 * max(map(len, labels))), 0.8 + 0.3 * len(labels))
    figure, axes = new_figure(SUM_SNR.heading, "", inches)
    known = {row: budget for row, budget in enumerate(budgets) if budget}
    height = 0.8 / len(causes)
    for place, cause in enumerate(causes):
        falls = {row: bar for row in known for bar in _falls(known[row]) if bar.name == cause}
        look = CAUSES.index(cause)
        axes.barh(
            [row - 0.4 + place * height for row in falls],
            [bar.end - bar.start for bar in falls.values()],
            height,
            left=[bar.start for bar in falls.values()],
            align="edge",
            label=cause,
            color=COLOURS[look],
            hatch=_HATCHES[look % len(_HATCHES)],
            edgecolor="white",
            linewidth=0,
        )
    rows = list(known)
    axes.plot([known[row].ideal for row in rows], rows, "o", color=INK, mfc="white", label="ideal")
    axes.plot([known[row].delivered for row in rows], rows, "o", color=INK, label="delivered")
    axes.use_sticky_edges = False
    axes.set_yticks(range(len(labels)), labels)
    axes.set_yticks([row + 0.5 for row in range(len(labels) - 1)], minor=True)
    axes.tick_params(axis="y", which="minor", length=0)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="y", which="minor", color=FAINT)
    legend_below(figure, axes)
    caption = f"Each bar is a mean loss, and starts where the one above it ends. {_ORDER}"
    return Plot("losses", TITLE, caption + cut_note(len(settings)), figure)
