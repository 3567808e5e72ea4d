"""Writes report.html, which needs no other file, and the same figures as files for a paper."""

import base64
import hashlib
import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from urllib.parse import quote

import jinja2
import orjson
from matplotlib.figure import Figure

import netsim
from netsim.analysis import comparison
from netsim.analysis.pooling import Setting, pooled
from netsim.analysis.query import Span
from netsim.analysis.runs import Run, keys_text, sweep_points
from netsim.errors import InputError, argument
from netsim.plugins.registry import Offered
from netsim.records import folder as files
from netsim.report import content as contents
from netsim.report import style
from netsim.report.content import Content
from netsim.text import Warn, printable

_MARK = b'<meta name="generator" content="netsim'
_LINKED = (
    files.REPORT, files.SWEEP, files.ROUNDS, files.SIGNALING, files.DEVICES, files.LOG,
    files.COMPRESSED_LOG, files.SUMMARY, files.SCENARIO,
)  # fmt: skip
_MOST_NOTES = 6  # the rest are folded away


def write_report(
    folders: Sequence[Path],
    out: Path | None,
    *,
    warn: Warn,
    plugins: Sequence[Offered] = (),
    rounds: Span | None = None,
    baseline: str | None = None,
    target: str | None = None,
    points: bool = False,
) -> Path:
    """Write the page to `out`, the only folder or a new one in logs/, and return its path.

    With `points`, each run of a study first gets a page in its own folder, to which this one links.
    """
    if out is None and len(folders) == 1:
        out = folders[0]
    if out is not None:
        _check_destination(out)
    with style.styled():
        content = gather(folders, plugins, rounds, baseline, target)
        content.notes[:0] = _fonts([plot.figure for plot in content.plots])
    for note in content.notes[:_MOST_NOTES]:
        warn(note)
    if len(content.notes) > _MOST_NOTES:
        warn(f"the page lists {len(content.notes) - _MOST_NOTES:,} more such notes.")
    if points:
        _write_points(content, plugins, warn)
    out = out or files.new_folder("comparison")
    page = _html(content, out)
    out.mkdir(parents=True, exist_ok=True)
    files.clear_figures(out)
    (out / files.REPORT).write_bytes(page.encode())
    for plot in content.plots:
        assert plot.name in files.FIGURES
        style.save(plot.figure, out / files.FIGURE_FOLDER / plot.name)
    return out / files.REPORT


def _write_points(content: Content, plugins: Sequence[Offered], warn: Warn) -> None:
    folders = [each for _, each in content.folders if "points" not in files.read_summary(each)]
    if not folders or not all(map(_lasts, folders)):
        raise InputError(f"{argument('points')} needs a sweep or several runs, saved in folders.")
    for folder in folders:
        _check_destination(folder)
    warn(f"writing the pages of {len(folders):,} runs, which takes a few seconds each.")
    for folder in folders:
        write_report([folder], None, warn=lambda note: None, plugins=plugins)


def figure(
    folder: Path, name: str | None, plugins: Sequence[Offered], rounds: Span | None, warn: Warn
) -> Figure:
    """One of the page's figures, or its first. A round is replayed only if it needs one."""
    with style.styled():
        plots = []
        notes = list[str]()
        if "points" not in files.read_summary(folder):
            run = Run.read(folder)
            plots = contents.plots_of(run)
            notes = list(run.doubts())
            rounds = rounds or Span(0, 0)
        if not any(name in (None, plot.name) for plot in plots):
            content = gather([folder], plugins, rounds)
            plots = content.plots
            notes = content.notes
        found = next((plot.figure for plot in plots if name in (None, plot.name)), None)
        if found is None:
            names = ", ".join(plot.name for plot in plots) or "none"
            raise InputError(
                "\n".join([f"there is no figure {name!r}. This has: {names}.", *notes])
            )
        notes[:0] = _fonts([found])
        found.draw_without_rendering()  # ticks take the style that holds when they are first drawn
    for note in notes[:_MOST_NOTES]:
        warn(note)
    return found


