"""What the commands share on the terminal. Users' text is never read as markup."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn

from netsim.text import number, printable

_PATIENCE_S = 1.0  # before a progress bar appears


def warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)


def fail(message: str, status: int) -> NoReturn:
    print("error:", "\n       ".join(map(printable, message.split("\n"))), file=sys.stderr)
    sys.exit(status)


def size_text(size_bytes: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size_bytes >= size:
            return f"{number(size_bytes / size, 3)} {unit}"
    return f"{number(size_bytes / 1e3, 3)} kB"


def print_table(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """Aligned columns: the first `left` to the left, and the rest to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(padded).rstrip())


@contextlib.contextmanager
def progress(total: int, quiet: bool, label: str) -> Iterator[Callable[[int], None]]:
    """A bar on stderr, which appears only if the work lasts and stderr is a terminal."""
    if quiet or not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich import progress as bars
    from rich.console import Console

    bar = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
    )
    task, due = bar.add_task(label, total=total), time.monotonic() + _PATIENCE_S

    def advance(done: int) -> None:
        bar.advance(task, done)
        if not bar.live.is_started and time.monotonic() > due:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
