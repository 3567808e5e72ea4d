"""A Dask cluster as a pool. Each way in which it can fail becomes one line."""

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from importlib import metadata
from typing import Any

import distributed
import numpy as np
from distributed.comm.core import CommClosedError
from distributed.versions import VersionMismatchWarning

import netsim
from netsim.errors import InputError, RunError, given, switch
from netsim.execution.pools import Block, Parcel, Pool, PoolError
from netsim.text import Warn

# Dask gives each of these a level of its own, so quietening a parent is not enough.
_LOGGERS = "distributed", "distributed.client", "tornado", "tornado.application"
_TIMEOUT_S = 10


def _guarded() -> Callable[..., Any]:
    """What a worker runs. As a closure it travels whole, so it needs nothing of the worker's
    netsim until that has proved to be the same. It gives a block, or text that tells what
    differs. Without arguments it only checks."""
    wanted = {"netsim": netsim.__version__, "numpy": np.__version__}

    def simulate(*arguments: Any) -> Any:
        from importlib import import_module

        for name, version in wanted.items():
            try:
                found = f"{name} {import_module(name).__version__}"
            except (ImportError, AttributeError):
                found = f"no {name}"
            if found != f"{name} {version}":
                return f"has {found}, and this machine has {name} {version}"
        return (
            import_module("netsim.execution.pools").simulate_block(*arguments)
            if arguments
            else None
        )

    return simulate


def _unfit(worker: str, difference: str) -> PoolError:
    return PoolError(f"{worker} {difference}. Their rounds could differ, so install the same.")


class _Cluster(Pool):
    def __init__(self, client: Any, address: str, warn: Warn) -> None:
        super().__init__()
        self._client = client
        self._address = address
        self._warn = warn
        self._executor = client.get_executor(pure=False)
        self._simulate = _guarded()
        self._mismatch = ""
        self._idle = False
        with self._reporting():
            self._mismatch = _mismatch(client.get_versions())
            if self._mismatch:
                warn(self._mismatch)
            for worker, difference in client.run(self._simulate, on_error="ignore").items():
                if difference:
                    raise _unfit(f"the Dask worker {worker}", difference)

    def _require_scheduler(self, error: Exception | None = None) -> None:
        """A call may meet the closed connection before the client has noticed it."""
        if self._client.status != "running" or isinstance(error, CommClosedError):
            raise PoolError(
                f"the Dask scheduler at {self._address} was lost. The finished rounds are kept: "
                f"run the folder with {switch('resume')} to go on."
            )

    @contextlib.contextmanager
    def _reporting(self, kind: type[RunError] = PoolError) -> Iterator[None]:
        self._require_scheduler()
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:
            self._require_scheduler(error)
            if isinstance(error, CancelledError) and kind is RunError:
                raise  # the block is sent again
            raise kind(f"Dask failed with {_line(error)}. {self._mismatch}".strip()) from None

    def _store(self, digest: str, content: bytes) -> Any:
        # A task, as the scheduler can run that again. Scattered data would die with its worker.
        with self._reporting(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, content, key=f"input-{digest}")

    def width(self) -> int:
        with self._reporting():
            threads: int = sum(self._client.nthreads().values())
        if not threads and not self._idle:
            self._warn(f"the scheduler has no workers. Waiting for `dask worker {self._address}`.")
        self._idle = not threads
        return max(threads, 1)

    def submit(self, parcel: Parcel, rounds: range, state: Any) -> Future[Any]:
        with self._reporting():
            arguments = (parcel.token, rounds, state, *parcel.parts)
            future: Future[Any] = self._executor.submit(self._simulate, *arguments)
        return future

    def result(self, future: Future[Any]) -> Block:
        with self._reporting(RunError):
            try:
                block: Block | str = future.result()
            except distributed.KilledWorker:
                raise RunError(
                    "each Dask worker that took these rounds died. They may lack memory."
                ) from None
        if isinstance(block, str):
            raise _unfit("a Dask worker", block)
        return block


def _line(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300].rstrip('.')}"


def _mismatch(versions: dict[str, Any]) -> str:
    """A sentence on the first machine whose Dask or Python is not the client's, or nothing."""

    def of(machine: dict[str, Any]) -> list[str]:
        found = machine.get("packages", {})
        python = ".".join(str(found.get("python")).split(".")[:2])
        return [*(f"{n} {found.get(n)}" for n in ("dask", "distributed")), f"Python {python}"]

    machines = {"scheduler": versions["scheduler"]}
    machines |= {f"worker {address}": found for address, found in versions["workers"].items()}
    for name, machine in machines.items():
        for theirs, ours in zip(of(machine), of(versions["client"]), strict=True):
            if theirs != ours:
                return f"Dask's {name} has {theirs}, and this machine has {ours}. Install the same."
    return ""


@contextlib.contextmanager
def connect(address: str, warn: Warn) -> Iterator[Pool]:
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", VersionMismatchWarning)
        for logger in map(logging.getLogger, _LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)  # they would print tracebacks
        client: Any = distributed.Client.__new__(distributed.Client)
        stack.callback(_leave, client)  # also if it joins only halfway
        try:
            client.__init__(address, timeout=_TIMEOUT_S, set_as_default=False)
        except ValueError as error:
            raise InputError(
                f"{given('scheduler', address)}: {error}. Write it like tcp://HOST:8786."
            ) from None
        except OSError:
            raise RunError(
                f"no Dask scheduler answers at {address}. Start `dask scheduler`."
            ) from None
        except Exception as error:
            raise RunError(
                f"the scheduler at {address} may have another version of Dask than "
                f"{metadata.version('distributed')}: joining it failed with {_line(error)}."
            ) from None
        yield _Cluster(client, address, warn)


def _leave(client: Any) -> None:
    with contextlib.suppress(Exception):  # the scheduler may be lost or unfit
        client.close(timeout=2)
    client.status = "closed"  # or its finalizer would try again, and print a traceback
