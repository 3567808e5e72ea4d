"""A channel matrix from a CSV file: its header, its labels, and how its columns pair up.

A row or a column is left out only if it holds no numbers, if its name says that it holds labels,
or with a warning.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from netsim import limits
from netsim.arrays import Complexes
from netsim.errors import InputError
from netsim.radio.csv_cells import Row, number, split
from netsim.radio.stored import Stored, join_parts, listing, quoted
from netsim.text import Warn, read_text

_LABEL = re.compile(
    r"(?:device|dev|user|ue|node|antenna|ant|round|row|subcarrier|)[ _-]?"
    r"(?:id|index|idx|name|label|no\.?|number|)|unnamed: 0|#"
)
_POLAR = re.compile(r"(?<![a-z])(?:mag(?:nitude)?|abs|amp(?:litude)?|phase|angle|arg)(?![a-z])")
_PARTS = {"re": 0, "real": 0, "r": 0, "im": 1, "imag": 1, "imaginary": 1, "i": 1}
_QUADRATURE = {"i": 0, "q": 1}
_SUMMARY = {"total", "totals", "sum", "mean", "average"}


@dataclass
class _Column:
    place: int  # counted from 1, as in messages
    name: str
    cells: list[str]

    def __str__(self) -> str:
        return f"column {self.place}" + (f" ({quoted(self.name)})" if self.name else "")


def read_csv(path: Path, columns: str, warn: Warn) -> Stored:
    """The matrix of a CSV file, with its rows as they are and its paired columns joined."""
    text = read_text(path, limits.TEXT_FILE_BYTES, warn, "channel.path")
    if max(map(text.count, ",;\t|\n")) > 2 * limits.CHANNEL_ENTRIES:
        raise _fault(path, f"it is past the limit of {limits.CHANNEL_ENTRIES:,} entries. Cut it.")
    header, rows = _header_and_data(path, split(text), warn)
    table = _without_labels(path, _columns(path, header, rows), rows, warn)
    if polar := [column for column in table if _POLAR.search(" ".join(_words(column.name)))]:
        raise _fault(
            path, f"{polar[0]} is a magnitude or a phase. Save only real and imaginary parts."
        )
    written = [any(map(_has_unit, column.cells)) for column in table]
    if any(written):
        if columns != "auto":
            raise _fault(path, "its cells are complex. Remove channel.columns.", "channel.columns")
        matrix = _values(path, _complex_columns(path, table, written, warn), rows)
    elif pairs := _named_pairs(path, table, columns, warn) or _plain_pairs(path, table, columns):
        values = _values(path, [column for pair in pairs for column in pair], rows).real
        matrix = join_parts(values[:, 0::2], values[:, 1::2])
    else:
        real = _values(path, table, rows).real
        return Stored(real.shape, False, lambda: real)
    return Stored(matrix.shape, True, lambda: matrix)


def _fault(where: object, message: str, key: str = "channel.path") -> InputError:
    return InputError(f"{where}: {message}", key)


def _has_unit(cell: str) -> bool:
    return cell[-1:] != "" and bool(re.search("[ijIJ](?![nN])", cell)) and not _is_word(cell)


def _is_word(cell: str) -> bool:
    """Whether a cell is a name, rather than a number, a gap or a mistyped number."""
    return not re.match(r"[\s(\[+.,-]*\d", cell) and number(cell) is None


def _counts(cells: list[str], others: list[str]) -> bool:
    """Whether cells number the rows or columns, as pandas does, beside fractional values."""
    runs = ([str(n) for n in range(first, first + len(cells))] for first in (0, 1))
    whole = sum(cell.lstrip("+-").isdigit() for cell in others)
    return cells in runs and cells != ["1"] and 2 * whole < len(others)


def _header_and_data(path: Path, rows: list[Row], warn: Warn) -> tuple[list[str], list[Row]]:
    """The columns' names, if there are any, and the rows below them."""
    widest = max((sum(map(bool, row.cells)) for row in rows if not row.is_comment), default=0)
    above: list[Row] = []
    for row in rows:
        filled = [cell for cell in row.cells if cell]
        is_title = widest > 1 and len(filled) == 1 and number(filled[0].replace(",", ".")) is None
        is_quadrature = {cell.lower() for cell in filled} == set(_QUADRATURE)
        if not (row.is_comment or is_title or is_quadrature or all(map(_is_word, filled))):
            break
        above.append(row)
    below = [row for row in rows[len(above) :] if not row.is_comment]
    data = [row for row in below if any(row.cells)]
    if not data:
        raise _fault(path, "there are no rows of numbers. Save one row a device or an antenna.")
    spaced = data[-1].line - data[0].line >= len(data)
    if empty := [row for row in above + below if not (any(row.cells) or row.is_comment)]:
        warn(
            f"{path}:{empty[0].line}: rows of empty cells are skipped. "
            "If they stand for missing channels, write NaN in them."
        )
    elif spaced:
        warn(f"{path}: the rows are read as one matrix, across the gaps between them.")

    first, rest = data[0].cells, [cell for row in data[1:4] for cell in row.cells[1:] or row.cells]
    named = [row for row in above if any(row.cells) and _fits(row, first)]
    named = [row for row in named if not row.is_comment] or named
    filled = [cell for cell in first if cell]
    has_corner = bool(_LABEL.fullmatch(first[0].lower())) and len(first) > 1
    numbers = [cell for cell in first[has_corner:] if cell]
    if numbers and _counts(numbers, [cell for cell in rest if cell]):
        if has_corner and not named:
            return first, data[1:]
        if not (has_corner or (named and not named[-1].is_comment)):
            warn(
                f"{path}:{data[0].line}: this row only counts ({listing(filled, 3)}), so it is "
                "read as a header. If it holds channels, write them with a decimal point."
            )
            return first, data[1:]
    return (named[-1].cells if named else []), data


