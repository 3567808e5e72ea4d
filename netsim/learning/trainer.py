"""Local SGD and testing in PyTorch, on a model that is one NumPy vector to everybody else.

The vector holds the trainable weights, then any batch-norm means, then their variances.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import nn
from torch.nn.functional import cross_entropy

from netsim.arrays import Ints
from netsim.errors import InputError
from netsim.inputs.image_files import Bytes
from netsim.inputs.images import Data
from netsim.learning import models
from netsim.learning.aggregation import Vector
from netsim.scenario.learning import Learning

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
    def __init__(self, settings: Learning, data: Data) -> None:
        self._settings, self._data = settings, data
        self._device = torch_device(settings.device)
        with torch.random.fork_rng(devices=[]):  # the layers' own draws are never used
            self._network = models.build(settings.model, *data.train_images.shape[1:3])
        self._network.to(self._device)
        self._weights = list(self._network.parameters())
        buffers = list(self._network.named_buffers())
        means = [buffer for name, buffer in buffers if name.endswith("running_mean")]
        variances = [buffer for name, buffer in buffers if name.endswith("running_var")]

        tensors = [*self._weights, *means, *variances]
        self._flat = torch.cat([tensor.detach().ravel() for tensor in tensors])
        views = self._flat.split([tensor.numel() for tensor in tensors])  # type: ignore[no-untyped-call]
        for tensor, view in zip(tensors, views, strict=True):
            tensor.data = view.view_as(tensor)
        trainable, size = sum(weight.numel() for weight in self._weights), len(self._flat)
        self.parts = [trainable, size - trainable] if means else [size]  # normalised separately
        self.variances = slice((trainable + size) // 2, size)
        self._mean, self._spread = _pixel_moments(data.train_images)

    def initial(self, rng: np.random.Generator) -> Vector:
        """PyTorch's usual start, U(±1/√fan-in), from our own random stream."""
        for layer in self._network.modules():
            if isinstance(layer, nn.BatchNorm2d):
                layer.reset_parameters()
            elif isinstance(layer, nn.Conv2d | nn.Linear):
                bound = 1 / math.sqrt(layer.weight[0].numel())
                for weight in layer.parameters():
                    weight.data.copy_(torch.from_numpy(rng.uniform(-bound, bound, weight.shape)))
        return self._flat.cpu().numpy().copy()

    def update(self, model: Vector, share: Ints, rng: np.random.Generator) -> tuple[Vector, float]:
        """What one device's steps add to the model, and the mean loss of their batches."""
        settings, data, total = self._settings, self._data, 0.0
        with self._holding(model, training=True):
            for _ in range(settings.local_steps):
                batch = share
                if len(share) > settings.batch_size:
                    batch = rng.choice(share, settings.batch_size, replace=False)
                logits = self._logits(data.train_images[batch])
                loss = cross_entropy(logits, self._targets(data.train_labels[batch]))
                gradients = torch.autograd.grad(loss, self._weights)
                for weight, gradient in zip(self._weights, gradients, strict=True):
                    weight.data.sub_(gradient, alpha=settings.learning_rate)
                total += loss.item()
        return self._flat.cpu().numpy() - model, total / settings.local_steps

    def test(self, model: Vector) -> tuple[float, float]:
        """The accuracy and the mean cross-entropy on the test examples."""
        chosen = slice(self._settings.test_examples)
        images, labels = self._data.test_images[chosen], self._data.test_labels[chosen]
        with self._holding(model, training=False):
            batches = np.split(images, range(_TEST_BATCH, len(images), _TEST_BATCH))
            logits, targets = torch.cat([*map(self._logits, batches)]), self._targets(labels)
            right = int((logits.argmax(dim=1) == targets).sum())
            return right / len(labels), cross_entropy(logits, targets).item()

    @contextlib.contextmanager
    def _holding(self, model: Vector, training: bool) -> Iterator[None]:
        threads = torch.get_num_threads()
        torch.set_num_threads(self._settings.threads)
        try:
            self._flat.copy_(torch.from_numpy(np.require(model, requirements="W")))
            self._network.train(training)
            with torch.set_grad_enabled(training):
                yield
        finally:
            torch.set_num_threads(threads)

    def _logits(self, images: Bytes) -> torch.Tensor:
        # A copy is aligned the same way each time, and a BLAS's rounding may depend on that.
        pixels = torch.tensor((images - self._mean) / self._spread, device=self._device)
        logits: torch.Tensor = self._network(pixels)
        return logits

    def _targets(self, labels: Bytes) -> torch.Tensor:
        return torch.from_numpy(labels.astype(np.int64)).to(self._device)


def _pixel_moments(images: Bytes) -> tuple[Vector, Vector]:
    """Each colour's mean and standard deviation, (channels, 1, 1)."""
    mean = images.mean(axis=(0, 2, 3))
    chunks = np.array_split(images, len(images) // 1000 + 1)
    squares = sum(np.square(chunk, dtype=np.uint16).sum(axis=(0, 2, 3)) for chunk in chunks)
    spread = np.sqrt(np.maximum(squares / images[:, 0].size - mean**2, 1))
    return mean.astype(np.float32)[:, None, None], spread.astype(np.float32)[:, None, None]
