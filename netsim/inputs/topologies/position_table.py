"""A table of positions as nodes, whose attributes have the names that a graph's would.

The table is delimited text, or a list of JSON records. Its headings stay as they were written until
each row has been checked, so that a message can name them.
"""

import functools
import re
from pathlib import Path
from typing import Any

from netsim.inputs.channels import csv_cells
from netsim.inputs.channels.csv_cells import Row
from netsim.inputs.faults import listing, quoted
from netsim.inputs.topologies.graph_values import fault, squashed
from netsim.text import Warn, printable

_AXIS = re.compile(
    r"(?:(?P<x>x|east(?:ing)?)|(?P<y>y|north(?:ing)?)|(?P<z>z|height|alt(?:itude)?|elev(?:ation)?)"
    r"|(?P<lat>lat(?:itude)?)|(?P<lon>lon(?:g|gitude)?|lng))"
    r"(?:in)?(?:(?P<km>km)|m|met(?:er|re)s?|(?P<deg>°|deg(?:rees?)?|dd))?"
)
_FILLER = re.compile(r"loc(?:ation)?|pos(?:ition)?|coord(?:inate)?s?|utm|gps|node|device|^ue|/")
_ID = re.compile(r"(?:node|device|dev|mote|sensor|user|ue|site|station|)(?:id|no|number|name|)")
_NUMBER = re.compile(r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)? ?(?:k?m|°)?", re.IGNORECASE)
_HEADER = "Put a header such as id,x,y or id,latitude,longitude above the rows."


Nodes = list[tuple[str | None, dict[str, Any]]]  # an id is None where the file gives none


def read_nodes(path: Path, text: str, warn: Warn) -> Nodes:
    lines = _rows(text)
    start = next((i for i, row in enumerate(lines) if _is_data(row)), len(lines))
    rows = [row for row in lines[start:] if not row.is_comment]
    if not rows:
        hint = " Lines that start with # are comments: put such an id in quotes."
        raise fault(
            path,
            "this is neither GraphML nor node-link JSON, nor a table with a row of id, x and y "
            "for each device. Save it as one of those." + hint * any(r.may_be_label for r in lines),
        )
    csv_cells.warn_of_hidden_rows(path, lines, rows[0], warn)
    headings = _header(path, lines[:start], rows)
    if headings is None:
        headings, rows = _guessed(path, rows, warn)
    return _nodes(path, headings, {f":{row.line}": row.cells for row in rows}, warn)


def read_records(path: Path, records: list[Any], warn: Warn) -> Nodes:
    """Read the nodes from a JSON list that has an object for each row."""
    if not all(isinstance(record, dict) for record in records):
        raise fault(path, 'each item of the list must be an object, like {"x": 30, "y": 40}.')
    headings = list(dict.fromkeys(key for record in records for key in record))
    if not _has_position(headings):
        raise fault(path, f"{_no_position(headings)} Give each record x and y, or lat and lon.")
    rows = {
        f": record {number}": ["" if row.get(h) is None else str(row[h]).strip() for h in headings]
        for number, row in enumerate(records, 1)
    }
    return _nodes(path, headings, rows, warn)


def _nodes(path: Path, headings: list[str], rows: dict[str, list[str]], warn: Warn) -> Nodes:
    """Make nodes of rows of cells. Each row's key says where it is in the file."""
    names = [_name(heading) for heading in headings]
    axes = [name for name in names if _AXIS.fullmatch(name)]
    for axis in axes:
        if axes.count(axis) > 1:
            twice = listing(quoted(heading) for heading in headings if _name(heading) == axis)
            raise fault(path, f"two columns give {axis}: {twice}. Keep one.")
    table = [_record(f"{path}{where}", headings, cells) for where, cells in rows.items()]
    for axis in [axis for axis in axes if axis.startswith("z")]:
        given = sum(bool(_NUMBER.fullmatch(record.get(axis, ""))) for record in table)
        if given < len(table):
            warn(
                f"{path}: only {given:,} of {len(table):,} rows have "
                f"{quoted(headings[names.index(axis)])}, so that column is left out, and all "
                "stand on level ground. To use the heights, give one on every row."
            )
            table = [record | {axis: ""} for record in table]
    _read_decimal_commas(path, table, axes)
    ids = _ids(names, axes, table)
    if ids and ids[-1].lower().rstrip(":") in ("total", "totals", "sum", "mean", "average"):
        raise fault(f"{path}{list(rows)[-1]}", "this row sums up the others. Remove it.")
    return [(ids[index] if ids else None, record) for index, record in enumerate(table)]


