"""A run's folder: the names of its files, who may write it, and its summary."""

import contextlib
import itertools
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orjson

from netsim.errors import InputError, argument, resuming, switch

if TYPE_CHECKING:
    import filelock

FORMAT = 1
LOOP = "loop"  # in a summary: a user's own loop wrote the folder
SCENARIO = "scenario.yaml"
SUMMARY = "summary.json"
ROUNDS = "rounds.csv"
SIGNALING = "signaling.csv"
DEVICES = "devices.csv"
LOG = "messages.jsonl"
COMPRESSED_LOG = "messages.jsonl.gz"
TOPOLOGY = "topology.graphml"
CHECKPOINT = "checkpoint.npz"
CONTINUATION = "continuation.npz"
SNAPSHOTS = "snapshots"
SWEEP = "sweep.csv"
REPORT = "report.html"
FIGURE_FOLDER = "figures"
MOST_OWN_FIGURES = 8  # of the columns that a plugin adds
_OWN_FIGURES = tuple(f"column-{at + 1}" for at in range(MOST_OWN_FIGURES))
_RESULTS = ("mse", "selected", "snr-with-loss", "accuracy", "loss")
FIGURES = (
    "outcome", "outcome-by-round", "overhead", "overhead-by-round", "gains", "band", "map",
    "speeds", "losses", "energy", "alive", "energy-map", "cost-mse", "cost-selected", *_OWN_FIGURES,
    *(f"{result}-by-{cost}" for result in ("accuracy", "loss")
      for cost in ("round", "time", "uses", "signaling")),
    *(f"paired-{result}" for result in _RESULTS),
    *(f"sweep-{result}{key}" for result in (*_RESULTS, "uses", "duration", *_OWN_FIGURES)
      for key in ("", "-2")),
)  # fmt: skip
_LOCK = ".netsim.lock"
_PARTIAL = ".netsim.partial"
_RENAME_WAITS_S = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
_TRY_S = 0.2  # for a lock that another run may only be trying too
_POINT = re.compile(r"point-\d{4,}")
# The summary comes last: while it stands, the folder is known to be netsim's.
_OWN = (
    CHECKPOINT, ROUNDS, SIGNALING, DEVICES, LOG, COMPRESSED_LOG, TOPOLOGY, SWEEP, REPORT,
    CONTINUATION, SCENARIO, _PARTIAL, SUMMARY,
)  # fmt: skip


def point_name(index: int) -> str:
    return f"point-{index:04d}"


def new_folder(name: str, home: Path = Path("logs")) -> Path:
    """Make a folder that no other run has, named after the scenario and the time."""
    stem = re.sub(r"[^\w-]+", "-", name)[:48].strip("-") or "run"
    stem += time.strftime("-%Y%m%d-%H%M%S")
    home.mkdir(parents=True, exist_ok=True)
    for attempt in itertools.count(1):
        folder = home / (stem if attempt == 1 else f"{stem}-{attempt}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _acquired(path: Path, wait_s: float) -> "filelock.BaseFileLock":
    """A lock on the file that `path` names now. It raises `TimeoutError` if another run has it.

    A run removes its lock file as it ends. If that happens after filelock has opened the file,
    it locks a file without a name, which keeps nobody out. So that case is tried again.
    """
    import filelock

    while True:
        lock = filelock.FileLock(path, timeout=wait_s)
        with path.open("ab") as before:
            lock.acquire()
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(before.fileno()), path.stat()):
                    return lock
        lock.release()


@contextlib.contextmanager
def _locked(folder: Path, refusal: str, wait_s: float = 0) -> Iterator[None]:
    """Hold a folder's lock, or raise `refusal`. The system frees it if the process dies."""
    path = folder / _LOCK
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquired(path, wait_s)
    except TimeoutError:
        raise InputError(refusal) from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{folder}: cannot be used as a folder ({error.strerror}). "
            f"Choose another {argument('out')}."
        ) from None
    try:
        yield
    finally:
        lock.release()
        with contextlib.suppress(OSError):
            _remove_lock_file(path)


def _remove_lock_file(path: Path) -> None:
    """Remove the lock file only while holding it, as it may be another run's by now."""
    if path.exists():
        lock = _acquired(path, 0)
        try:
            path.unlink()
        finally:  # A notebook lives on after Ctrl-C.
            lock.release()


def _points(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if _POINT.fullmatch(path.name)]


def _refuse_busy_relatives(folder: Path) -> None:
    """Refuse a sweep while one of its points is being written, and a point while its sweep is.

    Each takes its own lock before it tries the other's, so at least one of them sees the other.
    """
    refusals = {
        point: f"{folder}: another run is writing its {point.name}. Wait for it."
        for point in _points(folder)
    }
    whole = folder.resolve()
    if _POINT.fullmatch(whole.name):
        refusals[whole.parent] = f"{folder}: is a point of a sweep that is running. Wait for it."
    for relative, refusal in refusals.items():
        if (relative / _LOCK).exists():
            with _locked(relative, refusal, _TRY_S):
                pass


