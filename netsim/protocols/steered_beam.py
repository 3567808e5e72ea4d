"""Steering: the air computes the gradient of a smoothed count of the devices over ζ.

At each step, devices near ζ echo √P · w · z/|z| in one channel use, with the weight
w = 4s(1 − s) and s = sigmoid((|z|/√ζ − 1)/τ). The antennas receive y = Σ h · echo, and the beam
turns toward the part of y that is orthogonal to it. τ is relative and y is normalised, so
nothing depends on the scale of the gains.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netsim.link.messages import Analog, Beam, Downlink, Sizes, Threshold
from netsim.link.ports import AggregatorPort, DevicePort
from netsim.protocols.base import Decision, Process, Protocol, Workload
from netsim.protocols.bracket import Bracket
from netsim.protocols.feedback import Candidates, typical_gain
from netsim.protocols.random_beam import scheme_of
from netsim.protocols.tally import Counter, Tallies, tally_answerer
from netsim.radio.aircomp import random_beams
from netsim.scenario.schema import Scenario

WIDTHS = {"select": (0.12, 0.02), "limit": (0.25, 0.04)}  # τ at the first and the last step
TURNS = (0.5, 0.05)  # how far the beam moves, likewise
TALLIES = 2
PULL = 0.15
_REACH = 6  # widths from ζ, past which the weight is under 0.01 and a device stays silent
FEW = 3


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


class SteeredBeam(Protocol):
    name = "steered-beam"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.steps = scenario.protocol.steps
        self.scheme = scheme_of(self)

    def _schedule(self, ends: tuple[float, float], step: int) -> float:
        first, last = ends
        return float(first * (last / first) ** (step / max(self.steps - 1, 1)))

    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        beam, scale = Beam(random_beams(air.rng, 1, air.antennas)[0]), 1.0
        if self.steps and air.antennas > 1:
            beam, scale = yield from self._steer(Counter(air), beam)
        final = Candidates(1, lambda _: beam.beam[None], scale, beam.index)
        return (yield from self.scheme.choose(air, final))

    def _steer(self, counter: Counter, beam: Beam) -> Process[tuple[Beam, float]]:
        """The steered beam, and the mean gain that its ζ suggests.

        Tallies keep ζ where S devices pass. Under a limit ζ is fixed, but if hardly anyone
        reaches it there is no gradient, so it starts where a few pass and rises from there.
        """
        air = counter.air
        wanted = self.select or min(FEW, air.devices)
        limit = air.code.code_at_least(self.threshold or math.inf)
        code, most, best = limit, 0, None
        if self.select is None:
            most, best = (yield from counter.count(beam, limit)), beam
        if most < wanted:
            bracket = Bracket(air, beam, wanted, 1.0)
            code = min((yield from counter.find(bracket)).threshold_code(), limit)
            if not code:
                return beam, 1.0
        for step in range(self.steps):
            beam = yield from self._turn(counter, beam, code, step)
            for _ in range(TALLIES if code < limit else 0):
                count = yield from counter.count(beam, code)
                if count == wanted:
                    break
                level = air.code.level(code) * (max(count, 0.3) / wanted) ** PULL
                code = min(max(air.code.code(level), 1), limit, air.code.top)
            if self.select is None and (count := (yield from counter.count(beam, limit))) >= most:
                most, best = count, beam
        return best or beam, air.code.level(code) / typical_gain(air.devices, wanted, 1)

    def _turn(self, counter: Counter, beam: Beam, code: int, step: int) -> Process[Beam]:
        air = counter.air
        yield from counter.show(beam)
        yield air.broadcast(Steer(air.code.level(code), step))
        received = yield air.superpose(Echo)
        across = received - beam.beam * np.vdot(beam.beam, received)
        if not (length := np.linalg.norm(across)):
            return beam
        turned = beam.beam + self._schedule(TURNS, step) * across / length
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
        width = self._schedule(WIDTHS["select" if self.select else "limit"], steer.step)
        size = np.abs(radio.signal)
        distance = (size / math.sqrt(steer.threshold) - 1) / width
        near = (np.abs(distance) < _REACH) & (size > 0)
        if near.any():
            weight = 1 / np.cosh(distance[near] / 2) ** 2  # 4s(1 − s)
            symbol = np.zeros(radio.size, dtype=np.complex128)
            symbol[near] = math.sqrt(radio.power) * weight * radio.signal[near] / size[near]
            radio.send(Echo(symbol), near)

    def workload(self) -> Workload:
        finish, devices = self.scheme.workload(1), self.scenario.size[0]
        answers = min(30 * self.select, 2 * devices) if self.select else 1.2 * devices
        return Workload(4 * self.steps + finish.broadcasts, self.steps * answers + finish.answers)
