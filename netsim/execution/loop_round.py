"""The round that `netsim.rounds` hands to a training loop of one's own.

Its `average` plays the model traffic, and its `record` adds the user's figures. Both book their
cells in the round's row. Its `tell` leaves numbers for the protocol to read in later rounds.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netsim.arrays import Floats, Ints
from netsim.engine.setup import Setup
from netsim.errors import InputError, RunError
from netsim.learning.aggregation import AggregationError
from netsim.learning.exchange import Exchange
from netsim.learning.summing import DivergedError
from netsim.plugins import exits
from netsim.records.table import Cell

_MOST_RECORDED = 200  # columns in a folder. Finding their medians takes an open file for each.
_LARGEST_MODEL = 10**11
_OVER = "is over. Call {} before you take the next round or leave the loop."
# Of the parts' lengths, the selected devices' weights and the model's size.
Send = Callable[[Sequence[int], Floats | None, int | None], Exchange]


class Round:
    """A round whose signaling is over. `netsim.rounds` makes it.

    Attributes:
        selected: The indices of the selected devices, in rising order.
        row: The round's row of rounds.csv, with None for an empty cell. Its `model_` columns
            count nothing until `average` is called. Changing it changes nothing in the folder.
    """

    def __init__(
        self,
        setup: Setup,
        selected: Ints,
        cells: dict[str, Cell],
        send: Send,
        recorded: set[str] | None,
    ) -> None:
        """`cells` is the row for the folder, and `recorded` gathers the loop's column names."""
        self.selected = selected.copy()
        self.row = dict(cells)
        self._devices = selected
        self._index = int(cells["round"] or 0)
        self._name = f"round {self._index}"
        self._cells = cells
        self._setup = setup
        # `record` may fill an aggregation's columns, since that was once the only way to.
        self._netsims = set(cells) - set(setup.aggregation_metrics)
        self._recorded = recorded
        self._send = send
        self._over = False
        self._closed: str | None = None  # why nothing more can be sent
        self._summed: Ints = selected[:0]  # the devices whose update arrived whole

    def __repr__(self) -> str:
        return f"<netsim {self._name}: {len(self._devices):,} selected>"

    def average(
        self, vectors: ArrayLike, weights: ArrayLike | None = None, model_size: int | None = None
    ) -> NDArray[np.floating[Any]]:
        """Send the selected devices' updates by `learning.aggregation`, and add the cost to `row`.

        Call it at most once, before the next round is taken. The model's broadcast is charged too.

        Args:
            vectors: Real numbers (selected, d), a row for each device in the order of `selected`.
            weights: A weight for each row, such as its device's examples. By default, equal.
            model_size: The number of values in the broadcast, where that is not d.

        Returns:
            The aggregator's estimate (d,) of their weighted mean, computed in float32's precision.
            Under `votes` or a plugin, it is the step that the aggregation makes of them.

        Raises:
            RunError: There is no mean: nobody was selected, nothing arrived, or the round failed
                under `retransmit`. What was sent is charged, and the loop can go on.
            InputError: The call or the vectors are wrong, and nothing is sent. Or a plugin failed.
        """
        return self._average(vectors, weights=weights, model_size=_model_size(model_size))

    def record(self, /, **columns: SupportsFloat | None) -> None:
        """Put figures of your own in `row`, and so in the folder's rounds.csv.

        Call it as often as you like, before the next round is taken. A column may begin in any
        round, and is empty in those that leave it out.

        Args:
            columns: One real number each, or None or NaN for an empty cell. `accuracy`, from 0
                to 1, and `loss` are read as those of the built-in learning are.

        Raises:
            InputError: A value is not a number, or netsim uses the name. Nothing is recorded.
        """
        if self._over:
            raise InputError(f"{self._name} {_OVER.format('record')}")
        for name in columns:
            if name in self._netsims:
                raise InputError(f"{name} is a column of netsim's or its protocol's. Rename yours.")
            if not re.fullmatch(r"[^\W\d]\w{0,99}", name):
                raise InputError(f"a column's name must be one word, and {name[:40]!r} is not.")
        cells = {name: _cell(name, value) for name, value in columns.items()}
        if self._recorded is not None:
            if len(self._recorded | set(cells)) > _MOST_RECORDED:
                raise InputError(f"a folder takes at most {_MOST_RECORDED} recorded columns.")
            self._recorded.update(cells)
        self._book(cells)

    def tell(self, /, **values: ArrayLike) -> None:
        """Tell the protocol something of the training, for all later rounds or until it is retold.

        Call it before the next round is taken. It is free, so tell each side only what it would
        know of itself. A folder whose protocol reads such values cannot be replayed.

        Args:
            values: An array (K,) with an entry for every device, which `radio.told(name)` reads,
                or one number, which `air.told(name)` reads. NaN stands for nothing known.

        Raises:
            InputError: A value has another shape, or is not real. Nothing is told.
        """
        if self._over:
            raise InputError(f"{self._name} {_OVER.format('tell')}")
        devices = self._setup.scenario.size[0]
        arrays = {name: _told(name, value, devices) for name, value in values.items()}
        told = self._setup.told
        assert told is not None
        for name, array in arrays.items():
            told.tell(name, array)

    def _book(self, cells: Mapping[str, Cell]) -> None:
        self._cells.update(cells)
        self.row |= cells

    def _end(self) -> None:
        self._over = True
        self._closed = _OVER.format("average")

    @exits.refused()
    def _average(
        self,
        vectors: ArrayLike,
        parts: Sequence[int] = (),
        weights: ArrayLike | None = None,
        model_size: int | None = None,
    ) -> NDArray[np.floating[Any]]:
        """Average the vectors, whose `parts` of these lengths are normalised apart."""
        if self._closed:
            raise InputError(f"{self._name} {self._closed}")
        array = self._checked(vectors)
        sizes = None if weights is None else _weights(weights, len(self._devices))
        # An aggregator that cannot tell that nobody was selected still sends the model.
        exchange = None
        if array.ndim == 2 or model_size:
            exchange = self._send(parts or array.shape[1:] or [1], sizes, model_size)
        if exchange:
            self._closed = "has been averaged already. Join all that it sends into one vector."
            self._book(exchange.cells())
            self._summed = exchange.summed
        if not exchange or not array.size:
            raise RunError(f"nobody was selected in {self._name}, so there is nothing to average.")
        step = self._step(exchange, array)
        if exchange.silent:
            raise RunError(f"no update arrived in {self._name}, so there is no mean.")
        if step is None:
            cause = "arrived in part"
            if len(exchange.summed):
                cause = f"failed, as {exchange.aggregation.name} lets it"
                if sizes is not None and not sizes[np.isin(self._devices, exchange.summed)].any():
                    cause = "holds only updates of weight 0"
            raise RunError(f"the sum of {self._name} {cause}, so there is no mean.")
        return step

    def _step(
        self, exchange: Exchange, array: NDArray[np.floating[Any]]
    ) -> NDArray[np.floating[Any]] | None:
        # A power of two changes no digit, and keeps the squares within float32's range.
        shift = 0
        if exchange.aggregation.scale_free:
            shift = math.frexp(max(array.max(), -array.min()))[1]
        rows = dict(zip(self._devices.tolist(), array, strict=True))
        try:
            step, mse = exchange.step(
                self._index, lambda device: np.ldexp(rows[device], -shift).astype(np.float32)
            )
        except AggregationError as error:  # no RunError, which a loop takes for a lost round
            raise InputError(str(error)) from error
        except DivergedError:
            raise InputError(
                f"the vectors of {self._name} are too large for float32. Has the training diverged?"
            ) from None
        self._book(exchange.cells() | {"model_mse": None if exchange.silent else mse})
        own = exchange.aggregation.take_cells(self._setup.aggregation_metrics)
        self._book({name: cell for name, cell in own.items() if cell is not None})
        return None if step is None else np.asarray(np.ldexp(step.astype(array.dtype), shift))

    def _checked(self, vectors: ArrayLike) -> NDArray[np.floating[Any]]:
        count = len(self._devices)
        wanted = f"average needs real numbers of the shape ({count}, d), a row a selected device"
        try:
            array = np.asarray(vectors)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{wanted}: {error}") from None
        if not count and not (array.ndim == 2 and array.shape[1]):
            return np.zeros(0)
        if array.dtype.kind not in "buif":
            raise InputError(f"{wanted}, and got {array.dtype}.")
        if array.ndim != 2 or len(array) != count or not array.shape[1]:
            nobody = " Nobody was selected." * (not count)
            raise InputError(f"{wanted}, and got {array.shape}.{nobody}")
        sound = np.isfinite(array).all(axis=1)
        if not sound.all():
            raise InputError(
                f"the vector of device {self._devices[sound.argmin()]} in {self._name} holds a "
                "NaN or an infinity. Has its training diverged?"
            )
        return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


