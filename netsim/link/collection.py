"""A collection from every device, or from some.

Plainly: each device has a slot of its own. If reports are missing, an acknowledgement names them
and each gets a new slot, for as long as `link.retries` and the deadline allow. The aggregator
cannot tell a silent device from a lost report, so both keep their slots.

ALOHA differs in how slots are dealt, and a sounding in what a slot carries.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.arrays import Bools, Complexes, Floats, Ints
from netsim.errors import RunError
from netsim.link.access import noisy
from netsim.link.air import Process
from netsim.link.answers import Answers, every
from netsim.link.broadcast import transmit
from netsim.link.costs import Cost
from netsim.link.fates import Fate
from netsim.link.medium import Medium
from netsim.link.messages import Ack, BandSounding, Poll, Rows, Sounding, Uplink, index_bits
from netsim.link.reports import Reports
from netsim.link.window import Sharing, Window


def collect(medium: Medium, kind: type[Uplink], among: Ints | None) -> Process[Reports]:
    answers = Answers.gather(medium.devices, kind)
    if among is None:
        asked = every(answers.total)
    else:
        asked = yield from _poll(medium, answers, among)
    way = _Scheduled
    if kind is Sounding:
        way = _Soundings
    elif kind is BandSounding:
        way = _BandSoundings
    elif medium.cell.link.access == "aloha":
        way = _Aloha
    return (yield from way(medium, answers, asked).collect())


def _poll(medium: Medium, answers: Answers, among: Ints) -> Process[Ints]:
    """Return the items that get a slot when only the devices in `among` are asked.

    If others would answer too, they have not been told who is asked, so the link tells them.
    """
    devices = medium.population
    named = np.asarray(among)
    if named.size and not (named.dtype.kind in "iu" and 0 <= named.min() <= named.max() < devices):
        raise RunError(f"among must list devices by their numbers, from 0 to {devices - 1}.")
    asked = np.zeros(answers.shape, dtype=np.bool_)
    asked[..., named.astype(np.int64)] = True
    ready = np.ones_like(asked) if answers.ready is None else answers.ready.reshape(asked.shape)
    if (ready & ~asked).any():
        heard = yield from transmit(medium, Poll(np.unique(named)))
        if heard is not None:
            ready = ready & heard
    answers.ready = (ready & asked).ravel()
    return np.flatnonzero(asked)


class _Scheduled:
    def __init__(self, medium: Medium, answers: Answers, asked: Ints) -> None:
        self.medium = medium
        self.cell = medium.cell
        self.answers = answers
        self.asked = asked
        self.patience = medium.patience()
        self.received: Mapping[str, np.ndarray[Any, Any] | Rows] = answers.columns

    def collect(self) -> Process[Reports]:
        total = self.answers.total
        missing = self.asked
        unsent = ready = self.answers.ready
        arrived = np.zeros(total, dtype=np.bool_)
        tries = []
        for retries_left in range(self.cell.link.retries, -1, -1):
            window = self.window(missing, ready)
            tries.append(window)
            latest = yield from window.run(self.medium, self.patience)
            self.note(window, latest)
            if len(latest) == total:
                return self.answers.reports(self.medium, latest, tries, self.received)
            arrived[latest] = True
            missing = missing[~arrived[missing]]
            ack = Ack(len(missing), self.ack_bits(window, len(missing)))
            if not (retries_left and len(missing) and self.in_time(ack)):
                break
            # A device that misses the acknowledgement sits out the next try, and does not learn
            # that its report arrived. Under ALOHA it therefore sends that again.
            heard = yield from transmit(self.medium, ack)
            listening = np.broadcast_to(True if heard is None else heard, self.answers.shape)
            listening = listening.ravel()
            unsent = np.ones(total, dtype=np.bool_) if unsent is None else unsent.copy()
            unsent[latest[listening[latest]]] = False
            ready = unsent & listening
        return self.answers.reports(self.medium, np.flatnonzero(arrived), tries, self.received)

    def cost(self) -> Cost:
        return self.answers.cost(self.cell, addressed=False)

    def window(self, missing: Ints, ready: Bools | None) -> Window:
        slot = missing if ready is None else np.flatnonzero(ready[missing])
        items = missing if ready is None else missing[slot]
        kind = self.answers.kind.kind
        columns = self.answers.columns
        return Window(kind, self.cost(), Sharing.OWN, len(missing), items, slot, columns, missing)

    def note(self, window: Window, arrived: Ints) -> None:
        """A digital report arrives as it was sent, so there is nothing to note."""

    def ack_bits(self, window: Window, missing: int) -> int:
        return min(missing * index_bits(len(self.asked)), len(self.asked))

    def in_time(self, ack: Ack) -> bool:
        """Whether the acknowledgement would end before the deadline."""
        end_ns = self.medium.turned("down") + self.cell.costs.digital(ack.length, "down").ns
        return end_ns < (self.patience.closes_ns or math.inf)


class _Aloha(_Scheduled):
    """Each device takes a random slot, so a report carries its address.

    An acknowledgement has a bit for each slot, and the length of the next frame.
    """

    def window(self, missing: Ints, ready: Bools | None) -> Window:
        slots = self.cell.link.frame_slots
        if slots == "auto":
            slots = max(len(missing), 1)
        return self.answers.contended(self.medium, slots, ready)

    def ack_bits(self, window: Window, missing: int) -> int:
        return window.slots + self.cell.sizes.count_bits(missing)


class _Soundings(_Scheduled):
    """A pilot has no address, so it is always scheduled. What arrives is a channel's estimate.

    It dates from its slot or, where channels cannot be revisited, from the window's middle.
    """

    def __init__(self, medium: Medium, answers: Answers, asked: Ints) -> None:
        super().__init__(medium, answers, asked)
        # Only the devices that are asked take room.
        self._estimates = np.zeros((len(asked), *self.shape()), dtype=np.complex128)
        self.received = {"channel": self._estimates}
        if len(asked) < answers.total:
            self.received = {"channel": Rows(asked, self._estimates)}

    def shape(self) -> tuple[int, ...]:
        return (self.cell.sizes.antennas,)

    def cost(self) -> Cost:
        return self.medium.on_centre(self.cell.costs.pilot)

    def channels(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        return self.medium.channels.rows(t_ns, devices)

    def rise(self, window: Window, delivered: Bools) -> Floats | None:
        """How far the neighbours raised the noise, in a shape that fits the estimates."""
        return None if window.rise is None else window.rise[delivered, None]

    def note(self, window: Window, arrived: Ints) -> None:
        medium = self.medium
        delivered = window.fate == Fate.DELIVERED
        t_ns: int | Ints = (window.start_ns + window.end_ns) // 2
        if self.cell.revisits:
            t_ns = window.starts(window.slot[delivered]) + self.cell.middle_ns(window.cost)
        channels = self.channels(t_ns, arrived)
        channels = medium.turned_symbols(channels.T, arrived, t_ns).T
        error = self.cell.noise / self.cell.costs.pilot.uses / self.cell.power
        estimates = noisy(medium, channels, error, self.rise(window, delivered))
        self._estimates[self.asked.searchsorted(arrived)] = estimates


class _BandSoundings(_Soundings):
    """Soundings in which each slot takes every subchannel, at full power on each."""

    def shape(self) -> tuple[int, ...]:
        return self.cell.sizes.antennas, self.medium.band.subchannels

    def cost(self) -> Cost:
        return self.medium.on_band(self.cell.costs.pilot)

    def channels(self, t_ns: int | Ints, devices: Ints) -> Complexes:
        return self.medium.band.rows(t_ns, devices)

    def rise(self, window: Window, delivered: Bools) -> Floats | None:
        if window.rise is None:
            return None
        return window.rise_by_subchannel(self.medium, window.slot[delivered]).T[:, None]
