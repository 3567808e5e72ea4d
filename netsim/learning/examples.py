"""A data set's examples and targets, as the tensors that a network takes."""

import numpy as np
import torch

from netsim.arrays import Ints
from netsim.inputs.example_file import Array

_KEPT_BYTES = 64e6  # of converted examples. A larger set is converted a batch at a time.


class Examples:
    """Converts `values` to tensors of `kind`, after standardising them by any `moments`.

    Every batch is a new tensor. So a network may write to it, and it is aligned the same way each
    time, on which a BLAS's rounding may depend.
    """

    def __init__(
        self,
        values: Array,
        kind: type[np.generic],
        device: torch.device,
        moments: tuple[Array, Array] | None = None,
    ) -> None:
        self._values = values
        self._kind = kind
        self._device = device
        self._moments = moments
        self._kept: torch.Tensor | None = None
        if values.size * np.dtype(kind).itemsize <= _KEPT_BYTES:
            self._kept = self._converted(values)

    def batch(self, indices: Ints) -> torch.Tensor:
        if self._kept is None:
            return self._converted(self._values[indices])
        return self._kept.index_select(0, torch.from_numpy(indices).to(self._device))

    def _converted(self, values: Array) -> torch.Tensor:
        if self._moments is not None:
            mean, spread = self._moments
            values = (values - mean) / spread
        return torch.tensor(np.ascontiguousarray(values, self._kind), device=self._device)
