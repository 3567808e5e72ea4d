"""The model traffic on a wide band, against what NumPy works out from the channels."""

import contextlib
import math
import warnings

import numpy as np
import pytest

import netsim
from netsim.plugins import Aggregation
from netsim.radio.levels import optimal_level
from tests.learning.sums import WIDE_GAINS as GAINS
from tests.learning.sums import averaged, by_entry, cell
from tests.support import ROOT, rayleigh, scenario

TRUNCATED = ROOT / "examples/aggregations/truncated_inversion.py"
PRIVATE = ROOT / "examples/aggregations/private.py"
SIGNS = np.array([1.0, 1, -1, -1] * 3)  # of mean 0 and mean square 1, in 6 symbols


@pytest.mark.parametrize("block_uses", [None, 1, 4, 6])
def test_symbol_j_meets_subchannel_j_mod_f_and_pays_for_it(block_uses):
    learning = {"block_uses": block_uses}
    vectors = np.tile(SIGNS, (2, 2))[:, :20]
    step, row = averaged(cell(learning=learning), vectors)
    arrivals = by_entry(np.sqrt(np.minimum(GAINS, 1)), 20)
    assert step == pytest.approx((arrivals * vectors).mean(axis=0), abs=1e-5)

    _, full = averaged(cell(np.ones((2, 3)), learning), vectors)
    saved = by_entry(1 - np.minimum(1 / GAINS, 1), 20).sum() / 2 * 1e-6
    assert full["model_energy_up"] - row["model_energy_up"] == pytest.approx(saved, rel=1e-5)


def test_a_blocks_pilot_is_charged_on_each_subchannel():
    vectors = np.tile(SIGNS, (2, 1))
    _, plain = averaged(cell(), vectors)
    _, blocks = averaged(cell(learning={"block_uses": 3}), vectors)
    assert blocks["model_uses_down"] - plain["model_uses_down"] == 2 * 3


@pytest.mark.parametrize("power_control", ["inversion", "optimal"])
@pytest.mark.parametrize(
    ("keys", "learning"),
    [
        ({}, {}),
        ({"noisy_signaling": True, "phase_error_deg": 5}, {}),
        ({"doppler": 1e-6}, {"block_uses": 5000}),
    ],
)
def test_the_real_error_is_the_scored_one(power_control, keys, learning):
    keys = {"model": "tdl-c", "subchannels": 7, "power_control": power_control} | keys
    for current in netsim.rounds(scenario(rounds=2, **keys) | {"learning": learning}):
        current.average(np.random.default_rng(0).choice([-1.0, 1], (len(current.selected), 40_000)))
        assert current.row["model_mse"] == pytest.approx(current.row["mse_aggregation"], rel=0.04)


def test_each_subchannel_has_the_noise_and_the_level_of_its_weighted_optimum():
    tree = cell(radio={"noise_db": -10, "power_control": "optimal"})
    weights = np.array([0.5, 1])
    vectors = np.random.default_rng(0).choice([-1.0, 1], (2, 120_000))
    step, _ = averaged(tree, vectors, weights=weights)
    errors = (step * weights.sum() - weights @ vectors).reshape(-1, 3, 2)
    levels = optimal_level(GAINS, 1, 0.1, weights)
    missing = np.maximum(weights[:, None] - np.sqrt(GAINS / levels), 0)
    expected = (missing**2).sum(axis=0) + 0.1 / levels
    assert (errors**2).mean(axis=(0, 2)) == pytest.approx(expected, rel=0.03)


def test_a_plugin_is_told_each_entrys_gain_level_and_noise():
    seen = {}

    class Watching(Aggregation):
        name = "watching"

        def encode(self, update, device):
            seen[device.index] = device.gain, device.level
            return update

        def decode(self, received, aggregator):
            seen["noise"] = aggregator.noise
            return received

    radio = {"noise_db": -10, "power_control": "optimal"}
    averaged(cell(learning={"aggregation": "watching"}, radio=radio), np.ones((2, 9)), [Watching])
    levels = by_entry(optimal_level(GAINS, 1, 0.1), 9)
    for device in (0, 1):
        assert seen[device][0] == pytest.approx(by_entry(GAINS[device], 9))
        assert seen[device][1] == pytest.approx(levels)
    assert seen["noise"] == pytest.approx(0.1 / levels)


