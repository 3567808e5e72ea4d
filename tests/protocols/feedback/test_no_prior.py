"""`prior: none`: no search knows the scale or the shape of the gains."""

import numpy as np
import pytest

from netsim.plugins import registry
from netsim.scenario.loading import headline
from tests.support import (
    assert_log_adds_up,
    channel_file,
    column,
    rayleigh,
    scenario,
    selections,
    simulate,
    traced,
    within,
)

SEARCHES = ["gated", "ladder", "tally", "timer"]
STEERED = {"protocol": "steered-beam", "steps": 2}
PROTOCOLS = [
    *({"feedback": name} for name in SEARCHES),
    *({"feedback": name, "warm_start": True} for name in SEARCHES),
    {"feedback": "timer", "beams": 3},
    {"feedback": "ladder", "priority": "random", "shortlist": 200},
    STEERED,
    STEERED | {"control": "power", "feedback": "ladder"},
]


def uses(rounds):
    return column(rounds, "uses_up") + column(rounds, "uses_down")


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=str)
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.slow
def test_the_cost_is_the_same_when_gains_and_noise_are_scaled(tmp_path, protocol, noisy):
    def cost(scale_db):
        channels = channel_file(tmp_path, rayleigh(0, 300, 4) * 10 ** (scale_db / 20))
        radio = {"noise_db": scale_db - 20, "noisy_signaling": noisy, "pilot_uses": 8}
        return uses(simulate(**channels, **radio, **protocol, prior="none", rounds=20))

    assert within(cost(-110) - cost(0), 0, sigmas=3)


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=str)
def test_it_does_not_recognise_unit_gains(monkeypatch, protocol):
    """Under `auto` the same rounds cost more once the scenario no longer says what they are."""
    keys = {"devices": 300, "rounds": 3, "prior": "none", "uplink_loss": 0.1} | protocol
    known = uses(simulate(**keys))
    monkeypatch.setattr("netsim.scenario.schema.Scenario.unit_gains", False)
    for module in ("bracket", "contention", "gated", "rungs", "timer"):
        monkeypatch.setattr(f"netsim.protocols.feedback.{module}.typical_gain", None)
    assert uses(simulate(**keys)).tolist() == known.tolist()


@pytest.mark.parametrize("feedback", SEARCHES)
@pytest.mark.parametrize("topology", ["star", "disc"])
def test_a_warm_search_selects_the_same_for_fewer_uses(feedback, topology):
    keys = {"devices": 2000, "antennas": 2, "topology": topology, "rounds": 25}
    cold = simulate(**keys, feedback=feedback, prior="none")
    warm = simulate(**keys, feedback=feedback, prior="none", warm_start=True)
    assert selections(warm) == selections(cold) == selections(simulate(**keys))
    assert uses(warm)[5:].mean() < 0.9 * uses(cold)[5:].mean()


@pytest.mark.parametrize("feedback", SEARCHES)
def test_a_guess_that_is_far_off_never_decides(tmp_path, feedback):
    scales_db = np.array([0, 0, 0, 90, 90, -120, 0, 0])[:, None, None]
    keys = channel_file(tmp_path, rayleigh(1, 8, 100, 2) * 10 ** (scales_db / 20)) | {"rounds": 8}
    warm = simulate(**keys, feedback=feedback, prior="none", warm_start=True)
    assert selections(warm) == selections(simulate(**keys))


def test_a_device_that_missed_the_anchor_can_read_neither_a_cut_nor_the_threshold():
    keys = {"feedback": "ladder", "prior": "none", "devices": 400, "downlink_loss": 0.15}
    left_out = 0
    for index in range(10):
        row, lines = traced(scenario(**keys, rounds=10), index)
        assert_log_adds_up(row, lines)
        missed = set()
        for line in lines:
            if line.get("kind") == "ladder" and line["ceiling"] is None:  # an open one
                missed = set(line.get("missed_by", ()))
            elif line.get("kind") == "rung":
                assert line.get("device") not in missed
        assert missed.isdisjoint(lines[-1]["selected_devices"])
        left_out += len(missed)
    assert left_out > 10


@pytest.mark.parametrize("prior", ["auto", "none"])
def test_a_runs_headline_says_that_it_had_no_prior(prior):
    loaded, _ = registry.load(scenario(feedback="ladder", prior=prior))
    assert ("prior" in headline(loaded)) == (prior == "none")
