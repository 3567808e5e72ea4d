"""The per-round tables: their columns, their running statistics, and reading them back."""

import contextlib
import csv
import itertools
import math
import tempfile
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import Complexes, Ints
from netsim.link.costs import Direction
from netsim.link.ledger import Traffic

Cell = int | float | str | None
COLUMNS: dict[str, type] = {
    "round": int,
    "selected": int,
    "qualifying": int,
    "threshold": float,
    "mse": float,
    "mse_applied": float,
    "messages_down": int,
    "messages_up": int,
    "bits_down": int,
    "bits_up": int,
    "uses_down": int,
    "uses_up": int,
    "duration_s": float,
    "energy_up": float,
    "lost": int,
    "collisions": int,
    "late": int,
    "missed": int,
    "mse_aggregation": float,
    "counted": float,  # a whole number, or empty
    "outcome": str,
    "start_ns": int,
}
SIGNALING_COLUMNS: dict[str, type] = {"round": int, "kind": str, "direction": str} | dict.fromkeys(
    Traffic._fields, int
)


@dataclass
class RoundRecord:
    """All that is kept of one round. The writer adds `start_ns`, which needs the rounds before."""

    row: dict[str, Cell]
    traffic: dict[tuple[str, Direction], Traffic]
    selected: Ints
    beam: Complexes
    end_ns: int  # from the round's start
    span_ns: int  # until the next round can start
    solver_s: float = 0.0
    detail: str | None = None  # why the protocol failed
    # What the next round needs from this one. None: it is not at hand, so no checkpoint fits here.
    state: dict[str, np.ndarray[Any, Any]] | None = field(default_factory=dict)


class Moments:
    """One column's statistics, by Welford's method. Empty cells are left out."""

    def __init__(self) -> None:
        self.count, self.mean, self._squares = 0, 0.0, 0.0
        self.least, self.most = math.inf, -math.inf
        self.last: float | None = None

    def add(self, value: float) -> None:
        self.count, self.last = self.count + 1, value
        step = value - self.mean
        self.mean += step / self.count
        self._squares += step * (value - self.mean)
        if value < self.least:
            self.least = value
        if value > self.most:
            self.most = value

    @property
    def std(self) -> float | None:
        return math.sqrt(self._squares / (self.count - 1)) if self.count > 1 else None

    @property
    def ci95(self) -> float | None:
        """Half the width of Student's 95% interval for the mean."""
        from scipy.special import stdtrit

        if self.std is None:
            return None
        return float(stdtrit(self.count - 1, 0.975)) * self.std / math.sqrt(self.count)

    def summary(self, median: float | None = None) -> dict[str, Any]:
        found = {"mean": self.mean, "std": self.std, "min": self.least, "max": self.most}
        found = found if self.count else dict.fromkeys(found)
        return found | {"median": median, "ci95": self.ci95, "last": self.last, "count": self.count}


def medians(path: Path, names: Container[str]) -> dict[str, float]:
    """Of those columns that have a value. They wait on disk, so memory holds one at a time."""
    with contextlib.ExitStack() as stack:
        rows = csv.reader(stack.enter_context(path.open(encoding="utf-8", newline="")))
        spills = {
            (place, name): stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
            for place, name in enumerate(next(rows))
            if name in names
        }
        while chunk := list(itertools.islice(rows, 256)):
            for (place, _), spill in spills.items():
                spill.write(np.array([float(row[place]) for row in chunk if row[place]]).tobytes())
        found = {}
        for (_, name), spill in spills.items():
            if spill.tell():
                spill.seek(0)
                found[name] = float(np.median(np.fromfile(spill), overwrite_input=True))
        return found


def read_rows(path: Path) -> Iterator[dict[str, Any]]:
    """The typed rows of rounds.csv or signaling.csv. A last row that was cut off is left out."""
    kinds = COLUMNS | SIGNALING_COLUMNS
    with path.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(line for line in file if line.endswith("\n")):
            yield {key: kinds.get(key, float)(text) if text else None for key, text in row.items()}


def read_columns(path: Path) -> dict[str, np.ndarray[Any, Any]]:
    """A table as arrays, with NaN for an empty cell."""
    kinds = COLUMNS | SIGNALING_COLUMNS
    with path.open(encoding="utf-8-sig", newline="") as file:
        cells: dict[str, list[Any]] = {key: [] for key in next(csv.reader(file), [])}
    for row in read_rows(path):
        for key, value in row.items():
            cells[key].append(value)
    return {key: np.array(values, dtype=kinds.get(key, float)) for key, values in cells.items()}
