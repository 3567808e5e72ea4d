"""The cohorts' answers to a broadcast, merged into one burst of the whole population."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from netsim.arrays import Bools, Ints
from netsim.errors import RunError
from netsim.link.cell import Cell
from netsim.link.costs import Cost
from netsim.link.devices import Answer, Devices
from netsim.link.fates import Fate
from netsim.link.frames import Columns
from netsim.link.medium import Medium
from netsim.link.messages import Rows, Uplink
from netsim.link.reports import Reports
from netsim.link.window import Sharing, Window


@functools.lru_cache(maxsize=2)
def every(count: int) -> Ints:
    items = np.arange(count, dtype=np.int64)
    items.flags.writeable = False
    return items


@dataclass(slots=True)
class Answers:
    """One kind's answers. Item t·K + k is device k's answer to pilot t of a train."""

    kind: type[Uplink]
    shape: tuple[int, ...]
    total: int
    columns: Columns
    ready: Bools | None  # who sends; None is everyone
    chosen: Ints | None = None  # each one's slot

    @classmethod
    def gather(cls, devices: Devices, kind: type[Uplink]) -> "Answers":
        """Take a kind's answers out of the devices' outbox."""
        sent = devices.take_answers(kind)
        shape = devices.burst_shape
        total = math.prod(shape)
        names = [field.name for field in fields(kind)]
        if not sent:
            columns: Columns = {name: np.zeros(total) for name in names}
            return cls(kind, shape, total, columns, np.zeros(total, dtype=np.bool_))

        merger = _Merger(kind, sent, devices)
        ready = None if devices.heard is None else devices.heard.reshape(total)
        if not merger.complete or any(answer.where is not None for answer in sent):
            willing = merger.whole([_mask(answer, shape) for answer in sent])
            ready = willing if ready is None else ready & willing
        columns = {
            name: merger.whole([getattr(answer.burst, name) for answer in sent]) for name in names
        }
        chosen = None if sent[0].slot is None else merger.whole([answer.slot for answer in sent])
        return cls(kind, shape, total, columns, ready, chosen)

    def senders(self, ready: Bools | None) -> Ints:
        return every(self.total) if ready is None else np.flatnonzero(ready)

    def cost(self, cell: Cell, addressed: bool) -> Cost:
        address = cell.costs.address_bits(*self.shape[::-1]) if addressed else 0
        return cell.costs.digital(self.kind.payload_bits(cell.sizes) + address, "up")

    def contended(
        self, medium: Medium, slots: int, ready: Bools | None, chosen: Ints | None = None
    ) -> Window:
        """Return a frame of shared slots. A device that chose no slot gets one at random."""
        items = self.senders(ready)
        if chosen is None:
            slot = medium.draws("contention").integers(slots, size=len(items))
        else:
            slot = chosen[items]
            if len(slot) and not 0 <= slot.min() <= slot.max() < slots:
                raise RunError(f"a device chose a slot outside the frame of {slots}.")
        cost = self.cost(medium.cell, addressed=True)
        return Window(self.kind.kind, cost, Sharing.CONTENDED, slots, items, slot, self.columns)

    def reports(
        self, medium: Medium, items: Ints, tries: list[Window], received: Mapping[str, Any]
    ) -> Reports:
        """Return the reports of the given items, each of which arrived in one of the tries."""
        columns = dict(received)
        if len(items) < self.total or Rows in map(type, columns.values()):
            columns = {name: column[items] for name, column in columns.items()}
        timing = functools.partial(_starts_ns, tries, items, self.total, medium.origin_ns)
        return Reports(items, self.shape, columns, tries[-1].collided, tries[-1].opened, timing)


def _starts_ns(tries: list[Window], items: Ints, total: int, origin_ns: int) -> Ints:
    starts_ns = np.zeros(total, dtype=np.int64)
    for window in reversed(tries):  # so that a report that came twice has its first time
        arrived = window.fate == Fate.DELIVERED
        starts_ns[window.items[arrived]] = window.starts(window.slot[arrived])
    return starts_ns[items] - origin_ns


def _mask(answer: Answer, shape: tuple[int, ...]) -> Bools:
    if answer.where is not None:
        return answer.where
    return np.ones((*shape[:-1], answer.members.stop - answer.members.start), dtype=np.bool_)


class _Merger:
    """Joins an array from each cohort that answered into one with an entry for each item."""

    def __init__(self, kind: type[Uplink], sent: list[Answer], devices: Devices) -> None:
        self._kind = kind
        self._sent = sent
        self._shape = devices.burst_shape
        cohorts = {answer.members.start for answer in sent}
        self.complete = len(sent) == len(cohorts) == devices.cohorts  # each answered once

    def whole(self, parts: list[Any]) -> Any:
        if isinstance(parts[0], Rows):
            return parts[0]
        shape = self._shape
        axis = len(shape) - 1  # of the members
        if not self.complete:
            joined = np.zeros((*shape, *parts[0].shape[axis + 1 :]), dtype=parts[0].dtype)
            for answer, values in zip(self._sent, parts, strict=True):
                joined[(slice(None),) * axis + (answer.members,)] = values
        elif len(parts) > 1:
            joined = np.concatenate(parts, axis=axis)
        else:
            joined = parts[0]
        if joined.shape[: axis + 1] != shape:
            name = self._kind.kind
            raise RunError(f"a {name} burst needs an entry for each member of its cohort.")
        return joined.reshape(math.prod(shape), *joined.shape[axis + 1 :]) if axis else joined
