"""What the commands share on the terminal. Users' text is never read as markup."""

import sys
from collections.abc import Sequence
from typing import NoReturn

from netsim.text import aligned, number, printable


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
    for line in aligned(rows, left):
        print(line)
