"""What a round sends beside its signaling, to turn the selected devices' updates into one.

    down  model       every number of it, in `model_bits`
    up    finished    if devices train at their own speeds: see waiting.py
    down  request     after that wait, or after the signaling: the first frame's length
    up    statistics  what each device describes of its update, in contended slots
    down  ack         after a frame with collisions, which opens another frame
    down  scale       what was agreed, and the devices that were counted
    down  grant       in its place before digital uploads, with the length of each
    down  pilot       with `block_uses`: the final beam, before each block of the sum
    up    update      the analog sum, or each device's digital upload

The slots are contended because the aggregator may not know who was selected, nor how many. The
reports tell it both, at a cost that does not grow with K. exchange.py has both sides' processes.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from netsim.arrays import NOBODY, Floats, Ints
from netsim.learning.aggregation import Checked, Lengths
from netsim.learning.stragglers import Stragglers
from netsim.learning.vectors import FLOAT_BITS
from netsim.link.messages import Analog, Downlink, Rows, Sizes, Spread, Uplink
from netsim.scenario.learning import Learning
from netsim.scenario.schema import Scenario


@dataclass(frozen=True, slots=True)
class Model(Downlink):
    kind: ClassVar[str] = "model"
    length: int
    devices: Ints

    def payload_bits(self, sizes: Sizes) -> int:
        return self.length

    def logged(self) -> dict[str, Any]:
        return {}


class Request(Model):
    kind = "request"


class Ack(Model):
    kind = "ack"


@dataclass(frozen=True, slots=True)
class Call(Model):
    """Calls the counted devices to send, and gives each its weight and any new level (F,)."""

    weights: Floats
    level: Floats | None = None


class Scale(Call):
    kind = "scale"


class Grant(Call):
    kind = "grant"


class Pilot(Spread):
    kind = "pilot"


class Update(Analog):
    kind = "update"


@dataclass(frozen=True, slots=True)
class Statistics(Uplink):
    """A device's report. The aggregation adds the numbers that describe its update."""

    kind: ClassVar[str] = "statistics"
    bits: ClassVar[int]
    size: Rows  # what its update counts for
    staleness: Rows
    gains: Rows

    @classmethod
    def payload_bits(cls, sizes: Sizes) -> int:
        return cls.bits


@functools.cache
def statistics(bits: int) -> type[Statistics]:
    """Return the message class of a device's report that is this many bits long."""
    return type("Statistics", (Statistics,), {"bits": bits})


class ModelTraffic:
    """The traffic of every round, for updates whose parts have these lengths.

    `model_size` is the number of values in the broadcast, where that is not an update's.
    """

    def __init__(
        self,
        scenario: Scenario,
        parts: Sequence[int],
        aggregation: Checked,
        model_size: int | None = None,
    ) -> None:
        self.scenario = scenario
        self.parts = tuple(map(int, parts))
        self.aggregation = aggregation
        self.settings = scenario.learning or Learning()
        model_bits = self.settings.model_bits
        bits = (sum(parts) if model_size is None else model_size) * model_bits
        if model_bits < FLOAT_BITS:  # each part's least and largest value
            bits += 2 * len(parts) * FLOAT_BITS
        self.model = Model(bits, NOBODY)
        self.stragglers = Stragglers(scenario) if scenario.straggles else None

    @property
    def lengths(self) -> Lengths:
        return self.aggregation.lengths(self.parts)

    @property
    def training_ns(self) -> int:
        """The training time that all devices share, where there are no `stragglers`."""
        assert isinstance(self.settings.training_time, int)
        return self.settings.training_time
