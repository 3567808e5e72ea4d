"""The page's tables of a study: each setting's figures, and their differences from a baseline."""

from collections.abc import Sequence
from typing import NamedTuple

from netsim.analysis import losses, outcome
from netsim.analysis.comparison import Condition, Row
from netsim.analysis.headings import in_lower_case
from netsim.analysis.leading import ACCURACY
from netsim.analysis.outcome import Contrast
from netsim.analysis.pooling import Setting
from netsim.analysis.runs import Run
from netsim.arrays import Floats
from netsim.records.columns import NAMED
from netsim.report import remarks
from netsim.report.study_figures import runs_of, taken_over
from netsim.text import number, with_interval


class Table(NamedTuple):
    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    left: int = 1  # columns of text


def _columns(runs: Sequence[Run]) -> dict[str, str]:
    """What both tables show, with the headings. What was learnt leads."""
    columns = [*outcome.learned(runs), *outcome.qualities(runs)]
    columns += [NAMED[name] for name in ("selected", "uses", *outcome.costs(runs))]
    columns += outcome.own_results(runs)
    return {each.name: each.heading + " (%)" * (each == ACCURACY) for each in columns}


def _cell(of: Setting | Contrast, column: str) -> str:
    if column != ACCURACY.name:
        return outcome.text(of, column)
    accuracy = of.estimate(column)
    return with_interval(100 * accuracy.mean, 100 * accuracy.ci95)


def of_settings(settings: list[Setting], conditions: list[list[str]]) -> Table:
    """Tabulate the settings. `conditions` has what sets each one apart from the others."""
    runs = runs_of(settings)
    swept = bool(settings[0].keys)
    columns = _columns(runs)
    header = ["Setting", "Seeds" if swept else "Scenario"]
    header.append("Rounds each" if len(runs) > len(settings) else "Rounds")
    header += [*columns.values(), "Jain's index (of a lottery)", "Longest wait (rounds)"]
    rows = []
    for each, apart in zip(settings, conditions, strict=True):
        seeds = len(each.runs)
        about = [each.runs[0].description(), *apart, *[f"{seeds} seeds"] * (seeds > 1)]
        row = [each.label, str(seeds) if swept else ", ".join(about)]
        row.append(remarks.rounds_each(each.runs))
        row += [_cell(each, column) for column in columns]
        rows.append(row + _fairness(each))
    return Table("Settings", _caption(settings), header, rows, left=1 if swept else 2)


def _fairness(setting: Setting) -> list[str]:
    if not all(run.summary["complete"] for run in setting.runs):
        return ["–", "–"]
    jain, by_chance, wait = remarks.fairness(setting.runs)
    return [f"{jain} ({by_chance})", number(wait)]


def _caption(settings: list[Setting]) -> str:
    caption = f"Each ± is a 95% interval{taken_over(settings)}. Costs are those of one round. "
    caption += "The sum's quality is over the rounds that selected a device. "
    return caption + (
        "Jain's index is 1 if all devices took part equally often. In brackets is the index that a "
        "fair lottery would have."
    )


def of_differences(paired: list[Contrast], runs: Sequence[Run], named: bool) -> Table:
    """Tabulate the paired differences. `named` says that the user chose the baseline."""
    columns = _columns(runs)
    for column in outcome.own_results(runs):  # A difference needs the column in a baseline.
        if not any(column.name in pair.baseline.runs[0].metrics() for pair in paired):
            del columns[column.name]
    header = ["Setting", "Baseline", "Pairs"]
    header += [f"Δ {in_lower_case(each).replace('(%)', '(points)')}" for each in columns.values()]
    rows = []
    for pair in paired:
        count = pair.estimate(pair.runs[0].outcome).rounds if pair.pairs else 0
        cells = [_cell(pair, column) for column in columns]
        rows.append([pair.setting.label, pair.baseline.label, f"{count:,}", *cells])
    caption = "Each row is a setting minus its baseline, with the 95% interval of that difference. "
    if not named:
        caption += (
            "The baseline is the first setting that met the same channels, and netsim report "
            "--baseline chooses another. "
        )
    caption += "Settings are paired seed by seed or, if each has one seed, round by round."
    if not all(pair.pairs for pair in paired):
        caption += " Those with 0 pairs share too few seeds, and count as independent samples."
    return Table("Paired differences", caption, header, rows, left=2)


def of_target(target: Condition, reached: list[Row]) -> Table:
    names = list(reached[0].figures)
    header = ["Setting", *(NAMED[name].heading for name in names), "Seeds that miss it"]
    rows = []
    for row in reached:
        figures = [str(row.figures[name]) for name in names]
        rows.append([row.setting.label, *figures, f"{row.never} of {len(row.setting.runs)}"])
    caption = (
        "Signaling and model traffic both count, up to the first round that meets the target. "
        "Each ± is a 95% interval over the seeds that reach it."
    )
    title = f"Reaching {target.metric} {target.sign} {number(target.bound)}"
    return Table(title, caption, header, rows)


def of_losses(settings: list[Setting]) -> Table | None:
    found = losses.by_setting(settings)
    if not found:
        return None
    (_, *steps), *rows = found
    header = ["Setting", *(f"{step.capitalize()} (dB)" for step in steps)]
    caption = "The ideal less all losses is what is delivered. A setting's own page has advice."
    return Table(losses.TITLE, caption, header, rows)


def of_kinds(settings: list[Setting], kinds: dict[str, Floats]) -> Table:
    """Tabulate `kinds`, the mean channel uses of each kind of message in each setting."""
    rows = []
    for setting, uses in zip(settings, zip(*kinds.values(), strict=True), strict=True):
        cells = [number(each) if each else "" for each in uses]
        rows.append([setting.label, *cells, number(sum(uses))])
    caption = "The mean channel uses in a round. ↓ is to the devices, and ↑ is from them."
    return Table("Overhead by message kind", caption, ["Setting", *kinds, "Total"], rows)
