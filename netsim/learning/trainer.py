"""Local steps and tests in PyTorch, on a model that is one NumPy vector to everybody else.

A device's turn is a plain PyTorch loop on the network that `build` returned. A user's network is
first tried for one turn, which shows whether it can learn the data, and which buffers it changes.
"""

import contextlib
import inspect
import math
import random
import threading
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn.functional import cross_entropy

from netsim.arrays import Ints
from netsim.errors import InputError
from netsim.inputs.images import Data
from netsim.learning import models, partition
from netsim.learning.examples import Examples
from netsim.learning.faults import described
from netsim.learning.loan import Loan
from netsim.learning.network import Network
from netsim.learning.vectors import Vector
from netsim.plugins.model import Model, defines
from netsim.scenario.learning import Learning
from netsim.scenario.schema import Scenario
from netsim.streams import stream

_TEST_BATCH = 100
_DIVERGED_LOSS = 1000.0  # of the cross-entropy, for which guessing gives ln 10 = 2.3
_DARKEST_WHITE = 64  # bytes that all lie below this are hardly pixels
# The generators that a network draws from belong to the whole process, and so does PyTorch's number
# of threads. Runs that share a process, as on a Dask worker, therefore take turns.
_TURN = threading.RLock()


def torch_device(name: str) -> torch.device:
    """The device of that name, if it can compute here."""
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError):
        raise InputError(
            f"PyTorch has no working device {name!r} here. "
            "Write cpu, or cuda, cuda:1 or mps where PyTorch is built for that hardware.",
            "learning.device",
        ) from None
    return device


