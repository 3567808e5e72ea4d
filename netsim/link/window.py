"""One run of uplink slots: when each starts, what becomes of each message, and the bill."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netsim import limits
from netsim.arrays import NOBODY, Bools, Floats, Ints
from netsim.errors import RunError
from netsim.link import fates
from netsim.link.air import Process
from netsim.link.cell import Cell
from netsim.link.costs import Cost, whole_ns
from netsim.link.fates import Fate, Fates
from netsim.link.frames import Unasked
from netsim.link.ledger import Each, Lines, Traffic, decibels
from netsim.link.medium import Medium, Patience
from netsim.link.messages import Rows
from netsim.link.sent import Sent, Slots
from netsim.radio import decoding

_SPARSE = 1000  # slots for each sender


class Sharing(enum.Enum):
    OWN = enum.auto()  # a slot belongs to one device
    CONTENDED = enum.auto()  # two messages in a slot destroy each other
    SUMMED = enum.auto()  # the messages in a slot add up


@dataclass(slots=True)
class Window:
    """A run of uplink slots, in which `items` are sent in `slot`. `Answers` numbers the items."""

    kind: str
    cost: Cost
    sharing: Sharing
    slots: int
    items: Ints
    slot: Ints
    payload: Mapping[str, "np.ndarray[Any, Any] | Rows"]  # by item
    owners: Ints | None = None  # the item that each slot is kept for
    power: Floats | None = None  # of each of `items`; None is full power
    spectrum: Floats | None = None  # (F, items): the same on each subchannel, in the updates' sum

    senders: Ints = field(init=False)  # the device of each of `items`
    start_ns: int = field(init=False)
    end_ns: int = field(init=False)
    opened: int = field(init=False)  # slots that fit before the deadline
    fate: Fates = field(init=False)
    collided: Ints = field(init=False)  # slots
    snr: Floats | None = field(init=False, default=None)  # of each item, if that decides its fate
    # How far the neighbours raised the noise: of each item, or in a sum of each opened slot.
    rise: Floats | None = field(init=False, default=None)

    def run(self, medium: Medium, patience: Patience) -> Process[Ints]:
        """Play the window on the medium and charge it. Returns the items that arrived."""
        self.senders = self.items
        if len(medium.devices.burst_shape) > 1:
            self.senders = self.items % medium.population
        self._schedule(medium, patience)
        yield medium.announce("up", self, self.cost.gap_ns if self.opened else 0)
        self._decide(medium)
        self._charge(medium)
        if not np.count_nonzero(self.fate):
            return self.items
        return self.items[np.flatnonzero(self.fate == Fate.DELIVERED)]

    # When

    @property
    def _pitch_ns(self) -> float:
        return self.cost.ns + self.cost.gap_ns

    def _length_ns(self, slots: int) -> int:
        rows = math.ceil(slots / self.cost.lanes)
        return whole_ns(rows * self._pitch_ns - self.cost.gap_ns) if rows else 0

    def starts(self, slot: Ints) -> Ints:
        row = slot // self.cost.lanes if self.cost.lanes > 1 else slot
        if self._pitch_ns.is_integer():
            return row * int(self._pitch_ns) + self.start_ns
        return (row * self._pitch_ns + 1e-3).astype(np.int64) + self.start_ns

    def places(self, cell: Cell, slot: Ints) -> Slots:
        return cell.slots(self.cost, self.starts(slot), slot % self.cost.lanes)

    def sent(self, cell: Cell) -> Sent:
        which = self.fate < Fate.LATE_DEADLINE
        senders = self.senders[which]
        slots = self.places(cell, self.slot[which])
        if self.spectrum is None:
            power = cell.power if self.power is None else self.power[which]
            return Sent(self.kind, senders, slots, power)
        count = len(self.spectrum)
        return Sent(
            self.kind, np.tile(senders, count), slots.split(count), self.spectrum[:, which].ravel()
        )

    def _schedule(self, medium: Medium, patience: Patience) -> None:
        """Wait for slow devices if the deadline allows, and open the slots that fit."""
        closes_ns = patience.closes_ns
        slow = medium.devices.slow
        length_ns = self._length_ns(self.slots)
        self.start_ns = medium.turned("up")
        self.opened = self.slots
        if slow is not None:
            patient_ns = max(self.start_ns, patience.slow_ready_ns)
            if closes_ns is None or patient_ns + length_ns <= closes_ns:
                self.start_ns = patient_ns
        if closes_ns is not None and self.start_ns + length_ns > closes_ns:
            self.start_ns = min(self.start_ns, closes_ns)
            room_ns = closes_ns - self.start_ns + self.cost.gap_ns
            rows = int(room_ns / self._pitch_ns) if self.cost.ns else 0
            self.opened = rows * self.cost.lanes
            length_ns = self._length_ns(self.opened)
        self.end_ns = self.start_ns + length_ns

        # Who is too late to send at all is known now, and other cells must know it.
        self.fate = np.zeros(len(self.items), dtype=np.uint8)
        if slow is not None:
            early = self.starts(self.slot) < patience.slow_ready_ns
            self.fate[slow[self.senders] & early] = Fate.LATE_SLOW
        if self.opened < self.slots:
            self.fate[self.slot >= self.opened] = Fate.LATE_DEADLINE

    # Fates

    def _decide(self, medium: Medium) -> None:
        """Give each message the first fate that befalls it: collision, loss or failed decoding."""
        cell = medium.cell
        decoder = medium.decoder
        self.collided = self._crowded() if self.sharing is Sharing.CONTENDED else NOBODY
        if medium.unasked and self.sharing is not Sharing.SUMMED:
            hit = (self.fate == Fate.DELIVERED) & self.disturbed(medium.unasked, self.slot)
            self.fate[hit] = Fate.COLLIDED
            self.collided = np.union1d(self.collided, self.slot[hit])
        if cell.loss["up"] is not None:
            decoder.drop(self.fate, self.senders, medium.streams["uplink_loss"])
        if medium.interference and (cell.decodes if self.cost.bits else cell.noise):
            slot = (
                np.arange(min(self.opened, self.slots))
                if self.sharing is Sharing.SUMMED
                else self.slot
            )
            self.rise = medium.interference.at_aggregator(self.places(cell, slot))
        if cell.decodes and self.cost.bits:
            self.snr = self._snr(medium)
            decoder.decode(self.fate, self.cost, self.snr)

    def _snr(self, medium: Medium) -> Floats:
        if self.cost.adaptive:  # one codeword on all subchannels
            snr = medium.cell.snr["up"] * medium.band.strengths(self.start_ns, self.senders)
            return decoding.flat_snr(snr / self.rise_by_subchannel(medium, self.slot))
        times_ns = self.starts(self.slot) if medium.channels.ages else self.start_ns
        snr = medium.decoder.snr("up", times_ns, self.senders)
        return snr if self.rise is None else snr / self.rise

    def rise_by_subchannel(self, medium: Medium, slot: Ints) -> Floats:
        """How far the neighbours raised the noise (F, slots), in slots that take the whole band."""
        count = medium.band.subchannels
        if not medium.interference:
            return np.ones((count, len(slot)))
        slots = self.places(medium.cell, slot).split(count)
        return medium.interference.at_aggregator(slots).reshape(count, len(slot))

    def _crowded(self) -> Ints:
        """Let the messages that share a slot collide, and return those slots."""
        sent = self.fate == Fate.DELIVERED
        if self.slots > _SPARSE * (len(self.slot) + 1):  # count only the slots in use
            taken, place = np.unique(self.slot, return_inverse=True)
            crowded = np.bincount(place[sent], minlength=len(taken)) > 1
            self.fate[sent & crowded[place]] = Fate.COLLIDED
            return taken[crowded]
        crowded = np.bincount(self.slot[sent], minlength=self.slots) > 1
        self.fate[sent & crowded[self.slot]] = Fate.COLLIDED
        return np.flatnonzero(crowded)

    def disturbed(self, unasked: Unasked, slot: Ints) -> Bools:
        """Return which slots an unasked frame overlapped. Such frames use only the first lane."""
        overlapped = unasked.disturbed(self.starts(slot), whole_ns(self.cost.ns))
        return overlapped & np.equal(slot % self.cost.lanes, 0)

    # The bill

    def _charge(self, medium: Medium) -> None:
        lost, late = fates.tally(self.fate)
        sent = len(self.items) - late
        self._spend(medium, sent)
        medium.ledger.charge(
            self.kind,
            "up",
            self.start_ns,
            Traffic(sent, sent * self.cost.bits, self.opened * self.cost.uses),
            {"lost": lost, "collisions": len(self.collided), "late": late},
            lambda: self._slot_lines(medium, sent) + self._message_lines(medium),
        )

    def _spend(self, medium: Medium, sent: int) -> None:
        account = medium.ledger.account
        power = medium.cell.power
        which = slice(None) if sent == len(self.items) else self.fate < Fate.LATE_DEADLINE
        if self.power is not None:
            account.spend(self.senders[which], self.cost.lit_ns, self.power[which])
        elif sent == math.prod(medium.devices.burst_shape):
            account.spend_alike(sent // medium.population, self.cost.lit_ns, power)
        else:
            account.spend(self.senders[which], self.cost.lit_ns, power)
        if medium.meter:
            starts_ns = self.starts(self.slot[which])
            medium.keep_sending(self.senders[which], starts_ns, whole_ns(self.cost.ns))

    def _slot_lines(self, medium: Medium, sent: int) -> list[Lines]:
        """Lines for the slots whose uses no single message carries."""
        if self.sharing is Sharing.OWN and sent == self.opened and not len(self.collided):
            return []
        if self.opened - len(self.items) > limits.IDLE_LINES:
            raise RunError(
                f"a frame of {self.opened:,} slots is too long to list, as each idle slot is a "
                "line. Lower link.frame_slots, or keep to totals and log.level: phases."
            )
        senders = np.bincount(self.slot[self.fate < Fate.LATE_DEADLINE], minlength=self.opened)
        outcomes = {"idle": np.flatnonzero(senders == 0), "collision": self.collided}
        if self.sharing is Sharing.SUMMED:
            outcomes["sum"] = np.flatnonzero(senders)
        lines = []
        for outcome, slot in outcomes.items():
            if not len(slot):
                continue
            fields: dict[str, Any] = {"kind": self.kind, "direction": "up"}
            if self.owners is not None:
                fields["device"] = Each(self.owners[slot] % medium.population)
            fields |= {"uses": self.cost.uses, "outcome": outcome, "senders": Each(senders[slot])}
            if self.rise is not None and self.sharing is Sharing.SUMMED:
                fields["interference_db"] = Each(decibels(self.rise[slot]))
            lines.append(Lines("slot", self.starts(slot), fields))
        return lines

    def _message_lines(self, medium: Medium) -> list[Lines]:
        if not np.count_nonzero(self.fate):
            return self._lines_of(medium, Fate.DELIVERED, slice(None))
        lines = []
        for fate in Fate:
            lines += self._lines_of(medium, fate, np.flatnonzero(self.fate == fate))
        return lines

    def _lines_of(self, medium: Medium, fate: Fate, which: slice | Ints) -> list[Lines]:
        """The lines of the messages that share a fate, in the order of their slots."""
        if self.sharing is not Sharing.OWN and self.slots > 1:
            order = np.argsort(self.slot[which], kind="stable")
            which = order if isinstance(which, slice) else which[order]
        items = self.items[which]
        if not len(items):
            return []
        devices = Each(self.senders[which])
        fields = fates.logged(fate, self.kind, devices, self.cost, self.sharing is Sharing.SUMMED)
        if self.snr is not None and fate < Fate.LATE_DEADLINE:
            fields["snr_db"] = Each(decibels(self.snr[which]))
        if (
            self.rise is not None
            and fate < Fate.LATE_DEADLINE
            and self.sharing is not Sharing.SUMMED
        ):
            fields["interference_db"] = Each(decibels(self.rise[which]))
        pilot = medium.pilots.latest
        if self.kind == "feedback" and pilot is not None:
            fields["beam_index"] = pilot.index
            if self.senders is not self.items:  # they answer a train
                fields["beam_index"] = Each(pilot.index + items // medium.population)
        for name, column in self.payload.items():
            if not isinstance(column, Rows):
                fields.setdefault(name, Each(column[items]))
        if fate == Fate.LATE_DEADLINE:
            return [Lines("message", np.full(len(items), self.end_ns), fields)]
        return [Lines("message", self.starts(self.slot[which]), fields)]
