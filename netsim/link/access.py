"""The three ways to hear the devices: a collection from all, a contended frame, and a sum."""

import functools
import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from netsim.arrays import Bools, Complexes, Ints
from netsim.errors import RunError
from netsim.link.medium import Medium
from netsim.link.messages import Ack, Analog, Sounding, Uplink, count_bits, set_bits
from netsim.link.window import Collection, Columns, Sharing, Window
from netsim.radio import aircomp


@dataclass(frozen=True)
class Reports:
    """What reached the aggregator. Each field of the message is an attribute, by report."""

    items: Ints
    shape: tuple[int, ...]  # of a full set of answers: (K,), or (T, K) after a train
    columns: Columns
    collided: Ints  # the slots of a contended frame that held a collision
    opened: int  # its slots that fit before the deadline

    @property
    def device(self) -> Ints:
        return self.items % self.shape[-1]

    def __len__(self) -> int:
        return len(self.items)

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["columns"][name]
        except KeyError:
            raise AttributeError(name) from None

    def table(self, name: str) -> np.ndarray[Any, Any]:
        """A field by device, or by pilot and device, with 0 where no report came."""
        column = self.columns[name]
        if len(self) < math.prod(self.shape):
            column = np.zeros((math.prod(self.shape), *column.shape[1:]), dtype=column.dtype)
            column[self.items] = self.columns[name]
        return column.reshape(*self.shape, *column.shape[1:])


@functools.lru_cache(maxsize=2)
def _everyone(count: int) -> Ints:
    items = np.arange(count, dtype=np.int64)
    items.flags.writeable = False
    return items


def _gather(medium: Medium, kind: type[Uplink]) -> tuple[Columns, Bools | None, Ints | None]:
    """The cohorts' bursts as one: its columns, who sends (None: all), and any chosen slots."""
    sent = [entry for entry in medium.outbox if type(entry[1]) is kind]
    medium.outbox = []
    shape = medium.burst_shape
    axis, total = len(shape) - 1, math.prod(shape)
    names = [field.name for field in fields(kind)]
    if not sent:
        return {name: np.zeros(total) for name in names}, np.zeros(total, dtype=np.bool_), None
    members, bursts, wheres, slots = zip(*sent, strict=True)
    complete = len({part.start for part in members}) == len(sent) == medium.cohorts

    def whole(parts: Any) -> Any:
        if complete:
            joined = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)
        else:
            joined = np.zeros((*shape, *parts[0].shape[axis + 1 :]), dtype=parts[0].dtype)
            for part, values in zip(members, parts, strict=True):
                joined[(slice(None),) * axis + (part,)] = values
        if joined.shape[: axis + 1] != shape:
            raise RunError(
                f"a {kind.kind} burst must have one entry for each member of its cohort."
            )
        return joined.reshape(total, *joined.shape[axis + 1 :])

    ready = None if medium.heard is None else medium.heard.reshape(total)
    if not complete or any(where is not None for where in wheres):
        masks = [
            np.ones((*shape[:-1], part.stop - part.start), np.bool_) if where is None else where
            for part, where in zip(members, wheres, strict=True)
        ]
        ready = whole(masks) if ready is None else ready & whole(masks)
    columns = {name: whole([getattr(burst, name) for burst in bursts]) for name in names}
    return columns, ready, None if slots[0] is None else whole(slots)


def _reports(medium: Medium, items: Ints, columns: Columns, window: Window) -> Reports:
    if len(items) < math.prod(medium.burst_shape):
        columns = {name: column[items] for name, column in columns.items()}
    return Reports(items, medium.burst_shape, columns, window.collided, window.opened)


