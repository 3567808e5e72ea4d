"""How a gain or a threshold is put into bits.

Codes run from 0 to `top` and rise with the gain. Code 0 stands for the gain 0: a device that
cannot invert its channel, and never takes part. Gains round down, so nobody exceeds its power.
"""

import math
import struct
from abc import ABC, abstractmethod

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.scenario.link import Link

# A gain that is computed from a known channel may exceed the device's own by so much, through the
# rounding of a float32 report.
MARGIN = 1 + 1e-5


class GainCode(ABC):
    bits: int
    top: int

    @abstractmethod
    def codes(self, gains: Floats) -> Ints:
        """The code of each gain, rounded down. NaN gives 0."""

    @abstractmethod
    def levels(self, codes: Ints) -> Floats:
        """The gain that each code from 0 to `top` stands for."""

    def encode(self, gains: Floats) -> Floats:
        """Gains as a message carries them. NaN, for nothing measured, stays NaN."""
        return np.where(np.isnan(gains), np.nan, self.levels(self.codes(gains)))

    def code(self, gain: float) -> int:
        return int(self.codes(np.array([gain], dtype=np.float64))[0])

    def level(self, code: int) -> float:
        """Return a code's gain. Past `top` it is infinite, so that no device reaches it."""
        return math.inf if code > self.top else float(self.levels(np.array([code]))[0])

    def admitting(self, gain: float) -> float:
        """The highest ζ that a device of this computed gain is sure to reach."""
        return self.level(max(self.code(gain / MARGIN), 1))

    def may_reach(self, gains: Floats, threshold: float) -> Bools:
        """Return which devices could pass ζ, given gains computed from their channels."""
        return gains * MARGIN >= threshold

    def carried(self, threshold: float) -> float:
        """ζ as a message carries it: one between two codes is rounded down, as gains are."""
        between = 0 < threshold < math.inf and self.level(self.code(threshold)) != threshold
        return self.admitting(threshold) if between else threshold

    def code_at_least(self, gain: float) -> int:
        """The least positive code that reaches `gain`, forgiving the last bits of rounding."""
        gain *= 1 - 1e-13
        code = max(self.code(gain), 1)
        return code + (self.level(code) < gain)


class Float32(GainCode):
    """Codes a gain as a normal float32: a double without its last 29 bits, in the same order."""

    _OFFSET = ((1023 - 126) << 23) - 1
    _LEAST = float(np.finfo(np.float32).smallest_normal)
    _MOST = float(np.finfo(np.float32).max)
    bits = 32
    top = 254 << 23

    def codes(self, gains: Floats) -> Ints:
        bits = np.fmin(np.fmax(gains, 0), self._MOST).view(np.int64)
        return np.maximum((bits >> 29) - self._OFFSET, 0)

    def levels(self, codes: Ints) -> Floats:
        return np.where(codes > 0, ((codes + self._OFFSET) << 29).view(np.float64), 0)

    def code(self, gain: float) -> int:
        if not gain >= self._LEAST:
            return 0
        bits: int = struct.unpack("q", struct.pack("d", min(gain, self._MOST)))[0]
        return (bits >> 29) - self._OFFSET

    def level(self, code: int) -> float:
        if not 0 < code <= self.top:
            return math.inf if code > 0 else 0.0
        return float(struct.unpack("d", struct.pack("q", (code + self._OFFSET) << 29))[0])

    def encode(self, gains: Floats) -> Floats:
        flat = gains.ravel()  # finding the extremes' places is quicker than finding their values
        if flat[flat.argmin()] >= self._LEAST and flat[flat.argmax()] <= self._MOST:
            return (gains.view(np.int64) & (-1 << 29)).view(np.float64)
        return super().encode(gains)


class UniformDb(GainCode):
    """Codes a gain in 2^bits equal steps of dB. The lowest step, and all below it, read as 0."""

    def __init__(self, bits: int, low_db: float, high_db: float) -> None:
        self.bits = bits
        self.top = 2**bits - 1
        self._low_db = low_db
        self._step_db = (high_db - low_db) / 2**bits

    def codes(self, gains: Floats) -> Ints:
        gains = np.fmax(gains, 1e-300)
        steps = np.floor((10 * np.log10(gains) - self._low_db) / self._step_db + 1e-3)
        codes: Ints = np.clip(steps, 0, self.top).astype(np.int64)
        return codes - (self.levels(codes) > gains)  # the logarithm errs upward on purpose

    def levels(self, codes: Ints) -> Floats:
        return np.where(codes > 0, np.power(10.0, (self._low_db + codes * self._step_db) / 10), 0)


def carried_levels(code: GainCode, levels: Floats) -> Floats:
    """Levels of any shape as a broadcast carries them: rounded down, but not to 0."""
    codes = np.maximum(code.codes(levels.ravel()), 1)
    return code.levels(codes).reshape(levels.shape)


def carried_each(code: GainCode, thresholds: Floats) -> Floats:
    """Each subchannel's ζ as a message carries it."""
    return np.array([code.carried(threshold) for threshold in thresholds.tolist()], np.float64)


def gain_code(link: Link) -> GainCode:
    return Float32() if link.gain_bits == 32 else UniformDb(link.gain_bits, *link.gain_range_db)
