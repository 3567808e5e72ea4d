"""Speed and memory, each as a ratio to a baseline in the same run.

    python benchmarks/speed.py [speed] [scaling] [jobs] [floor] [growth] [forecasts]
    python benchmarks/speed.py --against CHECKOUT    # a small round, beside another version

A time is CPU seconds a round on one thread. To leave out start-up, we time a long run and a short
one, and divide the difference by the extra rounds.

netsim and its baseline take turns, and the median of the ratios counts.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import baselines
import floor
from common import cpu_seconds, hardware, run, table
from threadpoolctl import threadpool_limits

REPEATS = 5
BASE = {"network.antennas": 8, "objective.select": 10, "log.level": "rounds"}
SMALL = {"network.devices": 100, "network.antennas": 4}
TURNS = 21
# For each line that it reads, this prints the CPU seconds of a round.
WORKER = """
import json, sys, tempfile, time, netsim
def seconds(rounds):
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        netsim.run(json.loads(sys.argv[1]) | {"rounds": rounds}, folder)
        return time.process_time() - started
seconds(2)
for _ in sys.stdin:
    print((seconds(502) - seconds(2)) / 500, flush=True)
"""


def per_round(work, rounds):
    return (cpu_seconds(lambda: work(rounds + 1)) - cpu_seconds(lambda: work(1))) / rounds


def in_netsim(keys):
    def work(rounds):
        with tempfile.TemporaryDirectory() as folder:
            run(BASE | keys | {"rounds": rounds}, folder)

    return work


def in_simpy(rounds):
    with tempfile.TemporaryDirectory() as folder:
        baselines.plain_simpy(10**4, 8, rounds, Path(folder) / "log")


def compare(label, keys, rounds, baseline, baseline_rounds, target):
    in_netsim(keys)(1)  # imports and caches
    pairs = [
        (per_round(in_netsim(keys), rounds), per_round(baseline, baseline_rounds))
        for _ in range(REPEATS)
    ]
    ours, theirs = (statistics.median(times) * 1e3 for times in zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    verdict = f"{ratio:.2f}× its time" if ratio > 0.2 else f"{1 / ratio:.0f}× its speed"
    return label, f"{ours:.3g} ms", f"{theirs:.3g} ms", verdict, target


def in_numpy(devices, antennas, beams):
    return partial(baselines.numpy_script, devices, antennas, beams)


def speed():
    large = {"network.devices": 10**5}
    lazy = large | {"channel.sampling": "lazy"}
    logged = {"network.devices": 10**4, "log.level": "messages"}
    many = {"network.devices": 1000, "protocol.beams": 10**4}
    one_beam = in_numpy(10**5, 8, 1)
    many_beams = in_numpy(1000, 8, 10**4)
    cases = [
        ("K = 100, N = 4; NumPy", SMALL, 1000, in_numpy(100, 4, 1), 5000, "none"),
        ("K = 10⁵; NumPy", large, 40, one_beam, 40, "≤ 1.2× time"),
        ("The same, lazy", lazy, 80, one_beam, 20, "≤ 0.4× time"),
        ("K = 10⁴, all logged; SimPy", logged, 100, in_simpy, 2, "≥ 40× speed"),
        ("The same, `cohort: 1`", logged | {"engine.cohort": 1}, 4, in_simpy, 2, "≤ 1× time"),
        ("K = 1000, 10⁴ beams; NumPy", many, 5, many_beams, 3, "≤ 3× time"),
        ("The same, `train: 1`", many | {"protocol.train": 1}, 1, many_beams, 3, "none"),
    ]
    table(["Case; baseline", "netsim", "Baseline", "Ratio", "Target"], (compare(*c) for c in cases))


@contextmanager
def round_timer(checkout):
    """A function that times a small round in a process that imports the checkout's netsim."""
    if not (checkout / "netsim/__init__.py").is_file():
        sys.exit(f"{checkout} is not a checkout of netsim.")
    # Releases differ in the cohort that they choose, so both are given the same one.
    keys = BASE | SMALL | {"engine.cohort": 10**7}
    words = [sys.executable, "-c", WORKER, json.dumps(keys)]
    variables = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    # With -c, Python imports from the working folder before any installed package.
    with subprocess.Popen(words, cwd=checkout, env=variables, **pipes) as worker:

        def seconds():
            print(file=worker.stdin, flush=True)
            answer = worker.stdout.readline()
            if not answer:
                sys.exit(f"The netsim in {checkout} failed.")
            return float(answer)

        yield seconds


