"""What a report says about one run, a sweep, or several runs."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim.analysis import caveats, outcome
from netsim.analysis.estimate import Estimate
from netsim.analysis.leading import SUM_SNR, Measure
from netsim.analysis.query import Span
from netsim.analysis.runs import Pair, Run, pairs
from netsim.execution.history import History
from netsim.protocols.registry import Offered
from netsim.records import folder as files
from netsim.records.sheet import whole
from netsim.report import run_figures, study_figures
from netsim.report.plots import Plot
from netsim.report.sequence import Rounds
from netsim.report.wording import counted
from netsim.text import number, printable


class Headline(NamedTuple):
    label: str
    value: str
    remark: str = ""


class Table(NamedTuple):
    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    left: int = 1  # columns of text


@dataclass
class Content:
    title: str
    subtitle: str
    notes: list[str]
    headlines: list[Headline] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    sequence: dict[str, Any] | None = None
    scenario: str = ""


def of_run(run: Run, plugins: Sequence[Offered], wanted: Span | None) -> Content:
    subtitle = f"{run.description()}, {counted(run.rounds, 'round')}, seed {run.scenario.seed}"
    content = Content(run.label, subtitle, outcome.notes(run), list(_headlines(run)))
    history = History(run.folder, plugins, lambda message: None)
    rounds = Rounds(run, history, wanted, content.notes.append)
    content.notes += run.doubts()
    kinds = run_figures.kinds_of(run)
    plots = [*plots_of(run), run_figures.gains(rounds.first) if rounds.first else None]
    positions = rounds.replay.setup.layout.positions if rounds.replay else None
    if positions is not None and run.summary["complete"]:
        times = _times_selected(run)
        if times is None:
            content.notes.append(f"There is no map, as {files.DEVICES} is missing or was changed.")
        else:
            plots.append(run_figures.selection_map(positions, times, run.rounds))
    content.plots = [plot for plot in plots if plot]
    if kinds:
        content.tables.append(_signaling_table(kinds))
    content.tables.append(_column_table(run))
    if rounds.data:
        content.sequence = {
            "devices": run.scenario.size[0],
            "depth_db": run_figures.DEPTH_DB,
            "total": run.rounds,
            "errors": [(error.column, error.label) for error in outcome.errors([run])],
            "rounds": rounds.data,
        }
    content.scenario = scenario_text(run.folder)
    return content


def plots_of(run: Run) -> list[Plot]:
    """The figures that need no replay."""
    kinds = run_figures.kinds_of(run)
    plots = [
        *study_figures.learning_curves([run]),
        run_figures.distribution(run),
        run_figures.overhead(kinds),
        run_figures.overhead_by_round(kinds),
        run_figures.outcome_by_round(run),
    ]
    return [plot for plot in plots if plot]


def scenario_text(folder: Path) -> str:
    text = (folder / files.SCENARIO).read_text("utf-8", errors="replace")
    return "\n".join(map(printable, text.splitlines()))


def _times_selected(run: Run) -> np.ndarray[Any, Any] | None:
    try:
        with (run.folder / files.DEVICES).open(encoding="utf-8-sig", newline="") as file:
            found = {whole(r["device"]): whole(r["times_selected"]) for r in csv.DictReader(file)}
        times = np.array([found[device] for device in range(len(found))])
    except (FileNotFoundError, KeyError, AttributeError, ValueError):
        return None
    return times if len(times) == run.scenario.size[0] else None


def _headlines(run: Run) -> Iterator[Headline]:
    expected = run.summary.get("theory", {})
    lead, *others = outcome.errors([run])
    for name, label, _ in (lead, outcome.measure("selected", [run])):
        estimate = run.estimate(name)
        remarks = [f"theory: {number(expected[name])}"] if name in expected else []
        if not estimate.rounds:
            remarks = ["no round selected a device"]
        elif estimate.rounds < run.rounds:
            remarks.append(f"in {counted(estimate.rounds, 'round')}")
        if name == lead.column:
            remarks += [f"{other.label}: {outcome.text(run, other.column)}" for other in others]
        yield Headline(label, outcome.text(run, name), ", ".join(remarks))
    for name, label in (("messages", "Signaling messages"), ("uses", "Signaling channel uses")):
        down, up = (number(run.estimate(f"{name}_{way}").mean) for way in ("down", "up"))
        yield Headline(label, str(run.estimate(name)), f"{down} down, {up} up")
    yield Headline("Signaling time (ms)", str(run.estimate("duration_ms")))
    if run.scenario.radio.power_dbm is not None:
        yield Headline(
            "Uplink signaling energy (mJ)", str(run.estimate("energy_mj")), "all devices"
        )
    if last := _last_accuracy(run):
        yield Headline("Last accuracy", last[0], f"after {counted(last[1], 'round')}")
    elif run.summary["complete"] and (fairness := run.summary["fairness"])["jain"] is not None:
        never = f"{fairness['never_selected']:,} never selected"
        yield Headline("Jain's fairness index", number(fairness["jain"], 3), never)


def _last_accuracy(run: Run) -> tuple[str, int] | None:
    accuracy = run.columns.get("accuracy", np.zeros(0))
    known = np.flatnonzero(~np.isnan(accuracy))
    return (f"{accuracy[known[-1]]:.1%}", int(known[-1]) + 1) if len(known) else None


def _signaling_table(kinds: list[run_figures.Kind]) -> Table:
    amounts = [np.array([kind.messages, kind.bits, kind.uses]) for kind in kinds]
    names = [[kind.name, kind.direction] for kind in kinds]
    rows = [
        [*name, *(str(Estimate.of(values)) for values in amount)]
        for name, amount in zip(
            [*names, ["total", ""]], [*amounts, np.sum(amounts, 0)], strict=True
        )
    ]
    header = ["Kind", "Direction", "Messages", "Bits", "Channel uses"]
    return Table("Signaling in a round", "Mean ± 95% interval.", header, rows, left=2)


def _column_table(run: Run) -> Table:
    rows = []
    for name in run.columns:
        if name not in ("round", "start_ns", "outcome") and (estimate := run.estimate(name)).rounds:
            values, expected = run.values(name), run.summary.get("theory", {}).get(name)
            ends = (number(float(end(values))) for end in (np.nanmin, np.nanmax))
            theory = "" if expected is None else number(expected)
            rows.append([name, outcome.text(run, name), theory, *ends, f"{estimate.rounds:,}"])
    header = ["Column", "Mean ± 95%", "Theory", "Least", "Most", "Rounds"]
    return Table(f"All of {files.ROUNDS}", "Empty cells are left out.", header, rows)


def of_study(title: str, runs: list[Run], notes: list[str]) -> Content:
    """Runs that have `keys` are the points of one sweep."""
    swept, numeric = list(runs[0].keys), study_figures.numeric_keys(runs)
    subtitle = counted(len(runs), "run")
    if swept:
        subtitle = f"A sweep over {', '.join(swept)}: {counted(len(runs), 'complete point')}"
    if len({run.description() for run in runs}) == 1:
        subtitle += f". {runs[0].description()}"
    content = Content(title, subtitle, notes)
    content.notes += caveats.merged(
        {run.label: [*outcome.notes(run), *run.doubts()] for run in runs}
    )
    # Variants are compared at equal values of the other keys, where there are any such pairs.
    paired = (pairs(runs, numeric) if len(numeric) < len(swept) else []) or pairs(runs)
    content.plots += study_figures.learning_curves(runs)
    for key, suffix in zip(numeric, ("", "-2"), strict=False):
        content.plots += study_figures.against_key(runs, key, suffix)
    content.plots += study_figures.against_cost(runs, numeric[0] if numeric else None)
    content.plots += study_figures.differences(paired, runs)
    content.tables.append(_run_table(runs))
    if paired:
        content.tables.append(_pair_table(paired, outcome.errors(runs)))
    elif not swept:
        content.notes.append(
            "There are no paired differences. They need runs with the same kind of objective, "
            "seed, network and channel."
        )
    return content


def _run_table(runs: list[Run]) -> Table:
    errors = outcome.errors(runs)
    header = ["Run", "Folder" if runs[0].keys else "Scenario", "Rounds"]
    header += [*(error.label for error in errors), "Selected", "Signaling uses", "Signaling ms"]
    in_watts = all(run.scenario.radio.power_dbm is not None for run in runs)
    header += ["Uplink mJ"] * in_watts
    trained = any(map(_last_accuracy, runs))
    rows = []
    for run in runs:
        row = [run.label, run.folder.name if run.keys else run.description(), f"{run.rounds:,}"]
        row += [outcome.text(run, name) for name in _compared(errors) + ["energy_mj"] * in_watts]
        rows.append(row + [(_last_accuracy(run) or ("–",))[0]] * trained)
    figure = "SNR" if SUM_SNR in errors else "MSE"
    caption = (
        f"Means of a round ± 95% interval. The {figure} is over rounds that selected a device."
    )
    if len(errors) > 1:
        caption += " The ideal one assumes perfect precoding, and the best ζ for those devices."
    return Table("Runs", caption, header + ["Last accuracy"] * trained, rows, left=2)


def _compared(errors: Sequence[Measure]) -> list[str]:
    return [*(error.column for error in errors), "selected", "uses", "duration_ms"]


def _pair_table(paired: list[Pair], errors: Sequence[Measure]) -> Table:
    rows = [
        [
            pair.run.label,
            pair.baseline.label,
            f"{pair.difference(pair.run.outcome).rounds:,}",
            *(outcome.text(pair, name) for name in _compared(errors)),
        ]
        for pair in paired
    ]
    header = [
        "Run",
        "Baseline",
        "Pairs",
        *(f"Δ {error.label}" for error in errors),
        "Δ selected",
        "Δ signaling uses",
        "Δ signaling ms",
    ]
    caption = (
        "Each run less its baseline, the first run that met the same channels, round by round: "
        "mean ± 95% interval. Pairs are the rounds in which both have the objective's outcome."
    )
    return Table("Paired differences", caption, header, rows, left=2)
