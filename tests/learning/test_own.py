"""A user's model and data, against training written out in plain PyTorch."""

import copy
import random
import shutil
from importlib import metadata

import numpy as np
import pytest
import torch
from torch import nn

import netsim
from netsim import InputError
from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.execution.replay import Replay
from tests.learning.images import scenario, write_idx
from tests.learning.own import blobs, model, saved, simulator

PLUGIN = """
from torch import nn
from netsim.plugins import Model

class Mine(Model):
    name = "mine"

    def build(self, shape, classes):
        hidden = nn.Linear(shape[0], 9), nn.BatchNorm1d(9), nn.ReLU(), nn.Dropout(0.3)
        return nn.Sequential(*hidden, nn.Linear(9, classes))
"""


class Awkward(nn.Module):
    """Frozen, tied and idle weights, and constant, counting and reassigned buffers."""

    def __init__(self):
        super().__init__()
        self.frozen = nn.Linear(6, 4).requires_grad_(False)
        self.a, self.b = nn.Linear(4, 4, bias=False), nn.Linear(4, 4, bias=False)
        self.b.weight = self.a.weight
        self.idle, self.norm = nn.Parameter(torch.ones(2)), nn.BatchNorm1d(4, momentum=None)
        self.register_buffer("mask", torch.tensor([0, 0, 0, -torch.inf]))
        self.register_buffer("seen", torch.zeros(4))

    def forward(self, x):
        x = self.norm(self.b(self.a(self.frozen(x)).tanh()))
        if self.training:
            self.seen = 0.5 * self.seen + x.detach().abs().mean(0)
        return x + self.mask


def test_a_round_is_the_mean_of_plain_pytorch_training(tmp_path):
    arrays, first = blobs(), Awkward()
    before = copy.deepcopy(first.state_dict())
    own = simulator(saved(tmp_path, arrays, model="mine", aggregation="ideal"), lambda *_: first)
    record, vectors = own.round(0).record, []
    for device in record.selected:
        net, share = copy.deepcopy(first), own._learner._shares[device]
        optimizer = torch.optim.SGD(net.parameters(), lr=0.1)
        x, y = (torch.tensor(arrays[name][share]) for name in ("x_train", "y_train"))
        for _ in range(3):
            optimizer.zero_grad()
            nn.functional.cross_entropy(net(x), y).backward()
            optimizer.step()
        norm = net.norm
        moving = net.idle, net.a.weight, norm.weight, norm.bias
        moving += net.seen, norm.running_mean, norm.running_var
        vectors.append(torch.cat([each.detach().ravel() for each in moving]).numpy())
    np.testing.assert_allclose(record.state["model"], np.mean(vectors, axis=0), atol=1e-5)
    assert own._learner.parts == [2 + 16 + 8, 4, 4, 4]
    assert all(torch.equal(before[name], each) for name, each in first.state_dict().items())


def test_draws_follow_the_seed_and_leave_the_users_generators_alone(tmp_path):
    draws = []

    def dropped(seed):
        def build(shape, classes):
            drop = nn.Dropout()
            drop.register_forward_hook(
                lambda layer, x, out: draws.append(
                    (layer.training, (out == 0).sum().item(), np.random.rand(), random.random())  # noqa: NPY002
                )
            )
            return nn.Sequential(drop, nn.LazyLinear(classes))

        own = simulator(
            saved(tmp_path, blobs(), {"seed": seed}, model="mine", evaluate_every=1), build
        )
        draws.clear()
        return own._learner.state()["model"].tolist(), own.round(0).record.row, list(draws)

    state = torch.get_rng_state(), random.getstate()
    first = dropped(0)
    assert torch.equal(torch.get_rng_state(), state[0]) and random.getstate() == state[1]
    torch.rand(1), random.random()
    assert dropped(0) == first and dropped(1)[0] != first[0]
    *trained, tested = first[2]
    assert len({each[2] for each in trained}) == 15 and tested[:2] == (False, 0)
    assert all(each[0] and each[1] for each in trained)


@pytest.mark.parametrize("order", ["select-first", "train-first"])
@pytest.mark.slow
def test_jobs_resume_replay_and_arrays_repeat_a_run(tmp_path, order):
    (plugin := tmp_path / "mine.py").write_text(PLUGIN)
    tree = saved(tmp_path, blobs(), model="mine", order=order)
    whole = netsim.run(tree, tmp_path / "whole", plugins=[plugin])
    assert whole.rounds["accuracy"][-1] > 0.8

    inline = {
        key: value for key, value in tree.items() if key.split(".")[-1] not in ("path", "dataset")
    }
    inline["learning.arrays"] = blobs()
    netsim.run(inline, tmp_path / "arrays", plugins=[plugin], jobs=1 + (order == "select-first"))
    shutil.move(tmp_path / "arrays", tmp_path / "moved")
    netsim.run(tmp_path / "moved/scenario.yaml", tmp_path / "again", plugins=[plugin])

    def interrupt(self, index, *rest, real=Simulator.round):
        if index == 3:
            raise KeyboardInterrupt
        return real(self, index, *rest)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Simulator, "round", interrupt)
        netsim.run(tree, tmp_path / "cut", plugins=[plugin])
    netsim.run(tree, tmp_path / "cut", plugins=[plugin], resume=True)
    names = "whole", "moved", "again", "cut"
    assert len({(tmp_path / name / "rounds.csv").read_bytes() for name in names}) == 1
    needed = [plugin] if order == "train-first" else []
    assert len(Replay(tmp_path / "moved", needed).round(2).record.selected) == 5


