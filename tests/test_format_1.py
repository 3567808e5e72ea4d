"""Folders that the first release wrote open in every later one. Never regenerate them."""

import csv
import json
import shutil

import pytest

import netsim
from tests.support import ROOT, command

RUNS = ["run", "sweep/point-0000", "sweep/point-0001"]


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(ROOT / "tests/format-1", tmp_path / "saved")


def rows(folder):
    with (folder / "rounds.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", RUNS)
def test_its_scenario_gives_its_table_again(saved, name):
    table = netsim.run(saved / name / "scenario.yaml").rounds
    for index, row in enumerate(rows(saved / name)):
        assert table["outcome"][index] == row.pop("outcome")
        expected = {key: float(cell or "nan") for key, cell in row.items()}
        assert {key: table[key][index] for key in row} == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("name", RUNS)
def test_its_log_is_read_whole(saved, name):
    lines = map(json.loads, command("log", saved / name, "--json").stdout.splitlines())
    uses = sum(int(row["uses_down"]) + int(row["uses_up"]) for row in rows(saved / name))
    assert sum(line.get("uses", 0) for line in lines) == uses


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_it_is_reported_and_needs_no_resuming(saved, name):
    before = {path: path.read_bytes() for path in saved.rglob("rounds.csv")}
    assert command("run", saved / name, "--resume").returncode == 0
    assert {path: path.read_bytes() for path in before} == before
    assert command("report", saved / name).returncode == 0
    assert "format-1" in (saved / name / "report.html").read_text("utf-8")
