"""Tries a plugin in the ways that must not change its results, and says what differs."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from netsim.engine import trial
from netsim.engine.round import NO_THRESHOLD
from netsim.engine.setup import Setup
from netsim.engine.untold import MadeUp
from netsim.execution import runner
from netsim.learning.faults import ModelError
from netsim.plugins import options
from netsim.records import folder as files
from netsim.records.table import CHANGES_ITSELF
from netsim.text import Warn

_DEVICES, _ROUNDS = 200, 8
_LOSS = {"link.uplink_loss": 0.2, "link.downlink_loss": 0.2, "link.offline": 0.1}
_TOTAL_LOSS = {"link.downlink_loss": 1.0}
_MODEL_CURE = "A model must keep its state in buffers, and draw from the global generators."
_CHANNEL_CURE = "A channel model must keep no state, and draw only from rng and cell.rng."
_AGGREGATION_CURE = "An aggregation must keep its state in memory, and draw only from its rngs."
_Outcome = dict[str, list[str]]  # each file's lines and the "warnings", or the "error"


def suspects(setup: Setup) -> str:
    """The names of the user's plugins, as what is built in is not on trial."""
    scenario = setup.scenario
    names = {
        scenario.protocol.name: not scenario.protocol._built_in,
        scenario.protocol.solver_name(): setup.solver(),
        scenario.learning and scenario.learning.model: setup.model(),
        scenario.learning and scenario.learning.aggregation: setup.aggregation(),
        scenario.channel.model: scenario.channel.custom,
    }
    return " with ".join(str(name) for name, own in names.items() if own) or scenario.protocol.name


def faults(setup: Setup, warn: Warn) -> list[str]:
    """Try the plugins in a short run of a small cell, and return a sentence for each fault.

    An option that the trial never read is only warned of, since a later round may read it.
    """
    try:
        return _faults(setup, warn)
    except ModelError as error:  # every other trial would only repeat it
        return [f"T{str(error)[1:]}"]


def _faults(setup: Setup, warn: Warn) -> list[str]:
    setup = trial.shrunk(setup, _DEVICES, 1)
    may_run_out = setup.matrices is not None or setup.scenario.channel.custom
    rounds = min(setup.scenario.rounds, _ROUNDS) if may_run_out else _ROUNDS
    fixed = {"rounds": rounds, "log.level": "messages", "log.compress": False, "stop.ci95": None}
    found: list[str] = []
    finished = []
    setup = replace(setup, scenario=setup.scenario.replaced(fixed), amounts=None)
    trials: list[tuple[str, dict[str, float], MadeUp | None]] = [
        ("", {}, None),
        ("Under 20% loss, ", _LOSS, None),
        ("Under total loss, ", _TOTAL_LOSS, None),
    ]
    if trial.reads_told(setup):  # A user's loop may tell it what nothing here does.
        trials.append(("When it is told numbers from 1 to 2, ", {}, MadeUp()))
    for where, link, told in trials:
        tried = replace(setup, scenario=setup.scenario.replaced(link), told=told)
        first = _played(tried, {})
        if "error" not in first:
            finished.append((tried.scenario, first.pop("warnings")))
        for fault in _differences(tried, first, workers=link is _LOSS):
            if not any(each.lower().endswith(fault.lower()) for each in found):
                found.append(where + fault if where else fault[0].upper() + fault[1:])
    for warning in options.in_every(finished):
        warn(f"in a trial of {rounds} rounds, {warning}")
    return found


def _differences(setup: Setup, first: _Outcome, workers: bool) -> Iterator[str]:
    if "error" in first:
        yield f"it stops with {first['error'][0]}"
        return
    if any(CHANGES_ITSELF in line for line in first.pop(files.SUMMARY)):
        cure = _cure(setup, "Keep its state in memory, with remembers = True.")
        yield f"it changes itself between rounds. {cure}"
    if any(NO_THRESHOLD in line for line in first[files.LOG]):
        yield f"in some rounds {NO_THRESHOLD}. Return the ζ under which they join."
    others: list[tuple[str, str, dict[str, Any], int]] = [
        ("a second run", "Draw only from air.rng and radio.random().", {}, 1),
        ("a cohort of 1", "A member may act only on its own entries.", {"engine.cohort": 1}, 1),
        ("a cohort of 7", "A member may act only on its own entries.", {"engine.cohort": 7}, 1),
        *[("a run on two workers", "Keep state only in memory.", dict[str, Any](), 2)] * workers,
    ]
    for name, cure, changes, jobs in others:
        difference = _difference(first, _played(setup, changes, jobs))
        if difference:
            yield f"{name} differs: {difference}. {_cure(setup, cure)}"
            return


def _cure(setup: Setup, for_protocols: str) -> str:
    """The advice for each kind of plugin that is on trial."""
    others = [_MODEL_CURE] * bool(setup.model()) + [_CHANNEL_CURE] * setup.scenario.channel.custom
    others += [_AGGREGATION_CURE] * bool(setup.aggregation())
    if others and setup.scenario.protocol._built_in and not setup.solver():
        return " ".join(others)
    return " ".join([for_protocols, *others])


def _played(setup: Setup, changes: dict[str, Any], jobs: int = 1) -> _Outcome:
    setup = replace(setup, scenario=setup.scenario.replaced(changes))
    with tempfile.TemporaryDirectory(prefix="netsim-") as name:
        plan = runner.Plan(setup.scenario, [setup], [])
        folder = Path(name)
        try:
            summary = runner.execute(plan, folder, warn=lambda message: None, jobs=jobs)
        except ModelError:
            raise
        except Exception as error:  # whatever a plugin raises is a finding
            return {"error": [f"{type(error).__name__}: {error}"]}
        names = (files.ROUNDS, files.LOG, files.SUMMARY)
        lines = {name: (folder / name).read_text("utf-8").splitlines() for name in names}
        return lines | {"warnings": summary["warnings"]}


def _difference(first: _Outcome, other: _Outcome) -> str | None:
    if "error" in other:
        return f"it stops with {other['error'][0]}"
    header, *rows = (line.split(",") for line in first[files.ROUNDS])
    for row, line in zip(rows, other[files.ROUNDS][1:], strict=True):
        for column, was, now in zip(header, row, line.split(","), strict=False):
            if was != now:
                return f"in round {row[0]}, {column} is {now or 'empty'}, not {was or 'empty'}"
    pairs = enumerate(zip_longest(first[files.LOG], other[files.LOG]), 1)
    return next((f"line {number} of the log" for number, (a, b) in pairs if a != b), None)