@contextlib.contextmanager
def claim(
    folder: Path, *, force: bool = False, resume: bool = False, resumable: bool = True
) -> Iterator[None]:
    """Hold `folder` for writing, and a sweep's points with it."""
    other = f"another {argument('out')}"
    refusal = f"{folder}: another run is writing this folder. Wait for it, or choose {other}."
    with _locked(folder, refusal):
        _refuse_busy_relatives(folder)
        present = {path.name for path in folder.iterdir()} - {_LOCK, _PARTIAL}
        if present and not (force or resume):
            resumable = resumable and LOOP not in (_summary(folder) or {})
            finish = f"{switch('resume')} to finish its run, " if resumable else ""
            raise InputError(
                f"{folder}: is not empty. Add {switch('force')} to replace netsim's files in it, "
                f"{finish}or choose {other}."
            )
        if not is_run(folder) and (clashes := sorted(present.intersection(_OWN))):
            raise InputError(
                f"{folder}: holds {clashes[0]}, but no run of netsim wrote it. "
                f"Move that file, or choose {other}."
            )
        if force and is_run(folder):
            _clear(folder)
        yield


def _clear(folder: Path) -> None:
    for point in _points(folder):
        if not point.is_symlink() and is_run(point):
            _clear(point)
            with contextlib.suppress(OSError):  # it holds a user's files too
                point.rmdir()
    clear_figures(folder)
    snapshots = folder / SNAPSHOTS
    if snapshots.is_dir() and not snapshots.is_symlink():
        for path in snapshots.glob("*.npz"):
            if path.stem.isdecimal():
                path.unlink()
        with contextlib.suppress(OSError):  # it holds a user's files too
            snapshots.rmdir()
    for name in _OWN:
        (folder / name).unlink(missing_ok=True)


def drop_leftovers(folder: Path) -> None:
    """Remove what a finished run no longer needs."""
    for name in (CHECKPOINT, _PARTIAL):
        with contextlib.suppress(OSError):
            (folder / name).unlink()


def drop_husk(folder: Path) -> None:
    """Remove a folder of netsim's that a stop left with no rounds, half made or half removed."""
    paths = list(folder.iterdir())
    if {path.name for path in paths} <= {_LOCK, _PARTIAL, SCENARIO, SUMMARY}:
        for path in paths:
            path.unlink()
        folder.rmdir()


def set_aside(folder: Path, name: str) -> None:
    """Move a run into a new folder within its own, which then starts anew."""
    kept = new_folder(name, folder)
    for own in (SCENARIO, SUMMARY):
        (kept / own).write_bytes((folder / own).read_bytes())
    write_summary(folder, read_summary(folder) | {"complete": False})
    for own in (CHECKPOINT, CONTINUATION, ROUNDS, SIGNALING, DEVICES, LOG, COMPRESSED_LOG):
        with contextlib.suppress(FileNotFoundError):
            (folder / own).rename(kept / own)


def figure_files(folder: Path) -> list[Path]:
    """The files in `folder` that are named as a report's figures are."""
    names = (f"{name}.{form}" for name in FIGURES for form in ("pdf", "png"))
    return [path for name in names if (path := folder / FIGURE_FOLDER / name).is_file()]


def clear_figures(folder: Path) -> None:
    """Remove a report's figures. A folder that a link leads to is the user's, and is left."""
    if (folder / FIGURE_FOLDER).is_symlink() or not (figures := figure_files(folder)):
        return
    for path in figures:
        path.unlink()
    with contextlib.suppress(OSError):  # it holds a user's files too
        (folder / FIGURE_FOLDER).rmdir()


def clear_report(folder: Path) -> None:
    (folder / REPORT).unlink(missing_ok=True)
    clear_figures(folder)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once it is whole."""
    partial = path.with_name(_PARTIAL)
    try:
        yield partial
        for wait_s in _RENAME_WAITS_S:
            with contextlib.suppress(PermissionError):  # on Windows, while `path` is being read
                partial.replace(path)
                return
            time.sleep(wait_s)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_whole(path: Path, data: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(data)


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    import numpy as np

    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    options = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY
    write_whole(folder / SUMMARY, orjson.dumps(summary, option=options))


def _summary(folder: Path) -> dict[str, Any] | None:
    try:
        summary = orjson.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return None
    ours = isinstance(summary, dict) and {"format", "version", "complete"} <= summary.keys()
    return summary if ours else None


def is_run(folder: Path) -> bool:
    return _summary(folder) is not None


def no_finished_round(folder: Path) -> InputError:
    cure = f"Finish it: {resuming(folder)}"
    if LOOP in read_summary(folder):
        cure = "A loop of your own wrote it, so run that loop again, with force=True."
    return InputError(f"{folder}: has no finished round. {cure}")


def read_summary(folder: Path) -> dict[str, Any]:
    summary = _summary(folder)
    if summary is None:
        raise InputError(f"{folder}: is not a run's folder, as it has no readable {SUMMARY}.")
    if summary["format"] != FORMAT:
        raise InputError(
            f"{folder}: has format {summary['format']!r}, and this netsim reads {FORMAT}. "
            "Update netsim."
        )
    return summary
