"""Caveats are given just where a mean or its interval misleads, and reach every reader."""

import contextlib
import json
import math
import warnings

import numpy as np
import pytest
from scipy import stats

import netsim
from netsim.analysis import caveats, theory
from netsim.radio.aircomp import complex_normal
from tests.report.support import cli, saved, table
from tests.support import channel_file, rayleigh, scenario

DISC = {"kind": "disc"}


def run(**keys):
    """The result, and the warnings of running it."""
    loaded = netsim.load(scenario(**keys))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = netsim.run(loaded)
    assert {each.filename for each in caught} <= {__file__}
    return loaded, result, [str(each.message) for each in caught]


def index(column="mse", **keys):
    loaded, result, _ = run(**{"rounds": 4, "devices": 6} | keys)
    found = caveats.tail(loaded, result.summary["metrics"], column)
    return found and found.alpha


@pytest.mark.parametrize(
    ("select", "beams", "antennas"),
    [(4, 1, 4), (3, 1, 4), (2, 1, 4), (4, 2, 4), (4, 3, 4), (4, 5, 1), (4, 5, 2), (3, 5, 1)],
)
def test_the_tail_index_is_that_of_brute_force(select, beams, antennas):
    rng = np.random.default_rng(0)
    channels = complex_normal(rng, (100_000, 4, antennas), 1)
    tried = complex_normal(rng, (100_000, antennas, beams), 1)
    gains = np.abs(channels @ (tried / np.linalg.norm(tried, axis=1, keepdims=True))) ** 2
    least = np.sort(np.sort(gains, axis=1)[:, -select].max(axis=1))[:300]
    hill = round(1 / np.log(least[-1] / least[:-1]).mean())
    found = index(devices=4, select=select, beams=beams, antennas=antennas)
    assert found == (hill if hill <= 2 else None)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"select": 6, "topology": DISC}, 1),
        ({"select": 5, "model": "rician", "feedback": "tally"}, 2),
        ({"select": 6, "protocol": "steered-beam", "antennas": 2}, 2),
        ({"select": 6, "gain_bits": 8}, None),
        ({"mse_limit": 1000}, None),
        ({"devices": 20, "select": 10, "offline": 0.5}, 1),
        ({"devices": 20, "select": 10, "downlink_loss": 0.5}, 1),
        ({"devices": 20, "select": 10, "uplink_loss": 0.5}, 1),
        ({"devices": 20, "select": 10, "uplink_loss": 0.5, "retries": 5}, None),
        ({"devices": 100, "select": 10, "uplink_loss": 0.5}, None),
        ({"devices": 100, "select": 10, "deadline": "300 us"}, 1),
        ({"devices": 100, "select": 10, "deadline": "2 ms"}, None),
        ({"devices": 100, "select": 10, "noisy_signaling": True, "noise_db": 5}, 1),
        ({"devices": 100, "select": 10, "noisy_signaling": True}, None),
        ({"select": 6, "doppler": 100, "column": "mse_aggregation"}, 1),
    ],
)
def test_relatives_of_selecting_everyone(keys, expected):
    assert index(**keys) == expected


@pytest.mark.parametrize(("antennas", "expected"), [(1, None), (2, 1)])
def test_a_beam_can_miss_a_given_channel_only_with_two_antennas(tmp_path, antennas, expected):
    keys = channel_file(tmp_path, rayleigh(0, 6, antennas))
    assert index(select=6, antennas=antennas, **keys) == expected


def test_a_tail_that_only_the_rounds_show():
    loaded, result, _ = run(rounds=2)

    def flagged(values):
        moments = {"mean": values.mean(), "std": values.std(ddof=1), "max": values.max()}
        metrics = result.summary["metrics"] | {"mse": moments | {"count": len(values)}}
        return caveats.tail(loaded, metrics, "mse") is not None

    draws = np.random.default_rng(0).exponential(size=(200, 400))
    assert np.mean([flagged(1 / row) for row in draws]) > 0.9
    assert np.mean([flagged(row) for row in draws]) < 0.02


