"""Local SGD and testing in PyTorch, on a model that is one NumPy vector to everybody else."""

import contextlib
import copy
import math
import random
from collections.abc import Iterator

import numpy as np
import torch
from torch import nn
from torch.nn.functional import cross_entropy

from netsim.arrays import Ints
from netsim.errors import InputError
from netsim.inputs.example_file import Array
from netsim.inputs.images import Data
from netsim.inputs.model import Model
from netsim.learning import models
from netsim.learning.aggregation import Vector
from netsim.learning.network import Network
from netsim.scenario.learning import Learning
from netsim.scenario.schema import Scenario
from netsim.streams import stream

_TEST_BATCH = 100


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
    """Trains the scenario's built-in model, or the user's `own`."""

    def __init__(self, scenario: Scenario, data: Data, own: type[Model] | None = None) -> None:
        self._settings = settings = scenario.learning or Learning()
        self._data, self._own, self._device = data, own, torch_device(settings.device)
        shape, rng = data.train_images.shape[1:], stream(scenario.seed, 0, "initial_model")
        # A trial takes the smallest batch that a device will have.
        least = min(settings.batch_size, len(data.train_labels) // scenario.size[0])
        batch = np.linspace(0, len(data.train_labels) - 1, least).astype(np.int64)
        try:
            with self._computing(rng), torch.random.fork_rng(devices=[]), torch.enable_grad():
                self._network = Network(self._built(shape, batch))
                if own is None:
                    _initialise(self._network.module, rng)
            names = [name for name, _ in self._network.module.named_buffers() if "running" in name]
            if settings.custom:
                start = self._network.read()
                self.update(start, batch, rng)
                names = self._network.changed()
                self._network.write(start)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{settings.model} cannot learn {data.classes:,} classes from batches of the "
                f"shape {(least, *shape)}. {type(error).__name__}: {error}",
                "learning.model",
            ) from error
        self._network.carry(names)
        self.parts, self.variances = self._network.parts, self._network.variances
        self.initial = self._network.read()

    def _built(self, shape: tuple[int, ...], batch: Ints) -> nn.Module:
        data, kind = self._data, self._data.train_images.dtype
        if self._own is None:
            if kind.kind == "c":
                raise ValueError("the examples are complex. Stack their real and imaginary parts.")
            module = models.build(self._settings.model, shape, data.classes)
        else:
            module = self._own().build(shape, data.classes)
            if not isinstance(module, nn.Module):
                raise TypeError(f"build returns {type(module).__name__}, not a torch.nn.Module.")
            with contextlib.suppress(Exception):  # the user may keep this very network
                module = copy.deepcopy(module)
        module.float().to(self._device)
        looks_up = any(isinstance(m, nn.Embedding | nn.EmbeddingBag) for m in module.modules())
        tokens = looks_up and kind.kind in "ui"
        self._type = np.int64 if tokens else np.complex64 if kind.kind == "c" else np.float32
        self._scaled = self._own is None or (kind == np.uint8 and not tokens)
        if any(map(nn.parameter.is_lazy, module.parameters())):
            with torch.no_grad():
                module.eval()(self._inputs(data.train_images[batch]))
        return module

    def update(self, model: Vector, share: Ints, rng: np.random.Generator) -> tuple[Vector, float]:
        """What one device's steps add to the model, and the mean loss of their batches."""
        settings, data, weights, total = self._settings, self._data, self._network.weights, 0.0
        with self._holding(model, rng, training=True):
            for _ in range(settings.local_steps):
                batch = share
                if len(share) > settings.batch_size:
                    batch = rng.choice(share, settings.batch_size, replace=False)
                logits = self._logits(data.train_images[batch])
                loss = cross_entropy(logits, self._targets(data.train_labels[batch]))
                gradients = torch.autograd.grad(loss, weights, materialize_grads=True)
                for weight, gradient in zip(weights, gradients, strict=True):
                    weight.data.sub_(gradient, alpha=settings.learning_rate)
                total += loss.item()
        return self._network.read() - model, total / settings.local_steps

    def test(self, model: Vector) -> tuple[float, float]:
        """The accuracy and the mean cross-entropy on the test examples."""
        chosen = slice(self._settings.test_examples)
        images, labels = self._data.test_images[chosen], self._data.test_labels[chosen]
        with self._holding(model, stream(0, 0, "test"), training=False):
            batches = np.split(images, range(_TEST_BATCH, len(images), _TEST_BATCH))
            logits, targets = torch.cat([*map(self._logits, batches)]), self._targets(labels)
            right = int((logits.argmax(dim=1) == targets).sum())
            return right / len(labels), cross_entropy(logits, targets).item()

    @contextlib.contextmanager
    def _holding(self, model: Vector, rng: np.random.Generator, training: bool) -> Iterator[None]:
        with self._computing(rng), torch.set_grad_enabled(training):
            self._network.write(model)
            self._network.module.train(training)
            yield

    @contextlib.contextmanager
    def _computing(self, rng: np.random.Generator) -> Iterator[None]:
        """Set the threads, and seed what a user's network may draw from. Then put it all back."""
        with contextlib.ExitStack() as stack:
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

    def _inputs(self, examples: Array) -> torch.Tensor:
        if self._scaled:
            mean, spread = self._data.moments
            examples = (examples - mean) / spread
        # A copy is aligned the same way each time, and a BLAS's rounding may depend on that.
        return torch.tensor(np.ascontiguousarray(examples, self._type), device=self._device)

    def _logits(self, examples: Array) -> torch.Tensor:
        logits = self._network.module(self._inputs(examples))
        wanted = len(examples), self._data.classes
        if not isinstance(logits, torch.Tensor):
            raise TypeError(f"it returns a {type(logits).__name__}, not logits {wanted}.")
        if logits.ndim != 2 or len(logits) != wanted[0] or logits.shape[1] < wanted[1]:
            raise ValueError(f"it returns the shape {tuple(logits.shape)}, not logits {wanted}.")
        return logits

    def _targets(self, labels: Array) -> torch.Tensor:
        return torch.from_numpy(labels.astype(np.int64)).to(self._device)


def _initialise(module: nn.Module, rng: np.random.Generator) -> None:
    """PyTorch's usual start, U(±1/√fan-in), from our own random stream."""
    for layer in module.modules():
        if isinstance(layer, nn.Conv2d | nn.Linear):
            bound = 1 / math.sqrt(layer.weight[0].numel())
            for weight in layer.parameters():
                weight.data.copy_(torch.from_numpy(rng.uniform(-bound, bound, weight.shape)))
