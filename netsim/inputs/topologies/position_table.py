"""A table of positions as nodes, whose attributes have the names that a graph's would."""

import re
from pathlib import Path
from typing import Any

from netsim.inputs.channels import csv_cells
from netsim.inputs.channels.csv_cells import Row
from netsim.inputs.faults import listing, quoted
from netsim.inputs.topologies.graph_values import fault, squashed
from netsim.text import Warn

_AXIS = re.compile(
    r"(?:(?P<x>x|east(?:ing)?)|(?P<y>y|north(?:ing)?)|(?P<z>z|height|alt(?:itude)?|elev(?:ation)?)"
    r"|(?P<lat>lat(?:itude)?)|(?P<lon>lon(?:g|gitude)?|lng))"
    r"(?:in)?(?:(?P<km>km)|m|met(?:er|re)s?|(?P<deg>°|deg(?:rees?)?|dd))?"
)
_FILLER = re.compile(r"loc(?:ation)?|pos(?:ition)?|coord(?:inate)?s?|utm|gps|node|device|^ue|/")
_ID = re.compile(r"(?:node|device|dev|mote|sensor|user|ue|site|station|)(?:id|no|number|name|)")
_NUMBER = re.compile(r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:e[+-]?\d+)? ?(?:k?m|°)?", re.IGNORECASE)
_HEADER = "Put a header such as id,x,y or id,latitude,longitude above the rows."


def read_nodes(path: Path, text: str, warn: Warn) -> list[tuple[str, dict[str, Any]]]:
    rows = _rows(text)
    start = next((i for i, row in enumerate(rows) if _is_data(row)), len(rows))
    above, rows = rows[:start], [row for row in rows[start:] if not row.is_comment]
    if not rows:
        raise fault(
            path,
            "this is neither GraphML nor node-link JSON, nor a table with a row of id, x and y "
            "for each device. Save it as one of those.",
        )
    names = _header(path, above, rows)
    if names is None:
        names, rows = _guessed(path, rows, warn)
    axes = [name for name in names if _AXIS.fullmatch(name)]
    table = [_record(path, names, row) for row in rows]
    _read_decimal_commas(path, table, axes)
    ids = _ids(names, axes, table)
    if ids[-1].lower().rstrip(":") in ("total", "totals", "sum", "mean", "average"):
        raise fault(f"{path}:{rows[-1].line}", "this row sums up the others. Remove it.")
    return list(zip(ids, table, strict=True))


def _rows(text: str) -> list[Row]:
    lines = csv_cells.plain(text).split("\n")
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        lines[0] = ""
    data = [line for line in lines if line.strip() and not csv_cells.COMMENT.match(line)]
    delimiter = declared[1] if declared else csv_cells.delimiter(data[-20:])
    return [row for row in csv_cells.split(lines, 1, delimiter) if any(row.cells)]


def _is_data(row: Row) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in row.cells)
    return not row.is_comment and numbers >= min(2, sum(map(bool, row.cells)))


def _name(heading: str) -> str:
    """A heading as a graph's attribute."""
    found = _AXIS.fullmatch(_FILLER.sub("", squashed(heading)))
    if not found:
        return heading
    axis = next(name for name in ("x", "y", "z", "lat", "lon") if found[name])
    if found["deg"]:
        return {"x": "lon", "y": "lat", "z": heading + "?"}.get(axis, axis)
    return axis + (found["km"] or "")


