"""A sum in blocks, of vectors that no trainer made."""

import numpy as np
import pytest
from scipy import integrate, special

from netsim.engine.preparer import Preparer
from netsim.engine.simulator import Simulator
from netsim.errors import InputError
from netsim.execution import runner
from netsim.plugins import registry
from tests.learning.images import column, records, scenario

NOISE = 0.01
LIMIT = {"objective.select": None, "objective.mse_limit": 2, "link.gain_bits": 32}  # ζ = 0.5


def sums(keys, block, symbols, rounds, **settings):
    """Each round's row and exchange, the vectors, and their estimated mean and MSE/σ²."""
    tree = scenario(None, keys, dataset="mnist-5k", block_uses=block, **settings)
    setup = Preparer(with_data=False).prepare(registry.load(tree)[0])
    simulator, rng = Simulator(setup, parts=[2 * symbols]), np.random.default_rng(0)
    for index in range(rounds):
        done = simulator.round(index)
        vectors = rng.choice(np.float32([-1, 1]), (20, 2 * symbols))  # each symbol has unit power
        step = done.exchange.step(0, vectors.copy().__getitem__)
        yield done.record.row, done.exchange, vectors, *step


def misalignment(*arguments, **settings):
    """The mean of |w − 1|² over devices and symbols, from the measured error of the sums."""
    rounds = [each for each in sums(*arguments, **settings) if each[0]["selected"]]
    added = sum(NOISE * (mse - row["mse_applied"]) for row, *_, mse in rounds)
    return added / sum(len(exchange.counted) for _, exchange, *_ in rounds)


def test_on_a_still_channel_blocks_add_their_pilots_and_nothing_else():
    keys = {"link.pilot_uses": 3}
    for whole, cut in zip(sums(keys, None, 1050, 3), sums(keys, 100, 1050, 3), strict=True):
        assert cut[0] == whole[0]
        assert cut[3] == pytest.approx(whole[3], abs=1e-5)
        extra = {name: cut[1].cells()[name] - cell for name, cell in whole[1].cells().items()}
        assert extra == pytest.approx(
            dict.fromkeys(extra, 0)
            | {"model_messages_down": 11, "model_uses_down": 33, "model_messages_up": 10 * 5}
            | {"model_duration_s": (33 + 20 * 10) / 1e6},  # two more turnarounds a later block
            abs=1e-9,
        )


@pytest.mark.parametrize(
    ("ageing", "subchannels"),
    [("clarke", 1), pytest.param("clarke", 4, marks=pytest.mark.slow), ("markov", 1)],
)
def test_ageing_adds_the_error_of_the_closed_form(ageing, subchannels):
    """A pilot finds g ~ Exp(1), and the device reaches a = min(1, √(g/ζ)) of its aim. At a lag
    with correlation ρ, E|w − 1|² = (1 − ρa)² + (1 − ρ²)a²/g."""
    doppler, rows = 1000, 150
    x = 2e-6 * np.pi * doppler * (1 + 10 + np.arange(rows))  # the pilot, and a turnaround
    rho = special.j0(x)
    if ageing == "markov":
        angle, pitch = x / np.sqrt(2), np.sqrt(0.96)
        rho = np.exp(-0.2 * angle) * (np.cos(pitch * angle) + 0.2 / pitch * np.sin(pitch * angle))

    def error(g):
        a = min(1, np.sqrt(g / 0.5))
        return np.mean((1 - rho * a) ** 2 + (1 - rho**2) * a**2 / g) * np.exp(-g)

    expected = integrate.quad(error, 0, 30, points=[0.5])[0]
    keys = LIMIT | {"channel.doppler": doppler, "channel.ageing": ageing}
    keys |= {"link.subchannels": subchannels}
    found = misalignment(keys, rows * subchannels, 30 * rows * subchannels, 12)
    assert found == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("block", [100, 400])
@pytest.mark.slow
def test_drift_restarts_at_each_pilot(block):
    lags = 1e-6 * (11 + np.arange(block))
    expected = np.mean(2 - 2 * np.exp(-((2 * np.pi * 200 * lags) ** 2) / 2))
    keys = LIMIT | {"radio.frequency_error": "200 Hz", "radio.noise_db": -20}
    assert misalignment(keys, block, 1600, 150) == pytest.approx(expected, rel=0.1)


def test_each_pilot_has_noise_of_its_own():
    """Where power does not bind, w = z*/ẑ*, so |w − 1|² is about (pilot error)/g."""
    keys = {"radio.noisy_signaling": True, "objective.select": 1}
    ratios = []
    for row, exchange, vectors, mean, _ in sums(keys | {"radio.noise_db": -30}, 50, 10_000, 4):
        sent = vectors[exchange.counted[0]].view(np.complex64).reshape(200, 50)
        weights = (mean.view(np.complex64).reshape(200, 50) / sent).mean(axis=1)
        ratios.append(np.angle(weights).var() / (1e-3 * row["mse"] / 2))
    assert np.mean(ratios) == pytest.approx(1 + 1 / 50, rel=0.15)  # the sum's own noise is 1/50


def test_a_lost_pilot_or_block_costs_that_block_alone():
    keys = {"link.uplink_loss": 0.1, "link.downlink_loss": 0.1, "objective.select": 1}
    shares = []
    for _, exchange, vectors, mean, _ in sums(keys | {"radio.noise_db": -80}, 10, 1000, 30):
        if len(exchange.counted) == 1:
            shares.append(np.mean(np.abs(mean - vectors[exchange.counted[0]]) < 0.01))
            assert not len(exchange.summed)
    assert np.mean([share for share in shares if share]) == pytest.approx(0.81, abs=0.03)


def test_a_model_s_sum_ages_and_shorter_blocks_help(digits):
    pytest.importorskip("torch")

    def excess(block):
        tree = scenario(digits, {"channel.doppler": 5, "rounds": 2}, block_uses=block, **first)
        assert ("held still" in "".join(runner.plan(tree).warnings)) == (block is None)
        rounds = records(tree)
        return (column(rounds, "model_mse") - column(rounds, "mse_applied")).mean()

    first = {"order": "train-first", "local_steps": 1}
    assert excess(30_000) > 2 * excess(2000)  # no pilot helps a gain that has faded below ζ
    assert excess(30_000) > 5 * excess(None)


def test_too_many_blocks_are_refused(digits):
    pytest.importorskip("torch")
    with pytest.raises(InputError, match=r"block_uses.*Raise it to 56 "):
        runner.plan(scenario(digits, model="resnet18", block_uses=55))
