"""Steering: echoes give the aggregator a gradient, and tallies keep ζ where S devices pass.

Under `control: digital`, which is in this file, a message announces each ζ.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

from netsim.protocols import (
    AggregatorPort,
    Beam,
    Decision,
    DevicePort,
    Downlink,
    Process,
    Protocol,
    Scenario,
    Settings,
    Sizes,
    Threshold,
    random_beams,
    setting,
)
from netsim.protocols.echoes import Echo, falling, pulled, turned, weights
from netsim.protocols.feedback import SCHEMES, scheme_class, scheme_of
from netsim.protocols.feedback.bracket import RoughBracket, countable_gain
from netsim.protocols.feedback.ladder import Ladders
from netsim.protocols.feedback.scheme import Candidates, typical_gain
from netsim.protocols.feedback.tally import Counter, Tallies, tally_answerer
from netsim.protocols.power_steering import PowerSteering

# Tuned on Rayleigh, Rician, disc and urban channels, from K = 100 to 10⁴ and N = 4 to 32.
# A pair holds the values at the first and the last step; those between fall geometrically.
_WIDTHS = {"select": (0.15, 0.015), "limit": (0.25, 0.04)}  # τ
_TURNS = (0.8, 0.03)  # the length of a step, for a beam of length 1
_TALLIES = 2  # before each step
_PULL = 0.15  # a tally scales ζ by about (count/S)^_PULL
_FEW = 3  # devices over the limit that give a gradient
_TRIAL_STEPS = 20


@dataclass(frozen=True, slots=True)
class Steer(Downlink):
    """Asks for echoes around ζ. The step's number tells a device the width τ."""

    kind: ClassVar[str] = "steer"
    threshold: float
    step: int

    def payload_bits(self, sizes: Sizes) -> int:
        return sizes.gain_bits + max(8, self.step.bit_length())


class SteeredBeamSettings(Settings):
    follows: ClassVar = {"feedback": "protocol.name"}

    steps: int = setting(20, "Steering steps.", within=(0, 100_000))
    feedback: str = setting("tally", "How the aggregator finds the last ζ.", choices=SCHEMES)
    control: Literal["digital", "power"] = setting(
        "digital", "How a step's ζ reaches the devices: in a message, or in the pilot's power."
    )

    def unused(self, scenario: Scenario) -> dict[str, str]:
        return scheme_class(self.feedback, scenario.objective.select).unused(self.feedback)

    def abridged(self) -> tuple[Self, float]:
        steps = min(self.steps, _TRIAL_STEPS)
        return self.model_copy(update={"steps": steps}), max(self.steps / _TRIAL_STEPS, 1)


class SteeredBeam(Protocol):
    name = "steered-beam"
    settings: SteeredBeamSettings

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.steps = self.settings.steps
        self.scheme = scheme_of(self, self.settings.feedback, finishing=True)
        self._by_power = self._scout = None
        if self.settings.control == "power" and self.steps and scenario.size[1] > 1:
            self._by_power = PowerSteering(self, self.steps)
            self._scout = None if scenario.unit_gains else Ladders(self, finishing=True)

    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        beam, level = Beam(random_beams(air.rng, 1, air.antennas)[0]), None
        wanted = self.select or min(_FEW, air.devices)
        if self._by_power:
            level = typical_gain(air.devices, wanted, 1)
            if self._scout:
                level = yield from self._scout.scout(air, beam, wanted)
            if level:
                limit = self.threshold or math.inf
                steered, level = yield from self._by_power.steer(
                    air, beam.beam, level, wanted, limit
                )
                beam = Beam(steered, self.steps)
        elif self.steps and air.antennas > 1:
            beam, level = yield from self._steer(Counter(air), beam, wanted)
        scale = level / typical_gain(air.devices, wanted, 1) if level else 1
        final = Candidates(1, iter([beam.beam]), scale, beam.index, near=level)
        return (yield from self.scheme.choose(air, final))

    def _steer(
        self, counter: Counter, beam: Beam, wanted: int
    ) -> Process[tuple[Beam, float | None]]:
        """The steered beam, and its ζ.

        Tallies keep ζ where S devices pass. Under a limit ζ is fixed, but if hardly anyone
        reaches it there is no gradient, so it starts where a few pass and rises from there.
        """
        air = counter.air
        code = limit = air.code.code_at_least(self.threshold or math.inf)
        if self.select or (yield from counter.count(beam, limit)) < wanted:
            bracket = yield from counter.find(RoughBracket(air, beam, wanted, 1.0))
            if not (code := min(bracket.threshold_code(), limit)):
                return beam, None
        best, most, level = beam, 0, air.code.level(code)
        for step in range(self.steps):
            level = yield from self._follow(counter, beam, level, wanted, limit)
            code = air.code.code(level)
            beam = yield from self._turn(counter, beam, code, step)
            count = most if self.select else (yield from counter.count(beam, limit))
            if count >= most:
                best, most = beam, count
        return best, air.code.level(code)

    def _follow(
        self, counter: Counter, beam: Beam, level: float, wanted: int, limit: int
    ) -> Process[float]:
        """Move ζ toward the gain of the `wanted`-th device, unless it has reached the limit.

        Only a trial is rounded to a code. Were ζ itself, coarse codes would undo each rise.
        """
        air, codes = counter.air, counter.air.code
        least = max(codes.level(1), countable_gain(air, wanted))
        most = codes.level(min(limit, codes.top))
        for _ in range(_TALLIES if codes.code(level) < limit else 0):
            count = yield from counter.count(beam, codes.code(level))
            level = min(max(pulled(level, count, wanted, air.devices, _PULL), least), most)
            if codes.bits == 32:  # a float32 is fine enough to hold ζ
                level = codes.level(codes.code(level))
        return level

    def _turn(self, counter: Counter, beam: Beam, code: int, step: int) -> Process[Beam]:
        air = counter.air
        yield from counter.show(beam)
        yield air.broadcast(Steer(air.code.level(code), step))
        moved = turned(beam.beam, (yield air.superpose(Echo)), falling(_TURNS, step, self.steps))
        return beam if moved is beam.beam else Beam(moved, step + 1)

    def device(self, radio: DevicePort) -> Process[None]:
        answers = [self.scheme.answerer(radio)]
        if self._by_power:
            answers.append(self._by_power.answerer(radio))
        elif not isinstance(self.scheme, Tallies):
            answers.append(tally_answerer(radio))
        if self._scout and not isinstance(self.scheme, Ladders):
            answers.append(self._scout.answerer(radio))
        widths = _WIDTHS["select" if self.select else "limit"]
        while True:
            message = yield radio.listen()
            if isinstance(message, Steer):
                weight = weights(
                    radio, message.threshold, falling(widths, message.step, self.steps)
                )
                if (near := weight > 0).any():
                    radio.send(Echo.of(radio, weight, near), near)
            elif message.kind == Threshold.kind:
                radio.join(radio.gain >= message.threshold)
            for answer in answers:
                answer(message)
