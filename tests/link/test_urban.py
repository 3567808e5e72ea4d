"""The bundled physical scenarios, as a user varies them."""

import warnings

import numpy as np
import pytest

import netsim
from netsim.analysis import caveats

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
URBAN = {"extends": "urban", "rounds": 8, "log.level": "off", "engine.cohort": 10**4}


@pytest.mark.parametrize(("devices", "power_dbm"), [(100, -7), (10**4, -27)])
@pytest.mark.parametrize(
    "protocol",
    [*({"feedback": each} for each in ("gated", "timer", "tally")), {"name": "steered-beam"}],
)
@pytest.mark.slow
def test_cheap_protocols_keep_up_with_full_feedback(protocol, devices, power_dbm):
    keys = URBAN | {"network.devices": devices, "radio.power_dbm": power_dbm}
    full, cheap = (netsim.run(each).rounds for each in (keys, keys | {"protocol": protocol}))
    assert np.abs(cheap["selected"] - 10).max() <= 1
    assert cheap["sum_snr_db"].mean() > full["sum_snr_db"].mean() - 1
    assert (cheap["uses_up"] + cheap["uses_down"]).max() < 20_000


def test_stop_watches_the_snr_of_the_sum_only_on_a_physical_link():
    plain = {"network.devices": 20, "network.antennas": 2, "objective.select": 2, "stop.ci95": 1}
    assert netsim.load(plain).stop.metric == "mse"
    assert netsim.load(plain | {"radio.snr_db": 20}).stop.metric == "sum_snr_db"
    snr_db = netsim.run(URBAN | {"rounds": 500, "stop.ci95": 0.5}).rounds["sum_snr_db"]
    assert len(snr_db) < 500
    assert 1.96 * snr_db.std(ddof=1) / np.sqrt(len(snr_db)) <= 0.5


def test_positions_from_a_file_have_one_draw_of_the_standards_shadowing():
    result = netsim.run(URBAN)
    scenario = netsim.load(URBAN).replaced({"network.topology.kind": "file"})
    assert "one draw of" in caveats.conditions(scenario, result.summary)["shadowing"]


@pytest.mark.parametrize(("factor", "warned"), [(1, True), (1e-10, False)])
def test_retransmit_warns_if_the_path_loss_fails_every_round(factor, warned):
    pytest.importorskip("torch")
    keys = URBAN | {"learning": {"aggregation": "retransmit", "retransmit_factor": factor}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        applied = netsim.run(keys | {"rounds": 3}).rounds["applied"]
    assert any("fail every round" in str(each.message) for each in caught) == warned
    assert applied.any() != warned
