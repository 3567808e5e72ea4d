"""A Flower strategy whose nodes a scenario selects, and whose mean goes over the simulated air."""

import itertools
import math
import time
from collections.abc import Generator, Iterable, Sequence
from logging import INFO, WARNING, getLogger
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from netsim import loop
from netsim.errors import InputError, RunError, require_extra
from netsim.inputs.example_file import Array as Numbers
from netsim.scenario.loading import Source
from netsim.scenario.schema import Scenario

require_extra("flower", "flwr", "netsim.flower")

from flwr.app import (  # noqa: E402
    Array,
    ArrayRecord,
    ConfigRecord,
    Message,
    MessageType,
    MetricRecord,
    RecordDict,
)
from flwr.serverapp import Grid  # noqa: E402
from flwr.serverapp.strategy import FedAvg, Result  # noqa: E402

__all__ = ["OverTheAir"]

_log = getLogger("flwr").log
_TOTALS = {  # of the signaling and the model traffic
    "uses": ("uses_down", "uses_up", "model_uses_down", "model_uses_up"),
    "time_s": ("duration_s", "model_duration_s"),
    "energy": ("energy_up", "model_energy_up"),
}


class _BatchNorms(NamedTuple):
    """The names of the arrays that are each scaled apart from the weights."""

    statistics: set[str]
    variances: set[str]  # those of them that noise must not make negative


def _batch_norms(model: dict[str, Numbers]) -> _BatchNorms:
    """Find batch norm's statistics by PyTorch's names, or else by the order of the arrays.

    There a layer lists its scale, its shift, a mean and a positive variance, all of one length.
    PyTorch adds a count of batches, which tells the layer even without a scale and a shift.
    """
    named = {name for name in model if name.endswith(("running_mean", "running_var"))}
    if named:
        return _BatchNorms(named, {name for name in named if name.endswith("running_var")})
    numbered = all(name.isdecimal() for name in model)
    names = sorted(model, key=int) if numbered else list(model)
    found = _BatchNorms(set(), set())
    end = 0
    for shape, group in itertools.groupby(names, key=lambda name: model[name].shape):
        alike = list(group)
        end += len(alike)
        following = names[end : end + 1]
        count = [n for n in following if model[n].size == 1 and model[n].dtype.kind in "iu"]
        if len(shape) != 1 or len(alike) < (2 if count else 4):
            continue
        if model[alike[-1]].dtype.kind == "f" and (model[alike[-1]] > 0).all():
            found.statistics.update(alike[-2:], count)
            found.variances.add(alike[-1])
    if found.statistics or numbered:
        _log(
            WARNING,
            "netsim: no array is named running_mean or running_var. By their order and shapes, "
            "these are taken as batch norm's statistics, and scaled apart from the weights: %s. "
            "If that is wrong, name the arrays, as ArrayRecord(model.state_dict()) does.",
            ", ".join(name for name in names if name in found.statistics) or "none",
        )
    return found


