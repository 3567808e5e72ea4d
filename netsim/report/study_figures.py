"""The figures that compare settings: a sweep's, or those of runs that were named together."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netsim.analysis import headings, outcome
from netsim.analysis.headings import in_lower_case
from netsim.analysis.leading import ACCURACY, LOSS, SUM_SNR, WITH_LOSS
from netsim.analysis.outcome import Contrast
from netsim.analysis.pooling import Setting
from netsim.analysis.runs import Run, keys_text
from netsim.arrays import Floats
from netsim.records.columns import NAMED
from netsim.records.folder import MOST_OWN_FIGURES
from netsim.report.plots import Plot, finite, fit_scale, legend_below, short, whole_ticks
from netsim.report.style import COLOURS, INK, log_scale, new_figure, series
from netsim.scenario import values

MOST_LINES = 24
_TIME_UNITS = {"s": 1e9, "ms": 1e6, "µs": 1e3, "ns": 1}
_ALIVE = NAMED["devices_alive"]  # It has a figure of its own among those of the energy.
_FILE_NAMES = {
    WITH_LOSS.name: "snr-with-loss",
    ACCURACY.name: "accuracy",
    LOSS.name: "loss",
}


def _position(value: Any) -> float | None:
    """A swept value on an axis. A time is in nanoseconds."""
    if isinstance(value, str) and value.endswith("s"):
        with contextlib.suppress(ValueError):
            return values.nanoseconds(value)
    return float(value) if type(value) in (int, float) else None


def numeric_keys(settings: Sequence[Setting]) -> list[str]:
    """The swept keys that can be an axis, the one with the most values first."""
    places = {key: {_position(each.keys[key]) for each in settings} for key in settings[0].keys}
    places.pop("variant", None)
    keys = [key for key, found in places.items() if None not in found and len(found) > 1]
    return sorted(keys, key=lambda key: -len(places[key]))


def runs_of(settings: Sequence[Setting]) -> list[Run]:
    return [run for each in settings for run in each.runs]


def taken_over(settings: Sequence[Setting]) -> str:
    """What the intervals are over, unless that is the rounds."""
    several = [len(each.runs) > 1 for each in settings]
    if not any(several):
        return ""
    return " over the seeds" + " (over the rounds, where there is one seed)" * (not all(several))


def _lines(settings: Sequence[Setting], along: str | None) -> dict[str, list[Setting]]:
    """The settings that differ only in the key `along`, in its order, by their label."""
    if along is None:
        return {each.label: [each] for each in settings}
    lines: dict[str, list[Setting]] = {}
    for each in settings:
        lines.setdefault(repr(each.keys | {along: None}), []).append(each)
    return {
        keys_text({k: v for k, v in line[0].keys.items() if k != along}): sorted(
            line, key=lambda each: _position(each.keys[along]) or 0
        )
        for line in lines.values()
    }


def cut_note(count: int) -> str:
    return f" The first {MOST_LINES} of {count:,} are drawn." if count > MOST_LINES else ""


class _Shown(NamedTuple):
    """What one axis shows of every run. One heavy tail puts all of them at their medians."""

    column: str
    label: str
    better: str
    median: bool
    title: str
    over: str
    last: bool  # A run has one such value, and so no interval of its own.

    @classmethod
    def of(cls, metric: str, settings: Sequence[Setting]) -> "_Shown":
        runs = runs_of(settings)
        column = outcome.measure(metric, runs)
        median = outcome.heavy(runs, column.name)
        return cls(
            column.name,
            short(column.heading) + " (%)" * (column == ACCURACY) + ", median" * median,
            "higher" if column.worse == "lower" else "lower",
            median,
            column.title,
            taken_over(settings),
            any(column.name in run.lasts for run in runs),
        )

    def points(self, of: Sequence[Setting | Contrast]) -> tuple[Floats, Floats]:
        """The points, and their bars as (2, points)."""
        table = finite([outcome.centre(each, self.column, self.median) for each in of]).T
        table *= 100 if self.column == ACCURACY.name else 1
        return table[0], table[1:]

    @property
    def bars(self) -> str:
        if self.median:
            return (
                f"Medians are shown, with 95% intervals{self.over}, because a heavy tail makes a "
                "mean unreliable."
            )
        if self.last and not self.over:
            return "One seed gives no interval. Sweep `seed` for one."
        return f"Bars are 95% intervals of the mean{self.over}."


def _draw(
    axes: Axes, index: int, label: str, x: Any, y: Any, joined: bool = True, **errors: Any
) -> None:
    look = series(index)
    look |= {"linestyle": "none", "markersize": 5} if len(x) == 1 or not joined else {}
    # Hollow markers and dashes keep a line visible under another with the same values.
    look |= {"markerfacecolor": "none"} if index % 2 and len(x) > 1 else {}
    axes.errorbar(x, y, **errors, fmt="none", ecolor=look["color"], elinewidth=0.7, capthick=0.7)
    axes.plot(x, y, label=short(label) or None, **look)


def outcomes(settings: Sequence[Setting]) -> list[str]:
    """The objectives' columns that have anything to draw."""
    runs = runs_of(settings)
    return list(dict.fromkeys(r.outcome for r in runs if np.isfinite(r.values(r.outcome)).any()))


