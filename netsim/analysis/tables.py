"""A comparison as text, CSV, JSON, Markdown or LaTeX. Users' names stay text in each."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import orjson

from netsim.analysis import headings, losses, outcome
from netsim.analysis.comparison import Comparison, Row
from netsim.analysis.runs import column_of
from netsim.text import aligned, inert_json, number, printable, spreadsheet_safe

_LATEX = {char: "\\" + char for char in "_%&#${}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's end, these two would be read as its options
    "*": "{*}",
    "±": r"$\pm$",
    "–": "--",
    "∞": r"$\infty$",
    "Δ": r"$\Delta$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
}


def cell(value: Any) -> Any:
    """A value as a CSV holds it."""
    if isinstance(value, list | dict | bool):
        return orjson.dumps(value).decode()
    if isinstance(value, float) and math.isnan(value):
        return None
    return spreadsheet_safe(value) if isinstance(value, str) else value


def _csv(comparison: Comparison) -> str:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    for row in (comparison.columns(), *comparison.records()):
        table.writerow(printable(c) if isinstance(c, str) else c for c in map(cell, row))
    return text.getvalue().removesuffix("\n")


def _json(comparison: Comparison) -> str:
    rows = [dict(zip(comparison.columns(), row, strict=True)) for row in comparison.records()]
    return inert_json(orjson.dumps(rows, option=orjson.OPT_INDENT_2).decode())


def _names(comparison: Comparison) -> list[str]:
    """Return the terminal's header, which has the names that `--metric` and `--require` take."""
    titles = (re.sub(r"(.*)_diff$", r"Δ \1", name) for name in comparison.shown)
    return [*comparison.keys, "seeds", *titles, *["never"] * comparison.targeted]


def _headings(comparison: Comparison) -> list[str]:
    """Return a header for a paper, in words and with units."""
    header = [headings.of_key(key) for key in comparison.keys]
    if len(set(header)) < len(header):
        header = list(comparison.keys)
    header.append("Seeds")
    runs = [run for row in comparison.rows for run in row.setting.runs]
    for name in comparison.shown:
        metric = name.removesuffix("_diff")
        heading = column_of(runs, metric).heading
        if heading == metric:
            heading = headings.in_words(metric)
        header.append(heading if metric == name else f"Δ {headings.in_lower_case(heading)}")
    return header + ["Seeds that miss the target"] * comparison.targeted


def _for_reading(comparison: Comparison, header: list[str]) -> list[list[str]]:
    rows = [header]
    for row in comparison.rows:
        labels = [_label(value) for value in comparison.labels(row)]
        figures = [_figure(row, name) for name in comparison.shown]
        rows.append(
            [*labels, str(len(row.setting.runs)), *figures, *[str(row.never)] * comparison.targeted]
        )
    return [[printable(text) for text in row] for row in rows]


def _label(value: Any) -> str:
    return number(value, 6) if type(value) in (int, float) else "" if value is None else str(value)


def _figure(row: Row, name: str) -> str:
    metric = name.removesuffix("_diff")
    if metric != name:
        return "–" if row.has_heavy_difference(metric) else str(row.figures[name])
    if outcome.heavy(row.setting.runs, metric):
        return f"median {number(outcome.median(row.setting.runs, metric))}"
    return str(row.figures[name])


def _table(comparison: Comparison) -> str:
    lines = list(aligned(_for_reading(comparison, _names(comparison)), len(comparison.keys)))
    budgets = losses.by_setting([row.setting for row in comparison.rows])
    if budgets and comparison.budgeted:
        lines += ["", *aligned(budgets)]
    return "\n".join(lines)


def _markdown(comparison: Comparison) -> str:
    header, *rows = (
        [re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", text) for text in row]
        for row in _for_reading(comparison, _headings(comparison))
    )
    rule = ["---" if at < len(comparison.keys) else "---:" for at in range(len(header))]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def _latex(comparison: Comparison) -> str:
    """A `tabular` that needs no package."""

    def line(row: Sequence[str]) -> str:
        return " & ".join("".join(map(_latex_char, text)) for text in row) + r" \\"

    header, *rows = _for_reading(comparison, _headings(comparison))
    columns = "l" * len(comparison.keys) + "r" * (len(header) - len(comparison.keys))
    body = [r"\hline", line(header), r"\hline", *map(line, rows), r"\hline"]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}"])


def _latex_char(char: str) -> str:
    if char in _LATEX or char.isascii():
        return _LATEX.get(char, char)
    name = unicodedata.name(char, "")
    greek = re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)(\w+)", name)
    if greek:
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    plain = unicodedata.normalize("NFD", char)[0].isascii() and ord(char) < 0x100
    return char if plain or char in "ßµ²³°×" else f"(U+{ord(char):04X})"


FORMATS: dict[str, Callable[[Comparison], str]] = {
    "table": _table,
    "csv": _csv,
    "json": _json,
    "markdown": _markdown,
    "latex": _latex,
}
