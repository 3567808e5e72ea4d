"""The clock, and what is on the air. Several cells may share it, and each has a number.

SimPy's `env.now` is the only time: integer nanoseconds from the round's start, as seen at the
aggregator's antennas. Whatever transmits is a process. It announces its burst, waits until the
burst ends, and only then decides what became of it. All that overlaps the burst has begun by
then, so nothing is ever undone, and no message needs an event of its own.
"""

import gc
from collections import defaultdict
from collections.abc import Callable, Generator
from typing import Any, NoReturn, Protocol, TypeVar, cast

import simpy

from netsim import limits
from netsim.errors import RunError
from netsim.link.cell import Cell
from netsim.link.frames import Unasked
from netsim.link.sent import Sent

_Result = TypeVar("_Result")
Process = Generator[simpy.Event, Any, _Result]
Tap = Callable[[int, Sent], object]


class Burst(Protocol):
    """A broadcast, or a window of slots. It holds its cell's air from its start to its end."""

    start_ns: int
    end_ns: int

    def sent(self, cell: Cell) -> Sent: ...


class _Environment(simpy.Environment):
    """A subclass is quick to make each round, as SimPy binds only a class's own factories."""


class _CarrierError(Exception):
    """Takes an error through SimPy, which would otherwise build a new one from its arguments."""


class Air:
    def __init__(self, cells: int = 1, tap: Tap | None = None) -> None:
        """A meeting waits for this number of `cells`. `tap` is shown all that they send."""
        self._tap = tap
        self.env = _Environment()
        self.cells = cells
        self._waiting = 0
        self._meeting: simpy.Event | None = None
        self.sent: list[tuple[int, Sent]] = []  # by cell: what may yet disturb another cell's slots
        self.bursts: dict[int, Burst] = {}  # the latest of each cell
        self.unasked: defaultdict[int, Unasked] = defaultdict(Unasked)  # each cell's frames

    @property
    def now_ns(self) -> int:
        return self.env.now  # type: ignore[return-value]  # Every delay is a whole number.

    def until(self, t_ns: int) -> simpy.Timeout:
        """Return an event that fires at the given time."""
        if t_ns > limits.ROUND_NS:
            raise RunError("a round would last over 73 years, which overruns the clock.")
        return simpy.Timeout(self.env, int(t_ns) - self.env.now)

    def carry(self, owner: int, burst: Burst) -> simpy.Timeout:
        """Put a cell's burst on the air, and return the event of its end."""
        self.bursts[owner] = burst
        return self.until(burst.end_ns)

    def keep(self, owner: int, sent: Sent) -> None:
        """Hold a cell's transmissions until all that they overlap in other cells is decided."""
        now_ns = self.now_ns
        undecided_ns = [burst.start_ns for burst in self.bursts.values() if burst.end_ns >= now_ns]
        undecided_ns += [frames.first_ns(now_ns) for frames in self.unasked.values()]
        horizon_ns = min([now_ns, *undecided_ns])
        self.sent = [each for each in self.sent if each[1].span_ns[1] > horizon_ns]
        if len(sent.slots.start_ns):
            self.sent.append((owner, sent))
            if self._tap:
                self._tap(owner, sent)

    def meet(self) -> simpy.Event:
        """Return an event that fires once every cell has asked for it."""
        meeting = self._meeting = self._meeting or simpy.Event(self.env)
        self._waiting += 1
        if self._waiting == self.cells:
            self._waiting = 0
            self._meeting = None
            meeting.succeed()
        return meeting

    def start(self, process: Process[Any]) -> simpy.Process:
        return simpy.Process(self.env, _carried(process))

    def run(self, *processes: Process[Any]) -> None:
        """Run some processes at once, until the last of them has ended."""
        # With a process a device, the cycle collector would spend half of a round on live objects.
        collecting = gc.isenabled()
        gc.disable()
        try:
            for running in [self.start(process) for process in processes]:
                while not running.processed:
                    self.env.step()
        except _CarrierError as carrier:
            error = carrier.args[0]
        else:
            return
        finally:
            self.bursts.clear()
            if collecting:
                gc.enable()
        raise error


def _carried(process: Process[_Result]) -> Process[_Result]:
    try:
        return (yield from process)
    except _CarrierError:
        raise
    except Exception as error:
        raise _CarrierError(error) from None


class Step(simpy.Process):
    """One call of the aggregator's port. It is yielded alone, and the yield gives its result."""

    def __init__(self, air: Air, work: Process[Any]) -> None:
        super().__init__(air.env, _carried(work))

    @property
    def value(self) -> Any:
        if not self.triggered:
            raise RunError(
                "a call on air has no value until its time has passed. Yield it, as in "
                "reports = yield air.collect(Feedback)."
            )
        return super().value

    def __and__(self, other: simpy.Event) -> NoReturn:
        raise RunError(
            "the aggregator does one thing at a time, so calls on air cannot be joined by & or |. "
            "Yield one after the other."
        )

    __or__ = __and__


class NextBroadcast(simpy.Event):
    """The event that wakes the cohorts when a broadcast ends."""


def guarded(process: Process[_Result], ours: type[simpy.Event]) -> Process[_Result]:
    """Run a protocol's process, and refuse any event that does not come from its port."""
    try:
        event = process.send(None)
        while isinstance(event, ours):
            try:
                value = yield event
            except _CarrierError as carrier:  # the process may want to handle the error
                event = process.throw(carrier.args[0])
            else:
                event = process.send(value)
    except StopIteration as stop:
        return cast(_Result, stop.value)
    finally:
        process.close()
    raise RunError(
        f"a process yielded a {type(event).__name__}, and may yield only radio.listen() or a call "
        "on air. A device waits by booking its send ahead: radio.send(burst, where, after=ns). "
        "The aggregator waits with air.wait(ns), or listens with air.hear(Kind, ns)."
    )
