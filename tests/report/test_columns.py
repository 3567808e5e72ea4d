"""A feature's column has its heading only in the runs that use the feature."""

import pytest

import netsim
from netsim.engine.simulator import Simulator
from netsim.protocols import Beam, Decision, Protocol, random_beams
from netsim.records import columns
from tests.report.support import cli, saved
from tests.support.plots import report

SPARE = columns.Column("spare", "Spare charge", "J", worse="lower", feature=lambda s: s.seed == 7)


class Namesake(Protocol):
    name = "namesake"
    metrics = ("spare",)

    def aggregator(self, air):
        beam = random_beams(air.rng, 1, air.antennas)[0]
        yield air.broadcast(Beam(beam))
        return Decision(beam, 1.0, metrics={"spare": air.rng.random()})

    def device(self, radio):
        while True:
            yield radio.listen()


@pytest.fixture
def runs(tmp_path, monkeypatch):
    """A run with the feature, and one whose plugin has a column of the same name."""
    monkeypatch.setattr(columns, "_ALL", (*columns._ALL, SPARE))
    monkeypatch.setitem(columns.NAMED, "spare", SPARE)
    theirs = saved(tmp_path / "theirs", [Namesake], protocol="namesake", rounds=3)
    play = Simulator.round

    def with_spare(self, index, *rest):
        played = play(self, index, *rest)
        played.record.row["spare"] = float(index)
        return played

    monkeypatch.setattr(Simulator, "round", with_spare)
    return saved(tmp_path / "ours", seed=7, rounds=3), theirs


def test_one_line_gives_a_column_its_place_in_every_view(runs):
    ours, theirs = runs
    assert "spare charge (J)" in repr(netsim.open(ours))
    assert "Spare charge (J)" in [each.label for each in report(ours).headlines]
    assert "Spare charge (J)" in cli("compare", ours, "--metric", "spare", "--format", "latex")[0]
    assert "Round 0 has the lowest spare" in "".join(cli("log", ours, "--worst", "spare"))

    assert "  spare  " in repr(netsim.open(theirs))
    assert "has the highest spare" in "".join(cli("log", theirs, "--worst", "spare"))
    assert "a plugin's in others" in cli("compare", *runs, "--metric", "spare")[1]
