"""The baselines that learn every channel, solve for the beam and the set, and announce both."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from netsim import solvers
from netsim.arrays import Complexes, Ints
from netsim.link.messages import Beam, Downlink, Sizes, Sounding, Threshold, Uplink, set_bits
from netsim.link.ports import AggregatorPort, DevicePort
from netsim.protocols.base import Decision, Process, Protocol, Workload
from netsim.radio import aircomp

# A solver leaves gains exactly on ζ, where the rounding of a report could push them under it.
_MARGIN = 1 + 1e-5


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


@dataclass(frozen=True, slots=True)
class Assignment(Threshold):
    """ζ, and the devices that take part whatever they measure."""

    devices: Ints

    def payload_bits(self, sizes: Sizes) -> int:
        return sizes.gain_bits + set_bits(len(self.devices), sizes.devices)

    def logged(self) -> dict[str, Any]:
        return {"threshold": self.threshold, "devices": self.devices}


class FullCsi(Protocol):
    name = "full-csi"

    def aggregator(self, air: AggregatorPort) -> Process[Decision]:
        settings, link = self.scenario.protocol, self.scenario.link
        if settings.acquisition == "report":
            yield air.broadcast(Pilots(np.eye(air.antennas, dtype=np.complex128)))
        yield air.broadcast(Request())
        reports = yield air.collect(ChannelReport if settings.acquisition == "report" else Sounding)
        usable = np.flatnonzero(np.atleast_2d(reports.channel.T).any(axis=0))
        channels, addresses = reports.channel[usable], reports.device[usable]

        yield air.wait(settings.compute_delay)
        nobody = Decision(np.eye(air.antennas, dtype=np.complex128)[0], math.inf)
        try:
            solution = air.compute(lambda: self._solve(channels, air.rng))
        except solvers.SolverError as error:
            solution, nobody = (
                None,
                Decision(nobody.beam, math.inf, None, "solver_failed", str(error)),
            )
        if solution is None or not len(solution.devices):
            yield air.broadcast(Threshold(math.inf))
            return nobody

        gains = aircomp.gain_of(aircomp.project(channels, solution.beam))
        least = air.code.code(gains[solution.devices].min() / _MARGIN)
        threshold = self.threshold or air.code.level(max(least, 1))
        # ζ alone names the set only if the devices will measure what the aggregator computed.
        exact = not (air.noise or air.ageing) and link.gain_bits == 32
        trusted = exact and len(channels) == air.devices
        over = np.flatnonzero(gains * _MARGIN >= threshold)
        yield air.broadcast(Beam(solution.beam))
        if trusted and least > 0 and np.array_equal(over, solution.devices):
            yield air.broadcast(Threshold(threshold))
        else:
            yield air.broadcast(Assignment(threshold, addresses[solution.devices]))
        return Decision(solution.beam, threshold)

    def _solve(self, channels: Complexes, rng: np.random.Generator) -> solvers.Solution | None:
        name = self.scenario.protocol.solver
        assert name is not None
        if not len(channels) or self.threshold == math.inf:
            return None
        if self.threshold is not None:
            return solvers.solve(name, channels, rng, threshold=self.threshold * _MARGIN)
        return solvers.solve(name, channels, rng, select=min(self.select or 1, len(channels)))

    def device(self, radio: DevicePort) -> Process[None]:
        while True:
            message = yield radio.listen()
            if isinstance(message, Assignment):
                radio.join(radio.among(message.devices) & (np.abs(radio.signal) > 0))
            elif isinstance(message, Threshold) and message.threshold < math.inf:
                radio.join(radio.gain >= message.threshold)
            elif isinstance(message, Request) and self.scenario.protocol.acquisition == "report":
                channel = self._quantised(radio)
                radio.send(ChannelReport(channel), ~np.isnan(channel.sum(axis=1)))
            elif isinstance(message, Request):
                radio.send(Sounding())

    def _quantised(self, radio: DevicePort) -> Complexes:
        """Each member's channel (size, N) in 2N numbers: float32 parts, or gains and phases."""
        channel, bits = radio.signal.T.conj(), self.scenario.link.gain_bits
        if bits == 32:
            return channel.astype(np.complex64).astype(np.complex128)
        step = 2 * np.pi / 2**bits
        phase = step * np.round(np.angle(channel) / step)
        return np.sqrt(radio.gain.T) * np.exp(1j * phase)  # type: ignore[no-any-return]

    def workload(self) -> Workload:
        devices, antennas = self.scenario.size
        if self.scenario.protocol.acquisition == "report":
            return Workload(3 + antennas, devices * (1 + antennas / 4))  # the lines are long
        return Workload(3, devices)
