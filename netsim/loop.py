"""`netsim.rounds`: the signaling and the aggregation, for a training loop of one's own.

`iterate` plays a round's signaling and hands the user a `Round`. The round's row goes to the
folder, if there is one, when the user takes the next round or stops.
"""

import contextlib
import warnings
import weakref
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

from netsim import learning
from netsim.arrays import Floats
from netsim.engine.setup import Setup
from netsim.engine.simulator import Simulator
from netsim.errors import InputError, warn_caller
from netsim.execution import runner
from netsim.execution.loop_folder import LoopFolder
from netsim.execution.loop_round import Round as Round
from netsim.learning.aggregation import AggregationError, Checked
from netsim.learning.exchange import Exchange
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
