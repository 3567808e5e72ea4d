"""How long each device's radio sends and listens in one part of a round, and how often it wakes.

All devices that are awake must listen at the same times: to each broadcast, and while the
aggregator waits for unasked frames. Between those times lie gaps. A device's own sends cut the gaps
into stretches, and it dozes through each stretch that is long enough to be worth a wake.

So only the sends differ between devices. Each device has a time up to which it is settled, and a
send settles it up to that send's end. The whole gaps on the way are read off running totals, which
keeps the work in proportion to the sends, and the memory to the devices.

Sending comes first: a device that sends during a broadcast, or sends twice at once, is in that one
state. Times are whole nanoseconds, so the states add up to the part exactly.
"""

import math
from typing import Any

import numpy as np

from netsim.arrays import Bools, Ints

Times = int | Ints  # It is one number if it is the same for all the devices in question.

_NEVER = np.iinfo(np.int64).max
_WORTH_SETTLING = 4096  # Fewer sends than this wait for more, since each settling has an overhead.
_CHUNK = 1 << 14  # So many devices are worked on at once, which stays in the processor's cache.


class Timeline:
    """Each radio's `send_ns` and `listen_ns` in one part, known after `end`. The rest is sleep."""

    def __init__(self, devices: int, begin_ns: int, asleep: Bools | None, doze_ns: float) -> None:
        """Devices that are `asleep` stay so. The others doze in stretches over `doze_ns`."""
        self._doze_ns = doze_ns
        self._gap_starts = [begin_ns]
        self._gap_ends = [_NEVER]
        self._sends: list[tuple[Ints, Times, int]] = []  # that are not settled yet
        self._waiting = 0
        self._settled_ns: Ints = np.full(devices, begin_ns)
        self._leaves_ns: Ints | None = None  # None while every device stays awake to the end
        self.send_ns: Ints = np.zeros(devices, dtype=np.int64)
        self.listen_ns: Ints = np.zeros(devices, dtype=np.int64)
        self.wakes: Ints = np.zeros(devices, dtype=np.int64)
        if asleep is not None:
            self.leave(asleep, begin_ns)

    def wake_up(self, asleep: Bools | None) -> None:
        """Count a wake at the beginning for every device that is not `asleep`."""
        self.wakes += 1 if asleep is None else ~asleep

    def listen(self, start_ns: int, end_ns: int) -> None:
        """Let all that are awake listen between these times, which follow all earlier ones."""
        if end_ns <= start_ns:
            return
        if start_ns > self._gap_starts[-1]:
            self._gap_ends[-1] = start_ns
            self._gap_starts.append(end_ns)
            self._gap_ends.append(_NEVER)
        else:
            self._gap_starts[-1] = max(self._gap_starts[-1], end_ns)

    def send(self, devices: Ints, starts_ns: Times, length_ns: int) -> None:
        """Note some transmissions, in any order. A device may be among them several times."""
        if len(devices):
            self._sends.append((devices, starts_ns, length_ns))
            self._waiting += len(devices)

    def catch_up(self) -> None:
        """Settle the noted sends if there are many. No later one may start before them."""
        if self._waiting >= _WORTH_SETTLING:
            self._settle_sends(self._gaps())

    def leave(self, devices: Bools, t_ns: int) -> None:
        """Let some devices sleep from a time on."""
        if self._leaves_ns is None:
            self._leaves_ns = np.full(len(devices), _NEVER)
        np.minimum(self._leaves_ns, t_ns, out=self._leaves_ns, where=devices)

    def end(self, end_ns: int) -> None:
        """Settle every device up to the part's end. A frame that outlasts it is cut there."""
        gaps = self._gaps()
        self._settle_sends(gaps)
        for first in range(0, len(self.send_ns), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            settled_ns = self._settled_ns[chunk]
            if settled_ns.max() > end_ns:
                self.send_ns[chunk] -= np.maximum(settled_ns - end_ns, 0)
            listen_ns, wakes = gaps.cross(settled_ns, self._awake_until(chunk, end_ns))
            self.listen_ns[chunk] += listen_ns
            self.wakes[chunk] += wakes

    def _gaps(self) -> "_Gaps":
        return _Gaps(np.array(self._gap_starts), np.array(self._gap_ends), self._doze_ns)

    def _awake_until(self, devices: slice | Ints, t_ns: Times) -> Times:
        if self._leaves_ns is None:
            return t_ns
        return np.minimum(self._leaves_ns[devices], t_ns)

    def _settle_sends(self, gaps: "_Gaps") -> None:
        sends = self._sends
        self._sends = []
        self._waiting = 0
        if not sends:
            return
        devices, starts_ns, length_ns = sends[0]
        if len(sends) == 1 and (devices[1:] > devices[:-1]).all():
            self._settle_single(gaps, devices, np.broadcast_to(starts_ns, len(devices)), length_ns)
        else:
            self._settle_repeated(gaps, *_by_device(sends))

    def _settle_single(self, gaps: "_Gaps", devices: Ints, starts_ns: Ints, length_ns: int) -> None:
        """Settle sends without a sort, in the usual case of one each, in the devices' order."""
        everyone = len(devices) == len(self.send_ns)
        for first in range(0, len(devices), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            own = chunk if everyone else devices[chunk]
            ends_ns = starts_ns[chunk] + length_ns
            ends_ns = np.maximum(ends_ns, self._settled_ns[own])
            spent = self._spent(gaps, own, self._settled_ns[own], starts_ns[chunk], ends_ns)
            for total, amount in zip(self._totals, spent, strict=True):
                total[own] += amount
            self._settled_ns[own] = ends_ns

    def _settle_repeated(
        self, gaps: "_Gaps", devices: Ints, starts_ns: Ints, ends_ns: Ints
    ) -> None:
        for first in range(0, len(devices), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            own = devices[chunk]
            from_ns = self._settled_ns[own]
            until_ns = np.maximum(ends_ns[chunk], from_ns)
            np.copyto(from_ns[1:], until_ns[:-1], where=own[1:] == own[:-1])
            spent = self._spent(gaps, own, from_ns, starts_ns[chunk], until_ns)
            for total, amount in zip(self._totals, spent, strict=True):
                np.add.at(total, own, amount)
            np.maximum.at(self._settled_ns, own, until_ns)

    @property
    def _totals(self) -> tuple[Ints, Ints, Ints]:
        return self.send_ns, self.listen_ns, self.wakes

    def _spent(
        self, gaps: "_Gaps", devices: slice | Ints, from_ns: Ints, starts_ns: Ints, ends_ns: Ints
    ) -> tuple[Times, Times, Times]:
        """Return the sending, the listening and the wakes from `from_ns` to a send's end."""
        send_ns = ends_ns - np.maximum(starts_ns, from_ns)
        return send_ns, *gaps.cross(from_ns, self._awake_until(devices, starts_ns))


def _by_device(sends: list[tuple[Ints, Times, int]]) -> tuple[Ints, Ints, Ints]:
    """The senders in order, with the starts and the ends of each in rising order.

    Sorting the ends apart from the starts changes nothing about when a device is sending.
    """
    devices = np.concatenate([own for own, _, _ in sends])
    starts = [np.broadcast_to(starts_ns, len(own)) for own, starts_ns, _ in sends]
    ends = [own + length_ns for own, (_, _, length_ns) in zip(starts, sends, strict=True)]
    order = np.argsort(devices, kind="stable")
    devices = devices[order]
    starts_ns = _rising(devices, np.concatenate(starts)[order])
    return devices, starts_ns, _rising(devices, np.concatenate(ends)[order])


def _rising(devices: Ints, times_ns: Ints) -> Ints:
    falls = (times_ns[1:] < times_ns[:-1]) & (devices[1:] == devices[:-1])
    if falls.any():
        return times_ns[np.lexsort((times_ns, devices))]
    return times_ns


class _Gaps:
    """The times at which nobody has to listen, in order. The last gap has no end."""

    def __init__(self, starts_ns: Ints, ends_ns: Ints, doze_ns: float) -> None:
        self._starts_ns = starts_ns
        self._ends_ns = ends_ns
        self._dozes = doze_ns < _NEVER
        self._doze_ns = math.floor(min(doze_ns, _NEVER))
        lengths_ns = (ends_ns - starts_ns)[:-1]
        long = lengths_ns > self._doze_ns
        # Of the whole gaps before each gap.
        self._dozed_ns = np.cumsum([0, *(lengths_ns * long)])
        self._wakes = np.cumsum([0, *long])

    def cross(self, from_ns: Times, to_ns: Times) -> tuple[Times, Times]:
        """Return the listening time and the wakes of devices that are silent between two times."""
        from_ns = _plain(from_ns)
        to_ns = np.maximum(to_ns, from_ns)
        if not self._dozes:
            return to_ns - from_ns, 0
        first = _place(self._ends_ns, from_ns)
        last = np.maximum(_place(self._starts_ns, to_ns) - 1, first)
        head_ns = np.minimum(self._ends_ns[first], to_ns)
        dozed_ns, wakes = self._doze(head_ns - np.maximum(self._starts_ns[first], from_ns))
        further = last > first
        if further.any():
            tail_ns = np.minimum(self._ends_ns[last], to_ns) - self._starts_ns[last]
            tail_ns, tail_wakes = self._doze(tail_ns * further)
            second = first + further
            dozed_ns = dozed_ns + (tail_ns + self._dozed_ns[last] - self._dozed_ns[second])
            wakes = wakes + (tail_wakes + self._wakes[last] - self._wakes[second])
        return to_ns - from_ns - dozed_ns, wakes

    def _doze(self, stretches_ns: Any) -> tuple[Any, Any]:
        """Return how long devices doze in these stretches, and how often they wake."""
        long = stretches_ns > self._doze_ns
        if long.all():
            return stretches_ns, 1
        return stretches_ns * long, long.astype(np.int64)


def _plain(times_ns: Times) -> Times:
    """Return one number if all the times are equal, which spares the work on an array."""
    if isinstance(times_ns, np.ndarray) and times_ns[0] == times_ns[-1] and not np.ptp(times_ns):
        return int(times_ns[0])
    return times_ns


def _place(edges_ns: Ints, times_ns: Times) -> Any:
    """How many edges each time has reached, as one number if that is the same for all."""
    if isinstance(times_ns, np.ndarray):
        least, most = edges_ns.searchsorted((times_ns.min(), times_ns.max()), side="right")
        if least == most:
            return least
    return edges_ns.searchsorted(times_ns, side="right")
