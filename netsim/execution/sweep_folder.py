"""The files at the top of a sweep's folder."""

import csv
import io
from pathlib import Path

import netsim
from netsim.analysis import caveats
from netsim.analysis.tables import cell
from netsim.execution.job import Job, cannot_resume, describe
from netsim.records import folder as files
from netsim.records.saved import saved_study
from netsim.records.writer import heading
from netsim.scenario import loading
from netsim.scenario.loading import Sweep

_COUNTS = ("rounds_done", "rounds_empty", "rounds_failed")


def take_up(sweep: Sweep, folder: Path, work: list[Job], warnings: list[str]) -> list[str]:
    """Refuse a folder that another sweep began. Return the warnings that its summary keeps."""
    if not (folder / files.SCENARIO).exists():
        return warnings
    saved = saved_study(folder, {plugin for job in work for plugin in job.setup.plugins})
    changed, labels = {"sweep"}, [point.labels for point in sweep.points]
    if isinstance(saved, Sweep) and [p.labels for p in saved.points] == labels:
        pairs = zip(saved.points, sweep.points, strict=True)
        changed = {key for a, b in pairs for key in loading.differences(a.scenario, b.scenario)}
    if changed:
        raise cannot_resume(folder, sorted(changed))
    summary = files.read_summary(folder)
    return summary["warnings"] if summary["version"] == netsim.__version__ else warnings


def write(sweep: Sweep, folder: Path, work: list[Job], warnings: list[str]) -> None:
    points = []
    for point, job in zip(sweep.points, work, strict=True):
        entry = {"folder": job.folder.name, "keys": point.labels, "complete": bool(job.summary)}
        points.append(entry | ({"error": describe(job.error)} if job.error else {}))
    old = [f"{job.folder.name}: {job.outdated}" for job in work if job.summary and job.outdated]
    warnings = list(dict.fromkeys(warnings + old))
    complete = all(job.summary for job in work)
    summary = heading(sweep.name, complete) | {"points": points, "warnings": warnings}
    summary["caveats"] = caveats.merged({job.folder.name: job.cautions() for job in work})
    files.write_summary(folder, summary | {"complete": False})
    files.write_whole(folder / files.SCENARIO, sweep.text.encode())

    columns = {name: kind for job in work for name, kind in job.setup.columns.items()}
    metrics = [
        n for n, kind in columns.items() if kind is not str and n not in ("round", "start_ns")
    ]
    figures = [(metric, figure) for metric in metrics for figure in ("mean", "ci95")]
    figures += [("accuracy", "last")] * ("accuracy" in metrics)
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
