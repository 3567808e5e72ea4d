"""Each way to carry an update, against NumPy and closed forms. No model is trained."""

import contextlib
import math

import numpy as np
import pytest
from scipy.stats import binom, norm

import netsim
from netsim import InputError, RunError
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.learning.vectors import rounded
from netsim.records.log import MessageLog
from tests.learning.sums import GAINS, energy_of_the_sum, known_gains, loop
from tests.support import channel_file, parse_lines, scenario, within

RNG = np.random.default_rng(0)
HEADER_BITS = 16


def model_lines(learning, size, **keys):
    """One round's model traffic for a model of that size: its cells, its lines, and the round."""
    tree = scenario(level="off", **keys) | {"learning": learning}
    setup = runner.plan(tree, with_data=False).setups[0]
    text = []
    log = MessageLog(text.append)
    log.begin(0, 0)
    played = Simulator(setup, parts=[size]).round(0, "messages", log.burst)
    log.end(played.record)
    lines = [line for line in parse_lines(b"".join(text)) if line["event"] == "model"]
    return played.exchange.cells(), lines, played


def of_kind(lines, kind):
    return [line for line in lines if line["kind"] == kind]


@pytest.mark.parametrize("control", ["inversion", "optimal"])
@pytest.mark.parametrize("select", [1, 7])
@pytest.mark.parametrize(
    "learning",
    [
        {"aggregation": "analog"},
        {"aggregation": "analog", "block_uses": 7},
        {"aggregation": "ideal"},
        {"aggregation": "retransmit", "retransmit_factor": 0},
        {"aggregation": "digital"},
        {"aggregation": "votes", "vote_step": 0.5},
    ],
)
@pytest.mark.filterwarnings("ignore:.*use no level")
def test_without_noise_every_aggregation_gives_the_weighted_mean(learning, select, control):
    for round in loop(learning, {"power_control": control}, noise_db=-200, select=select, rounds=3):
        vectors = RNG.normal(3, 5, size=(select, 41))
        weights = RNG.uniform(1, 50, select)
        expected = np.average(vectors, axis=0, weights=weights)
        if learning["aggregation"] == "votes":
            expected = 0.5 * np.sign(weights @ np.sign(vectors))
        assert round.average(vectors, weights) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("bits", [1, 2, 8])
def test_digital_uploads_are_rounded_without_bias(bits):
    vectors = np.tile(RNG.normal(size=(3, 6)), 4000)  # each entry is rounded anew
    weights = np.array([1, 2, 5])
    round = next(loop({"aggregation": "digital", "update_bits": bits}, select=3))
    errors = round.average(vectors, weights) - np.average(vectors, axis=0, weights=weights)
    errors = errors.reshape(4000, 6)
    steps = np.ptp(vectors, axis=1, keepdims=True) / (2**bits - 1)
    above = (vectors[:, :6] - vectors.min(axis=1, keepdims=True)) / steps % 1
    variances = (weights / 8) ** 2 @ (steps**2 * above * (1 - above))
    assert (abs(errors.mean(axis=0)) <= 4 * np.sqrt(variances / 4000) + 1e-6).all()
    assert errors.var(axis=0).sum() == pytest.approx(variances.sum(), rel=0.1)


def test_rounding_keeps_to_each_part_s_own_levels():
    vector = np.concatenate([np.linspace(-1, 2, 500), np.linspace(0, 300, 500), [7, 7]])
    result = rounded(vector, [500, 500, 2], 2, RNG)
    assert set(result[:500]) == {-1, 0, 1, 2}
    assert set(result[500:1000]) == {0, 100, 200, 300}
    assert result[1000:].tolist() == [7, 7]


@pytest.mark.parametrize(("snr_db", "reference"), [(0, 0.090473), (10, 0.078284)])
def test_the_error_of_a_vote(tmp_path, snr_db, reference):
    right = np.arange(12)
    exact = binom.pmf(right, 11, 0.7) @ norm.sf((2 * right - 11) * 10 ** (snr_db / 20))
    assert exact == pytest.approx(reference, abs=1e-6)
    keys = known_gains(tmp_path, np.ones(11))
    round = next(loop({"aggregation": "votes"}, noise_db=-snr_db, **keys))
    step = round.average(np.where(RNG.random((11, 400_000)) < 0.7, 3.0, -0.1))
    assert np.unique(step) == pytest.approx([-0.01, 0.01])
    assert within(step < 0, reference)


def test_unanimous_votes_drown_in_noise(tmp_path):
    round = next(loop({"aggregation": "votes"}, noise_db=30, **known_gains(tmp_path, np.ones(11))))
    assert within(round.average(np.ones((11, 50_000))) < 0, norm.sf(11 / math.sqrt(1000)))


