"""Settings side by side: means, differences from a baseline, and the cost of a target."""

import contextlib
import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim.analysis import caveats, outcome
from netsim.analysis.estimate import Estimate
from netsim.analysis.leading import SUM_SNR, WITH_LOSS
from netsim.analysis.pooling import Setting, pooled
from netsim.analysis.runs import Run, sweep_points
from netsim.errors import InputError
from netsim.records import folder as files
from netsim.scenario import values
from netsim.text import number

_TESTS: dict[str, Callable[[Any, Any], Any]] = {
    ">=": operator.ge,
    "<=": operator.le,
    ">": operator.gt,
    "<": operator.lt,
    "=": operator.eq,
}
_CONDITION = re.compile(r"\s*([\w.]+)\s*(>=|<=|==|=|>|<)\s*(\S.*?)\s*")
_UNITS = {**values.SHARE, **values.HERTZ, **values.METRES, "dB": 1, "dBm": 1}  # of a baseline
_FALLING = re.compile(r"mse|loss")  # columns that reach a target from above
_COSTS = ("rounds", "time_s", "uses", "energy_up", "energy_drawn")  # of reaching a target
_DRAWN = ("energy_drawn", "model_energy_drawn")
_TWO_ENERGIES = "energy_mj is what devices radiate, in mJ. energy_drawn is what they draw, in J."
_HEAVY_DIFFERENCE = (
    "A difference of means is unreliable where either side has a heavy tail, so tables for reading "
    "leave it out. Compare the medians, or sum_snr_db."
)


class Condition(NamedTuple):
    text: str
    metric: str
    sign: str
    bound: float

    @classmethod
    def read(cls, text: str, known: Sequence[str]) -> "Condition":
        found = _CONDITION.fullmatch(text.replace("≥", ">=").replace("≤", "<="))
        try:
            if not found:
                raise ValueError("write it like 'sum_snr_db>=25', in quotes, or accuracy=0.85.")
            bound = values.number(found[3], {**values.SHARE, "dB": 1})
        except ValueError as error:
            raise InputError(f"{values.show(text)}: {error}") from None
        metric = _known(found[1], known)
        if metric.startswith("accuracy") and bound > 1:
            raise InputError(f"{values.show(text)}: accuracy is at most 1. Write {bound:g}%.")
        return cls(text, metric, found[2].replace("==", "="), bound)

    def holds(self, value: Any) -> Any:
        return _TESTS[self.sign](value, self.bound)


@dataclass
class Row:
    setting: Setting
    figures: dict[str, Estimate]  # by metric, `<metric>_diff` or `target_<cost>`
    never: int | None = None  # runs that do not reach the target
    baseline: Setting | None = None

    def has_heavy_difference(self, metric: str) -> bool:
        """Whether either side has a heavy tail, which makes a difference of means unreliable."""
        if self.baseline is None:
            return False
        return outcome.heavy(self.setting.runs + self.baseline.runs, metric)


@dataclass
class Comparison:
    rows: list[Row]
    keys: list[str]  # that tell the settings apart; "run" stands for a whole label
    figures: list[str]
    shown: list[str]  # those of `figures` that a reader wants first
    targeted: bool
    notes: list[str]
    budgeted: bool  # Whether the terminal adds the sums' losses, as no figures were asked for.

    def labels(self, row: Row) -> list[Any]:
        return [(row.setting.keys | {"run": row.setting.label}).get(key) for key in self.keys]

    def columns(self) -> list[str]:
        ends = [f"{name}{end}" for name in self.figures for end in _ends(name)]
        return [*self.keys, "seeds", *ends, *["target_never"] * self.targeted]

    def records(self) -> Iterator[list[Any]]:
        """Yield each row as a list with a value for each of `columns`."""
        for row in self.rows:
            numbers = [x for name in self.figures for x in row.figures[name][:2]]
            yield [*self.labels(row), len(row.setting.runs), *numbers, *[row.never] * self.targeted]


def _ends(name: str) -> tuple[str, str]:
    return "" if name.endswith("_diff") else "_mean", "_ci95"


