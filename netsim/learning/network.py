"""A PyTorch network as one NumPy vector: all of it that training changes.

The vector holds the trainable weights, then the buffers that travel, with batch norm's variances
last. Frozen weights and constant buffers are on every device already, and meet no noise.
"""

from collections.abc import Container

import numpy as np
import torch
from torch import nn

from netsim.learning.aggregation import Vector


class Network:
    def __init__(self, module: nn.Module) -> None:
        self.module = module
        self.weights = [weight for weight in module.parameters() if weight.requires_grad]
        if not self.weights or any(weight.is_complex() for weight in self.weights):
            raise ValueError("it needs trainable weights, and they must be real.")
        places = [weight.data_ptr() for weight in self.weights if weight.numel()]
        if len(set(places)) < len(places):
            raise ValueError("two parameters share memory. To tie them, use one in both places.")
        self._flat = torch.cat([weight.detach().ravel() for weight in self.weights])
        views = self._flat.split([weight.numel() for weight in self.weights])  # type: ignore[no-untyped-call]
        for weight, view in zip(self.weights, views, strict=True):
            weight.data = view.view_as(weight)
        self._buffers = dict(module.named_buffers())
        self._first = {name: buffer.clone() for name, buffer in self._buffers.items()}
        self._homes = [(layer, dict(layer._buffers)) for layer in module.modules()]
        self.carry(())

    def carry(self, names: Container[str]) -> None:
        """Let these buffers travel with the weights, as a part that is normalised apart."""
        carried = [name for name in self._buffers if name in names]
        self._carried = sorted(carried, key=lambda name: name.endswith("running_var"))
        sizes = {name: self._first[name].numel() for name in carried}
        self.parts = [len(self._flat), sum(sizes.values())] if carried else [len(self._flat)]
        variances = sum(size for name, size in sizes.items() if name.endswith("running_var"))
        self.variances = slice(sum(self.parts) - variances, None)

    def changed(self) -> list[str]:
        """The saved buffers of real numbers that are no longer as they were built."""
        now = self.module.state_dict()
        return [
            name
            for name, first in self._first.items()
            if first.is_floating_point() and name in now and now[name].shape == first.shape
            if not torch.allclose(now[name], first, rtol=0, atol=0, equal_nan=True)
        ]

    def read(self) -> Vector:
        buffers = (self.module.get_buffer(name).detach().ravel() for name in self._carried)
        return torch.cat([self._flat, *buffers]).cpu().numpy()

    def write(self, model: Vector) -> None:
        """Other buffers start afresh, so that no device sees what another one left."""
        sizes = [len(self._flat), *(self._first[name].numel() for name in self._carried)]
        weights, *carried = torch.from_numpy(np.require(model, requirements="W")).split(sizes)  # type: ignore[no-untyped-call]
        self._flat.copy_(weights)
        for layer, buffers in self._homes:  # `forward` may have put other tensors there
            layer._buffers.update(buffers)
        values = self._first | dict(zip(self._carried, carried, strict=True))
        for name, buffer in self._buffers.items():
            buffer.data = values[name].view_as(self._first[name]).to(buffer.device, copy=True)