def test_an_installed_model_is_found(tmp_path, monkeypatch):
    (tmp_path / "installed_model.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)
    points = metadata.EntryPoints(
        [metadata.EntryPoint("mine", "installed_model:Mine", "netsim.models")]
    )
    monkeypatch.setattr(metadata, "entry_points", points.select)
    assert runner.plan(saved(tmp_path, blobs(), model="mine")).setups[0].parts == [111, 9, 9]


@pytest.mark.filterwarnings("ignore:.*official")
def test_a_named_set_as_a_file_gives_the_same_rows(tmp_path):
    arrays = dict(zip(blobs(), write_idx(tmp_path), strict=True))
    named = netsim.run(scenario(tmp_path, model="cnn", partition="dirichlet")).rounds
    own = netsim.run(saved(tmp_path, arrays, model="cnn", partition="dirichlet")).rounds
    np.testing.assert_equal(own, named)


@pytest.mark.parametrize(
    ("name", "arrays"),
    [
        ("mlp", blobs((8,), 12, "f8", np.logspace(-6, 6, 8), 1e7)),
        ("mlp", blobs((2, 3, 2, 2), 2, ">i2", 100)),
        ("cnn", blobs((16, 21, 3), 4, "u1", 10, 128)),
        ("cnn", blobs((17, 16), 2, "f2")),
    ],
)
@pytest.mark.slow
def test_built_in_models_adapt(tmp_path, name, arrays):
    tree = saved(tmp_path, arrays, {"rounds": 30}, model=name)
    assert netsim.run(tree).rounds["accuracy"][-1] > 0.85


@pytest.mark.parametrize(
    ("labels", "numbers"),
    [(["b", "c", "a"], [1, 2, 0]), ([-1, 7, 1], [0, 2, 1]), ([1.0, 4.0, 2.0], [1, 4, 2])],
)
def test_labels_become_class_numbers(tmp_path, labels, numbers):
    arrays = blobs()
    arrays |= {name: np.array(labels)[arrays[name], None] for name in ("y_train", "y_test")}
    data = runner.plan(saved(tmp_path, arrays)).setups[0].data
    assert (data.test_labels[:3].tolist(), data.classes) == (numbers, max(numbers) + 1)


def test_tokens_reach_an_embedding_as_they_are(tmp_path):
    def build(shape, classes):
        return nn.Sequential(nn.EmbeddingBag(256, classes, sparse=True))

    arrays = blobs((5,), 2, "u1", 1, 100)
    tree = saved(tmp_path, arrays, {"rounds": 12}, model="mine", learning_rate=3)
    assert netsim.run(tree, plugins=[model(build)]).rounds["accuracy"][-1] > 0.8


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y_test": None}, "has no y_test"),
        ({"x_train": np.array([{}] * 240)}, "x_train holds Python objects"),
        ({"x_test": np.ones((60, 5))}, r"\(6,\) in x_train, and \(5,\)"),
        ({"x_test": np.ones((60, 6), "u1")}, "x_test is uint8"),
        ({"x_test": np.full((60, 6), np.nan)}, r"x_test\[0\] holds a NaN"),
        ({"x_test": np.ones((0, 6))}, "no examples"),
        ({"y_test": np.ones((60, 3))}, "one-hot"),
        ({"y_test": np.full(60, 0.5)}, "whole numbers, or text"),
        ({"y_train": np.ones(240)}, "only one class"),
        (blobs(dtype="c8"), "complex"),
    ],
)
def test_bad_data_is_refused(tmp_path, change, cause):
    arrays = {name: array for name, array in (blobs() | change).items() if array is not None}
    with pytest.raises(InputError, match=cause):
        netsim.load(saved(tmp_path, arrays))


@pytest.mark.parametrize(
    ("name", "build", "cause"),
    [
        ("cnn", None, r"cnn needs images of 16 × 16 or more.*\(6,\)"),
        ("resnet18", None, "resnet18 needs images,"),
        ("mien", None, "mine"),
        ("mine", lambda *_: None, "not a torch.nn.Module"),
        ("mine", lambda *_: nn.Linear(5, 3), r"shape \(12, 6\). RuntimeError"),
        ("mine", lambda *_: nn.Linear(6, 2), r"\(12, 2\), not logits \(12, 3\)"),
        ("mine", lambda *_: nn.Linear(6, 3).requires_grad_(False), "needs trainable weights"),
    ],
)
def test_a_model_that_cannot_learn_the_data_is_refused(tmp_path, name, build, cause):
    with pytest.raises(InputError, match=f"learning.model: .*{cause}"):
        netsim.load(saved(tmp_path, blobs(), model=name), plugins=[model(build)])


def test_a_name_that_would_be_read_as_a_built_in_is_refused(tmp_path):
    with pytest.raises(InputError, match="name"):
        netsim.load(saved(tmp_path, blobs(), model="MLP"), plugins=[model(None, "MLP")])


def test_a_set_too_large_to_keep_converted_is_learnt_alike(tmp_path, monkeypatch):
    tree = saved(tmp_path, blobs(offset=5), test_examples=33)
    kept = netsim.run(tree).rounds
    monkeypatch.setattr("netsim.learning.examples._KEPT_BYTES", 0)
    np.testing.assert_equal(dict(netsim.run(tree).rounds), dict(kept))
