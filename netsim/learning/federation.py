"""The global model, and what each round's devices make of it."""

from functools import partial
from typing import Any

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.inputs.images import Data
from netsim.learning import partition
from netsim.learning.exchange import Exchange
from netsim.learning.faults import blaming
from netsim.learning.old_models import OldModels
from netsim.learning.stragglers import Stragglers
from netsim.learning.summing import DivergedError
from netsim.learning.telling import Progress
from netsim.learning.trainer import Trainer
from netsim.learning.vectors import FLOAT_BITS, Vector, rounded
from netsim.plugins.model import Model
from netsim.records.table import Cell
from netsim.scenario.schema import Scenario
from netsim.streams import stream

_KEPT_BYTES = 2e9  # of updates that wait for the sum. Any more are computed again.

State = dict[str, np.ndarray[Any, Any]]


class Learner:
    """Holds the global model. A round replaces its vector and never writes into it.

    `examples` has the number of training examples of each device. Where updates may be stale,
    `stragglers` says which round's model each device was given.
    """

    def __init__(self, scenario: Scenario, data: Data, own: type[Model] | None) -> None:
        assert scenario.learning is not None
        self._scenario = scenario
        self._settings = scenario.learning
        self._trainer = Trainer(scenario, data, own)
        self.parts = self._trainer.parts
        self._shares = partition.shares(scenario, data)
        self.examples: Ints = np.array([len(share) for share in self._shares])
        self.stragglers: Stragglers | None = None
        self.restore({})

    def state(self) -> State:
        state = {"model": self._model, "diverged": np.array(self._diverged)}
        return state | {"last_losses": self._losses.copy()} | self._old.state()

    def restore(self, state: State) -> None:
        """Take up a `state`. An empty one is the start of the run."""
        self._model = state.get("model", self._trainer.initial)
        self._diverged = bool(state.get("diverged", False))
        self._old = OldModels.restored(state)
        untrained = np.full(len(self.examples), np.nan)
        self._losses: Floats = state.get("last_losses", untrained).copy()
        self._norms: dict[tuple[int, int], float] = {}  # by round and device
        self._kept: dict[tuple[int, int], tuple[Vector, float]] = {}
        self._sent: Vector | None = None  # the model as this round's broadcast carries it

    def told(self, index: int) -> Progress:
        """What the devices know of their training during that round's signaling."""
        train = None
        if self._settings.trains_first:
            train = partial(self.norms, index)
        return Progress(self.examples, self._losses, train)

    def norms(self, index: int, devices: Ints) -> Floats:
        """Return the norms of these devices' updates to the trainable weights, kept finite."""
        keys = [(index, device) for device in devices.tolist()]
        for key in keys:
            if key not in self._norms:
                with np.errstate(over="ignore", invalid="ignore"):
                    update, _ = trained = self._train(*key)
                    squares = np.square(update[: self.parts[0]], dtype=np.float64).sum()
                self._norms[key] = float(np.fmin(np.sqrt(squares), np.finfo(np.float32).max))
                if len(self._kept) * update.nbytes < _KEPT_BYTES:
                    self._kept[key] = trained
        return np.array([self._norms[key] for key in keys])

    def round(self, index: int, exchange: Exchange) -> dict[str, Cell]:
        """Train the devices that the exchange needs, and aggregate. Returns the row's cells."""
        cells: dict[str, Cell] = dict.fromkeys(("accuracy", "loss", "train_loss", "model_mse"))
        cells["applied"] = 0
        still_used = self.stragglers.models_in_use() if self.stragglers else []
        if index in still_used:
            self._old[index] = self._broadcast(index)
        if not self._diverged:
            with np.errstate(over="ignore", invalid="ignore"):  # a divergence is reported below
                cells |= self._aggregate(index, exchange)
        cells |= exchange.cells()
        self._norms = {}
        self._kept = {}
        self._sent = None
        self._old = self._old.only(still_used)

        done = index + 1
        if self._diverged:
            cells["outcome"] = "diverged"
        elif done % self._settings.evaluate_every == 0 or done == self._scenario.rounds:
            with blaming(self._settings.model, f"in the test after round {index}"):
                accuracy, loss = self._trainer.test(self._model)
            # Testing never stops the training, so how often it happens changes no model.
            sound = self._trainer.sound(loss)
            cells |= {"accuracy": accuracy, "loss": loss} if sound else {"outcome": "diverged"}
        return cells

    def _train(self, index: int, device: int) -> tuple[Vector, float]:
        """Return a device's update and loss. Its batches depend only on the model's round."""
        given = index - int(self.stragglers.staleness[device]) if self.stragglers else index
        model = self._broadcast(index) if given == index else self._old[given]
        rng = stream(self._scenario.seed, given, f"batches {device}")
        with blaming(self._settings.model, f"on device {device} in round {index}"):
            update, loss = self._trainer.update(model, self._shares[device], rng)
        self._losses[device] = loss
        return update, loss

    def _broadcast(self, index: int) -> Vector:
        """Return the rounded model that devices start from. The aggregator keeps it exact."""
        bits = self._settings.model_bits
        if bits == FLOAT_BITS:
            return self._model
        if self._sent is None:
            rng = stream(self._scenario.seed, index, "model_rounding")
            self._sent = rounded(self._model, self.parts, bits, rng)
        return self._sent

    def _aggregate(self, index: int, exchange: Exchange) -> dict[str, Cell]:
        losses: dict[int, float] = {}

        def update_of(device: int) -> Vector:
            key = index, device
            update, loss = self._kept.pop(key) if key in self._kept else self._train(*key)
            losses[device] = loss
            return update

        try:
            step, mse = exchange.step(index, update_of)
        except DivergedError:
            self._diverged = True
            return {}
        if step is None:
            return {}
        model = self._model + step
        if not exchange.aggregation.noisy:  # its step is made of the updates that arrived whole
            losses = {device: losses[device] for device in exchange.summed.tolist()}
        loss = sum(losses.values()) / len(losses)
        if not (self._trainer.sound(loss) and np.isfinite(model).all()):
            self._diverged = True
            return {}
        # Noise can push a variance below zero. A zero in its place would blow up the activations.
        variances = self._trainer.variances
        np.copyto(model[variances], self._model[variances], where=model[variances] < 0)
        self._model = model
        return {"applied": 1, "train_loss": loss, "model_mse": mse}
