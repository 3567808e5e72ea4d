"""The rounds that a page carries for its sequence chart, chosen and cut to a bounded size."""

import itertools
from collections import deque
from collections.abc import Container, Iterable, Iterator
from typing import Any

import numpy as np
import orjson

from netsim.analysis import losses, outcome
from netsim.analysis.explain import explain
from netsim.analysis.query import Query, Span, is_broadcast, shape_of
from netsim.analysis.runs import Run
from netsim.analysis.steps import Step, fold
from netsim.engine.round import Played
from netsim.errors import InputError, RunError, argument
from netsim.execution.history import History
from netsim.execution.replay import Replay
from netsim.records.reading import Event
from netsim.report.loss_figures import bars
from netsim.report.run_figures import ranked
from netsim.report.wording import LISTED, line_label, payload, run_label, title
from netsim.text import Warn

MOST_ROUNDS = 24
_PAGE_BYTES = 2_500_000
_ROUND_BYTES = 800_000
# Past these, a round is shown by its bursts' totals, without any device's own messages.
_ROUND_LINES, _ALL_LINES = 3_000_000, 500_000
_REPLAY_WORK = 5e7  # devices × (antennas + broadcasts), in all
_SOLVER_S = 10  # in all
_KEPT_MESSAGES = 6000  # a round
_MOST_REASONS, _REASON_LINES = 200, 20_000  # a round: devices, and the broadcasts that all read
_MOST_LISTED = 1000  # devices in a step's details
_HEAD_STEPS, _TAIL_STEPS = 400, 100
_ENDS = {
    "selected": ("most devices", "fewest devices"),
    "sum_snr_db": ("highest SNR", "lowest SNR"),
}


