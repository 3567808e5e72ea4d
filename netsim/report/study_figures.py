"""The figures that compare runs: a sweep's points, or any runs that were named together."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from netsim.analysis import outcome
from netsim.analysis.runs import Pair, Run, keys_text
from netsim.arrays import Floats
from netsim.report.plots import Plot, finite, fit_scale, legend_below, short, whole_ticks
from netsim.report.style import COLOURS, INK, log_scale, new_figure, series
from netsim.scenario import values

MOST_LINES = 24
_KEY_LABELS = {
    "network.devices": "Devices K",
    "network.antennas": "Antennas N",
    "objective.select": "Devices to select S",
    "objective.mse_limit": "Limit on MSE/σ²",
    "objective.mse_limit_db": "Limit on MSE/σ² (dB)",
    "protocol.beams": "Random beams",
    "protocol.steps": "Steering steps",
    "radio.power_db": "Power P (dB)",
    "radio.noise_db": "Noise σ² (dB)",
    "radio.power_dbm": "Power P (dBm)",
    "radio.snr_db": "SNR P/σ² (dB)",
    "radio.noise_figure_db": "Noise figure (dB)",
    "radio.downlink_gain_db": "Downlink gain G (dB)",
    "radio.phase_error_deg": "Phase error (degrees rms)",
    "radio.frequency_error": "Frequency error (Hz rms)",
    "objective.min_snr_db": "Least SNR of a symbol (dB)",
    "channel.doppler": "Doppler frequency (Hz)",
    "network.topology.radius": "Radius (m)",
    "link.symbol_rate": "Symbol rate (Hz)",
}
_TITLES = {
    "mse": "MSE",
    "selected": "Devices selected",
    "uses": "Overhead",
    "duration_ms": "Time",
    "sum_snr_db": "SNR of the sum",
}


def _position(value: Any) -> float | None:
    """A swept value on an axis. A time is in milliseconds."""
    if isinstance(value, str) and value.endswith("s"):
        with contextlib.suppress(ValueError):
            return values.nanoseconds(value) / 1e6
    return float(value) if type(value) in (int, float) else None


def numeric_keys(runs: Sequence[Run]) -> list[str]:
    """The swept keys that can be an axis, the one with the most values first."""
    places = {key: {_position(run.keys[key]) for run in runs} for key in runs[0].keys}
    places.pop("variant", None)
    keys = [key for key, found in places.items() if None not in found and len(found) > 1]
    return sorted(keys, key=lambda key: (key == "seed", -len(places[key])))


def _lines(runs: Sequence[Run], along: str | None) -> dict[str, list[Run]]:
    """The runs that differ only in the key `along`, in its order, by their label."""
    if along is None:
        return {run.label: [run] for run in runs}
    lines: dict[tuple[str, ...], list[Run]] = {}
    for run in runs:
        lines.setdefault(tuple(str(v) for k, v in run.keys.items() if k != along), []).append(run)
    return {
        keys_text({k: v for k, v in line[0].keys.items() if k != along}): sorted(
            line, key=lambda run: _position(run.keys[along]) or 0
        )
        for line in lines.values()
    }


def _cut(count: int) -> str:
    return f" The first {MOST_LINES} of {count:,} are drawn." if count > MOST_LINES else ""


class _Shown(NamedTuple):
    """What one axis shows of every run. One heavy tail puts all of them at their medians."""

    column: str
    label: str
    better: str
    median: bool
    title: str

    @classmethod
    def of(cls, metric: str, runs: Sequence[Run]) -> "_Shown":
        column, label, better = outcome.measure(metric, runs)
        median = outcome.heavy(runs, column)
        return cls(
            column,
            label + ", median" * median,
            better,
            median,
            _TITLES.get(column) or _TITLES[metric],
        )

    def centres(self, samples: Iterable[Floats]) -> tuple[Floats, Floats]:
        """The points, and their bars as (2, points)."""
        table = finite([outcome.centre(values, self.median) for values in samples]).T
        return table[0], table[1:]

    def points(self, runs: Sequence[Run]) -> tuple[Floats, Floats]:
        return self.centres(run.values(self.column) for run in runs)

    @property
    def bars(self) -> str:
        if self.median:
            return "Medians with 95% intervals, because a heavy tail makes a mean unreliable."
        return "Bars are 95% intervals of the mean."


def _draw(axes: Axes, index: int, label: str, x: Any, y: Any, **errors: Any) -> None:
    look = series(index)
    look |= {"linestyle": "none", "markersize": 5} if len(x) == 1 else {}
    # Hollow markers and dashes keep a line visible under another with the same values.
    look |= {"markerfacecolor": "none"} if index % 2 and len(x) > 1 else {}
    axes.errorbar(x, y, **errors, fmt="none", ecolor=look["color"], elinewidth=0.7, capthick=0.7)
    axes.plot(x, y, label=short(label) or None, **look)


def outcomes(runs: Sequence[Run]) -> list[str]:
    """The objectives' columns that have anything to draw."""
    return list(dict.fromkeys(r.outcome for r in runs if np.isfinite(r.values(r.outcome)).any()))


