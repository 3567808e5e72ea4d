"""The costly cases, each measured in a process of its own. `speed.py` prints them."""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).resolve().parent
BASE = {
    "network.devices": 100,
    "network.antennas": 4,
    "objective.select": 10,
    "log.level": "rounds",
    "engine.cohort": 10**7,
}
_ROOM = 4 << 30  # of address space, for a case that may exhaust it
# Prints the CPU seconds of a long run less a short one.
_TIMER = """
import json, sys, tempfile, time, warnings
import netsim
warnings.simplefilter("ignore")
def seconds(work):
    started = time.process_time(); work(); return time.process_time() - started
def run(keys):
    with tempfile.TemporaryDirectory() as folder:
        return seconds(lambda: netsim.run(keys, folder))
short, long = json.loads(sys.argv[1])
run(short)
print(run(long) - run(short))
"""


class Used(NamedTuple):
    seconds: float
    megabytes: float
    status: int
    text: str

    def __str__(self):
        ending = {0: ""}.get(self.status, ", then stops")
        return f"{self.seconds:,.1f} s, {self.megabytes:,.0f} MB{ending}"


def python(*words, bounded=False):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (_ROOM, _ROOM))

    variables = {"PYTHONPATH": str(HERE.parent), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            [sys.executable, *map(str, words)],
            cwd=folder,
            env=os.environ | variables,
            stdout=output,
            stderr=output,
            preexec_fn=limit if bounded else None,
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        output.seek(0)
        seconds = usage.ru_utime + usage.ru_stime
        return Used(seconds, usage.ru_maxrss / 1e3, process.returncode, output.read(100_000))


def netsim(command, keys, *flags, bounded=False):
    sets = [
        f"--set={key}={v if isinstance(v, str) else json.dumps(v)}"
        for key, v in (BASE | keys).items()
    ]
    return python("-m", "netsim", command, "massive", *sets, *flags, bounded=bounded)


def each(keys, key, count, repeats=5):
    """The median seconds for one more of `key`."""
    pair = json.dumps([BASE | {"rounds": 1} | keys | {key: n} for n in (1, count + 1)])
    totals = [float(python("-c", _TIMER, pair).text) for _ in range(repeats)]
    return statistics.median(totals) / count


def small():
    seconds = each({"protocol.train": 1}, "protocol.beams", 10**4)
    yield "A beam and its answers", f"{seconds * 1e6:.0f} µs"


def ageing():
    keys = {"network.devices": 10**4, "network.antennas": 8, "protocol.name": "steered-beam"}
    doppler = {"channel.doppler": 5}
    clarke = {"channel.ageing": "clarke"}
    ratio = each(keys | doppler | clarke, "rounds", 20, 3) / each(keys, "rounds", 20, 3)
    yield "Steering at K = 10⁴, N = 8, 5 Hz", f"{ratio:.1f}× static, `clarke`"
    keys = {"network.devices": 10**6, "network.antennas": 8, "rounds": 2} | doppler
    for name, own in (("markov", {}), ("clarke", clarke)):
        yield f"K = 10⁶, N = 8, 5 Hz, `{name}`", netsim("run", keys | own)


def seeds():
    keys = {
        "network.devices": 10**6,
        "network.antennas": 1,
        "network.topology.kind": "disc",
        "rounds": 1,
    }
    one = netsim("run", keys).megabytes
    twelve = netsim("run", keys | {"sweep.seed": [*range(12)]}).megabytes
    yield "12 seeds of a disc at K = 10⁶", f"{twelve:,.0f} MB, where one takes {one:,.0f}"


def csv():
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder) / "h.csv", np.random.default_rng(0)
        header = ",".join(f"{part}{n}" for n in range(8) for part in ("re", "im"))
        for name, form, head in (("columns", "%.9e", header), ("`1.5-2i` cells", None, "")):
            with path.open("w") as file:
                file.write(head + "\n" * bool(head))
                for _ in range(38):
                    cells = [form] * 16 if form else ["%.9e%+.9ei"] * 8
                    np.savetxt(file, rng.standard_normal((10**4, 16)), ",".join(cells))
            keys = {"channel.path": str(path), "channel.axes": ["devices", "antennas"], "rounds": 1}
            keys |= {"network.devices": None, "network.antennas": None}
            size = path.stat().st_size / 1e6
            yield f"A channel CSV of {size:.0f} MB, {name}", netsim("run", keys)