def _rows(text: str) -> list[Row]:
    lines = csv_cells.plain(text).split("\n")
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    data = [line for line in lines if line.strip() and not csv_cells.COMMENT.match(line)]
    delimiter = declared[1] if declared else csv_cells.delimiter(data[-20:])
    return [row for row in csv_cells.split(lines, 1, delimiter) if any(row.cells)]


def _is_data(row: Row) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in row.cells)
    return not row.is_comment and numbers >= min(2, sum(map(bool, row.cells)))


@functools.lru_cache(maxsize=1024)
def _name(heading: str) -> str:
    """Return the name that a graph's attribute would have for this heading."""
    found = _AXIS.fullmatch(_FILLER.sub("", squashed(heading)))
    if not found:
        return heading
    axis = next(name for name in ("x", "y", "z", "lat", "lon") if found[name])
    if found["deg"]:
        return {"x": "lon", "y": "lat", "z": heading + "?"}.get(axis, axis)
    return axis + (found["km"] or "")


def _has_position(headings: list[str]) -> bool:
    found = {_name(heading).removesuffix("km") for heading in headings}
    return found >= {"x", "y"} or found >= {"lat", "lon"}


def _no_position(headings: list[str]) -> str:
    return f"no columns of x and y, in m or km, are among {listing(map(quoted, headings))}."


def _header(path: Path, above: list[Row], rows: list[Row]) -> list[str] | None:
    """The columns' headings, from a row above the data and any row of units under it."""
    width = len(rows[0].cells)
    for place, row in reversed(list(enumerate(above))):
        headings: list[str] = []
        for cell in row.cells:  # spaces may have split "x (m)"
            if headings and re.fullmatch(r"[(\[]\w+[)\]]", cell):
                headings[-1] += cell
            else:
                headings.append(cell)
        if not _has_position(headings) or (row.is_comment and len(headings) != width):
            continue
        below = [each for each in above[place + 1 :] if not each.is_comment]
        for each in below:
            if any(map(_NUMBER.fullmatch, each.cells)):  # a position, with a fault to name
                _record(f"{path}:{each.line}", headings, each.cells)
            units = dict(enumerate(each.cells))
            joined = [
                f"{heading} {units.get(i, '')}" if _AXIS.fullmatch(_name(heading)) else heading
                for i, heading in enumerate(headings)
            ]
            kept = [bool(_AXIS.fullmatch(_name(heading))) for heading in joined]
            axes = [bool(_AXIS.fullmatch(_name(heading))) for heading in headings]
            if kept != axes or not any(units.get(i) for i, axis in enumerate(axes) if axis):
                raise fault(
                    f"{path}:{each.line}",
                    f"this row ({listing(each.cells, 5)}) is neither a position nor its units. "
                    "Give numbers, in m, km or degrees.",
                )
            headings = joined
        lacks_one = len(headings) == width - 1 and rows[0].cells[-1]
        if lacks_one and _counts([each.cells[0] for each in rows]):
            return ["", *headings]  # R gives its row names no heading
        return headings
    for row in above:
        filled = sum(map(bool, row.cells))
        if not row.is_comment and filled > 1 and width - 1 <= len(row.cells) <= width:
            raise fault(f"{path}:{row.line}", f"{_no_position(row.cells)} {_HEADER}")
    return None


def _whole(cell: str) -> int | None:
    value = csv_cells.number(cell.replace(",", "."))
    return int(value.real) if value is not None and value.real.is_integer() else None


