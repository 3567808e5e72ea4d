"""Frames that devices send unasked, as arrays, and how they overlap in time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netsim.arrays import NOBODY, Bools, Floats, Ints
from netsim.link.cell import Cell
from netsim.link.costs import Cost, whole_ns
from netsim.link.messages import Uplink
from netsim.link.sent import Sent

Columns = dict[str, np.ndarray[Any, Any]]


@dataclass(slots=True, eq=False)
class Frames:
    """Frames of one kind, in the order of their starts, and then of their devices."""

    kind: type[Uplink]
    cost: Cost
    device: Ints
    start_ns: Ints
    payload: Columns

    def __len__(self) -> int:
        return len(self.device)

    @property
    def length_ns(self) -> int:
        return max(whole_ns(self.cost.ns), 1)

    def take(self, which: slice | Ints | Bools) -> "Frames":
        payload = {name: column[which] for name, column in self.payload.items()}
        return replace(
            self, device=self.device[which], start_ns=self.start_ns[which], payload=payload
        )

    def before(self, t_ns: int) -> "Frames":
        """Return the frames that start before a time."""
        return self.take(slice(int(np.searchsorted(self.start_ns, t_ns))))

    def during(self, from_ns: int, to_ns: int) -> "Frames":
        """Return the frames that overlap a stretch of time."""
        first = np.searchsorted(self.start_ns, from_ns - self.length_ns, side="right")
        return self.take(slice(int(first), int(np.searchsorted(self.start_ns, to_ns))))

    def sent(self, cell: Cell) -> Sent:
        return Sent(self.kind.kind, self.device, cell.slots(self.cost, self.start_ns), cell.power)

    def in_order(self) -> "Frames":
        """Return the frames sorted by their starts, and then by their devices."""
        if len(self) < 2:
            return self
        by_device = np.argsort(self.device, kind="stable")
        since_ns = self.start_ns[by_device] - self.start_ns.min()
        place_bits = len(self).bit_length()
        if int(since_ns.max()).bit_length() + place_bits > 63:
            return self.take(by_device[np.argsort(since_ns, kind="stable")])
        # Sorting a time and its place as one number is several times quicker than argsort.
        keys = np.sort(since_ns << place_bits | np.arange(len(self)))
        return self.take(by_device[keys & (1 << place_bits) - 1])

    def remove_first(self, count: int) -> None:
        self.become(self.take(slice(count, None)))

    def become(self, other: "Frames") -> None:
        self.device = other.device
        self.start_ns = other.start_ns
        self.payload = other.payload


def joined(parts: list[Frames]) -> Frames:
    """Concatenate several sets of frames of one kind, without sorting them."""
    first, *rest = [part for part in parts if len(part)] or parts[:1]
    if not rest:
        return first
    parts = [first, *rest]
    return Frames(
        first.kind,
        first.cost,
        np.concatenate([part.device for part in parts]),
        np.concatenate([part.start_ns for part in parts]),
        {name: np.concatenate([part.payload[name] for part in parts]) for name in first.payload},
    )


class Overlaps:
    """Groups frames into spells: stretches of time in which the air is never silent.

    A frame that has its spell to itself is clean. Any other spell is a collision.
    """

    def __init__(self, kinds: list[Frames]) -> None:
        sizes = [len(frames) for frames in kinds]
        kind = np.repeat(np.arange(len(kinds)), sizes)
        start_ns = np.concatenate([NOBODY, *(frames.start_ns for frames in kinds)])
        order = np.argsort(start_ns, kind="stable")
        kind = kind[order]
        start_ns = start_ns[order]
        length_ns = np.array([frames.length_ns for frames in kinds], dtype=np.int64)
        busy_until_ns = np.maximum.accumulate(start_ns + length_ns[kind])

        opens = np.ones(len(order), dtype=np.bool_)
        opens[1:] = start_ns[1:] >= busy_until_ns[:-1]
        first = np.flatnonzero(opens)
        self.senders: Ints = np.diff(first, append=len(order))
        self.start_ns: Ints = start_ns[first]
        self.end_ns: Ints = busy_until_ns[first + self.senders - 1]
        self.opener: Ints = kind[first]  # which of `kinds` began each spell

        clean = np.empty(len(order), dtype=np.bool_)
        clean[order] = np.repeat(self.senders == 1, self.senders)
        self.clean: list[Bools] = np.split(clean, np.cumsum(sizes)[:-1])  # for each of `kinds`

    def busy_ns(self, from_ns: int, to_ns: int) -> int:
        """Return how long the air was in use between two times."""
        starts = np.clip(self.start_ns, from_ns, to_ns)
        ends = np.clip(self.end_ns, from_ns, to_ns)
        return int((ends - starts).sum())


class Unasked:
    """One cell's frames, from their booking until they are decided. Each kind has its `Frames`."""

    def __init__(self) -> None:
        self.kinds: list[Frames] = []  # in the order of their names

    def __bool__(self) -> bool:
        return bool(self.kinds)

    def find(self, kind: type[Uplink]) -> Frames | None:
        return next((frames for frames in self.kinds if frames.kind is kind), None)

    def add(self, frames: Frames) -> None:
        self.kinds.append(frames)
        self.kinds.sort(key=lambda each: each.kind.kind)

    def clear(self) -> None:
        self.kinds = []

    def first_ns(self, otherwise_ns: int) -> int:
        """Return when the earliest frame starts, or `otherwise_ns` if there is none."""
        starts_ns = [int(frames.start_ns[0]) for frames in self.kinds if len(frames)]
        return min(starts_ns, default=otherwise_ns)

    def overlaps(self, before_ns: int) -> Overlaps:
        """How the frames that start before a time overlap each other."""
        return Overlaps([frames.before(before_ns) for frames in self.kinds])

    def disturbed(self, start_ns: Ints, length_ns: int) -> Bools:
        """Return whether a frame overlapped each slot. All the slots must have ended."""
        hit = np.zeros(len(start_ns), dtype=np.bool_)
        for frames in self.kinds:
            first = np.searchsorted(frames.start_ns, start_ns - frames.length_ns, side="right")
            past = np.searchsorted(frames.start_ns, start_ns + length_ns)
            hit |= first < past
        return hit


def uses_in(frames: Frames, ns: int | Ints) -> Ints:
    """The channel uses that pass in a time, at the pace of these frames, rounded up."""
    uses: Floats = np.asarray(ns) * (frames.cost.uses / frames.length_ns)
    return np.ceil(uses - 1e-6).astype(np.int64)
