"""A plugin's `sys.exit()` is an error that names its line."""

import signal
import sys

import numpy as np
import pytest

import netsim
from netsim.protocols.random_beam import RandomBeam
from tests.support import command, scenario

SOURCE = """
import os, sys
import numpy as np
from netsim.plugins import *
from netsim.protocols.random_beam import RandomBeam

def leave(place):
    if os.environ.get("LEAVE") == place:
        sys.exit()

leave("import")

class Own(RandomBeam):
    name = "own"
    def __init__(self, scenario):
        leave("init")
        super().__init__(scenario)
    def aggregator(self, air):
        leave("aggregator")
        return (yield from super().aggregator(air))
    def device(self, radio):
        leave("device")
        yield from super().device(radio)

class OwnSolver(Solver):
    name = "own"
    def solve(self, channels, rng, **objective):
        leave("solve")

class OwnChannel(ChannelModel):
    name = "own"
    def draw(self, cell, round, rng):
        leave(f"draw {round}")
        return rng.normal(size=(cell.devices, cell.antennas))

class OwnAggregation(Aggregation):
    name = "own"
    def encode(self, update, device):
        return 0 * update
    def decode(self, received, aggregator):
        leave("decode")

class OwnModel(Model):
    name = "own"
    def build(self, shape, classes):
        leave("build")
"""
X = np.eye(8)
DATA = {"x_train": X, "y_train": np.arange(8) % 2, "x_test": X, "y_test": np.arange(8) % 2}
LEARNING = {"learning.arrays": DATA, "learning.partition": "iid"}
SMALL = scenario(devices=4, select=2, rounds=30, level="off")
OWN = {"protocol.name": "own"}
PLACES = {
    "init": OWN,
    "aggregator": OWN,
    "device": OWN,
    "solve": {"protocol.name": "full-csi", "protocol.solver": "own"},
    "draw 0": {"channel.model": "own"},
    "draw 25": {"channel.model": "own"},
    "decode": LEARNING | {"learning.aggregation": "own"},
    "build": LEARNING | {"learning.model": "own"},
}
MESSAGE = r"own\.py:9: a plugin called sys\.exit\(\)"


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "own.py").write_text(SOURCE)
    return tmp_path / "own.py"


@pytest.mark.parametrize("place", PLACES)
def test_in_every_kind_of_plugin(plugin, monkeypatch, place):
    monkeypatch.setenv("LEAVE", place)
    with pytest.raises(netsim.RunError, match=MESSAGE):
        netsim.run(SMALL | PLACES[place], plugins=[plugin])


@pytest.mark.slow
def test_on_a_worker_the_rounds_before_it_are_kept(plugin, monkeypatch, tmp_path):
    monkeypatch.setenv("LEAVE", "draw 25")
    with pytest.raises(netsim.RunError, match=MESSAGE):
        netsim.run(SMALL | PLACES["draw 25"], tmp_path / "run", plugins=[plugin], jobs=2)
    assert len((tmp_path / "run/rounds.csv").read_text().splitlines()) == 1 + 25


@pytest.mark.parametrize(
    ("place", "keys"), [("draw 25", PLACES["draw 25"]), ("decode", {"learning.aggregation": "own"})]
)
def test_in_a_loop(plugin, monkeypatch, place, keys):
    monkeypatch.setenv("LEAVE", place)
    with pytest.raises(netsim.RunError, match=MESSAGE):
        for round in netsim.rounds(SMALL | keys, plugins=[plugin]):
            round.average(np.ones((len(round.selected), 3)))


def test_in_a_replay(plugin, monkeypatch):
    result = netsim.run(SMALL | OWN, plugins=[plugin])
    monkeypatch.setenv("LEAVE", "solve")
    assert len(result.messages(round=3))
    monkeypatch.setenv("LEAVE", "aggregator")
    with pytest.raises(netsim.RunError, match=MESSAGE):
        result.messages(round=4)


def test_the_command_fails(plugin, tmp_path):
    for status, call in ((2, "sys.exit()"), (1, "Own.device = lambda self, radio: sys.exit(0)")):
        plugin.write_text(f"{SOURCE}\n{call}\n")
        done = command("run", "tiny", "--plugin", plugin, "--set=protocol.name=own", cwd=tmp_path)
        assert done.returncode == status
        assert "own.py:48: " in done.stderr and "sys.exit(" in done.stderr


def test_a_handler_of_signals_may_still_end_the_program():
    class Signalled(RandomBeam):
        name = "signalled"

        def aggregator(self, air):
            signal.raise_signal(signal.SIGTERM)
            yield

    before = signal.signal(signal.SIGTERM, lambda *arguments: sys.exit(3))
    try:
        with pytest.raises(SystemExit, match="3"):
            netsim.run(scenario(protocol="signalled"), plugins=[Signalled])
    finally:
        signal.signal(signal.SIGTERM, before)