def _header(path: Path, above: list[Row], rows: list[Row]) -> list[str] | None:
    """The columns' names, from a row above the data and any row of units under it."""
    width = len(rows[0].cells)
    for place, row in reversed(list(enumerate(above))):
        headings: list[str] = []
        for cell in row.cells:  # spaces may have split "x (m)"
            if headings and re.fullmatch(r"[(\[]\w+[)\]]", cell):
                headings[-1] += cell
            else:
                headings.append(cell)
        found = {_name(heading).removesuffix("km") for heading in headings}
        if not (found >= {"x", "y"} or found >= {"lat", "lon"}):
            continue
        if row.is_comment and len(headings) != width:
            continue
        below = [each for each in above[place + 1 :] if not each.is_comment]
        for each in below:
            if any(map(_NUMBER.fullmatch, each.cells)):  # a position, with a fault to name
                _record(path, [_name(heading) for heading in headings], each)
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
        names = [_name(heading) for heading in headings]
        if len(names) == width - 1 and rows[0].cells[-1]:  # R gives its row names no heading
            names = ["", *names] if _counts([each.cells[0] for each in rows]) else names
        if twice := [n for n in names if names.count(n) > 1 and _AXIS.fullmatch(n)]:
            raise fault(f"{path}:{row.line}", f"two columns give {twice[0]}. Keep one.")
        return names
    for row in above:
        filled = sum(map(bool, row.cells))
        if not row.is_comment and filled > 1 and width - 1 <= len(row.cells) <= width:
            raise fault(
                f"{path}:{row.line}",
                f"no columns of x and y, in m or km, are among {listing(map(quoted, row.cells))}. "
                + _HEADER,
            )
    return None


def _whole(cell: str) -> int | None:
    value = csv_cells.number(cell.replace(",", "."))
    return int(value.real) if value is not None and value.real.is_integer() else None


def _counts(cells: list[str]) -> bool:
    """Whether cells are distinct whole numbers with few gaps, as ids are."""
    numbers = {number for number in map(_whole, cells) if number is not None and number >= 0}
    return len(numbers) == len(cells) and max(numbers) - min(numbers) < 2 * len(cells)


def _guessed(path: Path, rows: list[Row], warn: Warn) -> tuple[list[str], list[Row]]:
    """The names of columns that have no header, and the rows without one that only counts."""
    top = [cell for cell in rows[0].cells if cell]
    if len(rows) > 1 and top == list(map(str, range(len(top)))):  # as pandas heads an array
        rest = [cell for row in rows[1:] for cell in row.cells[1:]]
        if (not rows[0].cells[0] and rows[1].cells[0]) or not any(map(str.isdecimal, rest)):
            warn(f"{path}:{rows[0].line}: this row only counts, so it is read as a header.")
            rows = rows[1:]
    filled = [i for row in rows for i, cell in enumerate(row.cells) if cell]
    start, width = min(filled), max(filled) + 1 - min(filled)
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


def _record(path: Path, names: list[str], row: Row) -> dict[str, Any]:
    where = f"{path}:{row.line}"
    if any(row.cells[len(names) :]):
        raise fault(
            where,
            f"it has {len(row.cells)} cells for {len(names)} columns. Quote any cell that holds "
            "the separator, and name every column.",
        )
    record = dict(zip(names, row.cells, strict=False))
    for axis in filter(_AXIS.fullmatch, names):
        if not _NUMBER.fullmatch(cell := record.get(axis, "")):
            what = quoted(cell) if cell else "missing"
            raise fault(where, f"{axis} is {what}. Write a number, or start the line with #.")
    return record


def _read_decimal_commas(path: Path, table: list[dict[str, Any]], axes: list[str]) -> None:
    """52,516 is a decimal if another cell shows that the comma is the decimal mark."""
    cells = [record[axis] for record in table for axis in axes]
    if any("," in cell and not csv_cells.GROUPED.match(cell) for cell in cells):
        if grouped := [cell for cell in cells if "." in cell and csv_cells.GROUPED.match(cell)]:
            raise fault(path, f"{quoted(grouped[0])} is ambiguous. Write it without grouping.")
        for record in table:
            record.update({axis: record[axis].replace(",", ".") for axis in axes})


def _ids(names: list[str], axes: list[str], table: list[dict[str, Any]]) -> list[str]:
    """From a column that is headed as ids, or a first one of distinct values, or else counted."""
    named = [name for name in names if squashed(name) and _ID.fullmatch(squashed(name))]
    named.sort(key=lambda name: not squashed(name).endswith("id"))
    first = {record.get(names[0], "") for record in table} - {""}
    if not named and (names[0] in axes or len(first) < len(table)):
        return [str(index) for index in range(len(table))]
    ids = [record.get((named or names)[0], "") for record in table]
    # np.savetxt writes 7 as 7.000e+00.
    if all(re.fullmatch(r"\d[.,]\d+e\+\d\d|\d+[.,]0+", each) for each in ids):
        return [each if _whole(each) is None else str(_whole(each)) for each in ids]
    return ids
