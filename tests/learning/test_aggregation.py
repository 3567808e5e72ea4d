import numpy as np
import pytest

import netsim
from netsim import learning
from netsim.execution import runner
from netsim.learning.analog_sum import AnalogSum
from tests.learning.images import column, prepared, records, scenario

pytest.importorskip("torch")


def test_the_running_sum_equals_sending_each_device_s_symbols():
    rng = np.random.default_rng(0)
    entries = (rng.normal(size=(4, 1000)) * [[1], [2], [3], [4]]).astype(np.float32)
    arrivals = np.array([1, 0.8j, 0.5 - 0.2j, 0])
    air = AnalogSum([1000])
    for own, arrival in zip(entries, arrivals, strict=True):
        air.add(own, arrival)
    total, error = air.receive(np.array([5.0]), 0, rng)

    symbols = (entries[:, 0::2] + 1j * entries[:, 1::2]) / (5 * np.sqrt(2))
    received = arrivals @ symbols
    expected = 5 * np.sqrt(2) * np.column_stack([received.real, received.imag]).ravel()
    assert total == pytest.approx(expected, abs=1e-5)
    assert error == pytest.approx(np.mean(abs(received - symbols.sum(axis=0)) ** 2), rel=1e-5)


def test_each_entry_has_the_noise_that_its_own_part_s_scale_gives():
    sizes = [40_001, 40_000]
    updates = np.random.default_rng(0).normal(size=(3, sum(sizes))) * np.repeat([0.01, 50], sizes)
    round = next(netsim.rounds({"extends": "tiny", "objective.select": 3}))
    noise = 0.01 / round.row["threshold"]
    small, large = np.split(round._average(updates, sizes) - updates.mean(axis=0), sizes[:1])
    assert round.row["model_mse"] * 0.01 == pytest.approx(noise, rel=0.02)
    assert np.mean(small**2) == pytest.approx(0.01**2 * noise / 9, rel=0.04)
    assert np.mean(large**2) == pytest.approx(50**2 * noise / 9, rel=0.04)


def test_updates_without_any_deviation_arrive_exactly():
    round = next(netsim.rounds({"extends": "tiny", "objective.select": 1}))
    assert round.average(np.full((1, 5), 2)).tolist() == [2] * 5


@pytest.mark.parametrize(("power_db", "noise_db"), [(0, -20), (7, -5)])
def test_the_measured_error_is_eta_sigma_squared(digits, power_db, noise_db):
    rounds = records(scenario(digits, {"radio.power_db": power_db, "radio.noise_db": noise_db}))
    eta = 1 / (10 ** (power_db / 10) * column(rounds, "threshold"))
    assert column(rounds, "model_mse") == pytest.approx(eta, rel=0.025)  # 4/√25,445 symbols


def test_the_error_in_the_model_itself_is_eta_sigma_squared(digits):
    """With one device, ν is the deviation of the ideal step, and the count is 1."""
    keys = {"rounds": 1, "objective.select": 1, "radio.power_db": 3, "radio.noise_db": -7}
    setup = prepared(scenario(digits, keys))
    start = learning.learner(setup.scenario, setup.data).state()["model"]
    [analog], [ideal] = (
        records(scenario(digits, keys, aggregation=a)) for a in ("analog", "ideal")
    )
    error = (analog.state["model"] - ideal.state["model"]) / np.std(ideal.state["model"] - start)
    assert np.mean(error**2) == pytest.approx(
        10**-0.7 / (10**0.3 * ideal.row["threshold"]), rel=0.025
    )


def test_noiseless_analog_equals_ideal_averaging(digits):
    keys = {"radio.noise_db": -300}
    analog, ideal = (records(scenario(digits, keys, aggregation=a)) for a in ("analog", "ideal"))
    assert np.abs(ideal[-1].state["model"] - ideal[0].state["model"]).max() > 1e-2
    assert np.abs(analog[-1].state["model"] - ideal[-1].state["model"]).max() < 1e-6


@pytest.mark.parametrize(
    "cause",
    [{"channel.doppler": 100}, {"radio.noisy_signaling": True}, {"radio.phase_error_deg": 20}],
)
def test_a_misaligned_device_adds_the_error_that_the_scorer_predicts(digits, cause):
    rounds = records(scenario(digits, {"objective.select": 1} | cause))
    predicted = column(rounds, "mse_aggregation")
    assert (predicted / column(rounds, "mse_applied")).max() > 1.5
    assert column(rounds, "model_mse") == pytest.approx(predicted, rel=0.03)


def test_rounds_fail_as_often_as_the_paper_says_and_then_change_nothing(digits):
    keys = {"rounds": 400, "objective.select": 2, "engine.cohort": 20}
    settings = {"local_steps": 1, "evaluate_every": 400, "retransmit_factor": 3}
    rounds = records(scenario(digits, keys, aggregation="retransmit", **settings))
    applied, chance = column(rounds, "applied"), np.exp(-3 * column(rounds, "mse"))
    assert abs(applied.sum() - chance.sum()) < 3.5 * np.sqrt(np.sum(chance * (1 - chance)))
    models = [record.state["model"] for record in rounds]
    assert [not np.array_equal(models[i - 1], models[i]) for i in range(1, 400)] == [*applied[1:]]
    assert column(rounds, "model_uses_up").min() > 25_445


def test_a_quieter_receiver_fails_no_more_rounds_under_ageing(digits):
    def applied(noise_db):
        keys = {"rounds": 30, "channel.doppler": 1, "radio.noise_db": noise_db}
        tree = scenario(digits, keys, aggregation="retransmit", local_steps=1, evaluate_every=30)
        assert "leaves out the misalignment from ageing" in "".join(runner.plan(tree).warnings)
        return column(records(tree), "applied").tolist()

    assert applied(-80) == applied(-20)
    assert sum(applied(-80)) > 5


def test_phases_drift_through_the_models_broadcast(digits):
    keys = {"objective.select": 1, "radio.frequency_error": "0.01 Hz", "rounds": 40}
    rounds = records(scenario(digits, keys, local_steps=1, learning_rate=1e-4, evaluate_every=40))
    added = 0.01 * (column(rounds, "model_mse") - column(rounds, "mse_applied"))
    assert added.mean() == pytest.approx((2 * np.pi * 0.01 * 1.64) ** 2, rel=0.5)  # 1.64 s later
