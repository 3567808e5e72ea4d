"""Folders of 0.3.0, with the features that it added. Never regenerate them.

unasked  a protocol with timers, on a channel model of one's own
wide     a wide band under optimal power control, and a warm ladder without a prior
lazy     lazy channels, and a solver's candidates
stale    late and weighted updates, through an aggregation with the devices' memory
loop     a loop of one's own, with digital uploads and a recorded column
"""

import shutil

import numpy as np
import pytest

import netsim
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from tests.support import ROOT
from tests.support.releases import assert_same

FOLDERS = ROOT / "tests/release-0.3"
PLUGINS = sorted((FOLDERS / "plugins").glob("*.py"))
RUNS = ["unasked", "wide", "lazy", "stale"]

pytestmark = pytest.mark.filterwarnings("ignore:.*(simulated again|old rounds may be wrong)")


@pytest.fixture
def saved(name, tmp_path):
    if name == "stale":
        pytest.importorskip("torch")
    return shutil.copytree(FOLDERS / name, tmp_path / "saved")


@pytest.mark.parametrize("name", RUNS)
def test_its_scenario_gives_its_table_again(saved):
    again = netsim.run(saved / "scenario.yaml", plugins=PLUGINS)
    assert_same(netsim.open(saved, plugins=PLUGINS).rounds, again.rounds)


@pytest.mark.parametrize("name", [*RUNS, "loop"])
def test_its_last_round_is_listed_whole(saved):
    result = netsim.open(saved, plugins=PLUGINS)
    row = result.table().iloc[-1]
    lines = result.messages(round=int(row["round"]))
    assert lines[lines["event"] != "model"]["uses"].sum() == row.uses_down + row.uses_up


@pytest.mark.parametrize("name", RUNS)
def test_it_can_be_made_longer(saved, name):
    """A later release simulates all of its rounds again."""
    longer = {"extends": str(saved), "name": name, "rounds": 6}
    unbroken = netsim.run(longer, plugins=PLUGINS)
    assert_same(unbroken.rounds, netsim.run(longer, saved, plugins=PLUGINS, resume=True).rounds)


@pytest.mark.parametrize("name", ["stale"])
def test_its_own_release_goes_on_from_the_state_that_it_saved(saved, name, monkeypatch):
    """The plugin meets exact ties, which each processor breaks in its own way.

    So the saved model need not be the one that an unbroken run reaches here.
    """
    monkeypatch.setattr(netsim, "__version__", "0.3.0")
    longer = {"extends": str(saved), "name": name, "rounds": 6}
    old = netsim.open(saved, plugins=PLUGINS).rounds
    rows = continued(saved, longer, len(old["round"]))
    expected = dict(netsim.run(longer, plugins=PLUGINS).rounds)
    for column in "accuracy", "loss", "train_loss":
        added = np.array([row[column] for row in rows], dtype=float)
        tested = ~np.isnan(expected[column])  # the old last round no longer is
        expected[column] = np.where(tested, np.concatenate([old[column], added]), np.nan)
    assert_same(expected, netsim.run(longer, saved, plugins=PLUGINS, resume=True).rounds)


def continued(folder, longer, first):
    """The rows of a simulator that is given the folder's last state."""
    simulator = Simulator(runner.plan(longer, PLUGINS).setups[0])
    with np.load(folder / "continuation.npz") as arrays:
        keys = [key for key in arrays if key.startswith("state.")]
        simulator.restore({key.removeprefix("state."): arrays[key] for key in keys})
    return [simulator.round(index).record.row for index in range(first, longer["rounds"])]


def test_a_loops_own_column_is_compared():
    largest = netsim.open(FOLDERS / "loop").rounds["largest"]
    with pytest.warns(UserWarning, match="only describe the selection"):  # Its uplink is digital.
        found = netsim.compare(FOLDERS / "loop")
    assert found["largest_mean"][0] == pytest.approx(largest.mean())
