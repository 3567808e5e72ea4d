"""All that a protocol can do. Neither port shows a channel, or anything that was not received."""

import math
import time
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import simpy

from netsim import limits
from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.errors import RunError
from netsim.link import access, collection, timers, unasked
from netsim.link.air import Process as Process
from netsim.link.broadcast import broadcast
from netsim.link.devices import Answer
from netsim.link.gain_code import MARGIN, GainCode
from netsim.link.medium import Medium
from netsim.link.messages import Analog, Beam, Downlink, Uplink
from netsim.link.setting import checked_setting, configure
from netsim.radio import aircomp

_Result = TypeVar("_Result")
Solve = Callable[[Complexes, np.random.Generator, int | None, float | None], tuple[Complexes, Ints]]
_LONGEST_NS = 2**60  # 36 years, which leaves room in a 64-bit time


class AggregatorPort:
    """The aggregator's side. Its process yields the events that these methods return."""

    def __init__(self, medium: Medium, solve: Solve) -> None:
        self._medium = medium
        self._solve = solve
        cell = medium.cell
        self.sizes = cell.sizes
        self.devices = cell.sizes.devices
        self.antennas = cell.sizes.antennas
        self.subchannels = medium.band.subchannels
        self.power = cell.power
        self.noise, self.pilot_error = cell.analog_noise()  # 0 unless signaling is noisy
        self._own_noise = self.noise
        self.sum_noise = cell.sum_noise  # σ², which the updates' sum always meets
        self.ageing = medium.channels.ages
        self.loss, self.missing = cell.mean_losses
        self.code = cell.code
        self._calls = 0
        self._listener = unasked.Listener(medium)
        self.rng = medium.streams["beams"]

    def _step(self, work: Process[Any]) -> simpy.Event:
        self._calls += 1
        cell = self._medium.cell
        if self._calls > cell.most_calls:
            raise cell.runaway(f"has made {cell.most_calls:,} calls on air in one round")
        return self._medium.step(work)

    @property
    def memory(self) -> dict[str, Any]:
        """Arrays and numbers that last the run."""
        return self._medium.devices.remembered().aggregator

    @property
    def now_ns(self) -> int:
        """The time since the round's signaling began."""
        return self._medium.now_ns - self._medium.origin_ns

    def broadcast(
        self, message: Downlink, *, uses: int | None = None, power: float = 1
    ) -> simpy.Event:
        """Send to all. A beam may have a length of its own, and a share of the full power."""
        if uses is not None or power != 1:
            if not isinstance(message, Beam):
                raise RunError("only a beam has a length and a power of the protocol's choice.")
            if not 0 < power <= 1:
                raise RunError(f"a pilot's power is a share of the limit, up to 1, not {power}.")
        return self._step(broadcast(self._medium, message, _count("uses", uses), power))

    def collect(self, kind: type[Uplink], among: Ints | None = None) -> simpy.Event:
        """Hear the answers to the last broadcast, of all devices or of some. Yields Reports."""
        return self._step(collection.collect(self._medium, kind, among))

    def contend(self, kind: type[Uplink], slots: int) -> simpy.Event:
        """Hear one frame of slots that devices share. Yields Reports, with `collided` slots."""
        return self._step(access.contend(self._medium, kind, slots))

    def hear(self, kind: type[Uplink], ns: float, count: int | None = None) -> simpy.Event:
        """Listen for unasked frames for `ns`, or until `count` have arrived. Yields Reports."""
        timers.check_kind(kind)
        listening = self._listener.hear(kind, _span("hear", ns), _count("count", count))
        return self._step(listening)

    def superpose(
        self, kind: type[Analog], slots: int | None = None, *, uses: int | None = None
    ) -> simpy.Event:
        """Hear the devices' symbols at once. Yields the sum at the antennas: (N,) or (slots, N)."""
        return self._step(self._summing(kind, _count("slots", slots), _count("uses", uses)))

    def _summing(
        self, kind: type[Analog], slots: int | None, uses: int | None
    ) -> Process[Complexes]:
        received, rise = yield from access.superpose(self._medium, kind, slots, uses)
        self.noise = self._own_noise * rise  # the aggregator measures what each sum met
        return received

    def wait(self, delay_ns: int) -> simpy.Event:
        """Let simulated time pass, as for a computation."""
        return self._step(self._waiting(_span("wait", delay_ns)))

    def _waiting(self, delay_ns: int) -> Process[None]:
        yield self._medium.wait_until(self._medium.now_ns + delay_ns)

    def configure(self, setting: object, ns: float = 0) -> simpy.Event:
        """Hand an array to the channel model. This takes `ns`, and uses no air."""
        medium = self._medium
        array = checked_setting(setting, medium.cell.protocol)
        return self._step(configure(medium, array, _span("configure", ns)))

    def told(self, name: str) -> float:
        """What the training has told the aggregator under that name. NaN until then."""
        return self._medium.told.to_aggregator(name)

    def solve(
        self, channels: Complexes, *, select: int | None = None, threshold: float | None = None
    ) -> tuple[Complexes, Ints]:
        """The solver's beam, and the rows that it accepts. Its wall time is not simulated."""
        limit = threshold and threshold * MARGIN
        return self.compute(lambda: self._solve(channels, self.rng, select, limit))

    def compute(self, work: Callable[[], _Result]) -> _Result:
        """Do some work now, and add its wall time to the summary's `solver_seconds`."""
        started = time.perf_counter()
        try:
            return work()
        finally:
            self._medium.ledger.charge_solver(time.perf_counter() - started)


