"""One round of federated learning, once the signaling has selected its devices."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from netsim.arrays import Complexes, Ints
from netsim.inputs.images import Data
from netsim.learning import partition
from netsim.learning.aggregation import AnalogSum, Vector, symbols
from netsim.learning.trainer import Trainer
from netsim.link.medium import Medium
from netsim.protocols.base import Decision
from netsim.records.table import Cell
from netsim.scenario.schema import Scenario
from netsim.streams import stream

DIVERGED_LOSS = 1000.0  # guessing gives ln 10 = 2.3

State = dict[str, np.ndarray[Any, Any]]


class Learner:
    """Holds the global model. A round replaces its vector and never writes into it."""

    def __init__(self, scenario: Scenario, data: Data) -> None:
        assert scenario.learning is not None
        self._scenario, self._settings = scenario, scenario.learning
        self._trainer = Trainer(self._settings, data)
        self.parts = self._trainer.parts
        rng = stream(scenario.seed, 0, "partition")
        self._shares = partition.deal(self._settings, data.train_labels, scenario.size[0], rng)
        self._initial = self._trainer.initial(stream(scenario.seed, 0, "initial_model"))
        self._model, self._diverged = self._initial, False

    def state(self) -> State:
        return {"model": self._model, "diverged": np.array(self._diverged)}

    def restore(self, state: State) -> None:
        """Take up a `state`. An empty one is the start of the run."""
        self._model = state.get("model", self._initial)
        self._diverged = bool(state.get("diverged", False))

    def round(
        self,
        index: int,
        medium: Medium,
        decision: Decision,
        counted: Ints,
        weights: Complexes,
        selected_ns: int,
    ) -> dict[str, Cell]:
        """Train the devices that were counted, and aggregate. Returns the learning's cells.

        `weights` are those of their symbols at `selected_ns`, from when channels are held still.
        """
        summed, account = medium.summed, medium.ledger.model
        cells: dict[str, Cell] = dict.fromkeys(("accuracy", "loss", "train_loss", "model_mse"))
        cells |= {"applied": 0, "model_counted": len(counted), "model_summed": len(summed)}
        cells |= {f"model_{name}": total for name, total in account.totals().items()}
        cells["model_duration_s"] = account.ns / 1e9
        cells["model_energy_up"] = account.energy_up

        with np.errstate(over="ignore", invalid="ignore"):  # a divergence is reported below
            if len(counted) and not self._diverged:
                if self._settings.aggregation == "analog":
                    weights = np.where(np.isin(counted, summed), weights, 0)
                    drifting = self._drifting(medium, counted, weights, selected_ns)
                    cells |= self._analog(index, counted, drifting, decision.threshold)
                elif len(summed) and not self._fails(index, decision.threshold):
                    cells |= self._exact(index, summed)

        done = index + 1
        if self._diverged:
            cells["outcome"] = "diverged"
        elif done % self._settings.evaluate_every == 0 or done == self._scenario.rounds:
            accuracy, loss = self._trainer.test(self._model)
            # Testing never stops the training, so how often it happens changes no model.
            sound = loss <= DIVERGED_LOSS
            cells |= {"accuracy": accuracy, "loss": loss} if sound else {"outcome": "diverged"}
        return cells

    def _drifting(
        self, medium: Medium, devices: Ints, weights: Complexes, since_ns: int
    ) -> Iterable[complex | Complexes]:
        """Each device's weight or, as its oscillator drifts, one for each of its symbols."""
        if not self._scenario.radio.frequency_error:
            return weights
        count, link = symbols(self.parts), self._scenario.link
        rows = np.arange(count) // link.subchannels
        elapsed_ns = medium.sum_ns - since_ns + rows * 1e9 / link.symbol_rate
        pairs = zip(weights, medium.oscillators.drift[devices], strict=True)
        return (weight * np.exp(1j * drift * elapsed_ns) for weight, drift in pairs)

    def _fails(self, index: int, threshold: float) -> bool:
        """The paper's retransmission: p = 1 − exp(−a·MSE/σ²), of the aligned error."""
        if self._settings.aggregation != "retransmit":
            return False
        mse = 1 / (self._scenario.radio.power * threshold)
        chance = -math.expm1(-self._settings.retransmit_factor * mse)
        return stream(self._scenario.seed, index, "retransmit").random() < chance

    def _exact(self, index: int, devices: Ints) -> dict[str, Cell]:
        total, losses = np.zeros_like(self._model), []
        for update, loss in self._updates(index, devices):
            total += update
            losses.append(loss)
        total /= len(devices)
        return self._apply(total, losses)

    def _analog(
        self, index: int, devices: Ints, weights: Iterable[complex | Complexes], threshold: float
    ) -> dict[str, Cell]:
        radio, air, losses = self._scenario.radio, AnalogSum(self._trainer.parts), []
        for (update, loss), weight in zip(self._updates(index, devices), weights, strict=True):
            air.add(update, weight)
            losses.append(loss)
        rng = stream(self._scenario.seed, index, "model_noise")
        mean, error = air.receive(radio.noise / (radio.power * threshold), rng)
        cells = self._apply(mean, losses)
        return cells if self._diverged else cells | {"model_mse": error / radio.noise}

    def _updates(self, index: int, devices: Ints) -> Iterator[tuple[Vector, float]]:
        """A device draws the same batches in a round whoever else is selected."""
        for device in devices.tolist():
            rng = stream(self._scenario.seed, index, f"batches {device}")
            yield self._trainer.update(self._model, self._shares[device], rng)

    def _apply(self, update: Vector, losses: list[float]) -> dict[str, Cell]:
        model, loss = self._model + update, sum(losses) / len(losses)
        if not (loss <= DIVERGED_LOSS and np.isfinite(model).all()):
            self._diverged = True
            return {}
        variances = model[self._trainer.variances]
        np.maximum(variances, 0, out=variances)  # noise can push one below zero
        self._model = model
        return {"applied": 1, "train_loss": loss}
