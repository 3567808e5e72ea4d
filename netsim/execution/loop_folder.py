"""The run's folder behind `netsim.rounds(out=...)`.

The user's program decides when the loop ends, and may never say so. A round stays open while the
user works on it, and is written when the next is taken. `close` writes the open round and completes
the folder. It may be called any number of times: by the loop, by the collector, and at exit.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from netsim.engine.round import Round
from netsim.engine.setup import Setup
from netsim.errors import InputError, RunError
from netsim.execution.job import Job
from netsim.execution.runner import keep_attached
from netsim.link.ledger import Sink
from netsim.records import folder as files
from netsim.records.loop_writer import LoopWriter
from netsim.records.table import LOOP
from netsim.records.writer import RunWriter

_OPEN: dict[Path, "LoopFolder"] = {}  # in this process


class _LoopJob(Job):
    def _new_writer(self, facts: dict[str, Any]) -> RunWriter:
        return LoopWriter(self.folder, self.setup.scenario, self.setup.columns, facts)

    def _facts(self) -> dict[str, Any]:
        self._warnings = self.setup.warnings  # It is no copy, since `average` may add to them.
        return super()._facts() | {LOOP: {"recorded": []}}


class LoopFolder:
    """Holds the folder from the start, and writes nothing until the first round begins."""

    def __init__(self, setup: Setup, folder: Path, force: bool) -> None:
        self._path = folder.resolve()  # the loop may change the working folder
        if force and self._path in _OPEN:  # as when a notebook's cell runs again
            _OPEN[self._path].close()
        self._claim = contextlib.ExitStack()
        self._claim.enter_context(files.claim(self._path, force=force, resumable=False))
        _OPEN[self._path] = self
        self._process = os.getpid()
        self._job = _LoopJob(setup, self._path, [])
        self._writer: RunWriter | None = None
        self.open_round: Round | None = None
        self.asked: set[str] = set()  # The options that the loop's plugins have asked for.

    def begin(self) -> Sink:
        """Write the scenario, and return what takes the bursts for the log."""
        self._refuse_if_closed()
        with _uninterrupted():
            keep_attached([self._job.setup], self._path, drop_others=True)
            self._writer = self._job.open()
        return self._log

    def _log(self, burst: Any) -> None:
        if self._writer and self._writer.log:
            self._writer.log.burst(burst)

    @contextlib.contextmanager
    def playing(self) -> Iterator[None]:
        """Wrap a round's model traffic, so that the round is not written if that is cut short."""
        current = self.open_round
        self.open_round = None
        yield
        self.open_round = current

    def end_round(self) -> None:
        self._refuse_if_closed()
        if self.open_round is None:
            raise RunError(f"{self._path}: ends here, because a round's sum was interrupted.")
        with _uninterrupted():
            self._write_open_round()

    def close(self) -> None:
        if _OPEN.get(self._path) is not self or os.getpid() != self._process:
            return
        with _uninterrupted(), self._claim:
            del _OPEN[self._path]
            try:
                self._write_open_round()
                if self._writer and self._writer.done:
                    self._job.note_options(self.asked)
                    self._job.finish()
            finally:
                self._job.abandon()  # which does nothing to a finished run
                self._writer = None

    def _write_open_round(self) -> None:
        current = self.open_round
        self.open_round = None
        if current is None or self._writer is None:
            return
        try:
            self._writer.commit(current.record().record)
        except BaseException:  # such as a full disk. The totals may hold half of the round.
            self._writer = None
            raise

    def _refuse_if_closed(self) -> None:
        if _OPEN.get(self._path) is not self:
            raise InputError(f"{self._path}: a later loop has replaced this one's files.")


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off a Ctrl-C until the block is over."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    pressed = []
    signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if pressed:
        handler(*pressed[0])
