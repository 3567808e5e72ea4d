"""What a report says about one run, a sweep, or several runs."""

import contextlib
import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim.analysis import caveats, outcome
from netsim.analysis.comparison import Condition, to_target
from netsim.analysis.estimate import Estimate
from netsim.analysis.leading import ACCURACY
from netsim.analysis.outcome import Contrast
from netsim.analysis.pooling import Setting, pooled
from netsim.analysis.query import Span
from netsim.analysis.runs import Run, keys_text
from netsim.errors import InputError, argument
from netsim.execution.history import History
from netsim.plugins.registry import Offered
from netsim.radio.grid import grid_of
from netsim.records import folder as files
from netsim.records.columns import NAMED
from netsim.records.sheet import whole
from netsim.report import (
    energy_figures,
    kinds_figure,
    loss_figures,
    remarks,
    run_figures,
    study_figures,
    study_tables,
)
from netsim.report.band_figure import band_gains
from netsim.report.learning_figures import learning_curves
from netsim.report.plots import Plot
from netsim.report.sequence import Rounds
from netsim.report.speeds import by_speed, settings_by_speed
from netsim.report.study_tables import Table
from netsim.report.wording import counted
from netsim.text import number, printable, with_interval

_SHORT_TABLE = 12  # rows
_COVERS = {
    "energy_mj": "of all devices together",
    "energy_drawn": "by all devices together",
    "model_energy_drawn": "by all devices together, with their training",
    "devices_alive": "the mean over the rounds",
    "round_s": "with training and the models' traffic",
}


class Headline(NamedTuple):
    label: str
    value: str
    remark: str = ""


@dataclass
class Content:
    title: str
    subtitle: str
    notes: list[str]
    headlines: list[Headline] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    tables_first: bool = False  # before the figures
    last_tables: list[Table] = field(default_factory=list)  # These always follow the figures.
    plugin_flag: str = ""  # A command that the page suggests needs it to replay a round.
    sequence: dict[str, Any] | None = None
    scenario: str = ""
    conditions: list[str] = field(default_factory=list)  # that are not the defaults
    folders: list[tuple[str, Path]] = field(default_factory=list)  # to link to, with their labels


def of_run(
    run: Run, plugins: Sequence[Offered], wanted: Span | None, target: str | None = None
) -> Content:
    (setting,) = pooled([run])
    subtitle = f"{run.description()}, {counted(run.rounds, 'round')}, seed {run.scenario.seed}"
    content = Content(_title(run), subtitle, outcome.notes(run), list(_headlines(setting)))
    goal = _add_target(content, [setting], target)
    content.plugin_flag = _plugin_flag([run])
    content.conditions = remarks.departures(run.scenario, run.of_loop)
    history = History(run.folder, plugins, lambda message: None)
    rounds = Rounds(run, history, wanted, content.notes.append)
    content.notes += run.doubts()
    kinds = run_figures.kinds_of(run)
    plots = [*plots_of(run, kinds, goal), run_figures.gains(rounds.first) if rounds.first else None]
    plots.append(band_gains(rounds.first, run.scenario) if rounds.first else None)
    layout = rounds.replay.setup.layout if rounds.replay else None
    if layout and layout.positions is not None and run.summary["complete"]:
        times = _times_selected(run)
        if times is None:
            content.notes.append(f"There is no map, as {files.DEVICES} is missing or was changed.")
        else:
            grid = grid_of(run.scenario, layout)
            plots.append(run_figures.selection_map(layout.positions, times, run.rounds, grid))
            plots.append(energy_figures.spending_map(run, layout.positions))
    content.plots = [plot for plot in plots if plot]
    if kinds:
        content.tables.append(_signaling_table(kinds, run.correlated))
    content.tables.append(_column_table(setting))
    if rounds.data:
        shown = [*outcome.qualities([run]), *outcome.own_columns([run])]
        content.sequence = {
            "devices": run.scenario.size[0],
            "depth_db": run_figures.DEPTH_DB,
            "total": run.rounds,
            "flag": content.plugin_flag,
            "explains": bool(rounds.replay or content.plugin_flag),
            "columns": [(each.name, each.heading) for each in shown if each.name in run.columns],
            "rounds": rounds.data,
        }
    content.scenario = scenario_text(run.folder)
    return content


def _title(run: Run) -> str:
    """Return a run's title. That of a sweep's point has all its swept values, defaults too."""
    folder = run.folder.resolve()
    with contextlib.suppress(InputError):
        for point in files.read_summary(folder.parent).get("points", ()):
            if point["folder"] == folder.name:
                return f"{run.label}: {keys_text(point['keys'])}"
    return run.label


