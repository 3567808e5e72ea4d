"""One run of uplink slots: when each starts, what becomes of each message, and the bill."""

import enum
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from netsim import limits
from netsim.arrays import NOBODY, Floats, Ints
from netsim.errors import RunError
from netsim.link.costs import Cost, whole_ns
from netsim.link.ledger import Each, Lines, Traffic
from netsim.link.medium import Medium, decibels

Columns = dict[str, np.ndarray[Any, Any]]
_SPARSE = 1000  # slots for each sender


class Sharing(enum.Enum):
    OWN = enum.auto()  # a slot belongs to one device
    CONTENDED = enum.auto()  # two messages in a slot destroy each other
    SUMMED = enum.auto()  # the messages in a slot add up


class Fate(enum.IntEnum):
    """A message's `status` in the log is the part of its name before any underscore."""

    DELIVERED = 0
    LOST = 1
    COLLIDED = 2
    LOST_DECODING = 3
    LATE_DEADLINE = 4  # its slot was never opened, so it was never sent
    LATE_SLOW = 5  # the device was not ready for its slot, so it was never sent


_REASONS = {
    Fate.LOST: "uplink_loss",
    Fate.COLLIDED: "collision",
    Fate.LOST_DECODING: "decoding",
    Fate.LATE_DEADLINE: "deadline",
    Fate.LATE_SLOW: "slow_device",
}


class Clock(NamedTuple):
    """Of one request for answers, over all of its tries."""

    closes_ns: int | None
    slow_ready_ns: int

    @classmethod
    def start(cls, medium: Medium, kind: object = None) -> "Clock":
        link = medium.cell.link
        ready_ns = medium.turned("up", link.slow_delay)
        if medium.ledger.account is not medium.ledger.model:
            return cls(None if link.deadline is None else medium.now + link.deadline, ready_ns)
        # The deadline is sized for signaling. Here slow devices are waited for, once a kind.
        return cls(None, medium.prepared_ns.setdefault(kind, ready_ns) if kind else ready_ns)


