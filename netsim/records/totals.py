"""What a run adds up as its rounds come in, in constant memory, and the summary's figures of it.

`RoundTotals` can be counted again from the tables, so no checkpoint holds it. `DeviceTotals`
cannot, so it goes into each checkpoint as arrays.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.energy.meter import STATES
from netsim.link.ledger import Traffic
from netsim.records import correlation
from netsim.records import folder as files
from netsim.records.table import Moments, RoundRecord, medians, written_rows

_ENERGIES = ("energy_up", "model_energy_up")
_DRAWN = "energy_drawn"


class RoundTotals:
    """Each column's moments, the outcomes, and the signaling by kind and direction."""

    def __init__(self, columns: Mapping[str, type], correlated: bool) -> None:
        """`correlated` is true if the scenario itself makes the rounds correlated."""
        numeric = [name for name, kind in columns.items() if kind is not str]
        self.moments = {name: Moments() for name in numeric}
        self._correlated = correlated
        self._trained: tuple[str, ...] = ()
        if "model_summed" in columns:
            self._trained = correlation.FOLLOW_THE_TRAINING
        self._outcomes: Counter[str] = Counter()
        self._traffic: defaultdict[tuple[str, str], Traffic] = defaultdict(Traffic)

    def add_recorded(self, names: Collection[str]) -> None:
        """Add columns of a user's loop. They follow its training, as the accuracy does."""
        self.moments |= {name: Moments() for name in names}
        self._trained = (*self._trained, *names)

    def add_row(self, row: Mapping[str, Any]) -> None:
        self._outcomes[row["outcome"]] += 1
        for name, moments in self.moments.items():
            if row[name] is not None:
                moments.add(row[name])

    def add_traffic(self, kind: str, direction: str, traffic: Traffic) -> None:
        self._traffic[kind, direction] = self._traffic[kind, direction].plus(traffic)

    def recount(self, folder: Path) -> None:
        """Add the rounds that a folder's tables hold."""
        with (folder / files.ROUNDS).open(encoding="utf-8", newline="") as file:
            for row in written_rows(file):
                self.add_row(row)
        with (folder / files.SIGNALING).open(encoding="utf-8", newline="") as file:
            for row in written_rows(file):
                traffic = Traffic(row["messages"], row["bits"], row["uses"])
                self.add_traffic(row["kind"], row["direction"], traffic)

    def _alike(self, in_doubt: bool) -> list[str]:
        """The columns that show a correlation of which the scenario says nothing."""
        if self._correlated or not in_doubt:
            return []
        untested = (*correlation.UNTESTED, *self._trained)
        tested = (name for name in self.moments if name not in untested)
        return [name for name in tested if self.moments[name].spread().shows_correlation()]

    def ci95(self, column: str, in_doubt: bool) -> float | None:
        batched = self._correlated or column in self._trained or bool(self._alike(in_doubt))
        return self.moments[column].ci95(batched)

    def summary(self, rounds: int, whole_table: Path | None, in_doubt: bool) -> dict[str, Any]:
        """Return the summary's figures. An unfinished run has no medians, which need all rows."""
        middle = medians(whole_table, self.moments) if whole_table else {}
        alike = self._alike(in_doubt)
        correlated = self._correlated or bool(alike)
        metrics = {
            name: each.summary(middle.get(name), batched=correlated or name in self._trained)
            for name, each in self.moments.items()
        }
        metrics["outcome"] = Moments().summary() | {"count": rounds}
        signaling = [
            {"kind": kind, "direction": direction}
            | {name: total / rounds for name, total in traffic._asdict().items()}
            for (kind, direction), traffic in self._traffic.items()
        ]
        outcomes = dict(sorted(self._outcomes.items()))
        found = {"metrics": metrics, "outcomes": outcomes, "signaling": signaling}
        return found | {"correlated": correlated} | ({correlation.ALIKE: alike} if alike else {})