def against_key(runs: Sequence[Run], key: str, suffix: str) -> Iterator[Plot]:
    lines = _lines(runs, key)
    x_label = _KEY_LABELS.get(key, short(key))
    x_label += " (ms)" * isinstance(runs[0].keys[key], str)
    for metric in (*outcomes(runs), "uses", "duration_ms"):
        shown = _Shown.of(metric, runs)
        figure, axes = new_figure(x_label, shown.label)
        drawn: list[float] = []
        exact: dict[tuple[float, float], None] = {}
        for index, (label, line) in enumerate(list(lines.items())[:MOST_LINES]):
            x, (y, ci95) = [_position(run.keys[key]) or 0 for run in line], shown.points(line)
            _draw(axes, index, label, x, y, yerr=ci95)
            drawn += y.tolist()
            for place, run in zip(x, line, strict=True):
                if shown.column in run.summary.get("theory", {}) and not shown.median:
                    exact[place, run.summary["theory"][shown.column]] = None
        if exact:
            axes.plot(*zip(*exact, strict=True), "_", color=INK, ms=10, label="theory")
        places = np.unique([_position(run.keys[key]) or 0 for run in runs])
        if all(type(run.keys[key]) is int for run in runs):
            whole_ticks(axes)
        if (
            places[0] > 0
            and "_db" not in key
            and len(places) > 2
            and np.diff(places)[-1] > 3 * np.diff(places)[0]
        ):
            log_scale(axes, "x")
        else:
            fit_scale(axes, "x", places, span=np.inf)
        fit_scale(axes, "y", drawn, outcome.span(shown.column))
        legend_below(figure, axes)
        name = f"sweep-{metric.removesuffix('_ms')}{suffix}"
        caption = shown.bars + " Theory is the exact mean for one random beam." * bool(exact)
        yield Plot(name, f"{shown.title} against {key}", caption + _cut(len(lines)), figure)


def against_cost(runs: Sequence[Run], along: str | None) -> Iterator[Plot]:
    lines = _lines(runs, along)
    for metric in outcomes(runs):
        cost, shown = _Shown.of("uses", runs), _Shown.of(metric, runs)
        figure, axes = new_figure(cost.label, shown.label)
        costs, results = [], []
        for index, (label, line) in enumerate(list(lines.items())[:MOST_LINES]):
            if line := [run for run in line if run.outcome == metric]:
                (x, x_ci95), (y, y_ci95) = cost.points(line), shown.points(line)
                _draw(axes, index, label, x, y, xerr=x_ci95, yerr=y_ci95)
                costs += x.tolist()
                results += y.tolist()
        fit_scale(axes, "x", costs, span=10)
        fit_scale(axes, "y", results, outcome.span(shown.column))
        legend_below(figure, axes)
        caption = f"{shown.better} and further left is better. "
        caption += (f"A line follows {along}. " if along else "") + shown.bars + _cut(len(lines))
        yield Plot(f"cost-{metric}", f"{shown.title} against cost", caption, figure)