class Trainer:
    """Trains the scenario's built-in model, or the user's `own`.

    `classifies` says whether tests have an accuracy. `doubts` are what the user should know of how
    it takes the network and the data.
    """

    def __init__(self, scenario: Scenario, data: Data, own: type[Model] | None = None) -> None:
        self._settings = settings = scenario.learning or Learning()
        self._data = data
        self._own = own
        self._device = torch_device(settings.device)
        self._held: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext
        self._own_loss: Callable[[Any, torch.Tensor], torch.Tensor] | None = None
        self._own_optimizer: Callable[[list[nn.Parameter], float], Any] | None = None
        self.doubts: list[str] = []
        self.classifies = not data.real_targets
        rng = stream(scenario.seed, 0, "initial_model")
        # A trial takes the smallest batch that a device will have.
        least = min(settings.batch_size, int(partition.sizes(scenario, data).min()))
        batch = np.linspace(0, len(data.train_labels) - 1, least).astype(np.int64)
        try:
            with self._computing(rng), torch.random.fork_rng(devices=[]), torch.enable_grad():
                module = self._built()
                with self._held():
                    self._network = Network(self._fitted(module, batch))
                    if own is None:
                        _initialise(module, rng)
                    weights = self._network.read()
            self._try(weights, batch, rng)
        except InputError:
            raise
        except Exception as error:
            if least == 1 and "Expected more than 1 value" in str(error):
                raise _lone_example(scenario, data) from error
            task = "its targets" if data.real_targets else f"{data.classes:,} classes"
            raise InputError(
                f"{settings.model} cannot learn {task} from batches of the shape "
                f"{(least, *data.train_images.shape[1:])}. {described(error)}",
                "learning.model",
            ) from error
        self.parts = self._network.parts
        self.variances = self._network.variances
        self.initial = self._network.start(weights)

    def _built(self) -> nn.Module:
        data = self._data
        shape = data.train_images.shape[1:]
        if self._own is None:
            if data.train_images.dtype.kind == "c":
                raise ValueError("the examples are complex. Stack their real and imaginary parts.")
            return models.build(self._settings.model, shape, data.classes)
        plugin = self._own()
        module = plugin.build(shape, data.classes)
        if not isinstance(module, nn.Module):
            raise TypeError(f"build returns {type(module).__name__}, not a torch.nn.Module.")
        self._held = Loan(module).held
        if defines(self._own, "loss"):
            self._own_loss = plugin.loss
        if defines(self._own, "optimizer"):
            self._own_optimizer = plugin.optimizer
        return module

    def _fitted(self, module: nn.Module, batch: Ints) -> nn.Module:
        """Settle the network's precision and place, its inputs' type, and any lazy layer."""
        examples = self._data.train_images
        kind = examples.dtype
        for weight in module.parameters():
            weight.grad = None
        module.float().to(self._device)
        looks_up = any(isinstance(m, nn.Embedding | nn.EmbeddingBag) for m in module.modules())
        tokens = looks_up and kind.kind in "ui"
        scaled = self._own is None or (kind == np.uint8 and not tokens)
        self._convert(tokens, scaled)
        if self._own and scaled and (examples.ndim == 2 or examples.max() < _DARKEST_WHITE):
            self.doubts.append(
                f"{self._settings.model} gets the uint8 examples standardised, as pixels. If they "
                "are tokens or counts, save them as int32, which keeps their values."
            )
        if any(map(nn.parameter.is_lazy, (*module.parameters(), *module.buffers()))):
            modes = [(layer, layer.training) for layer in module.modules()]
            with torch.no_grad():
                module.eval()(self._inputs.batch(batch))
            for layer, training in modes:
                layer.training = training
        return module

    def _convert(self, tokens: bool, scaled: bool) -> None:
        """Prepare the examples and their targets in the types that the network takes."""
        data = self._data
        kind: type[np.generic] = np.float32
        if tokens:
            kind = np.int64
        elif data.train_images.dtype.kind == "c":
            kind = np.complex64
        moments = data.moments if scaled else None
        target_kind = np.float32 if data.real_targets else np.int64
        self._inputs = Examples(data.train_images, kind, self._device, moments)
        self._targets = Examples(data.train_labels, target_kind, self._device)
        tested = slice(self._settings.test_examples)
        self._test_inputs = Examples(data.test_images[tested], kind, self._device, moments)
        self._test_targets = Examples(data.test_labels[tested], target_kind, self._device)
        self._tested = np.arange(len(data.test_labels))[tested]

    def _try(self, weights: Vector, batch: Ints, rng: np.random.Generator) -> None:
        """Find the statistics that must travel with the weights."""
        network = self._network
        if not self._settings.custom:
            network.carry([name for name, _ in network.module.named_buffers() if "running" in name])
            return
        with self._holding(weights, rng, training=True), warnings.catch_warnings():
            if self._own_loss:
                # PyTorch only warns when it compares each of (n, 1) outputs with all (n,) targets.
                warnings.filterwarnings("error", "Using a target size")
            self._steps(batch, rng)
            reshaped = network.reshaped()
            network.carry(network.changed())
            if self._own_loss and self.classifies:
                network.set_mode(training=False)
                outputs = self._outputs(self._inputs.batch(batch))
                self.classifies = self._are_logits(outputs, len(batch))
        if reshaped:
            self.doubts.append(
                f"training gives the buffer {reshaped[0]} of {self._settings.model} another shape, "
                "so it is not averaged: every device and test starts from the value that build "
                "gave. To average it, build it in its final shape."
            )

    def sound(self, loss: float) -> bool:
        """Whether a loss shows no divergence. A user's own may be of any size."""
        return math.isfinite(loss) if self._own_loss else loss <= _DIVERGED_LOSS

    def update(self, model: Vector, share: Ints, rng: np.random.Generator) -> tuple[Vector, float]:
        """What one device's steps add to the model, and the mean loss of their batches."""
        with self._holding(model, rng, training=True):
            loss = self._steps(share, rng)
            update = self._network.read()
            update -= model
            return update, loss

    def _steps(self, share: Ints, rng: np.random.Generator) -> float:
        settings = self._settings
        optimizer = None
        if self._own_optimizer:
            optimizer = self._own_optimizer(list(self._network.weights), settings.learning_rate)
            if not hasattr(optimizer, "step"):
                raise TypeError(f"optimizer returns {type(optimizer).__name__}, not an optimizer.")
        total = 0.0
        for _ in range(settings.local_steps):
            batch = share
            if len(share) > settings.batch_size:
                batch = rng.choice(share, settings.batch_size, replace=False)
            total += self._step(optimizer, partial(self._backward, batch)).item()
        return total / settings.local_steps

    def _step(self, optimizer: Any, backward: Callable[[], torch.Tensor]) -> torch.Tensor:
        if optimizer is not None and _needs_closure(optimizer):
            loss: torch.Tensor = optimizer.step(backward)
            return loss
        loss = backward()
        if optimizer is not None:
            optimizer.step()
            return loss
        # This is torch.optim.SGD's step, without the seconds that its first use takes to import.
        for weight in self._network.weights:
            gradient = weight.grad
            if gradient is not None:
                weight.data.sub_(gradient, alpha=self._settings.learning_rate)
        return loss

    def _backward(self, batch: Ints) -> torch.Tensor:
        """Leave a batch's gradients on the weights, and return its loss."""
        for weight in self._network.weights:
            weight.grad = None
        outputs = self._outputs(self._inputs.batch(batch))
        loss = self._loss(outputs, self._targets.batch(batch))
        loss.backward()  # type: ignore[no-untyped-call]
        return loss

    def test(self, model: Vector) -> tuple[float | None, float]:
        """The accuracy, if the network gives classes' logits, and the test examples' mean loss."""
        tested = self._tested
        with self._holding(model, stream(0, 0, "test"), training=False):
            targets = self._test_targets.batch(tested)
            batches = np.split(tested, range(_TEST_BATCH, len(tested), _TEST_BATCH))
            outputs = [self._outputs(self._test_inputs.batch(batch)) for batch in batches]
            if self._own_loss:  # its outputs need not be tensors that can be joined
                pairs = zip(outputs, targets.split(_TEST_BATCH), strict=True)  # type: ignore[no-untyped-call]
                loss = sum(self._loss(*pair).item() * len(pair[1]) for pair in pairs) / len(targets)
            else:
                loss = cross_entropy(torch.cat(outputs), targets).item()
            if not self.classifies:
                return None, loss
            right = int((torch.cat(outputs).argmax(dim=1) == targets).sum())
            return right / len(targets), loss

    @contextlib.contextmanager
    def _holding(self, model: Vector, rng: np.random.Generator, training: bool) -> Iterator[None]:
        with self._computing(rng), torch.set_grad_enabled(training), self._held():
            self._network.write(model)
            if self._own or self._network.module.training != training:  # a loan resets the modes
                self._network.set_mode(training)
            yield

    @contextlib.contextmanager
    def _computing(self, rng: np.random.Generator) -> Iterator[None]:
        """Set the threads, and seed what a user's network may draw from. Then put it all back."""
        with _TURN, contextlib.ExitStack() as stack:
            if torch.get_num_threads() != self._settings.threads:
                stack.callback(torch.set_num_threads, torch.get_num_threads())
                torch.set_num_threads(self._settings.threads)
            if self._own is not None:
                seed = int(rng.spawn(1)[0].integers(2**32))  # which leaves the batches as they are
                stack.callback(torch.set_rng_state, torch.get_rng_state())
                stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
                stack.callback(random.setstate, random.getstate())
                (torch.default_generator if self._device.type == "cpu" else torch).manual_seed(seed)
                np.random.seed(seed)  # noqa: NPY002
                random.seed(seed)
            yield

    def _outputs(self, examples: torch.Tensor) -> Any:
        outputs = self._network.module(examples)
        if self._own_loss or self._are_logits(outputs, len(examples)):
            return outputs
        wanted = f"logits {len(examples), self._data.classes}"
        if isinstance(outputs, torch.Tensor):
            raise ValueError(f"it returns the shape {tuple(outputs.shape)}, not {wanted}.")
        raise TypeError(f"it returns a {type(outputs).__name__}, not {wanted}.")

    def _are_logits(self, outputs: Any, count: int) -> bool:
        if not isinstance(outputs, torch.Tensor) or outputs.ndim != 2:
            return False
        return len(outputs) == count and outputs.shape[1] >= self._data.classes

    def _loss(self, outputs: Any, targets: torch.Tensor) -> torch.Tensor:
        loss = (self._own_loss or cross_entropy)(outputs, targets)
        if not isinstance(loss, torch.Tensor) or loss.numel() != 1:
            found = f"the shape {tuple(loss.shape)}" if torch.is_tensor(loss) else repr(type(loss))
            raise TypeError(f"loss returns {found}, not a tensor of one number: the batch's mean.")
        return loss