class Rounds:
    """A page's rounds. Its script reads `data`, and `first` is the earliest one replayed."""

    def __init__(self, run: Run, history: History, wanted: Span | None, note: Warn) -> None:
        self._run = run
        self._history = history
        self._note = note
        self._lines = run.values("messages") + run.values("late")
        self._in_bursts: set[int] = set()
        self.first: Played | None = None
        self.replay: Replay | None = None
        reasons = self._choose(wanted)
        try:
            self.replay = history.replay
        except InputError as error:
            self._without_replay(error)
        # Correlated channels replay quickest in order. The most wanted rounds get the room first.
        found = {index: self._round(index) for index in sorted(reasons)}
        ordered: list[Event] = [
            each | {"why": why} for index, why in reasons.items() if (each := found[index])
        ]
        sizes = itertools.accumulate(len(orjson.dumps(each)) for each in ordered)
        fitting = [each for each, size in zip(ordered, sizes, strict=True) if size <= _PAGE_BYTES]
        self.data = sorted(fitting, key=lambda each: each["row"]["round"])
        if wanted and len(self.data) < len(history.rounds_of(Query(wanted))):
            note(f"The page holds {len(self.data)} of the rounds that {argument('round')} names.")

    def _without_replay(self, error: Exception) -> None:
        self.replay = None
        self._note(f"The gains, the map and any rounds that the log lacks are left out. {error}")

    def _choose(self, wanted: Span | None) -> dict[int, str]:
        """The first round, the extremes, one of each mishap, and then the earliest others."""
        run = self._run
        reasons: dict[int, str] = {}
        rounds = self._history.rounds_of(Query(wanted or Span()))
        if wanted is None:
            reasons[0] = ""
            column = outcome.measure(run.outcome, [run]).name
            values = run.values(column)
            if not np.isnan(values).all() and np.nanmin(values) < np.nanmax(values):
                ends = _ENDS.get(column, ("highest MSE", "lowest MSE"))
                reasons |= {int(np.nanargmax(values)): ends[0], int(np.nanargmin(values)): ends[1]}
            for index in np.unique(run.columns["outcome"], return_index=True)[1].tolist():
                reasons.setdefault(index, "")
        for index in rounds[:MOST_ROUNDS]:
            if index < run.rounds:
                reasons.setdefault(index, "")
        solver_s = run.summary.get("wall", {}).get("solver_seconds", 0) / run.rounds
        devices, antennas = run.scenario.size
        devices *= run.scenario.network.cells
        chosen: dict[int, str] = {}
        work = lines = 0.0
        for index, reason in itertools.islice(reasons.items(), MOST_ROUNDS):
            work += devices * (antennas + int(run.columns["messages_down"][index]))
            if (
                chosen
                and not wanted
                and (work > _REPLAY_WORK or len(chosen) * solver_s > _SOLVER_S)
            ):
                break
            lines += self._lines[index]
            if self._lines[index] > _ROUND_LINES or (chosen and not wanted and lines > _ALL_LINES):
                self._in_bursts.add(index)
            chosen[index] = reason
        return chosen

    def _round(self, index: int) -> Event | None:
        lines: Iterable[bytes] = self._history.lines(Query(Span(index, index)))
        played = None
        if self.replay:
            try:
                # Where the lines come first, one simulation gives them and the gains.
                if index in self._in_bursts:
                    lines = list(self.replay.lines(index, "phases"))
                elif index >= self._history.logged and self._lines[index] <= _KEPT_MESSAGES:
                    lines = list(lines)
                played = self.replay.round(index)
            except (InputError, RunError) as error:  # The first is for a training that is needed.
                self._without_replay(error)
        if played is None and (index >= self._history.logged or index in self._in_bursts):
            return None
        self.first = self.first or played
        followed = [] if index in self._in_bursts else self._followed(index, played)
        start_ns = int(self._run.columns["start_ns"][index])
        kept = set(followed)
        if index not in self._in_bursts:
            start_ns = self._history.start_ns(index, start_ns)
        seen: dict[int, list[Event]] = {k: [] for k in self._explained(followed, played)}
        folded = fold(_sharing(map(self._history.parse, lines), seen), kept)
        steps = list(_cut(_step(step, start_ns, kept) for step in folded))
        if len(orjson.dumps(steps)) > _ROUND_BYTES:
            steps = [step | {"answers": [], "devices": [], "listed": None} for step in steps]
            followed = []
        row = {name: column[index].item() for name, column in self._run.columns.items()}
        found = {"row": row, "steps": steps, "followed": followed, "start": start_ns}
        if played and self.replay:
            scenario = self.replay.setup.scenario
            budget = losses.of_round(played.record)
            if budget and losses.visible([budget]):
                found["losses"] = list(map(list, bars(budget)))
            found["reasons"] = {
                str(k): explain(k, played, list(Query(device=k).select(map(dict, own))), scenario)[
                    "explanation"
                ]
                for k, own in seen.items()
            }
        return found | ({"gains": _gains(played, followed)} if played else {})

    def _explained(self, followed: list[int], played: Played | None) -> list[int]:
        """The followed devices that get a reason: the selected first, and then the strongest."""
        if played is None:
            return []
        chosen = set(played.record.selected[: _MOST_REASONS // 2].tolist())
        most = _REASON_LINES // max(int(played.record.row["messages_down"] or 0), 1)
        order = sorted(followed, key=lambda k: (k not in chosen, -played.gains[k]))
        return order[: min(most, _MOST_REASONS)]

    def _followed(self, index: int, played: Played | None) -> list[int]:
        """Choose whose messages to keep: all, or else the selected, the strongest and the first."""
        devices = self._run.scenario.size[0]
        if devices <= 8 or (devices <= 2000 and self._lines[index] <= _KEPT_MESSAGES):
            return list(range(devices))
        candidates = list(range(min(devices, 10)))
        if played:
            candidates[:0] = played.record.selected[:30].tolist() + ranked(played)[1][:30].tolist()
        each = max(self._lines[index] / devices, 1)
        return sorted(list(dict.fromkeys(candidates))[: int(_KEPT_MESSAGES / each)])


def _sharing(events: Iterable[Event], seen: dict[int, list[Event]]) -> Iterator[Event]:
    """Passes the events on, and gives each device in `seen` its own and those for all."""
    for event in events:
        device = event.get("device")
        if device in seen:
            seen[device].append(event)
        elif device is None and shape_of(event) != "slot":
            for own in seen.values():
                own.append(event)
        yield event


def _step(step: Step, start_ns: int, followed: Container[int]) -> Event:
    event = step.first
    found = {"t": event["t_ns"] - start_ns, "kind": title(event)}
    found |= {"messages": step.messages, "bits": step.bits, "uses": step.uses}
    if step.answers:
        answers = [
            [e["device"], e["t_ns"] - start_ns, e["status"], e["bits"], e["uses"], payload(e)]
            for e in step.kept
        ]
        found |= {"shape": "up", "label": run_label(step), "answers": answers}
        return found | {"shared": bool(step.slots), "arrived": step.statuses["delivered"]}
    shape = "down" if is_broadcast(event) else shape_of(event)
    named = event.get({"down": "missed_by", "round_end": "selected_devices"}.get(shape, "devices"))
    found["devices"] = [k for k in named if k in followed] if isinstance(named, list) else []
    if isinstance(named, list) and len(named) > LISTED:  # The label names only the first few.
        found["listed"] = [len(named), named[:_MOST_LISTED]]
    if "missed_snr_db" in event:
        levels = zip(event["missed_by"], event["missed_snr_db"], strict=True)
        found["snr_db"] = {str(k): snr for k, snr in levels if k in followed}
    if event["event"] == "training":
        found["sits_out"] = True
    if shape == "phase":
        shape, found["answers"] = event["direction"], []
        found["arrived"] = step.messages > event.get("lost", 0)
    found |= {"shape": shape, "label": line_label(event), "details": payload(event)}
    return found | {"lost": event.get("status") == "lost"}


def _cut(steps: Iterator[Event]) -> Iterator[Event]:
    """Yield a long round's first and last steps, with a note of how many lie between."""
    yield from itertools.islice(steps, _HEAD_STEPS)
    tail = deque(enumerate(steps), maxlen=_TAIL_STEPS)
    if tail and (skipped := tail[0][0]):
        yield {"shape": "gap", "label": f"{skipped:,} steps are left out here", "devices": []}
    yield from (step for _, step in tail)


def _gains(played: Played, followed: list[int]) -> list[list[Any]]:
    """Return [device, rank, gain, selected] for the followed devices and a spread of others."""
    order = np.argsort(-played.gains, kind="stable")
    shown = np.isin(order, np.r_[ranked(played)[1], followed])
    devices = order[shown]
    ranks = np.flatnonzero(shown) + 1
    gains = [float(f"{gain:.6g}") for gain in played.gains[devices]]
    chosen = np.isin(devices, played.record.selected).astype(int)
    return list(
        map(list, zip(devices.tolist(), ranks.tolist(), gains, chosen.tolist(), strict=True))
    )
