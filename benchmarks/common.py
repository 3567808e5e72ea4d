"""What the benchmarks share: running a scenario, timing it, and printing a table."""

import platform
import time
import warnings
from pathlib import Path

import numpy as np

import netsim


def run(keys, out=None):
    """The result of a scenario given as dotted keys."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return netsim.run({"engine.cohort": 10**7} | keys, out)


def uses(result):
    return result.rounds["uses_down"] + result.rounds["uses_up"]


def with_error(values, digits=4):
    """A mean, and half the width of its 95% interval."""
    values = np.asarray(values, dtype=float)
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return "none"
    half = 1.96 * values.std(ddof=1) / np.sqrt(len(values))
    mean = f"{values.mean():,.0f}" if values.mean() >= 1000 else f"{values.mean():.{digits}g}"
    return mean + (f" ± {float(f'{half:.2g}'):,g}" if half > 1e-9 * values.mean() else "")


def cpu_seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def table(header, rows):
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = f"{len(names)} × {names[0]}" if names else platform.processor()
    return f"{processor}, Python {platform.python_version()}, NumPy {np.__version__}"
