"""What each device has heard, decided, queued and remembers, in one round.

Each quantity is one array over the whole population. Cohorts read and write slices of it, so
their size cannot change a result.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.energy.meter import Meter
from netsim.errors import RunError
from netsim.link.air import Air, NextBroadcast
from netsim.link.cell import Cell
from netsim.link.memory import Memory, State
from netsim.link.messages import Downlink, Uplink, train_of
from netsim.link.timers import Timers
from netsim.streams import Streams


class Answer(NamedTuple):
    """A cohort's answer to the last broadcast, which waits until the aggregator asks for it."""

    members: slice
    burst: Uplink
    where: Bools | None
    slot: Ints | None


class Devices:
    """`memory` is given if the protocol remembers, and `update_norms` if they train first."""

    def __init__(
        self,
        air: Air,
        cell: Cell,
        streams: Streams,
        memory: Memory | None,
        update_norms: Callable[[Ints], Floats] | None,
        meter: Meter | None,
    ) -> None:
        self._air = air
        self._cell = cell
        self._streams = streams
        self._memory = memory
        self._update_norms = update_norms
        self.count = cell.sizes.devices
        self._battery = meter.battery if meter else None

        # In these masks, None stands for nobody.
        self.offline = self._draw_state("offline", cell.link.offline)
        self.absent = self.offline  # those that hear nothing, for this or any other reason
        self.drained = meter.drained if meter else None
        if self.drained is not None:
            self.sit_out(self.drained)
        self._leaving: Bools | None = None  # since the cohorts last woke
        self.slow = self._draw_state("slow", cell.link.slow)

        # What they have heard. An array is (K,), or (T, K) after a train of beams.
        self.next_broadcast = NextBroadcast(air.env)
        self.broadcasts = 0
        self.heard = self._at_first()  # the last broadcast; None: by everyone
        self.burst_shape: tuple[int, ...] = (self.count,)  # of the answers to it
        self._answering = False  # whether a broadcast woke them, and not the exchange's start

        # What they have decided and queued.
        self.joined: Bools = np.zeros(self.count, dtype=np.bool_)  # on any subchannel
        self.joined_on: Bools | None = None  # (K, F), once they have joined by subchannel
        self.timers = Timers(air, cell)
        self.cohorts = 1
        self._outbox: defaultdict[type[Uplink], list[Answer]] = defaultdict(list)
        self._draws: list[Floats] = []  # their own, since the last broadcast

    def _draw_state(self, state: str, chance: float) -> Bools | None:
        if not chance:
            return None
        return self._streams[state].random(self.count) < chance

    def begin(self, cohorts: int) -> None:
        """Start an exchange, in which `cohorts` processes serve the devices."""
        self.cohorts = cohorts
        self._answering = False
        self.next_broadcast = NextBroadcast(self._air.env)

    def end(self) -> None:
        """Let go of the exchange's processes."""
        self.next_broadcast.callbacks.clear()

    def sit_out(self, devices: Bools) -> None:
        """Let some devices hear nothing more in this round."""
        if devices.any():
            self.absent = devices if self.absent is None else devices | self.absent

    def wake(self, message: Downlink, heard: Bools | None) -> None:
        """Hand a broadcast to the cohorts. Answers to the one before it are no longer wanted."""
        self._outbox.clear()
        self.broadcasts += 1
        self._draws = []
        self._answering = True
        self.heard = heard
        self.burst_shape = (*train_of(message), self.count)
        self.next_broadcast.succeed(message)
        self.next_broadcast = NextBroadcast(self._air.env)

    def forget_broadcasts(self) -> None:
        """Let the signaling begin as if nothing had woken the cohorts before it."""
        self.broadcasts = 0
        self.heard = self._at_first()

    def _at_first(self) -> Bools | None:
        """Return who may answer or join before any broadcast. None stands for everyone."""
        return None if self.drained is None else ~self.drained

    def awake(self, members: slice) -> Bools | None:
        """Return which members heard what has just woken their cohort. None stands for all."""
        if not self._answering:
            return None if self.absent is None else ~self.absent[members]
        return None if self.heard is None else np.atleast_2d(self.heard)[-1, members]

    def join(self, members: slice, where: Bools) -> None:
        """Record which members join. One that missed the last broadcast cannot join on it."""
        if self.heard is not None:
            where = where & self.heard[members]
        if self._leaving is not None:
            where = where & ~self._leaving[members]
        self.joined[members] = where
        if self.joined_on is not None:
            self.joined_on[members] = self.joined[members, None]

    def join_on(self, members: slice, where: Bools) -> None:
        """Record which subchannels each member joins. `where` is shaped (members, F)."""
        if self.heard is not None:
            where = where & np.atleast_2d(self.heard)[-1, members, None]
        if self._leaving is not None:
            where = where & ~self._leaving[members, None]
        self._by_subchannel(where.shape[1])[members] = where
        self.joined[members] = where.any(axis=1)

    def dismiss_from(self, subchannels: Bools) -> None:
        joined_on = self._by_subchannel(len(subchannels))
        joined_on[:, subchannels] = False
        self.joined[:] = joined_on.any(axis=1)

    def _by_subchannel(self, subchannels: int) -> Bools:
        if self.joined_on is None:
            self.joined_on = self.joined[:, None].repeat(subchannels, axis=1)
        return self.joined_on

    def dismiss(self) -> None:
        self.joined[:] = False

    def leave(self, devices: Ints) -> None:
        """Mark devices as leaving. `see_off` withdraws their sends, once for all cohorts."""
        if not len(devices):
            return
        if self._leaving is None:
            self._leaving = np.zeros(self.count, dtype=np.bool_)
        self._leaving[devices] = True
        self.joined[devices] = False
        if self.joined_on is not None:
            self.joined_on[devices] = False

    def see_off(self) -> Bools | None:
        """Withdraw the answers and the timers of those that are leaving, and return them."""
        leaving = self._leaving
        if leaving is None:
            return None
        self._leaving = None
        self.sit_out(leaving)
        heard = np.ones(self.burst_shape, dtype=np.bool_) if self.heard is None else self.heard
        self.heard = heard & ~leaving
        self.timers.cancel_all(leaving)
        return leaving

    def batteries(self, members: slice) -> Floats:
        """The joules that some members had at the round's start."""
        if self._battery is None:
            return np.full(members.stop - members.start, np.inf)
        return self._battery[members].copy()

    def queue(self, answer: Answer) -> None:
        self._outbox[type(answer.burst)].append(answer)

    def take_answers(self, kind: type[Uplink]) -> list[Answer]:
        return self._outbox.pop(kind, [])

    def arrivals_ns(self, senders: Ints, waits_ns: Ints) -> Ints:
        """Return when frames reach the aggregator, if their senders start after these waits.

        A device that has just heard a broadcast starts no sooner than it could answer it.
        """
        link = self._cell.link
        delays_ns = self._cell.delays_ns(senders)
        if self._answering:
            least_ns: int | Ints = link.turnaround + link.processing_delay
            if self.slow is not None:
                least_ns = least_ns + link.slow_delay * self.slow[senders]
            waits_ns = delays_ns + np.maximum(waits_ns, least_ns)
        return self._air.now_ns + waits_ns + delays_ns

    def draw(self, number: int) -> Floats:
        """Return every device's uniform draw with this number since the last broadcast."""
        while len(self._draws) <= number:
            rng = self._streams.once(f"device {self.broadcasts} {len(self._draws)}")
            self._draws.append(rng.random(self.count))
        return self._draws[number]

    def remembered(self) -> Memory:
        if self._memory is None:
            raise RunError("a protocol that uses memory must say so: add remembers = True.")
        return self._memory

    def memory_state(self) -> State:
        return self._memory.state() if self._memory else {}

    def update_norms(self, members: slice, where: Bools) -> Floats:
        """The norms of some members' updates. They are 0 for the others, and for absent members."""
        if self._update_norms is None:
            raise RunError(
                "radio.update_norm needs learning.order: train-first, so that devices have "
                "trained before the signaling."
            )
        if self.absent is not None:
            where = where & ~self.absent[members]
        norms = np.zeros(len(where))
        if where.any():
            norms[where] = self._update_norms(members.start + np.flatnonzero(where))
        return norms
