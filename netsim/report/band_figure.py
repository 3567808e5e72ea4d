"""One round on a wide band: the selected devices' gains, and who is on which subchannel."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import FuncFormatter, MaxNLocator

from netsim.arrays import Floats, Ints
from netsim.engine.round import Played
from netsim.radio.fading.band import frequencies
from netsim.report.plots import Plot, finite, legend_below, whole_ticks
from netsim.report.style import COLOURS, INK, new_figure
from netsim.scenario.schema import Scenario

_MOST_DEVICES = 30  # whose gains are drawn
_MOST_ROWS = 100  # of the chart of who is on which subchannel
_DEPTH_DB = 35  # how far under the lowest level the gains are drawn
_INCHES = (3.5, 4.0)
_WEAK = 1 - 1e-6  # A gain under this share of the level is more than rounding below it.


def band_gains(played: Played, scenario: Scenario) -> Plot | None:
    if played.spectrum is None:
        return None
    gains, levels, joined = played.spectrum
    subchannels, devices = gains.shape
    figure, axes = new_figure("", "True gain (dB)", _INCHES)
    grid = figure.add_gridspec(2, 1)
    axes.set_subplotspec(grid[0])
    axes.tick_params(labelbottom=False)
    chart = figure.add_subplot(grid[1], sharex=axes, ylabel="Device")
    if scenario.channel.model == "file":  # which does not say how far apart they are
        places = np.arange(subchannels, dtype=np.float64)
        chart.set_xlabel("Subchannel")
        whole_ticks(chart)
    else:
        places = frequencies(scenario.link) / 1e6
        chart.set_xlabel("Offset from the centre (MHz)")

    drawn = np.where(joined, gains, np.nan)[:, :: -(-devices // _MOST_DEVICES)]
    look: dict[str, Any] = {"color": COLOURS[0], "linewidth": 0.6, "alpha": 0.7}
    if not joined.all():  # A device may be on a lone subchannel, where a line does not show.
        look |= {"marker": ".", "markersize": 1}
    lines = axes.plot(places, _decibels(drawn), rasterized=drawn.size > 10_000, **look)
    lines[0].set_label("selected")
    axes.plot(places, _decibels(levels), "--", color=INK, label="level", zorder=3)
    axes.axvline(places[subchannels // 2], color=COLOURS[2], linestyle=":", label="centre")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], np.nanmin(_decibels(levels)) - _DEPTH_DB))
    axes.fill([], [], color=COLOURS[0], label="joined")
    axes.fill([], [], color=COLOURS[4], label="joined, but weak")
    legend_below(figure, axes)

    weak = joined & (gains < _WEAK * levels[:, None])
    rows = slice(None, None, -(-devices // _MOST_ROWS))
    states = joined.astype(np.int64) + weak
    _chart(chart, places, played.record.selected[rows], states[:, rows])

    caption = "Above, each line is a selected device's gain under the final beam"
    if drawn.shape[1] < devices:
        caption += f", and {drawn.shape[1]} of the {devices:,} are drawn"
    caption += ". Below, each row is a device"
    if devices > _MOST_ROWS:
        caption += f", of which one in {rows.step:,} is drawn"
    caption += (
        ". It is blue on the subchannels that it has joined, and orange where its gain there is "
        "under the level, so that it lacks the power to arrive aligned. "
        f"That holds for {weak.sum() / joined.sum():.0%} of this round's symbols."
    )
    return Plot(
        "band", f"Gains across the band in round {played.record.row['round']}", caption, figure
    )


def _chart(axes: Axes, places: Floats, devices: Ints, states: Ints) -> None:
    """Draw `states` (F, devices): 0 is off a subchannel, 1 on it, and 2 on it but too weak."""
    half = (places[1] - places[0]) / 2
    axes.imshow(
        states.T,
        ListedColormap(["white", COLOURS[0], COLOURS[4]]),
        vmin=0,
        vmax=2,
        aspect="auto",
        interpolation="nearest",
        extent=(places[0] - half, places[-1] + half, len(devices) - 0.5, -0.5),
    )
    axes.grid(False)
    names = dict(enumerate(devices.tolist()))
    axes.yaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda row, _: str(names.get(row, ""))))


def _decibels(gains: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return finite(10 * np.log10(gains))
