"""A run's events: from its log where that holds them, and by replay where it does not.

The scenario and the engine are imported only when needed, so that a logged round comes quickly.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim.analysis.query import AMOUNTS, Query, Span
from netsim.errors import InputError, RunError, argument
from netsim.records import folder as files
from netsim.records.reading import Event, LogFile, parsed, row_before, table_rows
from netsim.records.sheet import slack, unreadable, whole
from netsim.text import Warn

if TYPE_CHECKING:
    from netsim.execution.replay import Replay
    from netsim.scenario.schema import Scenario

_DEVICES = re.compile(rb"^network:\n  devices: (\d+)$", re.MULTILINE)  # as netsim writes it


class History:
    def __init__(
        self, folder: Path, plugins: Sequence[Any], note: Warn, announces: bool = True
    ) -> None:
        """Open a run's history. Without `announces`, only an incomplete replay is noted."""
        self._announces = announces
        self.folder = folder
        self._plugins = plugins
        self._note = note
        self.summary = files.read_summary(folder)
        if "points" in self.summary:
            raise InputError(
                f"{folder}: is a sweep. Name one of its points: {folder / files.point_name(0)}"
            )
        last = row_before(folder / files.ROUNDS)
        self.rounds = whole(last["round"]) + 1 if last else 0  # that the table holds
        # A spreadsheet saves a late start as 1.39202E+11.
        self._rounded = last is not None and slack(last.get("start_ns", "0")) > 1
        self._log = LogFile.of(folder)
        self._in_log = self._log.whole_rounds() if self._log else 0
        self._detailed = self._log is not None and self._log.holds_messages()
        self.logged = self._in_log if self._detailed else 0  # rounds that need no replay
        self._said_replay = self._said_stored = False
        if not (self.rounds or self._in_log or self._detailed):
            raise files.no_finished_round(folder)

    @cached_property
    def scenario(self) -> "Scenario":
        from netsim.records.saved import saved_scenario

        return saved_scenario(self.folder)

    @cached_property
    def devices(self) -> int:
        """The number of devices, read without validating the scenario, which would be slow."""
        with contextlib.suppress(OSError):
            found = _DEVICES.search((self.folder / files.SCENARIO).read_bytes())
            if found:
                return int(found[1])
        return self.scenario.size[0]

    @cached_property
    def replay(self) -> "Replay":
        from netsim.execution.replay import Replay

        return Replay(self.folder, self._plugins)

    def rounds_of(self, query: Query) -> range:
        """The finished rounds that a query can touch."""
        known, (first, last) = max(self.rounds, self.logged), query.rounds
        if first >= max(known, 1):
            raise InputError(
                f"{self.folder}: has no round {first:,}. Its rounds are 0 to {max(known - 1, 0):,}."
            )
        table = self.folder / files.ROUNDS
        if query.time_ns != Span() and self._rounded:
            if min(last + 1, known) > self.logged:
                raise unreadable(table, f"start_ns has lost digits, which {argument('time')} needs")
        elif query.time_ns != Span():
            opening = row_before(table, "start_ns", query.time_ns.first)
            first = max(first, whole(opening["round"]) if opening else 0)
            beyond = next(table_rows(table, "start_ns", query.time_ns.last + 1), None)
            if beyond:
                last = min(last, whole(beyond["round"]) - 1)
        return range(first, min(last + 1, known))

    def start_ns(self, index: int, tabled: int) -> int:
        """Return when a round starts in its `lines`, given the start that rounds.csv has."""
        if self._log and self._rounded and index < self.logged:
            return self._log.head(next(self._log.lines(index, index)))[2]
        return tabled

    def written(self) -> Iterator[bytes]:
        """The whole log as it was written, or every round by replay if there is none."""
        if self._log is None:
            yield from self.lines(Query())
            return
        if not self._detailed and self._in_log:
            self._note("this log has no single messages. Add --round R to see a round in full.")
        yield from self._log.lines(*Span())
        if self._in_log < self.rounds:
            self._note(
                f"the log is cut off in round {self._in_log:,}. "
                f"Add --round {self._in_log}.. to simulate the rest again."
            )

    def lines(self, query: Query, whole: bool = False, or_stored: bool = False) -> Iterator[bytes]:
        """Every line of the rounds that a query can touch. They are not filtered yet.

        Those before its time are skipped, unless rounds are wanted `whole`: a round's first line
        may say who is offline. With `or_stored`, a coarser log stands in for a round that a
        correction keeps from being replayed.
        """
        rounds = self.rounds_of(query)
        if self._log and rounds.start < self.logged:
            from_ns = 0 if whole else query.time_ns.first
            yield from self._log.lines(rounds.start, min(rounds.stop, self.logged) - 1, from_ns)
        for index in range(max(rounds.start, self.logged), rounds.stop):
            yield from self._replayed(index, or_stored and index < self._in_log)

    def _replayed(self, index: int, or_stored: bool) -> Iterator[bytes]:
        from netsim.execution.replay import CorrectedError

        replay = self.replay
        if not self._said_replay:
            self._said_replay = True
            learns = replay.setup.scenario.learning or "model_summed" in self.summary["metrics"]
            only = ", without its model traffic" if learns else ""
            if only or self._announces:
                self._note(f"the log lacks round {index:,}, so it is simulated again{only}.")
            if self._rounded:
                self._note(f"start_ns has lost digits in {files.ROUNDS}, which shifts these times.")
        try:
            yield from replay.lines(index)
        except CorrectedError as error:
            if not (or_stored and self._log):
                raise
            if not self._said_stored:
                self._said_stored = True
                self._note(f"{error} Such rounds are shown as the log has them.")
            yield from self._log.lines(index, index)

    def parse(self, line: bytes) -> Event:
        return parsed(line, self._log.path if self._log else self.folder)

    def events(self, query: Query) -> Iterator[Event]:
        lines = self.lines(query, whole=query.device is not None)
        return query.select(map(self.parse, query.narrow(lines)))

    def traced(self, query: Query) -> Iterator[Event]:
        """The query's events, and then what any neighbours sent in its rounds and its time.

        The log has only the centre, so the neighbours need a replay.
        """
        yield from self.events(query)
        if not self.scenario.network.neighbours:
            return
        from_ns, to_ns = query.time_ns
        rounds = self.rounds_of(query)
        try:
            for index in range(rounds.start, min(rounds.stop, self.rounds)):
                for event in self.replay.neighbours(index):
                    if from_ns - event["air_ns"] < event["t_ns"] <= to_ns:
                        yield event
        except (InputError, RunError) as error:
            self._note(f"the trace lacks the neighbours, which need a replay. {error}")

    def bursts(self, query: Query) -> Iterator[Event]:
        """Each round's totals by kind, from signaling.csv, in the shape of `phase` events."""
        rounds = self.rounds_of(query)
        for row in table_rows(self.folder / files.SIGNALING, "round", rounds.start):
            if whole(row["round"]) >= rounds.stop:
                return
            if not query.kinds or row["kind"] in query.kinds:
                numbers = {name: whole(row[name]) for name in ("round", *AMOUNTS)}
                yield {"event": "phase", **row, **numbers}