def results(settings: Sequence[Setting]) -> dict[str, str]:
    """Return a study's main metrics, learning first, each with its part of a file's name."""
    runs = runs_of(settings)
    metrics = [each.name for each in outcome.learned(runs)] + outcomes(settings)
    metrics += [WITH_LOSS.name] * outcome.loses_updates(runs)
    return {metric: _FILE_NAMES.get(metric, metric) for metric in metrics}


def own_figures(runs: Sequence[Run]) -> dict[str, str]:
    """Return the file's name for each column of a feature or a plugin that has values to draw."""
    own = [each.name for each in outcome.own_columns(runs) if each != _ALIVE]
    drawn = [name for name in own if any(np.isfinite(run.values(name)).any() for run in runs)]
    return {name: f"column-{at}" for at, name in enumerate(drawn[:MOST_OWN_FIGURES], 1)}


def _own_results(runs: Sequence[Run]) -> dict[str, str]:
    """Return `own_figures` for one value a run, which for a running total is its last."""
    totals = outcome.running_totals(runs)
    return {totals.get(column, column): name for column, name in own_figures(runs).items()}


def against_key(settings: Sequence[Setting], key: str, suffix: str) -> Iterator[Plot]:
    lines = _lines(settings, key)
    x_label = headings.KEYS.get(key, short(key))
    positions = {each: _position(each.keys[key]) or 0 for each in settings}
    if isinstance(settings[0].keys[key], str):
        longest = max(positions.values())
        unit = next(name for name, size in _TIME_UNITS.items() if longest >= size)
        positions = {each: time / _TIME_UNITS[unit] for each, time in positions.items()}
        x_label += f" ({unit})"
    metrics = results(settings) | {"uses": "uses", "duration_ms": "duration"}
    for metric, name in (metrics | _own_results(runs_of(settings))).items():
        shown = _Shown.of(metric, settings)
        figure, axes = new_figure(x_label, shown.label)
        drawn: list[float] = []
        exact: dict[tuple[float, float], None] = {}
        for index, (label, line) in enumerate(list(lines.items())[:MOST_LINES]):
            x, (y, ci95) = [positions[each] for each in line], shown.points(line)
            _draw(axes, index, label, x, y, yerr=ci95)
            drawn += y.tolist()
            for place, each in zip(x, line, strict=True):
                theory = each.runs[0].summary.get("theory", {})
                if shown.column in theory and not shown.median:
                    exact[place, theory[shown.column]] = None
        if exact:
            axes.plot(*zip(*exact, strict=True), "_", color=INK, ms=10, label="theory")
        places = np.unique(list(positions.values()))
        if all(type(each.keys[key]) is int for each in settings):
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
        caption = shown.bars + " The theory is the exact mean for one random beam." * bool(exact)
        if shown.column == SUM_SNR.name and WITH_LOSS.name in metrics:
            caption += " This SNR leaves out lost updates."
        caption += cut_note(len(lines))
        yield Plot(f"sweep-{name}{suffix}", f"{shown.title} against {key}", caption, figure)


