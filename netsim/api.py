"""The Python interface. Its docstrings are the source of docs/api.md."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from netsim import result as results
from netsim.errors import InputError, resuming, warn_caller
from netsim.execution import runner
from netsim.protocols import registry
from netsim.records import kept
from netsim.result import Result
from netsim.scenario.loading import Source, Sweep
from netsim.scenario.schema import Scenario

__all__ = ["Result", "load", "open", "run", "theory"]


def load(source: Source, *, plugins: Sequence[str | Path | type] = ()) -> Scenario | Sweep:
    """Validate a scenario or a sweep: a file, a run's folder, a bundled name or a dict.

    In a dict, `channel.array` takes an array and `network.topology.graph` a networkx graph, each in
    place of `path`. `plugins` are Python files, or the classes themselves.
    """
    plan = runner.plan(source, plugins=plugins)
    for warning in plan.warnings:
        warn_caller(warning)
    return plan.study if isinstance(plan.study, Sweep) else plan.setups[0].scenario


def run(
    scenario: Scenario | Sweep | Source,
    out: str | Path | None = None,
    *,
    plugins: Sequence[str | Path | type] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    force: bool = False,
    resume: bool = False,
    logger: Any = None,
) -> Result:
    """Run what `load` takes or returns, into the folder `out`. Without `out`, no file is kept.

    The folder must be new or empty, unless `force` replaces netsim's files in it or `resume`
    finishes its run. `jobs` is a number of local processes, and `scheduler` the address of a Dask
    cluster. `logger` is a structlog logger, whose `info` gets each line of the log.
    """
    if logger is not None and not hasattr(logger, "bind"):
        raise InputError("logger must be structlog's. Wrap another with structlog.wrap_logger.")
    loaded = registry.read_all(plugins)
    plan = runner.plan(scenario, plugins=loaded)
    if not isinstance(scenario, Scenario | Sweep):  # `load` has warned already
        for warning in plan.warnings:
            warn_caller(warning)
    if logger is not None and any(setup.log_level == "off" for setup in plan.setups):
        warn_caller("log.level is off, so the logger gets no lines. Set it to rounds or more.")
    place = runner.destination(scenario, None if out is None else Path(out), resume)
    execute = runner.Execution(place, force, resume, jobs, scheduler, logger=logger)
    with contextlib.nullcontext(place) if place else kept.scratch() as folder:
        if place is None:
            spared: dict[str, Any] = {"network.topology.export": False}
            spared |= {"log.level": "off"} if logger is None else {}
            setups = [replace(s, scenario=s.scenario.replaced(spared)) for s in plan.setups]
            plan = replace(plan, setups=setups)
        try:
            summary = execute(plan, folder, lambda t: warn_caller(t.removeprefix(f"{folder}: ")))
        except (KeyboardInterrupt, OSError) as error:
            if place:
                error.add_note(f"The finished rounds are kept. To go on: {resuming(place)}")
            raise
        runner.raise_failures(summary)
        mapped = any(setup.layout.positions is not None for setup in plan.setups)
        home = kept.OnDisk(folder) if place else kept.InMemory(folder, with_devices=mapped)
        return results.read(folder, home, loaded)


def open(folder: str | Path, *, plugins: Sequence[str | Path | type] = ()) -> Result:
    """Read a run's or a sweep's folder, finished or not. Only a replay needs its `plugins`."""
    place = Path(folder)
    result = results.read(place, kept.OnDisk(place), registry.read_all(plugins))
    if not result.summary["complete"]:
        warn_caller(f"{place}: is unfinished. To go on: {resuming(place)}")
    return result


def theory(
    scenario: Scenario | Source, *, target: float | None = None, chance: float = 0.95
) -> dict[str, dict[str, float]]:
    """The closed forms for random beams that `netsim theory` prints, by group and name.

    `target` is an MSE/σ² to get under, or a count to reach. It adds its probability, and the beams
    that meet it with `chance`.
    """
    from netsim.analysis.prediction import predict

    return predict(scenario, target, chance, warn_caller)
