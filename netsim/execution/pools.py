"""Where blocks of rounds are simulated: on local processes, or on a Dask cluster.

A worker gets its setup with each block, but fetches a large input only once. Its rounds come back
as arrays, and the client alone writes the folder.
"""

import contextlib
import hashlib
import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import time
import types
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from netsim import user_code
from netsim.engine.setup import Setup
from netsim.engine.simulator import Simulator
from netsim.errors import InputError, RunError
from netsim.link.ledger import Lines
from netsim.plugins import exits, options
from netsim.plugins.registry import PluginClass
from netsim.records import snapshots
from netsim.records.table import RoundRecord

# A spawned Python would import from the working folder, were it not for PYTHONSAFEPATH.
_WORKER_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PYTHONSAFEPATH")
_INPUTS = ("links", "matrices", "data", "labels")  # the fields of a setup that may be large
_LARGE_BYTES = 100_000
_MOST_ON_WINDOWS = 61  # `ProcessPoolExecutor` refuses more workers there.
_worker = threading.local()
_HIDING = threading.Lock()


@dataclass
class Block:
    rounds: list[tuple[RoundRecord, list[list[Lines]]]]  # each with its bursts
    seconds: float
    asked: set[str]  # The keys of the options that plugins have asked for on this worker.
    error: Exception | None = None  # what stopped the block after `rounds`


@dataclass
class Parcel:
    """A setup on its way to workers."""

    token: str  # names it, so that a worker builds its simulator once
    parts: list[Any]  # pickles, or their handles: of the small fields, then of each input
    input_bytes: int


@exits.refused()
def simulate_block(token: str, rounds: range, state: dict[str, Any], *parts: bytes | Path) -> Block:
    """Simulate a block of rounds on a worker, which builds each setup's simulator only once."""
    if getattr(_worker, "token", None) != token:
        rest, *inputs = (pickle.loads(p.read_bytes() if isinstance(p, Path) else p) for p in parts)
        setup = Setup(**rest, **dict(zip(_INPUTS, inputs, strict=True)))
        _worker.asked = set()
        scenario = options.noting(setup.scenario, _worker.asked)
        _worker.simulator = Simulator(replace(setup, scenario=scenario))
        _worker.level = setup.log_level
        _worker.token = token
        _worker.simulator.watch.on_worker = True
        threadpool_limits(1, user_api="blas")
    simulator: Simulator = _worker.simulator
    simulator.restore(state)
    block = Block([], 0.0, set())
    started = time.perf_counter()
    for index in rounds:
        bursts: list[list[Lines]] = []
        try:
            with exits.refused():
                record = simulator.round(index, _worker.level, bursts.append).record
        except Exception as error:
            block.error = _portable(error)
            _worker.token = None
            break
        # Only the latest state, and those of snapshots, are worth their transport.
        if block.rounds and record.state and not snapshots.due(index, record.state):
            block.rounds[-1][0].state = None
        block.rounds.append((record, bursts))
    block.asked.update(_worker.asked)
    block.seconds = time.perf_counter() - started
    return block


def _portable(error: Exception) -> Exception:
    """Return the error, or a `RunError` if it cannot be pickled, as a notebook's cannot."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RunError(f"{type(error).__name__}: {error}")
    return error


class PoolError(RunError):
    """The pool itself is unfit, which ends every job."""


class Pool(ABC):
    def __init__(self) -> None:
        self._stored: dict[str, Any] = {}  # a large input's handle, by its digest

    def pack(self, setup: Setup) -> Parcel:
        """Pack a setup for the workers. A large input is stored once for all setups."""
        parts = [pickle.dumps(getattr(setup, name), pickle.HIGHEST_PROTOCOL) for name in _INPUTS]
        size = sum(map(len, parts))
        for index, part in enumerate(parts):
            if len(part) > _LARGE_BYTES:
                digest = hashlib.sha256(part).hexdigest()
                if digest not in self._stored:
                    self._stored[digest] = self._store(digest, part)
                parts[index] = self._stored[digest]
        rest = {name: value for name, value in vars(setup).items() if name not in _INPUTS}
        kinds = [plugin.kind for plugin in setup.plugins if isinstance(plugin, PluginClass)]
        try:
            small = user_code.pickled(rest, kinds) if kinds else pickle.dumps(rest)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"{', '.join(kind.__name__ for kind in kinds)} cannot be sent to workers, as it "
                f"uses something that cannot be copied: {error}. Run it in one process."
            ) from error
        return Parcel(uuid.uuid4().hex, [small, *parts], size)

    @abstractmethod
    def _store(self, digest: str, content: bytes) -> Any:
        """Put content where workers can fetch it, and give what a block carries in its place."""

    @abstractmethod
    def width(self) -> int:
        """How many blocks can run at once. Raises PoolError if the pool is gone."""

    @abstractmethod
    def submit(self, parcel: Parcel, rounds: range, state: Any) -> Future[Any]: ...

    def result(self, future: Future[Any]) -> Block:
        block: Block = future.result()
        return block


class _LocalPool(Pool):
    """A pool of local processes, whose executor is made anew when one of them dies."""

    def __init__(self, jobs: int, folder: Path) -> None:
        super().__init__()
        self._jobs = jobs
        if sys.platform == "win32":
            self._jobs = min(jobs, _MOST_ON_WINDOWS)
        self._folder = folder
        self.executor = self._start()

    def _start(self) -> ProcessPoolExecutor:
        # Spawned, not forked: a fork would inherit the run folder's lock.
        context = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(self._jobs, context, _serve_parent, (self._folder,))

    def _store(self, digest: str, content: bytes) -> Path:
        (path := self._folder / digest).write_bytes(content)
        return path

    def width(self) -> int:
        return self._jobs

    def submit(self, parcel: Parcel, rounds: range, state: Any) -> Future[Any]:
        call = partial(simulate_block, parcel.token, rounds, state, *parcel.parts)
        with _main_hidden():  # a submission may start a process
            try:
                return self.executor.submit(call)
            except BrokenExecutor:
                self.executor.shutdown()
                self.executor = self._start()
                return self.executor.submit(call)


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Hide the user's script, which a spawned process would otherwise run again."""
    with _HIDING:
        main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = main


def _serve_parent(folder: Path) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        parent = multiprocessing.parent_process()
        if parent:
            parent.join()
            shutil.rmtree(folder, ignore_errors=True)
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def local_pool(jobs: int) -> Iterator[Pool]:
    others = set(multiprocessing.active_children())
    added = [name for name in _WORKER_VARIABLES if not os.environ.get(name)]
    os.environ.update(dict.fromkeys(added, "1"))
    with tempfile.TemporaryDirectory(prefix="netsim-") as folder:
        pool = _LocalPool(jobs, Path(folder))
        try:
            yield pool
        finally:
            for name in added:
                del os.environ[name]
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            pool.executor.shutdown()
