"""Steering: the air computes the gradient of a smoothed count of the devices over ζ.

At each step, devices near ζ echo √P · w · z/|z| in one channel use, with the weight
w = 4s(1 − s) and s = sigmoid((|z|/√ζ − 1)/τ). The antennas receive y = Σ h · echo, and the beam
turns toward the part of y that is orthogonal to it. τ is relative and y is normalised, so
nothing depends on the scale of the gains.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from netsim.protocols import (
    AggregatorPort,
    Analog,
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
from netsim.protocols.feedback import SCHEMES, scheme_class, scheme_of
from netsim.protocols.feedback.bracket import RoughBracket, countable_gain
from netsim.protocols.feedback.scheme import Candidates, typical_gain
from netsim.protocols.feedback.tally import Counter, Tallies, tally_answerer

# Tuned on Rayleigh, Rician, disc and urban channels, from K = 100 to 10⁴ and N = 4 to 32.
# A pair holds the values at the first and the last step; those between fall geometrically.
_WIDTHS = {"select": (0.15, 0.015), "limit": (0.25, 0.04)}  # τ
_TURNS = (0.8, 0.03)  # the length of a step, for a beam of length 1
_TALLIES = 2  # before each step
_PULL = 0.15  # a tally scales ζ by about (count/S)^_PULL
_REACH = 6  # widths from ζ, past which the weight is under 0.01 and a device stays silent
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


@dataclass(frozen=True, slots=True)
class Echo(Analog):
    kind: ClassVar[str] = "echo"


class SteeredBeamSettings(Settings):
    follows: ClassVar = {"feedback": "protocol.name"}

    steps: int = setting(20, "Steering steps.", within=(0, 100_000))
    feedback: str = setting("tally", "How the aggregator finds the last ζ.", choices=SCHEMES)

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
        self.scheme = scheme_of(self, self.settings.feedback)

    def _schedule(self, ends: tuple[float, float], step: int) -> float:
        first, last = ends
        return float(first * (last / first) ** (step / max(self.steps - 1, 1)))

    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        beam, scale = Beam(random_beams(air.rng, 1, air.antennas)[0]), 1.0
        if self.steps and air.antennas > 1:
            beam, scale = yield from self._steer(Counter(air), beam)
        final = Candidates(1, iter([beam.beam]), scale, beam.index)
        return (yield from self.scheme.choose(air, final))

    def _steer(self, counter: Counter, beam: Beam) -> Process[tuple[Beam, float]]:
        """The steered beam, and the mean gain that its ζ suggests.

        Tallies keep ζ where S devices pass. Under a limit ζ is fixed, but if hardly anyone
        reaches it there is no gradient, so it starts where a few pass and rises from there.
        """
        air = counter.air
        wanted = self.select or min(_FEW, air.devices)
        code = limit = air.code.code_at_least(self.threshold or math.inf)
        if self.select or (yield from counter.count(beam, limit)) < wanted:
            bracket = yield from counter.find(RoughBracket(air, beam, wanted, 1.0))
            if not (code := min(bracket.threshold_code(), limit)):
                return beam, 1.0
        best, most, level = beam, 0, air.code.level(code)
        for step in range(self.steps):
            level = yield from self._follow(counter, beam, level, wanted, limit)
            code = air.code.code(level)
            beam = yield from self._turn(counter, beam, code, step)
            count = most if self.select else (yield from counter.count(beam, limit))
            if count >= most:
                best, most = beam, count
        return best, air.code.level(code) / typical_gain(air.devices, wanted, 1)

    def _follow(
        self, counter: Counter, beam: Beam, level: float, wanted: int, limit: int
    ) -> Process[float]:
        """Move ζ toward the gain of the `wanted`-th device, unless it has reached the limit.

        Only a trial is rounded to a code. Were ζ itself, coarse codes would undo each rise.
        """
        air, codes = counter.air, counter.air.code
        least = max(codes.level(1), countable_gain(air, wanted))
        most = codes.level(min(limit, codes.top))

        def odds(count: float) -> float:
            return (count + 0.25) / (air.devices - count + 0.25)

        for _ in range(_TALLIES if codes.code(level) < limit else 0):
            count = yield from counter.count(beam, codes.code(level))
            # Aiming half a device low keeps ζ rising while exactly `wanted` pass.
            level = min(max(level * (odds(count) / odds(wanted - 0.5)) ** _PULL, least), most)
            if codes.bits == 32:  # a float32 is fine enough to hold ζ
                level = codes.level(codes.code(level))
        return level

    def _turn(self, counter: Counter, beam: Beam, code: int, step: int) -> Process[Beam]:
        air = counter.air
        yield from counter.show(beam)
        yield air.broadcast(Steer(air.code.level(code), step))
        received = yield air.superpose(Echo)
        across = received - beam.beam * np.vdot(beam.beam, received)
        if not (length := np.linalg.norm(across)):
            return beam
        turned = beam.beam + self._schedule(_TURNS, step) * across / length
        return Beam(turned / np.linalg.norm(turned), step + 1)

    def device(self, radio: DevicePort) -> Process[None]:
        answers = [self.scheme.answerer(radio)]
        if not isinstance(self.scheme, Tallies):
            answers.append(tally_answerer(radio))
        while True:
            message = yield radio.listen()
            if isinstance(message, Steer):
                self._echo(radio, message)
            elif message.kind == Threshold.kind:
                radio.join(radio.gain >= message.threshold)
            for answer in answers:
                answer(message)

    def _echo(self, radio: DevicePort, steer: Steer) -> None:
        width = self._schedule(_WIDTHS["select" if self.select else "limit"], steer.step)
        size = np.abs(radio.signal)
        distance = (size / math.sqrt(steer.threshold) - 1) / width
        near = (np.abs(distance) < _REACH) & (size > 0)
        if near.any():
            weight = 1 / np.cosh(distance[near] / 2) ** 2  # 4s(1 − s)
            symbol = np.zeros(radio.size, dtype=np.complex128)
            symbol[near] = math.sqrt(radio.power) * weight * radio.signal[near] / size[near]
            radio.send(Echo(symbol), near)
