"""Saved runs as a report sees them, and the statistics that compare them."""

import contextlib
import csv
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim.analysis import lost_updates
from netsim.analysis.estimate import Estimate
from netsim.arrays import Floats
from netsim.energy.meter import STATES
from netsim.errors import InputError, resuming
from netsim.protocols.priorities import Scheduling
from netsim.records import correlation
from netsim.records import folder as files
from netsim.records.columns import NAMED, SELECTED_EACH, Column, of_run
from netsim.records.corrections import corrected
from netsim.records.correlation import Spread
from netsim.records.losses import CAUSES, LOSSES
from netsim.records.reading import row_before
from netsim.records.saved import saved_scenario, with_todays_digests
from netsim.records.sheet import unreadable
from netsim.records.table import LOOP, read_chunks, read_columns
from netsim.scenario import loading
from netsim.scenario.schema import Scenario
from netsim.scenario.sweep import VARIANT
from netsim.text import Warn, printable

_IN_THOUSANDTHS = {
    "duration_ms": "duration_s",
    "energy_mj": "energy_up",
    "model_energy_mj": "model_energy_up",
}
_LOSSES = {f"{LOSSES}.{cause}": cause for cause in CAUSES}
_STATES = {f"energy.{state}": state for state in STATES}
_LASTS = {"accuracy_last": "accuracy", "loss_last": "loss"}
# A plugin's column of one of these names is shown apart from netsim's figure. The set may not
# grow, as a program that asks for its plugin's column by name would then get another.
_DERIVED = {
    *("messages", "bits", "uses", "model_messages", "model_bits", "model_uses", "duration_ms"),
    *("energy_mj", "jain", "accuracy_last", "target_rounds", "target_time_s", "target_uses"),
    "target_energy_up",
}


def apart(name: str) -> str:
    """What a plugin's column is called where netsim has its name for something else."""
    return f"plugin.{name}"


def _shown_names(columns: Collection[str]) -> dict[str, str]:
    differences = {f"{name}_diff" for name in (*columns, *_DERIVED)}
    taken = _DERIVED | differences
    return {name: apart(name) if name in taken else name for name in columns}