def test_a_digital_upload_takes_each_subchannels_own_rate():
    vectors = rayleigh(0, 2, 3000).real
    learning = {"aggregation": "digital"}
    step, row = averaged(cell(learning=learning, noise_db=-10), vectors)
    assert step == pytest.approx(vectors.mean(axis=0), abs=1e-6)
    _, even = averaged(cell(np.ones((2, 3)), learning, -10), vectors)
    bits = 16 + 32 * 3000
    uses = np.ceil(bits / np.log2(1 + 5 * GAINS).mean(axis=1)).sum()
    assert row["model_uses_up"] - even["model_uses_up"] == uses - 2 * math.ceil(bits / math.log2(6))

    flat = cell(learning=learning, noise_db=-10, link={"subchannels": 3})
    flat["channel"] = {"array": np.ones((2, 1), complex), "axes": ["devices", "antennas"]}
    assert even["model_uses_up"] - averaged(flat, vectors)[1]["model_uses_up"] == 2 * 3  # pilots


def test_an_upload_is_decoded_by_the_whole_band():
    """At the rate of these subchannels, the centre alone would fail every time."""
    gains = np.array([[1000, 1, 1000.0]])
    tree = cell(gains, {"aggregation": "digital"}, -20, link={"errors": "snr"})
    assert averaged(tree, np.ones((1, 1000)))[1]["model_summed"] == 1


def test_an_adaptive_broadcast_keeps_to_the_centre():
    tree = cell(learning={"broadcast": "adaptive"}, noise_db=-10)
    vectors = np.tile(SIGNS, (2, 1))
    short, long = (averaged(tree, vectors, model_size=size)[1] for size in (100, 1100))
    uses = long["model_uses_down"] - short["model_uses_down"]
    assert uses == pytest.approx(32_000 / math.log2(6), abs=1)
    assert long["model_duration_s"] - short["model_duration_s"] == pytest.approx(uses * 1e-6)


@pytest.mark.parametrize("cutoff", [1, 0.3])
def test_truncated_inversion_aligns_what_it_sends_and_spends_nothing_on_the_rest(cutoff):
    learning = {"aggregation": "truncated-inversion", "options": {"cutoff": cutoff * 0.999}}
    vectors = SIGNS * [[1], [-0.5]]
    step, row = averaged(cell(learning=learning), vectors, [TRUNCATED])
    sent = by_entry(cutoff <= GAINS, 12)
    assert step == pytest.approx((sent * vectors).sum(axis=0) / sent.mean(axis=1).sum(), abs=1e-5)
    _, full = averaged(cell(np.ones((2, 3)), learning), vectors, [TRUNCATED])
    saved = 0.999 * cutoff * (vectors**2 * (1 - sent / by_entry(GAINS, 12))).sum() / 2
    assert full["model_energy_up"] - row["model_energy_up"] == pytest.approx(saved * 1e-6)


def test_the_private_example_hides_updates_on_the_quietest_subchannel_too():
    learning = {"aggregation": "private", "options": {"clip": 1, "multiplier": 0.5}}
    tree = cell(learning=learning, radio={"noise_db": -10, "power_control": "optimal"})
    step, _ = averaged(tree, np.zeros((2, 60_000)), [PRIVATE])
    deviations = (2 * step).reshape(-1, 3, 2).std(axis=(0, 2))
    assert deviations.min() == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("aggregation", ["analog", "votes", "digital", "retransmit"])
def test_on_a_troubled_link_cohorts_change_nothing(aggregation):
    def rows(cohort):
        keys = {"uplink_loss": 0.2, "downlink_loss": 0.2, "errors": "snr", "frequency_error": 1}
        keys |= {"model": "tdl-a", "subchannels": 4, "power_control": "optimal", "doppler": 1}
        tree = scenario(devices=12, select=4, rounds=6, cohort=cohort, **keys)
        learning = {"aggregation": aggregation, "block_uses": 7, "retransmit_factor": 0.01}
        for current in netsim.rounds(tree | {"learning": learning}):
            vectors = rayleigh(0, len(current.selected), 31).real
            with contextlib.suppress(netsim.RunError):  # nothing arrived
                yield current.average(vectors, weights=1 + current.selected).tolist(), current.row

    with warnings.catch_warnings(action="ignore"):
        assert list(rows(1)) == list(rows(12)) != []