def for_notebook(figure: Figure) -> tuple[bytes, dict[str, int]]:
    """A PNG, and the width at which to show it."""
    return style.render(figure, "png"), {"width": round(150 * figure.get_figwidth())}


def gather(
    folders: Sequence[Path],
    plugins: Sequence[Offered],
    rounds: Span | None,
    baseline: str | None = None,
    target: str | None = None,
) -> Content:
    summaries = [files.read_summary(folder) for folder in folders]
    if len(folders) == 1 and "points" not in summaries[0]:
        _baselines([], baseline)
        return contents.of_run(Run.read(folders[0]), plugins, rounds, target)
    if rounds is not None:
        raise InputError(
            f"{argument('round')} chooses the rounds on one run's page. Name one run, or drop it."
        )
    notes: list[str] = []
    if len(folders) == 1:
        settings = pooled(sweep_points(folders[0], notes.append))
        title = printable(summaries[0]["name"])
        content = contents.of_study(title, settings, notes, _baselines(settings, baseline), target)
        content.folders.insert(0, ("The sweep", folders[0]))
        return replace(content, scenario=contents.scenario_text(folders[0]))
    runs = []
    for folder, summary in zip(folders, summaries, strict=True):
        if "points" not in summary:
            runs.append(Run.read(folder))
            continue
        for point in sweep_points(folder, notes.append):
            runs.append(replace(point, label=f"{printable(summary['name'])}: {point.label}"))
    settings = pooled(runs)
    renamed = {each: _with_its_scenario(each) for each in settings}
    shown = list(renamed.values())
    if baseline is None or any(each.label == baseline for each in shown):
        return contents.of_study("Comparison", shown, notes, _baselines(shown, baseline), target)
    bases = [base and renamed[base] for base in _baselines(settings, baseline) or ()]
    return contents.of_study("Comparison", shown, notes, bases, target)


def _with_its_scenario(setting: Setting) -> Setting:
    """Put the scenario's name before a label of swept keys, to tell it from other folders'."""
    label = setting.label
    if label == keys_text(setting.keys):
        label = f"{printable(setting.runs[0].scenario.name)}: {label}"
    return replace(setting, label=label, keys={})


def _baselines(settings: list[Setting], name: str | None) -> list[Setting | None] | None:
    """Return each setting's baseline, or None if the user named none."""
    if name is None:
        return None
    if len(settings) < 2:
        raise InputError(
            f"{argument('baseline')} needs two or more settings to compare, and this is one. "
            "Name a sweep or several runs, or drop it."
        )
    return comparison.baselines(settings, name)


def _fonts(figures: Sequence[Figure]) -> list[str]:
    """Give the figures the fonts that their text needs. A note says what none has."""
    lacking = "".join(sorted({char for each in figures for char in style.fall_back(each)}))
    note = f"No installed font has {lacking[:20]}, so the figures show boxes there. Install one."
    return [note] if lacking else []


def _lasts(folder: Path) -> bool:
    """Whether a folder outlasts the call, unlike the scratch folder of a result in memory."""
    return not any(
        each.name.startswith("netsim-") and each.parent == Path(tempfile.gettempdir())
        for each in (folder, folder.parent)
    )


def _links(folder: Path, out: Path) -> list[tuple[str, str]]:
    """A folder and its files, with their addresses from the page in `out`."""
    try:
        address = quote(
            os.fsencode(Path(os.path.relpath(folder.resolve(), out.resolve())).as_posix())
        )
    except ValueError:  # another drive
        address = folder.resolve().as_uri()
    names = [name for name in _LINKED if (folder / name).is_file()]
    if address == ".":
        return [(name, name) for name in names if name != files.REPORT]
    return [(f"{folder.resolve().name}/", f"{address}/"), *((n, f"{address}/{n}") for n in names)]


def _check_destination(out: Path) -> None:
    """Refuse to write over files that no report wrote."""
    page = out / files.REPORT
    figures = out / files.FIGURE_FOLDER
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


def _html(content: Content, out: Path) -> str:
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
        folders=[
            (label, _links(folder, out)) for label, folder in content.folders if _lasts(folder)
        ],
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