def _counts(cells: list[str]) -> bool:
    """Whether cells are distinct whole numbers with few gaps, as ids are."""
    numbers = {number for number in map(_whole, cells) if number is not None and number >= 0}
    return len(numbers) == len(cells) and max(numbers) - min(numbers) < 2 * len(cells)


def _guessed(path: Path, rows: list[Row], warn: Warn) -> tuple[list[str], list[Row]]:
    """Guess the headings of a table without any, and drop a first row that only counts."""
    top = [cell for cell in rows[0].cells if cell]
    if len(rows) > 1 and top == list(map(str, range(len(top)))):  # as pandas heads an array
        rest = [cell for row in rows[1:] for cell in row.cells[1:]]
        if (not rows[0].cells[0] and rows[1].cells[0]) or not any(map(str.isdecimal, rest)):
            warn(f"{path}:{rows[0].line}: this row only counts, so it is read as a header.")
            rows = rows[1:]
    filled = [i for row in rows for i, cell in enumerate(row.cells) if cell]
    start = min(filled)
    width = max(filled) + 1 - min(filled)
    first = [[*row.cells, *[""] * start][start] for row in rows]
    numbers = all(map(_NUMBER.fullmatch, first))
    is_id = not numbers or (len(rows) > 1 and _counts(first))
    if (width == 2 and not is_id) or (width == 3 and numbers and None in map(_whole, first)):
        names = ["x", "y", "z"][:width]
    elif width in (3, 4) and (not numbers or _counts(first)):
        names = ["id", "x", "y", "z"][:width]
    else:
        raise fault(path, f"its {width} columns can be read in several ways. {_HEADER}")
    warn(
        f"{path} has no header, so its columns are read as {', '.join(names)}, in metres. "
        "A header, such as id,x,y or id,latitude,longitude, settles it."
    )
    return [""] * start + names, rows


def _record(where: str, headings: list[str], cells: list[str]) -> dict[str, Any]:
    if any(cells[len(headings) :]):
        raise fault(
            where,
            f"it has {len(cells)} cells for {len(headings)} columns. Quote any cell that holds "
            "the separator, and name every column.",
        )
    record = dict(zip(map(_name, headings), cells, strict=False))
    for heading in headings:
        name = _name(heading)
        cell = record.get(name, "")
        if name.startswith("z") and cell.lower() in {*csv_cells.MISSING, "nan"}:
            continue
        if _AXIS.fullmatch(name) and not _NUMBER.fullmatch(cell):
            what = quoted(cell) if cell else "missing"
            raise fault(
                where, f"{printable(heading)[:50]} is {what}. Write a number, or leave the row out."
            )
    return record


def _read_decimal_commas(path: Path, table: list[dict[str, Any]], axes: list[str]) -> None:
    """Read 52,516 as a decimal, if another cell shows that the comma is the decimal mark."""
    cells = [record[axis] for record in table for axis in axes]
    if any("," in cell and not csv_cells.GROUPED.match(cell) for cell in cells):
        grouped = [cell for cell in cells if "." in cell and csv_cells.GROUPED.match(cell)]
        if grouped:
            raise fault(path, f"{quoted(grouped[0])} is ambiguous. Write it without grouping.")
        for record in table:
            record.update({axis: record[axis].replace(",", ".") for axis in axes})


def _ids(names: list[str], axes: list[str], table: list[dict[str, Any]]) -> list[str] | None:
    """Return the ids from a column that is headed so, or else from a first one of unique values."""
    named = [name for name in names if squashed(name) and _ID.fullmatch(squashed(name))]
    named.sort(key=lambda name: not squashed(name).endswith("id"))
    first = {record.get(names[0], "") for record in table} - {""}
    if not named and (names[0] in axes or len(first) < len(table)):
        return None
    ids = [record.get((named or names)[0], "") for record in table]
    # np.savetxt writes 7 as 7.000e+00.
    if all(re.fullmatch(r"\d[.,]\d+e\+\d\d|\d+[.,]0+", each) for each in ids):
        return [each if _whole(each) is None else str(_whole(each)) for each in ids]
    return ids
