"""Writes a run's folder as the run goes, in constant memory, and takes it up after a stop.

Resuming cuts the files back to the checkpoint, so the finished folder is the same as if nothing
had happened. A folder that an older release began keeps the columns that it has.
"""

import contextlib
import csv
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import netsim
from netsim import limits
from netsim.arrays import Floats
from netsim.errors import RunError
from netsim.records import correlation, snapshots
from netsim.records import folder as files
from netsim.records.appender import Appender
from netsim.records.checkpoint import LAST_ROW, STATE, Checkpoint, growing, verified
from netsim.records.log import MessageLog
from netsim.records.losses import LossTotals
from netsim.records.table import LINK_LOSS, SIGNALING_COLUMNS, RoundRecord, flags
from netsim.records.totals import DeviceTotals, RoundTotals
from netsim.scenario.schema import Scenario
from netsim.scenario.training_times import training_ns
from netsim.text import spreadsheet_safe

_CHECKPOINT_S = 1.0


class RunWriter:
    """Writes one run. `facts` go into its summary, and `auto` names the keys netsim settled."""

    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        columns: dict[str, type],
        facts: dict[str, Any],
        auto: Sequence[str] = (),
    ) -> None:
        point = verified(folder, scenario, columns)
        if point:
            columns = {name: columns[name] for name in point.columns}
        self.folder = folder
        self._scenario = scenario
        self._columns = columns
        self._facts = facts
        self.totals = RoundTotals(columns, facts.get("correlated", False))
        metered = scenario.energy is not None
        self._devices = DeviceTotals(scenario.size[0], columns, scenario.straggles, metered)
        self._losses = LossTotals()
        self.done = 0
        self._clock_ns = 0
        self._solver_s = 0.0
        self.state: dict[str, np.ndarray[Any, Any]] | None = {}
        self._began = self._next_checkpoint = time.monotonic()
        self._whole = True  # false while a round is half committed
        self._auto = {"auto": sorted(auto)}
        self._last: tuple[tuple[int, int], list[str]] | None = None  # LAST_ROW, after its mark

        if point:
            self._restore(point)
        else:
            (folder / files.CHECKPOINT).unlink(missing_ok=True)
        marks = point.marks if point else {folder / name: (0, 0) for name in growing(scenario)}
        self._files = [Appender(path, *mark) for path, mark in marks.items()]
        self._rounds, self._signaling = (
            csv.writer(f, lineterminator="\n") for f in self._files[:2]
        )
        self.log = MessageLog(self._files[-1].write) if scenario.log.level != "off" else None
        if point:
            if LAST_ROW in point.arrays:
                self._write_last(dict(zip(columns, point.arrays[LAST_ROW].tolist(), strict=True)))
            self.totals.recount(folder)
        else:
            self._rounds.writerow(columns)
            self._signaling.writerow(SIGNALING_COLUMNS)
        self._next_checkpoint += _CHECKPOINT_S
        self._commit_files()

    def _restore(self, point: Checkpoint) -> None:
        point.restore_files()
        saved = point.arrays
        self.state = {k.removeprefix(STATE): saved[k] for k in saved if k.startswith(STATE)}
        self._devices.restore(saved)
        self._losses.restore(saved)
        self.done, self._clock_ns = saved["progress"].tolist()
        elapsed_s, self._solver_s = saved["wall"].tolist()
        self._began -= elapsed_s

    def _write_last(self, row: dict[str, Any]) -> None:
        """Rewrite the row that ended a run, without its test if the run now goes on."""
        if self.done < self._scenario.rounds:
            row |= {"accuracy": "", "loss": ""}
        self._write_row(row, self.done)
        self._files[0].commit()
        self._files[0].sync()

    def _write_row(self, row: dict[str, Any], done: int) -> None:
        row = row | {"outcome": spreadsheet_safe(str(row["outcome"]))}  # a plugin's words
        cells = [row[name] for name in self._columns]
        learning = self._scenario.learning
        if learning and done == self._scenario.rounds and done % learning.evaluate_every:
            self._last = self._files[0].sync(), ["" if c is None else str(c) for c in cells]
        self._rounds.writerow(cells)

    def _commit_files(self) -> None:
        for file in self._files:
            file.commit()
        if self.log:
            self.log.begin(self.done, self._clock_ns)

    def commit(self, record: RoundRecord) -> None:
        """End the round whose bursts went to `log`."""
        if self._clock_ns + record.span_ns > limits.RUN_NS:
            raise RunError(
                f"round {self.done} would end more than 200 years into the run, which overruns "
                "the clock. Let the protocol wait and listen for less time."
            )
        row = record.row | {"start_ns": self._clock_ns}
        if self.log:
            self.log.end(record)
        self._whole = False
        self._write_row(row, self.done + 1)
        for (kind, direction), traffic in record.traffic.items():
            self._signaling.writerow((self.done, spreadsheet_safe(str(kind)), direction, *traffic))
            self.totals.add_traffic(kind, direction, traffic)
        self.totals.add_row(row)
        self._devices.add(self.done, record)
        self._losses.add(record.losses_db)
        self._solver_s += record.solver_s
        self._clock_ns += record.span_ns
        self.done = self.done + 1
        self.state = record.state
        if record.state and snapshots.due(self.done, record.state):
            snapshots.write(self.folder, self.done, record.state)
        self._commit_files()
        self._whole = True
        if time.monotonic() > self._next_checkpoint:
            self.checkpoint()

    def checkpoint(self, error: str | None = None) -> None:
        if not self._whole or self.state is None:
            return
        started = time.monotonic()
        self._whole = False
        arrays = self._arrays(self.state) | {"wall": [started - self._began, self._solver_s]}
        self._save(files.CHECKPOINT, arrays)
        files.write_summary(self.folder, self._summary(complete=False, error=error))
        self._whole = True
        now = time.monotonic()
        self._next_checkpoint = now + max(_CHECKPOINT_S, min(30 * (now - started), 5))

    def _save(self, name: str, arrays: dict[str, Any]) -> None:
        files.write_arrays(self.folder / name, arrays)

    def _arrays(self, state: dict[str, Any]) -> dict[str, Any]:
        arrays: dict[str, Any] = {STATE + key: state[key] for key in sorted(state)}
        marks = [file.sync() for file in self._files]
        if self._last:
            marks[0], arrays[LAST_ROW] = self._last
        arrays["sizes"], arrays["sums"] = np.array(marks, np.int64).T
        arrays["progress"] = [self.done, self._clock_ns]
        return arrays | self._devices.arrays() | self._losses.arrays()

    def finish(
        self,
        labels: list[str] | None,
        caveats: Callable[[dict[str, Any]], list[str]] = lambda summary: [],
        link_losses: Floats | None = None,
    ) -> dict[str, Any]:
        """Complete the folder. `labels` are the devices' names in the input files.

        `caveats` says what a reader of the summary should know, and that is stored in it.
        """
        self._whole = False
        state = self.state or {}
        if self.done < self._scenario.rounds:  # its stopping rule would end a longer run here too
            state = {key: state[key] for key in flags(state)}
        arrays = self._arrays(state)
        if self.log and self._scenario.log.compress:
            arrays["sizes"][-1] = arrays["sums"][-1] = 0
        self.close()
        self._save(files.CONTINUATION, arrays)
        self._write_devices(labels)
        summary = self._summary(complete=True)
        if link_losses is not None:
            summary[LINK_LOSS] = self._devices.mean_over_turns(link_losses)
        summary["caveats"] = caveats(summary)
        files.write_summary(self.folder, summary)
        (self.folder / files.CHECKPOINT).unlink(missing_ok=True)
        return summary

    def abandon(self, error: str | None) -> None:
        """Keep every finished round, and leave the folder ready for a resume."""
        with contextlib.suppress(OSError):  # on a full disk, the checkpoint before still holds
            self.checkpoint(error)
        with contextlib.suppress(OSError):
            self.close()

    def close(self) -> None:
        while self._files:
            self._files.pop().close()

    def _write_devices(self, labels: list[str] | None) -> None:
        with (self.folder / files.DEVICES).open("w", encoding="utf-8", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            columns: dict[str, Any] = {"device": range(self._scenario.size[0])}
            columns["times_selected"] = self._devices.times_selected()
            if labels:
                columns["label"] = map(spreadsheet_safe, labels)
            columns |= self._devices.energies()
            if self._devices.times_late is not None:
                columns["training_time_s"] = (training_ns(self._scenario) / 1e9).tolist()
                columns["times_late"] = self._devices.times_late.tolist()
            table.writerow(columns)
            table.writerows(zip(*columns.values(), strict=True))

    def _in_doubt(self) -> bool:
        return correlation.in_doubt(self._scenario, self.state or ())

    def ci95(self, column: str) -> float | None:
        """Return half the 95% interval of a column's mean, as the summary would give it now."""
        return self.totals.ci95(column, self._in_doubt())

    def _summary(self, complete: bool, error: str | None = None) -> dict[str, Any]:
        whole_table = self.folder / files.ROUNDS if complete else None
        totals = self.totals.summary(self.done, whole_table, self._in_doubt())
        return {
            **heading(self._scenario.name, complete),
            "rounds": self.done,
            **({"error": error} if error else {}),
            **totals,
            **self._losses.summary(),
            **self._devices.energy_by_state(self.done),
            "fairness": self._devices.fairness(self.done),
            **dict.fromkeys(flags(self.state or ()), True),
            **self._facts,
            "correlated": totals["correlated"],
            "wall": {"seconds": time.monotonic() - self._began, "solver_seconds": self._solver_s}
            | self._auto,
        }


def heading(name: str, complete: bool) -> dict[str, Any]:
    """The keys that every summary starts with."""
    return {
        "format": files.FORMAT,
        "version": netsim.__version__,
        "complete": complete,
        "name": name,
    }
