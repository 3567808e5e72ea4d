"""The figures of one run."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netsim.analysis import expectation, outcome, theory
from netsim.analysis.leading import SUM_SNR
from netsim.analysis.runs import Run, column_of, reading
from netsim.arrays import Floats, Ints
from netsim.engine.round import Played
from netsim.radio.grid import Grid
from netsim.records import folder as files
from netsim.records.table import read_chunks
from netsim.report.plots import Plot, finite, fit_scale, legend_below, short, whole_ticks
from netsim.report.style import COLOURS, FAINT, INK, new_figure
from netsim.report.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEPTH_DB = 25  # how far under ζ the gains are drawn
_USES = "Signaling (channel uses per round)"
_MOST_BARS = 200
_MOST_DOTS = 5000
_MOST_ROUNDS = 20_000
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx")


class Kind(NamedTuple):
    """One kind of message, with its amounts in each round."""

    name: str
    direction: str
    messages: Floats
    bits: Floats
    uses: Floats


def kinds_of(run: Run) -> list[Kind]:
    """Read each kind's amounts from signaling.csv, which a killed run may have left short."""
    found: dict[tuple[str, str], list[Floats]] = {}
    rounds = 0
    with reading(run.folder / files.SIGNALING):
        for table in read_chunks(run.folder / files.SIGNALING):
            left = table.get("round", np.zeros(0)) < run.rounds
            while left.any():
                name, way = (str(table[key][left.argmax()]) for key in ("kind", "direction"))
                own = left & (table["kind"] == name) & (table["direction"] == way)
                if (name, way) not in found:
                    found[name, way] = list(np.zeros((3, run.rounds)))
                for total, amount in zip(found[name, way], Kind._fields[2:], strict=True):
                    np.add.at(total, table["round"][own], table[amount][own].astype(np.float64))
                rounds = max(rounds, int(table["round"][own][-1]) + 1)
                left = left & ~own
    return [Kind(*name, *(x[:rounds] for x in amounts)) for name, amounts in found.items()]


def kinds_by_seed(runs: Sequence[Run]) -> list[Kind]:
    """Return each kind's amounts with one entry for each seed, which is its mean round."""
    found: dict[tuple[str, str], Floats] = {}
    for index, run in enumerate(runs):
        for name, way, *amounts in kinds_of(run):
            means = found.setdefault((name, way), np.zeros((3, len(runs))))
            means[:, index] = np.mean(amounts, axis=1)
    return [Kind(*name, *means) for name, means in found.items()]


def distribution(runs: Sequence[Run]) -> Plot | None:
    """Draw the outcome's distribution over the rounds of all of one setting's seeds."""
    run = runs[0]
    rounds = sum(each.rounds for each in runs)
    lead = outcome.measure(run.outcome, runs)
    values = np.sort(np.concatenate([each.values(lead.name) for each in runs]))
    values = values[~np.isnan(values)]
    shown = values[np.isfinite(values)]
    if not len(shown):
        return None
    figure, axes = new_figure(lead.heading, "Share of rounds at or below")
    caption = f"The cumulative distribution over {counted(len(values), 'round')}"
    caption += " that selected a device. " if len(values) < rounds else ". "
    has_theory = lead.name == run.outcome and expectation.follows_theory(run.scenario)
    exact = _exact(run, shown) if has_theory else None
    reach = exact[0] if exact else shown
    picks = np.unique(np.linspace(0, len(shown) - 1, 2000).astype(int))
    x = np.r_[shown[0], shown[picks], reach.max()]
    y = np.r_[0, picks + 1, len(shown)] / len(values)
    axes.step(x, y, where="post", label="simulated", color=COLOURS[0], lw=1.8)
    if exact:
        steps = "steps-post" if run.outcome == "selected" else "default"
        axes.plot(*exact, "--", color=INK, drawstyle=steps, label="exact theory", zorder=3)
        caption += "The theory is exact for one random beam on Rayleigh channels."
    elif lead != SUM_SNR:
        caption += "No closed form covers this scenario."
    axes.set_ylim(-0.02, 1.02)
    if run.outcome == "selected":
        whole_ticks(axes)
    fit_scale(axes, "x", reach, outcome.span(lead.name))
    axes.legend(loc="best")
    return Plot("outcome", "Distribution of the outcome", caption, figure)


