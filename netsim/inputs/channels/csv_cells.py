"""Delimited text as rows of cells, and a cell as a complex number."""

import csv
import itertools
import math
import re
from dataclasses import dataclass
from pathlib import Path

from netsim.inputs.faults import listing
from netsim.text import Warn

_SIGNS = str.maketrans("−–‐‑\u00a0\u202f\u2009", "----   ")
MISSING = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "#num!", "#div/0!"}
MISSING |= {"#value!", "#ref!"}
_REAL = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"
_UNIT = r"(?:im|i|j)"
_COMPLEX = re.compile(
    rf"(?P<real>[+-]?{_REAL}(?=[+-]|$))?"
    rf"(?:(?P<sign>\+?-|\+|)(?:(?P<before>{_REAL})\*?{_UNIT}|{_UNIT}(?:\*?(?P<after>{_REAL}))?))?",
    re.ASCII,
)
_HAS_UNIT = re.compile(
    r"(?:^|[\d.*+-]|nan|inf) ?(?:im|i|j) ?\)?$|[+-] ?[ij] ?\*? ?[\d.]", re.IGNORECASE
)
GROUPED = re.compile(r"^[+-]?[1-9]\d{0,2}[,.]\d{3}(?:[,.]\d+)?$")
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+!)|%|//)+")
_LONGEST_CELL = 200
_MARKS = ";\t|,"


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]
    is_comment: bool
    may_be_label: bool = False  # the mark of a comment touches the first cell, as in "#2"


def number(cell: str) -> complex | None:
    """A cell's value: NaN where it is marked as missing, and None where it is not a number."""
    # In a spreadsheet, (1.5) may be negative.
    if cell[:1] == "(" and not cell.endswith("j)") and not has_unit(cell):
        return None
    if cell[:1] not in ("i", "j", "J") and "_" not in cell:
        try:
            return complex(cell.replace("i", "j"))
        except ValueError:
            pass
    text = cell.lower()
    if text in MISSING:
        return complex(math.nan, math.nan)
    if len(text) > _LONGEST_CELL:
        return None
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    match = _COMPLEX.fullmatch(re.sub(r" *([+*-]) *| +(?=[ij]$)", r"\1", text))
    # "im" or "j2" alone is likelier a column's name than a number.
    if not match or text in ("", "im") or (match["after"] and not match["sign"]):
        return None
    real = match["real"] or "0"
    imaginary = match["before"] or match["after"] or "1"
    sign = -1 if "-" in (match["sign"] or "") else 1
    return complex(
        float(real.replace("d", "e")),
        0 if match["sign"] is None else sign * float(imaginary.replace("d", "e")),
    )


def has_unit(cell: str) -> bool:
    """Whether a cell is written with an imaginary part."""
    return bool(_HAS_UNIT.search(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is a name, rather than a number, a gap or a mistyped number."""
    return not re.match(r"[\s(\[+.,-]*\d(?!\d*_[^\W\d])", cell) and number(cell) is None


def plain(text: str) -> str:
    """Text with ASCII in place of typographic minus signs and spaces."""
    return text if text.isascii() else text.translate(_SIGNS)


def split(lines: list[str], first: int, delimiter: str) -> list[Row]:
    """The trimmed cells of each line that is not blank. The first line has the number `first`."""
    rows = []
    for index, line in enumerate(lines, first):
        if line.strip():
            comment = COMMENT.match(line)
            cells = _cells(line[comment.end() :] if comment else line, delimiter)
            touches = comment is not None and bool(line[comment.end() :][:1].strip())
            rows.append(Row(index, [trimmed(cell) for cell in cells], bool(comment), touches))
    return rows


def warn_of_hidden_rows(path: Path, rows: list[Row], data: Row, warn: Warn) -> None:
    """Warn of comments that could be rows like `data`, whose label starts with a comment's mark."""

    def numbers(row: Row) -> int:
        return sum(bool(cell) and not is_word(cell) for cell in row.cells[1:])

    least = max(1, min(2, numbers(data)))
    hidden = [
        row
        for row in rows
        if row.may_be_label and abs(len(row.cells) - len(data.cells)) <= 1
        if numbers(row) >= least
    ]
    if hidden:
        warn(
            f"{path}:{hidden[0].line}: this row ({listing(hidden[0].cells, 3)}) starts like a "
            f"comment, and is left out{f', as are {len(hidden) - 1:,} more' * (len(hidden) > 1)}. "
            "To keep it, put its first cell in quotes. If it is a comment, add a space to its mark."
        )


def delimiter(data: list[str]) -> str:
    """Find the delimiter of most of these lines. Commas come last, as they may mark decimals."""
    data = [line for line in data if re.search(r"(?<![^\W\d])\d", line)] or data
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" \t").removesuffix(";") for line in data]
    for mark in _MARKS:
        # A tab beside a comma is only padding.
        found = [mark in re.sub(r",\t|\t,", ",", line) for line in bare]
        is_usual = 2 * sum(found) > len(found)
        if not (is_usual or any(found[-1:])):
            continue
        # A mark within a name, as in "shed; north,80,-21", sets fewer numbers apart than another.
        marked = list(itertools.compress(bare, found))
        rivals = _MARKS.partition(mark)[2] + " " * (not is_usual)
        if all(_digits(marked, mark) >= _digits(marked, rival) for rival in rivals):
            return mark
    return ";" if data and data[-1].rstrip().endswith(";") else " "


def _digits(lines: list[str], mark: str) -> int:
    """How many digits lie in cells that look like one number each, if this mark separates them."""
    cells = (cell for line in lines for cell in line.split(mark))
    plain_cells = (cell.rstrip("km° ").replace(".", "").replace(",", ".") for cell in cells)
    numbers = [cell for cell in plain_cells if number(trimmed(cell)) is not None]
    return sum(map(str.isdigit, "".join(numbers)))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r" ([+-]) ", r"\1", " ".join(line.split()))
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, ValueError):
        return [line]


def trimmed(cell: str) -> str:
    """A cell without its padding, and without the marks that make a spreadsheet keep it as text."""
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell.strip("'\u200b\ufeff ")
