"""The keys of a scenario's `learning` block."""

from typing import Annotated, Literal

from netsim.scenario.fields import Choice, Section, setting


class Learning(Section):
    dataset: Annotated[Literal["mnist-5k", "mnist", "fashion-mnist", "cifar10"], Choice()] = (
        setting("mnist-5k", "The images to learn.")
    )

    def unused(self) -> dict[str, str]:
        """The dotted keys that have no effect here, each with the reason."""
        return {}