def _fits(row: Row, first: list[str]) -> bool:
    """Whether a row above the data names its columns, or else is a title."""
    names, values = sum(map(bool, row.cells)), sum(map(bool, first))
    if row.is_comment:
        return len(row.cells) == len(first) and all(re.search(r"\d|^.{,4}$", n) for n in row.cells)
    return names >= values - 1 and (names > 1 or values <= 2) and len(row.cells) >= len(first) - 1


def _columns(path: Path, header: list[str], rows: list[Row]) -> list[_Column]:
    """The table by columns, without those that are empty and nameless at its edges."""
    used = [max(i for i, cell in enumerate(row.cells) if cell) + 1 for row in rows]
    width = max(used)
    for row in rows:
        if len(row.cells) < width:
            raise _fault(
                f"{path}:{row.line}",
                f"this row has {len(row.cells)} cells, and line {rows[used.index(width)].line} has "
                f"{width}. Give every row as many, and start a line of notes with #.",
            )
    named = max((i + 1 for i, name in enumerate(header) if name), default=0)
    if len(header) == width - 1 and named > 1:  # R gives its row names no heading
        header = ["", *header]
    elif named > width > 1:
        raise _fault(path, f"the header has {named} names for {width} columns. Give each one name.")
    elif named > width or len(header) < width:
        header = []
    table = [
        _Column(i + 1, header[i] if header else "", [row.cells[i] for row in rows])
        for i in range(width)
    ]
    start = next(i for i, column in enumerate(table) if column.name or any(column.cells))
    return table[start:]


def _without_labels(path: Path, table: list[_Column], rows: list[Row], warn: Warn) -> list[_Column]:
    has_header = any(column.name for column in table)
    kept = []
    for column in table:
        filled = [cell for cell in column.cells if cell]
        named = has_header and (column.name or column is table[0])
        if named and _LABEL.fullmatch(column.name.lower()) and not any(map(_has_unit, filled)):
            if len(set(filled)) < len(filled) and column.name:
                raise _fault(
                    path,
                    f"{column} repeats its values, as a list of entries does. Save a matrix with "
                    "one row a device, or several rounds as a .npy or .mat file.",
                )
        elif filled and all(map(_is_word, filled)):
            if column is not table[0]:
                warn(f"{path}: {column} holds text and is left out. Remove it from the file.")
        elif has_header and not column.name and not filled:
            continue
        elif (
            column is table[0]
            and len(table) > 1 < len(rows)
            and not _part(column.name, _PARTS)
            and _counts(column.cells, table[1].cells)
        ):
            warn(
                f"{path}: {column} only counts ({listing(filled, 3)}), so it is read as labels. "
                "If it holds channels, write them with a decimal point."
            )
        else:
            kept.append(column)
            continue
        if column.cells[-1].lower().rstrip(":") in _SUMMARY:
            raise _fault(f"{path}:{rows[-1].line}", "this row sums up the others. Remove it.")
    if not kept:
        raise _fault(path, "no column holds channels. Save one row a device or an antenna.")
    return kept


def _words(name: str) -> list[str]:
    """A name's words and numbers: "hRe_01" gives h, re and 1."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+", name)
    return [word.lower().lstrip("0") or "0" for word in words]


def _part(name: str, marks: dict[str, int]) -> tuple[str, int] | None:
    """The rest of a column's name, and 0 or 1 if it is marked as a real or an imaginary part."""
    words = _words(name)
    found = [word for word in words if word in marks]
    if not found:
        return None
    mark = max(reversed(found), key=len)
    words.remove(mark)
    return " ".join(words), marks[mark]


