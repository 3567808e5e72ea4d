"""The short tables that end a run, for a terminal and for a notebook."""

import html
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from netsim import learning
from netsim.analysis import caveats, leading
from netsim.columns import aligned
from netsim.records import folder as files
from netsim.records.saved import saved_scenario
from netsim.records.table import COLUMNS
from netsim.scenario import loading
from netsim.scenario.schema import Scenario
from netsim.text import number, printable, with_interval

_MOST_POINTS = 40
_ENERGIES = {"energy_up": "uplink energy (mJ)", "model_energy_up": "model uplink energy (mJ)"}


class Table(NamedTuple):
    rows: list[list[str]]  # the first is the header
    left: int = 1  # columns of text


Block = str | Table  # a line, or a table
_Points = dict[str, tuple[Scenario, dict[str, Any]]]  # the complete ones, by folder


def overview(
    folder: Path, summary: dict[str, Any], scenarios: Sequence[Scenario] = ()
) -> list[Block]:
    """`scenarios` are those of the run or of its points. Without them, the saved ones are read."""

    def scenario_of(index: int, place: Path) -> Scenario:
        return scenarios[index] if scenarios else saved_scenario(place)

    blocks: list[Block]
    if "points" in summary:
        places = {
            i: folder / files.point_name(i)
            for i, p in enumerate(summary["points"])
            if p["complete"]
        }
        runs = {p.name: (scenario_of(i, p), files.read_summary(p)) for i, p in places.items()}
        blocks = [*_sweep(summary, runs)]
        conditions = caveats.merged({name: caveats.conditions(*run) for name, run in runs.items()})
    else:
        scenario = scenario_of(0, folder)
        blocks = [f"{scenario.name}: {loading.headline(scenario)}", ""]
        if not summary["complete"]:
            return [*blocks, f"Unfinished, after {summary['rounds']:,} rounds."]
        blocks += [*_outcome(scenario, summary), "", _signaling(summary)]
        conditions = caveats.conditions(scenario, summary)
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


def _outcome(scenario: Scenario, summary: dict[str, Any]) -> Iterator[Block]:
    metrics, theory, rounds = summary["metrics"], summary["theory"], summary["rounds"]
    shown = {"selected": "devices selected"} | _errors([(scenario, metrics)])
    if "mse" in theory:
        shown.setdefault("mse", "ideal MSE/σ²")
    if metrics["qualifying"]["mean"] != metrics["selected"]["mean"]:
        shown["qualifying"] = "devices qualifying"
    for name in ("lost", "collisions", "late", "missed"):
        shown |= {name: name} if metrics[name]["mean"] else {}
    shown["duration_s"] = "duration (ms)"
    if scenario.radio.power_dbm is not None:
        shown |= {name: label for name, label in _ENERGIES.items() if name in metrics}
    rows = [[f"Outcome of {rounds:,} round{'s' * (rounds != 1)}", "mean ± 95%", "theory"]]
    for name, label in shown.items():
        expected = number(theory[name]) if name in theory else ""
        rows.append([f"  {label}", _mean(scenario, metrics, name), expected])
    own = [name for name in metrics if name not in COLUMNS | learning.COLUMNS]
    rows += [
        [f"  {name}", with_interval(metrics[name]["mean"], metrics[name]["ci95"]), ""]
        for name in own
    ]
    rows.append(["  Jain's fairness index", number(summary["fairness"]["jain"], 3), ""])
    if "accuracy" in metrics:
        rows.append(["  last test accuracy", number(metrics["accuracy"]["last"]), ""])
    yield Table(rows if theory.keys() & shown.keys() else [row[:2] for row in rows])
    if set(summary["outcomes"]) != {"ok"}:
        yield "  rounds ended: " + ", ".join(f"{n:,} {o}" for o, n in summary["outcomes"].items())


def _signaling(summary: dict[str, Any]) -> Table:
    amounts = ("messages", "bits", "uses")
    rows = [["Signaling in a round", "", "messages", "bits", "channel uses"]]
    for kind in summary["signaling"]:
        rows.append([f"  {kind['kind']}", kind["direction"], *(number(kind[n]) for n in amounts)])
    totals = (sum(kind[name] for kind in summary["signaling"]) for name in amounts)
    rows.append(["  total", "", *map(number, totals)])
    for direction in ("down", "up") if "accuracy" in summary["metrics"] else ():
        means = (summary["metrics"][f"model_{name}_{direction}"]["mean"] for name in amounts)
        rows.append(["Model traffic", direction, *map(number, means)])
    return Table(rows, left=2)


def _sweep(summary: dict[str, Any], complete: _Points) -> Iterator[Block]:
    points = summary["points"]
    keys, shown = list(points[0]["keys"]), points[:_MOST_POINTS]
    finished = [(scenario, run["metrics"]) for scenario, run in complete.values()]
    columns = {"selected": "selected"} | _errors(finished[:_MOST_POINTS])
    columns |= {"uses_down": "uses down", "uses_up": "uses up", "duration_s": "duration (ms)"}
    if finished and all(scenario.radio.power_dbm is not None for scenario, _ in finished):
        columns["energy_up"] = _ENERGIES["energy_up"]
    rows = [[*keys, "rounds", *columns.values()]]
    if learns := any("accuracy" in metrics for _, metrics in finished[:_MOST_POINTS]):
        rows[0].append("last accuracy")
    for point in shown:
        row = [_label(point["keys"][key]) for key in keys]
        if point["folder"] not in complete:
            row.append("failed" if "error" in point else "unfinished")
        else:
            scenario, run = complete[point["folder"]]
            row.append(number(run["rounds"]))
            row += [_mean(scenario, run["metrics"], name) for name in columns]
            row += [number(run["metrics"].get("accuracy", {}).get("last"))] * learns
        rows.append(row + [""] * (len(rows[0]) - len(row)))
    yield from (f"{summary['name']}: {len(points):,} points, each mean ± 95%", "")
    yield Table(rows, left=len(keys))
    if len(points) > _MOST_POINTS:
        yield f"... and {len(points) - _MOST_POINTS:,} more in {files.SWEEP}"


def _label(value: Any) -> str:
    return number(value, 6) if type(value) in (int, float) else str(value)


def _mean(scenario: Scenario, metrics: dict[str, Any], name: str) -> str:
    unit = 1e3 if name in ("duration_s", *_ENERGIES) else 1
    metric = metrics[name]
    partial = 0 < metric["count"] < metrics["round"]["count"]
    text = with_interval(*(metric[key] and metric[key] * unit for key in ("mean", "ci95")))
    if caveats.tail(scenario, metrics, name):
        text = f"median {number(metric.get('median'))}"
    return f"{text} (of {metric['count']:,})" if partial else text


def _errors(runs: list[tuple[Scenario, leading.Metrics]]) -> dict[str, str]:
    """Columns and their labels, which start in lower case but for an abbreviation."""
    return {
        column: label if label[1].isupper() else label[0].lower() + label[1:]
        for column, label, _ in leading.measures(runs)
    }