def _count(name: str, value: int | None) -> int | None:
    if value is not None and not (1 <= value < math.inf and value == int(value)):
        raise RunError(f"{name} must be a whole number of at least 1, not {value}.")
    return value and int(value)


def _span(call: str, ns: float) -> int:
    if not (isinstance(ns, Real) and 0 <= ns <= _LONGEST_NS):
        raise RunError(f"air.{call} needs a time of 0 to 2⁶⁰ nanoseconds, not {ns!r}.")
    return round(ns)


class DevicePort:
    """One cohort's side. Arrays have an entry for each member.

    A member that missed the last broadcast can neither answer it nor join on it.
    """

    __slots__ = ("_cell", "_devices", "_drawn", "_medium", "_members", "_orders", "_pilots")

    def __init__(self, medium: Medium, members: slice) -> None:
        self._medium = medium
        self._cell = medium.cell
        self._devices = medium.devices
        self._pilots = medium.pilots
        self._members = members
        self._drawn = 0, 0  # after which broadcast, and how often
        self._orders = 0, 0  # the same, of the calls of send and cancel

    def listen(self) -> simpy.Event:
        """Yields the next broadcast."""
        return self._devices.next_broadcast

    @property
    def size(self) -> int:
        return int(self._members.stop - self._members.start)

    @property
    def subchannels(self) -> int:
        """The number of subchannels, F, which is 1 if the band is flat."""
        return self._medium.band.subchannels

    @property
    def power(self) -> float:
        return self._cell.power

    @property
    def sum_noise(self) -> float:
        return self._cell.sum_noise

    @property
    def code(self) -> GainCode:
        return self._cell.code

    @property
    def now_ns(self) -> int:
        """The time since the round's signaling began."""
        return self._medium.now_ns - self._medium.origin_ns

    @property
    def heard(self) -> Bools:
        """Whether each member received the last broadcast."""
        heard = self._devices.heard
        return np.ones(self.size, np.bool_) if heard is None else heard[..., self._members]

    @property
    def signal(self) -> Complexes:
        """Each member's z under the last beam, or NaN if missed. A train gives (T, size)."""
        return self._pilots.signal[..., self._members]

    @property
    def gain(self) -> Floats:
        """Each member's |z|², encoded in `gain_bits`. After a BandBeam it is the weakest."""
        return self._pilots.gain[..., self._members]

    @property
    def signals(self) -> Complexes:
        """Each member's z on each subchannel (size, F) after a BandBeam, or NaN if missed."""
        pilots = self._pilots
        if pilots.on_band:
            return pilots.on_band.signals[self._members]
        if pilots.latest:
            raise RunError("radio.gains and radio.signals need a BandBeam as the last beam.")
        return np.full((self.size, self.subchannels), np.nan, dtype=np.complex128)

    @property
    def gains(self) -> Floats:
        """Each member's |z|² on each subchannel (size, F), encoded in `gain_bits`."""
        return self.code.encode(aircomp.gain_of(self.signals))

    @property
    def joined(self) -> Bools:
        return self._devices.joined[self._members].copy()

    @property
    def battery(self) -> Floats:
        """The joules that each member had at the round's start. Infinite without a battery."""
        return self._devices.batteries(self._members)

    def precoder(self, threshold: float | Floats, where: Bools) -> Complexes:
        """Return the symbol that arrives as √(Pζ) under the last beam, or 0 outside `where`."""
        symbol = np.zeros(self.size, dtype=np.complex128)
        levels = threshold[where] if isinstance(threshold, np.ndarray) else threshold
        symbol[where] = aircomp.precoder(self.signal[where], self.power, levels)
        return symbol

    def memory(self, name: str, initial: Any = 0.0) -> np.ndarray[Any, Any]:
        """A writable array with an entry for each member, which lasts the run."""
        return self._devices.remembered().of_devices(name, initial, self._members)

    def update_norm(self, where: Bools) -> Floats:
        """Return the norm of each member's update, or 0 if it is absent or not in `where`.

        It needs `learning.order: train-first`. Only a member that is asked has to train.
        """
        return self._devices.update_norms(self._members, self._mask("update_norm", where))

    def told(self, name: str) -> Floats:
        """What the training has told each member under that name. NaN until then."""
        return self._medium.told.to_members(name, self._members, self._devices.absent)

    def random(self) -> Floats:
        """A fresh uniform draw from [0, 1) for each member."""
        self._drawn = self._once_more(self._drawn)
        return self._devices.draw(self._drawn[1] - 1)[self._members].copy()

    def _once_more(self, tally: tuple[int, int]) -> tuple[int, int]:
        """Add one to a count that starts anew with each broadcast."""
        after, count = tally
        broadcasts = self._devices.broadcasts
        return broadcasts, count + 1 if after == broadcasts else 1

    def _count_order(self) -> None:
        self._orders = self._once_more(self._orders)
        if self._orders[1] > limits.ORDERS:
            deed = f"has called send or cancel {limits.ORDERS:,} times between two broadcasts"
            raise self._cell.runaway(deed)

    def among(self, devices: Ints) -> Bools:
        """Return whether a list of addresses names each member."""
        places = np.asarray(devices, dtype=np.int64) - self._members.start
        named = np.zeros(self.size, dtype=np.bool_)
        named[places[(places >= 0) & (places < len(named))]] = True
        return named

    def send(
        self,
        burst: Uplink,
        where: Bools | None = None,
        slot: Ints | None = None,
        *,
        after: float | Floats | Ints | None = None,
    ) -> None:
        """Let all members send, or those `where`.

        By default this answers the last broadcast, and goes out when the aggregator asks for it, in
        `slot` if that is given. With `after` it goes out unasked, that many ns from now.
        """
        self._count_order()
        if after is None:
            self._devices.queue(Answer(self._members, burst, where, slot))
            return
        timers.check_kind(type(burst))
        if slot is not None:
            raise RunError("a frame that is sent with after= has a time, and no slot.")
        members = self._acting("send", where)
        senders = self._members.start + members
        waits_ns = timers.waits_ns(after, self.size, members)
        payload = timers.payload_of(burst, self.size, members)
        starts_ns = self._devices.arrivals_ns(senders, waits_ns)
        self._devices.timers.book(type(burst), senders, starts_ns, payload)

    def cancel(self, kind: type[Uplink], where: Bools | None = None) -> None:
        """Withdraw the sends of a kind that all members, or those `where`, have not yet begun."""
        self._count_order()
        timers.check_kind(kind)
        self._devices.timers.cancel(kind, self._members.start + self._acting("cancel", where))

    def join(self, where: Bools) -> None:
        """Decide who takes part in the aggregation. The last decision stands.

        `where` has an entry for each member, or is (size, F) to decide for each subchannel.
        """
        shape = np.shape(where)
        if shape == (self.size, self.subchannels):
            self._devices.join_on(self._members, np.asarray(where, dtype=np.bool_))
        elif len(shape) < 2 or shape == (1, self.size):  # as after a train of one beam
            self._devices.join(self._members, where)
        else:
            raise RunError(
                "radio.join takes True or False for each member, or an array (size, F) with F = "
                f"{self.subchannels}, and not the shape {shape}."
            )

    def leave(self, where: Bools) -> None:
        """Let those members sleep for the rest of the round, and drop their answers and timers."""
        self._devices.leave(self._members.start + self._acting("leave", where))

    def _acting(self, call: str, where: Bools | None) -> Ints:
        """Return the places of the members in `where` that heard what woke the cohort."""
        acting = np.ones(self.size, dtype=np.bool_) if where is None else self._mask(call, where)
        awake = self._devices.awake(self._members)
        return np.flatnonzero(acting if awake is None else acting & awake)

    def _mask(self, call: str, where: Bools) -> Bools:
        where = np.asarray(where)
        if where.dtype != np.bool_ or where.shape != (self.size,):
            raise RunError(f"radio.{call} takes an array with True or False for each member.")
        return where
