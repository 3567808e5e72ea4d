"""The per-round tables: their columns, their running statistics, and reading them back."""

import contextlib
import csv
import io
import itertools
import math
import tempfile
import warnings
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import NOBODY, Complexes, Ints
from netsim.energy.meter import Drawn
from netsim.link.costs import Direction
from netsim.link.ledger import Spent, Traffic
from netsim.records import columns, sheet
from netsim.records.correlation import CHANGES_ITSELF as CHANGES_ITSELF
from netsim.records.correlation import MOST_BATCHES, Spread
from netsim.records.correlation import batch_size as batch_size
from netsim.records.folder import LOOP as LOOP
from netsim.text import as_it_was

Cell = int | float | str | None
COLUMNS = columns.types("signaling")  # Any other column is read as floats.
LINK_LOSS = "link_loss"  # in a summary: the loss of a topology's links, over the devices' turns
SKIPS = "skips"  # in a summary: an aggregation plugin may let a round fail, as retransmit does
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
    energy: dict[str, Spent] = field(default_factory=dict)  # by its column in devices.csv
    drawn: Drawn | None = None  # from the batteries, if the scenario says what radios draw
    late: Ints = field(default_factory=NOBODY.copy)  # the devices that were still training
    summed: Ints | None = None  # those whose update arrived whole, if there was model traffic
    losses_db: dict[str, float] | None = None  # what each cause cost the sum's SNR
    solver_s: float = 0.0
    detail: str | None = None  # why the protocol failed
    # What the next round needs from this one. None: it is not at hand, so no checkpoint fits here.
    state: dict[str, np.ndarray[Any, Any]] | None = field(default_factory=dict)


def flags(state: Container[str]) -> list[str]:
    """The keys of a state that say something of the whole run. Its summary repeats them."""
    return [key for key in (CHANGES_ITSELF,) if key in state]


class Moments:
    """One column's statistics, by Welford's method. Empty cells are left out.

    It also keeps the sums of batches of rounds, in case the rounds turn out to be correlated.
    """

    def __init__(self) -> None:
        self.count = 0
        self.mean = 0.0
        self.least = math.inf
        self.most = -math.inf
        self.last: float | None = None
        self._squares = 0.0
        self._step_squares = 0.0
        self._batch_sums: list[float] = []
        self._open_sum = 0.0
        self._open_until = 1  # the count at which the open batch is full

    def add(self, value: float) -> None:
        if self.last is not None:
            step = value - self.last
            self._step_squares += step * step
        self.count += 1
        self.last = value
        distance = value - self.mean
        self.mean += distance / self.count
        self._squares += distance * (value - self.mean)
        if value < self.least:
            self.least = value
        if value > self.most:
            self.most = value
        self._open_sum += value
        if self.count == self._open_until:
            self._close_batch()

    def _close_batch(self) -> None:
        sums = self._batch_sums
        sums.append(self._open_sum)
        if len(sums) == MOST_BATCHES:
            sums[:] = map(sum, zip(sums[::2], sums[1::2], strict=True))
        self._open_sum = 0.0
        self._open_until = self.count + batch_size(self.count)

    @property
    def std(self) -> float | None:
        return math.sqrt(self._squares / (self.count - 1)) if self.count > 1 else None

    def spread(self) -> Spread:
        batch_means = np.array(self._batch_sums) / batch_size(self.count)
        return Spread(self.count, self._squares, self._step_squares, batch_means)

    def ci95(self, batched: bool = False) -> float | None:
        """Half the width of Student's 95% interval for the mean."""
        from scipy.special import stdtrit

        if self.std is None:
            return None
        samples = self.count
        deviation = self.std
        if batched and math.isfinite(deviation):
            samples = len(self._batch_sums)
            deviation = float(np.std(self._batch_sums, ddof=1)) / math.sqrt(batch_size(self.count))
        return float(stdtrit(samples - 1, 0.975)) * deviation / math.sqrt(self.count)

    def summary(self, median: float | None = None, batched: bool = False) -> dict[str, Any]:
        found = {"mean": self.mean, "std": self.std, "min": self.least, "max": self.most}
        found = found if self.count else dict.fromkeys(found)
        ci95 = self.ci95(batched)
        return found | {"median": median, "ci95": ci95, "last": self.last, "count": self.count}


