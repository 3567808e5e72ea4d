"""The files at the top of a sweep's folder."""

import csv
import io
import re
from pathlib import Path

import netsim
from netsim.analysis import caveats
from netsim.analysis.tables import cell
from netsim.errors import InputError, argument
from netsim.execution.job import Job, cannot_resume, describe, grows
from netsim.plugins.model import defines
from netsim.records import folder as files
from netsim.records.saved import saved_study
from netsim.records.writer import heading
from netsim.scenario import loading
from netsim.scenario.loading import Sweep
from netsim.scenario.moved import ROLES
from netsim.text import Warn

_COUNTS = ("rounds_done", "rounds_empty", "rounds_failed")


def take_up(
    sweep: Sweep, folder: Path, work: list[Job], warnings: list[str], warn: Warn
) -> list[str]:
    """Refuse a folder that another sweep began, and make room for new seeds.

    Return the warnings that its summary keeps.
    """
    if not (folder / files.SCENARIO).exists():
        for job in work:
            job.take_up(job.folder, warn)
        return warnings
    saved = saved_study(folder, {plugin for job in work for plugin in job.setup.plugins})
    if not isinstance(saved, Sweep):
        raise InputError(
            f"{folder}: cannot be resumed as a sweep, because it is a single run. Run the sweep "
            f"into another {argument('out')}: `netsim compare` pools the seeds of both."
        )
    _end_moves(folder, len(saved.points))
    places = _places(folder, saved, sweep)
    pairs = [(saved.points[old].scenario, sweep.points[new].scenario) for old, new in places]
    changed = {key for pair in pairs for key in loading.differences(*pair)} - {"rounds"}
    if changed:
        raise cannot_resume(folder, sorted(changed))
    longer = [grows(folder, *pair) for pair in pairs]
    for old, new in places:
        work[new].take_up(folder / files.point_name(old), warn)
    summary = files.read_summary(folder)
    count = len(sweep.points)
    if count > len(places) or any(longer):
        files.clear_report(folder)
        files.write_summary(folder, summary | {"complete": False})
        for old, new in places:
            if old != new and (point := folder / files.point_name(old)).exists():
                point.rename(folder / f"moving-{old}-{new}-{count}")
        files.write_whole(folder / files.SCENARIO, sweep.text.encode())
        _end_moves(folder, count)
        return warnings
    return summary["warnings"] if summary["version"] == netsim.__version__ else warnings


def _labels(sweep: Sweep) -> list[dict[str, object]]:
    """Return each point's labels with a number for each file, since files may have moved."""
    numbers: dict[str, int] = {}
    return [
        {k: numbers.setdefault(v, len(numbers)) if k in ROLES else v for k, v in p.labels.items()}
        for p in sweep.points
    ]


def _places(folder: Path, saved: Sweep, sweep: Sweep) -> list[tuple[int, int]]:
    """Each saved point's number, and its number in a sweep that may have gained seeds."""
    if _labels(saved) == _labels(sweep):
        return [(index, index) for index in range(len(saved.points))]
    old, new = (
        [
            (repr(sorted((labels | {"seed": 0}).items())), point.scenario.seed)
            for labels, point in zip(_labels(each), each.points, strict=True)
        ]
        for each in (saved, sweep)
    )
    numbers = {point: index for index, point in enumerate(new)}
    if dict(old).keys() != dict(new).keys() or len(set(old)) < len(old):
        raise cannot_resume(folder, ["sweep"])
    if len(new) < len(old) or not numbers.keys() >= set(old):
        seeds = ", ".join(map(str, dict.fromkeys(seed for _, seed in old)))
        raise InputError(
            f"{folder}: cannot be resumed, because sweep.seed changed, and a sweep can only gain "
            f"seeds. Keep those that it has: {seeds}."
        )
    places = [(index, numbers[point]) for index, point in enumerate(old)]
    if len(new) == len(old) and any(old != new for old, new in places):
        raise cannot_resume(folder, ["the order of sweep.seed"])
    return places


def _end_moves(folder: Path, count: int) -> None:
    """Finish moving the points if scenario.yaml has their sweep's `count`, or else move back."""
    for path in list(folder.glob("moving-*")):
        found = re.fullmatch(r"moving-(\d+)-(\d+)-(\d+)", path.name)
        if found:
            old, new, total = map(int, found.groups())
            path.rename(folder / files.point_name(new if total == count else old))


def write(sweep: Sweep, folder: Path, work: list[Job], warnings: list[str]) -> None:
    points = []
    for point, job in zip(sweep.points, work, strict=True):
        entry = {"folder": job.folder.name, "keys": point.labels, "complete": bool(job.summary)}
        points.append(entry | ({"error": describe(job.error)} if job.error else {}))
    old = [f"{job.folder.name}: {job.outdated}" for job in work if job.summary and job.outdated]
    warnings = list(dict.fromkeys(warnings + old))
    complete = all(job.summary for job in work)
    summary = heading(sweep.name, complete) | {"points": points, "warnings": warnings}
    seeds = len({job.setup.scenario.seed for job in work})
    doubts = {job.folder.name: list[str]() for job in work}
    for job in work:
        if job.summary:
            doubts[job.folder.name] = caveats.of(job.setup.scenario, job.summary, seeds)
    summary["caveats"] = caveats.merged(doubts)
    files.write_summary(folder, summary | {"complete": False})
    files.write_whole(folder / files.SCENARIO, sweep.text.encode())

    columns = {name: kind for job in work for name, kind in job.setup.columns.items()}
    metrics = [
        n for n, kind in columns.items() if kind is not str and n not in ("round", "start_ns")
    ]
    figures = [(metric, figure) for metric in metrics for figure in ("mean", "ci95")]
    figures += [("accuracy", "last")] * ("accuracy" in metrics)
    if any(defines(job.setup.model(), "loss") for job in work):  # it may have no accuracy
        figures.append(("loss", "last"))
    medians = ("mse", "mse_aggregation")
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    keys = list(sweep.points[0].labels)
    header = ["point", *keys, "status", *_COUNTS, *map("_".join, figures), "jain"]
    table.writerow([*header, *(f"{metric}_median" for metric in medians)])
    for index, (point, job) in enumerate(zip(sweep.points, work, strict=True)):
        status = "complete" if job.summary else "failed" if job.error else "unfinished"
        row = [index, *map(cell, point.labels.values()), status]
        done = job.summary or {"metrics": {}, "fairness": {"jain": None}}
        counts: list[int | None] = [None] * len(_COUNTS)
        if job.summary:
            empty = done["rounds"] - done["metrics"]["mse"]["count"]
            counts = [done["rounds"], empty, sum(caveats.failed_rounds(done["outcomes"]).values())]
        row += counts
        row += [done["metrics"].get(metric, {}).get(figure) for metric, figure in figures]
        row.append(done["fairness"]["jain"])
        table.writerow(row + [done["metrics"].get(metric, {}).get("median") for metric in medians])
    files.write_whole(folder / files.SWEEP, text.getvalue().encode())
    files.write_summary(folder, summary)
