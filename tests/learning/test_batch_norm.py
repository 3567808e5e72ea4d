"""Batch norm's statistics differ in size from layer to layer, and need two examples."""

import numpy as np
import pytest

import netsim
from tests.learning.own import blobs, model, saved, simulator

nn = pytest.importorskip("torch").nn


def two_norms(shape, classes):
    first = nn.Linear(shape[0], 16), nn.BatchNorm1d(16), nn.ReLU()
    second = nn.Linear(16, 16), nn.BatchNorm1d(16), nn.ReLU()
    return nn.Sequential(*first, *second, nn.Linear(16, classes))


def learnt(folder, arrays, keys=(), **learning):
    tree = saved(folder, arrays, keys, model="mine", **learning)
    return netsim.run(tree, plugins=[model(two_norms)]).rounds


@pytest.mark.parametrize(
    "learning", [{}, {"model_bits": 8}, {"aggregation": "digital", "update_bits": 8}]
)
def test_features_in_the_hundreds_are_learnt_as_under_an_exact_sum(tmp_path, learning):
    arrays = blobs(spread=100, offset=300)
    exact = learnt(tmp_path, arrays, {"rounds": 8}, aggregation="ideal")
    rounds = learnt(tmp_path, arrays, {"rounds": 8}, **learning)
    assert set(rounds["outcome"]) == {"ok"}
    assert rounds["accuracy"][-1] > 0.9
    assert rounds["loss"][-1] == pytest.approx(exact["loss"][-1], rel=0.3)


def test_a_variance_that_noise_would_make_negative_keeps_its_value(tmp_path):
    keys = {"radio.noise_db": 60}
    tree = saved(tmp_path, blobs(), keys, model="mine", learning_rate=1e-9)
    variances = simulator(tree, two_norms).round(0).record.state["model"][-32:]
    assert variances.min() > 0
    assert 4 < np.count_nonzero(variances == 1) < 28


def test_each_buffer_is_charged_for_its_own_scale(tmp_path):
    keys = {"rounds": 1, "objective.select": 1, "link.header_bits": 0}
    rounds = learnt(tmp_path, blobs(), keys, model_bits=8)
    numbers = 7 * 16 + 17 * 16 + 17 * 3 + 2 * 4 * 16
    parts = 1 + 4
    address = 5
    assert rounds["model_bits_up"][0] == address + 2 * 32 * parts
    assert rounds["model_bits_down"][0] == 8 * numbers + (2 + 1) * 32 * parts + address


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("owners", "keys", "words"),
    [
        (np.r_[np.arange(239) % 19, 19], {}, "partition in device_train gives device 19 only one"),
        (None, {"network.devices": 121}, "partition iid gives device 119 only one. Use fewer"),
        (None, {"learning.size_spread": 5}, r"gives device \d+ only one. Lower size_spread"),
        (None, {"learning.batch_size": 1}, "batch_size: the batch norm of mine needs two"),
    ],
)
def test_a_batch_of_one_example_is_refused_with_its_cause(tmp_path, owners, keys, words):
    arrays = blobs() if owners is None else blobs() | {"device_train": owners}
    with pytest.raises(netsim.InputError, match=words):
        learnt(tmp_path, arrays, keys)
