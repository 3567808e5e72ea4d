import json
import re

import numpy as np
import pytest
from scipy import stats

import netsim
from netsim.records.table import read_columns
from tests.support import command, parse_lines, scenario


def test_a_run_prints_its_table_and_gets_a_folder_of_its_own(tmp_path):
    first, second = (command("run", "tiny", cwd=tmp_path) for _ in range(2))
    assert (first.returncode, first.stderr) == (0, "")
    assert re.search(r"feedback +up +4 +192 +192", first.stdout)
    assert len({re.search(r"Files in (.*)", done.stdout)[1] for done in (first, second)}) == 2
    assert len(list((tmp_path / "logs").iterdir())) == 2


def test_json_is_the_summary_and_the_saved_scenario_reproduces_the_run(tmp_path):
    sets = ["--set=rounds=30", "--set=link.uplink_loss=0.1", "--set=link.preset=nr"]
    done = command("run", "min-mse", *sets, "--out", tmp_path / "a", "--json")
    summary = json.loads(done.stdout)
    assert summary == json.loads((tmp_path / "a/summary.json").read_text())
    mse = read_columns(tmp_path / "a/rounds.csv")["mse"]
    half = stats.t.interval(0.95, 29, scale=stats.sem(mse))[1]
    expected = {"mean": mse.mean(), "std": mse.std(ddof=1), "min": mse.min(), "max": mse.max()}
    assert summary["metrics"]["mse"] == pytest.approx(
        expected | {"median": np.median(mse), "ci95": half, "last": mse[-1], "count": 30}
    )
    again = command("run", tmp_path / "a/scenario.yaml", "--out", tmp_path / "b", "--quiet")
    assert (again.stdout, again.stderr) == ("", "")
    for name in ("rounds.csv", "messages.jsonl", "scenario.yaml"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_bad_input_exits_2_and_writes_nothing(tmp_path):
    (tmp_path / "s.yaml").write_text("network: {devices: 4, antenas: 2}\nobjective: {select: 5}\n")
    done = command("run", "s.yaml", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "s.yaml:1: network.antenas: unknown key. Did you mean network.antennas?" in done.stderr
    assert "s.yaml:2: objective.select: cannot select 5 of 4" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["s.yaml"]


def test_force_replaces_only_netsims_own_files(tmp_path):
    command("run", "lossy", "--set=rounds=1", "--out", tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "point-0001/notes.txt").write_text("mine")
    assert command("run", "tiny", "--out", tmp_path).returncode == 2
    assert (
        command("run", "tiny", "--set=log.level=off", "--out", tmp_path, "--force").returncode == 0
    )
    kept = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.*")}
    own = {"scenario.yaml", "summary.json", "rounds.csv", "signaling.csv", "devices.csv"}
    assert kept == own | {"continuation.npz", "notes.txt", "point-0001/notes.txt"}


def test_force_spares_a_users_file_that_has_one_of_netsims_names(tmp_path):
    (tmp_path / "scenario.yaml").write_text("extends: tiny")
    done = command("run", "scenario.yaml", "--out", ".", "--force", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "scenario.yaml").read_text()) == (2, "extends: tiny")


@pytest.mark.parametrize("name", ["[red]x[/red]", "../../=1+1", "\x1b[31m"])
def test_a_name_stays_text(tmp_path, name):
    done = command("run", "tiny", f"--set=name={name}", cwd=tmp_path)
    assert done.stdout.startswith(name.replace("\x1b", "\\x1b") + ": K = 4")
    (folder,) = (tmp_path / "logs").iterdir()
    assert re.fullmatch(r"[\w-]+", folder.name)


@pytest.mark.parametrize(
    ("level", "events"),
    [
        ("messages", ["message"] * 102 + ["round_end"]),
        ("phases", ["phase"] * 3 + ["round_end"]),
        ("rounds", ["round_end"]),
    ],
)
def test_log_levels(tmp_path, level, events):
    netsim.run(scenario(level=level), tmp_path)
    lines = parse_lines((tmp_path / "messages.jsonl").read_bytes())
    assert [line["event"] for line in lines] == events


def test_auto_is_the_fullest_level_under_100_mb():
    sizes = [(100, 100), (10**5, 100), (100, 200_000), (100, 10**7)]
    levels = [netsim.load(scenario(devices=k, rounds=rounds)).log.level for k, rounds in sizes]
    assert levels == ["messages", "phases", "rounds", "off"]


def test_check_prints_a_scenario_and_a_fair_forecast(tmp_path):
    shown = command("check", "min-mse", "--set=rounds=20").stdout
    assert "up: 100 messages, 4,800 bits, 4,800 uses" in shown
    (tmp_path / "s.yaml").write_text(shown, encoding="utf-8")
    netsim.run(tmp_path / "s.yaml", tmp_path / "run")
    forecast_kb = float(re.search(r"about ([\d.]+) kB", shown)[1])
    assert (tmp_path / "run/messages.jsonl").stat().st_size == pytest.approx(
        1e3 * forecast_kb, rel=0.2
    )


def test_a_log_that_would_fill_the_disk_gets_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 1000}))
    with pytest.warns(UserWarning, match="the log may take"):
        netsim.run(scenario(), tmp_path)


def test_examples():
    assert re.search(r"^tiny +Four devices", command("examples").stdout, re.MULTILINE)
    assert "select: 2" in command("examples", "tiny").stdout
    assert "Did you mean tiny" in command("examples", "tinny").stderr


def test_theory():
    figures = json.loads(command("theory", "-K", "1e5", "-S", 10, "--target", 0.1, "--json").stdout)
    assert figures["mse"]["mean"] == pytest.approx(0.10811, abs=1e-5)
    once = stats.binom.sf(9, 10**5, np.exp(-10))
    assert figures["target"]["beams_needed"] == np.ceil(np.log(0.05) / np.log1p(-once))
    assert figures["overhead"]["uses_up"] == 48 * 10**5
    assert "574.33" in command("theory", "max-devices").stdout


def test_theory_stands_beside_a_run_only_where_it_holds():
    assert "mse" in netsim.run(scenario(feedback="tally")).summary["theory"]
    for keys in ({"beams": 2}, {"gain_bits": 8}, {"uplink_loss": 0.1}, {"model": "rician"}):
        assert "mse" not in netsim.run(scenario(**keys)).summary["theory"]


def test_a_preset_replaces_the_defaults_that_a_run_folder_spells_out(tmp_path):
    netsim.run("tiny", tmp_path)
    done = command("check", tmp_path, "--set=link.preset=nr")
    assert ("gain_bits: 7" in done.stdout, done.stderr) == (True, "")


def test_a_saturated_quantiser_gets_a_warning():
    with pytest.warns(UserWarning, match="highest gain that can be coded"):
        netsim.run(scenario(protocol="steered-beam", antennas=64, select=1, gain_bits=5, rounds=3))