@pytest.mark.parametrize(
    ("weights", "noise_db", "optimal", "c"),
    [
        ([1, 1, 1, 1], -10, 0.5, 1.581139),
        ([1, 1, 1, 1], 0, 1.425430, 0.778206),
        ([0.1, 0.4, 0.3, 0.2], -10, 0.026667, 0.471405),
        ([0.1, 0.4, 0.3, 0.2], 0, 0.114782, 0.236333),
    ],
)
@pytest.mark.parametrize("learning", [{}, {"block_uses": 60_000}])
def test_optimal_power_control_with_weights(tmp_path, learning, weights, noise_db, optimal, c):
    weights = np.array(weights)
    vectors = RNG.choice([-1.0, 1.0], size=(4, 200_000))
    radio = {"power_control": "optimal"}
    round = next(loop(learning, radio, noise_db=noise_db, **known_gains(tmp_path)))
    errors = round.average(vectors, weights) * weights.sum() - weights @ vectors
    assert within(errors**2, optimal)
    measured = round.row["model_mse"] * 10 ** (noise_db / 10) * weights.max() ** 2
    assert measured == pytest.approx(optimal, rel=0.015)
    powers = np.minimum(1, weights**2 / (c**2 * GAINS))
    assert energy_of_the_sum(round.row) == pytest.approx(powers.sum() * 0.1, rel=1e-5)


def test_under_inversion_the_heaviest_device_sends_at_the_threshold(tmp_path):
    weights = np.array([10, 40, 30, 20])
    vectors = RNG.choice([-1.0, 1.0], size=(4, 200_000))
    round = next(loop({}, noise_db=-10, **known_gains(tmp_path)))
    errors = round.average(vectors, weights) - np.average(vectors, axis=0, weights=weights)
    assert within(errors**2, 0.1 / GAINS.min() * 0.4**2)
    powers = (weights / 40) ** 2 * GAINS.min() / GAINS
    assert energy_of_the_sum(round.row) == pytest.approx(powers.sum() * 0.1, rel=1e-5)


@pytest.mark.parametrize("aggregation", ["ideal", "digital"])
def test_lost_updates_leave_the_weighted_mean_of_the_others(aggregation):
    sizes = set()
    for round in loop({"aggregation": aggregation}, uplink_loss=0.2, downlink_loss=0.1, rounds=8):
        weights = np.arange(1.0, len(round.selected) + 1)
        mean = round.average(np.eye(len(weights)), weights)
        arrived = mean > 0
        assert arrived.sum() == round.row["model_summed"]
        assert mean[arrived] == pytest.approx(weights[arrived] / weights[arrived].sum())
        sizes.add(round.row["model_counted"] - round.row["model_summed"])
    assert max(sizes) > 0


def test_weights_are_charged_and_may_be_zero():
    plain, weighted = (next(loop({}, select=1, noise_db=-200)) for _ in range(2))
    plain.average([[1, 2]])
    assert weighted.average([[1, 2]], [7]) == pytest.approx([1, 2])
    for name in ("model_bits_up", "model_bits_down"):
        assert weighted.row[name] == plain.row[name] + 32
    for control in ("inversion", "optimal"):
        pair = loop({}, {"power_control": control}, select=2, noise_db=-200, rounds=2)
        assert next(pair).average([[1, 2], [5, 9]], [0, 3]) == pytest.approx([5, 9])
        with pytest.raises(RunError, match="only updates of weight 0"):
            next(pair).average([[1, 2], [5, 9]], [0, 0])


@pytest.mark.parametrize("weights", [[1], [1, -1], [1, np.nan], ["a", "b"], [[1], [1, 2]]])
def test_bad_weights_send_nothing(weights):
    round = next(loop({}, select=2))
    with pytest.raises(InputError, match="weights must be 2 finite numbers"):
        round.average(np.ones((2, 3)), weights)
    assert round.row["model_bits_down"] == 0


def test_a_loop_must_give_the_weights_that_its_scenario_asks_for():
    with pytest.raises(InputError, match=r"learning\.weights.*Pass them"):
        next(loop({"weights": "examples"}, select=2)).average(np.ones((2, 3)))


@pytest.mark.parametrize("subchannels", [1, 4])
def test_each_digital_upload_takes_its_own_rate(tmp_path, subchannels):
    channels = np.array([[1, 2j], [0.3, 0.4], [3, 0]])
    keys = channel_file(tmp_path, channels) | {"select": 3, "subchannels": subchannels}
    learning = {"aggregation": "digital", "update_bits": 4}
    cells, lines, _ = model_lines(learning, 1000, power_db=3, header_bits=HEADER_BITS, **keys)
    snr = 10**0.3 * np.sum(abs(channels) ** 2, axis=1) / 0.01
    uses = np.ceil((4000 + HEADER_BITS) / np.log2(1 + snr / 2))
    uploads = of_kind(lines, "update")
    assert [line["uses"] for line in uploads] == uses.tolist()
    starts_ns = [line["t_ns"] for line in uploads]
    assert np.diff(starts_ns).tolist() == (1000 * np.ceil(uses[:2] / subchannels)).tolist()
    [grant] = of_kind(lines, "grant")
    assert grant["bits"] == HEADER_BITS + 3 + 3 * 16  # a bitmap, and each one's length
    reports = [line for line in of_kind(lines, "statistics") if "status" in line]
    assert {line["bits"] for line in reports} == {HEADER_BITS + 2 + 64}
    sent_uses = uses.sum() + len(reports) * (HEADER_BITS + 2 + 64)
    assert cells["model_energy_up"] == pytest.approx(10**0.3 * sent_uses * 1e-6)