def _lone_example(scenario: Scenario, data: Data) -> InputError:
    """Say why a batch has a single example, which batch norm cannot normalise."""
    settings = scenario.learning or Learning()
    needs = f"the batch norm of {settings.model} needs two examples in a batch"
    if settings.batch_size == 1:
        return InputError(f"{needs}. Raise it.", "learning.batch_size")
    device = int(np.argmin([len(share) for share in partition.shares(scenario, data)]))
    key = "learning.partition"
    dealer = f"the partition {settings.partition}"
    cure = "Use fewer devices"
    if data.owners is not None:
        key = "learning.model"
        dealer = "the partition in device_train"
        cure = "Give it another"
    elif settings.size_spread:
        key = "learning.size_spread"
        cure = "Lower size_spread"
    return InputError(
        f"{needs}, and {dealer} gives device {device} only one. {cure}, or use LayerNorm.", key
    )


def _needs_closure(optimizer: Any) -> bool:
    """Whether its step must be able to compute the loss again, as L-BFGS's does."""
    closure = inspect.signature(optimizer.step).parameters.get("closure")
    return closure is not None and closure.default is closure.empty


def _initialise(module: nn.Module, rng: np.random.Generator) -> None:
    """Draw PyTorch's usual first weights, U(±1/√fan-in), from our own random stream."""
    for layer in module.modules():
        if isinstance(layer, nn.Conv2d | nn.Linear):
            bound = 1 / math.sqrt(layer.weight[0].numel())
            for weight in layer.parameters():
                weight.data.copy_(torch.from_numpy(rng.uniform(-bound, bound, weight.shape)))
