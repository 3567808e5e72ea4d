"""Simulates a saved run's rounds again, and vouches that they are the rounds that it ran.

Nothing of a round is handed out before its whole row has been compared with rounds.csv.
A replay shows the signaling alone. It trains the model only if the protocol reads something of the
training, or if the updates drain batteries. A user's own loop cannot be run again, so such a run of
a loop is refused.
"""

import math
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import netsim
from netsim import learning
from netsim.engine import watch
from netsim.engine.preparer import Preparer
from netsim.engine.round import Played
from netsim.engine.setup import Setup
from netsim.engine.simulator import Simulator
from netsim.engine.untold import NotKept, Untrained
from netsim.errors import InputError, RunError
from netsim.execution.job import changed_inputs
from netsim.link.air import Tap
from netsim.link.ledger import Lines
from netsim.link.memory import State
from netsim.plugins import exits
from netsim.plugins.registry import Plugin
from netsim.records import columns, snapshots
from netsim.records import folder as files
from netsim.records.corrections import corrected
from netsim.records.log import MessageLog
from netsim.records.neighbours import NeighbourLog
from netsim.records.reading import Event, Row, table_rows
from netsim.records.saved import saved_scenario
from netsim.records.sheet import slack, unreadable, whole
from netsim.records.table import LOOP, Cell
from netsim.scenario.schema import LogLevel

_HELD_MESSAGES = 100_000  # a larger round is simulated twice: to check it, then to stream it
_TOLERANCE = 1e-9  # cohort sizes and linear algebra libraries differ in the last digits
_ROUNDING = 5e-6  # a table may have been saved again with as few as six digits or decimals
_NEEDED = ("start_ns", "messages_down", "messages_up", "late", "outcome")
_LEARNED = ("data", "model", "aggregation")  # inputs that the signaling seldom needs
Write = Callable[[bytes], object]
_OF_THE_UPDATES = (*columns.types("training"), "model_mse", "model_energy_up", "model_energy_drawn")


class CorrectedError(RunError):
    """A replay differs, and a correction since the run accounts for it."""


