"""Counts what a round sends and logs, by simulating one.

A trial must be quick whatever the scenario. So a solver is replaced by a random beam, a protocol
may abridge its settings, and a large cell is tried at two small sizes and extended in a line.
"""

import contextlib
import inspect
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from netsim import limits
from netsim.arrays import Complexes, Floats, Ints
from netsim.engine import scoring
from netsim.engine.round import Played
from netsim.engine.setup import BandUse, Setup
from netsim.engine.simulator import Simulator
from netsim.engine.untold import MadeUp
from netsim.errors import RunawayError
from netsim.link.ledger import Lines
from netsim.link.messages import BandBeam, Sounding
from netsim.protocols.base import Protocol
from netsim.protocols.searching import Searching
from netsim.radio import aircomp
from netsim.records import log
from netsim.scenario.schema import Scenario
from netsim.streams import stream

_MOST_ENTRIES, _LEAST_DEVICES, _MOST_SLOTS = 1 << 16, 256, 1 << 16  # of the larger size
_MOST_BAND_ENTRIES, _LEAST_BAND_DEVICES = 1 << 22, 16
_TIMED_ENTRIES = 1 << 19  # enough to outweigh a round's fixed time, and the noise in it
_SMALLER = 8  # times
_QUICK_DEVICES, _ROUNDS = 1000, 3  # a cell this small is tried for more than one round
_MOST_ROUNDS = 8  # of a channel file, that a smaller cell keeps
_LINE_BYTES = 150
_WRITING_S, _LOG_BYTES_PER_S = 1e-4, 250e6  # of a round's rows, and of its log
_DEVICE_ROW_S = 7e-7  # to write a row of devices.csv, which happens once a run


def amounts(setup: Setup) -> dict[str, float]:
    """A round's bytes at each log level, and its messages, bits and uses in each direction.

    Where a round was simulated, "selected" is the number of devices that took part.
    """
    if setup.amounts is not None:
        return setup.amounts
    protocol = setup.protocol()
    scenario = setup.scenario
    if type(protocol).workload is Protocol.workload:
        with _forgiving():
            return _extended(setup)
    down, up = protocol.workload()
    rounds = _LINE_BYTES + 42 * scenario.size[1] + 7 * scenario.size[0]
    sizes = {"messages": (down + up) * _LINE_BYTES, "phases": 2 * down * _LINE_BYTES, "rounds": 0}
    sent = {"off": 0, "messages_down": down, "messages_up": up}
    return {level: size + rounds for level, size in sizes.items()} | sent


