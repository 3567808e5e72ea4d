"""What the built-in learning tells each device: its `examples`, and its last training's `loss`."""

from collections.abc import Callable

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.link.told import Told

EXAMPLES = "examples"
LOSS = "loss"


class Progress(Told):
    """What one round is told. `losses` is the learner's own array, which `train` updates.

    Under `train-first` every device that is present has just trained. The simulator puts that work
    off until a result is needed, so it is given `train`, and calls it if the loss is read.
    """

    def __init__(
        self, examples: Ints, losses: Floats, train: Callable[[Ints], object] | None
    ) -> None:
        super().__init__()
        self._train = train
        self.tell(EXAMPLES, examples.astype(np.float64))
        self.tell(LOSS, losses)

    def to_members(self, name: str, members: slice, absent: Bools | None) -> Floats:
        if name == LOSS and self._train:
            devices = np.arange(members.start, members.stop)
            if absent is not None:
                devices = devices[~absent[members]]
            self._train(devices)
        return super().to_members(name, members, absent)
