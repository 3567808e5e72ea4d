"""A folder that two runs want, or whose run stops at the worst moment, loses nothing."""

import contextlib
import errno
import shlex
import sys
from pathlib import Path

import pytest

import netsim
from netsim import cli, errors
from netsim.records import folder as files
from netsim.records.writer import RunWriter

pytestmark = pytest.mark.filterwarnings("ignore")
RUN = {"extends": "tiny", "rounds": 3}
SWEEP = RUN | {"sweep.seed": [1, 2]}


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


@pytest.mark.parametrize("switch", ["resume", "force"])
def test_a_running_sweep_holds_its_points(tmp_path, monkeypatch, switch):
    point, commit, refusals = tmp_path / "point-0000", RunWriter.commit, []

    def meddling(self, record):
        if self.folder.name == "point-0001" and not self.done:
            with pytest.raises(netsim.InputError, match="a sweep that is running") as refusal:
                netsim.run({"extends": str(point), "rounds": 5}, point, **{switch: True})
            refusals.append(refusal)
        commit(self, record)

    monkeypatch.setattr(RunWriter, "commit", meddling)
    netsim.run(SWEEP, tmp_path)
    assert len(refusals) == 1
    assert netsim.run(tmp_path, resume=True).rounds["round"].tolist() == [0, 1, 2] * 2


@pytest.mark.parametrize("switch", ["resume", "force"])
def test_a_running_point_holds_its_sweep_but_no_other_point(tmp_path, switch):
    netsim.run(SWEEP, tmp_path)
    before = names(tmp_path)
    with files.claim(tmp_path / "point-0001", resume=True):
        with pytest.raises(netsim.InputError, match="another run is writing its point-0001"):
            netsim.run(SWEEP, tmp_path, **{switch: True})
        assert netsim.run(tmp_path / "point-0000", resume=True).summary["complete"]
    assert names(tmp_path) == before


def in_process(monkeypatch, *words):
    monkeypatch.setattr(errors, "_on_command_line", True)
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    monkeypatch.setattr(cli, "_open_streams", lambda: None)
    monkeypatch.setattr(sys, "argv", ["netsim", *map(str, words)])
    with pytest.raises(SystemExit) as stop:
        cli.main()
    return stop.value.code


def failing(monkeypatch, names, at, error):
    """Raise at the `at`-th call of any of these methods of a path."""
    calls = []

    def counted(real):
        def method(self, *rest, **keys):
            calls.append(self)
            if len(calls) == at:
                raise error
            return real(self, *rest, **keys)

        return method

    for name in names:
        monkeypatch.setattr(Path, name, counted(getattr(Path, name)))
    return calls


@pytest.mark.parametrize("at", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("first", "change", "rows"),
    [(RUN, "rounds=5", 5), (SWEEP, "rounds=5", 10), (SWEEP, "sweep.seed=[0, 1, 2]", 9)],
)
def test_the_hint_after_a_full_disk_reaches_the_new_length(
    tmp_path, monkeypatch, capsys, first, change, rows, at
):
    netsim.run(first, tmp_path)
    failing(monkeypatch, ["replace"], at, OSError(errno.ENOSPC, "No space left on device"))
    assert in_process(monkeypatch, "run", tmp_path, "--resume", "--set", change) == 1
    hint = capsys.readouterr().err.partition("To go on: netsim ")[2]
    assert in_process(monkeypatch, *shlex.split(hint)) == 0
    assert len(netsim.open(tmp_path).rounds["round"]) == rows


def test_python_is_told_to_repeat_a_call_that_has_not_begun(tmp_path, monkeypatch):
    netsim.run(RUN, tmp_path)
    failing(monkeypatch, ["replace"], 1, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt) as stop:
        netsim.run(RUN | {"rounds": 5}, tmp_path, resume=True)
    assert "repeat the call" in stop.value.__notes__[0]


@pytest.mark.slow
def test_a_resume_ends_a_clean_up_that_a_signal_cut_short(tmp_path, monkeypatch):
    def lengthen(folder, at):
        netsim.run(RUN, folder)
        (folder / files.CONTINUATION).unlink()  # so the shorter run is set aside, then removed
        with monkeypatch.context() as patch:
            calls = failing(patch, ["unlink", "rmdir"], at, KeyboardInterrupt())
            netsim.run(RUN | {"rounds": 5}, folder, resume=True)
        return len(calls)

    removals = lengthen(tmp_path / "whole", 0)
    assert removals > 15
    for at in range(1, removals + 1):
        with pytest.raises(KeyboardInterrupt):
            lengthen(tmp_path / str(at), at)
        netsim.run(RUN | {"rounds": 5}, tmp_path / str(at), resume=True)
        assert names(tmp_path / str(at)) == names(tmp_path / "whole")


def test_a_lock_on_a_file_that_the_last_run_removed_admits_nobody(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    flock = fcntl.flock

    def once_one_run_has_ended_and_another_begun(descriptor, operation):
        monkeypatch.setattr(fcntl, "flock", flock)
        (tmp_path / ".netsim.lock").unlink()
        another.enter_context(files.claim(tmp_path))
        flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", once_one_run_has_ended_and_another_begun)
    refusal = pytest.raises(netsim.InputError, match="another run is writing")
    with contextlib.ExitStack() as another, refusal, files.claim(tmp_path):
        pass
    assert not list(tmp_path.iterdir())
