"""No search ends far under the gains, however few devices answer."""

import math

import numpy as np
import pytest

from netsim.protocols.feedback import climb
from tests.support import assert_log_adds_up, column, scenario, selections, simulate, traced

STEERED = {"protocol": "steered-beam", "steps": 3}
NOISY = {"errors": "snr", "pilot_uses": 16, "sum_uses": 1, "snr_db": 40}
COUNTING = ["ladder", "tally"]
FAR = 40  # the most by which ζ may lie under a gain, on a link that loses messages


def snr_db(rounds):
    return np.nanmean(column(rounds, "sum_snr_db"))


def uses(rounds):
    return np.mean(column(rounds, "uses_up") + column(rounds, "uses_down"))


@pytest.mark.parametrize("feedback", COUNTING)
@pytest.mark.parametrize(
    "keys",
    [
        {"offline": 0.95},
        {"offline": 0.95, "snr_db": 80},
        {"devices": 20, "select": 20, "offline": 0.1},
        STEERED | {"offline": 0.95},
    ],
    ids=str,
)
def test_noise_is_not_taken_for_a_device(feedback, keys):
    keys = NOISY | keys | {"rounds": 15}
    counted = simulate(**keys, feedback=feedback)
    reported = simulate(**keys, feedback="all")
    assert selections(counted) == selections(reported)
    shortfall_db = column(reported, "sum_snr_db") - column(counted, "sum_snr_db")
    assert np.nanmax(shortfall_db) < 1
    assert np.nanmean(shortfall_db) < 0.3


@pytest.mark.parametrize("feedback", COUNTING)
def test_a_shortlist_that_too_few_fill_is_still_cut_to_s(feedback):
    keys = NOISY | {"devices": 50, "offline": 0.3, "priority": "age", "rounds": 30}
    assert set(column(simulate(**keys, feedback=feedback), "selected")) == {10}


@pytest.mark.parametrize("devices", [2, 3, 4])
def test_a_tally_among_few_devices_survives_heavy_loss(devices):
    keys = {"devices": devices, "select": devices, "snr_db": 20, "rounds": 15}
    rounds = simulate(**keys, feedback="tally", uplink_loss=0.5)
    assert column(rounds, "selected").mean() > 0.9 * devices
    assert snr_db(rounds) > snr_db(simulate(**keys)) - 0.5


def test_phase_error_does_not_drive_a_tally_under_the_gains():
    keys = {"devices": 10, "phase_error_deg": 20, "feedback": "tally", "rounds": 15}
    rounds = simulate(**keys)
    assert (column(rounds, "mse_applied") <= 2 * column(rounds, "mse")).all()


def test_a_roll_call_ends_on_the_weakest_gain_and_is_charged():
    row, lines = traced(scenario(**NOISY, offline=0.95, feedback="tally", beams=2))
    assert_log_adds_up(row, lines)
    assert {line["bits"] for line in lines if line.get("kind") == "call"} == {16 + 2 * 32}
    reported = [line["gain"] for line in lines if line.get("kind") == "feedback" and "gain" in line]
    assert row["threshold"] == min(reported)


@pytest.mark.parametrize("feedback", COUNTING)
@pytest.mark.parametrize(
    "keys",
    [{"offline": 0.95}, NOISY | {"snr_db": 10}, {"uplink_loss": 0.1}, NOISY | {"topology": "disc"}],
    ids=str,
)
def test_exact_counts_and_cells_with_devices_to_spare_need_no_report(feedback, keys):
    assert not column(simulate(**keys, feedback=feedback, rounds=15), "bits_up").any()


@pytest.mark.parametrize(
    ("keys", "like"),
    [
        (STEERED | {"devices": 12, "offline": 0.3}, {"feedback": "tally"}),
        ({"devices": 60, "downlink_loss": 0.02, "priority": "age"}, {"feedback": "all"}),
        ({"devices": 12, "offline": 0.3, "noisy_signaling": True}, {"feedback": "all"}),
    ],
    ids=str,
)
def test_a_ladder_that_too_few_answer_delivers_what_others_do(keys, like):
    keys = keys | {"snr_db": 20, "rounds": 40}
    ladder = simulate(**keys, feedback="ladder")
    assert snr_db(ladder) > snr_db(simulate(**keys, **like)) - 1


def test_a_warm_ladder_that_too_few_answer_is_as_good_as_a_cold_one():
    keys = {"devices": 12, "offline": 0.3, "topology": "disc", "snr_db": 20, "rounds": 40}
    warm = simulate(**keys, feedback="ladder", warm_start=True)
    cold = simulate(**keys, feedback="ladder")
    assert snr_db(warm) == pytest.approx(snr_db(cold), abs=0.2)
    assert uses(warm) < 1.15 * uses(cold)


@pytest.mark.parametrize("feedback", ["tally", "gated", "timer"])
@pytest.mark.parametrize(
    "keys",
    [
        {"devices": 60, "downlink_loss": 0.02, "priority": "age"},  # a shortlist over K/2
        {"devices": 10, "uplink_loss": 0.3},
        {"devices": 12, "offline": 0.5, "downlink_loss": 0.05, "topology": "disc"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_other_schemes_that_too_few_answer_deliver_about_what_reports_do(feedback, keys):
    keys = keys | {"snr_db": 20, "rounds": 40}
    rounds = simulate(**keys, feedback=feedback)
    assert snr_db(rounds) > snr_db(simulate(**keys)) - 3
    for each in rounds:
        assert each.gains.min() <= FAR * (each.record.row["threshold"] or math.inf)


def test_nobody_takes_part_without_a_threshold():
    keys = {"devices": 3, "select": 1, "priority": "random", "uplink_loss": 0.3}
    rounds = simulate(**keys, feedback="ladder", rounds=100)
    joined = column(rounds, "selected") > 0
    assert joined.sum() > 80
    assert np.isfinite(column(rounds, "threshold")[joined]).all()


@pytest.mark.parametrize("keys", [{}, {"feedback": "tally", "priority": "random"}], ids=str)
def test_a_search_that_runs_out_of_ladders_says_so(monkeypatch, keys):
    keys = {"feedback": "ladder", "topology": "disc", "devices": 30} | keys
    assert simulate(**keys)[0].record.row["outcome"] == "ok"
    monkeypatch.setattr(climb, "_MOST_LADDERS", 1)
    assert simulate(**keys)[0].record.row["outcome"] == "gave_up"
