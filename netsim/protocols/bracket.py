"""What tallies have shown about the S-th largest gain under one beam, and which ζ to try next."""

import math
import statistics

from netsim.link.messages import Beam
from netsim.link.ports import AggregatorPort
from netsim.protocols.feedback import strides, typical_gain

_TIGHT = 1.25


class Bracket:
    """The S-th largest gain has a code in [low, high). Code 0 means that fewer than S exist."""

    def __init__(self, air: AggregatorPort, beam: Beam, select: int, scale: float) -> None:
        self.air, self.beam, self.select, self.scale = air, beam, select, scale
        self.low, self.high = 0, air.code.top + 1
        self.counts: dict[int, int] = {}  # by trial code
        self._found = 0  # a code whose count was S, as nearly as the noise can tell
        self._consistent = True
        self._widths: list[int] = []
        self._strides = strides(1.2)

    def aimed_at(self, select: int) -> "Bracket":
        """A bracket for all the devices that answered, which starts from the same tallies."""
        other = Bracket(self.air, self.beam, select, self.scale)
        for code in sorted(self.counts, reverse=True):
            if other.low < code < other.high:
                other.learn(code, self.counts[code])
        return other

    def learn(self, code: int, count: int) -> None:
        least, most = self.counts.get(self.high, 0), self.counts.get(self.low, self.air.devices)
        self._consistent &= least <= count <= most
        self.counts[code] = count
        if count >= self.select:
            self.low = code
        else:
            self.high = code
        self._widths.append(self.high - self.low)
        # The sum carries receiver noise, and an error from each device's own estimate.
        level = self.air.code.level(code)
        spread = math.sqrt(self.air.noise * (1 + self.select) / (2 * self.air.power * level))
        if abs(count - self.select) <= spread and count > 0:
            self._found = code
        elif spread > self.select:  # nothing lower could be counted either
            self._found = self._found or code

    def threshold_code(self) -> int:
        """Where the search ended, or 0 if fewer than S answered."""
        code = self._found or self.low
        if code and self.air.loss:
            # Once all who can are answering, losses alone decide which trial counts the most.
            usual = statistics.median(n for c, n in self.counts.items() if c <= code)
            count = min(self.counts[code], usual, self.air.devices * (1 - self.air.loss))
            far = self.air.code.code(4 * self.air.code.level(code))
            enough = max(count - 3 * math.sqrt(count * self.air.loss), 1)
            return max((c for c, n in self.counts.items() if c > far and n >= enough), default=code)
        return code

    def next_trial(self) -> int | None:
        """The code to try, or None once the search is over."""
        low, high = self.air.code.level(self.low), self.air.code.level(self.high)
        # Devices precode on ζ, so one far below the S-th gain would cost MSE, though it counts S.
        loose = self._found == self.low and high > _TIGHT * low
        if self.high - self.low == 1 or (self._found and not loose):
            return None
        if not self._consistent and high < 1.02 * low:  # counts vary from one tally to the next
            return None
        return self.split()

    def split(self) -> int:
        """A code strictly inside the bracket."""
        code = self.air.code
        widths = self._widths
        stalled = len(widths) > 3 and widths[-1] > widths[-4] // 2
        if self.low > 0 and self.high <= code.top and stalled:
            return (self.low + self.high) // 2
        return min(max(code.code(self._guess()), self.low + 1), self.high - 1)

    def _guess(self) -> float:
        """Where the count should be S, if its logarithm falls in a line as ζ rises."""
        devices, select = self.air.devices, self.select
        low, high = self.air.code.level(self.low), self.air.code.level(self.high)
        if not self.counts:
            return typical_gain(devices, select, self.scale)
        if low > 0 and high < math.inf:
            many, few = self.counts[self.low], self.counts[self.high]
            if many in (select, devices) or high > 4 * low:
                return math.sqrt(low * high)
            return low + (high - low) * math.log(many / select) / math.log(many / max(few, 0.4))
        level, count = (low, self.counts[self.low]) if low > 0 else (high, self.counts[self.high])
        if 0 < count < devices and count != select and len(self.counts) < 5:
            return typical_gain(devices, select, level / math.log(devices / count))
        stride = next(self._strides)
        if self.air.loss and 0 < count < devices:  # keep trials near where the count levels off
            stride = min(stride, 30)
        return level * stride if low > 0 else level / stride
