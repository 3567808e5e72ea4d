"""Reports from devices that the aggregator cannot name, by frames of shared slots.

After a frame with collisions, an acknowledgement names the reports that arrived, and opens another
frame with a slot for each sender that those collisions are likely to hide. Power control and the
model traffic both hear their devices in this way.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from netsim.protocols import (
    AggregatorPort,
    Bools,
    DevicePort,
    Downlink,
    Floats,
    Ints,
    Process,
    Reports,
)
from netsim.protocols.feedback.contest import PER_COLLISION

BLIND_SLOTS = 16  # of the first frame, if the aggregator has no idea how many will answer
_NOBODY: Ints = np.zeros(0, dtype=np.int64)


class Gathered:
    """The reports of several frames. A device that was heard twice counts by its last report."""

    def __init__(self, frames: Sequence[Reports] = ()) -> None:
        self._frames = frames[::-1]
        senders = np.concatenate([_NOBODY, *(reports.device for reports in self._frames)])
        self.devices, self._places = np.unique(senders, return_index=True)

    def __getitem__(self, field: str) -> Floats:
        """A field of the reports, with a row for each of `devices`. Somebody must have reported."""
        values: Floats = np.concatenate([getattr(reports, field) for reports in self._frames])
        return values[self._places]


class Gathering(NamedTuple):
    hear: Callable[[int], Any]  # the call on air for a frame of so many slots
    acknowledge: Callable[[Reports, int], Downlink]  # given the length of the next frame
    # Reports that cannot be decoded collide for ever, so it gives up after so many frames in a row
    # that brought nobody new.
    fruitless_frames: int

    def run(
        self, air: AggregatorPort, slots: int, expected: int = 0, retries: int = 0
    ) -> Process[Gathered]:
        """Hear frames while slots collide. If fewer have come than `expected`, use the retries.

        The devices must have been told of the first frame.
        """
        heard = _NOBODY
        frames = []
        fruitless = 0
        while True:
            reports = yield self.hear(slots)
            before = len(heard)
            if len(reports):
                frames.append(reports)
                heard = np.union1d(heard, reports.device)
            fruitless += 1
            if len(heard) > before:
                fruitless = 0
            if fruitless == self.fruitless_frames:
                break
            if len(reports.collided):
                slots = math.ceil(PER_COLLISION * len(reports.collided))
            elif len(heard) < expected and retries:
                slots = expected - len(heard)
                retries -= 1
            else:
                break
            yield air.broadcast(self.acknowledge(reports, slots))
        return Gathered(frames)


def unacknowledged(radio: DevicePort, waiting: Bools, acknowledged: Ints) -> Bools:
    """Return who must report again, which includes a device that missed its acknowledgement."""
    return waiting & ~(radio.among(acknowledged) & radio.heard)
