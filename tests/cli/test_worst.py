"""The worst round, those who were wrongly in or out, and comparisons from Python."""

import re

import numpy as np
import pytest
from scipy import stats

import netsim
from tests.support import command

pytestmark = pytest.mark.filterwarnings("ignore")
CELL = {"network.devices": 30, "network.antennas": 2, "objective.select": 5, "rounds": 12}
CELL |= {"protocol.name": "random-beam"}


@pytest.fixture(scope="module")
def lossy(tmp_path_factory):
    keys = {"protocol.feedback": "gated", "link.downlink_loss": 0.3, "link.uplink_loss": 0.2}
    return netsim.run(CELL | keys, tmp_path_factory.mktemp("lossy"))


def test_the_worst_end_depends_on_the_column(lossy):
    rows = lossy.rounds
    for column, index in {
        "uses": np.argmax(rows["uses_down"] + rows["uses_up"]),
        "sum_snr_db": np.nanargmin(rows["sum_snr_db"]),
        "selected": np.argmin(rows["selected"]),
        "max:selected": np.argmax(rows["selected"]),
    }.items():
        assert set(lossy.messages(worst=column)["round"]) == {index}
    assert set(lossy.messages("5..", worst="mse")["round"]) == {5 + np.nanargmax(rows["mse"][5:])}
    with pytest.raises(netsim.InputError, match="duration_s"):
        lossy.explain(worst="duraton_s")


def test_the_slowest_round_is_accounted_for(lossy):
    text = command("log", str(lossy.folder), "--worst", "duration_s", "--explain").stdout
    times = lossy.rounds["duration_s"]
    assert text.startswith(f"Round {times.argmax()} has the highest duration_s")
    rises = [float(a) - float(b) for a, b in re.findall(r"([\d.]+) ms, not ([\d.]+)", text)]
    assert sum(rises) == pytest.approx(1e3 * (times.max() - np.sort(times)[5]), abs=0.02)


def test_only_a_device_that_reached_the_threshold_is_out_for_missing_it(lossy):
    left_out = 0
    for index in range(3):
        each = [lossy.explain(index, device) for device in range(0, 30, 3)]
        whole, level = lossy.explain(index), each[0]["threshold"]
        for one in each:
            wronged = one["gain"] >= level and not one["selected"]
            assert (one["device"] in whole["left_out"]) == wronged
            assert ("because it missed" in one["explanation"]) == wronged
        rows = lossy.rounds
        surplus = rows["qualifying"][index] - rows["selected"][index]
        assert len(whole["left_out"]) - len(whole["unqualified"]) == surplus
        assert all("because it missed" in one["explanation"] for one in whole["reasons"])
        left_out += len(whole["left_out"])
    assert left_out


def test_results_without_folders_are_compared():
    few, many = (netsim.run(CELL | {"protocol.beams": n, "sweep.seed": [0, 1, 2]}) for n in (1, 4))
    table = netsim.compare(few, many, metrics="mse", baseline=few)
    a, b = (each.table().groupby("seed").mse.mean() for each in (few, many))
    low, high = stats.ttest_rel(b, a).confidence_interval()
    assert table.run.tolist() == ["result 1", "result 2"]
    assert table.mse_mean.tolist() == pytest.approx([a.mean(), b.mean()])
    assert table.mse_diff_ci95[1] == pytest.approx((high - low) / 2)
