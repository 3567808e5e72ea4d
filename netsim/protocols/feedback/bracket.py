"""What tallies have shown about the S-th largest gain under one beam, and which ζ to try next.

The search keeps the highest trial that counted at least S, and the lowest that counted fewer. On
Rayleigh channels the logarithm of the count falls in a line as ζ rises, so it interpolates between
the two. Until it has both it strides outward. It ends on a count of S, as nearly as noise can tell.
`BlindBracket` replaces the Rayleigh line by slopes that it has measured.
"""

import math

from netsim.protocols import AggregatorPort, Beam
from netsim.protocols.feedback.guesses import Guess, Span, shifted
from netsim.protocols.feedback.roll_call import NEAR, sure
from netsim.protocols.feedback.scheme import Task, strides, typical_gain

_FIRST_STRIDE = 1.2
_TRUSTED_TRIALS = 4  # for so many, one count is extrapolated as if the gains were Rayleigh
_NOBODY = 0.4  # stands for a count of 0 in a logarithm
_WIDE = 4  # across this ratio of gains, the count follows no line
_PATIENCE = 3  # trials that may fail to halve the bracket, before it is bisected
_TIGHT = 1.25  # devices precode on ζ, so one further below the S-th gain would cost MSE
_LOSSY_STRIDE = 30  # keeps trials near the ζ at which the count levels off
_MILD = 0.15  # so little loss seldom hides a device from a trial
_USUAL = 1 / 4  # and then a ζ of this share of the mean gain seldom lies far under the gains
_SETTLED = 1.02  # once counts contradict each other, a narrower bracket tells no more
_VAGUEST = 1 / 4  # the share of S by which a match may miss, and the first trial's count deviate