def _devices(setting: Setting) -> int:
    return setting.runs[0].scenario.size[0]


class _Point(NamedTuple):
    """A setting's cost and result. Each span is a 95% interval, signed so that lower is better."""

    setting: Setting
    cost: float
    result: float
    spans: Floats  # The rows are the cost and the result, and the columns their two ends.

    def beats(self, other: "_Point") -> bool:
        """Whether it is better in one respect and worse in neither. Overlapping spans tie."""
        better = self.spans[:, 1] < other.spans[:, 0]
        worse = other.spans[:, 1] < self.spans[:, 0]
        return bool(better.any() and not worse.any())


def _points(line: list[Setting], cost: _Shown, shown: _Shown) -> Iterator[_Point]:
    (x, x_bars), (y, y_bars) = cost.points(line), shown.points(line)
    for at, setting in enumerate(line):
        bars = np.nan_to_num([x_bars[:, at], y_bars[:, at]])
        spans = np.array([[x[at]], [y[at]]]) + bars * [-1, 1]
        if shown.better == "higher":
            spans[1] = -spans[1, ::-1]
        if np.isfinite(spans).all():
            yield _Point(setting, x[at], y[at], spans)


def _frontier(points: Sequence[_Point]) -> list[_Point]:
    """Return the points that no frontier point of the same K and objective beats."""
    rivals: dict[tuple[int, str], list[_Point]] = {}
    for point in points:
        task = _devices(point.setting), repr(point.setting.runs[0].scenario.objective)
        rivals.setdefault(task, []).append(point)
    found = []
    for group in rivals.values():
        best: list[_Point] = []
        for point in sorted(group, key=lambda each: (each.cost, each.spans[1].sum())):
            if len(group) > 1 and not any(each.beats(point) for each in best):
                best = [*(each for each in best if not point.beats(each)), point]
        found += best
    return found


def _label_sizes(axes: Axes, points: Sequence[_Point]) -> None:
    """Write K beside each point, unless that would cover another label or repeat a near one."""
    axes.margins(0.1)
    axes.autoscale_view()
    to_share = axes.transScale + axes.transLimits
    placed: list[tuple[str, float, float]] = []
    for point in points:
        text = f"K = {_devices(point.setting):,}"
        x, y = to_share.transform((point.cost, point.result))
        level = [(other, left) for other, left, up in placed if abs(up - y) < 0.06]
        if not any(other == text or abs(left - x) < 0.3 for other, left in level):
            placed.append((text, x, y))
            look: dict[str, Any] = {"ha": "right" if x > 0.7 else "left", "size": 6}
            axes.annotate(
                text, (point.cost, point.result), (0, 6), textcoords="offset points", **look
            )


