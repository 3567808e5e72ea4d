import pickle

import numpy as np
import pytest

from netsim import learning
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from tests.learning.images import column, prepared, records, scenario, write_cifar

torch = pytest.importorskip("torch")


def initial(setup):
    return learning.learner(setup.scenario, setup.data).state()["model"]


def by_hand(model, data, images, labels):
    """The MLP's accuracy, loss and gradient, in NumPy."""
    w1, b1, w2, b2 = np.split(model.astype(float), np.cumsum([64 * 784, 64, 640]))
    w1, w2 = w1.reshape(64, 784), w2.reshape(10, 64)
    x = (images.reshape(-1, 784) - data.train_images.mean()) / data.train_images.std()
    hidden = np.maximum(x @ w1.T + b1, 0)
    chances = np.exp(hidden @ w2.T + b2)
    chances /= chances.sum(axis=1, keepdims=True)
    outer = (chances - np.eye(10)[labels]) / len(x)
    inner = outer @ w2 * (hidden > 0)
    gradient = [inner.T @ x, inner.sum(axis=0), outer.T @ hidden, outer.sum(axis=0)]
    loss = -np.log(chances[np.arange(len(x)), labels]).mean()
    return np.mean(chances.argmax(axis=1) == labels), loss, np.concatenate(gradient, axis=None)


@pytest.mark.parametrize("partition", ["iid", "shards", "dirichlet"])
def test_one_full_batch_step_on_all_devices_is_gradient_descent(digits, partition):
    settings = {"aggregation": "ideal", "local_steps": 1, "batch_size": 200, "learning_rate": 0.3}
    tree = scenario(digits, {"rounds": 1, "objective.select": 20}, partition=partition, **settings)
    setup, [record] = prepared(tree), records(tree)
    start, data = initial(setup), setup.data
    _, loss, gradient = by_hand(start, data, data.train_images, data.train_labels)
    assert np.abs(gradient).max() > 1e-2
    assert np.abs(record.state["model"] - (start - 0.3 * gradient)).max() < 1e-6
    assert record.row["train_loss"] == pytest.approx(loss, rel=1e-5)
    tested = by_hand(record.state["model"], data, data.test_images, data.test_labels)[:2]
    assert (record.row["accuracy"], record.row["loss"]) == pytest.approx(tested, rel=1e-5)


@pytest.mark.parametrize("aggregation", ["analog", "retransmit", "ideal"])
@pytest.mark.parametrize(
    "keys", [{"objective.select": None, "objective.mse_limit": 1e-3}, {"link.offline": 1}]
)
def test_a_round_with_nobody_leaves_the_model_alone(digits, aggregation, keys):
    tree = scenario(digits, {"rounds": 1} | keys, aggregation=aggregation)
    [record] = records(tree)
    assert (record.row["selected"], record.row["applied"]) == (0, 0)
    assert (record.row["outcome"], record.row["model_messages_up"]) == ("empty", 0)
    assert np.array_equal(record.state["model"], initial(prepared(tree)))


@pytest.mark.parametrize(
    "keys",
    [
        {"learning.learning_rate": 1e30},
        {"learning.learning_rate": 1e30, "learning.aggregation": "ideal"},
        {"learning.learning_rate": 1e30, "learning.local_steps": 1, "rounds": 1},
        {"learning.learning_rate": 50},
        {"radio.noise_db": 100},
        {"radio.noise_db": 300, "radio.power_db": -300},
    ],
)
def test_a_diverged_run_says_so_and_gives_no_accuracy(digits, keys):
    rounds = records(scenario(digits, keys))
    assert (rounds[-1].row["outcome"], rounds[-1].row["accuracy"]) == ("diverged", None)
    cells = [cell for record in rounds for cell in record.row.values() if isinstance(cell, float)]
    assert np.isfinite(cells).all()


def test_tests_fall_on_their_rounds_and_the_last_and_change_no_model(digits):
    seldom, often = (records(scenario(digits, {"rounds": 7}, evaluate_every=n)) for n in (3, 1))
    for name in ("accuracy", "loss"):
        assert np.flatnonzero(~np.isnan(column(seldom, name))).tolist() == [2, 5, 6]
    assert seldom[-1].row == often[-1].row


@pytest.mark.parametrize("model", ["mlp", "cnn"])
def test_the_small_models_learn(digits, model):
    rounds = records(scenario(digits, {"rounds": 8}, model=model, partition="iid"))
    assert rounds[-1].row["accuracy"] > 0.8


def test_resnet18_carries_its_batch_norm_statistics(tmp_path):
    write_cifar(tmp_path)
    keys = {"rounds": 1, "objective.select": 1, "radio.noise_db": 30}
    settings = {"dataset": "cifar10", "model": "resnet18", "local_steps": 1, "test_examples": 2}
    [record] = records(scenario(tmp_path, keys, learning_rate=1e-6, **settings))
    weights, channels = 11_173_962, 4800  # the usual ResNet-18 for CIFAR-10
    _, means, variances = np.split(record.state["model"], [weights, weights + channels])
    assert len(variances) == channels
    assert record.row["model_bits_down"] > 32 * (weights + 2 * channels)
    assert means.all()
    assert variances.min() > 0


@pytest.mark.parametrize("settings", [{}, {"aggregation": "retransmit"}, {"learning_rate": 50}])
def test_a_run_goes_on_bit_for_bit_from_any_saved_state(digits, tmp_path, settings):
    tree = scenario(digits, {"link.uplink_loss": 0.1}, batch_size=4, **settings)
    whole, other = records(tree), Simulator(pickle.loads(pickle.dumps(prepared(tree))))
    for index in (3, 1, 0, 2):
        np.savez(tmp_path / "state.npz", **(whole[index - 1].state if index else {}))
        with np.load(tmp_path / "state.npz", allow_pickle=False) as saved:
            other.restore(dict(saved))
        record = other.round(index).record
        assert record.row == whole[index].row
        assert np.array_equal(record.state["model"], whole[index].state["model"])


def test_an_interrupted_run_resumes_to_the_same_files(digits, tmp_path):
    plan, calls = runner.plan(scenario(digits, {"rounds": 6}, batch_size=4)), []

    def interrupt(rounds):
        calls.append(rounds)
        if sum(calls) == 3:
            raise KeyboardInterrupt

    runner.execute(plan, tmp_path / "whole", warn=print)
    with pytest.raises(KeyboardInterrupt):
        runner.execute(plan, tmp_path / "cut", warn=print, advance=interrupt)
    calls.clear()
    runner.execute(plan, tmp_path / "cut", warn=print, advance=calls.append, resume=True)
    assert 3 in calls
    for name in ("rounds.csv", "messages.jsonl"):
        assert (tmp_path / "cut" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_the_caller_s_torch_settings_are_left_alone(digits):
    before = torch.get_num_threads(), torch.get_rng_state().tolist()
    records(scenario(digits, {"rounds": 1}))
    assert (torch.get_num_threads(), torch.get_rng_state().tolist()) == before


def test_the_bundled_scenario_passes_75_percent_early():
    pytest.importorskip("mlxtend")
    simulator = Simulator(prepared("learn"))
    assert [simulator.round(index).record.row for index in range(24)][-1]["accuracy"] > 0.75
