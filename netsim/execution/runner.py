"""Runs a scenario or a sweep into a folder."""

import contextlib
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

from netsim.analysis import caveats
from netsim.engine import footprint, trial
from netsim.engine.preparer import LOG_BUDGET_BYTES, Preparer
from netsim.engine.setup import Setup
from netsim.errors import InputError, RunError, argument, given, require_extra, switch, worded
from netsim.execution import dispatch, pools, sweep_folder
from netsim.execution.job import AUTO, Job
from netsim.plugins import exits, options, registry
from netsim.progress import progress
from netsim.records import folder as files
from netsim.records.saved import saved_study
from netsim.scenario import attached, loading
from netsim.scenario.loading import Source, Sweep
from netsim.scenario.schema import Scenario
from netsim.text import Warn, printable


@dataclass(frozen=True)
class Plan:
    """A study whose every point is validated, and whose files are read."""

    study: Scenario | Sweep
    setups: list[Setup]
    scenario_warnings: list[str]

    @property
    def warnings(self) -> list[str]:
        of_points = (warning for setup in self.setups for warning in setup.warnings)
        return list(dict.fromkeys([*self.scenario_warnings, *of_points]))

    @property
    def rounds(self) -> int:
        return sum(setup.scenario.rounds for setup in self.setups)

    @property
    def log_bytes(self) -> float:
        """The rough size of all logs on disk."""
        return sum(
            trial.amounts(setup)[setup.log_level]
            * setup.scenario.rounds
            / (7 if setup.scenario.log.compress else 1)
            for setup in self.setups
            if setup.amounts or setup.log_level in ("messages", "phases")  # others stay small
        )


@exits.refused()
def plan(
    source: Source | Scenario | Sweep,
    plugins: Sequence[registry.Offered] = (),
    overrides: Sequence[str] = (),
    with_data: bool = True,
    with_log: bool = True,
) -> Plan:
    loaded = registry.read_all(plugins)
    if isinstance(source, Scenario | Sweep):
        study = source
        warnings = list[str]()
    else:
        study, warnings = registry.load(source, overrides, loaded)
    scenarios = [p.scenario for p in study.points] if isinstance(study, Sweep) else [study]
    preparer = Preparer(loaded, LOG_BUDGET_BYTES / len(scenarios), with_data, with_log)
    setups = []
    problems = []
    for scenario in scenarios:
        try:
            setups.append(preparer.prepare(scenario))
        except InputError as error:
            problems.append(str(error))
    loading.refuse(problems)
    return Plan(study, setups, warnings)


def destination(source: object, out: Path | None, resume: bool) -> Path | None:
    """Return the folder to write. A run's folder that is given as the scenario resumes in place."""
    if resume and out is None and isinstance(source, str | Path) and files.is_run(Path(source)):
        return Path(source)
    return out


def is_begun(plan: Plan, folder: Path) -> bool:
    """Whether the folder has the plan's scenario by now, so that it resumes to the plan's end.

    Until then it has none, or that of the shorter or other run that it held before.
    """
    try:
        if isinstance(plan.study, Sweep):
            return (folder / files.SCENARIO).read_bytes() == plan.study.text.encode()
        saved = saved_study(folder, plan.setups[0].plugins)
    except (InputError, OSError):
        return False
    if isinstance(saved, Sweep):
        return False
    return set(loading.differences(saved, plan.setups[0].scenario)) <= set(AUTO)


@dataclass(frozen=True)
class Execution:
    """How and where a caller says to run."""

    out: Path | None
    force: bool
    resume: bool
    jobs: int
    scheduler: str | None
    quiet: bool = False
    logger: Any = None

    def __post_init__(self) -> None:
        force = switch("force")
        resume = switch("resume")
        jobs = argument("jobs")
        if not hasattr(self.jobs, "__index__") or not 1 <= self.jobs <= 1024:
            raise InputError(f"{given('jobs', self.jobs)} is not a whole number from 1 to 1,024.")
        if not isinstance(self.scheduler, str | None):
            raise InputError("`scheduler` is an address, such as client.scheduler.address.")
        if self.force and self.resume:
            raise InputError(f"{force} starts again and {resume} goes on. Give one of them.")
        if self.resume and self.out is None:
            out = worded("--out DIR", "`out`")
            raise InputError(f"{resume} needs the folder to finish. Add {out}.")
        if self.scheduler and self.jobs > 1:
            raise InputError(
                f"{jobs} is for this machine, and {argument('scheduler')} a cluster. Give one."
            )

    def __call__(self, plan: Plan, folder: Path, warn: Warn) -> dict[str, Any]:
        with progress(plan.rounds, self.quiet, printable(plan.study.name)) as advance:
            return execute(
                plan,
                folder,
                warn=warn,
                advance=advance,
                force=self.force,
                resume=self.resume,
                jobs=int(self.jobs),
                scheduler=self.scheduler,
                logger=self.logger,
            )