class Replay:
    def __init__(self, folder: Path, plugins: Sequence[str | Path] = ()) -> None:
        self._folder = folder
        self._summary = files.read_summary(folder)
        self._plugins = [Plugin.read(path) for path in plugins]
        self._scenario = saved_scenario(folder, self._plugins)
        setup = Preparer(self._plugins, with_data=False).prepare(self._scenario)
        if LOOP in self._summary:
            if setup.scenario.has_batteries:
                raise InputError(
                    f"{folder}: cannot be replayed, because its batteries depend on what a loop of "
                    "your own sent. To see its messages, run the loop with log.level: messages."
                )
            setup = replace(setup, told=NotKept(folder), loop=True)
        elif setup.scenario.learning:
            setup = replace(setup, told=Untrained())
        self._begin(setup)

    def _begin(self, setup: Setup) -> None:
        changed = changed_inputs(self._summary, setup)
        changed = [role for role in changed if role not in _LEARNED or role in setup.inputs]
        if changed:
            raise InputError(
                f"{self._folder}: cannot be replayed, because the {' and the '.join(changed)} file "
                "changed since the run. Restore it, or run the scenario again."
            )
        one_cohort = setup.scenario.replaced({"engine.cohort": setup.scenario.size[0]})
        self.setup = replace(setup, scenario=one_cohort)
        with exits.refused():
            self._simulator = Simulator(self.setup)
        self._latest: Played | None = None
        self._next, self._state = 0, State()  # the round that the simulator has reached
        self._before: tuple[int, State] = 0, {}  # the last round that began, and its state
        self._from_the_first = watch.marked(self._summary)  # as no state can stand for a round

    def round(self, index: int) -> Played:
        """Replay a round, and return it once it has been checked against rounds.csv."""
        if self._latest is not None and self._latest.record.row["round"] == index:
            return self._latest
        try:
            return self._simulate(self._row(index), "off", lambda chunk: None)
        except learning.UntrainedError as error:
            need = f"{self._folder}: {error}, so a replay must train the model again."
        try:
            setup = Preparer(self._plugins).prepare(self._scenario)
        except InputError as error:
            raise InputError(f"{need} {error}") from None
        self._begin(setup)
        return self._simulate(self._row(index), "off", lambda chunk: None)

    def lines(self, index: int, level: LogLevel = "messages") -> Iterator[bytes]:
        """The lines that a log at `level` has for the round, without their line ends."""
        row = self._row(index)
        held: list[bytes] = []
        chunks: Iterable[bytes] = held
        counts = ("messages_down", "messages_up", "late")[: 3 if level == "messages" else 1]
        scenario = self.setup.scenario
        settings = scenario.learning
        may_need_it = scenario.has_batteries or not scenario.protocol._built_in
        if settings and (settings.trains_first or may_need_it):
            self.round(index)  # which finds out whether the model is needed
        if sum(whole(row[name]) for name in counts) <= _HELD_MESSAGES:
            self._simulate(row, level, held.append)
        else:
            self.round(index)
            chunks = _pulled(lambda write: self._simulate(row, level, write))
        for chunk in chunks:
            yield from chunk.splitlines()

    def neighbours(self, index: int) -> list[Event]:
        """What the neighbouring cells sent in the round."""
        if self.setup.scenario.learning:
            self.round(index)  # which finds out whether the model is needed
        row = self._row(index)
        log = NeighbourLog(index, whole(row["start_ns"]))
        self._simulate(row, "off", lambda chunk: None, log.tap)
        return log.events()

    def _row(self, index: int) -> Row:
        row = next(table_rows(self._folder / files.ROUNDS, "round", index), None)
        if row is None or whole(row["round"]) != index:
            raise InputError(
                f"{self._folder}: {files.ROUNDS} has no round {index}. Choose one that it has."
            )
        lacking = [name for name in _NEEDED if name not in row]
        if lacking:
            raise unreadable(self._folder / files.ROUNDS, f"it has no column {lacking[0]}")
        return row

    @exits.refused()
    def _simulate(self, row: Row, level: LogLevel, write: Write, tap: Tap | None = None) -> Played:
        scenario = self.setup.scenario
        if scenario.learning and scenario.has_batteries and self.setup.data is None:
            raise learning.UntrainedError("its updates drain its batteries")
        index = whole(row["round"])
        log = MessageLog(write)
        log.begin(index, whole(row["start_ns"]))

        def signaling(burst: list[Lines]) -> None:
            log.burst([lines for lines in burst if lines.event != "model"])

        self._reach(index)
        self._next = sys.maxsize  # unless the round is played to its end
        again = self._simulator.round(index, level, signaling, tap)
        self._next = index + 1
        self._state = again.record.state or {}
        # A replay shows the signaling alone. What follows from the updates is computed in float32,
        # whose last digits differ between processors.
        compared = row.keys() - {*_OF_THE_UPDATES, *self.setup.aggregation_metrics}
        if row["outcome"] == "diverged":  # That stands in place of the signaling's outcome.
            compared.remove("outcome")
        for name, value in again.record.row.items():
            if name in compared and not _same(value, row[name]):
                raise self._difference(index, name, value, row[name])
        log.end(again.record)
        self._latest = again
        return again

    def _reach(self, index: int) -> None:
        """Bring memory and the model to the start of a round, from the nearest known state."""
        self._from_the_first |= self._simulator.watch.changed
        if self._from_the_first:
            if self._next > index:
                self._simulator = Simulator(self.setup)
                self._next = 0
        elif self.setup.sequential:
            known = [(0, State()), self._before, (self._next, self._state)]
            nearest = max((each for each in known if each[0] <= index), key=lambda each: each[0])
            self._next, self._state = snapshots.latest(self._folder, nearest[0], index) or nearest
            self._simulator.restore(self._state)
        else:
            return
        for earlier in range(self._next, index):
            self._state = self._simulator.round(earlier).record.state or {}
        self._before = index, self._state

    def _difference(self, index: int, name: str, value: Cell, text: str) -> RunError:
        found = (
            f"{self._folder}: the replay of round {index} differs from the run: {name} is "
            f"{value}, and {files.ROUNDS} has {text or 'none'}."
        )
        version = self._summary["version"]
        correction = corrected(version, self.setup.scenario, replayed=True)
        if correction:
            return CorrectedError(
                f"{found} {correction} Run the scenario again for the corrected rounds, or "
                f"replay the old ones with netsim {version}."
            )
        if "." in text and _same(value, text, rounding=math.inf):
            return RunError(f"{found} If the table was saved with so few digits, restore it.")
        if version != netsim.__version__:
            return RunError(
                f"{found} This is netsim {netsim.__version__}. Replay it with netsim {version}, "
                "which ran it."
            )
        return RunError(
            f"{found} Undo any change to {files.SCENARIO}, {files.ROUNDS} or the installed "
            "packages, or run the scenario again."
        )


def _same(value: Cell, text: str, rounding: float = _ROUNDING) -> bool:
    if text == ("" if value is None else str(value)):
        return True
    if value is None or isinstance(value, str):
        return False
    try:
        rounded = min(slack(text), rounding * max(abs(value), 0.1))
        noise = _TOLERANCE * abs(value) if isinstance(value, float) else 0
        return math.isfinite(value) and abs(value - float(text)) <= rounded + noise
    except ValueError:
        return False


def _pulled(produce: Callable[[Write], object]) -> Iterator[bytes]:
    """Yield what `produce` writes, on demand. The engine pushes, so it runs in a thread."""
    chunks: queue.Queue[bytes | BaseException | None] = queue.Queue(maxsize=4)
    unwanted = threading.Event()

    def write(chunk: bytes) -> None:
        if unwanted.is_set():
            raise RunError("the reader of this replay has gone.")
        chunks.put(chunk)

    def work() -> None:
        try:
            produce(write)
            chunks.put(None)
        except BaseException as error:
            chunks.put(error)

    threading.Thread(target=work, daemon=True).start()
    item: bytes | BaseException | None = b""
    try:
        while isinstance(item := chunks.get(), bytes):
            yield item
    finally:
        unwanted.set()
        while isinstance(item, bytes) and not sys.is_finalizing():  # the simulator must be free
            item = chunks.get()
    if item is not None:
        raise item
