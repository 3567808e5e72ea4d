"""The Python interface: `netsim.load` and `netsim.run`."""

import contextlib
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from netsim.execution import runner
from netsim.records import folder as files
from netsim.records.table import read_columns
from netsim.scenario.loading import Source, Sweep
from netsim.scenario.schema import Scenario

Columns = dict[str, np.ndarray[Any, Any]]


@dataclass(frozen=True)
class Result:
    rounds: Columns  # rounds.csv, with NaN for empty cells; a sweep's has a column `point`
    summary: dict[str, Any]  # summary.json, whose `caveats` say how far the means hold


def load(source: Source, *, plugins: Sequence[str | Path] = ()) -> Scenario | Sweep:
    """Validate a scenario: a file, a bundled name, or a dict. Raises InputError if it is bad."""
    plan = runner.plan(source, plugins=plugins)
    for warning in plan.warnings:
        _warn(warning)
    return plan.study if isinstance(plan.study, Sweep) else plan.setups[0].scenario


def run(
    scenario: Scenario | Sweep | Source,
    out: str | Path | None = None,
    *,
    plugins: Sequence[str | Path] = (),
) -> Result:
    """Run a scenario into the new or empty folder `out`. Without `out`, no file is kept."""
    plan = runner.plan(scenario, plugins=plugins)
    if not isinstance(scenario, Scenario | Sweep):  # `load` has warned already
        for warning in plan.warnings:
            _warn(warning)
    with contextlib.ExitStack() as stack:
        if out is None:
            out = stack.enter_context(tempfile.TemporaryDirectory(prefix="netsim-"))
            unlogged = {"log.level": "off", "network.topology.export": False}
            setups = [replace(s, scenario=s.scenario.replaced(unlogged)) for s in plan.setups]
            plan = replace(plan, setups=setups)
        folder = Path(out)
        summary = runner.execute(
            plan, folder, warn=lambda text: _warn(text.removeprefix(f"{folder}: "), depth=5)
        )
        runner.raise_failures(summary)
        return Result(_rounds(folder, summary), summary)


def _rounds(folder: Path, summary: dict[str, Any]) -> Columns:
    if "points" not in summary:
        return read_columns(folder / files.ROUNDS)
    tables = [read_columns(folder / point["folder"] / files.ROUNDS) for point in summary["points"]]
    sizes = [len(table["round"]) for table in tables]
    columns = {"point": np.repeat(np.arange(len(tables)), sizes)}
    for name in {name: None for table in tables for name in table}:
        parts = [t.get(name, np.full(size, np.nan)) for t, size in zip(tables, sizes, strict=True)]
        columns[name] = np.concatenate(parts)
    return columns


def _warn(message: str, depth: int = 3) -> None:
    """`depth` frames up is the caller of `load` or `run`."""
    warnings.warn(message, stacklevel=depth)