def execute(
    plan: Plan,
    folder: Path,
    *,
    warn: Warn,
    advance: dispatch.Advance = lambda rounds: None,
    force: bool = False,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    logger: Any = None,
) -> dict[str, Any]:
    """Run what the folder still lacks, and return its summary.

    A single run raises what stops it. A sweep runs its other points, and lists the failures.
    """
    sweep = plan.study if isinstance(plan.study, Sweep) else None
    if not scheduler:  # a cluster's machines may be larger
        loading.refuse(list(filter(None, map(footprint.excess, plan.setups))))
    with contextlib.ExitStack() as stack:
        pool = None
        if scheduler:
            require_extra("cluster", "distributed", argument("scheduler"))
            from netsim.execution import cluster

            pool = stack.enter_context(cluster.connect(scheduler, warn))
        elif jobs > 1:
            pool = stack.enter_context(pools.local_pool(jobs))
        stack.enter_context(files.claim(folder, force=force, resume=resume))
        if plan.log_bytes > 0.9 * (free := shutil.disk_usage(folder).free):
            warn(
                f"the log may take {plan.log_bytes / 1e9:,.1f} GB, and the disk has "
                f"{free / 1e9:,.1f} GB free. Lower log.level, or set log.compress: true."
            )
        asked = [p.scenario for p in sweep.points] if sweep else [plan.study]
        work = [
            Job(
                setup,
                folder,
                plan.scenario_warnings,
                index if sweep else None,
                logger,
                _auto(asked[index]),
            )
            for index, setup in enumerate(plan.setups)
        ]
        warnings = sweep_folder.take_up(sweep, folder, work, plan.warnings, warn) if sweep else []
        if not sweep:
            work[0].take_up(folder, warn)
        keep_attached(plan.setups, folder, drop_others=force)
        if sweep:
            sweep_folder.write(sweep, folder, work, warnings)
        for job in work:
            if job.summary:
                job.tidy()
                advance(job.setup.scenario.rounds)
        unfinished = [job for job in work if not job.summary]
        try:
            if pool:
                dispatch.run_on(pool, unfinished, advance)
            else:
                dispatch.run_here(unfinished, advance)
        finally:
            if sweep:
                sweep_folder.write(sweep, folder, work, warnings)
        if not sweep and work[0].error:
            raise work[0].error
        finished = [(job.setup.scenario, job.summary["warnings"]) for job in work if job.summary]
        for unread in options.in_every(finished):
            warn(unread)
        alarms = {job.folder.name: job.alarms() for job in work}
        for alarm in caveats.first(caveats.merged(alarms) if sweep else alarms[folder.name]):
            warn(f"{folder}: {alarm}")
        return files.read_summary(folder)


def keep_attached(setups: Sequence[Setup], folder: Path, drop_others: bool) -> None:
    """Save in the folder the arrays that were given in place of files."""
    keys = [key.rpartition(".")[0] + ".path" for key in attached.KEYS]
    used = (loading.effective(setup.scenario) for setup in setups)
    attached.keep({each.get(key) for each in used for key in keys}, folder, drop_others=drop_others)


def _auto(scenario: Any) -> list[str]:
    return [key for key in AUTO if not scenario.wrote(key) or attrgetter(key)(scenario) == "auto"]


def raise_failures(summary: dict[str, Any]) -> None:
    """Report the failed points of a sweep."""
    failed = [point for point in summary.get("points", ()) if "error" in point]
    if failed:
        reasons = "\n".join(f"{point['folder']}: {point['error']}" for point in failed[:10])
        raise RunError(f"{len(failed)} of {len(summary['points'])} points failed.\n{reasons}")