def compare(
    folders: Sequence[Path],
    metrics: Sequence[str] = (),
    baseline: str | None = None,
    target: str | None = None,
    require: Sequence[str] = (),
) -> Comparison:
    notes: list[str] = []
    runs = [run for folder in folders for run in _runs(folder, notes.append)]
    settings = pooled(runs)
    known = _metrics(runs)
    keys = list(dict.fromkeys(key for setting in settings for key in setting.keys))
    if len({repr(each.keys) for each in settings}) < len(settings) or not all(
        s.keys for s in settings
    ):
        keys.insert(0, "run")
    asked = [_known(name.strip(), known) for text in metrics for name in text.split(",")]
    conditions = [Condition.read(text, known) for text in require]
    usual = ["selected", outcome.error(runs).name, "uses", "duration_ms", "energy_mj"]
    metered = [run for run in runs if run.scenario.energy]
    usual += [name for name in _DRAWN if any(name in run.columns for run in metered)]
    usual += [name for name in ("accuracy_last", "jain") if "accuracy_last" in known]
    required = [each.metric for each in conditions]
    shown = list(dict.fromkeys([*(asked or _for_a_reader(runs, usual)), *required]))
    if asked:
        figures = list(dict.fromkeys(shown + ["uses"] * bool(conditions)))
    else:
        figures = list(dict.fromkeys([*usual, *required, *known]))
    rows = [Row(each, {name: each.estimate(name) for name in figures}) for each in settings]
    for each in settings:
        if len({run.scenario.rounds for run in each.runs}) > 1:
            notes.append(f"{each.label} pools seeds of different lengths, with equal weights.")
    for name in shown:
        if len({name in run.foreign for run in runs if name in run.columns}) > 1:
            notes.append(f"{name} is netsim's column in some runs, and a plugin's in others.")
    for name, last in outcome.running_totals(runs).items():
        if name in shown:
            notes.append(f"{name} only grows, so its mean understates it. Its end is {last}.")
    if metered and not (asked or target):
        notes.append(_TWO_ENERGIES)
    if baseline is not None:
        for row, other in zip(rows, baselines(settings, baseline), strict=True):
            row.baseline = None if other is row.setting else other
            if any(map(row.has_heavy_difference, shown)):
                notes.append(_HEAVY_DIFFERENCE)
            if other and other.sampling != row.setting.sampling:
                notes.append(
                    f"{row.setting.label} has another channel.sampling than its baseline, so it "
                    "meets other channels: Δ is not paired."
                )
            elif other and _seeds(other) != _seeds(row.setting):
                shared = len(_seeds(other) & _seeds(row.setting))
                how = f"over the {shared} seeds that both have" if shared > 1 else "not paired"
                notes.append(f"{row.setting.label} has other seeds than its baseline: Δ is {how}.")
            for name in figures:
                paired = other and other is not row.setting and row.setting.difference(other, name)
                row.figures[f"{name}_diff"] = paired or Estimate(math.nan, math.nan, 0)
        figures, shown = (
            [x for n in names for x in (n, f"{n}_diff")] for names in (figures, shown)
        )
    if target is not None:
        _, reached, doubted = to_target(settings, target)
        notes += doubted
        for row, spent in zip(rows, reached, strict=True):
            row.figures |= spent.figures
            row.never = spent.never
        costs = list(reached[0].figures)
        figures = figures + costs
        shown = (shown if asked or conditions else []) + costs
    if conditions:
        rows = _meeting(rows, conditions, "target_uses" if target else "uses", notes.append)
        shown += ["uses"] * ("uses" not in shown and not target)
    doubts = {row.setting.label: _doubts(row.setting) for row in rows}
    notes = list(dict.fromkeys(notes)) + caveats.merged(doubts)
    return Comparison(rows, keys, figures, shown, bool(target), notes, not (asked or target))


def _for_a_reader(runs: Sequence[Run], usual: list[str]) -> list[str]:
    """Order the figures for a reader: what was learnt first, and lost updates after the SNR."""
    names = [each.name for each in outcome.learned(runs)]
    for name in usual:
        names += [name] * (name != "accuracy_last")
        if name == SUM_SNR.name and outcome.loses_updates(runs):
            names.append(WITH_LOSS.name)
    return names


def _seeds(setting: Setting) -> set[int]:
    return {run.scenario.seed for run in setting.runs}


def _runs(folder: Path, note: Callable[[str], None]) -> list[Run]:
    return (
        sweep_points(folder, note) if "points" in files.read_summary(folder) else [Run.read(folder)]
    )


def _known(name: str, known: Sequence[str]) -> str:
    if name not in known:
        hint = values.suggestion(name, known) or f" They have {', '.join(known)}."
        raise InputError(f"{values.show(name)} is not a metric of these runs.{hint}")
    return name


def _doubts(setting: Setting) -> list[str]:
    doubts = [doubt for run in setting.runs for doubt in run.doubts()]
    return list(dict.fromkeys([*doubts, *outcome.notes(*setting.runs)]))


def baselines(settings: list[Setting], name: str) -> list[Setting | None]:
    """Each setting's baseline. A swept value, such as a variant's name, stands for the setting
    that has it and agrees in every other key."""
    for setting in settings:
        folders = {run.folder.resolve() for run in setting.runs}
        if not setting.keys:  # a sweep of seeds alone is one setting
            folders |= {run.folder.resolve().parent for run in setting.runs if run.keys}
        if name == setting.label or Path(name).resolve() in folders:
            return [setting] * len(settings)
    wanted_key, _, wanted = (part.strip() for part in name.rpartition("="))
    matches = [
        (key, setting)
        for setting in settings
        for key, value in setting.keys.items()
        if key.endswith(wanted_key) and _is(value, wanted)
    ]
    keys = {key for key, _ in matches}
    if len(keys) != 1:
        labels = [setting.label for setting in settings]
        cause = f"is a value of {' and '.join(sorted(keys))}. Write KEY={wanted}." if keys else ""
        listed = f"{', '.join(map(repr, labels[:8]))}{', ...' * (len(labels) > 8)}"
        raise InputError(f"the baseline {values.show(name)} {cause or f'is none of {listed}.'}")
    (key,) = keys
    bases = {repr(each.keys | {key: None}): each for _, each in reversed(matches)}
    return [bases.get(repr(setting.keys | {key: None})) for setting in settings]


