"""A burst as the transmissions that make it up, and the power that it lays on other slots.

A transmission is a rectangle of time and frequency, with the same power in each of its channel
uses. Frequencies are counted in subchannels, from the centre upward and around the band's edge. So
the first lane of every window, each broadcast and each unasked frame begin on the centre.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats, Ints

_FEW_PAIRS = 2000  # Up to so many pairs of rectangles, it is quickest to compare each pair.


class Slots(NamedTuple):
    """Rectangles of one size. Lane j reaches from j·width to (j + 1)·width."""

    start_ns: Ints
    lane: Ints
    length_ns: int
    width: float  # in subchannels

    @property
    def span_ns(self) -> tuple[int, int]:
        return int(self.start_ns.min()), int(self.start_ns.max()) + self.length_ns

    @property
    def pitch_ns(self) -> int:
        """The step between the slots if they lie evenly apart in the first lane, or else 0."""
        steps_ns = np.diff(self.start_ns)
        if not len(steps_ns) or self.lane.any() or (steps_ns != steps_ns[0]).any():
            return 0
        return int(steps_ns[0]) * (int(steps_ns[0]) >= self.length_ns)

    def split(self, subchannels: int) -> "Slots":
        """Split slots of the whole band into one a subchannel, ordered (subchannel, slot)."""
        start_ns = np.tile(self.start_ns, subchannels)
        lane = np.repeat(lanes_of(subchannels), len(self.start_ns))
        return Slots(start_ns, lane, self.length_ns, self.width / subchannels)


def lanes_of(subchannels: int) -> Ints:
    """The lane of each subchannel of a band."""
    return (np.arange(subchannels) - subchannels // 2) % subchannels


def _share(lag: Ints | Floats, length: float, of: float) -> Floats:
    """Return the share of an interval `of` long that is overlapped by one starting `lag` later."""
    overlap = np.minimum(lag + length, of) - np.maximum(lag, 0)
    return np.asarray(np.maximum(overlap, 0) / of)


class _Timeline(NamedTuple):
    """The times at which a burst's transmissions begin or end, and each one's places in them."""

    knots_ns: Ints
    first: Ints
    past: Ints
    apart: bool  # whether no transmission begins or ends during another


@dataclass
class Sent:
    """A burst's transmissions. Entry i of each array belongs to transmission i."""

    kind: str
    senders: Ints | None  # None is the aggregator
    slots: Slots
    power: float | Floats  # in W

    @cached_property
    def span_ns(self) -> tuple[int, int]:
        return self.slots.span_ns

    @cached_property
    def _pitch_ns(self) -> int:
        return self.slots.pitch_ns

    def laid_on(self, slots: Slots, gains: float | Floats) -> Floats:
        """The mean power in each of some slots, where each transmission arrives with its gain.

        `_by_energy` serves every case. The other two ways are shortcuts for the common ones.
        """
        own = self.slots
        if len(own.start_ns) * len(slots.start_ns) <= _FEW_PAIRS:
            return self._pair_by_pair(slots, gains)
        if self._pitch_ns and (self._pitch_ns, own.width) == (slots.pitch_ns, slots.width):
            return self._row_on_row(slots, gains)
        return self._by_energy(slots, gains)

    def _pair_by_pair(self, slots: Slots, gains: float | Floats) -> Floats:
        own = self.slots
        lag_ns = own.start_ns - slots.start_ns[:, None]
        above = own.lane * own.width - slots.lane[:, None] * slots.width
        shares = _share(lag_ns, own.length_ns, slots.length_ns)
        shares *= _share(above, own.width, slots.width)
        shares *= self.power * gains
        return np.asarray(shares.sum(axis=1))

    def _row_on_row(self, slots: Slots, gains: float | Floats) -> Floats:
        """Two rows of one pitch differ by a shift, so each slot meets two transmissions at most."""
        own = self.slots
        arriving = np.broadcast_to(self.power * gains, own.start_ns.shape)
        power = np.zeros(len(slots.start_ns))
        behind, lag_ns = divmod(int(own.start_ns[0] - slots.start_ns[0]), self._pitch_ns)
        for shift, by_ns in ((behind, lag_ns), (behind + 1, lag_ns - self._pitch_ns)):
            first = max(shift, 0)
            past = min(shift + len(arriving), len(power))
            shared_ns = min(by_ns + own.length_ns, slots.length_ns) - max(by_ns, 0)
            if first < past and shared_ns > 0:
                share = shared_ns / slots.length_ns
                power[first:past] += share * arriving[first - shift : past - shift]
        return power

    def _by_energy(self, slots: Slots, gains: float | Floats) -> Floats:
        """Return each slot's mean power, from the energy that arrives between its two ends."""
        knots_ns = self._timeline.knots_ns
        lanes = int(slots.lane.max()) + 1
        power = self._on_lanes(self._power_by_stretch(gains), slots.width, lanes)

        # The lanes are laid end to end, so that one interpolation serves all.
        total_ns = int(knots_ns[-1] - knots_ns[0])
        times_ns = (knots_ns[1:] - knots_ns[0]) + float(total_ns) * np.arange(lanes)[:, None]
        times_ns = np.append(0, times_ns)
        energy = np.append(0, np.cumsum(power * np.diff(knots_ns)))
        start_ns = slots.start_ns - knots_ns[0]
        ends = []
        for t_ns in (start_ns, start_ns + slots.length_ns):
            place_ns = np.clip(t_ns, 0, total_ns) + float(total_ns) * slots.lane
            ends.append(np.interp(place_ns, times_ns, energy))
        return np.asarray(np.maximum(ends[1] - ends[0], 0) / slots.length_ns)

    @cached_property
    def _timeline(self) -> _Timeline:
        start_ns = self.slots.start_ns
        end_ns = start_ns + self.slots.length_ns
        times_ns = np.sort(np.concatenate([start_ns, end_ns]))
        knots_ns = times_ns[np.append(True, np.diff(times_ns) > 0)]
        first = knots_ns.searchsorted(start_ns)
        past = knots_ns.searchsorted(end_ns)
        return _Timeline(knots_ns, first, past, bool((past == first + 1).all()))

    def _power_by_stretch(self, gains: float | Floats) -> Floats:
        """Return the power on each of the burst's lanes between knots: (lanes, stretches)."""
        knots_ns, first, past, apart = self._timeline
        lane = self.slots.lane
        shape = int(lane.max()) + 1, len(knots_ns)
        arriving = np.broadcast_to(self.power * gains, lane.shape)

        def at(knots: Ints) -> Floats:
            sums = np.bincount(lane * shape[1] + knots, arriving, shape[0] * shape[1])
            return np.asarray(sums.reshape(shape)[:, :-1], dtype=np.float64)

        if apart:
            return at(first)
        return np.cumsum(at(first) - at(past), axis=1)

    def _on_lanes(self, power: Floats, width: float, lanes: int) -> Floats:
        """Average a power on the burst's own lanes over `lanes` lanes of another width."""
        own = len(power)
        if (width, lanes) == (self.slots.width, own):
            return power
        edges = np.minimum(np.arange(lanes + 1) * width / self.slots.width, own)
        lane = np.minimum(edges.astype(np.int64), own - 1)
        below = (np.cumsum(power, axis=0) - power)[lane] + power[lane] * (edges - lane)[:, None]
        return np.asarray(np.diff(below, axis=0) * (self.slots.width / width))
