"""Calls an aggregation, built in or a user's, and checks all that it returns.

A round's traffic is simulated before any device trains, so its lengths must be known by then. They
come from one trial of the aggregation on a made-up update, and every later result is held to them.
"""

import functools
import math
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Floats, as_array
from netsim.learning import aggregations
from netsim.learning.faults import ModelError, described
from netsim.learning.remembered import Remembered
from netsim.learning.vectors import Vector
from netsim.plugins.aggregation import (
    Aggregation,
    AggregatorView,
    DeviceView,
    Reals,
    restart_shared_rng,
)
from netsim.plugins.metrics import declared_metrics
from netsim.scenario.learning import Learning
from netsim.scenario.schema import Scenario
from netsim.streams import stream

_TRIAL_SIZE = 0.01  # of the made-up update's entries
_LARGEST = float(np.finfo(np.float32).max)
_METHODS = frozenset(("skips", "describe", "agree", "scale", "encode", "decode"))


class AggregationError(ModelError):
    """An aggregation raised an exception, or returned what cannot be sent."""


class NotFiniteError(AggregationError):
    """An aggregation returned a NaN or an infinity, perhaps because the training diverged."""


class Lengths(NamedTuple):
    """The lengths of all that an aggregation sends, counted in numbers unless named otherwise."""

    described: int
    agreed: int
    entries: int
    sections: tuple[int, ...]  # of the entries, each with a scale of its own
    bits: int  # of a digital upload
    remembered_bytes: int  # in a device's memory, once it has sent


