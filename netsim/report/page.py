"""Writes report.html, which needs no other file, and the same figures as files for a paper."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path

import jinja2
import orjson
from matplotlib.figure import Figure

import netsim
from netsim.analysis.query import Span
from netsim.analysis.runs import Run, sweep_points, told_apart
from netsim.errors import InputError, argument
from netsim.protocols.registry import Offered
from netsim.records import folder as files
from netsim.report import content as contents
from netsim.report import style
from netsim.report.content import Content
from netsim.text import Warn, printable

_MARK = b'<meta name="generator" content="netsim'
_MOST_NOTES = 6  # the rest are folded away


def write_report(
    folders: Sequence[Path],
    out: Path | None,
    *,
    warn: Warn,
    plugins: Sequence[Offered] = (),
    rounds: Span | None = None,
) -> Path:
    """The page's path. It goes to `out`, else to the only folder, else to a new one in logs/."""
    if out is None and len(folders) == 1:
        out = folders[0]
    if out is not None:
        _check_destination(out)
    with style.styled():
        content = gather(folders, plugins, rounds)
    for note in content.notes[:_MOST_NOTES]:
        warn(note)
    if len(content.notes) > _MOST_NOTES:
        warn(f"the page lists {len(content.notes) - _MOST_NOTES:,} more such notes.")
    out = out or files.new_folder("comparison")
    page = _html(content)
    out.mkdir(parents=True, exist_ok=True)
    files.clear_figures(out)
    (out / files.REPORT).write_bytes(page.encode())
    for plot in content.plots:
        assert plot.name in files.FIGURES
        style.save(plot.figure, out / files.FIGURE_FOLDER / plot.name)
    return out / files.REPORT


def figure(
    folder: Path, name: str | None, plugins: Sequence[Offered], rounds: Span | None, warn: Warn
) -> Figure:
    """One of the page's figures, or its first. A round is replayed only if it needs one."""
    with style.styled():
        plots, notes = [], list[str]()
        if "points" not in files.read_summary(folder):
            run = Run.read(folder)
            plots, notes = contents.plots_of(run), list(run.doubts())
            rounds = rounds or Span(0, 0)
        if not any(name in (None, plot.name) for plot in plots):
            content = gather([folder], plugins, rounds)
            plots, notes = content.plots, content.notes
        found = next((plot.figure for plot in plots if name in (None, plot.name)), None)
        if found is None:
            names = ", ".join(plot.name for plot in plots) or "none"
            raise InputError(
                "\n".join([f"there is no figure {name!r}. This has: {names}.", *notes])
            )
        found.draw_without_rendering()  # ticks take the style that holds when they are first drawn
    for note in notes[:_MOST_NOTES]:
        warn(note)
    return found


def for_notebook(figure: Figure) -> tuple[bytes, dict[str, int]]:
    """A PNG, and the width at which to show it."""
    return style.render(figure, "png"), {"width": round(150 * figure.get_figwidth())}


def gather(folders: Sequence[Path], plugins: Sequence[Offered], rounds: Span | None) -> Content:
    summaries = [files.read_summary(folder) for folder in folders]
    if len(folders) == 1 and "points" not in summaries[0]:
        return contents.of_run(Run.read(folders[0]), plugins, rounds)
    if rounds is not None:
        raise InputError(
            f"{argument('round')} chooses the rounds on one run's page. Name one run, or drop it."
        )
    notes: list[str] = []
    if len(folders) == 1:
        points = sweep_points(folders[0], notes.append)
        content = contents.of_study(printable(summaries[0]["name"]), points, notes)
        return replace(content, scenario=contents.scenario_text(folders[0]))
    runs = []
    for folder, summary in zip(folders, summaries, strict=True):
        if "points" not in summary:
            runs.append(Run.read(folder))
            continue
        for point in sweep_points(folder, notes.append):
            label = f"{printable(summary['name'])}: {point.label}"
            runs.append(replace(point, label=label, keys={}))
    return contents.of_study("Comparison", told_apart(runs), notes)


def _check_destination(out: Path) -> None:
    """Refuse to write over files that no report wrote."""
    page, figures = out / files.REPORT, out / files.FIGURE_FOLDER
    other = f"another {argument('out')}"
    for place in (out, figures):
        if place.exists() and not place.is_dir():
            raise InputError(f"{place}: is not a folder. Move it, or choose {other}.")
    if page.is_file():
        with page.open("rb") as file:
            strangers = [] if _MARK in file.read(1000) else [page]
    elif page.exists():
        strangers = [page]
    else:
        strangers = [] if files.is_run(out) else files.figure_files(out)
    if strangers:
        raise InputError(f"{strangers[0]}: was not written by netsim. Move it, or choose {other}.")


def _html(content: Content) -> str:
    def text(name: str) -> str:
        return resources.files(__package__).joinpath(name).read_text("utf-8")

    def encoded(data: bytes) -> str:
        return base64.b64encode(data).decode()

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["printable"] = printable
    script = text("page.js")
    return environment.from_string(text("page.html")).render(
        page=content,
        version=netsim.__version__,
        most_notes=_MOST_NOTES,
        figure_folder=files.FIGURE_FOLDER,
        # The page draws the gains itself, for whichever round is picked.
        pictures=[
            (plot, encoded(style.render(plot.figure, "svg")))
            for plot in content.plots
            if plot.name != "gains"
        ],
        css=text("page.css"),
        script=script,
        script_digest=encoded(hashlib.sha256(script.encode()).digest()),
        data=orjson.dumps(content.sequence).decode().replace("<", "\\u003c"),
    )
