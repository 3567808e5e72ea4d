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


class Slots(NamedTuple):
    """Rectangles of one size. Lane j reaches from j·width to (j + 1)·width."""

    start_ns: Ints
    lane: Ints
    length_ns: int
    width: float  # in subchannels

    @property
    def span_ns(self) -> tuple[int, int]:
        return int(self.start_ns.min()), int(self.start_ns.max()) + self.length_ns

    def split(self, subchannels: int) -> "Slots":
        """Slots of the whole band as one for each subchannel, in the order (subchannel, slot)."""
        start_ns = np.tile(self.start_ns, subchannels)
        lane = np.repeat(lanes_of(subchannels), len(self.start_ns))
        return Slots(start_ns, lane, self.length_ns, self.width / subchannels)


def lanes_of(subchannels: int) -> Ints:
    """The lane of each subchannel of a band."""
    return (np.arange(subchannels) - subchannels // 2) % subchannels


class _Timeline(NamedTuple):
    """The times at which any transmission of a burst begins or ends, and each one's among them."""

    knots_ns: Ints
    first: Ints
    past: Ints
    apart: bool  # whether no transmission begins or ends during another


@dataclass
class Sent:
    """Entry i of each array belongs to transmission i."""

    kind: str
    senders: Ints | None  # None is the aggregator
    slots: Slots
    power: float | Floats  # in W

    @cached_property
    def span_ns(self) -> tuple[int, int]:
        return self.slots.span_ns

    def laid_on(self, slots: Slots, gains: float | Floats) -> Floats:
        """The mean power in each of some slots, where each transmission arrives with its gain.

        That is the energy that has arrived by a slot's end, less that by its start, over its time.
        """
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
        """What arrives on each of its own lanes, from each knot to the next: (lanes, stretches)."""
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
        """The mean of a power by its own lanes, over each of so many lanes of another width."""
        own = len(power)
        if (width, lanes) == (self.slots.width, own):
            return power
        edges = np.minimum(np.arange(lanes + 1) * width / self.slots.width, own)
        lane = np.minimum(edges.astype(np.int64), own - 1)
        below = (np.cumsum(power, axis=0) - power)[lane] + power[lane] * (edges - lane)[:, None]
        return np.asarray(np.diff(below, axis=0) * (self.slots.width / width))