def against(checkout):
    """A small round is nearly all overhead, so it shows what a change adds to every round."""
    here = Path(__file__).resolve().parents[1]
    with round_timer(Path(checkout)) as theirs, round_timer(here) as ours:
        pairs = [(ours(), theirs()) for _ in range(TURNS)]
    times = [f"{statistics.median(each) * 1e6:.0f} µs" for each in zip(*pairs, strict=True)]
    low, middle, high = statistics.quantiles(a / b for a, b in pairs)
    row = ["K = 100, N = 4", *times, f"{middle:.2f} ({low:.2f} to {high:.2f})", "≤ 1.1"]
    table(["A round", "This checkout", "The other", "Ratio (quartiles)", "Target"], [row])


def command(keys, *flags):
    """Wall seconds, CPU seconds and peak megabytes of one `netsim run`."""
    with tempfile.TemporaryDirectory() as folder:
        sets = [f"--set={key}={value}" for key, value in (BASE | keys).items()]
        arguments = ["-m", "netsim", "run", "massive", *sets, "--out", folder, "--quiet", *flags]
        started = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments])
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        if status:
            sys.exit("netsim failed")
        return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def scaling():
    def row(label, key, small, keys):
        keys = keys | {"engine.cohort": 10**7}
        # The small size runs ten times the rounds, or the noise in start-up would swamp it.
        repeats = 1 if key == "rounds" else 10
        ratios = []
        for _ in range(REPEATS):
            _, start, _ = command(keys | {"network.devices": 10, "protocol.beams": 1, "rounds": 1})
            _, cpu, memory = command(keys | {"rounds": repeats * keys["rounds"], key: small})
            _, more_cpu, more_memory = command(keys | {key: 10 * small})
            ratios.append(repeats * (more_cpu - start) / (cpu - start))
        ratio = f"{statistics.median(ratios):.1f}× ({min(ratios):.1f} to {max(ratios):.1f})"
        return label, ratio, f"{memory:.0f} MB", f"{more_memory:.0f} MB"

    cases = [
        ("K from 10⁵ to 10⁶", "network.devices", 10**5, {"rounds": 60}),
        ("Beams from 10⁴ to 10⁵", "protocol.beams", 10**4, {"network.devices": 1000, "rounds": 10}),
        ("Rounds from 2000 to 20,000", "rounds", 2000, {"network.devices": 1000, "rounds": 2000}),
    ]
    table(["Ten times the work", "Time", "Peak before", "Peak after"], (row(*c) for c in cases))


def jobs():
    sweep = {"network.devices": 10**5, "rounds": 250, "sweep.seed": list(range(8))}
    one, two = (command(sweep, "--jobs", count)[0] for count in "12")
    table(
        ["`--jobs 1`", "`--jobs 2`", "Speed-up"],
        [[f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f}×"]],
    )


def costly(*names):
    cases = [
        getattr(floor, name) for name in names or ("small", "ageing", "seeds", "csv", "reading")
    ]
    table(["Case", "netsim"], (row for case in cases for row in case()))


def growth():
    table(["Path", "Ten times", "Usual time", "Then"], floor.growth())


def forecasts():
    table(["Case", "`netsim check` says", "The run takes"], floor.forecasts())


def main():
    parts = {"speed": speed, "scaling": scaling, "jobs": jobs, "floor": costly}
    parts |= {"growth": growth, "forecasts": forecasts}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--against", metavar="CHECKOUT", help="only compare with this checkout")
    arguments = parser.parse_args()
    print(hardware())
    if arguments.against:
        against(arguments.against)
        return
    with threadpool_limits(1):
        # `speed` goes last: it swells this process, whose peak memory a child inherits.
        for name in sorted(arguments.parts or parts, key="speed".__eq__):
            part, *cases = name.split(":")  # floor:csv is one of that part's cases
            parts[part](*cases)


if __name__ == "__main__":
    main()
