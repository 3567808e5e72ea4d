"""The short tables that end a run."""

from pathlib import Path
from typing import Any

from netsim import learning
from netsim.analysis import caveats, leading
from netsim.cli.output import print_table, size_text
from netsim.execution.runner import Plan
from netsim.records import folder as files
from netsim.records.table import COLUMNS
from netsim.scenario import loading
from netsim.scenario.schema import Scenario
from netsim.text import number, printable, with_interval

_MOST_POINTS = 40
_ENERGIES = {"energy_up": "uplink energy (mJ)", "model_energy_up": "model uplink energy (mJ)"}


def show(plan: Plan, summary: dict[str, Any], folder: Path) -> None:
    if "points" in summary:
        _show_sweep(plan, summary, folder)
    else:
        scenario = plan.setups[0].scenario
        print(printable(f"{scenario.name}: {loading.headline(scenario)}"), end="\n\n")
        _show_outcome(scenario, summary)
        print()
        _show_signaling(summary)
    if conditions := caveats.first(_conditions(plan, summary, folder)):
        print("", *conditions, sep="\n")
    names = (files.SWEEP, files.ROUNDS, files.LOG, files.COMPRESSED_LOG, files.SUMMARY)
    present = [folder / name for name in names if (folder / name).exists()]
    print(f"\nFiles in {printable(str(folder))}")
    print("  " + ", ".join(f"{path.name} ({size_text(path.stat().st_size)})" for path in present))


def _conditions(plan: Plan, summary: dict[str, Any], folder: Path) -> list[str]:
    if "points" not in summary:
        return caveats.conditions(plan.setups[0].scenario, summary)
    found = {
        name: caveats.conditions(setup.scenario, files.read_summary(folder / name))
        for point, setup in zip(summary["points"], plan.setups, strict=True)
        if point["complete"] and (name := point["folder"])
    }
    return caveats.merged(found)


def _show_outcome(scenario: Scenario, summary: dict[str, Any]) -> None:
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
    print_table(rows if theory.keys() & shown.keys() else [row[:2] for row in rows])
    if set(summary["outcomes"]) != {"ok"}:
        print(
            "  rounds ended: "
            + printable(", ".join(f"{n:,} {o}" for o, n in summary["outcomes"].items()))
        )


def _show_signaling(summary: dict[str, Any]) -> None:
    amounts = ("messages", "bits", "uses")
    rows = [["Signaling in a round", "", "messages", "bits", "channel uses"]]
    for kind in summary["signaling"]:
        rows.append([f"  {kind['kind']}", kind["direction"], *(number(kind[n]) for n in amounts)])
    totals = (sum(kind[name] for kind in summary["signaling"]) for name in amounts)
    rows.append(["  total", "", *map(number, totals)])
    for direction in ("down", "up") if "accuracy" in summary["metrics"] else ():
        means = (summary["metrics"][f"model_{name}_{direction}"]["mean"] for name in amounts)
        rows.append(["Model traffic", direction, *map(number, means)])
    print_table(rows, left=2)


def _show_sweep(plan: Plan, summary: dict[str, Any], folder: Path) -> None:
    points = summary["points"]
    keys, shown = list(points[0]["keys"]), points[:_MOST_POINTS]
    runs = [files.read_summary(folder / p["folder"]) if p["complete"] else None for p in shown]
    finished = [run["metrics"] for run in runs if run]
    scenarios = [setup.scenario for setup, run in zip(plan.setups, runs, strict=False) if run]
    columns = {"selected": "selected"} | _errors(list(zip(scenarios, finished, strict=True)))
    columns |= {"uses_down": "uses down", "uses_up": "uses up", "duration_s": "duration (ms)"}
    if all(setup.scenario.radio.power_dbm is not None for setup in plan.setups):
        columns["energy_up"] = _ENERGIES["energy_up"]
    rows = [[*keys, "rounds", *columns.values()]]
    if learns := any("accuracy" in metrics for metrics in finished):
        rows[0].append("last accuracy")
    for point, run, setup in zip(shown, runs, plan.setups, strict=False):
        row = [_label(point["keys"][key]) for key in keys]
        if run is None:
            row.append("failed")
        else:
            row.append(number(run["rounds"]))
            row += [_mean(setup.scenario, run["metrics"], name) for name in columns]
            row += [number(run["metrics"].get("accuracy", {}).get("last"))] * learns
        rows.append(row + [""] * (len(rows[0]) - len(row)))
    print(printable(f"{summary['name']}: {len(points):,} points, each mean ± 95%"), end="\n\n")
    print_table(rows, left=len(keys))
    if len(points) > _MOST_POINTS:
        print(f"... and {len(points) - _MOST_POINTS:,} more in {files.SWEEP}")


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
