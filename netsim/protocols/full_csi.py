"""The baselines that learn every channel, solve for the beam and the set, and announce both."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from netsim.protocols import (
    AggregatorPort,
    Assignment,
    Beam,
    Complexes,
    Decision,
    DevicePort,
    Downlink,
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


class FullCsiSettings(Scheduling):
    follows: ClassVar = {"solver": "objective"}
    minor = ("priority", "compute_delay")

    solver: str | None = setting(
        None,
        f"{', '.join(_SOLVERS)}, or a plugin's. By default alternating under select, else dc.",
    )
    acquisition: Literal["sounding", "report"] = setting(
        "sounding", "How it learns the channels: uplink pilots, or digital reports."
    )
    compute_delay: Time = setting("1 ms", "Simulated time that the solver takes.")

    def resolved(self, scenario: Scenario) -> dict[str, Any]:
        name = self.solver or ("alternating" if scenario.objective.select else "dc")
        spellings = {re.sub(r"[\W_]", "", known): known for known in _SOLVERS}
        return {"solver": spellings.get(re.sub(r"[\W_]", "", name.lower()), name)}

    def unused(self, scenario: Scenario) -> dict[str, str]:
        keys = ("link.access", "link.frame_slots") if self.acquisition == "sounding" else ()
        return dict.fromkeys(keys, "soundings carry no address, so are scheduled") | super().unused(
            scenario
        )

    def solver_name(self) -> str | None:
        return self.solver


class FullCsi(Protocol):
    name = "full-csi"
    settings: FullCsiSettings

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.remembers = self.settings.remembers(scenario)
        self._priority = self.settings.priority if self.settings.ranks(scenario) else "gain"

    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        settings = self.settings
        if settings.acquisition == "report":
            yield air.broadcast(Pilots(np.eye(air.antennas, dtype=np.complex128)))
        yield air.broadcast(Request())
        reports = yield air.collect(ChannelReport if settings.acquisition == "report" else Sounding)
        usable = np.flatnonzero(np.atleast_2d(reports.channel.T).any(axis=0))
        channels, addresses = reports.channel[usable], reports.device[usable]
        if self.select and self._priority != "gain":
            rows = yield from self._ranked(air, channels, addresses, self.select)
            channels, addresses = channels[rows], addresses[rows]

        yield air.wait(settings.compute_delay)
        nobody = Decision(np.eye(air.antennas, dtype=np.complex128)[0], math.inf)
        beam, chosen = nobody.beam, usable[:0]
        try:
            if len(channels) and self.threshold is None:
                beam, chosen = air.solve(channels, select=min(self.select or 1, len(channels)))
            elif len(channels) and self.threshold and self.threshold < math.inf:
                beam, chosen = air.solve(channels, threshold=self.threshold)
        except SolverError as error:
            nobody = replace(nobody, failure="solver_failed", detail=str(error))
        if not len(chosen):
            yield air.broadcast(Threshold(math.inf))
            return nobody

        gains = np.abs(channels.conj() @ beam) ** 2
        least = gains[chosen].min()
        threshold = self.threshold or air.code.admitting(least)
        # ζ alone names the set only if the devices will measure what the aggregator computed.
        exact = not (air.noise or air.ageing) and air.code.bits == 32
        trusted = exact and len(channels) == air.devices
        over = np.flatnonzero(air.code.may_reach(gains, threshold))
        yield air.broadcast(Beam(beam))
        if trusted and air.code.code(least) and np.array_equal(over, chosen):
            yield air.broadcast(Threshold(threshold))
        else:
            yield air.broadcast(Assignment(threshold, addresses[chosen]))
        return Decision(beam, threshold)

    def _ranked(
        self, air: AggregatorPort, channels: Complexes, addresses: Ints, select: int
    ) -> Process[Ints]:
        """The rows that priority chooses. No beam exists yet, so ‖h‖² stands for the gain."""
        norms = np.linalg.norm(channels, axis=1) ** 2
        rows = highest(air, norms, self.settings.kept(self.scenario) or select)
        if self._priority != "fair":
            chosen = yield from ask(air, addresses[rows], self._priority, select)
            return np.searchsorted(addresses, chosen)
        total, rounds = air.memory.setdefault("norms", np.zeros((2, air.devices)))
        total[addresses] += norms
        rounds[addresses] += 1
        return rows[highest(air, (norms * rounds[addresses] / total[addresses])[rows], select)]

    def device(self, radio: DevicePort) -> Process[None]:
        standing = Standing(radio, self._priority)
        while True:
            message = yield radio.listen()
            if isinstance(message, Poll):
                standing.answer(message)
            elif isinstance(message, Assignment):
                standing.join(radio.among(message.devices) & (np.abs(radio.signal) > 0))
            elif isinstance(message, Threshold) and message.threshold < math.inf:
                standing.join(radio.gain >= message.threshold)
            elif isinstance(message, Request) and self.settings.acquisition == "report":
                channel = self._quantised(radio)
                radio.send(ChannelReport(channel), ~np.isnan(channel.sum(axis=1)))
            elif isinstance(message, Request):
                radio.send(Sounding())

    def _quantised(self, radio: DevicePort) -> Complexes:
        """Each member's channel (size, N) in 2N numbers: float32 parts, or gains and phases."""
        channel, bits = radio.signal.T.conj(), radio.code.bits
        if bits == 32:
            return channel.astype(np.complex64).astype(np.complex128)
        step = 2 * np.pi / 2**bits
        phase = step * np.round(np.angle(channel) / step)
        return np.sqrt(radio.gain.T) * np.exp(1j * phase)  # type: ignore[no-any-return]
