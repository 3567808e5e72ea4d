"""`radio.power_control: optimal`: the exchange that follows any protocol's decision.

    down  power_request  asks for the gains of the devices that joined
    up    power_report   each one's gain under the final beam
    down  ack            which reports arrived, and the length of another frame
    down  power_level    the gain at which a device needs all its power

An aggregator that already has the gains sends the level alone. One that knows only who joined
gives each a slot. Otherwise the devices contend for slots, until a frame has no collision.

Where reports can go missing, a device that is expected and not heard is taken to have the gain ζ,
which is the least with which it could have joined. A device that misses the level keeps ζ.

On a wide band a report holds a gain for each subchannel, and the broadcast a level for each.
"""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim.arrays import NOBODY, Floats, Ints
from netsim.engine.decision import admitted
from netsim.link.alignment import Alignment
from netsim.link.gain_code import carried_levels
from netsim.link.messages import Downlink, Rows, Sizes, Uplink
from netsim.link.ports import AggregatorPort, DevicePort, Process
from netsim.protocols.base import Decision
from netsim.protocols.gathering import BLIND_SLOTS, Gathering, unacknowledged
from netsim.radio.levels import optimal_level
from netsim.scenario.schema import Scenario

_FRUITLESS_FRAMES = 16  # A level is worth few frames, as the sum also works without it.


@dataclass(frozen=True, slots=True)
class _Roll(Downlink):
    """A request that names the devices that are to report, each in a slot of its own."""

    kind: ClassVar[str] = "power_request"
    devices: Ints

    def payload_bits(self, sizes: Sizes) -> int:
        return sizes.set_bits(len(self.devices))


@dataclass(frozen=True, slots=True)
class _Frame(Downlink):
    """A request that opens shared slots to all who joined and are not yet acknowledged."""

    kind: ClassVar[str] = "power_request"
    slots: int
    acknowledged: Ints  # sent as a bitmap over the slots of the frame before
    earlier_slots: int

    def payload_bits(self, sizes: Sizes) -> int:
        return sizes.count_bits(self.slots) + self.earlier_slots

    def logged(self) -> dict[str, Any]:
        return {"slots": self.slots, "acknowledged": self.acknowledged}


class _NextFrame(_Frame):
    kind = "ack"


@dataclass(frozen=True, slots=True)
class _Report(Uplink):
    kind: ClassVar[str] = "power_report"
    subchannels: ClassVar[int] = 1
    gain: Floats  # of the centre, which the log shows
    gains: Rows  # of all subchannels

    @classmethod
    def payload_bits(cls, sizes: Sizes) -> int:
        return cls.subchannels * sizes.gain_bits


@functools.cache
def _report_of(subchannels: int) -> type[_Report]:
    return type("_Report", (_Report,), {"subchannels": subchannels})


@dataclass(frozen=True, slots=True)
class _Level(Downlink):
    kind: ClassVar[str] = "power_level"
    level: Floats  # (F,)

    def payload_bits(self, sizes: Sizes) -> int:
        return self.level.size * sizes.gain_bits

    def logged(self) -> dict[str, Any]:
        if len(self.level) == 1:
            return {"level": float(self.level[0])}
        return {"levels": self.level}


class PowerControl:
    """Both sides of one round's exchange. The aggregator reads only its ζ of the alignment."""

    def __init__(self, scenario: Scenario, decision: Decision, alignment: Alignment) -> None:
        self._link = scenario.link
        self._decision = decision
        self._alignment = alignment
        self._subchannels = alignment.subchannels
        self._report = _report_of(alignment.subchannels)
        self._named, self._known = admitted(decision, scenario.size[0])
        if alignment.has_closing_pilot:  # the devices have measured anew
            self._known = None

        self._expected = (
            scenario.objective.select
        )  # how many it takes to have joined, if it can say
        if self._named is not None:
            self._expected = len(self._named)
        elif decision.counted is not None:
            self._expected = decision.counted

    def aggregator(self, air: AggregatorPort) -> Process[Floats | None]:
        """Broadcast the level (F,) and return it, or return None if no member is known."""
        if self._known is not None:
            gains = self._known[:, None]
        elif self._expected == 0:
            return None
        else:
            gains = yield from self._ask(air)
        if not gains.any():
            return None
        level = carried_levels(air.code, optimal_level(gains, air.power, air.sum_noise))
        yield air.broadcast(_Level(level))
        return level

    def _ask(self, air: AggregatorPort) -> Process[Floats]:
        """Ask for the members' gains, and return them (devices, F), with ζ for the unheard."""
        link = self._link
        if self._named is None:
            heard = yield from self._contend(air)
            if not (air.loss or link.errors == "snr" or link.deadline is not None):
                return heard  # no report can be missing, so fewer joined than it expected
        else:
            yield air.broadcast(_Roll(self._named))
            reports = yield air.collect(self._report, among=self._named)
            heard = reports.gains.reshape(-1, self._subchannels)
        unheard = max((self._expected or 0) - len(heard), 0)
        thresholds = np.nan_to_num(self._alignment.level, posinf=0)
        assumed = np.tile(thresholds, (unheard, 1))
        return np.concatenate([heard, assumed])

    def _contend(self, air: AggregatorPort) -> Process[Floats]:
        retries = self._link.retries
        slots = self._expected or BLIND_SLOTS
        gathering = Gathering(
            hear=lambda slots: air.contend(self._report, slots),
            acknowledge=lambda reports, slots: _NextFrame(slots, reports.device, reports.opened),
            fruitless_frames=_FRUITLESS_FRAMES + retries,
        )
        yield air.broadcast(_Frame(slots, NOBODY, 0))
        gathered = yield from gathering.run(air, slots, self._expected or 0, retries)
        if not len(gathered.devices):
            return np.zeros((0, self._subchannels))
        return gathered["gains"]

    def device(self, radio: DevicePort) -> Process[None]:
        gains = self._alignment.reported_gains()
        centre = np.zeros(radio.size)
        centre[gains.devices] = gains.values[:, self._subchannels // 2]
        report = self._report(centre, gains)
        waiting = radio.joined
        while True:
            message = yield radio.listen()
            if isinstance(message, _Roll):
                radio.send(report, waiting & radio.among(message.devices))
            elif isinstance(message, _Frame):
                waiting = unacknowledged(radio, waiting, message.acknowledged)
                radio.send(report, waiting)
