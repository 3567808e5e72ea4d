"""Snapshots of memory and batteries, so that a replay need not begin at the first round."""

import contextlib
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from netsim.energy import batteries
from netsim.link.memory import PREFIX, State
from netsim.records import folder as files


def due(done: int, state: State | None) -> bool:
    """Return whether the state after `done` rounds is kept. A long run keeps fewer."""
    interval = 100 if done <= 10_000 else 1000
    kept = (key.startswith((PREFIX, batteries.STATE)) for key in state or ())
    return done % interval == 0 and any(kept)


def write(folder: Path, done: int, state: dict[str, Any]) -> None:
    (folder / files.SNAPSHOTS).mkdir(exist_ok=True)
    files.write_arrays(folder / files.SNAPSHOTS / f"{done}.npz", state)


def latest(folder: Path, after: int, until: int) -> tuple[int, State] | None:
    """Return (round, state) of the last readable snapshot past `after` and up to `until`."""
    names = (path.stem for path in (folder / files.SNAPSHOTS).glob("*.npz"))
    for done in sorted((int(name) for name in names if re.fullmatch("[0-9]+", name)), reverse=True):
        if after < done <= until:
            with (
                contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
                np.load(folder / files.SNAPSHOTS / f"{done}.npz", allow_pickle=False) as saved,
            ):
                return done, dict(saved)
    return None
