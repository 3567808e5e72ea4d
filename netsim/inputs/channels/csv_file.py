"""A channel matrix from a CSV file: complex cells, or plain columns that pair up."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.inputs.channels.csv_cells import GROUPED, Row, has_unit, number
from netsim.inputs.channels.csv_entries import gather
from netsim.inputs.channels.csv_table import Column, fault, read_table
from netsim.inputs.channels.names import Labels, axis_of_heading
from netsim.inputs.channels.stored import Stored, in_memory
from netsim.inputs.faults import listing, quoted
from netsim.text import Warn

_POLAR = re.compile(r"(?<![a-z])(?:mag(?:nitude)?|abs|amp(?:litude)?|phase|angle|arg)(?![a-z])")
_WORD = r"[A-Z]+(?![^\W\dA-Z_])|[A-Z]?[^\W\dA-Z_]+|\d+"  # in any alphabet
_DECIMAL = r"-?[0-9]+(?:\.[0-9]+)?"
_PARTS = {"re": 0, "real": 0, "r": 0, "im": 1, "imag": 1, "imaginary": 1, "i": 1}
_QUADRATURE = {"i": 0, "q": 1}


def read_csv(path: Path, columns: str, warn: Warn) -> Stored:
    """The matrix of a CSV file, with its rows as they are and its paired columns joined."""
    table, keys, labels, rows = read_table(path, warn)
    polar = [column for column in table if _POLAR.search(" ".join(_words(column.name)))]
    if polar:
        raise fault(
            path, f"{polar[0]} is a magnitude or a phase. Save only real and imaginary parts."
        )
    written = [any(map(has_unit, column.cells)) for column in table]
    if any(written):
        if columns != "auto":
            raise fault(path, "its cells are complex. Remove channel.columns.", "channel.columns")
        table = _complex_columns(path, table, written, warn)
        matrix = _values(path, table, rows, True)
        names = [column.name for column in table]
    elif pairs := _named_pairs(path, table, columns, warn) or _plain_pairs(path, table, columns):
        values = _values(path, [column for pair in pairs for column in pair], rows)
        matrix = values.view(np.complex128)
        names = [_shared(real.name, imaginary.name) for real, imaginary in pairs]
    else:
        matrix = _values(path, table, rows)
        names = [column.name for column in table]
    # Bare numbers, as of re0 and im0, count the columns and name nothing.
    headings = names if all(re.search(r"[^\W\d_]", name) for name in names) else None
    if keys:
        return gather(path, keys, matrix, headings)
    heading, row_names = _row_names(labels)
    stems = {axis_of_heading(re.sub(r"[\W\d_]+$", "", name)) for name in names}
    dimensions = (heading, "subcarrier" * (stems == {"subcarriers"}))
    return in_memory(matrix, dimensions=dimensions, labels=[row_names, headings].__getitem__)


def _shared(real: str, imaginary: str) -> str:
    """The words that the headings of two parts have in common: `far` for far_re and farIm."""
    first, second = (re.findall(_WORD, heading) for heading in (real, imaginary))
    return " ".join(word for word in first if word in second)


def _row_names(labels: list[Column]) -> tuple[str, Labels | None]:
    """The heading and the cells of the column that names the rows. A bare index names nothing."""
    for column in sorted(labels, key=lambda column: not axis_of_heading(column.name)):
        names = column.labels()
        if names.dtype == object or axis_of_heading(column.name) or column.name.lower() == "id":
            return column.name, names.tolist()
    return "", None


def _words(name: str) -> list[str]:
    """Split a name into words and numbers: "hRe_01" gives h, re and 1. Only − is a minus."""
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|−?[0-9]+(?:\.[0-9]+)?", name)
    return [re.sub(r"^(−?)0+(?=[0-9])", r"\1", word.lower()) for word in words]


def _signed(table: list[Column]) -> list[str]:
    """The columns' names, with − in place of each hyphen that is a minus sign.

    A hyphen is a minus after a separator (re_-28), where other names have none (sc-1 beside sc0),
    and where subcarriers would otherwise count down (sc-2 before sc-1).
    """

    def lead(number: re.Match[str]) -> str:
        return re.sub(r"[0-9]+", "#", number.string[: number.start()])

    def mark(hyphen: re.Match[str]) -> str:
        before = lead(hyphen)
        counts_down = falls and axis_of_heading(before) == "subcarriers"
        return "−" if counts_down or before in leads or before[-1:] in "_ ([{=:,-" else "-"

    names = [column.name for column in table]
    leads = {lead(found) for name in names for found in re.finditer(r"\+?[0-9]+", name)}
    numbers = [float(number) for number in re.findall(r"-([0-9]+)", " ".join(names))]
    falls = numbers == sorted(numbers, reverse=True)
    return [re.sub(r"-(?=[0-9])", mark, name) for name in names]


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
    """Return the names' places sorted by their numbers, if the names differ only in those."""
    places = list(range(len(names)))
    names = [" ".join(_words(name)).replace("−", "-") for name in names]
    if len({re.sub(_DECIMAL, "#", name) for name in names}) > 1:
        return places
    numbers = [tuple(map(float, re.findall(_DECIMAL, name))) for name in names]
    if len(set(numbers)) < len(numbers):  # h1.1 and h1.10 have two numbers each
        numbers = [tuple(map(float, re.findall(r"-?[0-9]+", name))) for name in names]
    if len(set(numbers)) < len(numbers):  # their signs are lost, as R writes sc.1 for sc-1
        return places
    return sorted(places, key=numbers.__getitem__)


