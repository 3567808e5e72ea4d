"""A model of the user's own."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from torch import Tensor, nn, optim


class Model(ABC):
    """A PyTorch network for the built-in training. `learning.model` gives its `name`."""

    name: ClassVar[str]

    @abstractmethod
    def build(self, shape: tuple[int, ...], classes: int) -> "nn.Module":
        """Return a network that maps examples (n, *shape) to logits (n, classes).

        Its weights are the first global model. PyTorch's, NumPy's and Python's global generators
        are seeded from the scenario, here and in `forward`. In a regression, `classes` is the
        number of values in one target.
        """

    def loss(self, outputs: Any, targets: "Tensor") -> "Tensor":
        """Return a batch's mean loss, for training and for tests. By default, the cross-entropy.

        If you define it, the network may return anything that it takes, and floating-point
        `y_train` and `y_test` are the targets of a regression, which has no accuracy.
        """
        from torch.nn.functional import cross_entropy

        return cross_entropy(outputs, targets)

    def optimizer(
        self, parameters: "list[nn.Parameter]", learning_rate: float
    ) -> "optim.Optimizer":
        """Return the optimizer of one device's turn. By default, plain SGD.

        It is made anew for each turn, when the trainable `parameters` hold the global model.
        """
        from torch.optim import SGD

        return SGD(parameters, lr=learning_rate)


def unfit(kind: type[Model] | None) -> Iterator[str]:
    """Yield a warning for a `loss` or an `optimizer` that cannot be called as that method."""
    for name, takes in (("loss", "outputs, targets"), ("optimizer", "parameters, learning_rate")):
        if kind and getattr(kind, name) is not getattr(Model, name) and not defines(kind, name):
            yield f"{kind.name}'s `{name}` is not used, as it is no method {name}(self, {takes})."


def defines(kind: type[Model] | None, name: str) -> bool:
    """Whether a model has its own `loss` or `optimizer`.

    A plugin that is older than these methods may use their names for something else.
    """
    if kind is None or getattr(kind, name) is getattr(Model, name):
        return False
    takes_self = inspect.isfunction(inspect.getattr_static(kind, name))
    try:
        inspect.signature(getattr(kind, name)).bind(*[None] * (2 + takes_self))
    except TypeError:
        return False
    except ValueError:  # a function written in C may have no signature
        return True
    return True
