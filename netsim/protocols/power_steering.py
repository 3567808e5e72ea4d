"""`control: power`: steering in which a step is one pilot, one tally and one echo.

Devices compare what they receive with a fixed level θ. A pilot sent at the share θ/ζ of the full
power therefore stands for the threshold ζ, and their precoders need nothing more.

A pilot carries no flag and no index. Devices count pilots from the last `Level`, and one that has
missed any broadcast since is silent until it hears the next.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim.protocols import (
    AggregatorPort,
    Beam,
    Complexes,
    DevicePort,
    Downlink,
    Process,
    Protocol,
    Sizes,
)
from netsim.protocols.echoes import Echo, falling, pulled, turned, weights
from netsim.protocols.feedback.bracket import countable_gain
from netsim.protocols.feedback.ladder import ADRIFT
from netsim.protocols.feedback.scheme import Answer
from netsim.protocols.feedback.tally import Tally

_PULL = 0.12
_BELOW, _RANGE = 1.3, 4  # θ is announced this far under ζ, and again once ζ is so far over it
_CATCHING_UP = 0.15  # the share of the steps in which the beam may catch up with the first θ
_LEVEL_BITS, _FAINT_BITS = 11, 5
_FAINTEST = -5  # log₂ of the least weight at which a device always echoes
_ECHOES = 500  # a step needs about so many, at most
_RESTORING = 8  # the fewest steps between messages that only restore the devices' place


@dataclass(frozen=True, slots=True)
class Level(Downlink):
    """θ, and the place in the schedule. A flag in the header says whether steps have a tally."""

    kind: ClassVar[str] = "level"
    threshold: float
    step: int
    faint: int  # log₂ of the weight under which echoes are thinned, at the first step's width
    tallied: bool
    steps: int  # a setting, which sizes `step`

    def payload_bits(self, sizes: Sizes) -> int:
        return min(sizes.gain_bits, _LEVEL_BITS) + self.steps.bit_length() + _FAINT_BITS

    def logged(self) -> dict[str, Any]:
        return {"threshold": self.threshold, "step": self.step}


class PowerSteering:
    def __init__(
        self,
        protocol: Protocol,
        steps: int,
        widths: tuple[float, float],
        turns: tuple[float, float],
    ) -> None:
        """`widths` and `turns` are τ and a step's length, at the first and the last step."""
        link = protocol.scenario.link
        self._steps, self._uses = steps, link.sum_uses or link.pilot_uses
        self._widths, self._turns = widths, turns

    def steer(
        self, air: AggregatorPort, beam: Complexes, level: float, wanted: int, limit: float
    ) -> Process[tuple[Complexes, float]]:
        """A better beam, and its ζ, which follows `wanted` devices from `level` up to `limit`."""
        least = max(air.code.level(1), countable_gain(air, wanted))
        most = min(limit, air.code.level(air.code.top))
        level, told = min(max(level, least), most), None
        crowd = air.devices / 2 if level >= limit else min(6 * wanted, air.devices)
        for step in range(self._steps):
            if told is None or self._outdated(air, told, step, level, limit, crowd):
                theta = limit if level >= limit else _coarse(air, level / (_BELOW if told else 1))
                told = Level(theta, step, _faint(crowd), level < limit, self._steps)
                yield air.broadcast(told)
            yield air.broadcast(Beam(beam, step), uses=self._uses, power=told.threshold / level)
            unit = math.sqrt(air.power * level)
            if told.tallied:
                count = np.vdot(beam, (yield air.superpose(Tally))).real / unit
                count = min(max(count, 0), air.devices)
                level = min(max(pulled(level, count, wanted, air.devices, _PULL), least), most)
                if step < _CATCHING_UP * self._steps:
                    level = max(level, told.threshold)
            received = yield air.superpose(Echo)
            # Along the beam the echoes add up to their weights, which tells how many they are.
            narrowing, faint = self._thinning(told, step)
            mass = np.vdot(beam, received).real / unit * max(faint, 1) / narrowing
            crowd += (max(mass, 0) - crowd) / 2
            beam = turned(beam, received, falling(self._turns, step, self._steps))
        return beam, level

    def _outdated(
        self, air: AggregatorPort, told: Level, step: int, level: float, limit: float, crowd: float
    ) -> bool:
        """Whether the last `Level` no longer serves, and another is worth its cost."""
        since = step - told.step
        return (
            level < told.threshold
            or (level > _RANGE * told.threshold and bool(air.pilot_error))
            or (told.tallied and level >= limit)
            or abs(_faint(crowd) - told.faint) > 2
            or (since >= _RESTORING and since * air.missing > ADRIFT)
        )

    def _thinning(self, told: Level, step: int) -> tuple[float, float]:
        """How far τ has narrowed, and the weight under which echoes are thinned by now."""
        narrowing = falling(self._widths, step, self._steps) / self._widths[0]
        return narrowing, max(2.0**told.faint * narrowing, 2.0**_FAINTEST)

    def answerer(self, radio: DevicePort) -> Answer:
        told, step, placed = None, 0, np.zeros(radio.size, dtype=np.bool_)

        def answer(message: Downlink) -> None:
            nonlocal told, step, placed
            if isinstance(message, Level):
                told, step, placed = message, message.step, radio.heard
            elif told and step < self._steps:
                placed = placed & radio.heard
                self._answer_step(radio, told, step, placed)
                step += 1

        return answer

    def _answer_step(self, radio: DevicePort, told: Level, step: int, placed: Any) -> None:
        if told.tallied and (passing := placed & (radio.gain >= told.threshold)).any():
            radio.send(Tally(radio.precoder(told.threshold, passing)), passing)
        # A faint echo is sent louder and more rarely, which leaves the mean gradient as it was.
        weight = weights(radio, told.threshold, falling(self._widths, step, self._steps))
        faint = self._thinning(told, step)[1]
        if (near := placed & (radio.random() * faint < weight)).any():
            radio.send(Echo.of(radio, np.maximum(weight, faint) / max(faint, 1), near), near)


def _coarse(air: AggregatorPort, gain: float) -> float:
    """The gain rounded down to the leading bits of its code."""
    spare = max(air.code.top.bit_length() - _LEVEL_BITS, 0)
    return air.code.level(max(air.code.code(gain) >> spare << spare, 1))


def _faint(crowd: float) -> int:
    """`crowd` is the sum of all weights at the first step's width."""
    return max(math.ceil(math.log2(max(crowd, 1) / _ECHOES)), _FAINTEST)