@pytest.mark.parametrize("aggregation", ["digital", "votes"])
@pytest.mark.parametrize("preset", ["ideal", "nr", "ieee802154"])
def test_the_log_adds_up_under_loss(aggregation, preset):
    learning = {"aggregation": aggregation, "model_bits": 8, "broadcast": "adaptive"}
    link = {"uplink_loss": 0.2, "downlink_loss": 0.2, "errors": "snr", "noise_db": -25}
    link |= {} if preset == "ideal" else {"preset": preset}
    cells, lines, _ = model_lines(learning, 300, select=30, **link)
    for direction in ("down", "up"):
        own = [line for line in lines if line["direction"] == direction]
        assert sum(line.get("bits", 0) for line in own) == cells[f"model_bits_{direction}"]
        assert sum(line["uses"] for line in own) == cells[f"model_uses_{direction}"]
    fates = [line["status"] for line in of_kind(lines, "update") if "status" in line]
    assert fates.count("delivered") == cells["model_summed"] < len(fates)
    assert len(fates) < cells["model_counted"]  # some missed the call to send


def test_an_upload_fails_once_its_channel_has_faded_from_its_rate():
    learning = {"aggregation": "digital"}
    keys = {"errors": "snr", "antennas": 1, "devices": 200, "select": 40}
    still, _, _ = model_lines(learning, 20_000, **keys)
    assert still["model_summed"] == still["model_counted"] > 30
    _, lines, _ = model_lines(learning, 20_000, doppler=0.1, ageing="clarke", **keys)
    uploads = [line for line in of_kind(lines, "update") if "status" in line]
    for line in uploads:
        shortfall = line["bits"] / line["uses"] - math.log2(1 + 10 ** (line["snr_db"] / 10))
        assert abs(shortfall) < 0.03 or (line["status"] == "lost") == (shortfall > 0)
    assert {line.get("reason") for line in uploads} == {None, "decoding"}


@pytest.mark.parametrize(("bits", "payload"), [(32, 32_000), (8, 8064)])
def test_an_adaptive_broadcast_goes_at_the_rate_of_the_threshold(bits, payload):
    learning = {"broadcast": "adaptive", "model_bits": bits}
    keys = {"power_db": 3, "downlink_gain_db": 10, "header_bits": HEADER_BITS}
    _, lines, played = model_lines(learning, 1000, **keys)
    [model] = of_kind(lines, "model")
    rate = math.log2(1 + 10**1.3 * played.record.row["threshold"] / 0.02)
    assert model["bits"] == payload + HEADER_BITS
    assert model["uses"] == math.ceil(model["bits"] / rate)


def test_a_device_decodes_an_adaptive_broadcast_by_its_true_gain():
    """Noisy pilots admit devices whose true gain is under half of ζ, which the margin allows."""
    keys = {"errors": "snr", "noise_db": -3, "pilot_uses": 1, "devices": 400, "select": 120}
    keys |= {"bits_per_use": 0.1}
    _, lines, played = model_lines({"broadcast": "adaptive"}, 100_000, **keys)
    selected = played.record.selected
    weak = selected[played.gains[selected] < played.record.row["threshold"] / 2]
    [model] = of_kind(lines, "model")
    assert model["missed_by"] == weak.tolist() != []
    assert model["missed_snr_db"] == pytest.approx(10 * np.log10(played.gains[weak]) + 3, abs=0.01)


def test_an_adaptive_broadcast_is_refused_before_there_is_a_beam():
    with pytest.raises(InputError, match=r"learning\.broadcast: adaptive needs the final beam"):
        netsim.load(scenario() | {"learning": {"broadcast": "adaptive", "order": "train-first"}})


def test_an_upload_that_would_never_end_is_refused():
    with pytest.raises(RunError, match="would take years"):
        model_lines({"aggregation": "digital"}, 1000, noise_db=200)


def test_power_control_before_digital_uploads_is_called_a_waste():
    current = next(loop({"aggregation": "digital"}, power_control="optimal"))
    with pytest.warns(UserWarning, match="radio.power_control: .* use no level"):
        current.average(np.ones((10, 3)))


def test_after_a_search_that_gave_up_the_model_goes_at_the_rate_of_control_messages():
    def uses(broadcast):
        keys = {"devices": 4, "antennas": 2, "select": 2, "feedback": "gated", "uplink_loss": 0.5}
        for current in loop({"broadcast": broadcast}, rounds=100, **keys):
            if current.row["outcome"] == "gave_up" and (current.row["threshold"] or 1) < 1e-30:
                with contextlib.suppress(RunError):  # nothing arrived
                    current.average(np.ones((len(current.selected), 1000)))
                return current.row["model_uses_down"]

    assert uses("adaptive") == uses("control") > 32_000
