"""Runs an experiment's scenarios, each into a run folder of its own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from netsim.arrays import Floats
from netsim.execution import runner
from netsim.records import folder as files
from netsim.records.table import read_columns

_Value = TypeVar("_Value")
Tables = dict[tuple[Any, ...], dict[str, Floats]]  # a point's swept values -> its rounds


@dataclass
class Lab:
    folder: Path
    quick: bool
    execute: Callable[[runner.Plan, Path], dict[str, Any]]
    dataset: str = "mnist-5k"
    data_path: Path | None = None
    _done: dict[str, Tables] = field(default_factory=dict)

    def size(self, full: _Value, quick: _Value) -> _Value:
        return quick if self.quick else full

    def sweep(self, name: str, keys: dict[str, Any]) -> Tables:
        """The rounds of each point of a sweep. Experiments that share a name share its run."""
        if name not in self._done:
            plan = runner.plan({"name": name, "log.level": "off", "engine.cohort": 10**7} | keys)
            folder = self.folder / "runs" / name
            summary = self.execute(plan, folder)
            runner.raise_failures(summary)
            self._done[name] = {
                tuple(point["keys"].values()): read_columns(folder / point["folder"] / files.ROUNDS)
                for point in summary["points"]
            }
        return self._done[name]


def network(devices: int | None, antennas: int | None) -> dict[str, Any]:
    """The keys of a network's size. None is for a size that is swept."""
    return {"network.devices": devices, "network.antennas": antennas}


def full_csi(solver: str, rounds: int) -> dict[str, Any]:
    return {"protocol.name": "full-csi", "protocol.solver": solver, "rounds": rounds}