def _plugin_flag(runs: Sequence[Run]) -> str:
    roles = {role for run in runs for role in run.summary.get("inputs", ())}
    return " --plugin FILE.py" if roles - {"channel", "topology", "data"} else ""


def _add_target(content: Content, settings: list[Setting], text: str | None) -> Condition | None:
    if text is None:
        return None
    target, reached, notes = to_target(settings, text)
    content.tables.append(study_tables.of_target(target, reached))
    content.notes += notes
    return target


def plots_of(
    run: Run, kinds: list[run_figures.Kind] | None = None, target: Condition | None = None
) -> list[Plot]:
    """The figures that need no replay."""
    kinds = kinds or run_figures.kinds_of(run)
    plots = [
        *learning_curves(pooled([run]), target),
        by_speed(run),
        run_figures.distribution([run]),
        loss_figures.waterfall([run]),
        run_figures.overhead(kinds),
        run_figures.overhead_by_round(kinds),
        run_figures.outcome_by_round(run),
        *energy_figures.plots(pooled([run])),
        *_own_by_round([run]),
    ]
    return [plot for plot in plots if plot]


def _own_by_round(runs: Sequence[Run]) -> Iterator[Plot]:
    for column, name in study_figures.own_figures(runs).items():
        yield run_figures.column_by_round(runs, column, name)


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


def _known(setting: Setting, column: str) -> int:
    """Count the setting's rounds in which a column has a value."""
    return sum(int(np.count_nonzero(~np.isnan(run.values(column)))) for run in setting.runs)


def _learned(setting: Setting) -> Iterator[Headline]:
    for measure in outcome.learned(setting.runs):
        mean, ci95, seeds, _ = setting.estimate(measure.name)
        text = with_interval(mean, ci95)
        if measure == ACCURACY:
            text = f"{mean:.1%}" + f" ± {ci95:.1%}" * (seeds > 1)
        tests = (run.values(measure.name.removesuffix("_last")) for run in setting.runs)
        last_tests = {int(np.flatnonzero(~np.isnan(each)).max(initial=0)) for each in tests}
        after = f"after {counted(min(last_tests) + 1, 'round')}"
        yield Headline(measure.heading, text, after + " or more" * (len(last_tests) > 1))


def _headlines(setting: Setting) -> Iterator[Headline]:
    runs = setting.runs
    first = setting.runs[0]
    expected = first.summary.get("theory", {})
    yield from _learned(setting)
    for column in (*outcome.qualities(runs), NAMED["selected"]):
        name = column.name
        words = [f"theory: {number(expected[name])}"] if name in expected else []
        known = _known(setting, name)
        if not known:
            words = ["no round selected a device"]
        elif known < sum(run.rounds for run in runs):
            words.append(f"in {counted(known, 'round')}")
        remark = ", ".join(words)
        if name == first.outcome:
            remark = ". ".join(filter(None, [remark, remarks.handful(runs)]))
        yield Headline(column.heading, outcome.text(setting, name), remark)
    for name in ("messages", "uses"):
        down, up = (number(setting.estimate(f"{name}_{way}").mean) for way in ("down", "up"))
        yield Headline(NAMED[name].heading, str(setting.estimate(name)), f"{down} down, {up} up")
    for name in outcome.costs(runs):
        yield Headline(NAMED[name].heading, str(setting.estimate(name)), _COVERS.get(name, ""))
    for column in outcome.own_results(runs):
        covers = _COVERS.get(column.name, "") * (column.name not in first.foreign)
        yield Headline(printable(column.heading), str(setting.estimate(column.name)), covers)
    if all(run.summary["complete"] for run in runs) and setting.estimate("selected").mean:
        jain, by_chance, wait = remarks.fairness(runs)
        never = np.mean([run.summary["fairness"]["never_selected"] for run in runs])
        yield Headline("Jain's fairness index", jain, f"a fair lottery: {by_chance}")
        longest = "–" if wait is None else counted(wait, "round")
        yield Headline("Longest wait", longest, f"never selected: {number(float(never))}")


def _signaling_table(kinds: list[run_figures.Kind], correlated: bool = False) -> Table:
    def row(name: str, way: str, of: list[run_figures.Kind]) -> list[str]:
        sums: Any = (sum(getattr(k, amount) for k in of) for amount in ("messages", "bits", "uses"))
        return [name, way, *(str(Estimate.of(values, correlated)) for values in sums)]

    rows = [*(row(kind.name, kind.direction, [kind]) for kind in kinds), row("total", "", kinds)]
    header = ["Kind", "Direction", "Messages", "Bits", "Channel uses"]
    return Table("Signaling in a round", "Means with their 95% intervals.", header, rows, left=2)


