"""Folders of 0.4.0, with the features that it added. Never regenerate them.

batteries    energy by state, with devices that leave and batteries that run out
cells        six neighbours, each with a warm ladder and batteries of its own
band         selection by the weakest gain on a wide band
subchannels  devices that join by subchannel
surface      a channel model that its protocol configures
told         a protocol that reads the training's loss, and an aggregation's own column

No result here depends on how a sort breaks ties, as all that is sorted is drawn from a continuum.
"""

import shutil

import pytest

import netsim
from tests.support import ROOT
from tests.support.releases import assert_same

FOLDERS = ROOT / "tests/release-0.4"
PLUGINS = sorted((FOLDERS / "plugins").glob("*.py"))

pytestmark = pytest.mark.filterwarnings("ignore:.*simulated again")


@pytest.fixture(params=["batteries", "cells", "band", "subchannels", "surface", "told"])
def saved(request, tmp_path):
    if request.param == "told":
        pytest.importorskip("torch")
    return shutil.copytree(FOLDERS / request.param, tmp_path / request.param)


def test_it_goes_on_as_an_unbroken_run_that_gives_its_table_again(saved):
    old = netsim.open(saved, plugins=PLUGINS).rounds
    longer = {"extends": str(saved), "name": saved.name, "rounds": 6}
    unbroken = netsim.run(longer, plugins=PLUGINS)
    resumed = netsim.run(longer, saved, plugins=PLUGINS, resume=True)
    assert_same(old, unbroken.rounds)
    assert_same(unbroken.rounds, resumed.rounds)
    for key in ("sum_losses_db", "energy"):
        assert resumed.summary.get(key) == pytest.approx(unbroken.summary.get(key), abs=1e-6)


def test_its_last_round_is_listed_whole_and_explained(saved):
    result = netsim.open(saved, plugins=PLUGINS)
    row = result.table().iloc[-1]
    lines = result.messages(round=3)
    assert lines[lines["event"] != "model"]["uses"].sum() == row.uses_down + row.uses_up
    assert "level" in result.explain(round=3)["losses_db"]
