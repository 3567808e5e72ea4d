import numpy as np
import pytest

from tests.support import channel_file, column, rayleigh, scenario, selections, simulate, traced

STEERED = {"protocol": "steered-beam"}


def test_one_device_draws_the_beam_onto_its_channel(tmp_path):
    channel = rayleigh(0, 1, 8)
    (only,) = simulate(**STEERED, **channel_file(tmp_path, channel), select=1, steps=40)
    assert only.gains[0] > 0.97 * np.sum(np.abs(channel) ** 2)


def test_steering_gains_from_antennas_where_random_beams_cannot():
    keys = {"devices": 1000, "antennas": 32, "rounds": 6, "noisy_signaling": True}
    assert column(simulate(**STEERED, **keys), "mse").mean() < 0.112
    assert column(simulate(**STEERED, **keys, mse_limit_db=-2), "qualifying").mean() > 350


@pytest.mark.parametrize("scale", [1e-6, 1, 1e4])
def test_it_is_free_of_scale(tmp_path, scale):
    keys = channel_file(tmp_path, scale * rayleigh(3, 8, 300, 16)) | {"rounds": 8}
    steered, random = simulate(**keys, **STEERED), simulate(**keys, beams=200)
    assert column(steered, "mse").mean() < 0.8 * column(random, "mse").mean()


def test_it_reaches_a_limit_that_no_random_beam_meets():
    keys = {"antennas": 32, "rounds": 8, "mse_limit": 1 / 12}
    assert column(simulate(**keys, beams=20), "selected").mean() < 0.5
    assert column(simulate(**keys, **STEERED), "selected").mean() > 1.5


def test_any_feedback_finishes_with_the_same_set():
    schemes = ("all", "gated", "ladder", "tally", "timer")
    found = [selections(simulate(**STEERED, rounds=4, feedback=scheme)) for scheme in schemes]
    assert all(each == found[0] for each in found)
    assert {len(chosen) for chosen in found[0]} == {10}


def test_no_device_reports_and_the_cost_does_not_grow_with_k():
    (small, _), (large, lines) = (traced(scenario(**STEERED, devices=k)) for k in (100, 10**4))
    assert large["bits_up"] == 0
    assert large["uses_up"] + large["uses_down"] < 1.3 * (small["uses_up"] + small["uses_down"])
    assert sum(line["event"] == "slot" and line["kind"] == "echo" for line in lines) == 20


def test_coarse_codes_do_not_drag_the_threshold_down():
    rounds = simulate(**STEERED, devices=1000, antennas=32, preset="nr", rounds=10)
    assert column(rounds, "mse").mean() < 0.11
    assert column(rounds, "selected").mean() < 17  # ties, in steps of 1 dB


def test_a_steer_pays_for_its_threshold_and_its_step():
    _, lines = traced(scenario(**STEERED))
    assert {line["bits"] for line in lines if line.get("kind") == "steer"} == {16 + 32 + 8}
