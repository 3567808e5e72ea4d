"""What every protocol provides: an aggregator process and a device process."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from netsim.arrays import Complexes, Floats, Ints
from netsim.link.gain_code import gain_code
from netsim.link.ports import AggregatorPort, DevicePort, Process
from netsim.scenario.schema import Scenario
from netsim.scenario.settings import Settings


@dataclass(frozen=True)
class Decision:
    """What the aggregator has decided at the end of a round's signaling."""

    beam: Complexes  # (N,), or (F, N) with one for each subchannel
    threshold: float  # ζ, which is infinite if it admits nobody. It may also be an array (F,).
    counted: int | None = None  # how many take part, if it learned that by a tally
    failure: str | None = None  # the round's outcome, if the protocol did not finish its work
    detail: str | None = None  # why
    metrics: Mapping[str, float | None] | None = None  # cells of the protocol's own columns
    # What power control need not ask for: who takes part, and each one's gain under the beam.
    devices: Ints | None = field(default=None, kw_only=True)
    gains: Floats | None = field(default=None, kw_only=True)

    @property
    def admits(self) -> bool:
        if isinstance(self.threshold, np.ndarray):
            return bool(((self.threshold > 0) & (self.threshold < math.inf)).any())
        return bool(0 < self.threshold < math.inf)


class Workload(NamedTuple):
    """A rough count of one round's broadcasts and answers."""

    broadcasts: float
    answers: float


class Protocol(ABC):
    """The base of protocols. One instance serves all rounds and cohorts, so it keeps no state.

    To have typed settings, annotate `settings` with a subclass of `Settings`.
    """

    name: ClassVar[str]
    settings: Settings
    remembers = False  # whether it uses `memory`, so that its rounds must run in order
    metrics: Sequence[str] = ()  # its own columns

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Keep the two defaults above from hiding what a later base class has by those names."""
        super().__init_subclass__(**keywords)
        for name in ("metrics", "remembers"):
            owners = [base for base in cls.__mro__ if name in vars(base)]
            if owners[0] is Protocol and len(owners) > 1:
                setattr(cls, name, vars(owners[1])[name])

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.options = scenario.protocol.options
        if type(scenario.protocol) is not Settings:
            self.settings = scenario.protocol
        self.select = scenario.objective.select  # S, or None under a limit
        code = gain_code(scenario.link)
        # `code`, `metrics` and `remembers` came after 0.1.0, whose plugins may have such names.
        if not hasattr(type(self), "code") and "code" not in vars(self):
            self.code = code
        self.threshold: float | None = None  # ζ = 1/(Px) under a limit, rounded up to a code
        limit = scenario.objective.limit
        if limit is not None:
            self.threshold = code.level(code.code_at_least(1 / (scenario.radio.power * limit)))

    @abstractmethod
    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        """Play the aggregator's side of one round, and return its decision."""

    @abstractmethod
    def device(self, radio: DevicePort) -> Process[None]:
        """Play a cohort's side of one round. It is stopped when the aggregator returns."""

    def workload(self) -> Workload:
        """Optional: a rough count of one round, which takes the place of a trial."""
        return Workload(2, self.scenario.size[0])