def seconds(setup: Setup) -> float:
    """The rough CPU time of a round's signaling and its share of the files.

    No solver and no training is in it.
    """
    tried, repeats, most = _abridged(setup)
    devices = setup.scenario.size[0]
    cohort = int(setup.scenario.engine.cohort)
    drawn = setup.scenario.size[1] if setup.needs_matrix else 2  # entries of each device
    drawn *= setup.scenario.network.cells
    most = min(max(most, _TIMED_ENTRIES // drawn), _QUICK_DEVICES * cohort, _most_on_band(setup))

    def timed(divisor: int) -> float:
        small = shrunk(tried, most, divisor)
        small = replace(small, scenario=small.scenario.replaced({"engine.cohort": cohort}))
        simulator = _stand_in(small)
        times = []
        for _ in range(2):  # the first also loads what it needs
            started = time.thread_time()
            simulator.round(0)
            times.append(time.thread_time() - started)
        return min(times)

    with threadpool_limits(1):
        large = timed(1)
        if devices > most:
            large += max(large - timed(_SMALLER), 0) * (devices / most - 1) / (1 - 1 / _SMALLER)
    writing = _WRITING_S + amounts(setup)[setup.log_level] / _LOG_BYTES_PER_S
    return large * repeats + writing + _DEVICE_ROW_S * devices / setup.scenario.rounds


def needs_matrix(setup: Setup) -> bool:
    """Whether a protocol needs every whole channel, though they are drawn lazily."""
    if setup.scenario.protocol.solver_name():  # the stand-in's beam may be the first random one
        return True
    with _forgiving():
        tried, _, most = _abridged(setup)
        simulator = _stand_in(shrunk(tried, min(most, _QUICK_DEVICES), 1))
        for index in range(min(setup.scenario.rounds, _ROUNDS)):
            simulator.signaling(index)  # the model traffic uses no other beam, and can be long
        return simulator.fading.needed_all
    return False


def reads_told(setup: Setup) -> bool:
    """Whether the protocol reads anything that a training tells it, in its first rounds."""
    told = MadeUp()
    with _forgiving():
        simulator = _stand_in(replace(setup, data=None, told=told))
        for index in range(min(setup.scenario.rounds, _ROUNDS)):
            simulator.signaling(index)
    return told.read


def band_use(setup: Setup) -> BandUse:
    """Find how the protocol uses the band. A plugin that might use it is tried for a few rounds.

    Their number does not follow the run's, so that a longer run has the same columns.
    """
    scenario = setup.scenario
    settings = scenario.protocol
    if settings._built_in:
        return BandUse(isinstance(settings, Searching) and settings.by_weakest(scenario))
    uses = [BandUse()]
    with _forgiving():
        if scenario.may_be_wide or _knows_of_band(setup):
            tried, _, most = _abridged(setup)
            tried = shrunk(tried, min(most, _LEAST_DEVICES), 1)
            simulator = _stand_in(tried)
            for index in range(_ROUNDS):
                uses.append(_use_in(simulator.signaling(index).record(), tried.scenario))
    return BandUse(*map(any, zip(*uses, strict=True)))


def _knows_of_band(setup: Setup) -> bool:
    names = inspect.unwrap(setup.protocol().aggregator).__globals__
    return any(value is BandBeam for value in names.values())


def _use_in(played: Played, scenario: Scenario) -> BandUse:
    sounding = played.record.traffic.get((Sounding.kind, "up"))
    of_all = scenario.size[0] * scenario.link.subchannels * scenario.link.pilot_uses
    sounds_all = sounding is not None and sounding.uses >= of_all
    return BandUse(played.standing.subchannels > 1, sounds_all, scoring.EACH in played.record.row)


@contextlib.contextmanager
def _forgiving() -> Iterator[None]:
    """Pass over a plugin's fault, which is for the real run to report."""
    try:
        yield
    except RunawayError:
        raise
    except Exception:
        return


def _abridged(setup: Setup) -> tuple[Setup, float, int]:
    """Return the setup to try, how many such rounds make a real one, and the most devices."""
    settings, repeats = setup.scenario.protocol.abridged()
    tried = replace(setup, scenario=setup.scenario.replaced({"protocol": settings}), data=None)
    entries = setup.scenario.size[1] * setup.scenario.network.cells
    most = max(_MOST_ENTRIES // entries, _LEAST_DEVICES)
    return tried, repeats, min(most, _most_on_band(setup))


def _most_on_band(setup: Setup) -> int:
    """The most devices to try, since a trial comes before a run is refused for its memory."""
    scenario = setup.scenario
    if not scenario.may_be_wide:
        return limits.DEVICES
    entries = max(scenario.size[1], 4) * scenario.link.subchannels  # of each device
    entries *= scenario.network.cells
    return max(_MOST_BAND_ENTRIES // entries, _LEAST_BAND_DEVICES)


def _extended(setup: Setup) -> dict[str, float]:
    setup, repeats, most = _abridged(setup)
    devices = setup.scenario.size[0]
    slots = setup.scenario.link.frame_slots
    ratio = max(devices / most, 0 if slots == "auto" else slots / _MOST_SLOTS)
    found = _counted(shrunk(setup, most, 1))
    if ratio > 1:
        small = _counted(shrunk(setup, most, _SMALLER))
        reach = (ratio - 1) / (1 - 1 / _SMALLER)
        found = {name: n + max(n - small[name], 0) * reach for name, n in found.items()}
    once = ("rounds", "selected")
    return {name: n * (1 if name in once else repeats) for name, n in found.items()}


def shrunk(setup: Setup, most: int, divisor: int) -> Setup:
    """Return the setup with each size that is over its cap cut to the cap over `divisor`."""
    scenario = setup.scenario
    layout = setup.layout
    matrices = setup.matrices
    devices = scenario.size[0]
    slots = scenario.link.frame_slots
    select = scenario.objective.select
    changes: dict[str, object] = {"engine.cohort": devices}
    if slots != "auto" and slots > _MOST_SLOTS:
        changes["link.frame_slots"] = _MOST_SLOTS // divisor
    if devices > most:
        kept = np.linspace(0, devices - 1, most // divisor).astype(np.int64)
        layout = layout.only(kept)
        matrices = None if matrices is None else matrices[:_MOST_ROUNDS, kept]
        changes["network.devices"] = len(kept)
        listed = scenario.learning and scenario.learning.training_time
        if isinstance(listed, tuple):
            changes["learning.training_time"] = tuple(listed[device] for device in kept)
        charges = scenario.energy and scenario.energy.battery
        if isinstance(charges, tuple):
            changes["energy.battery"] = tuple(charges[device] for device in kept)
        if select and select > most // _SMALLER:
            changes["objective.select"] = max(select * len(kept) // devices, 1)
    return replace(setup, scenario=scenario.replaced(changes), links=layout, matrices=matrices)


def _counted(setup: Setup) -> dict[str, float]:
    scenario = setup.scenario
    total = Counter[str]()

    def sink(burst: list[Lines]) -> None:
        total.update(messages=sum(map(log.size, burst)), phases=_LINE_BYTES)

    simulator = _stand_in(setup)
    rounds = min(scenario.rounds, _ROUNDS if scenario.size[0] <= _QUICK_DEVICES else 1)
    for index in range(rounds):
        record = simulator.round(index, "messages", sink).record
        ending = log.size(log.ending(record))
        total.update(messages=ending, phases=ending, rounds=ending, off=0)
        total.update(selected=len(record.selected))
        total.update({k: n for k, n in record.row.items() if k.endswith(("_down", "_up"))})
    return {name: amount / rounds for name, amount in total.items()}


def _stand_in(setup: Setup) -> Simulator:
    """A simulator that neither solves nor trains."""
    scenario = setup.scenario

    def any_norms(index: int, devices: Ints) -> Floats:
        return stream(scenario.seed, index, "norms").uniform(0.1, 1, scenario.size[0])[devices]

    parts = None
    settings = scenario.learning
    if settings:  # in these two cases the model's length changes the lines
        matters = settings.trains_first or settings.block_uses
        parts = setup.parts if matters and setup.parts else [1]
        setup = replace(setup, told=setup.told or MadeUp())
        if settings.own_aggregation:  # which may not take a model of one number
            setup = replace(setup, scenario=scenario.replaced({"learning.aggregation": "analog"}))
    return Simulator(setup, _any_beam, parts, any_norms)


def _any_beam(
    channels: Complexes, rng: np.random.Generator, select: int | None, threshold: float | None
) -> tuple[Complexes, Ints]:
    beam = aircomp.random_beams(rng, 1, channels.shape[1])[0]
    gains = aircomp.gain_of(aircomp.project(channels, beam))
    return beam, np.flatnonzero(gains >= (threshold or np.sort(gains)[-(select or 1)]))