@dataclass(frozen=True, eq=False)
class Run:
    folder: Path
    label: str
    scenario: Scenario
    summary: dict[str, Any]
    columns: dict[str, np.ndarray[Any, Any]]
    keys: dict[str, Any] = field(default_factory=dict)  # swept key -> its value here

    @classmethod
    def read(cls, folder: Path) -> "Run":
        summary = files.read_summary(folder)
        if row_before(folder / files.ROUNDS) is None:
            raise files.no_finished_round(folder)
        scenario = saved_scenario(folder)
        columns = read_table(folder / files.ROUNDS)
        lacking = [name for name in summary["metrics"] if name not in columns]
        if lacking:
            raise unreadable(folder / files.ROUNDS, f"it has no column {lacking[0]}")
        for name, column in columns.items():
            # Counts take half the memory this way, and `values` widens them.
            if column.dtype.kind == "i" and name != "start_ns" and abs(column).max() < 2**24:
                columns[name] = column.astype(np.int32)
        shown = _shown_names(columns)
        columns = {shown[name]: column for name, column in columns.items()}
        summary["metrics"] = {shown[name]: each for name, each in summary["metrics"].items()}
        summary = with_todays_digests(summary, scenario)
        if isinstance(scenario.protocol, Scheduling) and scenario.protocol.ranks(scenario):
            summary["theory"] = {}  # 0.2.0 stored that of selection by gain
        return cls(folder, printable(scenario.name), scenario, summary, columns)

    def doubts(self) -> Iterator[str]:
        """Yield each reason why the table's figures may differ from those of a run today."""
        correction = corrected(self.summary["version"], self.scenario)
        if correction:
            yield f"{correction} These are the old figures, and may be wrong: run it again."
        if not self.summary["complete"]:
            return
        if self.rounds != self.summary["rounds"]:
            yield f"{files.ROUNDS} has {self.rounds:,} of the {self.summary['rounds']:,} rounds."
            return
        changed = []
        for name, metric in self.summary["metrics"].items():
            mean = metric["mean"]
            if mean is not None:
                margin = 1e-4 * max(abs(mean), metric["std"] or 0)
                if not abs(self.estimate(name).mean - mean) <= margin:
                    changed.append(name)
        if changed:
            yield (
                f"{files.ROUNDS} was edited or rounded: the mean of {', '.join(changed)} is not "
                f"that in {files.SUMMARY}. The page shows the table's."
            )

    @property
    def rounds(self) -> int:
        return len(self.columns["round"])

    @property
    def outcome(self) -> str:
        """The column that the objective is about."""
        return "mse" if self.scenario.objective.select else "selected"

    @cached_property
    def alike(self) -> list[str]:
        """The columns that show a correlation of which the scenario says nothing.

        Releases before 0.3.0 did not look for it, so the rows are tested here too.
        """
        if self.summary.get("correlated", self.scenario.channel.lasts):
            return list(self.summary.get(correlation.ALIKE, ()))
        if not correlation.in_doubt(self.scenario, self.summary):
            return []
        untested = (*correlation.UNTESTED, *self.recorded)
        tested = (name for name in self.columns if name not in untested)
        return [name for name in tested if Spread.of(self.values(name)).shows_correlation()]

    @property
    def correlated(self) -> bool:
        return bool(self.summary.get("correlated", self.scenario.channel.lasts) or self.alike)

    def batches(self, metric: str) -> bool:
        """Whether a metric's interval is over batches of rounds."""
        trained = (*correlation.FOLLOW_THE_TRAINING, *self.recorded)
        return self.correlated or (self.learns and metric in trained)

    @property
    def of_loop(self) -> bool:
        """Whether a user's own loop wrote the run."""
        return LOOP in self.summary

    @property
    def recorded(self) -> list[str]:
        """The columns that a user's loop added, under the names that they have here."""
        names = self.summary[LOOP]["recorded"] if self.of_loop else ()
        return [apart(name) if apart(name) in self.summary["metrics"] else name for name in names]

    @property
    def learns(self) -> bool:
        return "model_summed" in self.summary["metrics"]

    @property
    def update_loss(self) -> float:
        return lost_updates.chance(self.scenario, self.summary)

    @cached_property
    def foreign(self) -> list[str]:
        """The columns that a plugin or a user's loop added, whatever their names."""
        ours = of_run(self.scenario, self.of_loop).keys() | {"accuracy"}
        if self.of_loop:
            ours |= {name for name, each in NAMED.items() if each.part == "training"}
        return [name for name in self.summary["metrics"] if name not in ours]

    def grows(self, name: str) -> bool:
        """Whether a plugin's column in a training rises and never falls, as a privacy budget does.

        The mean of such a running total would understate it.
        """
        if not (self.learns and name in self.foreign):
            return False
        values = self.values(name)
        known = values[~np.isnan(values)]
        return bool((known[1:] >= known[:-1]).all() and (known[1:] > known[:-1]).any())

    @cached_property
    def lasts(self) -> dict[str, str]:
        """The figures that are a column's last value, each with its column."""
        own = {f"{name}_last": name for name in self.foreign if self.learns}
        return {name: column for name, column in own.items() if name not in self.foreign} | _LASTS

    def metrics(self) -> list[str]:
        """The names that `values` knows."""
        columns = [n for n in self.columns if n not in ("round", "outcome", "start_ns")]
        totals = [n.removesuffix("_down") for n in columns if n.endswith("_down")]
        totals = [n for n in totals if f"{n}_up" in columns]
        return [
            *columns,
            *totals,
            "duration_ms",
            "energy_mj",
            "jain",
            *[lost_updates.METRIC] * ("sum_snr_db" in columns and self.update_loss > 0),
            *["round_s"] * self.learns,
            *(name for name, column in _LASTS.items() if column in columns),
            *(name for name, own in self.lasts.items() if name not in _LASTS and self.grows(own)),
            *(name for name, cause in _LOSSES.items() if cause in self.summary.get(LOSSES, ())),
            *(name for name, state in _STATES.items() if state in self.summary.get("energy", ())),
        ]

    def starts_s(self) -> Floats:
        """When each round begins. Devices that draw energy sleep through any `round_interval`."""
        starts_ns = self.values("start_ns")
        interval_ns = self.scenario.channel.round_interval
        if self.scenario.energy and interval_ns:
            starts_ns = np.append(0, np.cumsum(np.maximum(np.diff(starts_ns), interval_ns)))
        return starts_ns / 1e9

    def values(self, metric: str) -> Floats:
        """A column, a total of both directions such as `uses`, or one figure for the whole run.

        A metric that only other runs have is empty here.
        """
        if metric in self.columns:
            return self.columns[metric].astype(np.float64)
        if metric in _IN_THOUSANDTHS:
            return 1e3 * self.values(_IN_THOUSANDTHS[metric])
        if f"{metric}_down" in self.columns:
            return self.values(f"{metric}_down") + self.values(f"{metric}_up")
        if metric == lost_updates.METRIC:
            return lost_updates.snr_db(self.values, self.update_loss)
        if metric == "round_s":
            return self.values("duration_s") + self.values("model_duration_s")
        values = np.full(self.rounds, np.nan)
        if metric == "jain":
            values[-1] = self.summary.get("fairness", {}).get("jain")
        elif metric in _LOSSES and self.summary.get(LOSSES):
            values[-1] = self.summary[LOSSES].get(_LOSSES[metric], 0)
        elif metric in _STATES:
            values[-1] = self.summary.get("energy", {}).get(_STATES[metric])
        elif metric in self.lasts:
            tested = self.values(self.lasts[metric])
            values[-1] = [np.nan, *tested[~np.isnan(tested)]][-1]
        return values

    def estimate(self, metric: str) -> Estimate:
        return Estimate.of(self.values(metric), self.batches(metric))

    def channels(self) -> tuple[Any, ...]:
        """Return a key that two runs share just when their rounds start on the same channels."""
        settings = [
            (key, str(value))
            for key, value in loading.effective(self.scenario).items()
            if key.startswith(("seed", "network.", "channel."))
            and not key.endswith((".path", ".export"))
        ]
        roles = ("channel", "topology", "channel model", "channel model class")
        return *settings, *map(self.summary.get("inputs", {}).get, roles)

    def description(self) -> str:
        return printable(loading.headline(self.scenario))