def _column_table(setting: Setting) -> Table:
    rows = []
    first = setting.runs[0]
    for name in first.columns:
        if name not in ("round", "start_ns", "outcome") and (known := _known(setting, name)):
            values = np.concatenate([run.values(name) for run in setting.runs])
            ends = (number(float(end(values))) for end in (np.nanmin, np.nanmax))
            expected = first.summary.get("theory", {}).get(name)
            theory = "" if expected is None else number(expected)
            rows.append([name, outcome.text(setting, name), theory, *ends, f"{known:,}"])
    header = ["Column", "Mean ± 95%", "Theory", "Least", "Most", "Rounds"]
    return Table(
        f"All of {files.ROUNDS}",
        "Each row is over the rounds in which that column has a value.",
        header,
        rows,
    )


def of_study(
    title: str,
    settings: list[Setting],
    notes: list[str],
    baselines: Sequence[Setting | None] | None = None,
    target: str | None = None,
) -> Content:
    """Build the page of some settings, which have `keys` in a sweep, and one baseline each."""
    runs = study_figures.runs_of(settings)
    swept = list(settings[0].keys)
    numeric = study_figures.numeric_keys(settings)
    subtitle = counted(len(runs), "run")
    if swept:
        subtitle = f"A sweep over {', '.join(swept)}: {counted(len(runs), 'complete point')}"
    if len(runs) > len(settings):
        subtitle += f", in {counted(len(settings), 'setting')} with their seeds pooled"
    if len({run.description() for run in runs}) == 1:
        subtitle += f". {runs[0].description()}"
    content = Content(title, subtitle, notes)
    firsts = [each.runs[0] for each in settings]
    departures = [remarks.departures(run.scenario, run.of_loop) for run in firsts]
    content.conditions = [one for one in departures[0] if all(one in own for own in departures)]
    content.notes += caveats.merged(
        {
            each.label: [*outcome.notes(*each.runs), *{d: 0 for r in each.runs for d in r.doubts()}]
            for each in settings
        }
    )
    content.folders = [(run.label, run.folder) for run in runs]
    content.plugin_flag = _plugin_flag(runs)
    content.plots += learning_curves(settings, _add_target(content, settings, target))
    content.plots += settings_by_speed(settings)
    content.plots += energy_figures.plots(settings)
    if len(settings) == 1 and not swept:
        content.subtitle = f"{runs[0].description()}, {remarks.extent(runs)}"
        content.headlines = list(_headlines(settings[0]))
        kinds = run_figures.kinds_by_seed(runs)
        plots = [run_figures.distribution(runs), loss_figures.waterfall(runs)]
        plots.append(run_figures.overhead(kinds, seeded=True))
        content.plots += [*filter(None, plots), *_own_by_round(runs)]
        content.tables += [
            *([_signaling_table(kinds)] if kinds else []),
            _column_table(settings[0]),
        ]
        return content
    paired = _contrasts(settings, baselines)
    for key, suffix in zip(numeric, ("", "-2"), strict=False):
        content.plots += study_figures.against_key(settings, key, suffix)
    content.plots += [] if numeric else study_figures.own_by_setting(settings)
    content.plots += study_figures.against_cost(settings, numeric)
    content.plots += filter(None, [loss_figures.by_setting(settings)])
    content.last_tables += filter(None, [study_tables.of_losses(settings)])
    if uses := kinds_figure.uses_by_kind(settings):
        content.plots.append(kinds_figure.shares(settings, uses))
        content.last_tables.append(study_tables.of_kinds(settings, uses))
    content.plots += study_figures.differences(paired, settings)
    apart = [[one for one in own if one not in content.conditions] for own in departures]
    content.tables.append(study_tables.of_settings(settings, apart))
    content.tables_first = len(settings) <= _SHORT_TABLE
    if paired:
        content.tables.append(
            study_tables.of_differences(paired, runs, named=baselines is not None)
        )
    elif not swept:
        content.notes.append(
            "There are no paired differences, since no two runs have the same seed, network, "
            f"channel and kind of objective. To compare them anyway, name a {argument('baseline')}."
        )
    return content


def _contrasts(
    settings: list[Setting], baselines: Sequence[Setting | None] | None
) -> list[Contrast]:
    if baselines is not None:
        named = zip(settings, baselines, strict=True)
        return [Contrast.of(each, base) for each, base in named if base and base is not each]
    # Variants are compared at equal values of the other keys, where there are any such pairs.
    numeric = study_figures.numeric_keys(settings)
    paired = outcome.contrasts(settings, numeric) if len(numeric) < len(settings[0].keys) else []
    return paired or outcome.contrasts(settings)