def against_cost(settings: Sequence[Setting], numeric: Sequence[str]) -> Iterator[Plot]:
    along = min(numeric, key="network.devices".__eq__, default=None)
    lines = _lines(settings, along)
    for metric in outcomes(settings):
        cost = _Shown.of("uses", settings)
        # An SNR that leaves out lost updates would rank more loss as better.
        loses = metric == "mse" and outcome.loses_updates(runs_of(settings))
        shown = _Shown.of(WITH_LOSS.name if loses else metric, settings)
        figure, axes = new_figure(cost.label, shown.label)
        points: list[_Point] = []
        unjoined: list[_Point] = []
        joined = True
        for index, (label, line) in enumerate(lines.items()):
            line = [each for each in line if each.runs[0].outcome == metric]
            if not line:
                continue
            (x, x_ci95), (y, y_ci95) = cost.points(line), shown.points(line)
            own = list(_points(line, cost, shown))
            points += own
            if index < MOST_LINES:
                joined = len(set(map(_devices, line))) == 1
                _draw(axes, index, label, x, y, joined, xerr=x_ci95, yerr=y_ci95)
                if not joined:
                    unjoined += own
        caption = f"A point is better the {shown.better} and further left it lies. "
        best = [(each.cost, each.result) for each in _frontier(points)]
        if best:
            ring: dict[str, Any] = {"color": INK, "mfc": "none", "ms": 9, "mew": 0.6}
            axes.plot(*zip(*best, strict=True), "o", label="frontier", **ring)
            caption += (
                "A ring marks a setting unless another is better in cost or result, and worse in "
                "neither. A difference counts only if the intervals do not overlap, and only among "
                "settings with the same number of devices and objective. "
            )
        fit_scale(axes, "x", [point.cost for point in points], span=10)
        fit_scale(axes, "y", [point.result for point in points], outcome.span(shown.column))
        if unjoined:
            _label_sizes(axes, unjoined)
        legend_below(figure, axes)
        if along:
            caption += (
                f"A line joins the settings that differ only in {along}. "
                if joined
                else "Points with different numbers of devices K are not joined. "
            )
        caption += shown.bars + cut_note(len(lines))
        yield Plot(f"cost-{metric}", f"{shown.title} against cost", caption, figure)


def pair_label(pair: Contrast) -> str:
    own = pair.setting.keys
    other = pair.baseline.keys
    if not own:
        return f"{short(pair.setting.label, 24)} − {short(pair.baseline.label, 24)}"
    same = {key: value for key, value in own.items() if other[key] == value}
    apart = [key for key in own if key not in same]
    one, two = (keys_text({key: keys[key] for key in apart}) for keys in (own, other))
    if len(apart) == 1:  # the key's name is said once
        two = str(other[apart[0]])
    return f"{short(one, 36)} − {short(two, 36)}" + (f" ({short(keys_text(same))})" if same else "")


def _in_rows(
    shown: _Shown, of: Sequence[Setting | Contrast], labels: list[str], x_label: str
) -> tuple[Figure, Axes]:
    """A point with its bar for each label, one under the other."""
    width = max(3.5, 2.2 + 0.5 * shown.median + 0.055 * max(map(len, labels)))
    figure, axes = new_figure(x_label, "", (width, max(0.7 + 0.19 * len(of), 1.4)))
    means, ci95 = shown.points(of)
    axes.errorbar(means, range(len(of)), xerr=ci95, fmt="o", color=COLOURS[0])
    axes.set_yticks(range(len(of)), labels)
    axes.set_ylim(len(of) - 0.4, -0.6)
    axes.locator_params("x", nbins=4)
    return figure, axes


def own_by_setting(settings: Sequence[Setting]) -> Iterator[Plot]:
    """Draw the columns of features and plugins by setting, where no swept key can be an axis."""
    drawn = settings[:MOST_LINES]
    for column, name in _own_results(runs_of(settings)).items():
        shown = _Shown.of(column, settings)
        figure, _ = _in_rows(shown, drawn, [short(each.label, 30) for each in drawn], shown.label)
        yield Plot(name, f"{shown.title} by setting", shown.bars + cut_note(len(settings)), figure)


def differences(pairs: Sequence[Contrast], settings: Sequence[Setting]) -> Iterator[Plot]:
    for metric, name in results([pair.setting for pair in pairs]).items():
        own = [pair for pair in pairs if pair.runs[0].outcome == metric or metric in _FILE_NAMES]
        drawn = own[:MOST_LINES]
        shown = _Shown.of(metric, settings)._replace(over=taken_over([p.setting for p in drawn]))
        x_label = f"Difference in {in_lower_case(shown.label).replace('(%)', '(points)')}"
        figure, axes = _in_rows(shown, drawn, list(map(pair_label, drawn)), x_label)
        axes.axvline(0, color=INK, linewidth=0.7, zorder=1)
        caption = "Each row is a setting minus its baseline"
        caption += ", on the same channels. " if all(p.same_channels for p in drawn) else ". "
        caption += shown.bars + cut_note(len(own))
        yield Plot(f"paired-{name}", f"{shown.title}: paired differences", caption, figure)
