"""One scenario on its way into one folder, wherever its rounds are simulated."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import netsim
from netsim.analysis import caveats
from netsim.engine.setup import Setup
from netsim.errors import InputError, switch
from netsim.inputs.topologies.graphs import write_graphml
from netsim.protocols.registry import CLASS
from netsim.records import folder as files
from netsim.records.checkpoint import verified
from netsim.records.corrections import corrected
from netsim.records.saved import saved_study
from netsim.records.table import CHANGES_ITSELF
from netsim.records.writer import RunWriter, heading
from netsim.scenario import loading
from netsim.scenario.schema import Scenario
from netsim.text import Warn


class Job:
    def __init__(
        self,
        setup: Setup,
        folder: Path,
        warnings: list[str],
        point: int | None = None,
        logger: Any = None,
    ) -> None:
        """A sweep's `point` gets a folder within the sweep's. `logger` is a user's."""
        self.setup, self._warnings = setup, warnings + setup.warnings
        self.folder = folder if point is None else folder / files.point_name(point)
        self._top = "" if point is None else "../"
        self._logger = logger if logger is None or point is None else logger.bind(point=point)
        self.outdated: str | None = None  # what was corrected since the folder's rounds were run
        self.summary: dict[str, Any] | None = None  # set when the run is complete
        self.needs_one_process = False  # it resumes a plugin that has changed itself
        self.error: Exception | None = None
        self._writer: RunWriter | None = None

    def take_up(self, warn: Warn) -> None:
        """Refuse a folder that is another scenario's or was edited. Nothing is written."""
        if not (self.folder / files.SCENARIO).exists():
            return
        summary = files.read_summary(self.folder)
        saved = saved_study(self.folder, self.setup.plugins)
        roles = changed_inputs(summary, self.setup, classes=True)
        changed = [f"the {role}" + " file" * (not role.endswith(CLASS)) for role in roles]
        if isinstance(saved, loading.Sweep):
            raise cannot_resume(self.folder, ["sweep"])
        self.setup = self.setup.resuming(saved)
        changed += loading.differences(saved, self.setup.scenario)
        if changed:
            raise cannot_resume(self.folder, changed)
        self.summary = summary if summary["complete"] else None
        version, scenario = summary["version"], self.setup.scenario
        self.needs_one_process = CHANGES_ITSELF in summary
        self.outdated = corrected(version, scenario)
        if self.summary:
            if self.outdated:
                cure = f"Its old rounds stay: {switch('force')} runs it again."
                warn(f"{self.folder}: {self.outdated} {cure}")
        elif self.outdated:
            warn(
                f"{self.folder}: {self.outdated} So every round is simulated again, and the old "
                f"ones move to a folder netsim-{version.replace('.', '-')}-… in it."
            )
        elif not verified(self.folder, scenario, self.setup.columns):
            if summary["rounds"]:
                warn(f"{self.folder}: a file is lost or cut, so every round is simulated again.")
        elif version == netsim.__version__:
            self._warnings = summary["warnings"]  # scenario.yaml lacks what some were about
        else:
            mixed = f"{self.folder}: netsim {version} began this run, and its rounds stay."
            self._warnings = [*self._warnings, mixed]
            warn(mixed)

    def open(self) -> RunWriter:
        from netsim.analysis import expectation  # SciPy loads slowly, and bad input need not wait

        setup, scenario = self.setup, self.setup.scenario
        self.folder.mkdir(exist_ok=True)
        facts = {
            "theory": expectation.of(scenario),
            "correlated": scenario.channel.lasts or setup.remembers,
            "inputs": setup.inputs,
            "warnings": self._warnings,
        }
        if self.outdated and (self.folder / files.ROUNDS).exists():
            files.set_aside(self.folder, f"netsim-{files.read_summary(self.folder)['version']}")
        if self.outdated or not (self.folder / files.SCENARIO).exists():
            self.outdated = None
            empty = {"rounds": 0, "metrics": {}}
            files.write_summary(self.folder, heading(scenario.name, False) | empty | facts)
            text = loading.dump(scenario, self._top)
            files.write_whole(self.folder / files.SCENARIO, text.encode())
        if scenario.network.topology.export:
            write_graphml(setup.layout, self.folder / files.TOPOLOGY)
        self._writer = RunWriter(self.folder, scenario, setup.columns, facts)
        if self._writer.log and self._logger is not None:
            self._writer.log.copy_to(self._logger)
        return self._writer

    @property
    def enough(self) -> bool:
        """Whether all rounds are written, or the stopping rule is met."""
        assert self._writer is not None
        scenario, done = self.setup.scenario, self._writer.done
        stop = scenario.stop
        if stop.ci95 is not None and done < scenario.rounds and caveats.may_stop(scenario):
            moments = self._writer.moments[stop.metric or ""]
            # With no spread seen yet, a rare event may still hide: 3/n bounds its chance.
            width = moments.ci95 or 3 / max(moments.count, 1)
            return moments.count >= stop.min_rounds and width <= stop.ci95
        return done >= scenario.rounds

    def finish(self) -> None:
        assert self._writer is not None
        self.summary = self._writer.finish(
            self.setup.labels, caveats=partial(caveats.of, self.setup.scenario)
        )
        self._writer = None

    def cautions(self, kind: Callable[[Scenario, Any], list[str]] = caveats.of) -> list[str]:
        """The finished run's caveats, even if the netsim that finished it wrote none."""
        return kind(self.setup.scenario, self.summary) if self.summary else []

    def abandon(self, error: Exception | None = None) -> None:
        """Stop for an error of this job's own, or for an interruption."""
        self.error = error
        if self._writer is not None:
            self._writer.abandon(describe(error) if error else None)
            self._writer = None


def cannot_resume(folder: Path, changed: list[str]) -> InputError:
    return InputError(
        f"{folder}: cannot be resumed, because {', '.join(changed)} changed since it began. "
        f"Undo the change, or start again with {switch('force')}."
    )


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def changed_inputs(summary: dict[str, Any], setup: Setup, classes: bool = False) -> list[str]:
    """The inputs that are not what they were when the summary's run began.

    A class's digest holds under one version of Python only. A replay compares its rows anyway, so
    it leaves `classes` out, and may take a file in place of one.
    """
    then = summary.get("inputs", {})
    roles = {*then, *setup.inputs}
    if not classes:
        roles = {role for role in roles if not role.endswith(CLASS) and role + CLASS not in roles}
    return sorted(role for role in roles if then.get(role) != setup.inputs.get(role))
