"""Own columns, polls, solvers, thresholds from soundings, and the check of a plugin."""

import json
import os
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest

import netsim
from netsim import plugins
from netsim.execution import runner
from netsim.protocols import Beam, Decision, Feedback, Poll, Sounding, Threshold
from tests.report.support import cli, saved, table
from tests.support import ROOT, channel_file, column, probe, rayleigh, scenario
from tests.support.commands import fresh_command

BATTERY = (ROOT / "tests/protocols/released/battery.py").read_text("utf-8")
SOLVER = """
import numpy as np
from netsim.plugins import Solver, SolverError

CALLS = []

class First(Solver):
    name = "first"

    def solve(self, channels, rng, *, select=None, threshold=None):
        beam, gain = np.eye(4)[0], abs(channels[:, 0]) ** 2
        rows = np.argsort(-gain)[:select] if select else np.flatnonzero(gain >= threshold)
        BODY
"""


@pytest.fixture
def write(tmp_path):
    def write(source, *change):
        assert not change or change[0] in source
        (tmp_path / "own.py").write_text(source.replace(*change) if change else source, "utf-8")
        return [tmp_path / "own.py"]

    return write


@pytest.mark.usefixtures("page_alone")
def test_own_columns_are_summarised_swept_and_read_without_the_plugin(write, tmp_path):
    keys = {"protocol": "battery", "devices": 4, "select": 4, "rounds": 5}
    folder = saved(tmp_path / "run", write(BATTERY), **keys)
    sweep = saved(tmp_path / "sweep", write(BATTERY), **keys, sweep={"network.devices": [4, 5]})
    assert [float(row["alive"]) for row in table(folder)] == [4, 4, 4, 0, 0]
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert summary["metrics"]["alive"]["mean"] == pytest.approx(2.4)
    assert float(table(sweep, "sweep.csv")[0]["alive_mean"]) == pytest.approx(2.4)
    assert "threshold" in cli("log", folder, "--round", 0)[0]
    cli("report", folder)
    assert "alive" in (folder / "report.html").read_text("utf-8")


def test_a_run_stops_on_an_own_column(write):
    own = write(BATTERY, "len(reports)})", "10 + air.rng.random()})")
    tree = scenario(protocol="battery", rounds=500, stop={"metric": "alive", "ci95": 0.1})
    alive = netsim.run(tree | {"protocol.options.turns": 999}, plugins=own).rounds["alive"]
    assert 20 < len(alive) < 80  # (2 × 0.29 / 0.1)² is 34
    with pytest.raises(netsim.InputError, match=r"stop\.metric"):
        netsim.run(tree | {"stop": {"metric": "alife", "ci95": 0.01}}, plugins=own)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('("alive",)', "()", "not declared"),
        ("len(reports)})", "'many'})", "one real number"),
        ("len(reports)})", "reports.gain})", "one real number"),
    ],
)
def test_a_bad_column_is_named(write, old, new, message):
    with pytest.raises((netsim.InputError, netsim.RunError), match=message):
        netsim.run(scenario(protocol="battery"), plugins=write(BATTERY, old, new))


@pytest.mark.parametrize("name", ["loss", "mse", "still alive"])
def test_a_declared_column_that_cannot_be_had_must_be_renamed(write, name):
    plugins = write(BATTERY, '"alive"', repr(name))
    refusal = pytest.raises(netsim.RunError, match=f"'{name}' can have no column.*Rename it")
    with pytest.warns(UserWarning, match="gets no column"), refusal:
        netsim.run(scenario(protocol="battery"), plugins=plugins)


def test_a_column_that_netsim_has_stays_netsims(write):
    tree = scenario(protocol="battery")
    expected = netsim.run(tree, plugins=write(BATTERY)).table()
    with pytest.warns(UserWarning, match="'mse' in its `metrics` gets no column of its own"):
        found = netsim.run(tree, plugins=write(BATTERY, '("alive",)', '("alive", "mse")'))
    assert found.table().equals(expected)


ASKED = np.array([3, 40, 41, 77, 99])


def poll(told=False, asked=ASKED, **keys):
    heard = []

    def aggregator(air):
        yield air.broadcast(Beam(beam := np.eye(4, dtype=complex)[0]))
        if told:
            yield air.broadcast(Poll(asked))
        heard.append((yield air.collect(Feedback, among=asked)))
        return Decision(beam, np.inf)

    def device(radio):
        while True:
            message = yield radio.listen()
            if isinstance(message, Poll if told else Beam):
                radio.send(Feedback(radio.gain), radio.among(asked) if told else None)

    rounds = probe(aggregator, device, **keys)
    for each, reports in zip(rounds, heard, strict=True):
        assert set(reports.device) <= set(asked)
        assert reports.gain == pytest.approx(each.gains[reports.device], rel=1e-6)
    return rounds, np.array([len(reports) for reports in heard])


@pytest.mark.parametrize("told", [False, True])
def test_a_poll_is_charged_once_and_only_the_asked_get_slots(told):
    (only,), heard = poll(told)
    assert only.record.traffic["poll", "down"][:2] == (1, 16 + 5 * 7)
    assert (heard[0], only.record.row["messages_up"], only.record.row["uses_up"]) == (5, 5, 5 * 48)


def test_no_poll_is_sent_if_everyone_is_asked():
    (only,), heard = poll(asked=np.arange(100))
    assert heard[0] == 100
    assert ("poll", "down") not in only.record.traffic


@pytest.mark.parametrize("access", ["scheduled", "aloha"])
def test_nobody_may_be_asked(access):
    (only,), heard = poll(asked=ASKED[:0], access=access, retries=2)
    assert (heard[0], only.record.row["messages_up"]) == (0, 0)


