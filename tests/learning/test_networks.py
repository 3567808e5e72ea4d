"""A user's network trains as it does in a plain PyTorch loop, and its faults are named."""

import itertools

import numpy as np
import pytest
import torch
from torch import nn
from torch.ao.quantization import FakeQuantize
from torch.nn.utils import parametrizations

import netsim
from netsim import RunError
from netsim.execution import runner
from netsim.execution.conformance import suspects
from netsim.learning.trainer import Trainer
from netsim.plugins import check
from netsim.records.corrections import corrected
from tests.learning.own import blobs, model, saved, simulator

SHARE = np.arange(12)
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def around(*layers, width=8):
    return nn.Sequential(nn.Linear(6, 8), *layers, nn.Linear(width, 3))


class Lambda(nn.Module):
    def __init__(self):
        super().__init__()
        self.a = nn.Linear(6, 8)
        self.b = nn.Linear(8, 3)
        self.features = lambda x: self.a(x).relu()

    def forward(self, x):
        return self.b(self.features(x))


class Centred(nn.Module):
    """Keeps a running mean that `state_dict` does not list."""

    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.zeros(8), persistent=False)

    def forward(self, x):
        if self.training:
            self.mean = 0.5 * self.mean + 0.5 * x.detach().mean(0)
        return x - self.mean


class Recurrent(nn.LSTM):
    def forward(self, x):
        return super().forward(x.view(-1, 4, 2))[0][:, -1]


class Viewing(nn.Linear):
    """Reads its weights through a view that it made once."""

    def __init__(self):
        super().__init__(8, 8)
        self.first_row = self.weight.detach()[0]

    def forward(self, x):
        return super().forward(x) + self.first_row


def hooked():
    net = around(nn.Tanh())
    net[0].weight.register_hook(lambda gradient: gradient.clamp(-0.01, 0.01))
    net[2].bias.register_post_accumulate_grad_hook(lambda bias: bias.grad.mul_(3).sum() and None)
    return net


def frozen():
    backbone = nn.Sequential(nn.Linear(6, 8), nn.BatchNorm1d(8), nn.Dropout())
    return nn.Sequential(backbone.requires_grad_(False).eval(), nn.Linear(8, 3))


def tied():
    net = around(nn.Linear(8, 8), nn.Tanh(), nn.Linear(8, 8))
    net[3].weight = net[1].weight
    return net


def convolutional():
    layers = nn.Unflatten(1, (2, 2, 2)), nn.Conv2d(2, 2, 3, padding=1), nn.BatchNorm2d(2)
    return around(*layers, nn.Flatten()).to(memory_format=torch.channels_last)


def attending():
    layer = nn.TransformerEncoderLayer(4, 2, 8, batch_first=True)
    return around(nn.Unflatten(1, (2, 4)), layer, nn.Flatten())


NETWORKS = {
    "lambda": Lambda,
    "gradient hooks": hooked,
    "frozen backbone": frozen,
    "unsaved buffer": lambda: around(Centred()),
    "fake quantisation": lambda: around(FakeQuantize()),
    "batch norm and dropout": lambda: around(nn.BatchNorm1d(8), nn.ReLU(), nn.Dropout()),
    "cumulative batch norm": lambda: around(nn.BatchNorm1d(8, momentum=None)),
    "tied": tied,
    "channels last": convolutional,
    "lstm": lambda: around(Recurrent(2, 5, batch_first=True), width=5),
    "transformer": attending,
    "spectral norm": lambda: around(parametrizations.spectral_norm(nn.Linear(8, 8))),
    "weight norm": lambda: around(parametrizations.weight_norm(nn.Linear(8, 8))),
    "view of a weight": lambda: around(Viewing()),
    "scripted": lambda: torch.jit.script(around(nn.BatchNorm1d(8), nn.ReLU())),
}


def seeded(make):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        return make()


def trainer_of(folder, net, **methods):
    plugin = model(lambda *_: net, **methods)
    setup = runner.plan(saved(folder, blobs(), model="mine"), [plugin]).setups[0]
    return Trainer(setup.scenario, setup.data, plugin)


def tensors(net):
    named = itertools.chain(net.named_parameters(), net.named_buffers())
    return {name: tensor.detach().clone() for name, tensor in named}