def test_an_infinite_mean_gives_way_to_the_median(tmp_path):
    out, err = cli("run", "min-mse", "--set", "objective.select=100", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_bytes())
    (caveat,) = summary["caveats"]
    median = summary["metrics"]["mse"]["median"]
    # The least of 100 unit exponentials has the median ln 2/100.
    assert stats.expon.cdf(100 / median) == pytest.approx(0.5, abs=3 * 0.5 / math.sqrt(400))
    assert "infinite mean" in caveat and f"{median:.4g}" in caveat and caveat in err
    (line,) = (line for line in out.splitlines() if "MSE" in line)
    assert line.split()[1:] == ["median", f"{median:.4g}"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"select": 99}, "infinite variance"),
        ({"mse_limit": 1, "noisy_signaling": True}, "over the limit of 1"),
    ],
)
def test_python_is_warned_where_a_figure_may_be_wrong(keys, words):
    _, result, said = run(rounds=3, **keys)
    assert said == result.summary["caveats"] and words in said[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"topology": DISC}, "one placement"),
        ({"doppler": 1, "round_interval": "1 ms"}, "correlated"),
        ({"uplink_loss": 1}, "3 of 3 rounds selected nobody"),
        ({"downlink_loss": 0.4}, "fewer than S"),
    ],
)
def test_a_condition_is_in_the_summary_and_under_the_table(tmp_path, keys, words):
    summary = json.loads((saved(tmp_path, rounds=3, **keys) / "summary.json").read_bytes())
    (caveat,) = (each for each in summary["caveats"] if words in each)
    assert caveat in cli("run", tmp_path, "--resume")[0]


def test_a_plain_run_has_no_caveat():
    _, result, said = run(rounds=200)
    assert said == result.summary["caveats"] == []


def test_no_variance_no_early_stop():
    assert theory.mse_std(100, 99, 1) == math.inf > theory.mse_std(100, 98, 1)
    stop = {"ci95": 1000, "min_rounds": 5}
    assert run(rounds=20, select=98, stop=stop)[1].summary["rounds"] == 5
    _, result, said = run(rounds=20, select=99, stop=stop)
    assert result.summary["rounds"] == 20 and "stop.ci95 was not applied" in said[-1]


def test_a_stop_that_watched_the_ideal_error_says_so():
    said = run(rounds=200, doppler=20, stop={"ci95": 0.05})[2]
    assert "Set stop.metric: sum_snr_db" in said[-1]


def test_a_sweep_names_its_points_and_says_a_shared_caveat_once(tmp_path):
    sweep = {"objective.select": [10, 100]}
    saved(tmp_path, extra={"objective": {}}, rounds=5, topology=DISC, sweep=sweep)
    shared, own = json.loads((tmp_path / "summary.json").read_bytes())["caveats"]
    assert shared.startswith("An interval holds for one placement")
    assert own.startswith("point-0001: MSE/σ² (mse) has an infinite mean")
    errors = [float(row["mse"]) for row in table(tmp_path / "point-0001")]
    assert float(table(tmp_path, "sweep.csv")[1]["mse_median"]) == np.median(errors)
    out, err = cli("run", tmp_path, "--resume")
    assert own in err and shared in out and out.count("median") == 1


def test_a_missed_power_level_is_said_where_it_can_cost():
    def said(rule, loss):
        keys = {"rounds": 20, "mse_limit": 1, "noise_db": -50, "downlink_loss": loss}
        tree = scenario(**keys) | {"radio.power_control": rule, "network.topology": DISC}
        result = netsim.run(tree)
        return "misses the power level" in repr(result), result.rounds["sum_snr_db"].mean()

    with pytest.warns(UserWarning, match="over the limit.*missed the power level"):
        warned, optimal_db = said("optimal", 0.05)
    unwarned, inversion_db = said("inversion", 0.05)
    assert warned and not unwarned and not said("optimal", 0)[0]
    assert optimal_db < inversion_db - 10


@pytest.mark.parametrize("aggregation", ["ideal", "digital", "analog", "retransmit"])
def test_an_error_that_the_updates_never_meet_is_said_to_be_so(aggregation, tmp_path):
    tree = scenario(rounds=2, devices=10, select=3) | {"learning.aggregation": aggregation}
    for each in netsim.rounds(tree, out=tmp_path):
        with contextlib.suppress(netsim.RunError):  # A round of retransmit may fail.
            each.average(np.ones((len(each.selected), 4)))
    said = "no effect on the learning" in repr(netsim.open(tmp_path))
    assert said == (aggregation in ("ideal", "digital"))


@pytest.mark.parametrize("doppler", [0, 5])
def test_broadcasts_that_only_far_devices_miss_do_not_count_against_the_optimal_level(doppler):
    def run(rule):
        keys = {
            "channel.doppler": doppler,
            "link.closing_pilot_uses": 12,
            "radio.power_control": rule,
        }
        keys |= {"link.preset": "nr", "radio.power_dbm": 0, "protocol.feedback": "gated"}
        return netsim.run({"extends": "urban", "rounds": 12} | keys)

    optimal = run("optimal")
    assert optimal.rounds["missed"].any()
    assert (optimal.summary["sum_losses_db"]["level"] > 1) == bool(doppler)
    assert optimal.rounds["sum_snr_db"].mean() > run("inversion").rounds["sum_snr_db"].mean() - 1
    assert "inversion may do better" not in repr(optimal)
