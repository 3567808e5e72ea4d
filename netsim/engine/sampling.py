"""What a run will ask of its channels, found out before it begins.

`channel.sampling: lazy` helps a protocol that needs only the round's first random beam. A trial
shows whether it does, for a plugin as for a built-in protocol. Any other run holds all K × N
entries, and is refused past the limit on them.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from netsim import limits
from netsim.arrays import Complexes
from netsim.engine import trial
from netsim.engine.setup import Setup
from netsim.engine.watch import Watch
from netsim.errors import RunError
from netsim.radio.fading import Plugged
from netsim.radio.fading.matrix import centre_of
from netsim.scenario.loading import refuse
from netsim.scenario.rules import bars_lazy
from netsim.scenario.schema import Scenario

_WORTH_ENTRIES = 1 << 18  # from this K × N up, drawing is most of a round's time
_WORTH_ANTENNAS = 4  # with fewer, a row costs little more than its projection
_SAMPLED_ENTRIES = 1 << 18
_SAMPLED_ROUNDS = 20
_SMALL_BAND_ENTRIES = 1 << 22  # that a plugin may be asked for without a thought for memory
_PROBED_DEVICES = 4


def suggestion(setup: Setup) -> str:
    """A sentence that suggests lazy sampling, if it would help."""
    scenario = setup.scenario
    devices, antennas = scenario.size
    if scenario.channel.sampling == "lazy" or bars_lazy(scenario.channel):
        return ""
    if devices * antennas < _WORTH_ENTRIES or antennas < _WORTH_ANTENNAS:
        return ""
    lazy = replace(setup, scenario=scenario.replaced({"channel.sampling": "lazy"}))
    if trial.needs_matrix(lazy):
        return ""
    return "Set channel.sampling: lazy, which draws only the part that this protocol needs."


def obstacles(setup: Setup) -> Iterator[tuple[str, str]]:
    """Yield (key, message) if the run needs a channel matrix that is past the limit."""
    scenario = setup.scenario
    entries = scenario.size[0] * scenario.size[1]
    if entries <= limits.CHANNEL_ENTRIES or not setup.needs_matrix:
        return
    fault = f"devices × antennas is {entries:,}, and the limit is {limits.CHANNEL_ENTRIES:,}."
    if scenario.channel.sampling == "lazy":
        fault += (
            f" It holds under lazy sampling too, because {scenario.protocol.name} here needs every "
            "whole channel, for a sounding or for a beam other than the first random one."
        )
    yield "network.devices", f"{fault} {suggestion(setup) or 'Lower one of them.'}"


def sample(setup: Setup) -> Complexes | None:
    """Channels (rounds, K, N) that stand for the run's, where no formula describes them.

    They are a file's, or a plugin's first rounds. The topology's gain is not in them, and of a
    wide band they are the centre.
    """
    if setup.channel_model() is None:
        return setup.centre_matrices
    scenario = setup.scenario
    affordable = max(_SAMPLED_ENTRIES // (scenario.size[0] * scenario.size[1]), 1)
    rounds = range(min(affordable, _SAMPLED_ROUNDS, scenario.rounds))
    if _has_large_band(scenario):
        with contextlib.suppress(RunError):  # a plugin need not serve a band of another width
            narrow = replace(setup, scenario=scenario.replaced({"link.subchannels": 1}))
            return np.array([*_draws(narrow, rounds)])
    try:
        drawn = np.array([*map(_centre, _draws(setup, rounds))])
    except RunError as error:
        refuse([scenario.locate("channel.model", str(error))])
    return drawn


def subchannels(setup: Setup) -> int:
    """How many subchannels have channels of their own, as far as that matters for memory.

    A plugin may return one channel for the whole band, and a draw for a few devices shows that.
    """
    scenario = setup.scenario
    if scenario.channel.custom and _has_large_band(scenario):
        with contextlib.suppress(RunError):  # a plugin need not serve a cell of another size
            (drawn,) = _draws(trial.shrunk(setup, _PROBED_DEVICES, 1), range(1))
            return math.prod(drawn.shape[2:])
    return scenario.link.subchannels if scenario.wide else 1


def _has_large_band(scenario: Scenario) -> bool:
    entries = math.prod(scenario.size) * scenario.link.subchannels
    return scenario.link.subchannels > 1 and entries > _SMALL_BAND_ENTRIES


def _draws(setup: Setup, rounds: range) -> Iterator[Complexes]:
    kind = setup.channel_model()
    assert kind is not None
    model = Plugged(kind, setup.scenario, setup.layout)
    watch = Watch(setup.plugins, [model.plugin])
    try:
        yield from map(model.draw, rounds)
    finally:
        watch.after_round()  # so that the run does not inherit what the plugin may have kept


def _centre(channels: Complexes) -> Complexes:
    return centre_of(channels).copy() if channels.ndim == 3 else channels
