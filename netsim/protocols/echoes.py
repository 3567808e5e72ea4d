"""The arithmetic of steering: the air computes the gradient of a smoothed count over ζ.

Devices near ζ echo √P · w · z/|z| in one slot, with the weight w = 4s(1 − s) and
s = sigmoid((|z|/√ζ − 1)/τ). The antennas receive y = Σ h · echo, and the beam turns toward the
part of y that is orthogonal to it. τ is relative and y is normalised, so nothing depends on the
scale of the gains.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from netsim.protocols import Analog, Bools, Complexes, DevicePort, Floats

_REACH = 6  # widths from ζ, past which the weight is under 0.01 and a device stays silent


@dataclass(frozen=True, slots=True)
class Echo(Analog):
    kind: ClassVar[str] = "echo"

    @classmethod
    def of(cls, radio: DevicePort, weight: Floats, where: Bools) -> Self:
        symbol, signal = np.zeros(radio.size, dtype=np.complex128), radio.signal[where]
        symbol[where] = math.sqrt(radio.power) * weight[where] * signal / np.abs(signal)
        return cls(symbol)


def weights(radio: DevicePort, threshold: float, width: float) -> Floats:
    """Each member's w, or 0 if it stays silent."""
    size, weight = np.abs(radio.signal), np.zeros(radio.size)
    distance = (size / math.sqrt(threshold) - 1) / width
    near = (np.abs(distance) < _REACH) & (size > 0)
    weight[near] = 1 / np.cosh(distance[near] / 2) ** 2  # 4s(1 − s)
    return weight


def turned(beam: Complexes, received: Complexes, length: float) -> Complexes:
    """The beam after a step of that length. It is the same object if nothing was heard."""
    across = received - beam * np.vdot(beam, received)
    if not (size := np.linalg.norm(across)):
        return beam
    moved = beam + length * across / size
    return np.asarray(moved / np.linalg.norm(moved))


def pulled(level: float, count: float, wanted: int, devices: int, pull: float) -> float:
    """ζ scaled by about (count/S)^pull. Aiming half a device low keeps it rising while S pass."""

    def odds(passing: float) -> float:
        return (passing + 0.25) / (devices - passing + 0.25)

    return float(level * (odds(count) / odds(wanted - 0.5)) ** pull)


def falling(ends: tuple[float, float], step: int, steps: int) -> float:
    """A value that goes geometrically from the first step's to the last's."""
    first, last = ends
    return float(first * (last / first) ** (step / max(steps - 1, 1)))
