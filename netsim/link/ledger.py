"""One round's account of everything sent. The table and the log are its two views."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Ints
from netsim.link.costs import Direction
from netsim.scenario.schema import LogLevel


class Lines(NamedTuple):
    """Log lines of one shape, in time order. With an array of times, a field that is `Each`
    has a value for every line, and any other is the same on all of them."""

    event: str
    t_ns: int | Ints  # from the round's start
    fields: dict[str, Any]


class Each(NamedTuple):
    values: np.ndarray[Any, Any]


Sink = Callable[[list[Lines]], None]  # takes lines that belong together, and merges them by time


class Traffic(NamedTuple):
    messages: int = 0
    bits: int = 0
    uses: int = 0

    def plus(self, other: "Traffic") -> "Traffic":
        return Traffic(self[0] + other[0], self[1] + other[1], self[2] + other[2])


@dataclass
class Ledger:
    level: LogLevel
    sink: Sink
    traffic: dict[tuple[str, Direction], Traffic] = field(default_factory=dict)
    mishaps: Counter[str] = field(default_factory=Counter)  # lost, collisions, late, missed
    energy_up: float = 0.0
    solver_s: float = 0.0  # wall time

    def charge(
        self,
        kind: str,
        direction: Direction,
        t_ns: int,
        traffic: Traffic,
        mishaps: dict[str, int],
        detail: Callable[[], list[Lines]],
    ) -> None:
        """Book one burst. `detail` gives its lines, and is called only if the log wants them."""
        key = kind, direction
        self.traffic[key] = self.traffic[key].plus(traffic) if key in self.traffic else traffic
        for name, count in mishaps.items():
            self.mishaps[name] += count
        if self.level == "messages":
            self.sink(detail())
        elif self.level == "phases":
            totals = {"kind": kind, "direction": direction, **traffic._asdict(), **mishaps}
            self.sink([Lines("phase", t_ns, totals)])

    def total(self, direction: Direction) -> Traffic:
        total = Traffic()
        for (_, way), traffic in self.traffic.items():
            if way == direction:
                total = total.plus(traffic)
        return total