def pair_label(pair: Pair) -> str:
    own, other = pair.run.keys, pair.baseline.keys
    if not own:
        return f"{short(pair.run.label, 24)} − {short(pair.baseline.label, 24)}"
    same = {key: value for key, value in own.items() if other[key] == value}
    apart = [key for key in own if key not in same]
    one, two = (keys_text({key: keys[key] for key in apart}) for keys in (own, other))
    if len(apart) == 1:  # the key's name is said once
        two = str(other[apart[0]])
    return f"{short(one, 36)} − {short(two, 36)}" + (f" ({short(keys_text(same))})" if same else "")


def differences(pairs: Sequence[Pair], runs: Sequence[Run]) -> Iterator[Plot]:
    for metric in outcomes([pair.run for pair in pairs]):
        own = [pair for pair in pairs if pair.run.outcome == metric]
        shown, axis = own[:MOST_LINES], _Shown.of(metric, runs)
        labels = [pair_label(pair) for pair in shown]
        width = max(3.5, 2.2 + 0.5 * axis.median + 0.055 * max(map(len, labels)))
        x_label = f"Difference in {axis.label.replace('De', 'de')}"
        figure, axes = new_figure(x_label, "", (width, max(0.7 + 0.19 * len(shown), 1.4)))
        means, ci95 = axis.centres(pair.steps(axis.column) for pair in shown)
        axes.axvline(0, color=INK, linewidth=0.7)
        axes.errorbar(means, range(len(shown)), xerr=ci95, fmt="o", color=COLOURS[0])
        axes.set_yticks(range(len(shown)), labels)
        axes.set_ylim(len(shown) - 0.4, -0.6)
        axes.locator_params("x", nbins=4)
        caption = "Round by round, on the same channels. " + axis.bars + _cut(len(own))
        yield Plot(f"paired-{metric}", f"{axis.title}: paired differences", caption, figure)


def learning_costs(run: Run) -> dict[str, Floats]:
    """What has been spent by the end of each round, on signaling and on models together."""
    seconds = run.values("start_ns") / 1e9 + run.values("duration_s")
    return {
        "round": run.values("round") + 1,
        "time": seconds + np.nan_to_num(run.values("model_duration_s")),
        "uses": np.cumsum(run.values("uses") + np.nan_to_num(run.values("model_uses"))),
    }


def learning_curves(runs: Sequence[Run]) -> Iterator[Plot]:
    trained = [r for r in runs if "accuracy" in r.columns and r.estimate("accuracy").rounds]
    axis_labels = {
        "round": ("Rounds done", "rounds", "On the test set, wherever it was evaluated."),
        "time": ("Simulated time (s)", "time", "The time includes signaling and model traffic."),
        "uses": ("Channel uses so far", "channel uses", "Signaling and models, up and down."),
    }
    for name, (x_label, title, caption) in axis_labels.items() if trained else ():
        figure, axes = new_figure(x_label, "Accuracy (%)")
        ends = []
        for index, run in enumerate(trained[:MOST_LINES]):
            accuracy = run.values("accuracy")
            known = ~np.isnan(accuracy)
            x, look = learning_costs(run)[name][known], series(index)
            look["markevery"] = max(len(x) // 8, 1)
            axes.plot(x, 100 * accuracy[known], label=short(run.label), **look)
            ends.append(x[-1])
        if name == "round":
            whole_ticks(axes)
        elif max(ends) > 10 * min(ends) > 0:
            log_scale(axes, "x")
        else:
            fit_scale(axes, "x", [0, *ends])
        if len(runs) > 1:
            legend_below(figure, axes)
        caption += _cut(len(trained))
        yield Plot(f"accuracy-by-{name}", f"Accuracy against {title}", caption, figure)