class Summarised(Run):
    """A complete run whose rows are not held. Its estimates are those of its summary."""

    @property
    def rounds(self) -> int:
        return int(self.summary["rounds"])

    def values(self, metric: str) -> Floats:
        """Read a metric from the table a chunk at a time, so that memory holds no other."""
        whole = self.folder, self.label, self.scenario, self.summary
        with reading(self.folder / files.ROUNDS):
            chunks = read_chunks(self.folder / files.ROUNDS)
            return np.concatenate([Run(*whole, chunk).values(metric) for chunk in chunks])

    def estimate(self, metric: str) -> Estimate:
        metrics = self.summary["metrics"]
        if metric not in metrics and metric in _LASTS:
            last = metrics.get(_LASTS[metric], {}).get("last")
            return Estimate.of(np.array([last], dtype=np.float64))
        if metric not in metrics and metric in _IN_THOUSANDTHS:
            mean, ci95, count, _ = self.estimate(_IN_THOUSANDTHS[metric])
            return Estimate(1e3 * mean, 1e3 * ci95, count)
        if metric not in metrics:
            return super().estimate(metric)
        found = metrics[metric]
        mean, ci95 = (np.nan if found[key] is None else found[key] for key in ("mean", "ci95"))
        return Estimate(mean, ci95, found["count"])


def column_of(runs: Sequence[Run], name: str) -> Column:
    """What a name means in these runs. A plugin's column has no heading but its name."""
    if name in NAMED and not any(name in run.foreign for run in runs):
        return NAMED[name]
    if name == SELECTED_EACH.name:
        return SELECTED_EACH
    return Column(name, name)


def read_table(path: Path) -> dict[str, np.ndarray[Any, Any]]:
    with reading(path):
        return read_columns(path)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the faults of a table that is read inside this block into input errors."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: is missing. Restore it, or run the scenario again.") from None
    except (OverflowError, csv.Error) as error:
        raise unreadable(path, str(error)) from None


def keys_text(keys: dict[str, Any]) -> str:
    """Swept keys as a label: a variant by its name, and any other key by its last word."""
    words = (
        str(value) if key == VARIANT else f"{key.rpartition('.')[2]} {value}"
        for key, value in sorted(keys.items(), key=lambda item: item[0] != VARIANT)
    )
    return printable(", ".join(words))


def sweep_points(folder: Path, note: Warn) -> list[Run]:
    """Return a sweep's complete points, and note each point that is left out."""
    runs = []
    for index, point in enumerate(files.read_summary(folder)["points"]):
        place = folder / files.point_name(index)
        label = keys_text(point["keys"])
        if files.is_run(place) and files.read_summary(place)["complete"]:
            runs.append(replace(Run.read(place), label=label, keys=point["keys"]))
        else:
            fate = f"failed ({point['error']})" if "error" in point else "is unfinished"
            note(f"{place.name} ({label}) is left out: it {fate}.")
    if not runs:
        raise InputError(f"{folder}: has no complete point. Finish the sweep: {resuming(folder)}")
    return runs


class Pair(NamedTuple):
    run: Run
    baseline: Run

    def steps(self, metric: str) -> Floats:
        """Return the run's metric minus its baseline's, round by round."""
        shared = min(self.run.rounds, self.baseline.rounds)
        with np.errstate(invalid="ignore"):
            return self.run.values(metric)[:shared] - self.baseline.values(metric)[:shared]

    def difference(self, metric: str) -> Estimate:
        """Estimate the mean difference, over the rounds in which both runs have a value."""
        return Estimate.of(self.steps(metric), any(run.batches(metric) for run in self))


def pairs(runs: Sequence[Run], matching: Sequence[str] = ()) -> list[Pair]:
    """Pair each run with the first that shares its channels, outcome and `matching` keys."""
    firsts: dict[tuple[Any, ...], Run] = {}
    found = []
    for run in runs:
        group = run.channels(), run.outcome, *(str(run.keys[key]) for key in matching)
        first = firsts.setdefault(group, run)
        if first is not run:
            found.append(Pair(run, first))
    return found
