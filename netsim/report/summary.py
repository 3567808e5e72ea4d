"""The short tables that end a run, for a terminal and for a notebook."""

import html
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim.analysis import caveats, energy, losses, outcome
from netsim.analysis.advice import advice
from netsim.analysis.headings import in_lower_case
from netsim.analysis.leading import ACCURACY, LOSS
from netsim.analysis.pooling import Setting, pooled
from netsim.analysis.runs import Run, Summarised, column_of, keys_text
from netsim.energy.meter import STATES
from netsim.records import folder as files
from netsim.records.saved import saved_scenario
from netsim.report import remarks
from netsim.report.wording import counted
from netsim.scenario import loading
from netsim.scenario.schema import Scenario
from netsim.text import aligned, number, printable

_MOST_POINTS = 40
_MOST_OWN = 3  # of a plugin's columns, in a sweep's table
_NARROW = {"selected": "selected", "uses_down": "uses down", "uses_up": "uses up"}


class Table(NamedTuple):
    rows: list[list[str]]  # the first is the header
    left: int = 1  # columns of text


Block = str | Table  # a line, or a table


def overview(
    folder: Path, summary: dict[str, Any], scenarios: Sequence[Scenario] = ()
) -> list[Block]:
    """Return the blocks that sum up a run or a sweep. `scenarios` default to the saved ones."""

    def run_of(index: int, place: Path, own: dict[str, Any], keys: dict[str, Any]) -> Run:
        scenario = scenarios[index] if scenarios else saved_scenario(place)
        return Summarised(place, keys_text(keys), scenario, own, {}, keys)

    points = summary.get("points", [])
    runs = [] if points else [run_of(0, folder, summary, {})]
    for index, point in enumerate(points):
        if point["complete"]:
            place = folder / files.point_name(index)
            runs.append(run_of(index, place, files.read_summary(place), point["keys"]))
    settings = pooled(runs)
    blocks: list[Block]
    if len(runs) >= len(points) and len(settings) == 1 and not settings[0].keys:
        scenario = runs[0].scenario
        blocks = [f"{scenario.name}: {loading.headline(scenario)}", ""]
        if not summary["complete"] and not points:
            return [*blocks, f"Unfinished, after {summary['rounds']:,} rounds."]
        blocks += [*_outcome(settings[0]), *_budget(runs), "", _signaling(settings[0])]
        blocks += _energy(runs)
        conditions = [*filter(None, [remarks.handful(runs)]), *_conditions(settings[0])]
    else:
        blocks = [*_sweep(summary, settings), *_budgets(settings[:_MOST_POINTS])]
        blocks += _energies(settings[:_MOST_POINTS])
        conditions = caveats.merged({each.label: _conditions(each) for each in settings})
    return [*blocks, "", *caveats.first(conditions)] if conditions else blocks


def as_text(blocks: list[Block]) -> str:
    parts = ([printable(each)] if isinstance(each, str) else aligned(*each) for each in blocks)
    return "\n".join(line for lines in parts for line in lines)


def as_html(blocks: list[Block]) -> str:
    def text(cell: str) -> str:
        return html.escape(printable(cell.strip()))

    def table(rows: list[list[str]], left: int) -> str:
        import pandas as pd

        cells = [[text(cell) for cell in row] for row in rows]
        for row in cells[1:]:  # a mean and its interval stay on one line
            row[left:] = [cell.replace(" ", "&nbsp;") for cell in row[left:]]
        for row in cells:
            row[:left] = [f'<div style="text-align: left">{cell}</div>' for cell in row[:left]]
        with pd.option_context("display.max_colwidth", None):
            return str(pd.DataFrame(cells[1:], columns=cells[0]).to_html(index=False, escape=False))

    parts = (f"<p>{text(b)}</p>" if isinstance(b, str) else table(*b) for b in blocks if b)
    # The classes keep MathJax from reading a "$" in a name.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _conditions(setting: Setting) -> list[str]:
    runs = setting.runs
    found = caveats.pooled_conditions(runs[0].scenario, [run.summary for run in runs])
    return found + losses.remarks(runs)


def _budget(runs: Sequence[Run]) -> list[Block]:
    budget = losses.of_setting(runs)
    if budget is None or not budget.notable:
        return []
    return ["", Table(losses.by_step({"dB": budget})), *filter(None, [advice(runs, budget)])]


def _budgets(settings: Sequence[Setting]) -> list[Block]:
    rows = losses.by_setting(settings)
    if not rows:
        return []
    return ["", Table(rows)]


def _energy(runs: Sequence[Run]) -> list[Block]:
    joules = energy.by_state(runs)
    if joules is None:
        return []
    unit, size = energy.unit_for(joules.sum())
    rows = [["Drawn by one device in a round", unit]]
    rows += [
        [f"  {state}", number(own / size)] for state, own in zip(STATES, joules, strict=True) if own
    ]
    rows.append(["  total", number(joules.sum() / size)])
    return ["", Table(rows)]


def _energies(settings: Sequence[Setting]) -> list[Block]:
    found = ((each.label, energy.by_state(each.runs)) for each in settings)
    known = {
        label: np.append(joules, joules.sum()) for label, joules in found if joules is not None
    }
    if not known:
        return []
    unit, size = energy.unit_for(min(joules[-1] for joules in known.values()))
    rows = [[f"Drawn by one device in a round ({unit})", *STATES, "total"]]
    rows += [[f"  {label}", *map(number, joules / size)] for label, joules in known.items()]
    return ["", Table(rows)]


