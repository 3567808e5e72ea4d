"""The downlink: a broadcast holds the air, and at its end each device has heard it or missed it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.errors import RunError
from netsim.link.air import Process
from netsim.link.alignment import Alignment
from netsim.link.cell import Cell
from netsim.link.costs import Cost, offsets_ns, whole_ns
from netsim.link.gain_code import carried_each
from netsim.link.ledger import Lines, Traffic, decibels
from netsim.link.medium import Medium
from netsim.link.messages import Beam, Downlink, Spread, Threshold, train_of
from netsim.link.sent import Sent
from netsim.radio import aircomp, decoding


class Beamed(NamedTuple):
    """A digital broadcast that goes through a beam, and is meant for the devices that joined."""

    beam: Complexes
    devices: Ints
    cost: Cost
    unit_snr: float  # at a gain of 1
    on_band: bool  # whether it takes all subchannels, and not only the centre


def broadcast(
    medium: Medium, message: Downlink, uses: int | None = None, power: float = 1
) -> Process[Downlink]:
    """Send to all, and wake the cohorts. They have their turn before the aggregator goes on."""
    if isinstance(message, Threshold):
        message = _carried(medium, message)
    heard = yield from transmit(medium, message, uses, power)
    medium.devices.wake(message, heard)
    return message


def _carried(medium: Medium, message: Threshold) -> Threshold:
    """Return the message with its ζ, or each subchannel's, rounded to what its bits carry."""
    code = medium.cell.code
    threshold: Any = message.threshold
    if isinstance(threshold, float) or not np.ndim(threshold):
        carried = code.carried(threshold)
        if carried < threshold or carried > threshold:  # NaN is neither
            return replace(message, threshold=carried)
        return message
    subchannels = medium.band.subchannels
    if np.shape(threshold) not in ((1,), (subchannels,)):
        raise RunError(
            f"a threshold is one number, or one for each of the {subchannels} subchannels, and not "
            f"an array of the shape {np.shape(threshold)}."
        )
    threshold = carried_each(code, np.asarray(threshold))
    return replace(message, threshold=threshold)


def transmit(
    medium: Medium,
    message: Downlink,
    uses: int | None = None,
    power: float = 1,
    beamed: Beamed | None = None,
) -> Process[Bools | None]:
    """Send to all, and wake nobody. Returns who heard it, where None is everyone."""
    cell = medium.cell
    train = train_of(message)
    subchannels = medium.band.subchannels if isinstance(message, Spread) else 1
    if isinstance(message, Beam):
        cost = cell.costs.pilot if uses is None else cell.costs.analog(uses)
    elif beamed:
        cost = beamed.cost
    else:
        cost = cell.costs.digital(message.payload_bits(cell.sizes), "down")
    count = train[0] if len(train) == 1 else 1
    start_ns = medium.turned("down")
    end_ns = start_ns + whole_ns(count * cost.ns)
    burst = Broadcast(message, cost, subchannels, train, count, power, start_ns, end_ns, beamed)

    yield medium.announce("down", burst, cost.gap_ns)

    reception = burst.decide(medium)
    if isinstance(message, Beam):
        medium.pilots.measure(message, start_ns, cost, power, reception.heard)
    burst.charge(medium, reception)
    return reception.heard


def realign(
    medium: Medium, alignment: Alignment, kind: type[Spread], index: int
) -> Process[tuple[Beam, Bools | None]]:
    """Send the sum's beam on all subchannels, for its members to measure anew.

    Returns the pilot, and who heard it.
    """
    pilot = kind(alignment.beam, index)
    uses = medium.cell.link.closing_pilot_uses or None
    heard = yield from transmit(medium, pilot, uses)
    alignment.measure(heard)
    return pilot, heard


class _Reception(NamedTuple):
    """Who heard and who missed one broadcast. None means that all heard and nobody missed."""

    heard: Bools | None = None
    missed: Bools | None = None  # by devices that are not absent
    undecoded: Bools | None = None  # why, where it was not dropped