class Bracket:
    """The codes [low, high) that hold the S-th largest gain. Code 0 means fewer than S exist."""

    def __init__(self, air: AggregatorPort, beam: Beam, select: int, scale: float) -> None:
        self.air = air
        self.beam = beam
        self.select = select
        self.scale = scale
        self.low = 0
        self.high = air.code.top + 1
        self.counts: dict[int, int] = {}  # by trial code
        self._noises: dict[int, float] = {}  # that each count met, which neighbouring cells raise
        self._floor_gain = countable_gain(air, select)
        self.floor = min(air.code.code_at_least(self._floor_gain), air.code.top)  # of the trials
        self._found = 0  # a code whose count was S
        self._consistent = True  # whether the counts fall as the trials rise
        self._widths: list[int] = []
        self._strides = strides(_FIRST_STRIDE)

    def learn(self, code: int, count: int, noise: float) -> None:
        least = self.counts.get(self.high, 0)
        most = self.counts.get(self.low, self.air.devices)
        self._consistent &= least <= count <= most
        self.counts[code] = count
        self._noises[code] = noise
        if self._is_enough(code, count):
            self.low = code
        else:
            self.high = code
        self._widths.append(self.high - self.low)
        if self._is_match(code, count):
            self._found = code
        if self.air.noise and self._found < self.low:  # a higher ζ counted more: no match, then
            self._found = 0

    def next_trial(self) -> int | None:
        """The code to try, or None once the search is over."""
        low, high = self._levels()
        loose = self._found == self.low and high > _TIGHT * low
        settled = not self._consistent and high < _SETTLED * low
        if self.exhausted or settled or (self._found and not loose):
            return None
        return self.split()

    def threshold_code(self) -> int:
        """Return the code at which the search ended, or 0 if fewer than S answered."""
        return self._found or self.low

    @property
    def exhausted(self) -> bool:
        """Whether no code is left to try: ties hide S, or fewer than S devices exist."""
        return self.high - self.low == 1 or self.high <= self.floor

    def split(self) -> int:
        """A code strictly inside the bracket."""
        widths = self._widths
        closed = self.low > 0 and self.high <= self.air.code.top
        slow = len(widths) > _PATIENCE and widths[-1] > widths[-1 - _PATIENCE] // 2
        if closed and slow:
            return (self.low + self.high) // 2
        code = self.air.code.code(self._over_noise(self._guess()))
        return min(max(code, self.low + 1, self.floor), self.high - 1)

    def aimed_at(self, select: int) -> "Bracket":
        """A bracket for all the devices that answered, which starts from the same tallies."""
        other = self._fresh(select)
        for code in sorted(self.counts, reverse=True):
            if other.low < code < other.high:
                other.learn(code, self.counts[code], self._noises[code])
        return other

    def reached(self) -> int:
        """How many devices answer at all, by the trial that counted the most beyond its noise."""
        surest = max(self.counts, key=lambda code: self.counts[code] - self._deviation(code))
        return self.counts[surest]

    def vouches(self, task: Task, short: bool) -> bool:
        """Whether the search cannot have ended far under every gain that its ζ admits.

        `short` says that fewer than S answered, so that it sought all who did.
        """
        code = self.threshold_code()
        error = task.symbol_error(self.air)
        exact = not (error or self.air.noise)
        if exact or not code:
            return exact
        level = self.air.code.level(code)
        count = self.counts[code]
        shown = False  # that there are devices to spare, or that one lies just over ζ
        flat = False  # whether a far higher ζ may have counted as many
        for trial, number in self.counts.items():
            ratio = self.air.code.level(trial) / level
            if ratio > _TIGHT**2 and number >= count:
                return False
            variance = self._deviation(trial) ** 2 + number * error
            fewer = sure(count - number, variance + self._deviation(code) ** 2 + count * error)
            shown |= sure(number - self.select - 1, variance) or (fewer and 1 < ratio <= NEAR)
            flat |= ratio > _WIDE and not fewer

        if task.unit_gains and not (short or self.air.noise) and error <= _MILD:
            shown |= level >= _USUAL

        # A quick search shows nothing. It stands if the cell should have devices to spare.
        chance = (1 - task.scenario.link.offline) * (1 - self.air.missing) * (1 - error)
        answering = self.air.devices * chance
        if shown or short or not sure(answering - self.select, answering * (1 - chance)):
            return shown
        if task.unit_gains and NEAR * level >= math.log(answering / self.select):
            return True
        return not (flat or task.may_be_late) and self._deviation(code) <= max(self.select / 5, 1)

    def _fresh(self, select: int) -> "Bracket":
        return Bracket(self.air, self.beam, select, self.scale)

    def _over_noise(self, guess: float) -> float:
        """Keep a guess clear of the floor, where noise reads as a count, by coming from above."""
        floor = self._floor_gain
        if not self.counts:
            return max(guess, floor / _VAGUEST**2)
        high = self.air.code.level(self.high)
        if self.low == 0 and high > _WIDE * floor:
            return max(guess, math.sqrt(high * floor))
        return guess

    def _guess(self) -> float:
        """The gain at which the count should be S."""
        if not self.counts:
            return self._first_guess()
        low, high = self._levels()
        if low > 0 and high < math.inf:
            return self._between(low, high)
        code = self.low if low > 0 else self.high
        level = self.air.code.level(code)
        count = self.counts[code]
        guess = self._beyond(level, count)
        if guess is not None:
            return guess
        return level * self._stride(count) if low > 0 else level / self._stride(count)

    def _first_guess(self) -> float:
        return typical_gain(self.air.devices, self.select, self.scale)

    def _between(self, low: float, high: float) -> float:
        """Interpolate between the bracket's ends."""
        many = self.counts[self.low]
        few = max(self.counts[self.high], _NOBODY)
        if many <= self.select or many == self.air.devices or high > _WIDE * low:
            return math.sqrt(low * high)  # there is no slope to go by
        return low + (high - low) * math.log(many / self.select) / math.log(many / few)

    def _beyond(self, level: float, count: int) -> float | None:
        """Extrapolate from the bracket's one end, if that can be trusted."""
        devices = self.air.devices
        if 0 < count < devices and count != self.select and len(self.counts) <= _TRUSTED_TRIALS:
            return typical_gain(devices, self.select, level / math.log(devices / count))
        return None

    def _levels(self) -> tuple[float, float]:
        return self.air.code.level(self.low), self.air.code.level(self.high)

    def _deviation(self, code: int) -> float:
        """Return the deviation of a count near S, from noise at the receiver and in pilots."""
        countable = countable_gain(self.air, self.select, self._noises[code])
        return self.select * math.sqrt(countable / self.air.code.level(code))

    def _is_match(self, code: int, count: int) -> bool:
        """Whether a count is S, as nearly as the noise can tell."""
        leeway = min(self._deviation(code), max(_VAGUEST * self.select, 1))
        return count > 0 and abs(count - self.select) <= leeway

    def _is_enough(self, code: int, count: int) -> bool:
        """Whether the search goes on upward: after a count of S or more, or after a match that is
        vague or follows a long stride, and so may lie far below the S-th gain."""
        level = self.air.code.level(code)
        high = self.air.code.level(self.high)
        doubtful = high > _WIDE * level and (high < math.inf or self._deviation(code) > 1)
        return count >= self.select or (doubtful and self._is_match(code, count))

    def _stride(self, count: int) -> float:
        if self.air.loss and 0 < count < self.air.devices:
            return min(next(self._strides), _LOSSY_STRIDE)
        return next(self._strides)