def assert_turn_is_plain(folder, make, loss=None, optimizer=None):
    """Three steps on 12 examples, twice, as the first turn must leave nothing to the second."""
    plain = seeded(make)
    first = tensors(plain)
    x, y = (torch.tensor(blobs()[name][SHARE]) for name in ("x_train", "y_train"))
    weights = {name: each for name, each in plain.named_parameters() if each.requires_grad}
    stepper = (optimizer or torch.optim.SGD)(list(weights.values()), 0.1)

    def backward():
        stepper.zero_grad()
        value = (loss or nn.functional.cross_entropy)(plain(x), y)
        value.backward()
        return value

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(int(np.random.default_rng(1).spawn(1)[0].integers(2**32)))
        losses = [stepper.step(backward).item() for _ in range(3)]
    last = tensors(plain)
    moved = [n for n in last if n not in weights and not torch.equal(first[n], last[n])]
    moved = sorted((n for n in moved if last[n].is_floating_point()), key=lambda n: "_var" in n)
    steps = [(last[n] - first[n].nan_to_num(0, 0, 0)).ravel() for n in (*weights, *moved)]

    methods = {"loss": loss, "optimizer": optimizer}
    methods = {name: staticmethod(each) for name, each in methods.items() if each}
    trainer = trainer_of(folder, given := seeded(make), **methods)
    for _ in range(2):
        update, mean_loss = trainer.update(trainer.initial, SHARE, np.random.default_rng(1))
        np.testing.assert_array_equal(update, torch.cat(steps).numpy())
        assert mean_loss == sum(losses) / 3
    assert update.any()
    assert all(torch.equal(each, first[name]) for name, each in tensors(given).items())


