"""What the other cells on the air add to one cell's noise.

Interference counts as noise. Its power at a receiver is Σ (sender's power × mean gain × the share
of the slot that it overlaps), which is the same under any unit beam. An aggregator hears the other
cells' devices and aggregators. A device hears only their aggregators.

Each answer is a **rise**: (σ² + interference)/σ², which is 1 where nothing interferes.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.link.air import Air
from netsim.link.cell import Cell
from netsim.link.sent import Sent, Slots
from netsim.radio.grid import Grid


class Interference:
    def __init__(self, air: Air, cell: Cell, grid: Grid) -> None:
        self._air = air
        self._cell = cell
        self._own = cell.number
        self._grid = grid

    def at_aggregator(self, slots: Slots) -> Floats:
        """Return the rise at the aggregator in each slot. All the slots must have ended."""
        power = np.zeros(len(slots.start_ns))
        for other, sent in self._overlapping(slots):
            if sent.senders is None:
                power += sent.laid_on(slots, self._grid.between(other, self._own))
            else:
                power += sent.laid_on(slots, self._grid.gains(other, self._own)[sent.senders])
        return self._rise(power)

    def at_devices(self, slots: Slots, devices: Ints | slice = slice(None)) -> Floats:
        """Return the rise at the devices, shaped (slots, devices), in slots that have ended."""
        count = self._cell.sizes.devices if isinstance(devices, slice) else len(devices)
        power = np.zeros((len(slots.start_ns), count))
        for other, sent in self._overlapping(slots):
            if sent.senders is None:
                gains = self._grid.gains(self._own, other)[devices]
                power += sent.laid_on(slots, 1.0)[:, None] * gains
        return self._rise(power)

    def of_sums(self, sums: Mapping[int, tuple[Ints, Floats]], subchannels: int) -> Floats:
        """The rise on each subchannel, while other cells' devices send at powers (F, devices)."""
        power = np.zeros(subchannels)
        for other, (devices, powers) in sums.items():
            power += powers @ self._grid.gains(other, self._own)[devices]
        return self._rise(power)

    def _rise(self, power: Floats) -> Floats:
        return 1 + power / self._cell.sum_noise

    def _overlapping(self, slots: Slots) -> Iterator[tuple[int, Sent]]:
        if not len(slots.start_ns):
            return
        from_ns, to_ns = slots.span_ns
        for other, sent in self._air.sent:
            start_ns, end_ns = sent.span_ns
            if other != self._own and start_ns < to_ns and end_ns > from_ns:
                yield other, sent
        for other, unasked in sorted(self._air.unasked.items()):
            for frames in unasked.kinds if other != self._own else ():
                overlapping = frames.during(from_ns, to_ns)
                if len(overlapping):
                    yield other, overlapping.sent(self._cell)
