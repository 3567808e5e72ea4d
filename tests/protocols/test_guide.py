"""The later examples of docs/plugins.md, run as they are written."""

import re
import shlex

import numpy as np
import pytest

import netsim
from netsim.plugins import check
from tests.report.support import cli, logged, saved, table
from tests.support import ROOT, channel_file, rayleigh, scenario
from tests.support.guide import BLOCKS, PAGE


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def example(name):
        (block,) = [block for block in BLOCKS if f'name = "{name}"\n' in block]
        (tmp_path / f"{name}.py").write_text(block, "utf-8")
        return [tmp_path / f"{name}.py"]

    return example


def test_the_uplink_message(example, tmp_path):
    lines = logged(saved(tmp_path / "run", example("lottery"), protocol="lottery"))
    bids = {line["device"]: line for line in lines if line.get("kind") == "bid"}
    assert [line["bits"] for line in bids.values()] == [16 + 32 + 8] * 20
    assert sum(line.get("kind") == "poll" for line in lines) == 1
    tickets = sorted(line["ticket"] for line in bids.values())
    assert sorted(bids[k]["ticket"] for k in lines[-1]["selected_devices"]) == tickets[-10:]
    assert check(scenario(protocol="lottery", devices=30), plugins=example("lottery")) == []


def test_the_analog_sum(example):
    tree = scenario(protocol="census", devices=30, rounds=5, mse_limit=1, power_db=3)
    rounds = netsim.run(tree, plugins=example("census")).rounds
    assert rounds["estimate"] == pytest.approx(rounds["selected"])
    assert rounds["selected"].min() > 0
    assert check(tree, plugins=example("census")) == []


def test_memory_passes_the_check():
    tree = scenario(protocol="battery", devices=20, select=3)
    assert check(tree, plugins=[ROOT / "examples/plugins/battery.py"]) == []


def test_the_solver(example, tmp_path):
    channels = rayleigh(0, 30, 4)
    keys = channel_file(tmp_path, channels) | {"normalize": "none"}
    tree = scenario(protocol="full-csi", solver="principal", **keys)
    beam = np.linalg.eigh(channels.T @ channels.conj())[1][:, -1]
    mse = netsim.run(tree, plugins=example("principal")).rounds["mse"][0]
    assert mse == pytest.approx(np.sort(abs(channels.conj() @ beam))[-10] ** -2)
    words = shlex.split(re.search(r"netsim (.*principal.*)", PAGE)[1])
    cli(*words, "--set=rounds=2", "--out=run")
    assert [row["outcome"] for row in table(tmp_path / "run")] == ["ok", "ok"]
