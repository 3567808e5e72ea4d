import numpy as np
import pytest

from tests.support import channel_file, column, rayleigh, scenario, selections, simulate, traced

LADDER = {"feedback": "ladder"}


def uses(rounds):
    return column(rounds, "uses_up") + column(rounds, "uses_down")


@pytest.mark.parametrize("select", [1, 10, 150, 299, 300])
@pytest.mark.parametrize("beams", [1, 8])
def test_the_prior_never_decides(select, beams):
    keys = {"devices": 300, "select": select, "beams": beams, "rounds": 60 // beams, "offline": 0.1}
    assert selections(simulate(**keys, **LADDER)) == selections(simulate(**keys))


def test_a_round_worked_by_hand():
    row, lines = traced(scenario(**LADDER, devices=1000, seed=2))
    beam, *answers, named, end = lines
    slots = [line for line in answers if line["event"] == "slot"]
    assert (beam["uses"], len(slots), named["bits"]) == (1, 16, 16 + 1 + 4)
    assert (row["uses_down"], row["uses_up"], row["bits_up"]) == (22, 16, 0)
    speakers = [line["device"] for line in answers if line["event"] == "message"]
    assert sorted(speakers[:10]) == end["selected_devices"]  # the strongest come first
    assert len(speakers) == len(set(speakers)) == sum(slot["senders"] for slot in slots)


@pytest.mark.parametrize("scale", [None, 3e-6, 1e5])
def test_an_unknown_scale_is_found_without_waking_the_cell(tmp_path, scale):
    cell = {"topology": "disc", "devices": 50_000, "antennas": 1}
    keys = cell if scale is None else channel_file(tmp_path, scale * rayleigh(0, 50_000, 2))
    rounds = simulate(**keys, **LADDER, rounds=12)
    assert selections(rounds) == selections(simulate(**keys, rounds=12))
    assert column(rounds, "messages_up").mean() < 1000
    assert (column(rounds, "mse_applied") <= 1.15 * column(rounds, "mse")).all()


def test_rounding_removes_the_bias_that_spoils_a_tally():
    keys = {"devices": 3000, "antennas": 1, "rounds": 80, "noisy_signaling": True, "snr_db": 10}
    ladder, tally = (simulate(**keys, feedback=name) for name in ("ladder", "tally"))
    assert np.mean(column(ladder, "selected") == 10) > 0.93
    assert np.mean(column(tally, "selected") == 10) < 0.3
    assert uses(ladder).mean() < 65


def test_a_device_that_lost_its_place_is_silent_until_it_hears_a_ladder():
    silenced = 0
    for index in range(5):
        _, lines = traced(scenario(**LADDER, beams=20, downlink_loss=0.02, rounds=5), index)
        adrift = set()
        for line in lines:
            if line.get("direction") == "down":
                adrift = set() if line["kind"] == "ladder" else adrift
                adrift |= set(line.get("missed_by", ()))
                silenced += len(adrift)
            elif line["event"] == "message":
                assert line["device"] not in adrift
    assert silenced > 100


def test_under_a_limit_it_is_one_slot_and_a_header():
    row, _ = traced(scenario(**LADDER, mse_limit=1))
    assert (row["uses_down"], row["uses_up"], row["counted"]) == (17, 1, row["selected"])