def medians(path: Path, names: Container[str]) -> dict[str, float]:
    """Return the median of each named column that has values, holding one in memory at a time."""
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


def _kinds(header: Container[str]) -> dict[str, type]:
    """The types of a table's columns. A user's column in rounds.csv may be called `bits` too."""
    return SIGNALING_COLUMNS if "direction" in header and "outcome" not in header else COLUMNS


def written_rows(lines: Iterable[str]) -> Iterator[dict[str, Any]]:
    """The rows of a table as its writer was given them: 10 is an int, and 10.0 a float."""
    rows = csv.DictReader(lines)
    kinds = _kinds(rows.fieldnames or ())

    def cell(name: str, text: str) -> Cell:
        if not text or kinds.get(name) is str:
            return as_it_was(text) or None
        return int(text) if text.lstrip("-").isdecimal() else float(text)

    for row in rows:
        yield {name: cell(name, text) for name, text in row.items()}


def read_columns(path: Path) -> dict[str, np.ndarray[Any, Any]]:
    """A table as arrays in the order of its rounds, with NaN for an empty cell.

    A last row that was cut off is left out, and so is a column without a name.
    """
    numbers: dict[str, bytearray] = {}  # these grow in place, so no column is held twice
    texts: dict[str, list[np.ndarray[Any, Any]]] = {}
    chunk = {}
    for chunk in read_chunks(path):
        for name, values in chunk.items():
            if values.dtype.kind == "U":
                texts.setdefault(name, []).append(values)
            else:
                numbers.setdefault(name, bytearray()).extend(values.tobytes())
    return {
        name: np.concatenate(texts[name])
        if name in texts
        else np.frombuffer(numbers[name], x.dtype)
        for name, x in chunk.items()
    }


def read_chunks(path: Path) -> Iterator[dict[str, np.ndarray[Any, Any]]]:
    """Yield a table's columns, a megabyte of rows at a time. The first chunk has no rows."""
    with io.TextIOWrapper(sheet.in_order(path), "utf-8", "replace") as file:
        header = file.readline()
        names = next(csv.reader([header])) if header.endswith("\n") else []
        kinds = [_kinds(names).get(name, float) for name in names]
        yield _by_cell(path, names, kinds, [])
        while text := file.read(1 << 20):
            text += file.readline()
            text = text[: text.rfind("\n") + 1]
            if text:
                yield _as_written(names, kinds, text) or _by_cell(
                    path, names, kinds, text.split("\n")[:-1]
                )


def _as_written(names: list[str], kinds: list[type], text: str) -> dict[str, Any] | None:
    """Parse rows by NumPy's quicker parser. Return None if it fails, as on 10.0 for an int."""
    if '"' in text or "'" in text or not all(names):
        return None
    if float in kinds:
        text = text.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan\n")
    fields = [(n, object if kind is str else kind) for n, kind in zip(names, kinds, strict=True)]
    try:
        with warnings.catch_warnings(action="error"):  # an older NumPy would cut 1.5 to 1
            rows = np.loadtxt(text.split("\n"), fields, comments=None, delimiter=",", ndmin=1)
    except (ValueError, Warning):
        return None
    return {n: rows[n].astype(kind, copy=False) for n, kind in zip(names, kinds, strict=True)}


def _by_cell(path: Path, names: list[str], kinds: list[type], lines: list[str]) -> dict[str, Any]:
    cells: dict[str, list[Any]] = {name: [] for name in names if name}
    for row in csv.reader(lines):
        if len(row) != len(names):
            raise sheet.unreadable(path, f"a row has {len(row)} cells for {len(names)} columns")
        for name, kind, text in zip(names, kinds, row, strict=True):
            try:
                if name and kind is str:
                    cells[name].append(as_it_was(text) or None)
                elif name:
                    cells[name].append(
                        sheet.whole(text) if kind is int else kind(text) if text else None
                    )
            except ValueError:
                raise sheet.unreadable(path, f"{name} has {text[:40]!r}") from None
    return {n: np.array(cells[n], dtype=kind) for n, kind in zip(names, kinds, strict=True) if n}
