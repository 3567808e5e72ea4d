"""Folders of 0.2.0, with memory, an array and a physical link. Never regenerate them."""

import shutil

import numpy as np
import pytest

import netsim
from netsim.link.cell import Cell
from tests.support import ROOT


@pytest.fixture(params=["remembered", "urban"])
def saved(request, tmp_path):
    return shutil.copytree(ROOT / "tests/release-0.2" / request.param, tmp_path / "saved")


@pytest.fixture
def released_dates(monkeypatch):
    """Undo the correction that concerns `urban`, which has long pilots that age."""
    monkeypatch.setattr(Cell, "middle_ns", lambda self, cost: 0)


def right_rounds(saved):
    """A folder's rounds and today's, but for the two of `remembered` whose ζ was set by noise."""
    result = netsim.open(saved)
    old = result.rounds
    new = netsim.run(saved / "scenario.yaml").rounds
    wrong = [12, 77] if result.summary["name"] == "remembered" else []
    assert all(new["sum_snr_db"][wrong] > old["sum_snr_db"][wrong] + 5)
    tables = [dict(old), dict(new)]
    for table in tables:  # those two take longer now, so compare the times between the starts
        starts_ns = table["start_ns"]
        table["start_ns"] = np.diff(starts_ns, append=starts_ns[-1])
    return [{name: np.delete(table[name], wrong) for name in old} for table in tables]


def assert_same(old, new):
    for name, column in old.items():
        expected = column if column.dtype.kind == "U" else pytest.approx(column, nan_ok=True)
        assert np.all(new[name][: len(column)] == expected), name


def test_its_scenario_gives_its_table_again(saved, released_dates):
    old, new = right_rounds(saved)
    assert_same(old, new)


def test_the_date_of_a_pilot_moves_its_figures_very_little(saved):
    old, new = right_rounds(saved)
    assert new["selected"].tolist() == old["selected"].tolist()
    assert new["sum_snr_db"] == pytest.approx(old["sum_snr_db"], abs=0.01, nan_ok=True)


def test_its_last_round_is_listed_whole(saved):
    result = netsim.open(saved)
    row = result.table().iloc[-1]
    assert result.messages(round=int(row["round"]))["uses"].sum() == row.uses_down + row.uses_up


@pytest.mark.slow
def test_it_can_be_made_longer(saved):
    longer = {"extends": str(saved), "name": netsim.open(saved).summary["name"], "rounds": 110}
    with pytest.warns(UserWarning, match="every round is simulated again"):
        resumed = netsim.run(longer, saved, resume=True)
    assert_same(netsim.run(longer).rounds, resumed.rounds)