class OverTheAir(FedAvg):
    """FedAvg over the devices and the aggregation of a netsim scenario.

    Updates count alike. Under `learning.weights: examples`, each counts as its reply's
    `num-examples`, or as the metric that `weighted_by_key` names.

    Each round's train metrics gain `netsim_uses`, `netsim_time_s` and the radiated `netsim_energy`,
    and the numbers of the round's row under the same prefix, such as `netsim_sum_snr_db`.
    Evaluation is FedAvg's, and is not simulated.

    Args:
        scenario: As for `netsim.rounds`.
        plugins: Plugin files or classes.
        nodes: The node ID of each device. By default, the nodes in the order in which they
            registered, so that in a simulation device k is the node with `partition-id` k.
        **options: FedAvg's, but for `fraction_train` and `min_train_nodes`.
    """

    def __init__(
        self,
        scenario: Scenario | Source,
        *,
        plugins: Sequence[str | Path | type] = (),
        nodes: Sequence[int] | None = None,
        **options: Any,
    ) -> None:
        idle = sorted(options.keys() & {"fraction_train", "min_train_nodes"})
        if idle:
            raise InputError(f"the scenario selects the nodes that train. Remove {idle[0]}.")
        super().__init__(**options)
        self._setup = loop.prepare(scenario, plugins)
        self._devices = self._setup.scenario.size[0]
        self._timeout = 3600.0
        if nodes is not None and not len(nodes) == len(set(nodes)) == self._devices:
            raise InputError(f"nodes needs {self._devices:,} different IDs, one for each device.")
        self._given = None if nodes is None else [int(node) for node in nodes]
        self._rounds: Generator[loop.Round, None, None] | None = None

    def summary(self) -> None:
        """Log the scenario's name and size."""
        _log(INFO, "\t└──> netsim: %s, %d devices", self._setup.scenario.name, self._devices)

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord,
        num_rounds: int | None = None,
        timeout: float | None = 3600,
        *args: Any,
        **options: Any,
    ) -> Result:
        """Run as any strategy does. `num_rounds` is at most, and by default, the scenario's."""
        count = self._setup.scenario.rounds if num_rounds is None else num_rounds
        self._check_round(count)
        self._timeout = math.inf if timeout is None else timeout
        result = super().start(grid, initial_arrays, count, timeout, *args, **options)
        if self._rounds:
            self._rounds.close()  # It then warns of options that no plugin has read.
        self._rounds = None
        return result

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Simulate the signaling, and address the selected nodes. Flower's round 1 is round 0."""
        self._check_round(server_round)
        if self._rounds is None or server_round <= self._index:
            self._nodes, self._rounds = self._given or self._found(grid), loop.iterate(self._setup)
            self._sent: list[str] | None = None  # the arrays that went through the last sum
            self._norms = _batch_norms({name: array.numpy() for name, array in arrays.items()})
        self._round = next(r for r in self._rounds if r.row["round"] == server_round - 1)
        self._index: int = server_round
        self._model = {name: array.numpy() for name, array in arrays.items()}
        self._selected = [self._nodes[device] for device in self._round.selected]
        _log(INFO, "configure_train: netsim selected %d nodes", len(self._selected))
        config["server-round"] = server_round
        record = RecordDict({self.arrayrecord_key: arrays, self.configrecord_key: config})
        return [Message(record, node, MessageType.TRAIN) for node in self._selected]

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Add the simulated mean of the nodes' updates to the model, if the round has one."""
        valid, _ = self._check_and_log_replies(list(replies), is_train=True)
        valid.sort(key=lambda reply: self._selected.index(reply.metadata.src_node_id))
        models = {reply.metadata.src_node_id: self._model_in(reply) for reply in valid}
        failed = len(self._selected) - len(models)
        if failed:
            _log(WARNING, "netsim: %d selected nodes failed, and count as zero updates", failed)
        try:
            arrays = self._averaged(models, self._weights(valid))
        except RunError as error:
            _log(WARNING, "netsim: %s The model stays as it is.", error)
            arrays = ArrayRecord({name: Array(array) for name, array in self._model.items()})
            applied = 0
        else:
            applied = 1
        contents = [reply.content for reply in valid]
        metrics = MetricRecord()
        if contents:
            metrics = self.train_metrics_aggr_fn(contents, self.weighted_by_key)
        row: dict[str, Any] = self._round.row | {"applied": applied, "failed": failed}
        row["model_summed"] = sum(self._nodes[k] in models for k in self._round._summed)
        row |= {name: sum(row[column] for column in columns) for name, columns in _TOTALS.items()}
        for name, cell in row.items():
            if isinstance(cell, int | float) and math.isfinite(cell):
                metrics[f"netsim_{name}"] = cell
        return arrays, metrics

    def _weights(self, replies: list[Message]) -> list[float] | None:
        """Return the selected nodes' weights, or None if they count alike. A failed one has 0."""
        settings = self._setup.scenario.learning
        if settings is None or settings.weights == "equal":
            return None
        examples = {}
        for reply in replies:
            metrics = next(iter(reply.content.metric_records.values()))
            examples[reply.metadata.src_node_id] = metrics[self.weighted_by_key]
        return [examples.get(node, 0) for node in self._selected]

    def _averaged(
        self, models: dict[int, dict[str, Numbers]], counts: list[float] | None
    ) -> ArrayRecord:
        """Return the new model. Whole numbers, and arrays that no node changed, stay as is."""
        old = dict(self._model)
        for model in models.values():  # such as zeros that were written as whole numbers
            for name, array in model.items():
                if array.dtype.kind == "f" and old[name].dtype.kind != "f":
                    old[name] = old[name].astype(array.dtype)
        real = [name for name, array in old.items() if array.dtype.kind == "f"]
        if not real and (models or not old):
            raise InputError(
                "the model has no array of floating-point numbers, and only those are averaged. "
                "Let the nodes return floats."
            )
        changed = [n for n in real if any((m[n] != old[n]).any() for m in models.values())]
        self._sent = changed or self._sent or real or list(old)
        statistics = [name for name in self._sent if name in self._norms.statistics]
        weights = [name for name in self._sent if name not in statistics]
        names = weights + statistics
        parts = [weights, *([name] for name in statistics)]
        cuts = np.cumsum([old[name].size for name in names])
        updates = np.zeros((len(self._selected), cuts[-1]), dtype=np.float32)
        for update, node in zip(updates, self._selected, strict=True):
            if changed and node in models:
                update[:] = np.concatenate([np.ravel(models[node][n] - old[n]) for n in names])
        lengths = [sum(old[name].size for name in part) for part in parts]
        mean = self._round._average(updates, [size for size in lengths if size], counts)
        if not models:
            raise RunError("every selected node failed.")
        new = dict(old)
        for name, step in zip(names, np.split(mean, cuts[:-1]), strict=True):
            moved = old[name] + step.reshape(old[name].shape)
            if name in self._norms.variances:
                moved = np.where(moved < 0, old[name], moved)
            new[name] = np.asarray(moved, dtype=old[name].dtype)
        return ArrayRecord({name: Array(array) for name, array in new.items()})

    def _model_in(self, reply: Message) -> dict[str, Numbers]:
        record = next(iter(reply.content.array_records.values()))
        model = {name: array.numpy() for name, array in record.items()}
        for name in sorted(model.keys() | self._model.keys()):
            sent, got = (m[name].shape if name in m else "nothing" for m in (self._model, model))
            if sent != got:
                node = reply.metadata.src_node_id
                raise InputError(f"node {node} was sent {sent} as {name!r}, and returned {got}.")
            if model[name].dtype.kind == "c":
                raise InputError(f"{name!r} is complex. Send its real and imaginary parts.")
        return model

    def _check_round(self, number: int) -> None:
        if number > (rounds := self._setup.scenario.rounds):
            raise InputError(f"the scenario has {rounds:,} rounds, not {number:,}. Raise `rounds`.")

    def _found(self, grid: Grid) -> list[int]:
        deadline = time.monotonic() + self._timeout
        while (count := len(list(grid.get_node_ids()))) < self._devices:
            if time.monotonic() > deadline:
                break
            _log(INFO, "Waiting for a node for each of %d devices: %d so far", self._devices, count)
            time.sleep(1)
        if count != self._devices:
            raise InputError(
                f"the scenario has {self._devices:,} devices, and Flower {count:,} nodes. "
                "Make them agree, or give `nodes`."
            )
        return _in_order(list(grid.get_nodes()))


def _in_order(nodes: Sequence[Any]) -> list[int]:
    """The nodes' IDs by the time of their registration.

    A grid may give no times, and a coarse clock gives several nodes the same one.
    """
    times = {node.registered_at for node in nodes} - {""}
    if len(nodes) > 1 and len(times) < len(nodes):
        _log(
            WARNING,
            "netsim: Flower's times of registration are missing or tied, so nodes are ordered by "
            "their IDs, and device k may not be partition k. Give `nodes` to fix the order.",
        )
    ordered = sorted(nodes, key=lambda node: (node.registered_at, node.node_id))
    return [node.node_id for node in ordered]
