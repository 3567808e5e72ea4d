"""The examples in docs/inspecting.md run as they are written, and say the truth."""

import json
import re
import shlex
import subprocess

import pytest

from tests.report.support import cli, logged, program, table
from tests.support import ROOT

TEXT = (ROOT / "docs" / "inspecting.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)


def commands(start):
    return [line for block in blocks("sh") for line in block.splitlines() if line.startswith(start)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home := tmp_path_factory.mktemp("docs"))
        cli(*shlex.split(commands("netsim run")[0])[1:])
        yield home / "logs" / "demo"


def test_the_sessions_print_what_is_shown(run):
    assert blocks("console")
    for block in blocks("console"):
        for session in block.split("$ netsim ")[1:]:
            line, _, shown = session.partition("\n")
            assert cli(*shlex.split(line))[0] == shown


def test_pandas_and_duckdb(run):
    expected = {}
    for row in table(run, "signaling.csv"):
        expected[row["kind"]] = expected.get(row["kind"], 0) + int(row["uses"])
    by_pandas, by_duckdb = {}, {}
    for block, names in zip(blocks("python"), (by_pandas, by_duckdb), strict=True):
        exec(block, names)
    assert by_pandas["uses"].to_dict() == dict(by_duckdb["uses"].fetchall()) == expected
    lost = sum(int(row["lost"]) for row in table(run))
    assert by_pandas["lost"].sum() == sum(n for _, n in by_duckdb["lost"].fetchall()) == lost > 0
    mse = [float(row["mse"]) for row in table(run)]
    assert by_pandas["mse"] == pytest.approx(sum(mse) / len(mse))


def test_jq(run):
    program("jq")
    lost, chosen, uses = (
        [json.loads(line) for line in subprocess.check_output(shlex.split(text)).splitlines()]
        for text in commands("jq")
    )
    assert len(lost) == sum(int(row["lost"]) for row in table(run))
    assert chosen == [e["selected_devices"] for e in logged(run) if e["event"] == "round_end"]
    assert uses == [sum(int(row["uses_down"]) + int(row["uses_up"]) for row in table(run))]
