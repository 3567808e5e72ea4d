"""Workers that are unfit, die or vanish, and what workers import and receive."""

import json
import pickle
from types import SimpleNamespace

import pytest

import netsim
from netsim.execution import pools, runner
from netsim.records import folder as files
from tests.support import channel_file, rayleigh, scenario
from tests.support.cluster import Cluster, wait_for
from tests.support.commands import fresh_command

CRASH = """
import os
from netsim.protocols.random_beam import RandomBeam

class Crash(RandomBeam):
    name = "crash"

    def aggregator(self, air):
        os._exit(1)

    def workload(self):  # so that no trial round crashes the client
        return 2, 4
"""
ENDLESS = ["min-mse", "--set=rounds=1e6", "--set=log.level=off"]


def the_error(process):
    lines = process.communicate(timeout=180)[1].splitlines()
    errors = [line for line in lines if not line.startswith("warning: ")]
    assert len(errors) == 1, "\n".join(errors)
    assert process.returncode == 1
    return errors[0]


@pytest.mark.parametrize(("module", "late"), [("netsim", True), ("numpy", False)])
@pytest.mark.slow
def test_a_worker_of_another_version_is_refused(cluster, module, late):
    other = f"import {module}; {module}.__version__ = '2.0.99'"
    if not late:
        cluster.worker(other)
    process = cluster.run("min-mse")
    if late:
        assert "no workers" in process.stderr.readline()
        cluster.worker(other)
    assert f"has {module} 2.0.99, and this machine has {module}" in the_error(process)
    assert not cluster.out.exists() or files.read_summary(cluster.out)["rounds"] == 0


@pytest.mark.slow
def test_rounds_that_kill_workers(cluster, tmp_path):
    (tmp_path / "crash.py").write_text(CRASH)
    cluster.worker()
    process = cluster.run("tiny", "--set=protocol=crash", "--plugin", tmp_path / "crash.py")
    assert "each Dask worker that took these rounds died" in the_error(process)


@pytest.mark.slow
def test_a_lost_scheduler(cluster):
    cluster.worker()
    process = cluster.run(*ENDLESS)
    wait_for((cluster.out / "checkpoint.npz").exists)
    cluster.processes[0].kill()
    assert "was lost" in the_error(process)
    assert files.read_summary(cluster.out)["rounds"] > 0


@pytest.mark.slow
def test_a_scheduler_that_speaks_another_dask(tmp_path):
    cluster = Cluster(tmp_path)
    old = "from distributed import Scheduler; new = Scheduler.identity\n"
    old += "Scheduler.identity = lambda self: new(self)"
    try:
        cluster.start(old, "scheduler", "--port", "0")
        assert "may have another version of Dask" in the_error(cluster.run("tiny"))
    finally:
        cluster.stop()


@pytest.mark.slow
def test_another_dask_gets_one_line_and_a_large_input_the_same_rounds(tmp_path):
    tree = scenario(**channel_file(tmp_path, rayleigh(0, 8, 2000, 4)), rounds=8, level="off")
    (tmp_path / "s.json").write_text(json.dumps(tree))
    netsim.run(tree, tmp_path / "here")
    (other := tmp_path / "dask-2099.1.0.dist-info").mkdir()
    (other / "METADATA").write_text("Name: dask\nVersion: 2099.1.0\n")
    cluster = Cluster(tmp_path)
    try:
        cluster.start(
            f"import sys; sys.path.insert(0, {str(tmp_path)!r})", "scheduler", "--port", "0"
        )
        cluster.worker()
        lines = cluster.run(tmp_path / "s.json").communicate(timeout=180)[1].splitlines()
    finally:
        cluster.stop()
    (line,) = [line for line in lines if "no workers" not in line]
    assert line.startswith("warning: Dask's scheduler has dask 2099.1.0, and this machine")
    assert (cluster.out / "rounds.csv").read_bytes() == (tmp_path / "here/rounds.csv").read_bytes()


def test_blocks_do_not_carry_a_large_input(tmp_path):
    keys = channel_file(tmp_path, rayleigh(0, 20_000, 4))
    setups = runner.plan(scenario(**keys, sweep={"seed": [0, 1]})).setups
    with pools.local_pool(1) as pool:
        parcels = [pool.pack(setup) for setup in setups]
        assert parcels[0].input_bytes > 1e6 > 1e4 > len(pickle.dumps(parcels[0]))
        assert parcels[0].parts[1:] == parcels[1].parts[1:]
        block = pool.result(pool.submit(parcels[0], range(1), {}))
    assert block.rounds[0][0].row["mse"] == pytest.approx(
        netsim.run(scenario(**keys)).rounds["mse"][0]
    )


def test_nothing_is_imported_from_the_working_folder(tmp_path):
    for name in ("signal", "multiprocessing", "pickle", "numpy", "simpy"):
        (tmp_path / f"{name}.py").write_text("open('executed', 'w')")
    done = fresh_command("run", "tiny", "--jobs", 2, cwd=tmp_path)
    assert (done.returncode, done.stderr, (tmp_path / "executed").exists()) == (0, "", False)


def test_windows_gets_no_more_workers_than_it_allows(tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(pools, "ProcessPoolExecutor", lambda jobs, *rest: asked.append(jobs))
    for platform in ("linux", "win32"):
        monkeypatch.setattr(pools, "sys", SimpleNamespace(platform=platform))
        assert pools._LocalPool(100, tmp_path).width() == asked[-1]
    assert asked == [100, 61]