def _is(value: Any, text: str) -> bool:
    """Whether `text` spells a swept value in any way that a scenario may."""
    if str(value) == text:
        return True
    with contextlib.suppress(ValueError):
        if isinstance(value, str):
            return value.endswith("s") and values.nanoseconds(value) == values.nanoseconds(text)
        if type(value) in (int, float):
            return bool(value == values.number(text, _UNITS))
    return not isinstance(value, str) and value == values.untyped(text)


def to_target(settings: Sequence[Setting], text: str) -> tuple[Condition, list[Row], list[str]]:
    """The target, what each setting spends to reach it, and notes on those figures.

    The means are of the runs that reach it. Signaling and model traffic both count.
    """
    target = Condition.read(text, _metrics([run for each in settings for run in each.runs]))
    if target.sign == "=":
        target = target._replace(sign="<=" if _FALLING.search(target.metric) else ">=")
    metered = any(run.scenario.energy for each in settings for run in each.runs)
    rows = []
    for setting in settings:
        costs = [cost for run in setting.runs if (cost := cost_of(run, target))]
        table = np.array(costs, dtype=np.float64).reshape(-1, len(_COSTS))
        figures = {f"target_{n}": Estimate.of(c) for n, c in zip(_COSTS, table.T, strict=True)}
        if not metered:
            del figures["target_energy_drawn"]
        rows.append(Row(setting, figures, never=len(setting.runs) - len(costs)))
    notes = []
    empty = [each.label for each in settings if not each.estimate(target.metric).rounds]
    if empty:
        notes.append(f"{empty[0]} has no {target.metric} in any round, and so never reaches it.")
    if any(0 < (row.never or 0) < len(row.setting.runs) for row in rows):
        notes.append("Means leave out the seeds that never reach the target, so they are too low.")
    return target, rows, notes


def _metrics(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run.metrics()))


def cost_of(run: Run, target: Condition) -> tuple[float, ...] | None:
    """Return the rounds, seconds, uses and energies until the target is first met, or None."""
    reached = np.flatnonzero(target.holds(run.values(target.metric)))
    if not len(reached):
        return None
    last = int(reached[0])

    def both(metric: str) -> Any:
        return run.values(metric) + np.nan_to_num(run.values(f"model_{metric}"))

    time_s = run.starts_s()[last] + both("duration_s")[last]
    uses, radiated, drawn = (both(name)[: last + 1].sum() for name in _COSTS[2:])
    return last + 1, time_s, uses, radiated, drawn if run.scenario.energy else math.nan


def _meeting(
    rows: list[Row], conditions: list[Condition], cost: str, note: Callable[[str], None]
) -> list[Row]:
    """The rows whose means meet every condition, the cheapest first."""
    kept = [r for r in rows if all(each.holds(r.figures[each.metric].mean) for each in conditions)]
    for each in conditions:
        means = [row.figures[each.metric].mean for row in rows]
        if not any(map(each.holds, means)) and not np.isnan(means).all():
            nearest = means[int(np.nanargmin(np.abs(np.subtract(means, each.bound))))]
            note(f"No setting meets {each.text}. The nearest has {number(nearest)}.")
        for row in kept:
            mean, ci95 = row.figures[each.metric][:2]
            runs = row.setting.runs
            empty = sum(
                np.isnan(r.values(each.metric))[r.values("selected") == 0].sum() for r in runs
            )
            if empty and each.metric.startswith(("mse", "sum_snr")):
                share = number(100 * empty / sum(run.rounds for run in runs), 2)
                note(
                    f"{row.setting.label} meets {each.text}, but that leaves out the {share}% of "
                    "its rounds that select nobody."
                )
            if outcome.heavy(runs, each.metric):
                note(f"{row.setting.label} meets {each.text}, but that mean has a heavy tail.")
            elif abs(mean - each.bound) < ci95:
                note(f"{row.setting.label} meets {each.text}, but by less than its 95% interval.")
    if len(kept) < len(rows):
        note(f"{len(kept):,} of {len(rows):,} settings meet the requirements.")
    return sorted(
        kept,
        key=lambda row: (
            (row.never or 0) / len(row.setting.runs),
            np.nan_to_num(row.figures[cost].mean, nan=np.inf),
        ),
    )
