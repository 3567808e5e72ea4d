"""Text files as people save them, and text and numbers on their way to a reader."""

import codecs
import math
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from netsim.errors import InputError

Warn = Callable[[str], None]

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SYMBOLS = {"−": "-", "–": "-", "‐": "-", "·": "*", "×": "x", "±": "+/-", "∓": "-/+", "≤": "<="}
_SYMBOLS |= {"≥": ">=", "⪰": ">=", "≈": "~", "√": "sqrt ", "‖": "||", "∞": "inf", "°": " deg"}
_SYMBOLS |= {"↑": "up", "↓": "down", "→": "->", "µ": "u", "μ": "u", "½": "1/2", "′": "'"}
_SYMBOLS |= {"‘": "'", "’": "'", "“": '"', "”": '"', "λ": "lambda", "Λ": "Lambda", "Σ": "sum"}
_RAISED = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹ᴴʲ]+")
SPELLED = "netsim-spelled"  # as `errors`, it spells out what an encoding lacks


def exists(path: str | Path) -> bool:
    """Whether a path exists. A name that is too long, or in an unreadable folder, does not."""
    return "\0" not in str(path) and os.access(path, os.F_OK)


def check_file(path: Path, most_bytes: int, key: str | None = None) -> None:
    """Refuse a path that is not a readable, regular file of at most `most_bytes`."""
    try:
        if not path.is_file():
            what = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path} {what}. Check the path.", key)
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.", key) from None
    if size > most_bytes:
        raise InputError(
            f"{path} has {size:,} bytes, and the limit for such a file is {most_bytes:,}.", key
        )


def read_text(path: Path, most_bytes: int, warn: Warn, key: str | None = None) -> str:
    """A file's text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or a legacy code page."""
    check_file(path, most_bytes, key)
    data = path.read_bytes()
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(
                f"{path} is not valid {encoding} text. Save it as UTF-8.", key
            ) from None
        line = data.count(b"\n", 0, error.start) + 1
        warn(
            f"{path}:{line}: bytes that are not UTF-8 are read as Windows-1252. "
            "If a name looks wrong, save the file as UTF-8."
        )
        text = data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is a binary file, and text is expected here.", key)
    return re.sub(r"\r+\n|\r", "\n", text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of mostly ASCII text.
    head = data[:2048]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros and zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return "utf-8"


def printable(text: str) -> str:
    """One line with its control characters spelled out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def _spelled(error: UnicodeError) -> tuple[str, int]:
    """Spell a symbol and its exponent in ASCII, so that σ² becomes sigma^2."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object
    at = error.start
    base = "" if _RAISED.match(text, at) else text[at]
    raised = found[0] if (found := _RAISED.match(text, at + len(base))) else ""
    return _in_ascii(base) + "^" * bool(raised) + _in_ascii(raised), at + len(base + raised)


def _in_ascii(text: str) -> str:
    parts = []
    for symbol in unicodedata.normalize("NFKD", _SYMBOLS.get(text, text)):
        greek = re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(symbol, ""))
        name = greek and (greek[2].lower() if greek[1] == "SMALL" else greek[2].title())
        parts.append("" if unicodedata.combining(symbol) else _SYMBOLS.get(symbol, name or symbol))
    return "".join(parts).encode("ascii", "backslashreplace").decode()


codecs.register_error(SPELLED, _spelled)


def as_printed(text: str) -> str:
    """Text as standard output will spell it, so that its width is known."""
    if text.isascii() or getattr(sys.stdout, "errors", None) != SPELLED:
        return text
    return text.encode(sys.stdout.encoding, SPELLED).decode(sys.stdout.encoding)


def spreadsheet_safe(text: str) -> str:
    """A CSV cell that a spreadsheet shows as text and never runs as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_it_was(cell: str) -> str:
    """The text of which `spreadsheet_safe` made this cell."""
    return cell[1:] if cell[:1] == "'" and spreadsheet_safe(cell[1:]) == cell else cell


def inert_json(text: str) -> str:
    """Escape the control characters that JSON itself lets through."""
    return _CONTROL.sub(lambda c: c[0] if c[0] < " " else f"\\u{ord(c[0]):04x}", text)


def number(value: float | None, digits: int = 4) -> str:
    """Format a number to a few significant digits, but keep its whole part unless it is huge."""
    if value is None or math.isnan(value):
        return "–"
    huge = 1e12 if float(value).is_integer() else 1e9
    if 10**digits - 0.5 <= abs(value) < huge:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}".replace("inf", "∞")


def with_interval(mean: float | None, half_width: float | None) -> str:
    """Format a mean and its interval to the interval's second digit. A tiny one is left out."""
    if mean is None or half_width is None or not half_width > 1e-9 * abs(mean):
        return number(mean)
    decimals = max(1 - math.floor(math.log10(half_width)), 0)
    if decimals > 1 and half_width < 5e-5 * abs(mean):  # it would not move the fourth digit
        return number(mean)
    if decimals > 7 or max(abs(mean), half_width) >= 1e9:
        return f"{mean:.4g} ± {half_width:.2g}"
    return f"{mean:z,.{decimals}f} ± {half_width:,.{decimals}f}"


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> Iterator[str]:
    """Yield the rows as lines, with the first `left` columns flush left and the rest right."""
    cells = [[as_printed(printable(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "  ".join(padded).rstrip()
