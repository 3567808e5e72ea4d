"""Time and memory of `netsim report` on a million rounds: python benchmarks/report.py [ROUNDS]

The folder is made by repeating a short run's rows. The baseline is one pass of the standard
library's csv.reader over its two tables.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from netsim.records import folder as files

SHORT = 1000
NETSIM = (sys.executable, "-m", "netsim")


def tiled(folder: Path, times: int) -> None:
    """Its first rounds are true ones. They hold the extremes, so the page can replay them."""
    keys = ("--set", f"rounds={SHORT}", "--set", "log.level=off")
    subprocess.run([*NETSIM, "run", "min-mse", *keys, "--out", folder, "--quiet"], check=True)
    for name in (files.ROUNDS, files.SIGNALING):
        header, *lines = (folder / name).read_text().splitlines(keepends=True)
        rows = [line.split(",", 1) for line in lines]
        with (folder / name).open("w") as file:
            file.write(header)
            for start in range(0, times * SHORT, SHORT):
                file.writelines(f"{start + int(index)},{rest}" for index, rest in rows)
    summary = files.read_summary(folder) | {"rounds": times * SHORT}
    for metric in summary["metrics"].values():
        metric["count"] *= times
    summary["metrics"]["round"]["mean"] = (times * SHORT - 1) / 2
    files.write_summary(folder, summary)
    scenario = folder / files.SCENARIO
    scenario.write_text(
        scenario.read_text().replace(f"rounds: {SHORT}", f"rounds: {times * SHORT}")
    )


def main(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        tiled(folder := Path(name) / "run", rounds // SHORT)
        began = time.perf_counter()
        for table in (files.ROUNDS, files.SIGNALING):
            with (folder / table).open(newline="") as file:
                sum(map(len, csv.reader(file)))
        scan_s, began = time.perf_counter() - began, time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen([*NETSIM, "report", folder]).pid, 0)
        wall_s = time.perf_counter() - began
    if status:
        sys.exit("The report failed.")
    busy_s, mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
    print(f"{rounds:,} rounds: {wall_s:.1f} s, {busy_s:.1f} s of processor time, {mb:.0f} MB")
    print(f"That is {wall_s / scan_s:.1f} scans of {scan_s:.1f} s.")


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if sys.argv[1:] else 10**6)
