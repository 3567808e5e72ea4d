"""Tables that were saved again give the answers of the originals, or an error with the cause."""

import shutil

import numpy as np
import pytest

from netsim.analysis.query import Span
from netsim.analysis.runs import Pair, Run
from netsim.errors import InputError, RunError
from netsim.records import folder as files
from netsim.report import content
from tests.report.support import asked, rewrite, saved, table

KEYS = {"rounds": 150, "devices": 12, "select": 3, "feedback": "gated", "symbol_rate": 7}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("original"), **KEYS)


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


def formatted(folder, form, *names):
    def cell(name, text):
        return (
            format(float(text), form) if text and name in (names or {name} - {"outcome"}) else text
        )

    rewrite(folder, [{name: cell(name, t) for name, t in row.items()} for row in table(folder)])


def test_sorted_tables_are_read_by_round(original, copy):
    rewrite(copy, sorted(table(copy), key=lambda row: float(row["mse"])))
    header, *lines = (copy / "signaling.csv").read_text().splitlines()
    lines.sort(key=lambda line: line.split(",")[1])
    (copy / "signaling.csv").write_text("\r\n".join(["\ufeff" + header, *lines, "", ""]), "utf-8")
    (copy / "messages.jsonl").unlink()
    for flags in (
        ["--round", 5],
        ["--round", "3..9", "--totals", "round"],
        ["--time", "90s..300s"],
    ):
        assert asked(copy, *flags) == asked(original, *flags) != []
    difference = Pair(Run.read(copy), Run.read(original)).difference("mse")
    assert (difference.mean, difference.ci95, difference.rounds) == (0, 0, 150)
    assert not list(Run.read(copy).doubts())


@pytest.mark.parametrize("form", [".9f", ".6f", ".15g"])
def test_rounded_cells_replay(original, copy, form):
    formatted(copy, form)
    (copy / "messages.jsonl").unlink()
    assert asked(copy, "--round", "140..") == asked(original, "--round", "140..")
    assert np.array_equal(Run.read(copy).columns["bits_up"], Run.read(original).columns["bits_up"])


def test_too_few_digits_are_named(copy):
    formatted(copy, ".1f", "mse")
    assert "the mean of mse is not" in next(Run.read(copy).doubts())
    with pytest.raises(RunError, match="so few digits"):
        asked(copy, "--round", 5, "--device", 0, "--explain")


def test_a_start_that_lost_digits(original, copy):
    formatted(copy, ".5E", "start_ns")
    exact = int(table(original)[100]["start_ns"])
    assert Run.read(copy).columns["start_ns"][100] == pytest.approx(exact, rel=5e-6)
    charts = [content.of_run(Run.read(f), (), Span(100, 100)).sequence for f in (copy, original)]
    assert charts[0]["rounds"][0]["steps"] == charts[1]["rounds"][0]["steps"]
    span = ["--time", f"{exact - 1}ns..{exact + 1}ns"]
    assert asked(copy, *span) == asked(original, *span) != []
    (copy / "messages.jsonl").unlink()
    for line, true in zip(
        asked(copy, "--round", 100), asked(original, "--round", 100), strict=True
    ):
        assert line == true | {"t_ns": pytest.approx(true["t_ns"], rel=5e-6)}
    with pytest.raises(InputError, match="start_ns has lost digits"):
        asked(copy, *span)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda lines: lines[:4] + lines[5:], "round 3 is missing"),
        (lambda lines: lines + lines[8:9], "round 7 twice"),
        (lambda lines: [line.replace(",", ";") for line in lines], "between commas"),
        (lambda lines: [line.rpartition(",")[0] for line in lines], "no column"),
        (lambda lines: [*lines, "mean,3"], "no whole number"),
    ],
)
def test_what_cannot_be_read_is_named(copy, spoil, cause):
    path = copy / "rounds.csv"
    path.write_text("\n".join(spoil(path.read_text().splitlines())) + "\n")
    with pytest.raises(InputError, match=cause):
        Run.read(copy)


def test_sorted_devices_keep_their_counts(original, copy):
    header, *lines = (copy / "devices.csv").read_text().splitlines(keepends=True)
    (copy / "devices.csv").write_text("".join([header, *reversed(lines)]))
    expected = [int(row["times_selected"]) for row in table(original, "devices.csv")]
    assert content._times_selected(Run.read(copy)).tolist() == expected != expected[::-1]


def test_lost_last_rows_are_noted(copy):
    rewrite(copy, table(copy)[:100])
    assert list(Run.read(copy).doubts()) == ["rounds.csv has 100 of the 150 rounds."]


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_refused_rename_is_tried_again_for_a_while(tmp_path, monkeypatch, refusals):
    path, waits, replace = tmp_path / "sweep.csv", [], type(tmp_path).replace
    path.write_text("old")

    def busy(source, target):
        if len(waits) < refusals:
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(type(tmp_path), "replace", busy)
    monkeypatch.setattr(files.time, "sleep", waits.append)
    if refusals == 2:
        files.write_whole(path, b"new")
    else:
        with pytest.raises(PermissionError):
            files.write_whole(path, b"new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["new" if refusals == 2 else "old"]
    assert 0 < sum(waits) < 3
