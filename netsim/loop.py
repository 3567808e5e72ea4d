"""`netsim.rounds`: the signaling and the aggregation, for a training loop of one's own.

`iterate` plays a round's signaling and hands the user a `Round`. Its `average` plays the model
traffic, and its `record` adds the user's figures. Both book their cells in the round's row,
which goes to the folder, if there is one, when the user takes the next round or stops. Its `tell`
leaves numbers for the protocol to read in later rounds.
"""

import contextlib
import math
import re
import warnings
import weakref
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import ThreadpoolController

from netsim import learning
from netsim.arrays import Floats, Ints
from netsim.engine.setup import Setup
from netsim.engine.simulator import Simulator
from netsim.errors import InputError, RunError, warn_caller
from netsim.execution import runner
from netsim.execution.loop_folder import LoopFolder
from netsim.learning.aggregation import AggregationError, Checked
from netsim.learning.exchange import Exchange
from netsim.learning.summing import DivergedError
from netsim.learning.traffic import ModelTraffic
from netsim.link.told import Told
from netsim.plugins import exits, options, registry
from netsim.records.columns import types
from netsim.records.table import Cell
from netsim.scenario.loading import Source, Sweep
from netsim.scenario.schema import Scenario

_UNSENT: dict[str, Cell] = {
    name: None if name == "model_mse" else kind() for name, kind in types("model").items()
} | {"model_late": 0}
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


def rounds(
    scenario: Scenario | Source,
    *,
    plugins: Sequence[str | Path | type] = (),
    out: str | Path | None = None,
    force: bool = False,
) -> Iterator[Round]:
    """Simulate a scenario's signaling a round at a time, for a training loop of one's own.

    The rounds are those of `netsim.run`, and PyTorch is not needed. Of the `learning` keys, those
    of the data, the model and its training have no effect.

    Args:
        scenario: A file, a bundled name, a dict, or what `netsim.load` returned. Not a sweep.
        plugins: Plugin files or classes.
        out: A new or empty folder. It becomes a run's folder of every round that the loop took,
            however the loop ends, but it cannot be resumed. Without it, no file is written.
        force: Replace netsim's files in `out`.

    Returns:
        An iterator of the scenario's rounds, each of which is a `Round`.

    Raises:
        InputError: The scenario is bad, or sweeps, or trains before it selects, or `out` is taken.
    """
    setup = prepare(scenario, plugins, with_log=out is not None)
    if out is None:
        return iterate(setup)
    folder = LoopFolder(setup, Path(out), force)
    iterator = iterate(setup, folder)
    weakref.finalize(iterator, folder.close)  # it may be dropped unstarted, or be held until exit
    return iterator


def prepare(
    scenario: Scenario | Source, plugins: Sequence[str | Path | type], with_log: bool = False
) -> Setup:
    """Prepare a scenario for a user's own loop, and refuse one that such a loop cannot follow."""
    plan = runner.plan(scenario, plugins, with_data=False, with_log=with_log)
    if isinstance(plan.study, Sweep):
        raise InputError("a loop of your own follows one scenario, and this is a sweep.")
    setup = plan.setups[0]
    locate = setup.scenario.locate
    settings = setup.scenario.learning
    if settings and settings.trains_first:
        order = "a loop of your own trains after the selection. Set it to select-first."
        raise InputError(locate("learning.order", order))
    if settings:  # a plan without data does not ask for it
        try:
            registry.find(learning.Aggregation, settings.aggregation, registry.read_all(plugins))
        except InputError as error:
            raise InputError(locate("learning.aggregation", str(error))) from None
    doubts = plan.warnings
    if setup.scenario.stop.ci95 is not None:
        doubts.append(locate("stop.ci95", "has no effect on a loop of your own."))
    said = plan.warnings if isinstance(scenario, Scenario) else []  # by `load`
    for doubt in doubts:
        if doubt not in said:
            warnings.warn(doubt, stacklevel=3)
    # The lines of a sum in blocks grow with the vectors, whose length is not known yet.
    unsized = settings and settings.block_uses and plan.study.log.level == "auto"
    if unsized and setup.log_level != "off":
        setup = replace(setup, scenario=setup.scenario.replaced({"log.level": "rounds"}))
    return replace(setup, warnings=doubts, loop=True)


def iterate(setup: Setup, folder: LoopFolder | None = None) -> Generator[Round, None, None]:
    """Yield a prepared scenario's rounds, and then warn of the options that were not read."""
    asked: set[str] = set()
    if folder:
        asked = folder.asked
    noting = replace(setup, scenario=options.noting(setup.scenario, asked))
    rounds = _rounds(noting, folder)
    first = None
    try:
        with contextlib.closing(rounds), exits.refused():
            first = next(rounds)
            yield first
            yield from rounds
    except GeneratorExit:  # A loop may be left early.
        if first and not first._closed:  # It outlives its iterator, and may yet read the options.
            return
    for unread in options.unread(setup.scenario, asked).values():
        warn_caller(unread)


def _rounds(setup: Setup, folder: LoopFolder | None) -> Generator[Round, None, None]:
    scenario = setup.scenario
    setup = replace(setup, told=Told())
    simulator = Simulator(setup)
    own = setup.aggregation()
    aggregation = Checked(scenario, own)
    pools = ThreadpoolController()
    clock_ns = 0
    warned: set[str] = set()
    recorded = set[str]() if folder else None

    def warn(doubt: str) -> None:
        if doubt not in warned:
            warned.add(doubt)
            setup.warnings.append(doubt)
            warnings.warn(doubt, stacklevel=6)

    def send(parts: Sequence[int], weights: Floats | None, model_size: int | None) -> Exchange:
        sizes = None
        if weights is not None:
            sizes = np.zeros(scenario.size[0])
            sizes[signaled.selected] = weights
        elif scenario.learning and scenario.learning.weights == "examples":
            need = "needs each device's number of examples. Pass them to average as weights=."
            raise InputError(scenario.locate("learning.weights", need))
        try:
            learning.check_sum(scenario, parts, own, warn)
            aggregation.lengths(parts)
        except InputError as error:
            raise InputError(scenario.locate(error.key or "learning", str(error))) from None
        except AggregationError as error:
            raise InputError(str(error)) from error
        with folder.playing() if folder else contextlib.nullcontext():
            return signaled.carry(ModelTraffic(scenario, parts, aggregation, model_size), sizes)

    with contextlib.closing(folder) if folder else contextlib.nullcontext():
        sink = folder.begin() if folder else lambda burst: None
        for index in range(scenario.rounds):
            with pools.limit(limits=1, user_api="blas"):  # as in a run, where sums keep their order
                signaled = simulator.signaling(index, setup.log_level, sink)
            cells = signaled.row | {"start_ns": clock_ns} | _UNSENT
            cells |= dict.fromkeys(setup.aggregation_metrics)
            signaled.row = {name: cells[name] for name in setup.columns}
            current = Round(setup, signaled.selected, signaled.row, send, recorded)
            if folder:
                folder.open_round = signaled
            try:
                yield current
            except GeneratorExit:
                if folder:  # without one, a round outlives its iterator
                    current._end()
                raise
            current._end()
            if folder:
                folder.end_round()
            clock_ns += signaled.record().record.span_ns
