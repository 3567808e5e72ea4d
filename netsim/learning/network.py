"""A PyTorch network as one NumPy vector: all of it that training changes.

The vector holds the trainable weights, then the statistics: those buffers and frozen weights that
training changes, with batch norm's variances last. All else is on every device already, and meets
no noise. The weights are one part of the vector, and each statistic is a part of its own, because
the statistics of two layers can differ by many orders of magnitude.

A statistic may start at ±∞, as a running minimum does. No update can be added to that, so the
vector holds 0 in its place, and the network gets the ±∞ back until the first update is applied.
"""

from collections.abc import Container

import numpy as np
import torch
from torch import Tensor, nn

from netsim.learning.vectors import Vector, split


class Network:
    def __init__(self, module: nn.Module) -> None:
        self.module = module
        # A network that is wholly in evaluation mode was only left so, as after a test.
        resting = [layer for layer in module.modules() if not layer.training]
        self._resting = resting if len(resting) < len(list(module.modules())) else []
        self.set_mode(training=True)
        self.weights = [weight for weight in module.parameters() if weight.requires_grad]
        if not self.weights or any(weight.is_complex() for weight in self.weights):
            raise ValueError("it needs trainable weights, and they must be real.")
        self._places = [weight.data for weight in self.weights]
        self._others = self._untrained()
        self._first = {name: tensor.detach().clone() for name, tensor in self._others.items()}
        self._homes = [(layer, list(layer._buffers.items())) for layer in module.modules()]
        self._lay_out(())

    def set_mode(self, training: bool) -> None:
        """Set the mode. Layers built in evaluation mode, such as a frozen backbone, stay in it."""
        self.module.train(training)
        for layer in self._resting:
            layer.training = False

    def _untrained(self) -> dict[str, Tensor]:
        frozen = {n: each for n, each in self.module.named_parameters() if not each.requires_grad}
        return frozen | dict(self.module.named_buffers())

    def changed(self) -> list[str]:
        """The buffers and frozen weights of real numbers that are no longer as they were built."""
        now = self._untrained()
        return [
            name
            for name, first in self._first.items()
            if first.is_floating_point() and first.layout == torch.strided
            if name in now and now[name].shape == first.shape
            if not torch.allclose(now[name].to(first), first, rtol=0, atol=0, equal_nan=True)
        ]

    def reshaped(self) -> list[str]:
        """The buffers of real numbers that have appeared, or taken another shape."""
        return [
            name
            for name, now in self.module.named_buffers()
            if now.is_floating_point()
            if name not in self._first or now.shape != self._first[name].shape
        ]

    def carry(self, names: Container[str]) -> None:
        """Add the named statistics to the vector, each as a part that is normalised apart."""
        for name, _ in self.module.named_parameters():
            if name in self._first and name not in names:  # truly frozen, and perhaps large
                del self._first[name], self._others[name]
        self._lay_out(names)

    def _lay_out(self, names: Container[str]) -> None:
        carried = [name for name in self._others if name in names]
        self._carried = sorted(carried, key=lambda name: name.endswith("running_var"))
        sizes = {name: self._first[name].numel() for name in self._carried}
        weights = [weight.numel() for weight in self.weights]
        self._sizes = [*weights, *sizes.values()]
        self.parts = [sum(weights), *sizes.values()]
        variances = sum(size for name, size in sizes.items() if name.endswith("running_var"))
        self.variances = slice(sum(self.parts) - variances, None)
        # For each statistic that starts with infinities, those that training leaves in place.
        now = self._untrained()
        unset = (name for name in carried if not self._first[name].isfinite().all())
        self._lasting = {n: ~(self._first[n].isfinite() | now[n].isfinite()) for n in unset}
        self._initial: Vector | None = None

    def start(self, weights: Vector) -> Vector:
        """The first model: these weights, and the statistics as they were built."""
        statistics = (self._first[name].ravel().nan_to_num(0, 0, 0) for name in self._carried)
        self._initial = np.concatenate([weights, *(each.cpu().numpy() for each in statistics)])
        return self._initial

    def read(self) -> Vector:
        now = self._untrained() if self._carried else {}
        for name, lasting in self._lasting.items():
            unset = ~self._first[name].isfinite()
            if (unset & (now[name].isinf() != lasting) & ~now[name].isnan()).any():
                raise ValueError(
                    f"{name} starts at infinity, and only some devices set it, so it has no mean. "
                    "Start it at a finite value."
                )
            now[name] = now[name].masked_fill(lasting, 0)
        tensors = *self.weights, *(now[name] for name in self._carried)
        return np.concatenate([each.float().numpy(force=True).ravel() for each in tensors])

    def write(self, model: Vector) -> None:
        """Load a model, and reset the other buffers so that no device sees what another left."""
        pieces = split(np.require(model, requirements="W"), self._sizes)
        for weight, place, piece in zip(self.weights, self._places, pieces, strict=False):
            weight.grad = None
            place.copy_(torch.from_numpy(piece.reshape(place.shape)))
            weight.data = place  # `forward` may have moved it
        for layer, buffers in self._homes:  # or have put other tensors here
            for name, buffer in buffers:
                layer._buffers[name] = buffer
        values = dict(zip(self._carried, pieces[len(self.weights) :], strict=True))
        if self._lasting and self._initial is not None and np.array_equal(model, self._initial):
            values = {}
        for name, tensor in self._others.items():
            first = self._first[name]
            tensor.data = first.clone()
            if name in values:
                tensor.data.copy_(torch.from_numpy(values[name]).view_as(first))
            if name in self._lasting:
                tensor.data = torch.where(self._lasting[name], first, tensor.data)
