"""One scenario on its way into one folder, wherever its rounds are simulated."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import netsim
from netsim.analysis import caveats
from netsim.digests import same
from netsim.engine import forecast
from netsim.engine.preparer import Preparer
from netsim.engine.setup import Setup
from netsim.errors import InputError, argument, switch
from netsim.inputs.topologies.graphs import write_graphml
from netsim.plugins import Aggregation, options
from netsim.plugins.registry import CLASS
from netsim.radio.grid import grid_of
from netsim.records import folder as files
from netsim.records import longer
from netsim.records.checkpoint import Checkpoint, verified
from netsim.records.corrections import corrected
from netsim.records.saved import saved_study
from netsim.records.table import LOOP, SKIPS
from netsim.records.writer import RunWriter, heading
from netsim.scenario import loading, rules
from netsim.scenario.schema import Scenario
from netsim.text import Warn

AUTO = ("engine.cohort", "log.level")  # settled by the size of a run, unless they are given


class Job:
    def __init__(
        self,
        setup: Setup,
        folder: Path,
        warnings: list[str],
        point: int | None = None,
        logger: Any = None,
        auto: Collection[str] = (),
    ) -> None:
        """A sweep's `point` gets a folder within the sweep's. `logger` is the user's own."""
        self._auto = set(auto)
        self._grows = False
        self._state: Checkpoint | None = None  # from which a run that grows goes on
        self.setup = setup
        self._warnings = warnings + setup.warnings
        self.folder = folder if point is None else folder / files.point_name(point)
        self._top = "" if point is None else "../"
        self._logger = logger if logger is None or point is None else logger.bind(point=point)
        self.outdated: str | None = None  # what was corrected since the folder's rounds were run
        self.summary: dict[str, Any] | None = None  # set when the run is complete
        self.earlier: dict[str, Any] = {}  # the summary of the run that it resumes
        self.error: Exception | None = None
        self._writer: RunWriter | None = None
        self._asked: set[str] | None = None  # The options that its plugins have asked for.
        self._from_the_first = False  # Whether it was opened at round 0.

    def take_up(self, folder: Path, warn: Warn) -> None:
        """Refuse a folder that is another scenario's or was edited. Nothing is written.

        `folder` is where the run is now: a sweep that gains seeds has yet to move it.
        """
        if not (folder / files.SCENARIO).exists():
            return
        summary = files.read_summary(folder)
        if LOOP in summary:
            raise InputError(
                f"{folder}: cannot be resumed, because a loop of your own wrote it, and netsim "
                "does not have that loop's model. Run the loop again, with force=True."
            )
        saved = saved_study(folder, self.setup.plugins)
        roles = changed_inputs(summary, self.setup, classes=True)
        changed = [f"the {role}" + " file" * (not role.endswith(CLASS)) for role in roles]
        if isinstance(saved, loading.Sweep):
            raise cannot_resume(folder, ["sweep"])
        self._grows = grows(folder, saved, self.setup.scenario)
        self._settle(saved, summary.get("wall", {}).get("auto"))
        free = {"rounds", *self._auto} if self._grows else set()
        # Before 0.4.0 a saved scenario could lack these keys, though the run had used them.
        free |= {key for key in rules.COLLECTING if not saved.wrote(key)}
        changed += [k for k in loading.differences(saved, self.setup.scenario) if k not in free]
        if changed:
            raise cannot_resume(folder, changed, corrected(summary["version"], saved))
        self.summary = summary if summary["complete"] and not self._grows else None
        version = summary["version"]
        scenario = self.setup.scenario
        self.earlier = summary
        self.outdated = corrected(version, scenario, rare=bool(self.summary))
        if self.summary:
            if self.outdated:
                cure = f"Its old rounds stay: {switch('force')} runs it again."
                warn(f"{folder}: {self.outdated} {cure}")
        elif self.outdated:
            warn(
                f"{folder}: {self.outdated} So every round is simulated again, and the old "
                f"ones move to a folder netsim-{version.replace('.', '-')}-… in it."
            )
        elif self._grows:
            self._lengthen(folder, saved, summary, warn)
        elif not verified(folder, scenario, self.setup.columns):
            if summary["rounds"]:
                warn(f"{folder}: a file is lost or cut, so every round is simulated again.")
        elif version == netsim.__version__:
            self._warnings = summary["warnings"]  # scenario.yaml lacks what some were about
        else:
            mixed = f"{self.folder}: netsim {version} began this run, and its rounds stay."
            self._warnings = [*self._warnings, mixed]
            warn(mixed)
        rare = corrected(version, scenario)
        if rare and not (self.summary or self.outdated or (self._grows and not self._state)):
            doubt = f"{rare} A few old rounds may be wrong: {switch('force')} replaces them."
            self._warnings = [*self._warnings, doubt]
            warn(f"{folder}: {doubt}")

    def _settle(self, saved: Scenario, were_auto: Collection[str] | None) -> None:
        """Keep the `auto` keys as the saved run settled them, unless the run grows."""
        scenario = self.setup.scenario
        then = loading.effective(saved)
        if were_auto is None:  # 0.1.0 did not say
            chosen = self._chosen(saved, AUTO) if self._grows else {}
            were_auto = [key for key in chosen if chosen[key] == then.get(key)]
        values = {key: then[key] for key in self._auto if key in then}
        self._auto = {key for key in self._auto if key in were_auto or scenario.wrote(key)}
        # The folder's own scenario.yaml has them written out.
        written = {k for k in were_auto if (scenario.source(k) or "").endswith(files.SCENARIO)}
        written = written.intersection(AUTO) - self._auto
        if self._grows:
            values = {key: value for key, value in values.items() if key not in self._auto}
            values |= self._chosen(scenario, written) if written else {}
        self._auto |= written
        self.setup = replace(self.setup, scenario=scenario.replaced(values))

    def _chosen(self, scenario: Scenario, keys: Collection[str]) -> dict[str, Any]:
        unsettled = scenario.replaced(dict.fromkeys(keys, "auto"))
        settled = loading.effective(Preparer(self.setup.plugins).prepare(unsettled).scenario)
        return {key: settled.get(key) for key in keys}

    def _lengthen(self, folder: Path, saved: Scenario, summary: dict[str, Any], warn: Warn) -> None:
        setup = self.setup
        level = self.setup.log_level
        cause = f"log.level: auto is {level} at this length"
        if level == saved.log.level:
            cause = "the state after its last round is not at hand"
            self._state = longer.state_at_hand(folder, saved, setup.columns)
        if self._state is None and summary["rounds"]:
            warn(
                f"{folder}: {cause}, so every round is simulated again. Until the new rounds "
                f"repeat the old, those stay in a folder {longer.SHORTER}-… in it."
            )
        then, now = (
            {text for _, text in forecast.doubts(each, setup.layout, setup.centre_matrices)}
            for each in (saved, setup.scenario)
        )
        kept = [each for each in summary["warnings"] if not each.endswith(tuple(then - now))]
        self._warnings = kept + [
            each for each in setup.warnings if each.endswith(tuple(now - then))
        ]

    def open(self) -> RunWriter:
        setup = self.setup
        scenario = self.setup.scenario
        self.folder.mkdir(exist_ok=True)
        facts = self._facts()
        anew = self.outdated or (self._grows and not self._state)
        if anew or self._grows:
            files.clear_report(self.folder)
        if self._state:
            longer.reopen(self.folder, self._state)
        elif anew and (self.folder / files.ROUNDS).exists():
            old = f"netsim-{files.read_summary(self.folder)['version']}"
            files.set_aside(self.folder, old if self.outdated else longer.SHORTER)
        anew = anew or not (self.folder / files.SCENARIO).exists()
        if anew:
            empty = {"rounds": 0, "metrics": {}, "wall": {"auto": sorted(self._auto)}}
            files.write_summary(self.folder, heading(scenario.name, False) | empty | facts)
        if anew or self._grows:
            text = loading.dump(scenario, self._top)
            files.write_whole(self.folder / files.SCENARIO, text.encode())
        self.outdated = None
        self._grows = False
        self._state = None
        if scenario.network.topology.export:
            grid = grid_of(scenario, setup.layout)
            write_graphml(setup.layout, self.folder / files.TOPOLOGY, grid)
        self._writer = self._new_writer(facts)
        if self._writer.log and self._logger is not None:
            self._writer.log.copy_to(self._logger)
        self._from_the_first = not self._writer.done
        self._asked = None
        return self._writer

    def note_options(self, asked: set[str]) -> None:
        """Keep a warning for each option that no plugin has asked for yet.

        Every summary holds those warnings, which is how a resume knows what was read before it.
        """
        if self._asked is not None and asked <= self._asked:
            return
        self._asked = asked.union(self._asked or ())
        unread = options.unread(self.setup.scenario, self._asked)
        if not self._from_the_first:
            before = options.among(self._warnings)
            unread = {key: unread[key] for key in unread if key in before}
        options.restate(self._warnings, unread)

    def _facts(self) -> dict[str, Any]:
        """What the summary says before any round."""
        from netsim.analysis import expectation  # SciPy loads slowly, and bad input need not wait

        setup = self.setup
        facts: dict[str, Any] = {
            "theory": expectation.of(setup.scenario),
            "correlated": setup.carries_over or setup.scenario.channel.lasts,
            "inputs": setup.inputs,
            "warnings": self._warnings,
        }
        own = setup.aggregation()
        if own and own.skips is not Aggregation.skips:
            facts[SKIPS] = True
        return facts

    def _new_writer(self, facts: dict[str, Any]) -> RunWriter:
        setup = self.setup
        return RunWriter(self.folder, setup.scenario, setup.columns, facts, [*self._auto])

    @property
    def enough(self) -> bool:
        """Whether all rounds are written, or the stopping rule is met."""
        assert self._writer is not None
        scenario = self.setup.scenario
        done = self._writer.done
        stop = scenario.stop
        if stop.ci95 is not None and done < scenario.rounds and caveats.may_stop(scenario):
            moments = self._writer.totals.moments[stop.metric or ""]
            # With no spread seen yet, a rare event may still hide: 3/n bounds its chance.
            width = self._writer.ci95(stop.metric or "") or 3 / max(moments.count, 1)
            return moments.count >= stop.min_rounds and width <= stop.ci95
        return done >= scenario.rounds

    def finish(self) -> None:
        assert self._writer is not None
        self.summary = self._writer.finish(
            self.setup.labels,
            caveats=partial(caveats.of, self.setup.scenario),
            link_losses=self.setup.layout.loss,
        )
        self._writer = None
        self.tidy()

    def tidy(self) -> None:
        """Remove a finished run's leftovers. A resume repeats this, in case it was cut short."""
        files.drop_leftovers(self.folder)
        longer.drop_shorter(self.folder)

    def alarms(self) -> list[str]:
        """Return the finished run's alarms, even if the release that ran it wrote none."""
        if not self.summary:
            return []
        return list(caveats.alarms(self.setup.scenario, self.summary).values())

    def abandon(self, error: Exception | None = None) -> None:
        """Stop for an error of this job's own, or for an interruption."""
        self.error = error
        if self._writer is not None:
            self._writer.abandon(describe(error) if error else None)
            self._writer = None


def grows(folder: Path, saved: Scenario, scenario: Scenario) -> bool:
    """Whether a resume asks for more rounds. Fewer are refused."""
    if scenario.rounds < saved.rounds and (
        scenario.wrote("rounds") or scenario.channel.model != "file"
    ):
        raise InputError(
            f"{folder}: cannot be resumed, because rounds changed from {saved.rounds:,} to "
            f"{scenario.rounds:,}, and a run can only grow. Ask for {saved.rounds:,} or more, or "
            f"run the fewer rounds into another {argument('out')}."
        )
    return scenario.rounds > saved.rounds


def cannot_resume(folder: Path, changed: list[str], correction: str | None = None) -> InputError:
    """Return the refusal to resume. It names any correction, as one may have changed a key."""
    cure = f"{correction} Start" if correction else "Undo the change, or start"
    return InputError(
        f"{folder}: cannot be resumed, because {', '.join(changed)} changed since it began. "
        f"{cure} again with {switch('force')}."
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
    return sorted(role for role in roles if not same(then.get(role), setup.inputs.get(role)))
