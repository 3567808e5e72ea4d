"""What the neighbouring cells sent in a round, as events for a trace. No file holds these."""

import numpy as np

from netsim.link.sent import Sent
from netsim.records.reading import Event


class NeighbourLog:
    """Makes an event of each stretch of a neighbour's burst in which somebody sends."""

    def __init__(self, index: int, start_ns: int) -> None:
        self._index = index
        self._start_ns = start_ns
        self._events: list[Event] = []

    def tap(self, cell: int, sent: Sent) -> None:
        if not cell:
            return
        starts_ns = np.sort(sent.slots.start_ns) + self._start_ns
        length_ns = sent.slots.length_ns
        # Times are whole nanoseconds, so slots that adjoin may seem to be one apart.
        breaks = np.flatnonzero(np.diff(starts_ns) > length_ns + 1) + 1
        for stretch in np.split(starts_ns, breaks):
            self._events.append(
                {
                    "event": "neighbour",
                    "round": self._index,
                    "t_ns": int(stretch[0]),
                    "cell": cell,
                    "kind": sent.kind,
                    "direction": "down" if sent.senders is None else "up",
                    "air_ns": int(stretch[-1] - stretch[0]) + length_ns,
                    "messages": len(stretch),
                }
            )

    def events(self) -> list[Event]:
        return sorted(self._events, key=lambda event: event["t_ns"])