class BlindBracket(Bracket):
    """The search under `prior: none`. It draws lines through counts, in logarithms of both."""

    def __init__(
        self, air: AggregatorPort, beam: Beam, select: int, span: Span, guess: Guess | None
    ) -> None:
        super().__init__(air, beam, select, scale=math.nan)
        self._span = span
        self._start = guess

    def _fresh(self, select: int) -> Bracket:
        return BlindBracket(self.air, self.beam, select, self._span, guess=None)

    def _first_guess(self) -> float:
        return self._start.threshold if self._start else self._span.middle(0, math.inf)

    def _between(self, low: float, high: float) -> float:
        many = self.counts[self.low]
        few = self.counts[self.high]
        middle = math.sqrt(low * high)
        if many <= self.select:
            return min(middle, low * _FIRST_STRIDE) if self._found == self.low else middle
        if few or many < 2 * self.select:
            share = math.log(many / self.select) / math.log(many / max(few, _NOBODY))
            return shifted(low, share * math.log(high / low))
        return min(self._along(self.low) or middle, middle)

    def _beyond(self, level: float, count: int) -> float | None:
        if count == self.select:
            return None
        if self._start is None:
            return self._span.middle(*self._levels())
        if len(self.counts) > _TRUSTED_TRIALS:
            return None
        reach = self._start.spacing(self.select) * len(self.counts)  # further after each miss
        return shifted(level, reach * math.log(max(count, _NOBODY) / self.select))

    def _along(self, code: int) -> float | None:
        """Extrapolate upward from a trial and the next one under it, if that counted more."""
        under = max((trial for trial in self.counts if trial < code), default=None)
        count = self.counts[code]
        if under is None or self.counts[under] <= count:
            return None
        level = self.air.code.level
        spacing = math.log(level(code) / level(under)) / math.log(self.counts[under] / count)
        return shifted(level(code), spacing * math.log(count / self.select))


def new_bracket(
    air: AggregatorPort, task: Task, beam: Beam, select: int, scale: float, guess: Guess | None
) -> Bracket:
    """A search that starts from `scale` if it may use a prior, and else from `guess`."""
    if task.prior:
        return Bracket(air, beam, select, scale)
    return BlindBracket(air, beam, select, Span.of(task.scenario), guess)


def countable_gain(air: AggregatorPort, count: int, noise: float | None = None) -> float:
    """The ζ at which a tally of `count` devices has a deviation as large as itself.

    The noise is by default that of the last sum.
    """
    return ((noise or air.noise) / air.power + count * air.pilot_error) / (2 * count**2)
