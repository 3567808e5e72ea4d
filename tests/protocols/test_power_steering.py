import numpy as np
import pytest

from tests.support import channel_file, column, rayleigh, scenario, simulate, traced

POWER = {"protocol": "steered-beam", "control": "power", "feedback": "ladder"}
CELL = {"devices": 1000, "antennas": 32, "noisy_signaling": True, "pilot_uses": 100, "sum_uses": 1}


def test_it_delivers_in_few_uses_what_digital_steering_does():
    rounds = simulate(**POWER, **CELL, steps=120, rounds=8)
    assert column(rounds, "mse_aggregation").mean() < 0.10
    assert (column(rounds, "uses_up") + column(rounds, "uses_down")).mean() < 650
    limited = simulate(**POWER, **CELL, steps=120, rounds=4, mse_limit_db=-2)
    assert column(limited, "selected").mean() > 380


def test_a_step_is_a_short_pilot_a_tally_and_an_echo():
    _, lines = traced(scenario(**POWER, **CELL | {"sum_uses": 2}, steps=30))
    order = [(x["kind"], x["uses"]) for x in lines if x.get("uses") and not x.get("bits")]
    assert order[:91] == [("beam", 2), ("tally", 2), ("echo", 2)] * 30 + [("beam", 100)]


def test_a_weaker_pilot_stands_for_a_higher_threshold(tmp_path):
    channels = rayleigh(1, 300, 8)
    _, lines = traced(scenario(**POWER, **channel_file(tmp_path, channels), steps=25))
    level, checked = None, 0
    for at, line in enumerate(lines):
        level = line["threshold"] if line.get("kind") == "level" else level
        if "power" in line:
            gains = np.abs(channels.conj() @ (np.array(line["beam"]) @ [1, 1j])) ** 2
            assert lines[at + 1]["senders"] == np.count_nonzero(gains >= level / line["power"])
            checked += 1
    assert checked > 10


def test_one_device_draws_the_beam_onto_its_channel(tmp_path):
    channel = 1e-6 * rayleigh(0, 1, 8)
    (only,) = simulate(**POWER, **channel_file(tmp_path, channel), select=1, steps=60)
    assert only.gains[0] > 0.97 * np.sum(np.abs(channel) ** 2)


def test_a_device_that_missed_a_pilot_is_silent_until_the_next_level():
    _, lines = traced(scenario(**POWER, steps=40, downlink_loss=0.03))
    adrift, restored = set(), 0
    for line in lines:
        if line.get("direction") == "down":
            restored += line["kind"] == "level" and bool(adrift)
            adrift = (set() if line["kind"] == "level" else adrift) | {*line.get("missed_by", ())}
        elif line["event"] == "message" and line["kind"] in ("tally", "echo"):
            assert line["device"] not in adrift
    assert restored > 2


def test_lost_answers_do_not_make_the_aggregator_repeat_the_level():
    def levels(**loss):
        _, lines = traced(scenario(**POWER, steps=40, **loss))
        return sum(line.get("kind") == "level" for line in lines)

    assert levels(uplink_loss=0.03) < 40 / 8 <= levels(downlink_loss=0.03)


@pytest.mark.parametrize("objective", [{"select": 10}, {"mse_limit_db": -2}])
def test_echoes_are_thinned_in_a_large_cell(objective):
    (only,) = simulate(**POWER, **objective, devices=50_000, steps=20)
    assert only.record.traffic["echo", "up"].messages < 20 * 1500


@pytest.mark.parametrize("feedback", ["all", "gated", "tally", "timer"])
@pytest.mark.parametrize("topology", ["star", "disc"])
def test_any_scheme_finishes_it(feedback, topology):
    keys = POWER | {"topology": topology, "rounds": 3}
    ours, ladder = simulate(**keys | {"feedback": feedback}), simulate(**keys)
    assert column(ours, "mse") == pytest.approx(column(ladder, "mse"))
