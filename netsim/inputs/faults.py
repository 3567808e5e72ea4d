"""What the file readers share to word their errors."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from netsim.errors import InputError
from netsim.text import printable


def file_fault(message: str) -> InputError:
    """A fault of the channel file itself, which no other key can mend."""
    return InputError(message, "channel.path")


def quoted(value: object) -> str:
    """A value from a file, short and safe enough for a message."""
    text = printable(str(value))
    return f"'{text if len(text) <= 50 else text[:47] + '...'}'"


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first few items, and a count of the rest."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(printable(str(item))[:120] for item in items[:most]) + rest


@contextmanager
def reading(path: Path, kind: str, key: str = "channel.path") -> Iterator[None]:
    """Report whatever a parser raises on a damaged file, which no library lists in full."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Save a smaller part.", key) from None
    except Exception as error:
        cause = printable(str(error))[:200] or type(error).__name__
        raise InputError(
            f"{path} is damaged, or is not {kind} ({cause}). Save or copy it again.", key
        ) from error
