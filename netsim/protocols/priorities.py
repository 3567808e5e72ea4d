"""Scheduling by priority: keep a shortlist by gain, and take the S of it with the highest priority.

    age     rounds since the device last took part
    fair    its gain over its own mean gain so far
    update  the norm of its update
    random  a uniform draw

This file has the settings, what a device keeps, and the digital way to ask it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from netsim.protocols import (
    AggregatorPort,
    Bools,
    DevicePort,
    Floats,
    Ints,
    Poll,
    Process,
    Scenario,
    Settings,
    Sizes,
    Uplink,
    setting,
)

_SHORTLIST = 4  # times S, by default


class Scheduling(Settings):
    priority: Literal["gain", "age", "fair", "update", "random"] = setting(
        "gain",
        "What ranks the devices of the shortlist.",
    )
    shortlist: int | None = setting(
        None,
        "How many of the strongest devices the priority chooses from. By default 4·S.",
        within=(1, 10**7),
    )

    def ranks(self, scenario: Scenario) -> bool:
        return self.priority != "gain" and scenario.objective.select is not None

    def remembers(self, scenario: Scenario) -> bool:
        return self.ranks(scenario) and self.priority in ("age", "fair")

    def kept(self, scenario: Scenario) -> int | None:
        """How many devices are chosen by their gains."""
        select = scenario.objective.select
        if select and self.ranks(scenario):
            return min(self.shortlist or _SHORTLIST * select, scenario.size[0])
        return select

    def unused(self, scenario: Scenario) -> dict[str, str]:
        if scenario.objective.select is None:
            keys = "protocol.priority", "protocol.shortlist"
            return dict.fromkeys(keys, "under a limit every device that qualifies takes part")
        return {} if self.ranks(scenario) else {"protocol.shortlist": "the priority is gain"}

    def refusals(self, scenario: Scenario) -> Iterator[tuple[str, str]]:
        select = scenario.objective.select
        learning = scenario.learning
        if select and self.ranks(scenario) and (self.shortlist or select) < select:
            yield "protocol.shortlist", f"is less than the {select:,} to select. Raise it."
        trained = learning is not None and learning.order == "train-first"
        if self.ranks(scenario) and self.priority == "update" and not trained:
            yield "protocol.priority", "update needs learning, with learning.order: train-first."
        if (self.model_extra or {}).get("measure") == "band":  # It is another protocol's key.
            yield (
                "protocol.measure",
                f"only random-beam can select on the whole band, as {self.name} fits its beam to "
                "the centre.",
            )


@dataclass(frozen=True, slots=True)
class Priority(Uplink):
    kind: ClassVar[str] = "priority"
    priority: Floats

    @classmethod
    def payload_bits(cls, sizes: Sizes) -> int:
        return 32


class Standing:
    """A cohort's priorities in one round."""

    def __init__(self, radio: DevicePort, priority: str) -> None:
        self._radio = radio
        self._priority = priority
        if priority == "age":
            radio.memory("age")[:] += 1

    def measure(self) -> None:
        """Count the gain under the final beam toward each device's mean gain."""
        if self._priority == "fair":
            radio = self._radio
            measured = ~np.isnan(radio.gain)
            radio.memory("gains")[measured] += radio.gain[measured]
            radio.memory("rounds")[measured] += 1

    def of(self, where: Bools) -> Floats:
        """The priority of those members, and 0 for others."""
        radio = self._radio
        values = np.zeros(radio.size)
        if self._priority == "age":
            values[where] = radio.memory("age")[where]
        elif self._priority == "fair":
            where = where & (radio.gain > 0)
            values[where] = radio.gain[where] * radio.memory("rounds")[where]
            values[where] /= radio.memory("gains")[where]
        elif self._priority == "update":
            values = np.nan_to_num(radio.update_norm(where))
        return values

    def answer(self, poll: Poll) -> None:
        named = self._radio.among(poll.devices) & self._radio.heard
        values = np.minimum(self.of(named), np.finfo(np.float32).max)
        carried = values.astype(np.float32).astype(np.float64)
        self._radio.send(Priority(carried), named)

    def join(self, where: Bools) -> None:
        self._radio.join(where)
        if self._priority == "age":
            self._radio.memory("age")[self._radio.joined] = 0


def highest(air: AggregatorPort, values: Floats, count: int) -> Ints:
    """Return the places of the `count` largest values, in rising order. Chance breaks ties."""
    lots = air.rng.random(len(values))
    order = np.lexsort((lots, -values))
    return np.sort(order[:count])


def ask(air: AggregatorPort, shortlist: Ints, priority: str, select: int) -> Process[Ints]:
    """The S of a shortlist with the highest priority. One that is not heard ranks last."""
    values = np.zeros(len(shortlist))
    if priority != "random" and len(shortlist) > select:  # the aggregator can draw lots itself
        yield air.broadcast(Poll(shortlist))
        reports = yield air.collect(Priority, among=shortlist)
        values = reports.table("priority")[shortlist]
    return shortlist[highest(air, values, select)]
