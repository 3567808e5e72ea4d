import os
import subprocess

import pytest

from netsim.errors import InputError
from netsim.plugins import registry
from netsim.text import SPELLED, exists
from tests.support import COMMAND, ROOT, command


def test_every_symbol_of_ours_has_a_spelling():
    assert "MSE/σ² ≤ 10⁻³, ζ₁".encode("cp1252", SPELLED) == b"MSE/sigma^2 <= 10^-3, zeta1"
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "netsim").rglob("*.py"))
    symbols = {each for each in sources if not each.isascii() and not "─" <= each <= "◿"}
    unspelled = {each for each in symbols if b"\\" in each.encode("ascii", SPELLED)}
    assert unspelled <= set("„‚ß")  # read from users, and never printed


def test_a_legacy_terminal_gets_whole_words(tmp_path):
    done = subprocess.run(
        [*COMMAND, "run", "tiny", "--out", tmp_path],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert b"MSE/sigma^2" in done.stdout and b"?" not in done.stdout


@pytest.mark.skipif(not exists("/dev/full"), reason="needs a POSIX shell and /dev/full")
@pytest.mark.parametrize(("redirect", "status"), [(">&-", 0), (">/dev/full", 1)])
def test_standard_output_that_takes_nothing(redirect, status):
    done = subprocess.run(
        ["sh", "-c", f'"$@" examples tiny {redirect}', "sh", *COMMAND],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONUNBUFFERED": ""},
        check=False,
    )
    assert done.returncode == status
    assert "standard output" in done.stderr and done.stderr.count("\n") == 1


def test_no_hint_to_resume_a_folder_that_was_never_made(tmp_path):
    done = command("run", "tiny", "--out", tmp_path / ("x" * 300))
    assert done.returncode and "too long" in done.stderr and "--resume" not in done.stderr


def test_a_long_chain_is_no_circle(tmp_path):
    for index in range(20):
        (tmp_path / f"{index}.yaml").write_text(f"extends: {index + 1}.yaml")
    (tmp_path / "20.yaml").write_text("extends: tiny\nseed: 7")
    assert registry.load(tmp_path / "0.yaml")[0].seed == 7
    (tmp_path / "20.yaml").write_text("extends: 19.yaml")
    with pytest.raises(InputError, match=r"circle: 19\.yaml extends 20\.yaml extends 19\.yaml"):
        registry.load(tmp_path / "0.yaml")


@pytest.mark.parametrize("form", ["{}='h.csv'", '{}="h.csv"', "'{}=h.csv'", "{} = h.csv"])
def test_quotes_that_a_shell_left_are_no_part_of_a_value(tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h.csv").touch()
    scenario = registry.load("tiny", [form.format("channel.path"), form.format("name")])[0]
    assert (scenario.channel.path, scenario.name) == (str(tmp_path / "h.csv"), "h.csv")
