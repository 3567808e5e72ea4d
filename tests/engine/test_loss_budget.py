"""A round's budget against closed forms, a band worked out on paper, and vanishing causes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

from netsim.protocols.random_beam import RandomBeam
from netsim.records.losses import CAUSES
from tests.support import column, examples, simulate

NOISE = 0.01
PROTOCOLS = [
    {},
    {"beams": 3},
    {"feedback": "gated"},
    {"feedback": "ladder"},
    {"select": None, "mse_limit": 1.0},
    {"protocol": "steered-beam", "steps": 2},
    {"protocol": "full-csi", "solver": "random-set"},
]
IMPAIRMENTS = [
    {"model": "tdl-c", "subchannels": 4, "delay_spread": "300 ns"},
    {"noisy_signaling": True},
    {"doppler": 20, "ageing": "clarke"},
    {"phase_error_deg": 5},
    {"frequency_error": 30},
    {"downlink_loss": 0.2},
    {"uplink_loss": 0.2},
    {"gain_bits": 4},
    {"closing_pilot_uses": 2},
    {"power_control": "optimal"},
]
# Each of these turns a cause on, and leaves it no strength.
VANISHING = {
    "pilot": {"noisy_signaling": True, "downlink_gain_db": 200},
    "ageing": {"doppler": 1e-9, "ageing": "clarke"},
    "phase": {"phase_error_deg": 1e-9},
}


@st.composite
def mixtures(draw):
    keys = {
        "devices": 12,
        "antennas": 2,
        "select": 3,
        "rounds": 3,
        "seed": draw(st.integers(0, 99)),
    }
    keys |= draw(st.sampled_from(PROTOCOLS))
    for impairment in IMPAIRMENTS:
        if draw(st.booleans()):
            keys |= impairment
    if "subchannels" in keys and "protocol" not in keys and draw(st.booleans()):
        keys["measure"] = "band"
    return {key: value for key, value in keys.items() if value is not None}


def summed(keys):
    return [each.record for each in simulate(**keys) if each.record.row["sum_snr_db"] is not None]


@settings(max_examples=examples(300), deadline=None, derandomize=True)
@given(mixtures())
def test_the_losses_add_up_in_every_round(keys):
    for played in simulate(**keys):
        row = played.record.row
        losses = played.record.losses_db
        if row["sum_snr_db"] is None:
            assert losses is None
            continue
        ideal = 10 * math.log10(
            row["selected"] * played.gains[played.record.selected].min() / NOISE
        )
        assert sum(losses.values()) == pytest.approx(ideal - row["sum_snr_db"], abs=1e-9)
        assert list(losses) == [cause for cause in CAUSES if cause in losses]


@settings(max_examples=examples(300), deadline=None, derandomize=True)
@given(mixtures(), st.sampled_from(list(VANISHING)))
def test_a_cause_without_strength_costs_nothing(keys, cause):
    """The last step takes whatever remains, so this is what checks the steps before it."""
    keys = keys | VANISHING[cause]
    if cause == "phase":
        keys.pop("frequency_error", None)
    if cause == "pilot":
        keys.pop("downlink_loss", None)
    for record in summed(keys):
        assert record.losses_db[cause] == pytest.approx(0, abs=1e-4)


@settings(max_examples=examples(100), deadline=None, derandomize=True)
@given(mixtures())
def test_a_later_cause_leaves_the_earlier_losses_alone(keys):
    """Reports are digital, so a phase error changes nothing in their selection."""
    keys = {key: keys[key] for key in keys.keys() - {"phase_error_deg", "frequency_error"}}
    keys = {key: keys[key] for key in keys.keys() - {"protocol", "feedback", "steps", "solver"}}
    for plain, turned in zip(summed(keys), summed(keys | {"phase_error_deg": 9}), strict=True):
        assert turned.losses_db.pop("phase") != 0
        assert turned.losses_db == pytest.approx(plain.losses_db, abs=1e-7)


def test_an_ideal_round_loses_only_the_rounding_of_its_threshold():
    for record in summed({"rounds": 5}):
        assert record.losses_db == {"level": pytest.approx(0, abs=1e-6)}


def scale_threshold(monkeypatch, factor):
    search = RandomBeam.aggregator

    def aggregator(self, air):
        decision = yield from search(self, air)
        return replace(decision, threshold=factor * decision.threshold)

    monkeypatch.setattr(RandomBeam, "aggregator", aggregator)


@pytest.mark.parametrize("factor", [0.01, 1.5])
def test_a_threshold_away_from_the_weakest_gain_costs_level(monkeypatch, factor):
    scale_threshold(monkeypatch, factor)
    for played in simulate(rounds=3, phase_error_deg=1):
        gains = played.gains[played.record.selected]
        level = factor * gains.min()
        weak = np.minimum(np.sqrt(gains / level), 1)
        error = 1 / level + np.sum((1 - weak) ** 2) / NOISE
        expected = 10 * math.log10(error * gains.min())
        assert played.record.losses_db["level"] == pytest.approx(expected, abs=1e-4)


def test_a_band_worked_out_on_paper(tmp_path):
    """Gains of 4 and 9 on the centre make ζ = 4. On one edge they are 1 and 4, so that the first
    device arrives at 1/2. The error is 1/4 on two subchannels, and 1/4 + (1/2)²/σ² on that edge."""
    np.save(tmp_path / "h.npy", np.array([[1, 2, 3j], [2j, 3, -2]])[:, None, :])
    axes = ["devices", "antennas", "subchannels"]
    (record,) = summed({"path": str(tmp_path / "h.npy"), "axes": axes, "select": 2})
    expected = {"level": 0, "band": 10 * math.log10((0.25 + 25 / 3) / 0.25)}
    assert record.losses_db == pytest.approx(expected, abs=1e-5)


def added_error(rounds, cause):
    """The Σ|w − 1|² that a cause adds in each round, from its loss and those before it."""
    added = []
    for played in rounds:
        losses = played.record.losses_db
        earlier = sum(losses[each] for each in losses if CAUSES.index(each) < CAUSES.index(cause))
        before = played.record.row["mse"] * 10 ** (earlier / 10)
        added.append(NOISE * before * (10 ** (losses[cause] / 10) - 1))
    return np.array(added)


def selected_gains(rounds):
    return np.array([each.gains[each.record.selected] for each in rounds])


def assert_matches(added, expected):
    """The mean ratio of 300 rounds has a standard error of 2 to 3%."""
    assert np.mean(added / expected) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("keys", [{"phase_error_deg": 10}, {"frequency_error": 6}])
def test_phase_costs_what_a_normal_angle_does(keys):
    rounds = simulate(rounds=300, **keys)
    drift = 2 * math.pi * keys.get("frequency_error", 0) * column(rounds, "duration_s")
    angle = math.radians(keys.get("phase_error_deg", 0)) + drift
    assert_matches(added_error(rounds, "phase"), 10 * 2 * (1 - np.exp(-(angle**2) / 2)))
    assert set(rounds[0].record.losses_db) == {"level", "phase"}


@pytest.mark.parametrize("others", [{}, {"phase_error_deg": 20}])
def test_ageing_costs_what_clarkes_correlation_does(others):
    rounds = simulate(rounds=300, doppler=20, ageing="clarke", **others)
    rho = j0(2 * math.pi * 20 * column(rounds, "duration_s"))[:, None]
    expected = (1 - rho) ** 2 + (1 - rho**2) / selected_gains(rounds)
    assert_matches(added_error(rounds, "ageing"), expected.sum(axis=1))
    assert max(abs(each.record.losses_db["level"]) for each in rounds) < 1e-5


@pytest.mark.parametrize(
    "others", [{}, {"doppler": 50, "ageing": "clarke", "closing_pilot_uses": 4, "pilot_uses": 400}]
)
def test_a_noisy_pilot_costs_its_variance_over_the_gain(monkeypatch, others):
    """That holds for a small error, and a level so low that no device meets its power limit."""
    scale_threshold(monkeypatch, 0.25)
    rounds = simulate(**{"rounds": 300, "noisy_signaling": True, "pilot_uses": 4} | others)
    expected = NOISE / 4 / selected_gains(rounds)
    assert_matches(added_error(rounds, "pilot"), expected.sum(axis=1))