def _complex_columns(
    path: Path, table: list[Column], written: list[bool], warn: Warn
) -> list[Column]:
    """The channels of a table with complex cells. `written` marks the columns that have any."""
    stems = [re.sub(r"[+-]?\d+", "", column.name.lower()) for column in table]
    channel_stems = {stem for stem, is_complex in zip(stems, written, strict=True) if is_complex}
    kept = []
    for column, stem, is_complex in zip(table, stems, written, strict=True):
        if stem not in channel_stems:
            warn(f"{path}: {column} has no complex cell and is left out. To keep it, add +0i.")
            continue
        if not is_complex and any(column.cells):
            warn(f"{path}: {column} has no complex cell. Remove it if it holds no channels.")
        kept.append(column)
    return [kept[i] for i in _numbered_order(_signed(kept))]


def _named_pairs(
    path: Path, table: list[Column], columns: str, warn: Warn
) -> list[tuple[Column, Column]]:
    """The (real, imaginary) columns that the header marks, if it marks any."""
    marks = _QUADRATURE if any("q" in _words(column.name) for column in table) else _PARTS
    parts = [_part(name, marks) for name in _signed(table)]
    if {part[1] for part in parts if part} != {0, 1}:
        return []
    stems: dict[str, tuple[list[Column], list[Column]]] = {}
    for column, part in zip(table, parts, strict=True):
        if part:
            stems.setdefault(part[0], ([], []))[part[1]].append(column)
        else:
            warn(f"{path}: {column} is left out. If it holds channels, mark it as re or im.")
    pairs: list[tuple[Column, Column]] = []
    for stem in (list(stems)[i] for i in _numbered_order(list(stems))):
        real, imaginary = stems[stem]
        if len(real) != len(imaginary):
            lone = max(real, imaginary, key=len)[-1]
            raise fault(path, f"{lone} has no partner. Name each pair like re0 and im0.")
        pairs += zip(real, imaginary, strict=True)
    if len(pairs) > len(stems):  # numbers that repeat give no order
        pairs.sort(key=lambda pair: pair[0].place)
    marked = [column for column, part in zip(table, parts, strict=True) if part]
    if columns != "auto" and _plain_pairs(path, marked, columns) != sorted(
        pairs, key=lambda pair: pair[0].place
    ):
        raise fault(
            path,
            f"its header does not pair the columns as {columns}. Remove channel.columns.",
            "channel.columns",
        )
    return pairs


def _plain_pairs(path: Path, table: list[Column], columns: str) -> list[tuple[Column, Column]]:
    """The (real, imaginary) columns that channel.columns declares. Real columns have none."""
    half, odd = divmod(len(table), 2)
    if columns == "real" or (columns == "auto" and len(table) == 1):
        return []
    if columns == "auto" or odd:
        raise fault(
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


def _has_decimal_commas(path: Path, table: list[Column], rows: list[Row]) -> bool:
    """Whether cells have decimal commas. A mark that may group thousands instead is refused."""
    commas = [cell for column in table for cell in column.cells if "," in cell]
    if not commas:
        return False
    points = [cell for column in table for cell in column.cells if "." in cell]
    doubtful = commas if all(map(GROUPED.search, commas)) else list(filter(GROUPED.search, points))
    if doubtful:
        line = next(row.line for row in rows if doubtful[0] in row.cells)
        raise fault(
            f"{path}:{line}",
            f"{quoted(doubtful[0])} may have a decimal mark or a mark for thousands. "
            "Write every number with a decimal point and no grouping.",
        )
    return True


def _values(
    path: Path, table: list[Column], rows: list[Row], is_complex: bool = False
) -> NDArray[Any]:
    polar = [column for column in table if re.search(r"db|deg|rad|°", column.unit.lower())]
    if polar:
        where = f"{polar[0]} is in {quoted(polar[0].unit)}, by the row of units"
        raise fault(path, f"{where}. Save linear real and imaginary parts.")
    units = {column.unit for column in table} - {""}
    if len(units) > 1:
        raise fault(path, f"its row of units mixes {listing(sorted(units))}. Convert them to one.")
    commas = _has_decimal_commas(path, table, rows)
    matrix = np.empty((len(table[0].is_split), len(table)), np.complex128 if is_complex else float)
    for index, column in enumerate(table):
        cells = [cell.replace(",", ".") for cell in column.cells] if commas else column.cells
        values = list(map(number, cells))
        if None in values:
            at = values.index(None)
            raise fault(
                f"{path}:{rows[at].line}",
                f"{quoted(column.cells[at])} in {column} is not a number. "
                "Write it like 1.5, 2e-3 or 1.5-2i.",
            )
        matrix[:, index] = column.merged(np.array(values) if is_complex else np.array(values).real)
    return matrix
