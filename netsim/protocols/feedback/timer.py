"""`feedback: timer`: a device waits for a number of slots that falls with its gain.

A countdown spreads a window of gains over its slots, the strongest first and evenly in the
logarithm. A collided slot becomes the window of a shorter countdown. The aggregator ends the
phase once it has heard the S strongest, and leaves weaker collisions unresolved.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim.protocols import (
    Bools,
    DevicePort,
    Ints,
    Process,
    Sizes,
)
from netsim.protocols.feedback.contest import Contention, Contest, Gate
from netsim.protocols.feedback.scheme import strides, typical_gain


@dataclass(frozen=True, slots=True)
class Countdown(Gate):
    """Gains from `ceiling` down to `gate`. If `open_ended`, stronger ones take the first slot."""

    kind: ClassVar[str] = "countdown"
    ceiling: float
    open_ended: bool

    def payload_bits(self, sizes: Sizes) -> int:
        return Gate.payload_bits(self, sizes) + sizes.gain_bits + 1

    def logged(self) -> dict[str, Any]:
        return Gate.logged(self) | {"ceiling": self.ceiling, "open_ended": self.open_ended}

    def slot_of(self, radio: DevicePort, eligible: Bools) -> Ints:
        if not self.open_ended:
            eligible &= radio.gain <= self.ceiling
        low, high = radio.code.code(self.gate), radio.code.code(self.ceiling)
        below = np.maximum(high - radio.code.codes(radio.gain[eligible]), 0)
        slot = np.zeros(radio.size, dtype=np.int64)
        slot[eligible] = below * self.slots // (high + 1 - low)
        return slot


class Timer(Contention):
    def resolve(self, contest: Contest, scale: float) -> Process[None]:
        code, select, devices = contest.air.code, contest.select, contest.air.devices
        expected = select + 2 * math.sqrt(select)
        if contest.to_beat:
            low = contest.floor
            scale = code.level(contest.to_beat) / typical_gain(devices, select, 1)
        else:
            low = max(code.code(typical_gain(devices, expected, scale)), 1)
        high = max(code.code(typical_gain(devices, 0.3, scale)), low) + 1
        yield from self._scan(contest, low, high, math.ceil(1.5 * select) + 2, open_ended=True)
        stride = strides(1.25)
        while not contest.over:
            high = contest.cleared
            low = min(max(code.code(code.level(high) / next(stride)), contest.floor), high - 1)
            slots = max(2 * (select - len(contest.heard)), 4) if contest.heard else 6
            yield from self._scan(contest, low, high, slots)

    def _scan(
        self, contest: Contest, low: int, high: int, slots: int, open_ended: bool = False
    ) -> Process[None]:
        """Hear the codes in [low, high), from the top, for as long as they matter."""
        while high > low and not contest.over:  # again only if the deadline cut it short
            slots -= yield from self._count_down(contest, low, high, slots, open_ended)
            high, open_ended = contest.cleared, False

    def _count_down(
        self, contest: Contest, low: int, high: int, slots: int, open_ended: bool
    ) -> Process[int]:
        """One countdown, with its collisions resolved. Returns the slots that were opened."""
        code, width = contest.air.code, high - low
        slots = min(slots, width)
        message = Countdown(
            code.level(low),
            slots,
            contest.acknowledged,
            contest.earlier_slots,
            code.level(high - 1),
            open_ended,
        )

        def ceiling(slot: int) -> int:
            return high + -(slot * width) // slots

        reports = yield from contest.poll(message)
        for slot in reports.collided.tolist():
            bottom, top = ceiling(slot + 1), ceiling(slot)
            contest.cleared = top = code.top + 1 if open_ended and slot == 0 else top
            contest.prove(bottom, 1)
            if contest.over:
                return reports.opened
            bottom = max(bottom, contest.floor)
            if top - bottom == 1:  # equal gains: no timer can part them, so chance does
                yield from contest.drain(bottom, 4)
            else:
                wide = code.level(top - 1) > 2 * code.level(bottom)
                yield from self._scan(contest, bottom, top, 6 if wide else 3)
        if reports.opened:
            contest.cleared = ceiling(reports.opened)
        return reports.opened
