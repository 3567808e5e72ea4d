"""One round's account of everything sent. The table and the log are its two views."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import NOBODY, Floats, Ints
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


class Spent(NamedTuple):
    """A round's energy by device: what all spent alike, and what some spent besides."""

    alike: float
    devices: Ints
    besides: Floats


_NO_MISHAPS = dict.fromkeys(("lost", "collisions", "late", "missed"), 0)
_NO_ENERGY = np.zeros(0)


@dataclass(slots=True, eq=False)
class Account:
    population: int
    traffic: dict[tuple[str, Direction], Traffic] = field(default_factory=dict)
    mishaps: dict[str, int] = field(default_factory=_NO_MISHAPS.copy)
    ns: int = 0
    _energy: float = 0.0  # the sum of all that is booked to devices
    _by_all: float = 0.0  # what every device has spent alike, which needs no array
    _by_each: Floats | None = None

    @property
    def energy_up(self) -> float:
        return self._energy

    def spend(self, devices: Ints, ns: float, power: float | Floats) -> None:
        """Book a transmission of `ns` at `power` to each listed device. A device may repeat."""
        if not len(devices):
            return
        if self._by_each is None:
            self._by_each = np.zeros(self.population)
        np.add.at(self._by_each, devices, power * (ns * 1e-9))
        watts = float(power.sum()) if isinstance(power, np.ndarray) else len(devices) * power
        self._energy += watts * ns * 1e-9

    def spend_alike(self, times: int, ns: float, power: float) -> None:
        """Book `times` transmissions of `ns` at `power` to every device."""
        self._by_all += times * power * (ns * 1e-9)
        self._energy += times * self.population * power * ns * 1e-9

    def spent(self) -> "Spent":
        if self._by_each is None:
            return Spent(self._by_all, NOBODY, _NO_ENERGY)
        devices = np.flatnonzero(self._by_each)
        return Spent(self._by_all, devices, self._by_each[devices])

    def radiated(self) -> float | Floats:
        """Return each device's radiated energy, or one number if all have spent alike."""
        if self._by_each is None:
            return self._by_all
        return self._by_each + self._by_all

    def totals(self) -> dict[str, int]:
        """Messages, bits and uses in each direction, as the table names them."""
        totals = [0] * 6
        for (_, direction), (messages, bits, uses) in self.traffic.items():
            way = direction == "up"
            totals[way] += messages
            totals[2 + way] += bits
            totals[4 + way] += uses
        return dict(zip(_TOTALS, totals, strict=True))


_TOTALS = [f"{name}_{direction}" for name in Traffic._fields for direction in ("down", "up")]


class Ledger:
    """Signaling and model traffic each have an account. The second is logged as `model`."""

    def __init__(self, level: LogLevel, sink: Sink, population: int) -> None:
        self._level = level
        self._sink = sink
        self._held: list[Lines] | None = None
        self._charged_ns = 0
        self.lists_messages = level == "messages"
        self.signaling = Account(population)
        self.model = Account(population)
        self.account = self.signaling  # that is being charged
        self.solver_s = 0.0  # wall time

    def open(self, account: Account) -> None:
        self.account = account

    @property
    def carries_model(self) -> bool:
        return self.account is self.model

    def charge_time(self, until_ns: int) -> None:
        """Book the time since this was last called."""
        self.account.ns += until_ns - self._charged_ns
        self._charged_ns = until_ns

    def charge_solver(self, seconds: float) -> None:
        self.solver_s += seconds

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
        booked = self.account.traffic
        booked[key] = booked[key].plus(traffic) if key in booked else traffic
        for name, count in mishaps.items():
            self.account.mishaps[name] += count
        if self.lists_messages:
            burst = detail()
        elif self._level == "phases":
            totals = {"kind": kind, "direction": direction, **traffic._asdict(), **mishaps}
            burst = [Lines("phase", t_ns, totals)]
        else:
            return
        if self.carries_model:
            burst = [lines._replace(event="model") for lines in burst]
        self._write(burst)

    def note(self, event: str, t_ns: int, fields: dict[str, Any]) -> None:
        """Log something that uses no air, if the log lists messages."""
        if self.lists_messages:
            self._write([Lines(event, t_ns, fields)])

    def _write(self, burst: list[Lines]) -> None:
        if self._held is None:
            self._sink(burst)
        else:
            self._held += [lines._replace(t_ns=np.atleast_1d(lines.t_ns)) for lines in burst]

    def hold(self) -> None:
        """Keep lines back, because unasked frames are decided after bursts that began later."""
        if self._held is None:
            self._held = []

    def release(self) -> None:
        """Hand on the lines that were kept back as one burst, which the sink merges by time."""
        held = self._held
        self._held = None
        if held:
            self._sink(held)


def decibels(ratio: Floats) -> Floats:
    """Return a ratio in dB for the log, rounded to a hundredth and no lower than −400."""
    return np.round(10 * np.log10(np.maximum(ratio, 1e-40)), 2)