def _outcome(setting: Setting) -> Iterator[Block]:
    runs = setting.runs
    first = setting.runs[0]
    theory = first.summary["theory"]
    shown = [each.name for each in (*outcome.learned(runs), *outcome.qualities(runs))]
    shown.append("selected")
    if setting.estimate("qualifying").mean != setting.estimate("selected").mean:
        shown.append("qualifying")
    shown += [n for n in ("lost", "collisions", "late", "missed") if setting.estimate(n).mean]
    shown += outcome.costs(runs)
    if first.learns and "energy_mj" in shown:
        shown.append("model_energy_mj")
    shown += [each.name for each in outcome.own_columns(runs)]
    rows = [[f"Outcome of {remarks.extent(runs)}", "mean ± 95%", "theory"]]
    for name in shown:
        expected = number(theory[name]) if name in theory else ""
        rows.append([f"  {_heading(runs, name)}", _mean(setting, name), expected])
    fairness = remarks.fairness(runs)
    rows.append(["  Jain's fairness index", fairness.jain, ""])
    rows.append(["  Jain's with equal chances", fairness.by_chance, ""])
    if fairness.longest_wait is not None:
        rows.append(["  longest wait (rounds)", f"{fairness.longest_wait:,}", ""])
    yield Table(rows if theory.keys() & shown else [row[:2] for row in rows])
    outcomes = sum((Counter(run.summary["outcomes"]) for run in runs), Counter[str]())
    if set(outcomes) != {"ok"}:
        yield "  rounds ended: " + ", ".join(f"{n:,} {o}" for o, n in outcomes.items())


def _signaling(setting: Setting) -> Table:
    amounts = ("messages", "bits", "uses")
    kinds = dict[tuple[str, str], Any]()
    for run in setting.runs:
        for kind in run.summary["signaling"]:
            name = (kind["kind"], kind["direction"])
            share = np.array([kind[n] for n in amounts])
            kinds[name] = kinds.get(name, 0) + share / len(setting.runs)
    rows = [["Signaling in a round", "", "messages", "bits", "channel uses"]]
    rows += [[f"  {kind}", way, *map(number, means)] for (kind, way), means in kinds.items()]
    rows.append(["  total", "", *map(number, sum(kinds.values(), np.zeros(3)))])
    for way in ("down", "up") if setting.runs[0].learns else ():
        means = (setting.estimate(f"model_{name}_{way}").mean for name in amounts)
        rows.append(["Model traffic", way, *map(number, means)])
    return Table(rows, left=2)


def _sweep(summary: dict[str, Any], settings: list[Setting]) -> Iterator[Block]:
    """A row for each setting, and one for each point that is not complete."""
    points = summary["points"]
    keys = [k for k in points[0]["keys"] if k != "seed"]
    seeded = "seed" in points[0]["keys"]
    firsts = {each.runs[0].folder.name: each for each in settings}
    listed = [point for point in points if point["folder"] in firsts or not point["complete"]]
    runs = [run for each in settings[:_MOST_POINTS] for run in each.runs]
    columns = [each.name for each in (*outcome.learned(runs), *outcome.qualities(runs))]
    columns += ["selected", "uses_down", "uses_up", *outcome.costs(runs)]
    columns += [each.name for each in outcome.own_columns(runs)[:_MOST_OWN]]
    header = [_NARROW.get(name) or _heading(runs, name) for name in columns]
    rows = [[*keys, *["seeds"] * seeded, "rounds" + " each" * seeded, *header]]
    for point in listed[:_MOST_POINTS]:
        row = [_label(point["keys"][key]) for key in keys]
        setting = firsts.get(point["folder"])
        if setting:
            row += [str(len(setting.runs))] * seeded
            row.append(remarks.rounds_each(setting.runs))
            row += [_mean(setting, name) for name in columns]
        else:
            row += [f"seed {point['keys'].get('seed')}"] * seeded
            row.append("failed" if "error" in point else "unfinished")
        rows.append(row + [""] * (len(rows[0]) - len(row)))
    over = " over the seeds" * seeded
    yield f"{summary['name']}: {len(points):,} points. Each ± is a 95% interval{over}."
    yield ""
    yield Table(rows, left=len(keys))
    if len(listed) > _MOST_POINTS:
        yield f"... and {len(listed) - _MOST_POINTS:,} more in {files.SWEEP}"


def _label(value: Any) -> str:
    return number(value, 6) if type(value) in (int, float) else str(value)


def _mean(setting: Setting, name: str) -> str:
    runs = setting.runs
    own = [run.estimate(name) for run in runs]
    if not outcome.heavy(runs, name):
        text = str(setting.estimate(name))
        if any(each.rounds and np.isnan(each.mean) for each in own):  # JSON has no infinity
            text = number(None)
    elif len(runs) == 1:
        text = f"median {number(runs[0].summary['metrics'][name].get('median'))}"
    else:  # summaries cannot give the median of all rounds
        text = f"median {number(outcome.median(runs, name))}"
    if all(run.grows(name) for run in runs):
        last = np.mean([run.summary["metrics"][name]["last"] for run in runs])
        text += f", last {number(last)}"
    count = sum(each.rounds for each in own)
    if name in (ACCURACY.name, LOSS.name) or count in (0, sum(run.rounds for run in runs)):
        return text
    return f"{text} (in {counted(count, 'round')})"


def _heading(runs: Sequence[Run], name: str) -> str:
    heading = column_of(runs, name).heading
    return name if heading == name else in_lower_case(heading)