@pytest.fixture(autouse=True)
def one_thread():
    """netsim trains on `learning.threads`, and the rounding of a plain loop depends on that too."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_turn_equals_a_plain_loop_bit_for_bit(tmp_path, name):
    assert_turn_is_plain(tmp_path, NETWORKS[name])


@pytest.mark.parametrize(
    "optimizer",
    [
        lambda weights, rate: torch.optim.Adam(weights, rate),
        lambda weights, rate: torch.optim.SGD(weights, rate, momentum=0.9, weight_decay=0.1),
        lambda weights, rate: torch.optim.LBFGS(weights, rate, max_iter=2),
    ],
)
def test_so_does_a_turn_with_its_own_loss_and_optimizer(tmp_path, optimizer):
    assert_turn_is_plain(tmp_path, Lambda, nn.CrossEntropyLoss(label_smoothing=0.2), optimizer)


def test_a_test_uses_the_global_model_in_evaluation_mode(tmp_path):
    trainer = trainer_of(tmp_path, seeded(NETWORKS["unsaved buffer"]))
    vector = trainer.initial + trainer.update(trainer.initial, SHARE, np.random.default_rng(1))[0]
    plain = around(Centred()).eval()
    nn.utils.vector_to_parameters(torch.tensor(vector[:-8]), plain.parameters())
    plain[1].mean = torch.tensor(vector[-8:])
    x, y = (torch.tensor(blobs()[name]) for name in ("x_test", "y_test"))
    expected = (plain(x).argmax(1) == y).double().mean(), nn.functional.cross_entropy(plain(x), y)
    assert trainer.test(vector) == pytest.approx([each.item() for each in expected], rel=1e-6)


def test_a_frozen_backbone_is_not_charged(tmp_path):
    assert trainer_of(tmp_path, frozen()).parts == [8 * 3 + 3]


def test_a_network_that_was_left_in_evaluation_mode_is_trained(tmp_path):
    assert trainer_of(tmp_path, around(nn.BatchNorm1d(8)).eval()).parts[1:] == [8, 8]


@pytest.mark.parametrize("name", ["lambda", "fake quantisation", "unsaved buffer"])
def test_they_learn_and_a_longer_run_goes_on_alike(tmp_path, name):
    plugins = [model(lambda *_: NETWORKS[name]())]
    tree = saved(tmp_path, blobs(), {"rounds": 10}, model="mine")
    whole = netsim.run(tree, plugins=plugins)
    assert set(whole.rounds["outcome"]) == {"ok"} and whole.rounds["accuracy"][-1] > 0.9
    first, second = (simulator(tree, lambda *_: NETWORKS[name]()) for _ in range(2))
    second.restore(first.round(0).record.state)
    assert second.round(1).record.row["loss"] == whole.rounds["loss"][1]


def test_statistics_that_start_at_infinity_are_averaged(tmp_path):
    net = nn.Sequential(FakeQuantize(), nn.Linear(6, 3))
    own = simulator(saved(tmp_path, blobs(), model="mine", aggregation="ideal"), lambda *_: net)
    record = own.round(0).record
    held = [blobs()["x_train"][own._learner._shares[device]] for device in record.selected]
    expected = np.mean([(each.min(), each.max()) for each in held], axis=0)
    np.testing.assert_allclose(record.state["model"][-2:], expected, rtol=1e-6)


class Failing(nn.Linear):
    """Survives the trial, which does not test."""

    def forward(self, x):
        if not self.training:
            raise KeyError("oops")
        return super().forward(x)


def test_a_models_exception_is_one_message_that_blames_the_model(tmp_path):
    tree, plugins = saved(tmp_path, blobs(), model="mine"), [model(lambda *_: Failing(6, 3))]
    said = r"he model mine failed in the test after round 1. KeyError: 'oops' \(test_networks.py, "
    with pytest.raises(RunError, match=said) as caught:
        netsim.run(tree, plugins=plugins)
    assert isinstance(caught.value.__cause__, KeyError)
    assert check(tree, plugins=plugins) == [f"T{str(caught.value)[1:]}"]


@pytest.mark.parametrize("order", ["select-first", "train-first"])
def test_a_fault_on_a_device_names_it(tmp_path, order):
    def build(shape, classes):
        net = nn.Linear(6, 3)
        calls = itertools.count(3, -1)  # the trial takes three steps
        net.register_forward_hook(lambda *_: 1 / next(calls) and None)
        return net

    with pytest.raises(RunError, match=r"mine failed on device \d+ in round 0. ZeroDivisionError"):
        netsim.run(saved(tmp_path, blobs(), model="mine", order=order), plugins=[model(build)])


def test_check_suspects_the_model_and_not_a_built_in_protocol(tmp_path):
    setup = runner.plan(saved(tmp_path, blobs(), model="mine"), [model(lambda *_: Lambda())])
    assert suspects(setup.setups[0]) == "mine"


def warned(tree, *plugins):
    return " ".join(runner.plan(tree, plugins).warnings)


def test_labels_that_leave_most_outputs_idle_are_warned_of(tmp_path):
    arrays = blobs(classes=4)
    for shift, said in ((2020, True), (1, False)):
        shifted = arrays | {name: arrays[name] + shift for name in ("y_train", "y_test")}
        text = warned(saved(tmp_path, shifted))
        assert ("labels from 2020 to 2023, so the model gets 2,024 outputs" in text) == said
        assert bool(text) == said


@pytest.mark.parametrize(
    ("arrays", "said"),
    [
        (blobs((6,), 3, "u1", 10, 128), True),
        (blobs((2, 3), 3, "u1", 1, 20), True),
        (blobs((2, 3), 3, "u1", 10, 128), False),
        (blobs((6,), 3, "i4", 1, 20), False),
    ],
)
def test_bytes_that_may_be_tokens_are_warned_of(tmp_path, arrays, said):
    plugin = model(lambda *_: nn.Sequential(nn.Flatten(), nn.Linear(6, 3)))
    assert ("as pixels" in warned(saved(tmp_path, arrays, model="mine"), plugin)) == said


def test_a_buffer_that_changes_its_shape_is_warned_of(tmp_path):
    observer = torch.ao.quantization.MovingAveragePerChannelMinMaxObserver
    plugin = model(lambda *_: around(FakeQuantize(observer, ch_axis=1)))
    assert "another shape" in warned(saved(tmp_path, blobs(), model="mine"), plugin)


@pytest.mark.parametrize(
    ("name", "order", "in_a_run", "in_a_replay"),
    [
        ("mine", "select-first", True, False),
        ("mine", "train-first", True, True),
        ("mlp", "train-first", False, False),
    ],
)
def test_older_runs_of_a_plugin_count_as_corrected(tmp_path, name, order, in_a_run, in_a_replay):
    tree = saved(tmp_path, blobs(), model=name, order=order)
    scenario = netsim.load(tree, plugins=[model(lambda *_: Lambda())])
    assert ("closures" in str(corrected("0.2.0", scenario))) == in_a_run
    assert ("closures" in str(corrected("0.2.0", scenario, replayed=True))) == in_a_replay
    assert ("batch norm" in corrected("0.3.0", scenario)) == in_a_run
    assert bool(corrected("0.3.0", scenario, replayed=True)) == in_a_replay