@dataclass(slots=True)
class Window:
    """`items` are sent in `slot`. Item t·K + k is device k's answer to pilot t of a train."""

    kind: str
    cost: Cost
    sharing: Sharing
    slots: int
    items: Ints
    slot: Ints
    payload: Columns  # by item
    owners: Ints | None = None  # the item that each slot is kept for
    power: Floats | None = None  # of each of `items`; None is full power

    start_ns: int = field(init=False)
    opened: int = field(init=False)  # slots that fit before the deadline
    fate: np.ndarray[Any, np.dtype[np.uint8]] = field(init=False)
    collided: Ints = field(init=False)  # slots
    snr: Floats | None = field(init=False, default=None)  # of each item, if that decides its fate

    def run(self, medium: Medium, clock: Clock) -> Ints:
        """Play the window on the medium and charge it. Returns the items that arrived."""
        self._schedule(medium, clock)
        self._decide(medium, clock)
        clean, late, lost = not np.count_nonzero(self.fate), 0, 0
        if not clean:
            counts = np.bincount(self.fate, minlength=len(Fate)).tolist()
            late = counts[Fate.LATE_DEADLINE] + counts[Fate.LATE_SLOW]
            lost = counts[Fate.LOST] + counts[Fate.LOST_DECODING]
        self._spend(medium, sent := len(self.items) - late)
        medium.ledger.charge(
            self.kind,
            "up",
            self.start_ns,
            Traffic(sent, sent * self.cost.bits, self.opened * self.cost.uses),
            {"lost": lost, "collisions": len(self.collided), "late": late},
            lambda: self._slot_lines(medium, sent) + self._message_lines(medium, clean),
        )
        return self.items if clean else self.items[self.fate == Fate.DELIVERED]

    @property
    def _pitch_ns(self) -> float:
        return self.cost.ns + self.cost.gap_ns

    def _spend(self, medium: Medium, sent: int) -> None:
        cell, seconds, account = medium.cell, self.cost.lit_ns * 1e-9, medium.ledger.account
        population = cell.sizes.devices
        which = slice(None) if sent == len(self.items) else self.fate < Fate.LATE_DEADLINE
        if self.power is not None:
            account.energy_up += float(self.power[which].sum()) * self.cost.lit_ns * 1e-9
            account.spend(self.items[which], self.power[which] * seconds, population)
            return
        account.energy_up += sent * cell.power * self.cost.lit_ns * 1e-9
        if sent == math.prod(medium.burst_shape):
            account.spend(None, sent // population * cell.power * seconds, population)
        else:
            account.spend(self.items[which] % population, cell.power * seconds, population)

    def _length_ns(self, slots: int) -> int:
        rows = math.ceil(slots / self.cost.lanes)
        return whole_ns(rows * self._pitch_ns - self.cost.gap_ns) if rows else 0

    def starts(self, slot: Ints) -> Ints:
        row = slot // self.cost.lanes if self.cost.lanes > 1 else slot
        if self._pitch_ns.is_integer():
            return row * int(self._pitch_ns) + self.start_ns
        return (row * self._pitch_ns + 1e-3).astype(np.int64) + self.start_ns

    def _schedule(self, medium: Medium, clock: Clock) -> None:
        """Wait for slow devices if the deadline allows, and open the slots that fit."""
        closes = clock.closes_ns
        self.start_ns, self.opened = medium.turned("up"), self.slots
        if medium.slow is not None:
            patient = max(self.start_ns, clock.slow_ready_ns)
            if closes is None or patient + self._length_ns(self.slots) <= closes:
                self.start_ns = patient
        if closes is not None and self.start_ns + self._length_ns(self.slots) > closes:
            self.start_ns = min(self.start_ns, closes)
            room_ns = closes - self.start_ns + self.cost.gap_ns
            rows = int(room_ns / self._pitch_ns) if self.cost.ns else 0
            self.opened = rows * self.cost.lanes
        gap_ns = self.cost.gap_ns if self.opened else 0
        medium.occupy("up", self.start_ns + self._length_ns(self.opened), gap_ns)

    def _decide(self, medium: Medium, clock: Clock) -> None:
        devices, loss = medium.cell.sizes.devices, medium.cell.loss["up"]
        self.fate = fate = np.zeros(len(self.items), dtype=np.uint8)
        self.collided = NOBODY
        if medium.slow is not None:
            early = self.starts(self.slot) < clock.slow_ready_ns
            fate[medium.slow[self.items % devices] & early] = Fate.LATE_SLOW
        if self.opened < self.slots:
            fate[self.slot >= self.opened] = Fate.LATE_DEADLINE
        if self.sharing is Sharing.CONTENDED:
            taken, place = NOBODY, self.slot
            if sparse := self.slots > _SPARSE * (len(place) + 1):  # count only the slots in use
                taken, place = np.unique(place, return_inverse=True)
            crowded = (
                np.bincount(place[fate == 0], minlength=len(taken) if sparse else self.slots) > 1
            )
            fate[(fate == 0) & crowded[place]] = Fate.COLLIDED
            self.collided = taken[crowded] if sparse else np.flatnonzero(crowded)
        if loss is not None:
            chance = loss[self.items % devices] if isinstance(loss, np.ndarray) else loss
            unlucky = medium.streams["uplink_loss"].random(len(fate)) < chance
            fate[(fate == 0) & unlucky] = Fate.LOST
        if medium.cell.decodes and self.cost.bits:
            times = self.starts(self.slot) if medium.channels.ages else self.start_ns
            self.snr = medium.decoder.snr("up", times, self.items % devices)
            fate[medium.decoder.uplink(self.cost, self.snr) & (fate == 0)] = Fate.LOST_DECODING

    def _slot_lines(self, medium: Medium, sent: int) -> list[Lines]:
        """Lines for the slots whose uses no single message carries."""
        if self.sharing is Sharing.OWN and sent == self.opened:
            return []
        if self.opened - len(self.items) > limits.IDLE_LINES:
            raise RunError(
                f"a frame of {self.opened:,} slots is too long to list, as each idle slot is a "
                "line. Lower link.frame_slots, or keep to totals and log.level: phases."
            )
        senders = np.bincount(self.slot[self.fate < Fate.LATE_DEADLINE], minlength=self.opened)
        busy = (
            ("sum", senders > 0) if self.sharing is Sharing.SUMMED else ("collision", senders > 1)
        )
        lines = []
        for outcome, which in (("idle", senders == 0), busy):
            if len(slot := np.flatnonzero(which)):
                fields: dict[str, Any] = {"kind": self.kind, "direction": "up"}
                if self.owners is not None:
                    fields["device"] = Each(self.owners[slot] % medium.cell.sizes.devices)
                fields |= {"uses": self.cost.uses, "outcome": outcome}
                fields["senders"] = Each(senders[slot])
                lines.append(Lines("slot", self.starts(slot), fields))
        return lines

    def _message_lines(self, medium: Medium, clean: bool) -> list[Lines]:
        devices = medium.cell.sizes.devices
        lines = []
        for fate in [Fate.DELIVERED] if clean else Fate:
            which: slice | Ints = slice(None) if clean else np.flatnonzero(self.fate == fate)
            if self.sharing is not Sharing.OWN and self.slots > 1:
                order = np.argsort(self.slot[which], kind="stable")
                which = order if isinstance(which, slice) else which[order]
            items, slot = self.items[which], self.slot[which]
            if not len(items):
                continue
            sent = fate < Fate.LATE_DEADLINE
            alone = sent and fate != Fate.COLLIDED and self.sharing is not Sharing.SUMMED
            train = len(medium.burst_shape) > 1
            fields: dict[str, Any] = {
                "kind": self.kind,
                "direction": "up",
                "device": Each(items % devices if train else items),
                "bits": self.cost.bits if sent else 0,
                "uses": self.cost.uses if alone else 0,
                "status": fate.name.lower().partition("_")[0],
            }
            if fate in _REASONS:
                fields["reason"] = _REASONS[fate]
            if self.snr is not None and sent:
                fields["snr_db"] = Each(decibels(self.snr[which]))
            if self.kind == "feedback" and medium.pilot is not None:
                first = medium.pilot.index
                fields["beam_index"] = Each(first + items // devices) if train else first
            fields |= {k: Each(v[items]) for k, v in self.payload.items() if k not in fields}
            t_ns = self.starts(slot)
            if fate == Fate.LATE_DEADLINE:
                t_ns = np.full(len(items), medium.now)
            lines.append(Lines("message", t_ns, fields))
        return lines
