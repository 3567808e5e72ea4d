"""A loop's folder cannot be resumed, so no message may advise that."""

import shutil

import pytest

import netsim
from tests.support import command, scenario


@pytest.mark.parametrize("words", [["log"], ["report"], ["run", "tiny", "--out"]])
def test_a_loop_that_was_killed_in_its_first_round_is_not_told_to_resume(tmp_path, words):
    for _ in netsim.rounds(scenario(level="off"), out=tmp_path / "open"):
        shutil.copytree(tmp_path / "open", tmp_path / "killed")
    said = command(*words, tmp_path / "killed").stderr
    assert "force" in said and "--resume" not in said