@dataclass(slots=True)
class Broadcast:
    """One broadcast, or a train of pilots."""

    message: Downlink
    cost: Cost  # of each, on one subchannel
    subchannels: int
    train: tuple[int, ...]  # (T,) for a train, else ()
    count: int
    power: float
    start_ns: int
    end_ns: int
    beamed: Beamed | None
    rise: Floats | None = None  # of each device's noise, if the decoding met neighbours

    def sent(self, cell: Cell) -> Sent:
        slots = cell.slots(self.cost, self.start_ns + offsets_ns(self.count, self.cost))
        slots = slots._replace(width=slots.width * self.subchannels)
        return Sent(self.message.kind, None, slots, cell.downlink_power * self.power)

    def decide(self, medium: Medium) -> _Reception:
        cell = medium.cell
        shape = (*self.train, medium.population)
        absent = medium.devices.absent
        present = None if absent is None else np.broadcast_to(~absent, shape)
        missed = undecoded = None
        loss = cell.loss["down"]
        if loss is not None:
            missed = medium.streams["downlink_loss"].random(shape) < loss
        if cell.decodes and self.cost.bits:
            undecoded = self._undecoded(medium)
            if missed is not None:
                undecoded &= ~missed
            missed = undecoded if missed is None else missed | undecoded
        if missed is None:
            return _Reception(present)
        if present is None:
            return _Reception(~missed, missed, undecoded)
        return _Reception(present & ~missed, present & missed, undecoded)

    def _undecoded(self, medium: Medium) -> Bools:
        decoder = medium.decoder
        if medium.interference:
            self.rise = medium.interference.at_devices(self.sent(medium.cell).slots)[0]
        if self.beamed is None:
            return decoder.downlink(self.cost, self.start_ns, self.rise)
        meant = self.beamed.devices
        undecoded = np.zeros(medium.population, dtype=np.bool_)
        undecoded[meant] = decoder.failures(self.cost, self._snr(medium, meant))
        return undecoded

    def _snr(self, medium: Medium, devices: Ints) -> Floats:
        if self.beamed is None:
            return medium.decoder.snr("down", self.start_ns, devices)
        if self.beamed.on_band:  # one codeword on all subchannels
            signals = medium.band.signals(self.start_ns, self.beamed.beam, devices)
            return decoding.flat_snr(self.beamed.unit_snr * aircomp.gain_of(signals))
        signals = medium.channels.signals(self.start_ns, self.beamed.beam, devices)
        return self.beamed.unit_snr * aircomp.gain_of(signals)

    def charge(self, medium: Medium, reception: _Reception) -> None:
        count = self.count
        mishaps = {}
        if reception.heard is not None:
            mishaps["lost"] = count - int(np.count_nonzero(reception.heard.any(axis=-1)))
        if reception.missed is not None:
            mishaps["missed"] = int(np.count_nonzero(reception.missed))
        medium.ledger.charge(
            self.message.kind,
            "down",
            self.start_ns,
            Traffic(count, count * self.cost.bits, count * self.cost.uses * self.subchannels),
            mishaps,
            lambda: [self._line(medium, index, reception) for index in range(count)],
        )

    def _line(self, medium: Medium, index: int, reception: _Reception) -> Lines:
        """The log line of a broadcast, or of pilot `index` of a train."""
        message = self.message
        reached = reception.heard is None or np.atleast_2d(reception.heard)[index].any()
        fields: dict[str, Any] = {
            "kind": message.kind,
            "direction": "down",
            "device": None,
            "bits": self.cost.bits,
            "uses": self.cost.uses * self.subchannels,
            "status": "delivered" if reached else "lost",
        }
        rise = self.rise
        if isinstance(message, Beam) and medium.pilots.rise is not None:
            rise = medium.pilots.rise[index]
        if rise is not None:
            fields["interference_db"] = float(decibels(rise.mean(keepdims=True))[0])
        fields |= self._misses(medium, index, reception)
        if not reached:
            fields.setdefault("reason", "offline")
        if isinstance(message, Beam):
            fields["beam_index"] = message.index + index
            fields["beam"] = message.beam[index] if self.train else message.beam
            if self.power != 1:
                fields["power"] = float(self.power)
        else:
            fields |= {key: value for key, value in message.logged().items() if key not in fields}
        return Lines("message", self.start_ns + whole_ns(index * self.cost.ns), fields)

    def _misses(self, medium: Medium, index: int, reception: _Reception) -> dict[str, Any]:
        """Return the log's fields on which devices missed a broadcast while online, and why."""
        if reception.missed is None:
            return {}
        who = np.flatnonzero(np.atleast_2d(reception.missed)[index])
        if not len(who):
            return {}
        if reception.undecoded is None or not reception.undecoded[who].any():
            return {"reason": "downlink_loss", "missed_by": who}
        snr = np.where(reception.undecoded[who], self._snr(medium, who), np.nan)
        fields = {"reason": "decoding", "missed_by": who}
        if self.rise is None:
            return fields | {"missed_snr_db": decibels(snr)}
        rise = self.rise[who]
        return fields | {
            "missed_snr_db": decibels(snr / rise),
            "missed_interference_db": decibels(rise),
        }
