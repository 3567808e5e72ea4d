"""All that a protocol can do. Neither port shows a channel, or anything that was not received."""

import time
from collections.abc import Callable, Generator
from typing import Any, TypeVar

import numpy as np
import simpy

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.errors import RunError
from netsim.link import access, collection
from netsim.link.gain_code import MARGIN, GainCode
from netsim.link.medium import Medium
from netsim.link.messages import Analog, Beam, Downlink, Uplink
from netsim.radio import aircomp

_Result = TypeVar("_Result")
Process = Generator[simpy.Event, Any, _Result]
Solve = Callable[[Complexes, np.random.Generator, int | None, float | None], tuple[Complexes, Ints]]


class AggregatorPort:
    """The aggregator's side. Its process yields the events that these methods return."""

    def __init__(self, medium: Medium, solve: Solve) -> None:
        self._medium, self._solve, cell = medium, solve, medium.cell
        self.sizes = cell.sizes
        self.devices, self.antennas = cell.sizes.devices, cell.sizes.antennas
        self.power = cell.power
        self.noise, self.pilot_error = cell.analog_noise()  # 0 unless signaling is noisy
        self.ageing = medium.channels.ages
        self.loss, self.missing = cell.mean_losses
        self.code = cell.code
        self.rng = medium.streams["beams"]

    @property
    def memory(self) -> dict[str, Any]:
        """Arrays and numbers that last the run."""
        return self._medium.remembered().aggregator

    def broadcast(
        self, message: Downlink, *, uses: int | None = None, power: float = 1
    ) -> simpy.Event:
        """Send to all. A beam may have a length of its own, and a share of the full power."""
        if uses is not None or power != 1:
            if not isinstance(message, Beam):
                raise RunError("only a beam has a length and a power of the protocol's choice.")
            if not 0 < power <= 1:
                raise RunError(f"a pilot's power is a share of the limit, up to 1, not {power}.")
        return self._medium.broadcast(message, _count("uses", uses), power)

    def collect(self, kind: type[Uplink], among: Ints | None = None) -> simpy.Event:
        """Hear the answers to the last broadcast, of all devices or of some. Yields Reports."""
        return self._medium.resume_with(collection.collect(self._medium, kind, among))

    def contend(self, kind: type[Uplink], slots: int) -> simpy.Event:
        """Hear one frame of slots that devices share. Yields Reports, with `collided` slots."""
        return self._medium.resume_with(access.contend(self._medium, kind, slots))

    def superpose(
        self, kind: type[Analog], slots: int | None = None, *, uses: int | None = None
    ) -> simpy.Event:
        """Hear the devices' symbols at once. Yields the sum at the antennas: (N,) or (slots, N)."""
        sums = access.superpose(self._medium, kind, _count("slots", slots), _count("uses", uses))
        return self._medium.resume_with(sums)

    def aggregate(self, kind: type[Analog], symbols: int) -> simpy.Event:
        """Hold the sum of the models' updates. It is for the learning alone."""
        access.aggregate(self._medium, kind, symbols)
        return self._medium.resume_with()

    def wait(self, delay_ns: int) -> simpy.Event:
        """Let simulated time pass, as for a computation."""
        self._medium.now += delay_ns
        return self._medium.resume_with()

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
            self._medium.ledger.solver_s += time.perf_counter() - started


def _count(name: str, value: int | None) -> int | None:
    if value is not None and not (value >= 1 and value == int(value)):
        raise RunError(f"{name} must be a whole number of at least 1, not {value}.")
    return value and int(value)


class DevicePort:
    """One cohort's side. Arrays have an entry for each member.

    A member that missed the last broadcast can neither answer it nor join on it.
    """

    __slots__ = ("_drawn", "_medium", "_members")

    def __init__(self, medium: Medium, members: slice) -> None:
        self._medium, self._members = medium, members
        self._drawn = 0, 0  # after which broadcast, and how often

    def listen(self) -> simpy.Event:
        """Yields the next broadcast."""
        return self._medium.next_broadcast

    @property
    def size(self) -> int:
        return int(self._members.stop - self._members.start)

    @property
    def power(self) -> float:
        return self._medium.cell.power

    @property
    def code(self) -> GainCode:
        return self._medium.cell.code

    @property
    def heard(self) -> Bools:
        """Who received the last broadcast."""
        heard = self._medium.heard
        return np.ones(self.size, np.bool_) if heard is None else heard[..., self._members]

    @property
    def signal(self) -> Complexes:
        """z as measured under the last beam, (T, size) after a train. NaN if it was missed."""
        return self._medium.signal[..., self._members]

    @property
    def gain(self) -> Floats:
        """|z|² of that measurement, encoded in `gain_bits`."""
        return self._medium.gain[..., self._members]

    @property
    def joined(self) -> Bools:
        return self._medium.joined[self._members].copy()

    def precoder(self, threshold: float | Floats, where: Bools) -> Complexes:
        """For those members, the symbol that arrives as √(Pζ) under the last beam; else 0."""
        symbol = np.zeros(self.size, dtype=np.complex128)
        levels = threshold[where] if isinstance(threshold, np.ndarray) else threshold
        symbol[where] = aircomp.precoder(self.signal[where], self.power, levels)
        return symbol

    def memory(self, name: str, initial: Any = 0.0) -> np.ndarray[Any, Any]:
        """A writable array with an entry for each member, which lasts the run."""
        return self._medium.remembered().of_devices(name, initial, self._members)

    def update_norm(self, where: Bools) -> Floats:
        """The norm of those members' updates to the model; 0 for others, and without the model.

        It needs `learning.order: train-first`. Only a member that is asked has to train.
        """
        medium, norms = self._medium, np.zeros(self.size)
        if medium.update_norms is None:
            raise RunError(
                "radio.update_norm needs learning.order: train-first, so that devices have "
                "trained before the signaling."
            )
        if (where := np.asarray(where)).dtype != np.bool_ or where.shape != norms.shape:
            raise RunError("radio.update_norm takes an array with True or False for each member.")
        if medium.offline is not None:
            where = where & ~medium.offline[self._members]
        if where.any():
            norms[where] = medium.update_norms(self._members.start + np.flatnonzero(where))
        return norms

    def random(self) -> Floats:
        """A fresh uniform draw from [0, 1) for each member."""
        medium, (after, number) = self._medium, self._drawn
        number = number if after == medium.broadcasts else 0
        self._drawn = medium.broadcasts, number + 1
        return medium.draw(number)[self._members].copy()

    def among(self, devices: Ints) -> Bools:
        """Which members a list of addresses names."""
        start, stop = self._members.start, self._members.stop
        devices, named = np.asarray(devices, dtype=np.int64), np.zeros(stop - start, dtype=np.bool_)
        named[devices[(devices >= start) & (devices < stop)] - start] = True
        return named

    def send(self, burst: Uplink, where: Bools | None = None, slot: Ints | None = None) -> None:
        """Answer the last broadcast: all members, or those `where`, in a chosen `slot` if any."""
        self._medium.outbox[type(burst)].append((self._members, burst, where, slot))

    def join(self, where: Bools) -> None:
        """Decide who takes part in the aggregation. The last decision stands."""
        medium = self._medium
        heard = medium.heard
        medium.joined[self._members] = where if heard is None else where & heard[self._members]