def collect(medium: Medium, kind: type[Uplink]) -> Reports:
    """Ask every device, in its own slot or by ALOHA, and ask again for what is missing.

    The aggregator cannot tell a silent device from a lost report, so both keep their slots.
    """
    cell, link = medium.cell, medium.cell.link
    columns, unsent, _ = _gather(medium, kind)
    total = math.prod(medium.burst_shape)
    aloha = link.access == "aloha" and kind is not Sounding
    if kind is Sounding:
        cost = cell.costs.pilot
        estimates = np.zeros((total, cell.sizes.antennas), dtype=np.complex128)
    else:
        address = cell.costs.address_bits(*medium.burst_shape[::-1]) if aloha else 0
        cost = cell.costs.digital(kind.payload_bits(cell.sizes) + address, "up")
    collection = Collection.open(medium)
    missing, ready = _everyone(total), unsent
    received = np.zeros(total, dtype=np.bool_)
    for retries_left in range(link.retries, -1, -1):
        if aloha:
            slots = len(missing) if link.frame_slots == "auto" else link.frame_slots
            items = _everyone(total) if ready is None else np.flatnonzero(ready)
            slot = medium.streams["contention"].integers(slots, size=len(items))
            window = Window(kind.kind, cost, Sharing.CONTENDED, slots, items, slot, columns)
        else:
            slots = len(missing)
            slot = missing if ready is None else np.flatnonzero(ready[missing])
            items = missing if ready is None else missing[slot]
            window = Window(kind.kind, cost, Sharing.OWN, slots, items, slot, columns, missing)
        arrived = window.run(medium, collection)
        if kind is Sounding:  # the channel is taken at the middle of the window
            channels = medium.channels.at((window.start_ns + medium.now) // 2)[arrived]
            estimates[arrived] = _noisy(medium, channels, cell.noise / cell.power)
        if len(arrived) == total:
            break
        received[arrived] = True
        arrived, missing, latest = np.flatnonzero(received), np.flatnonzero(~received), arrived
        length = slots + count_bits(len(missing)) if aloha else set_bits(len(missing), total)
        answered_ns = medium.turned("down") + cell.costs.digital(length, "down").ns
        if not (retries_left and len(missing)) or answered_ns >= (collection.closes_ns or math.inf):
            break
        heard = medium.transmit(Ack(len(missing), length))
        listening = np.broadcast_to(True if heard is None else heard, medium.burst_shape).ravel()
        # An ALOHA acknowledgement names slots, so a device that misses it sends again later.
        unsent = np.ones(total, dtype=np.bool_) if unsent is None else unsent.copy()
        unsent[latest[listening[latest]]] = False
        ready = unsent & listening
    columns = {"channel": estimates} if kind is Sounding else columns
    return _reports(medium, arrived, columns, window)


def contend(medium: Medium, kind: type[Uplink], slots: int) -> Reports:
    """One frame of shared slots. A device that did not choose its slot gets one at random."""
    cell = medium.cell
    columns, ready, chosen = _gather(medium, kind)
    total = math.prod(medium.burst_shape)
    items = _everyone(total) if ready is None else np.flatnonzero(ready)
    if chosen is None:
        slot = medium.streams["contention"].integers(slots, size=len(items))
    else:
        slot = chosen[items]
    if len(slot) and not 0 <= slot.min() <= slot.max() < slots:
        raise RunError(f"a device chose a slot outside the frame of {slots}.")
    address = cell.costs.address_bits(*medium.burst_shape[::-1])
    cost = cell.costs.digital(kind.payload_bits(cell.sizes) + address, "up")
    window = Window(kind.kind, cost, Sharing.CONTENDED, slots, items, slot, columns)
    arrived = window.run(medium, Collection.open(medium))
    return _reports(medium, arrived, columns, window)


def superpose(medium: Medium, kind: type[Analog]) -> Complexes:
    """One analog slot: y = Σ h_k · symbol_k + noise, at the N antennas."""
    cell = medium.cell
    if len(medium.burst_shape) > 1:
        raise RunError("an analog sum answers one broadcast, not a train of beams.")
    columns, ready, _ = _gather(medium, kind)
    items = _everyone(cell.sizes.devices) if ready is None else np.flatnonzero(ready)
    power = aircomp.gain_of(columns["symbol"][items])
    if not (power <= cell.power * (1 + 1e-9)).all():
        raise RunError(
            f"a {kind.kind} symbol is NaN, or exceeds the power limit of {cell.power:g}."
        )
    slot = np.zeros(len(items), dtype=np.int64)
    window = Window(kind.kind, cell.costs.pilot, Sharing.SUMMED, 1, items, slot, {}, power=power)
    arrived = window.run(medium, Collection.open(medium))
    received = columns["symbol"][arrived] @ medium.channels.at(window.start_ns)[arrived]
    return _noisy(medium, received, cell.noise if window.opened else 0)


def _noisy(medium: Medium, signal: Complexes, variance: float) -> Complexes:
    if not variance:
        return signal
    return signal + aircomp.complex_normal(medium.streams["uplink_noise"], signal.shape, variance)