def _numbered_order(names: list[str]) -> list[int]:
    """Places in the order of the names' numbers, if the names differ only in those."""
    places = list(range(len(names)))
    if len({re.sub(r"[0-9]{1,9}", "#", " ".join(_words(name))) for name in names}) > 1:
        return places
    return sorted(places, key=lambda i: [int(n) for n in re.findall(r"[0-9]{1,9}", names[i])])


def _complex_columns(
    path: Path, table: list[_Column], written: list[bool], warn: Warn
) -> list[_Column]:
    """The channels of a table with complex cells. `written` marks the columns that have any."""
    stems = [re.sub(r"\d+", "", column.name.lower()) for column in table]
    channel_stems = {stem for stem, is_complex in zip(stems, written, strict=True) if is_complex}
    kept = []
    for column, stem, is_complex in zip(table, stems, written, strict=True):
        if stem not in channel_stems:
            warn(f"{path}: {column} has no complex cell and is left out. To keep it, add +0i.")
            continue
        if not is_complex and any(column.cells):
            warn(f"{path}: {column} has no complex cell. Remove it if it holds no channels.")
        kept.append(column)
    return [kept[i] for i in _numbered_order([column.name for column in kept])]


def _named_pairs(
    path: Path, table: list[_Column], columns: str, warn: Warn
) -> list[tuple[_Column, _Column]]:
    """The (real, imaginary) columns that the header marks, if it marks any."""
    marks = _QUADRATURE if any("q" in _words(column.name) for column in table) else _PARTS
    parts = [_part(column.name, marks) for column in table]
    if {part[1] for part in parts if part} != {0, 1}:
        return []
    stems: dict[str, tuple[list[_Column], list[_Column]]] = {}
    for column, part in zip(table, parts, strict=True):
        if part:
            stems.setdefault(part[0], ([], []))[part[1]].append(column)
        else:
            warn(f"{path}: {column} is left out. If it holds channels, mark it as re or im.")
    pairs: list[tuple[_Column, _Column]] = []
    for stem in (list(stems)[i] for i in _numbered_order(list(stems))):
        real, imaginary = stems[stem]
        if len(real) != len(imaginary):
            lone = max(real, imaginary, key=len)[-1]
            raise _fault(path, f"{lone} has no partner. Name each pair like re0 and im0.")
        pairs += zip(real, imaginary, strict=True)
    marked = [column for column, part in zip(table, parts, strict=True) if part]
    if columns != "auto" and _plain_pairs(path, marked, columns) != sorted(
        pairs, key=lambda pair: pair[0].place
    ):
        raise _fault(
            path,
            f"its header does not pair the columns as {columns}. Remove channel.columns.",
            "channel.columns",
        )
    return pairs


def _plain_pairs(path: Path, table: list[_Column], columns: str) -> list[tuple[_Column, _Column]]:
    """The (real, imaginary) columns that channel.columns declares. Real columns have none."""
    half, odd = divmod(len(table), 2)
    if columns == "real" or (columns == "auto" and len(table) == 1):
        return []
    if columns == "auto" or odd:
        raise _fault(
            path,
            f"it has {len(table)} columns of plain numbers"
            + (", which cannot all be paired. Remove any that holds no channels" if odd else "")
            + ". Set channel.columns to interleaved (re, im, re, im, ...), blocks (all real "
            "parts, then all imaginary parts) or real (no imaginary parts).",
            "channel.columns",
        )
    if columns == "blocks":
        return list(zip(table[:half], table[half:], strict=True))
    return list(zip(table[0::2], table[1::2], strict=True))


def _values(path: Path, table: list[_Column], rows: list[Row]) -> Complexes:
    commas = [cell for column in table for cell in column.cells if "," in cell]
    if commas:
        has_points = any("." in cell for column in table for cell in column.cells)
        grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in commas)
        if has_points or grouped:
            line = next(row.line for row in rows if commas[0] in row.cells)
            raise _fault(
                f"{path}:{line}",
                f"the comma in {quoted(commas[0])} may or may not be a decimal mark. "
                "Write every number with a decimal point and no grouping.",
            )
    matrix = np.empty((len(rows), len(table)), np.complex128)
    for index, column in enumerate(table):
        cells = [cell.replace(",", ".") for cell in column.cells] if commas else column.cells
        values = list(map(number, cells))
        if None in values:
            at = values.index(None)
            raise _fault(
                f"{path}:{rows[at].line}",
                f"{quoted(column.cells[at])} in {column} is not a number. "
                "Write it like 1.5, 2e-3 or 1.5-2i.",
            )
        matrix[:, index] = values
    return matrix
