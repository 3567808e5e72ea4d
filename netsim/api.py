"""The Python interface. Its docstrings are the source of docs/api.md."""

import contextlib
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim import result as results
from netsim.errors import InputError, resuming, warn_caller
from netsim.execution import runner
from netsim.plugins import registry
from netsim.records import kept
from netsim.records.table import LOOP
from netsim.result import Result
from netsim.scenario.loading import Source, Sweep
from netsim.scenario.schema import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Result", "compare", "load", "open", "run", "theory"]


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
    """Run a scenario or a sweep, and return its `Result`.

    Args:
        scenario: Anything that `load` takes or returns.
        out: The folder to write, which must be new or empty. Without it, no file is kept.
        plugins: Plugin files or classes.
        jobs: The number of local processes.
        scheduler: The address of a Dask cluster.
        force: Replace netsim's files in `out`.
        resume: Finish the run in `out`. The scenario may add rounds to it or, in a sweep, seeds.
        logger: A structlog logger, whose `info` method is called with each line of the log.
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
            if place and runner.is_begun(plan, place):
                error.add_note(f"The finished rounds are kept. To go on: {resuming(place)}")
            elif place:
                error.add_note("No new round was run. To go on, repeat the call.")
            raise
        runner.raise_failures(summary)
        mapped = any(setup.layout.positions is not None for setup in plan.setups)
        home = kept.OnDisk(folder) if place else kept.InMemory(folder, with_devices=mapped)
        return results.read(folder, home, loaded)


def open(folder: str | Path, *, plugins: Sequence[str | Path | type] = ()) -> Result:
    """Read a run's or a sweep's folder, finished or not. `plugins` are needed only to replay."""
    place = Path(folder)
    result = results.read(place, kept.OnDisk(place), registry.read_all(plugins))
    if not result.summary["complete"]:
        cure = "" if LOOP in result.summary else f" To go on: {resuming(place)}"
        warn_caller(f"{place}: is unfinished.{cure}")
    return result


def compare(
    *runs: Result | str | Path,
    metrics: str | Sequence[str] = (),
    baseline: Result | str | Path | float | None = None,
    target: str | None = None,
    require: str | Sequence[str] = (),
) -> "DataFrame":
    """Compare results or run folders, as `netsim compare` does, and return a DataFrame.

    Runs that differ only in their seed are pooled into one row. The columns are those of
    `--format csv`. Notes are issued as warnings, and are also in `attrs["notes"]`.

    Args:
        metrics: The metrics to include. By default, all.
        baseline: A run, a variant or a swept value. Each row gains its difference from that one.
        target: Such as `"accuracy=0.85"`. Each row gains the cost of reaching that value.
        require: Such as `"sum_snr_db>=25"`. Only the rows that meet it are kept, starting with
            the one that takes the fewest channel uses.
    """
    import pandas as pd

    from netsim.analysis import caveats, comparison

    if not runs or not all(isinstance(run, Result | str | Path) for run in runs):
        raise InputError("compare takes one or more results or folders. Unpack a list with *.")
    with kept.scratch() as scratch:
        folders = []
        for index, run in enumerate(runs, 1):
            if isinstance(run, Result):
                with run._home.opened() as folder:
                    folders.append(
                        run.folder or shutil.copytree(folder, scratch / f"result {index}")
                    )
            else:
                folders.append(Path(run))
        if isinstance(baseline, Result):
            places = [place for run, place in zip(runs, folders, strict=True) if run is baseline]
            baseline = next(iter(places), baseline.folder)
            if not baseline:
                raise InputError("the baseline must be one of the results that are compared.")
        metrics, require = ([x] if isinstance(x, str) else x for x in (metrics, require))
        name = None if baseline is None else str(baseline)
        found = comparison.compare(folders, metrics, name, target, require)
    table = pd.DataFrame(found.records(), columns=found.columns())
    table.attrs["notes"] = found.notes
    for note in caveats.first(found.notes):
        warn_caller(note)
    return table


def theory(
    scenario: Scenario | Source, *, target: float | None = None, chance: float = 0.95
) -> dict[str, dict[str, float]]:
    """Return the closed forms for random beams that `netsim theory` prints, as nested dicts.

    `target` is an MSE/σ² to get below or, under an MSE limit, a number of devices to reach. With
    it, the result also has the probability of meeting the target, and the number of beams that
    are needed to meet it with the probability `chance`.
    """
    from netsim.analysis.prediction import predict

    return predict(scenario, target, chance, warn_caller)
