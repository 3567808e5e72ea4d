"""Where blocks of rounds are simulated: on local processes, or on a Dask cluster.

A worker gets all that it needs with each block and writes nothing. Its rounds come back as
arrays, and the client alone writes the folder.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from netsim.engine.setup import Setup
from netsim.engine.simulator import Simulator
from netsim.errors import InputError, RunError, require_extra
from netsim.link.ledger import Lines
from netsim.records.table import RoundRecord
from netsim.text import Warn

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_worker = threading.local()


@dataclass
class Block:
    rounds: list[tuple[RoundRecord, list[list[Lines]]]]  # each with its bursts
    seconds: float
    error: Exception | None = None  # what stopped the block after `rounds`


def simulate_block(token: str, setup: Setup, rounds: range, state: dict[str, Any]) -> Block:
    """Runs on a worker. `token` names the setup, so that its simulator is built once."""
    if getattr(_worker, "token", None) != token:
        _worker.simulator, _worker.token = Simulator(setup), token
        threadpool_limits(1, user_api="blas")
    simulator: Simulator = _worker.simulator
    simulator.restore(state)
    block, started = Block([], 0.0), time.perf_counter()
    for index in rounds:
        bursts: list[list[Lines]] = []
        try:
            record = simulator.round(index, setup.log_level, bursts.append).record
        except Exception as error:
            block.error = error
            break
        if block.rounds and record.state:  # only the latest state is worth its transport
            block.rounds[-1][0].state = None
        block.rounds.append((record, bursts))
    block.seconds = time.perf_counter() - started
    return block


class Pool:
    """An executor that is made anew when one of its processes dies."""

    def __init__(self, make: Callable[[], Executor], width: Callable[[], int]) -> None:
        self._make, self.width = make, width
        self.executor = make()

    def submit(self, *arguments: Any) -> Future[Block]:
        try:
            return self.executor.submit(simulate_block, *arguments)
        except BrokenExecutor:
            self.executor.shutdown()
            self.executor = self._make()
            return self.executor.submit(simulate_block, *arguments)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def local_pool(jobs: int) -> Iterator[Pool]:
    # Spawned, not forked: a fork would inherit the folder's lock.
    context, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    added = [name for name in _THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    pool = Pool(lambda: ProcessPoolExecutor(jobs, context, _serve_parent), lambda: jobs)
    try:
        yield pool
    finally:
        for name in added:
            del os.environ[name]
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.executor.shutdown()


@contextlib.contextmanager
def dask_pool(address: str, warn: Warn) -> Iterator[Pool]:
    require_extra("cluster", "distributed", "--scheduler")
    import distributed

    client: Any
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except ValueError as error:
        raise InputError(
            f"--scheduler {address}: {error}. Write it like tcp://HOST:8786."
        ) from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}. Start `dask scheduler`.") from None
    with client:
        if not client.nthreads():
            warn(f"the scheduler has no workers yet. Waiting for `dask worker {address}`.")
        yield Pool(
            lambda: client.get_executor(pure=False),
            lambda: max(sum(client.nthreads().values()), 1),
        )