def _lengthened(folder, times):
    """Repeat a finished run's rounds, which is far quicker than simulating as many."""
    summary = json.loads((folder / "summary.json").read_text())
    rounds = summary["rounds"]
    for name in ("rounds.csv", "signaling.csv"):
        header, *lines = (folder / name).read_text().splitlines()
        rows, names = [line.split(",") for line in lines], header.split(",")
        start = names.index("start_ns") if "start_ns" in names else None
        span_ns = start and int(rows[1][start])
        with (folder / name).open("w") as file:
            print(header, file=file)
            for first in range(0, rounds * times, rounds):
                for row in rows:
                    cells = [str(first + int(row[0])), *row[1:]]
                    if start:
                        cells[start] = str(int(cells[0]) * span_ns)
                    print(",".join(cells), file=file)
    (folder / "summary.json").write_text(json.dumps(summary | {"rounds": rounds * times}))
    text = (folder / "scenario.yaml").read_text()
    (folder / "scenario.yaml").write_text(
        text.replace(f"rounds: {rounds}\n", f"rounds: {rounds * times}\n")
    )


def reading():
    with tempfile.TemporaryDirectory() as long, tempfile.TemporaryDirectory() as idle:
        netsim("run", {"rounds": 1000, "log.level": "off"}, "--out", long)
        _lengthened(Path(long), 1000)
        netsim(
            "run", {"rounds": 1, "link.access": "aloha", "link.frame_slots": 10**8}, "--out", idle
        )
        cases = {
            "A report on 10⁶ rounds": ("report", long),
            "`log` with `frame_slots: 1e8`": ("log", idle, "--round=0"),
            "`report` with it": ("report", idle),
        }
        for name, words in cases.items():
            yield name, python("-m", "netsim", *words, bounded=True)


def growth():
    """The new paths, at their usual size and at ten times it."""
    steered = {
        "protocol.name": "steered-beam",
        "protocol.control": "power",
        "protocol.feedback": "ladder",
    }
    disc = {"protocol.feedback": "ladder", "network.topology.kind": "disc"}
    cases = [
        ("Ladder, on a disc", disc, "network.devices", 10**4, 100),
        ("Power-coded steering", steered, "network.devices", 1000, 50),
        ("Power-coded steering", steered | {"network.devices": 1000}, "protocol.steps", 60, 20),
        ("Memory: `priority: fair`", {"protocol.priority": "fair"}, "network.devices", 10**4, 200),
        (
            "`errors: snr` at 5 dB",
            {"link.errors": "snr", "radio.snr_db": 5},
            "network.devices",
            10**4,
            100,
        ),
    ]
    for name, keys, key, size, rounds in cases:
        usual, larger = (
            each(keys | {key: size * times}, "rounds", rounds // times, 3) for times in (1, 10)
        )
        yield name, f"`{key}` from {size:,}", f"{usual * 1e3:.1f} ms", f"{larger / usual:.1f}×"
    seconds = []
    for count in (1, 20, 200):
        with tempfile.TemporaryDirectory() as folder:
            netsim("run", {"rounds": 100, "sweep.seed": [*range(count)]}, "--out", folder)
            seconds.append(min(python("-m", "netsim", "compare", folder).seconds for _ in range(3)))
    usual, larger = (each - seconds[0] for each in seconds[1:])
    yield "`compare`", "seeds from 20", f"{usual * 1e3:.0f} ms", f"{larger / usual:.1f}×"


def forecasts():
    """What `netsim check` foresees, and what the run then takes."""
    large = {"network.devices": 10**6, "network.antennas": 8, "rounds": 10}
    cases = {
        "K = 10⁶, N = 8": large,
        "The same, Rician, on a disc": large
        | {"channel.model": "rician", "network.topology.kind": "disc"},
        "The same, at 5 Hz": large | {"channel.doppler": 5},
        "K = 10⁵, `cohort: 1`": {"network.devices": 10**5, "engine.cohort": 1, "rounds": 5},
        "Steering at K = 10⁵": {
            "network.devices": 10**5,
            "protocol.name": "steered-beam",
            "rounds": 30,
        },
    }
    for name, keys in cases.items():
        lines = netsim("check", keys).text.splitlines()
        said = [
            x.split("about ")[1].split(" for")[0].split(" on")[0]
            for x in lines
            if x.startswith(("# Time", "# Memory"))
        ]
        yield name, ", ".join(said[::-1]), str(netsim("run", keys))
