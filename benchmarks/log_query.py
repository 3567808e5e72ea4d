"""How soon `netsim log --round` answers from a large log, against a scan for the same lines.

    python benchmarks/log_query.py [GIGABYTES]

It writes the log in a temporary folder. A time is the median wall time of the whole command,
start-up included, with the file in the system's cache. Memory is its peak resident size.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import hardware, run, table

DEVICES = 1000
ROUND_BYTES = 180 * DEVICES
LIMIT_S, LIMIT_MB = 1, 200
SCAN = """
import gzip, sys
path, wanted = sys.argv[1], b'"round":%s,' % sys.argv[2].encode()
with (gzip.open if path.endswith(".gz") else open)(path, "rb") as file:
    sys.stdout.buffer.writelines(line for line in file if wanted in line)
"""
# A child's peak memory counts its parent's at the fork, so a small process starts the command.
MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
seconds, size = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)[2]
print(seconds, size * (1 if sys.platform == "darwin" else 1024), file=sys.stderr)
"""


def measured(*arguments, repeats=5):
    """The output, the seconds and the megabytes of a Python command."""
    command = [sys.executable, "-c", MEASURE, sys.executable, *map(str, arguments)]
    runs = [subprocess.run(command, capture_output=True, check=True) for _ in range(repeats)]
    seconds, sizes = zip(*(map(float, done.stderr.split()[-2:]) for done in runs), strict=True)
    return runs[0].stdout, statistics.median(seconds), max(sizes) / 1e6


def rows(gigabytes, compress):
    rounds = int(gigabytes * 1e9 / ROUND_BYTES) + 1
    keys = {"network.devices": DEVICES, "network.antennas": 4, "objective.select": 10}
    keys |= {"rounds": rounds, "log.level": "messages", "log.compress": compress}
    with tempfile.TemporaryDirectory() as folder:
        run(keys, folder)
        (path,), index = Path(folder).glob("messages.jsonl*"), rounds * 9 // 10
        log = f"{path.name}, {path.stat().st_size / 1e6:,.0f} MB"
        expected, scan_s, _ = measured("-c", SCAN, path, index, repeats=1)
        for flags in (["--json"], [], ["--chart"]):
            out, seconds, size = measured("-m", "netsim", "log", folder, "--round", index, *flags)
            assert flags != ["--json"] or out == expected
            met = "yes" if seconds < LIMIT_S and size < LIMIT_MB else "NO"
            yield (
                log,
                " ".join(flags) or "table",
                f"{seconds:.2f}",
                f"{size:.0f}",
                f"{scan_s:.1f}",
                met,
            )


if __name__ == "__main__":
    size = float(sys.argv[1]) if len(sys.argv) > 1 else 1
    print(hardware())
    header = [
        "Log",
        "Output",
        "Seconds",
        "MB",
        "A scan, seconds",
        f"In {LIMIT_S} s and {LIMIT_MB} MB",
    ]
    table(header, (row for compress in (False, True) for row in rows(size, compress)))
