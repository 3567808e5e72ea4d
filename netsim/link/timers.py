"""The sends that devices have booked ahead.

A cohort wakes only at a round's start and at broadcasts, so a device's timers are an array. A
backoff is a send booked ahead, and a timeout is a retry that an acknowledgement cancels. Cohorts
leave their orders here. Once all have had their turn, the orders are carried out together, and
the frames are sorted, so that the cohorts' size changes nothing.
"""

from collections import defaultdict
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from netsim import limits
from netsim.arrays import NOBODY, Bools, Floats, Ints
from netsim.errors import RunError
from netsim.link.air import Air
from netsim.link.cell import Cell
from netsim.link.frames import Columns, Frames, joined
from netsim.link.messages import Analog, Sounding, Uplink

_NEVER_NS = limits.ROUND_NS + 1  # a longer wait is cut to this, which no round reaches


class _Order(NamedTuple):
    """A cohort's order, which books frames or, if it has none, cancels the devices' sends."""

    devices: Ints
    frames: Frames | None


class Timers:
    def __init__(self, air: Air, cell: Cell) -> None:
        self._air = air
        self._cell = cell
        self.orders: defaultdict[type[Uplink], list[_Order]] = defaultdict(list)
        self._unasked = air.unasked[cell.number]
        self._ordered = 0  # frames, since the orders were last carried out
        self._most = limits.BOOKED_SENDS + limits.BOOKED_SENDS_EACH * cell.sizes.devices

    def book(self, kind: type[Uplink], devices: Ints, start_ns: Ints, payload: Columns) -> None:
        self._ordered += len(devices)
        if self._ordered + sum(map(len, self._unasked.kinds)) > self._most:
            raise self._cell.runaway(f"has booked more than {self._most:,} sends ahead")
        frames = Frames(kind, self._cell.unasked_cost(kind), devices, start_ns, payload)
        self.orders[kind].append(_Order(devices, frames))

    def cancel(self, kind: type[Uplink], devices: Ints) -> None:
        self.orders[kind].append(_Order(devices, None))

    def cancel_all(self, devices: Bools) -> None:
        """Withdraw some devices' sends of every kind."""
        for kind in {*self.orders, *(frames.kind for frames in self._unasked.kinds)}:
            self.cancel(kind, np.flatnonzero(devices))

    def carry_out(self) -> None:
        """Put the orders into effect. The cohorts have just been woken."""
        self._ordered = 0
        for kind in sorted(self.orders, key=lambda kind: kind.kind):
            orders = self.orders.pop(kind)
            pending = self.of(kind)
            frames = joined(self._surviving(pending, orders))
            if any(order.frames is not None for order in orders):
                frames = frames.in_order()
            pending.become(frames)

    def of(self, kind: type[Uplink]) -> Frames:
        """A kind's frames that are booked or on the air."""
        frames = self._unasked.find(kind)
        if frames is None:
            payload: Columns = {field.name: np.zeros(0) for field in fields(kind)}
            frames = Frames(kind, self._cell.unasked_cost(kind), NOBODY, NOBODY, payload)
            self._unasked.add(frames)
        return frames

    def _surviving(self, pending: Frames, orders: list[_Order]) -> list[Frames]:
        """The old frames and the new, less those that a later order withdrew in time."""
        cancelled = np.zeros(self._cell.sizes.devices, dtype=np.bool_)
        kept = []
        for order in reversed(orders):
            if order.frames is None:
                cancelled[order.devices] = True
            else:
                kept.append(order.frames.take(~cancelled[order.devices]))
        # A device learns of a broadcast one delay late, and its frame left it one delay early.
        round_trip_ns = 2 * self._cell.delays_ns(pending.device)
        begun = pending.start_ns < self._air.now_ns + round_trip_ns
        kept.append(pending.take(begun | ~cancelled[pending.device]))
        return kept[::-1]


def check_kind(kind: type[Uplink]) -> None:
    if not (isinstance(kind, type) and issubclass(kind, Uplink)):
        raise RunError(f"a kind of message is a subclass of Uplink, not {kind!r}.")
    if issubclass(kind, Analog | Sounding):
        raise RunError(
            f"a {kind.kind} has no address, so it cannot be sent unasked. Only a digital Uplink "
            "goes with after=, cancel and hear."
        )


def waits_ns(after: float | Floats | Ints, size: int, senders: Ints) -> Ints:
    """The senders' waits, from one number or from one for each member of a cohort."""
    waits = np.asarray(after)
    if waits.dtype.kind not in "iuf" or waits.shape not in ((), (size,)):
        raise RunError("after= is a time in nanoseconds: one number, or one for each member.")
    waits = np.broadcast_to(waits, size)[senders]
    if not (waits >= 0).all():
        raise RunError(f"after= must be 0 or more nanoseconds, not {waits[~(waits >= 0)][0]}.")
    if waits.dtype.kind == "f":
        waits = np.rint(waits, dtype=np.float64)
    return np.asarray(np.minimum(waits, np.int64(_NEVER_NS)), dtype=np.int64)


def payload_of(burst: Uplink, size: int, senders: Ints) -> Columns:
    """A copy of the senders' entries, which later changes to the cohort's arrays cannot reach."""
    payload = {}
    for field in fields(burst):
        column = np.asarray(getattr(burst, field.name))
        if column.shape[:1] != (size,):
            raise RunError(f"a {burst.kind} burst needs an entry for each member of its cohort.")
        payload[field.name] = column[senders]
    return payload