@pytest.mark.parametrize(
    ("keys", "arrives", "sent"),
    [
        ({"uplink_loss": 0.5, "retries": 2}, 1 - 0.5**3, 1.75),
        ({"downlink_loss": 0.2}, 0.8**2, 0.8**2),  # it must hear the beam and the poll
        ({"access": "aloha"}, 0.8**4, 1),
        ({"access": "aloha", "retries": 40}, 1, None),
    ],
)
def test_polls_under_loss_retries_and_aloha(keys, arrives, sent):
    rounds, heard = poll(rounds=300, **keys)
    assert heard.mean() / 5 == pytest.approx(arrives, abs=0.04)
    if sent:
        assert column(rounds, "messages_up").mean() / 5 == pytest.approx(sent, abs=0.07)


@pytest.mark.parametrize("asked", [[100], [-1], [0.5], [True] * 100])
def test_a_poll_of_no_device_is_refused(asked):
    with pytest.raises(netsim.RunError, match="from 0 to 99"):
        poll(asked=np.array(asked))


@pytest.mark.parametrize("bits", [32, 6])
def test_a_threshold_from_a_sounding_admits_its_device(bits):
    def aggregator(air):
        yield air.broadcast(Poll(np.arange(air.devices)))
        channel = (yield air.collect(Sounding)).channel
        beam = channel[7] / np.linalg.norm(channel[7])
        threshold = abs(channel[7].conj() @ beam) ** 2
        yield air.broadcast(Beam(beam))
        yield air.broadcast(Threshold(threshold))
        return Decision(beam, threshold)

    def device(radio):
        yield radio.listen()
        radio.send(Sounding())
        yield radio.listen()
        threshold = (yield radio.listen()).threshold
        radio.join(radio.gain >= threshold)

    for each in probe(aggregator, device, rounds=200, gain_bits=bits):
        assert 7 in each.record.selected
        assert each.record.row["qualifying"] == len(each.record.selected)
        assert each.record.row["mse"] <= each.record.row["mse_applied"] * (1 + 1e-12)


@pytest.fixture
def solve(write, tmp_path):
    def solve(body, jobs=1, **keys):
        keys = channel_file(tmp_path, rayleigh(2, 30, 4)) | {"normalize": "none"} | keys
        tree = scenario(protocol="full-csi", solver="first", **keys)
        plan = runner.plan(tree, write(SOLVER, "BODY", body))
        runner.execute(plan, folder := Path(mkdtemp(dir=tmp_path)), warn=print, jobs=jobs)
        return folder

    return solve


def test_a_solver_of_ones_own(solve):
    gain = np.sort(abs(rayleigh(2, 30, 4)[:, 0]) ** 2)
    (row,) = table(solve("return 3 * beam, list(rows)", jobs=2))
    assert (row["selected"], float(row["mse"])) == ("10", pytest.approx(1 / gain[-10]))
    (row,) = table(solve("return beam, gain >= threshold", mse_limit=2))
    assert int(row["selected"]) == sum(gain >= 0.5)


@pytest.mark.parametrize(
    "body",
    [
        "pass",
        "return beam",
        "return beam[:3], rows",
        "return beam, [30]",
        "return beam, [-1]",
        "return beam, [0.5]",
    ],
)
def test_a_malformed_solution_stops_the_run(solve, body):
    with pytest.raises(netsim.RunError, match="solver first must return a beam of 4 entries"):
        solve(body)


@pytest.mark.parametrize(
    "body",
    [
        "raise SolverError('no')",
        "return 0 * beam, rows",
        "return np.nan * beam, rows",
        "return beam, range(30)",
    ],
)
def test_an_unfit_solution_fails_its_round(solve, body):
    (row,) = table(solve(body, mse_limit=2))
    assert (row["outcome"], row["selected"]) == ("solver_failed", "0")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_solver_that_keeps_state_gives_its_one_process_result(solve, jobs):
    folder = solve("CALLS.append(0); return beam, rows[: len(CALLS)]", jobs, rounds=6)
    assert [int(row["selected"]) for row in table(folder)] == [1, 2, 3, 4, 5, 6]
    assert "or its solver changes itself" in (folder / "summary.json").read_text("utf-8")


def test_an_entry_point_supplies_a_solver(write, tmp_path, monkeypatch):
    write(SOLVER, "BODY", "return beam, rows")
    (info := tmp_path / "own-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: own\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[netsim.solvers]\nfirst = own:First\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    sets = ["--set=protocol={name: full-csi, solver: first}", "--set=log.level=rounds"]
    done = fresh_command("run", "min-mse", *sets, "--set=rounds=1", "--out", tmp_path / "r")
    assert done.returncode == 0
    beam = json.loads((tmp_path / "r/messages.jsonl").read_text())["beam"]
    assert beam[0] == [1, 0]


FAULTS = {
    "A second run differs": ("(air.rng,", "(np.random.default_rng(),"),
    "A cohort of 1 differs": ("where=turns > 0", "where=radio.gain > np.sum(radio.gain) / 12"),
    "it stops with IndexError": (" if len(reports) else np.inf", ""),
    "It changes itself": ("        reports =", "        self.beam = beam\n        reports ="),
}


@pytest.mark.parametrize("finding", FAULTS)
def test_the_check_finds_a_planted_fault(write, finding):
    tree = scenario(protocol="battery", devices=12, select=2)
    assert finding in plugins.check(tree, plugins=write(BATTERY, *FAULTS[finding]))[0]


def test_the_command_reports_the_check(write):
    (own,) = write(BATTERY, *FAULTS["A second run differs"])
    out, err = cli("check", "tiny", "--set=protocol.name=battery", "--plugin", own)
    assert "of the trials failed" in out
    assert "Draw only from air.rng" in err