class DeviceTotals:
    """How often each device took part, how long it waited, and the energy that it spent.

    Where updates are sent, fairness counts a turn only if the device's update was summed.
    """

    def __init__(
        self, devices: int, columns: Collection[str], straggles: bool = False, metered: bool = False
    ) -> None:
        self._times_selected = np.zeros(devices, dtype=np.int32)
        self._turns = np.zeros(devices, dtype=np.int32)
        self.times_late = np.zeros(devices, dtype=np.int32) if straggles else None
        # The round after each device's last turn, then the longest wait that has ended.
        self._waits: Ints | None = np.zeros(devices + 1, dtype=np.int64)
        # Each device's own, then what all have spent alike.
        self._energy = {name: np.zeros(devices + 1) for name in _ENERGIES if name in columns}
        self._by_state: Floats | None = None  # what all devices have drawn together
        if metered:
            self._energy[_DRAWN] = np.zeros(devices + 1)
            self._by_state = np.zeros(len(STATES))

    def add(self, index: int, record: RoundRecord) -> None:
        self._times_selected[record.selected] += 1
        served = record.selected if record.summed is None else record.summed
        self._turns[served] += 1
        if self.times_late is not None:
            self.times_late[record.late] += 1
        for name, total in self._energy.items():
            spent = record.energy.get(name)
            if spent is None:  # It is the drawn energy, or a user's loop has sent no model.
                continue
            total[-1] += spent.alike
            if len(spent.devices):
                total[spent.devices] += spent.besides
        if record.drawn and self._by_state is not None:
            self._energy[_DRAWN][:-1] += record.drawn.by_device
            self._by_state += record.drawn.by_state
        if self._waits is not None and len(served):
            since = self._waits[served]
            longest = index - since[since.argmin()]  # quicker than min() on a small array
            self._waits[-1] = max(self._waits[-1], longest)
            self._waits[served] = index + 1

    def arrays(self) -> dict[str, Any]:
        """Return the totals as a checkpoint keeps them."""
        arrays: dict[str, Any] = {"times_selected": self._times_selected, **self._energy}
        if self._waits is not None:
            arrays["waits"] = self._waits
        if self.times_late is not None:
            arrays["times_late"] = self.times_late
        if self._by_state is not None:
            arrays["energy_by_state"] = self._by_state
        if (self._turns != self._times_selected).any():
            arrays["turns"] = self._turns
        return arrays

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take up a checkpoint's totals. One of 0.1.0 leaves the energies and waits unknown."""
        self._times_selected = saved["times_selected"]
        self._turns = saved.get("turns", self._times_selected).copy()
        self._energy = {name: saved[name] for name in self._energy if name in saved}
        self._waits = saved.get("waits")
        self.times_late = saved.get("times_late")
        self._by_state = saved.get("energy_by_state")

    def times_selected(self) -> list[int]:
        return list(self._times_selected.tolist())

    def mean_over_turns(self, values: Floats) -> float:
        """Average a value of each device, counted once for each time that it was selected."""
        turns = self._times_selected
        return float(np.average(values, weights=turns if turns.any() else None))

    def energies(self) -> dict[str, Iterator[float]]:
        """Return each column's energies by device, as iterators that spare a list's memory."""
        return {name: map(float, total[:-1] + total[-1]) for name, total in self._energy.items()}

    def energy_by_state(self, rounds: int) -> dict[str, dict[str, float]]:
        """The summary's entry for what all devices draw in a mean round, if that is known."""
        if self._by_state is None or not rounds:
            return {}
        return {"energy": dict(zip(STATES, (self._by_state / rounds).tolist(), strict=True))}

    def fairness(self, rounds: int) -> dict[str, Any]:
        times = self._turns.astype(np.float64)
        jain = times.sum() ** 2 / (len(times) * (times @ times)) if times.any() else None
        longest_wait = None
        if self._waits is not None:
            still_waiting = rounds - self._waits[:-1].min()
            longest_wait = int(max(self._waits[-1], still_waiting))
        never = int(np.count_nonzero(times == 0))
        return {"jain": jain, "never_selected": never, "longest_wait": longest_wait}