class Checked:
    """A run's aggregation and its memory. `kind` is a plugin's class, or None for a built-in."""

    def __init__(self, scenario: Scenario, kind: type[Aggregation] | None) -> None:
        settings = scenario.learning or Learning()
        self.name = settings.aggregation
        self.memory = Remembered()
        self.when = "as it was made"  # for messages
        kind = kind or aggregations.BUILT_IN[self.name]
        options = aggregations.options(scenario, kind)
        self.plugin: Aggregation = self._call(kind, options)
        self.analog = bool(self.plugin.analog)
        self.exact_sum = bool(self.plugin.exact_sum)
        self.noisy = self.analog and not self.exact_sum
        self.scale_free = _vouched(kind, "scale_free", _METHODS)
        self._by_subchannel = _vouched(kind, "by_subchannel", frozenset(["decode"]))
        # Whether every device must have described its update before the first can encode it.
        self.waits = kind.agree is not Aggregation.agree and kind.scale is Aggregation.scale
        self.metrics = declared_metrics(self.plugin)
        self._recorded: dict[str, float | None] = {}
        self._lengths: dict[tuple[int, ...], Lengths] = {}

    def lengths(self, parts: Sequence[int]) -> Lengths:
        key = tuple(map(int, parts))
        if key not in self._lengths:
            self._lengths[key] = self._tried(key)
        return self._lengths[key]

    def _tried(self, parts: tuple[int, ...]) -> Lengths:
        self.when = f"in a trial on {sum(parts):,} made-up numbers"
        streams = functools.partial(stream, 0, 0)
        update = streams("trial").standard_normal(sum(parts), dtype=np.float32)
        update *= _TRIAL_SIZE
        device = DeviceView(parts, {}, streams, 0, 1.0, _gain=lambda: 1.0, _level=lambda: 1.0)
        lone = np.zeros(1, dtype=np.int64)
        aggregator = AggregatorView(
            parts, {}, streams, weights=np.ones(1), noise=1.0, devices=lone, _record=self._cells
        )
        description = self.describe(update, device)
        aggregator.descriptions = description[None]
        agreed = self.agree(aggregator)
        if self.waits:
            device.agreed = agreed
        entries = len(self.encode(update, device))
        if not entries:
            raise self.fault("encode", "returned no entry. Return at least one.")
        scales = len(self.scales(agreed)) if self.analog else 1
        if scales != 1 and (scales != len(parts) or entries != sum(parts)):
            raise self.fault(
                "scale",
                f"returned {scales:,} numbers. Return one, or one for each of the model's parts "
                "if `encode` keeps the update's length.",
            )
        sections = parts if scales > 1 else (entries,)
        bits = 0 if self.analog else self._bits(entries)
        remembered_bytes = sum(getattr(value, "nbytes", 0) for value in device.memory.values())
        return Lengths(len(description), len(agreed), entries, sections, bits, remembered_bytes)

    # The aggregation's methods. A `length` of None admits any.

    def skips(self, aggregator: AggregatorView) -> bool:
        restart_shared_rng(aggregator)
        return bool(self._call(self.plugin.skips, aggregator))

    def describe(self, update: Vector, device: DeviceView, length: int | None = None) -> Floats:
        unwritable = update.view()
        unwritable.flags.writeable = False
        restart_shared_rng(device)
        result = self._call(self.plugin.describe, unwritable, device)
        return self._broadcast("describe", result, length)

    def agree(self, aggregator: AggregatorView, length: int | None = None) -> Floats:
        restart_shared_rng(aggregator)
        result = self._call(self.plugin.agree, aggregator.descriptions, aggregator)
        agreed = self._broadcast("agree", result, length)
        agreed.flags.writeable = False
        return agreed

    def scales(self, agreed: Floats, length: int | None = None) -> Floats:
        scales = self._vector("scale", self._call(self.plugin.scale, agreed), length)
        if (scales < 0).any():
            raise self.fault("scale", "returned a negative number.")
        return scales.astype(np.float64)

    def encode(self, update: Vector, device: DeviceView, length: int | None = None) -> Reals:
        restart_shared_rng(device)
        return self._vector("encode", self._call(self.plugin.encode, update, device), length)

    def decode(self, received: Reals, aggregator: AggregatorView) -> Vector:
        restart_shared_rng(aggregator)
        result = self._call(self.plugin.decode, received, aggregator)
        return self._vector("decode", result, aggregator.size).astype(np.float32)

    def _bits(self, entries: int) -> int:
        bits = self._call(self.plugin.bits, entries)
        whole = isinstance(bits, Integral) or (isinstance(bits, float) and bits.is_integer())
        if not (whole and 1 <= int(bits) < math.inf):
            raise self.fault("bits", f"returned {bits!r}. Return a whole number of at least 1.")
        return int(bits)

    def keep(self, owner: int | str, memory: dict[str, Any]) -> None:
        self._call(self.memory.keep, owner, memory)

    # Its own columns

    def record(self, given: dict[str, Any]) -> None:
        self._recorded |= self._cells(given)

    def take_cells(self, columns: Sequence[str]) -> dict[str, float | None]:
        """Return the cells recorded since the last call. The other columns' cells are empty."""
        cells = {name: self._recorded.get(name) for name in columns}
        self._recorded = {}
        return cells

    def _cells(self, given: dict[str, Any]) -> dict[str, float | None]:
        cells: dict[str, float | None] = dict.fromkeys(given)
        for name, value in given.items():
            if name not in self.metrics:
                cure = f"Add metrics = ({name!r},)."
                raise self.fault("record", f"was given {name}, which is not declared. {cure}")
            if value is not None:
                cells[name] = self._number(name, value)
        return cells

    def _number(self, name: str, value: Any) -> float:
        array = _array(value)
        found = None
        if array.dtype.kind not in "biuf":
            found = f"a {type(value).__name__}"
        elif array.size != 1:
            found = f"the shape {array.shape}"
        elif np.isnan(array):
            found = "a NaN"
        if found:
            cure = "Give it one real number, or None for an empty cell."
            raise self.fault("record", f"was given {found} for {name}. {cure}")
        return float(array.item())

    # Checks

    def check_by_subchannel(self) -> None:
        """Refuse an aggregation that would take every entry for the sum of all devices."""
        if not self._by_subchannel:
            raise AggregationError(
                f"the protocol lets devices join by subchannel, and the aggregation {self.name} "
                "does not allow for that. Let its `decode` read aggregator.joined, and set "
                "by_subchannel = True."
            )

    def fault(
        self, method: str, what: str, kind: type[AggregationError] = AggregationError
    ) -> AggregationError:
        return kind(f"the aggregation {self.name} failed {self.when}: `{method}` {what}")

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except (MemoryError, AggregationError):
            raise
        except Exception as error:
            message = f"the aggregation {self.name} failed {self.when}. {described(error)}"
            raise AggregationError(message) from error

    def _broadcast(self, method: str, result: Any, length: int | None) -> Floats:
        """Check the few numbers that a method returned, and round them as 32 bits would.

        The smallest keep their digits, so that the variance of a tiny update is not taken for 0.
        """
        fractions, exponents = np.frexp(self._vector(method, result, length))
        return np.asarray(np.ldexp(fractions.astype(np.float32).astype(np.float64), exponents))

    def _vector(self, method: str, result: Any, length: int | None) -> Reals:
        array = _array(result)
        if array.dtype.kind not in "biuf":
            found = "complex numbers" if array.dtype.kind == "c" else f"a {type(result).__name__}"
            raise self.fault(method, f"returned {found}. Return a vector of real numbers.")
        if array.ndim != 1:
            raise self.fault(method, f"returned the shape {array.shape}. Return a flat vector.")
        if length not in (None, len(array)):
            rule = "Its length may depend on the model's size and the options, and on nothing else."
            cure = "Return a step for each number of the model." if method == "decode" else rule
            raise self.fault(method, f"returned {len(array):,} numbers, not {length:,}. {cure}")
        if array.dtype.kind != "f" or array.itemsize < 4:
            array = array.astype(float)
        largest = max(array.max(initial=0), -array.min(initial=0))
        if not math.isfinite(largest):
            raise self.fault(method, "returned a NaN or an infinity.", NotFiniteError)
        if largest > _LARGEST:
            too_large = f"returned a number of the size {largest:.3g}, which float32 cannot hold."
            raise self.fault(method, too_large, NotFiniteError)
        return array


def _vouched(kind: type[Aggregation], flag: str, methods: frozenset[str]) -> bool:
    """Return a class's flag, or False if a subclass replaced `methods` without setting it anew."""
    for each in kind.__mro__:
        if flag in vars(each):
            return bool(getattr(kind, flag))
        if methods.intersection(vars(each)):
            break
    return False


def _array(result: Any) -> np.ndarray[Any, Any]:
    return np.atleast_1d(as_array(result))
