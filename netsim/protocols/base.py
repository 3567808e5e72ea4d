"""What every protocol provides: an aggregator process and a device process."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import simpy

from netsim.arrays import Complexes
from netsim.link.gain_code import gain_code
from netsim.link.ports import AggregatorPort, DevicePort
from netsim.scenario.schema import Scenario

_Result = TypeVar("_Result")
Process = Generator[simpy.Event, Any, _Result]


@dataclass(frozen=True)
class Decision:
    """How the aggregator ends a round."""

    beam: Complexes
    threshold: float  # ζ; infinite if it admits nobody
    counted: int | None = None  # how many take part, if it learned that by a tally
    failure: str | None = None  # the round's outcome, if the protocol did not finish its work
    detail: str | None = None  # why


class Workload(NamedTuple):
    """A rough count of one round, from which the log level and the cohort are chosen."""

    broadcasts: float
    answers: float


def likely_selected(scenario: Scenario) -> float:
    """How many devices take part in a round: all of them, where theory cannot tell."""
    devices, limit = scenario.size[0], scenario.objective.limit
    if limit is None or not scenario.unit_gains:
        return scenario.objective.select or devices
    return devices * math.exp(-1 / (scenario.radio.power * limit))


class Protocol(ABC):
    """One instance serves every round and every cohort, so it keeps settings and no state."""

    name: ClassVar[str]

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.options = scenario.protocol.options
        self.select = scenario.objective.select  # S, or None under a limit
        self.threshold: float | None = None  # ζ = 1/(Px) under a limit, rounded up to a code
        if (limit := scenario.objective.limit) is not None:
            code = gain_code(scenario.link)
            self.threshold = code.level(code.code_at_least(1 / (scenario.radio.power * limit)))

    @abstractmethod
    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        """One round at the aggregator."""

    @abstractmethod
    def device(self, radio: DevicePort) -> Process[None]:
        """One round at a cohort of devices. It is stopped when the aggregator returns."""

    def workload(self) -> Workload:
        return Workload(2, self.scenario.size[0])
