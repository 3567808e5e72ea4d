"""A resume gives the files of an unbroken run, or refuses and touches nothing."""

import gzip
import json
import shutil

import pytest

from netsim.engine.setup import Setup
from netsim.errors import InputError
from netsim.execution import runner
from tests.report.support import cli, table
from tests.support import ROOT, scenario
from tests.support.folders import contents, results

RELEASED = ROOT / "tests/format-1-unfinished"  # 0.1.0 wrote 3 of 6 rounds. Never regenerate them.
GROWING = ["rounds.csv", "signaling.csv", "messages.jsonl"]


def run(source, folder, stop_after=None):
    """The warnings."""
    said, done = [], []

    def advance(rounds):
        done.append(rounds)
        if sum(done) == stop_after:
            raise KeyboardInterrupt

    runner.execute(runner.plan(source), folder, warn=said.append, advance=advance, resume=True)
    return said


def resume(folder):
    return run(folder / "scenario.yaml", folder)


def log(folder):
    (path,) = folder.glob("messages.*")
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def edit(path, change):
    before = path.read_bytes()
    path.write_bytes(change(before))
    assert path.read_bytes() != before


def swap(data):
    lines = data.splitlines(keepends=True)
    return b"".join([lines[0], lines[-1], *lines[2:-1], lines[1]])


@pytest.fixture
def stopped(tmp_path):
    """An unfinished folder, and what it must become."""
    tree = scenario(rounds=6, devices=8, mse_limit=1, feedback="tally", level="messages")
    run(tree, tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        run(tree, tmp_path / "run", stop_after=3)
    return tmp_path / "run", results(tmp_path / "whole")


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "released")


def test_a_resumed_run_is_an_unbroken_one(stopped):
    folder, expected = stopped
    assert table(folder)[0]["counted"]
    assert resume(folder) == []
    assert results(folder) == expected


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_other_line_ends_are_undone(stopped, mark):
    folder, expected = stopped
    for name in GROWING:
        edit(folder / name, lambda data: mark + data.replace(b"\n", b"\r\n"))
    resume(folder)
    assert results(folder) == expected


@pytest.mark.parametrize("name", [*GROWING, "checkpoint.npz"])
def test_a_file_that_lost_its_end_is_written_anew(stopped, name):
    folder, expected = stopped
    edit(folder / name, lambda data: data[: len(data) // 2])
    assert "every round is simulated again" in resume(folder)[0]
    assert results(folder) == expected


EDITS = [
    *((name, swap) for name in GROWING),
    ("rounds.csv", lambda data: data.replace(b",ok,", b",no,", 1)),
    ("rounds.csv", lambda data: data.replace(b",0.", b",1.", 1)),
    ("rounds.csv", lambda data: data.replace(b",0.", b",.")),
    ("rounds.csv", lambda data: data.replace(b"\n", b",note\n")),
    ("signaling.csv", lambda data: data.replace(b"down,1,", b"down,2,", 1)),
    ("messages.jsonl", lambda data: data.replace(b",", b", ")),
]


@pytest.mark.parametrize(("name", "change"), EDITS)
def test_an_edited_file_is_refused_and_nothing_is_touched(stopped, released, name, change):
    for folder in (stopped[0], released / "run"):
        other = GROWING[name == "rounds.csv"]
        edit(folder / other, lambda data: data.replace(b"\n", b"\r\n"))
        edit(folder / name, change)
        before = contents(folder)
        with pytest.raises(InputError, match=f"{name} is not as the run left it"):
            resume(folder)
        assert contents(folder) == before


@pytest.mark.parametrize(
    ("name", "ends"), [("run", b"\n"), ("run", b"\r\n"), ("compressed", b"\n")]
)
def test_the_first_releases_folder_goes_on_with_its_own_columns(
    released, tmp_path, monkeypatch, name, ends
):
    folder = released / name
    run(folder / "scenario.yaml", tmp_path / "whole")
    header, begun = list(table(folder)[0]), log(folder)
    for path in [*folder.glob("*.csv"), *folder.glob("*.jsonl")]:
        path.write_bytes(path.read_bytes().replace(b"\n", ends))
    columns = Setup.columns.fget
    monkeypatch.setattr(Setup, "columns", property(lambda s: {"later": float} | columns(s)))
    assert not any("again" in warning for warning in resume(folder))
    assert json.loads((folder / "summary.json").read_bytes())["complete"]
    assert log(folder).startswith(begun)
    assert log(folder).count(b"round_end") == 6
    for row, whole in zip(table(folder), table(tmp_path / "whole"), strict=True):
        assert list(row) == header
        assert row.pop("outcome") == whole["outcome"]
        numbers = [[float(each[key] or "nan") for key in row] for each in (row, whole)]
        assert numbers[0] == pytest.approx(numbers[1], nan_ok=True)


def test_corrected_rounds_are_not_mixed_with_old_ones(released, tmp_path):
    sweep = released / "sweep"
    complete, begun = contents(sweep / "point-0000"), contents(sweep / "point-0001")
    said = [warning for warning in resume(sweep) if "ieee802154 preset's costs" in warning]
    assert ["point-0000" in said[0], "point-0001" in said[1]] == [True, True]
    assert contents(sweep / "point-0000") == complete
    assert [contents(kept) for kept in sweep.glob("point-0001/netsim-0-1-0-*")] == [begun]
    run(sweep / "point-0001/scenario.yaml", tmp_path / "whole")
    assert table(sweep / "point-0001") == table(tmp_path / "whole")
    stored = json.loads((sweep / "summary.json").read_bytes())["warnings"]
    assert sum("point-0000: netsim 0.1.0 ran this" in warning for warning in stored) == 1


def test_a_rare_fault_keeps_the_old_rounds_and_says_so(released):
    folder = released / "run"
    first = table(folder)[0]
    assert any("too few devices answer" in warning for warning in resume(folder))
    assert table(folder)[0] == first
    assert not list(folder.glob("netsim-*"))
    assert "A few old rounds may be wrong" in (folder / "summary.json").read_text("utf-8")


@pytest.mark.usefixtures("page_alone")
def test_a_report_says_which_figures_were_corrected(released):
    point = released / "sweep/point-0000"
    for folder in (point, point.parent):
        cli("report", folder)
        page = (folder / "report.html").read_text("utf-8")
        assert "has corrected the ieee802154 preset" in page
        assert "These are the old figures" in page


def test_the_first_warnings_stay(tmp_path):
    tree = scenario(rounds=4, feedback="all", steps=3)
    with pytest.raises(KeyboardInterrupt):
        run(tree, tmp_path / "run", stop_after=2)
    resume(tmp_path / "run")
    run(tree, tmp_path / "whole")
    assert b"steps" in results(tmp_path / "whole")["summary.json"]
    assert results(tmp_path / "run") == results(tmp_path / "whole")