def _exact(run: Run, values: Floats) -> tuple[Floats, Floats]:
    """The theory's distribution function, over its bulk and all of the sorted `values`."""
    scenario = run.scenario
    devices = scenario.size[0]
    power = scenario.radio.power
    limit = scenario.objective.limit
    if limit is not None:
        low, high = theory.count_interval(devices, limit, power, level=0.998)
        x = np.unique(np.linspace(min(low, values[0]) - 1, max(high, values[-1]), 2000).round())
        x = x[x >= 0]
        return x, theory.count_cdf(x, devices, limit, power)
    select = scenario.objective.select or 1
    least, most = theory.mse_quantile([0.002, 0.995], devices, select, power)
    x = np.geomspace(min(least, values[0]), max(most, values[-1]), 400)
    return x, theory.mse_cdf(x, devices, select, power)


def outcome_by_round(run: Run) -> Plot | None:
    shown = outcome.measure(run.outcome, [run])
    column = shown.name
    values = finite(run.values(column))
    if run.rounds < 2 or np.isnan(values).all():
        return None
    figure, axes = new_figure("Round", shown.heading)
    size = 4 if run.rounds < 50 else 2.5 if run.rounds < 1000 else 1
    dots: dict[str, Any] = {
        "markersize": size,
        "markeredgewidth": 0,
        "rasterized": run.rounds > 1000,
    }
    drawn = np.arange(run.rounds)
    caption = "Each dot is one round."
    stride = -(-run.rounds // _MOST_ROUNDS)
    if stride > 1:
        drawn = np.unique(np.r_[drawn[::stride], np.nanargmin(values), np.nanargmax(values)])
        caption = f"One round in {stride:,} is drawn, and so are the highest and the lowest."
    axes.plot(drawn, values[drawn], "o", color=COLOURS[0], label="a round", **dots)
    median = outcome.heavy([run], column)
    if np.isfinite(level := outcome.median([run], column) if median else run.estimate(column).mean):
        axes.axhline(level, color=COLOURS[1], label="median" if median else "mean")
    expected = run.summary.get("theory", {}).get(column)
    if expected is not None:
        axes.axhline(expected, color=INK, linestyle="--", label="exact mean")
    whole_ticks(axes)
    fit_scale(axes, "x", [0, run.rounds])
    if run.outcome == "selected":
        whole_ticks(axes, "y")
    fit_scale(axes, "y", values, outcome.span(column))
    legend_below(figure, axes)
    gaps = " A round that selected nobody has no dot." if np.isnan(values).any() else ""
    return Plot("outcome-by-round", "Outcome by round", caption + gaps, figure)


def column_by_round(runs: Sequence[Run], column: str, name: str) -> Plot:
    """Draw a feature's or a plugin's column by round, with the rounds of all seeds together."""
    shown = column_of(runs, column)
    figure, axes = new_figure("Round", short(shown.heading, 36))
    rounds = np.concatenate([run.values("round") for run in runs])
    values = finite(np.concatenate([run.values(column) for run in runs]))
    known = np.flatnonzero(~np.isnan(values))
    stride = -(-len(known) // _MOST_ROUNDS)
    drawn = known[::stride]
    size = 4 if len(drawn) < 50 else 2.5 if len(drawn) < 1000 else 1
    dots: dict[str, Any] = {"ms": size, "mew": 0, "rasterized": len(drawn) > 1000}
    axes.plot(rounds[drawn], values[drawn], "o", color=COLOURS[0], label="a round", **dots)
    axes.axhline(values[known].mean(), color=COLOURS[1], label="mean")
    whole_ticks(axes)
    fit_scale(axes, "x", [0, rounds.max()])
    fit_scale(axes, "y", values, outcome.span(column))
    legend_below(figure, axes)
    caption = "Each dot is one round" + " of one seed" * (len(runs) > 1) + "."
    caption += f" One in {stride:,} is drawn." * (stride > 1)
    return Plot(name, f"{shown.title} by round", caption, figure)


def overhead(kinds: list[Kind], seeded: bool = False) -> Plot | None:
    if not kinds:
        return None
    figure, axes = new_figure(_USES, "")
    means = np.array([kind.uses.mean() for kind in kinds])
    for row, mean in enumerate(means):
        axes.barh(row, mean, 0.6, color=COLOURS[row % len(COLOURS)])
        text = f"{mean:,.0f}" if mean >= 100 else f"{mean:.3g}"
        axes.annotate(text, (mean, row), (3, 0), textcoords="offset points", va="center", size=7)
    axes.set_yticks(range(len(kinds)), [kind_label(kind.name, kind.direction) for kind in kinds])
    axes.set(xlim=(0, 1.25 * means.max() or 1), ylim=(len(kinds) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    fit_scale(axes, "x", [0, means.max()])
    caption = "The mean channel uses of each kind of message, including idle and collided slots."
    caption += " ↓ is to the devices, and ↑ is from them."
    caption += "" if seeded or _varies(kinds) else " Every round cost the same."
    return Plot("overhead", "Overhead by message kind", caption, figure)


def _varies(kinds: list[Kind]) -> bool:
    return any(np.ptp(kind.uses) for kind in kinds)


def kind_label(name: str, direction: str, most: int = 20) -> str:
    return f"{short(name, most)} {'↓' if direction == 'down' else '↑'}"


def kind_look(index: int) -> dict[str, Any]:
    """The fill of a stack's layer, which can be told from its neighbours without colour."""
    return {
        "facecolor": COLOURS[index % len(COLOURS)],
        "edgecolor": "#FFFFFF70",
        "linewidth": 0,
        "hatch": _HATCHES[index % len(_HATCHES)],
    }


def overhead_by_round(kinds: list[Kind]) -> Plot | None:
    if not _varies(kinds):
        return None
    rounds = len(kinds[0].uses)
    figure, axes = new_figure("Round", _USES)
    block = -(-rounds // _MOST_BARS)
    edges = np.r_[0:rounds:block, rounds]
    below = np.zeros(len(edges) - 1)
    for index, kind in enumerate(kinds):
        above = below + np.add.reduceat(kind.uses, edges[:-1]) / np.diff(edges)
        look = kind_look(index)
        look["label"] = kind_label(kind.name, kind.direction)
        axes.stairs(above, edges - 0.5, baseline=below, fill=True, **look)
        below = above
    axes.set(xlim=(-0.5, rounds - 0.5), ylim=(0, 1.05 * below.max() or 1))
    whole_ticks(axes)
    fit_scale(axes, "x", [0, rounds])
    fit_scale(axes, "y", [0, below.max()])
    legend_below(figure, axes)
    caption = "Stacked by message kind: ↓ is to the devices, and ↑ is from them."
    caption += f" Each step is the mean of {block:,} rounds." if block > 1 else ""
    return Plot("overhead-by-round", "Overhead by round", caption, figure)


def ranked(played: Played) -> tuple[Ints, Ints]:
    """Return the ranks to draw and their devices: the top, those near ζ, and a spread of others."""
    order = np.argsort(-played.gains, kind="stable")
    devices = len(order)
    border = int(np.count_nonzero(played.gains >= _threshold(played)))
    near = np.r_[1:101, border - 20 : border + 21, np.geomspace(1, devices, 200).round()]
    ranks = np.unique(np.clip(near, 1, devices)).astype(np.int64)
    return ranks, order[ranks - 1]


def _threshold(played: Played) -> float:
    threshold = played.record.row["threshold"]
    return np.inf if threshold is None else float(threshold)


def gains(played: Played) -> Plot:
    ranks, devices = ranked(played)
    with np.errstate(divide="ignore"):
        gain_db = finite(10 * np.log10(played.gains[devices]))
    figure, axes = new_figure("Rank by gain", "True gain under the final beam (dB)")
    chosen = np.isin(devices, played.record.selected)
    axes.plot(ranks[chosen], gain_db[chosen], "o", color=COLOURS[1], label="selected", zorder=3)
    axes.plot(ranks[~chosen], gain_db[~chosen], "x", color=COLOURS[0], mew=0.7, label="others")
    if 0 < (threshold := _threshold(played)) < np.inf:
        axes.axhline(10 * np.log10(threshold), color=INK, linestyle="--", label="threshold ζ")
        floor_db = 10 * np.log10(threshold) - DEPTH_DB
        if (gain_db < floor_db).any() and (gain_db > floor_db).any():
            top_db = np.nanmax(np.r_[gain_db, floor_db + DEPTH_DB])
            axes.set_ylim(floor_db, top_db + 2)
    whole_ticks(axes)
    fit_scale(axes, "x", ranks)
    axes.legend(loc="lower left")
    return Plot("gains", f"Gains in round {played.record.row['round']}", "", figure)


def selection_map(positions: Floats, times: Ints, rounds: int, grid: Grid | None = None) -> Plot:
    figure, axes = new_figure("x (m)", "y (m)", (3.5, 2.8))
    never = np.flatnonzero(times == 0)
    ever = np.flatnonzero(times)
    caption = f"{len(ever):,} of {counted(len(times), 'device')} took part at least once."
    if max(len(never), len(ever)) > _MOST_DOTS:
        caption += f" At most {_MOST_DOTS:,} of them are drawn, and as many of the others."
    never, ever = (part[:: -(-len(part) // _MOST_DOTS) or 1] for part in (never, ever))
    ever = ever[np.argsort(times[ever], kind="stable")]
    (x, y), size = positions.T, float(np.clip(10_000 / len(times), 5, 30))
    look: dict[str, Any] = {"linewidths": 0, "rasterized": len(times) > 500}
    if grid:
        size = max(size / math.sqrt(len(grid.layouts)), 3)
        caption += _draw_neighbours(axes, grid, size / 3)
    if len(never):
        axes.scatter(
            x[never], y[never], size / 3, FAINT, marker="s", label="never selected", **look
        )
    if len(ever):
        share = 100 * times[ever] / rounds
        dots = axes.scatter(x[ever], y[ever], size, share, cmap="viridis_r", vmin=0, **look)
        figure.colorbar(dots, label="Rounds selected (%)")
    axes.plot(
        0, 0, "^", color=COLOURS[1], mec="white", mew=0.5, ms=5 if grid else 7, label="aggregator"
    )
    axes.set_aspect("equal", "datalim")
    legend_below(figure, axes)
    return Plot("map", "Who was selected", caption, figure)


def _draw_neighbours(axes: "Axes", grid: Grid, size: float) -> str:
    """Draw the neighbouring cells on a map, and return a sentence for its caption."""
    others = range(1, len(grid.layouts))
    most = _MOST_DOTS // len(others)
    x, y = np.concatenate([grid.positions(cell)[:most] for cell in others]).T
    axes.scatter(x, y, size, COLOURS[0], alpha=0.3, linewidths=0, rasterized=len(x) > 500)
    x, y = grid.aggregators[1:].T
    axes.plot(x, y, "^", color=COLOURS[0], mec="white", mew=0.5, ms=5, label="neighbour")
    caption = f" The pale dots are devices of the {len(others)} neighbours, which are not recorded."
    if grid.layouts[0].devices > most:
        caption += f" Each is drawn with its first {most:,}."
    return caption
