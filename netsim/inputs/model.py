"""A model of the user's own."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from torch import nn


class Model(ABC):
    """A PyTorch network for the built-in training. `learning.model` gives its `name`."""

    name: ClassVar[str]

    @abstractmethod
    def build(self, shape: tuple[int, ...], classes: int) -> "nn.Module":
        """Return a network that maps examples (n, *shape) to logits (n, classes).

        Its weights are the first global model. PyTorch's, NumPy's and Python's global generators
        are seeded from the scenario, here and in `forward`.
        """
