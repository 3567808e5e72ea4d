"""The baselines that learn every channel, solve for the beam and the set, and announce both.

1. Acquire. Every device sends a pilot, or measures a pilot from each antenna and reports h.
2. Narrow. A priority chooses the S devices, or only the strongest channels stay candidates.
3. Solve. A solver gives a beam m, and the set that it serves.
4. Announce. The aggregator sends m as a pilot, and then ζ, with the set unless ζ alone names it.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from netsim.protocols import (
    AggregatorPort,
    Assignment,
    Beam,
    Complexes,
    Decision,
    DevicePort,
    Downlink,
    Floats,
    Ints,
    Poll,
    Process,
    Protocol,
    Scenario,
    Sizes,
    SolverError,
    Sounding,
    Threshold,
    Time,
    Uplink,
    setting,
)
from netsim.protocols.priorities import Scheduling, Standing, ask, highest

_SOLVERS = ("multistart", "random-set", "alternating", "dc", "dc-restart", "l1-sdr")


@dataclass(frozen=True, slots=True)
class Pilots(Beam):
    """One pilot from each antenna."""

    kind: ClassVar[str] = "pilot"


@dataclass(frozen=True, slots=True)
class Request(Downlink):
    """Asks every device to sound or to report. The header says it all."""

    kind: ClassVar[str] = "request"

    def payload_bits(self, sizes: Sizes) -> int:
        return 0


@dataclass(frozen=True, slots=True)
class ChannelReport(Uplink):
    kind: ClassVar[str] = "csi"
    channel: Complexes

    @classmethod
    def payload_bits(cls, sizes: Sizes) -> int:
        return 2 * sizes.antennas * sizes.gain_bits


class Known(NamedTuple):
    """Some channels that the aggregator has learned, and whose they are, in rising order."""

    channels: Complexes  # (devices, N)
    devices: Ints

    def only(self, rows: Ints) -> "Known":
        return Known(self.channels[rows], self.devices[rows])

    def strengths(self) -> Floats:
        lengths: Floats = np.linalg.norm(self.channels, axis=1)
        return lengths**2

    def gains(self, beam: Complexes) -> Floats:
        return np.abs(self.channels.conj() @ beam) ** 2


class FullCsiSettings(Scheduling):
    follows: ClassVar = {"solver": "objective"}
    minor = ("priority", "compute_delay")

    solver: str | None = setting(
        None,
        f"{', '.join(_SOLVERS)}, or a plugin's. By default alternating under select, else dc.",
    )
    acquisition: Literal["sounding", "report"] = setting(
        "sounding",
        "How the aggregator learns the channels: from uplink pilots, or from digital reports.",
    )
    compute_delay: Time = setting("1 ms", "Simulated time that the solver takes.")
    candidates: int | None = setting(
        None,
        "Solve for only this many of the strongest channels.",
        within=(1, 10**7),
    )

    def resolved(self, scenario: Scenario) -> dict[str, Any]:
        name = self.solver or ("alternating" if scenario.objective.select else "dc")
        spellings = {_letters(known): known for known in _SOLVERS}
        return {"solver": spellings.get(_letters(name), name)}

    def unused(self, scenario: Scenario) -> dict[str, str]:
        reasons = {}
        if self.acquisition == "sounding":
            for key in ("link.access", "link.frame_slots"):
                reasons[key] = "soundings carry no address, so are scheduled"
        if self.ranks(scenario):
            reasons["protocol.candidates"] = "the priority chooses the devices before the solver"
        return reasons | super().unused(scenario)

    def refusals(self, scenario: Scenario) -> Iterator[tuple[str, str]]:
        yield from super().refusals(scenario)
        select = scenario.objective.select
        if select and self.solved_for(scenario) < select:
            yield "protocol.candidates", f"is less than the {select:,} to select. Raise it."

    def solver_name(self) -> str | None:
        return self.solver

    def solved_for(self, scenario: Scenario) -> int:
        """The most channels that `candidates` leaves to the solver."""
        devices = scenario.size[0]
        if self.candidates is None or self.ranks(scenario):
            return devices
        return min(self.candidates, devices)


class FullCsi(Protocol):
    name = "full-csi"
    settings: FullCsiSettings

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.remembers = self.settings.remembers(scenario)
        self._priority = self.settings.priority if self.settings.ranks(scenario) else "gain"

    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        known = yield from self._acquire(air)
        if self.select and self._priority != "gain":
            rows = yield from self._ranked(air, known, self.select)
            known = known.only(rows)

        yield air.wait(self.settings.compute_delay)
        first_antenna = np.eye(air.antennas, dtype=np.complex128)[0]
        try:
            beam, chosen = self._solve(air, known)
        except SolverError as error:
            yield air.broadcast(Threshold(math.inf))
            return Decision(first_antenna, math.inf, failure="solver_failed", detail=str(error))
        if beam is None or not len(chosen):
            yield air.broadcast(Threshold(math.inf))
            return Decision(first_antenna, math.inf)

        gains = known.gains(beam)
        threshold = self.threshold or air.code.admitting(gains[chosen].min())
        yield air.broadcast(Beam(beam))
        if _names_the_set(air, threshold, gains, chosen):
            yield air.broadcast(Threshold(threshold))
        else:
            yield air.broadcast(Assignment(threshold, known.devices[chosen]))
        return Decision(beam, threshold, devices=known.devices[chosen], gains=gains[chosen])

    def device(self, radio: DevicePort) -> Process[None]:
        standing = Standing(radio, self._priority)
        while True:
            message = yield radio.listen()
            if isinstance(message, Request) and self.settings.acquisition == "report":
                channel = _quantised(radio)
                measured_all = ~np.isnan(channel.sum(axis=1))
                radio.send(ChannelReport(channel), measured_all)
            elif isinstance(message, Request):
                radio.send(Sounding())
            elif isinstance(message, Poll):
                standing.answer(message)
            elif isinstance(message, Assignment):
                can_precode = np.abs(radio.signal) > 0
                standing.join(radio.among(message.devices) & can_precode)
            elif isinstance(message, Threshold) and message.threshold < math.inf:
                standing.join(radio.gain >= message.threshold)

    def _acquire(self, air: AggregatorPort) -> Process[Known]:
        """Learn the channels, and leave out any that is all zeros, as no beam can serve it."""
        reported = self.settings.acquisition == "report"
        if reported:
            yield air.broadcast(Pilots(np.eye(air.antennas, dtype=np.complex128)))
        yield air.broadcast(Request())
        reports = yield air.collect(ChannelReport if reported else Sounding)
        channels = reports.channel.reshape(-1, air.antennas)
        usable = np.flatnonzero(channels.any(axis=1))
        return Known(channels, reports.device).only(usable)

    def _ranked(self, air: AggregatorPort, known: Known, select: int) -> Process[Ints]:
        """The rows that priority chooses. No beam exists yet, so ‖h‖² stands for the gain."""
        strengths = known.strengths()
        shortlist = highest(air, strengths, self.settings.kept(self.scenario) or select)
        if self._priority != "fair":
            chosen = yield from ask(air, known.devices[shortlist], self._priority, select)
            return np.searchsorted(known.devices, chosen)
        total, rounds = air.memory.setdefault("norms", np.zeros((2, air.devices)))
        total[known.devices] += strengths
        rounds[known.devices] += 1
        over_own_mean = strengths * rounds[known.devices] / total[known.devices]
        return shortlist[highest(air, over_own_mean[shortlist], select)]

    def _solve(self, air: AggregatorPort, known: Known) -> tuple[Complexes | None, Ints]:
        """The solver's beam, and the rows that it accepts. None if there is nothing to solve."""
        rows = self._candidates(known)
        channels = known.channels if len(rows) == len(known.devices) else known.channels[rows]
        if len(rows) and self.threshold is None:
            beam, accepted = air.solve(channels, select=min(self.select or 1, len(rows)))
        elif len(rows) and self.threshold and self.threshold < math.inf:
            beam, accepted = air.solve(channels, threshold=self.threshold)
        else:
            return None, rows[:0]
        return beam, rows[accepted]

    def _candidates(self, known: Known) -> Ints:
        """The rows of the strongest channels. A gain is at most ‖h‖², so weak ones seldom count."""
        count = self.settings.solved_for(self.scenario)
        if count >= len(known.devices):
            return np.arange(len(known.devices))
        strongest_first = np.argsort(-known.strengths(), kind="stable")
        return np.sort(strongest_first[:count])


def _names_the_set(air: AggregatorPort, threshold: float, gains: Floats, chosen: Ints) -> bool:
    """Whether exactly the chosen devices will find that their gains reach ζ."""
    measured_as_computed = not (air.noise or air.ageing) and air.code.bits == 32
    if not measured_as_computed or len(gains) < air.devices:
        return False
    if not air.code.code(gains[chosen].min()):  # the weakest would read its gain as 0
        return False
    reaching = np.flatnonzero(air.code.may_reach(gains, threshold))
    return np.array_equal(reaching, chosen)


def _quantised(radio: DevicePort) -> Complexes:
    """Each member's channel (size, N) in 2N numbers: float32 parts, or gains and phases."""
    channel = radio.signal.T.conj()
    if radio.code.bits == 32:
        return channel.astype(np.complex64).astype(np.complex128)
    step = 2 * np.pi / 2**radio.code.bits
    phase = step * np.round(np.angle(channel) / step)
    quantised: Complexes = np.sqrt(radio.gain.T) * np.exp(1j * phase)
    return quantised


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