def _weights(given: Any, count: int) -> Floats:
    wanted = f"weights must be {count} finite numbers of 0 or more, one for each selected device"
    try:
        weights = np.asarray(given)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{wanted}: {error}") from None
    if weights.dtype.kind not in "buif" or weights.shape != (count,):
        raise InputError(f"{wanted}, and got {weights.dtype} of the shape {weights.shape}.")
    sound = np.isfinite(weights) & (weights >= 0)
    if not sound.all():
        raise InputError(f"{wanted}, and one is {weights[sound.argmin()]}.")
    return weights.astype(np.float64)


def _told(name: str, given: Any, devices: int) -> Floats:
    """Check a told value and return a copy, since the loop may go on writing to its array."""
    wanted = f"tell needs one real number for {name}, or {devices:,}, one for each of all devices"
    try:
        array = np.asarray(given)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{wanted}: {error}") from None
    if array.dtype.kind not in "buif" or array.shape not in ((), (devices,)):
        raise InputError(f"{wanted}, and got {array.dtype} of the shape {array.shape}.")
    return array.astype(np.float64)


def _model_size(given: Any) -> int | None:
    if given is None:
        return None
    if not isinstance(given, int | np.integer) or not 1 <= int(given) <= _LARGEST_MODEL:
        raise InputError(
            f"model_size must be a whole number from 1 to {_LARGEST_MODEL:,}, not {given!r:.40}."
        )
    return int(given)


def _cell(name: str, value: Any) -> float | None:
    """A recorded value as a table holds it."""
    try:
        number = value.item() if hasattr(value, "item") else value  # of NumPy, PyTorch or JAX
        if number is None or math.isnan(number):
            return None
    except (TypeError, ValueError, RuntimeError, OverflowError):
        raise InputError(f"{name} must be one real number, not {value!r:.40}.") from None
    if name == "accuracy" and not 0 <= number <= 1:
        raise InputError(
            f"accuracy is a share from 0 to 1, not {number}. Divide a percentage by 100."
        )
    return float(number)
