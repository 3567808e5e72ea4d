"""What a round sends after its signaling, to turn the selected devices' updates into one.

    down  model       every number of it, as a float32
    up    statistics  each device's means and deviations, in contended slots
    down  ack         after a frame with collisions, which opens another frame
    down  scale       the common deviations, and the devices that were counted
    up    update      the analog sum: one complex symbol a channel use

The slots are contended because the aggregator may not know who was selected, nor how many. The
reports tell it both, at a cost that does not grow with K.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim.arrays import Ints
from netsim.learning.aggregation import symbols
from netsim.link.messages import Analog, Downlink, Sizes, Uplink
from netsim.link.ports import AggregatorPort, DevicePort, Process
from netsim.protocols.base import Decision
from netsim.protocols.feedback.contest import PER_COLLISION
from netsim.scenario.schema import Scenario

_FLOAT_BITS = 32
_BLIND_SLOTS = 16  # of the first frame, if the aggregator has no idea how many take part
_NOBODY: Ints = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, slots=True)
class _Model(Downlink):
    kind: ClassVar[str] = "model"
    length: int
    devices: Ints

    def payload_bits(self, sizes: Sizes) -> int:
        return self.length

    def logged(self) -> dict[str, Any]:
        return {}


class _Ack(_Model):
    kind = "ack"


class _Scale(_Model):
    kind = "scale"


class _Update(Analog):
    kind = "update"


class ModelTraffic:
    """Both sides of the exchange, for a model whose parts have these lengths."""

    def __init__(self, scenario: Scenario, parts: Sequence[int]) -> None:
        self._parts, self._select = parts, scenario.objective.select
        self._training_ns = scenario.learning.training_time if scenario.learning else 0

        class Statistics(Uplink):
            kind = "statistics"

            @classmethod
            def payload_bits(cls, sizes: Sizes) -> int:
                return 2 * len(parts) * _FLOAT_BITS

        self._statistics = Statistics

    def aggregator(self, air: AggregatorPort, decision: Decision) -> Process[Ints]:
        """Returns the devices that it counted. It holds back only if it knows there are none."""
        if not decision.admits or decision.counted == 0:
            return _NOBODY
        yield air.broadcast(_Model(sum(self._parts) * _FLOAT_BITS, _NOBODY))
        yield air.wait(self._training_ns)
        counted = yield from self._count(air, decision.counted or self._select or _BLIND_SLOTS)
        if len(counted):
            length = len(self._parts) * _FLOAT_BITS + air.sizes.set_bits(len(counted))
            yield air.broadcast(_Scale(length, counted))
            yield air.aggregate(_Update, symbols(self._parts))
        return counted

    def _count(self, air: AggregatorPort, slots: int) -> Process[Ints]:
        """Hear statistics until a frame has no collision."""
        counted = _NOBODY
        while True:
            reports = yield air.contend(self._statistics, slots)
            counted = np.union1d(counted, reports.device)
            if not len(reports.collided):
                return counted
            following = math.ceil(PER_COLLISION * len(reports.collided))
            yield air.broadcast(_Ack(slots + air.sizes.count_bits(following), reports.device))
            slots = following

    def device(self, decision: Decision, radio: DevicePort) -> Process[None]:
        yield radio.listen()
        waiting = radio.joined & radio.heard
        while True:
            radio.send(self._statistics(), waiting)
            message = yield radio.listen()
            if isinstance(message, _Scale):
                named = radio.among(message.devices)
                radio.send(_Update(radio.precoder(decision.threshold, named)), named)
                return
            waiting = waiting & ~(radio.among(message.devices) & radio.heard)
