import math
import tracemalloc
from unittest import mock

import numpy as np
import pytest

import netsim
from netsim.engine import footprint, forecast, trial
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.plugins import ChannelModel
from netsim.protocols import BandSounding, Decision, Poll, Protocol
from tests.support import ROOT, column, command, scenario, simulate, traced


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"devices": 10**7, "antennas": 16}, "network.devices"),
        ({"devices": 10**6, "antennas": 32, "doppler": 5}, "channel.doppler"),
        ({"devices": 2 * 10**6, "cohort": 1}, "engine.cohort"),
        ({"devices": 10**6, "beams": 100, "train": 100}, "protocol.train"),
        (
            {"devices": 10**5, "select": 10**5, "model": "tdl-c", "subchannels": 273},
            "link.subchannels",
        ),
    ],
)
def test_a_run_that_cannot_fit_is_refused_before_it_starts(tmp_path, monkeypatch, keys, key):
    monkeypatch.setattr(footprint, "available", lambda: 2e9)
    with pytest.raises(netsim.InputError, match=f"{key}: the run needs about"):
        netsim.run(scenario(**keys, level="off"), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_check_forecasts_time_and_memory():
    shown = command("check", "massive", "--set=rounds=1e6").stdout
    assert "# Memory: about 3" in shown and "hours on one core" in shown


@pytest.mark.parametrize(("rounds", "devices"), [(3, 30), (50, 100)])
def test_error_feedback_is_forecast_for_each_device_that_can_have_a_turn(rounds, devices):
    tree = scenario(rounds=rounds) | {"learning": {"aggregation": "top-k"}}
    plan = runner.plan(tree, [ROOT / "examples/aggregations/top_k.py"], with_data=False)
    assert footprint.remembered_bytes(plan.setups[0]) == devices * 50_890 * 4


def peak(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_sweep_of_seeds_holds_one_disc_at_a_time():
    def planned(seeds):
        tree = scenario(
            devices=50_000, topology="disc", level="off", sweep={"seed": [*range(seeds)]}
        )
        return peak(lambda: runner.plan(tree))

    assert planned(20) < 2 * planned(2)


def test_a_long_frame_takes_no_memory_and_is_not_listed():
    keys = {"access": "aloha", "frame_slots": 10**8}
    assert peak(lambda: simulate(**keys)) < 10e6
    with pytest.raises(netsim.RunError, match=r"link\.frame_slots"):
        traced(scenario(**keys))


def test_a_sparse_frame_has_the_collisions_of_the_birthday_problem():
    rounds = simulate(devices=300, antennas=1, access="aloha", frame_slots=400_000, rounds=600)
    expected = 600 * 300 * 299 / 2 / 400_000
    assert abs(column(rounds, "collisions").sum() - expected) < 4 * expected**0.5


BAND = {"model": "tdl-c", "subchannels": 273, "level": "off"}


@pytest.mark.parametrize("objective", [{"select": 400}, {"mse_limit": 10}])
def test_the_forecast_of_a_wide_band_is_near_its_peak(monkeypatch, objective):
    monkeypatch.setattr(footprint, "_FEW_GAINS", 0)
    keys = BAND | objective | {"devices": 1000}
    foretold = footprint.needs(runner.plan(scenario(**keys)).setups[0])["link.subchannels"]
    assert foretold == pytest.approx(peak(lambda: simulate(**keys)), rel=0.3)


class SoundsAll(Protocol):
    name = "sounds-all"

    def aggregator(self, air):
        yield air.broadcast(Poll(np.arange(air.devices)))
        yield air.collect(BandSounding)
        return Decision(np.ones(air.antennas), np.inf)

    def device(self, radio):
        yield radio.listen()
        radio.send(BandSounding())


@pytest.mark.parametrize(
    "keys",
    [
        {"measure": "band", "devices": 8000},
        {"protocol": "each-subchannel", "devices": 8000, "select": 2},
        {"protocol": "sounds-all", "devices": 1000},
    ],
)
def test_the_forecast_counts_what_a_protocol_sees_of_the_band(keys):
    plugins = [SoundsAll, ROOT / "examples/plugins/each_subchannel.py"]
    setup = runner.plan(scenario(**BAND | keys, noisy_signaling=True), plugins).setups[0]
    foretold = footprint.needs(setup)["link.subchannels"]
    assert foretold == pytest.approx(peak(lambda: Simulator(setup).round(0)), rel=0.3)


def own_band(wide):
    """A channel model, and the entries of each draw that it is asked for."""
    asked = []

    class Own(ChannelModel):
        name = "own"

        def draw(self, cell, round, rng, note=asked.append):
            shape = (cell.devices, cell.antennas, *[len(cell.frequencies)] * wide)
            note(math.prod(shape))
            return np.ones(shape) * rng.random(cell.devices).reshape(-1, *[1] * (len(shape) - 1))

    return Own, asked


def test_a_plugin_is_not_asked_for_a_band_that_cannot_fit(monkeypatch):
    monkeypatch.setattr(footprint, "available", lambda: 2e9)
    kind, asked = own_band(wide=True)
    with pytest.raises(netsim.InputError, match=r"channel\.model: .* need about 14"):
        runner.plan(scenario(**BAND | {"model": "own", "devices": 400_000}), [kind])
    assert max(asked) < 10**4


@pytest.mark.parametrize("wide", [False, True])
def test_a_plugins_band_is_forecast_without_being_drawn(wide):
    kind, asked = own_band(wide)
    setup = runner.plan(scenario(**BAND | {"model": "own", "devices": 10_000}), [kind]).setups[0]
    assert footprint.needs(setup)["channel.model"] == 2 * 16 * 40_000 * 273**wide
    assert max(asked) <= 40_000


def test_a_lazy_cell_is_timed_at_a_size_that_outweighs_a_rounds_fixed_time(monkeypatch):
    setup = runner.plan("massive-lazy").setups[0]
    sizes = []

    def stand_in(small):
        sizes.append(small.scenario.size[0])
        return mock.Mock()

    monkeypatch.setattr(trial, "_stand_in", stand_in)
    assert trial.seconds(setup) * setup.scenario.rounds > 5  # devices.csv alone has 139 MB
    assert sizes[0] > 100_000


@pytest.mark.parametrize(
    ("keys", "doubted"),
    [
        ({"feedback": "gated"}, True),
        ({"protocol": "steered-beam"}, True),
        ({"feedback": "all"}, False),
        ({"feedback": "gated", "prior": "none"}, False),
        ({"feedback": "ladder", "warm_start": True}, False),
        ({"feedback": "gated", "topology": "star"}, False),
    ],
)
def test_a_prior_that_cannot_be_true_is_doubted(keys, doubted):
    site = {"topology": {"kind": "disc", "path_loss": "umi"}, "level": "off"}
    setup = runner.plan(scenario(**site | keys)).setups[0]
    assert bool(forecast.prior_advice(setup.scenario, setup.layout, None)) == doubted


def test_check_suggests_a_search_without_a_prior():
    shown = command("check", "urban", "--set=protocol.feedback=gated").stdout
    assert "protocol.prior: none and protocol.warm_start: true" in shown
