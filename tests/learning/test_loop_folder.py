"""`netsim.rounds(out=...)` leaves a run's folder, however the loop ends."""

import csv
import errno
import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import netsim
from netsim import InputError, RunError
from netsim.analysis.runs import Run
from netsim.learning.exchange import Exchange
from netsim.records.appender import Appender
from netsim.records.totals import DeviceTotals
from tests.report.support import cli
from tests.support import command, scenario

CELL = scenario(devices=8, select=3, rounds=6)
ACCURACIES = [None, 0.3, None, 0.86, 0.8, 0.9]


def vectors(round, length=10):
    return np.random.default_rng(round.row["round"]).normal(size=(len(round.selected), length))


def train(folder, cell=CELL, **keys):
    """Each round's row, as the loop last saw it."""
    rows = []
    for round, accuracy in zip(netsim.rounds(cell, out=folder, **keys), ACCURACIES, strict=True):
        if round.row["round"] != 2:
            round.average(vectors(round), model_size=1000)
        if accuracy:
            round.record(accuracy=accuracy)
        rows.append(round.row)
    return rows


def assert_holds(folder, rows):
    """The table, the summary and the log all hold just these rounds."""
    result = netsim.open(folder)
    assert result.summary["complete"] and result.summary["rounds"] == len(rows)
    assert set(result.rounds) == {name for row in rows for name in row}
    for name in set(result.rounds) - {"outcome"}:
        cells = np.array([row.get(name) for row in rows], dtype=float)
        np.testing.assert_array_equal(result.rounds[name], cells, name)
        metric = result.summary["metrics"][name]
        assert metric["count"] == np.count_nonzero(~np.isnan(cells))
        assert not metric["count"] or metric["median"] == np.nanmedian(cells)
    lines = list(map(json.loads, (folder / "messages.jsonl").read_text().splitlines()))
    ends = [line["round"] for line in lines if line["event"] == "round_end"]
    assert ends == list(range(len(rows))) and lines[-1]["event"] == "round_end"
    uses = sum(row[name] for row in rows for name in row if name.endswith(("uses_up", "uses_down")))
    assert sum(line.get("uses", 0) for line in lines) == uses
    with (folder / "devices.csv").open() as file:
        energy = sum(float(device["model_energy_up"]) for device in csv.DictReader(file))
    assert energy == pytest.approx(sum(row["model_energy_up"] for row in rows))
    assert not list(Run.read(folder).doubts())
    assert not list(folder.glob(".*"))


def test_the_folder_holds_the_rounds_that_the_loop_saw(tmp_path):
    rows = train(tmp_path)
    assert_holds(tmp_path, rows)
    assert train(None) == rows


def test_without_a_sum_the_files_are_those_of_a_run(tmp_path):
    run = netsim.run(CELL, tmp_path / "run")
    rows = [round.row for round in netsim.rounds(CELL, out=tmp_path / "loop")]
    assert_holds(tmp_path / "loop", rows)
    for name in ("messages.jsonl", "signaling.csv", "scenario.yaml"):
        assert (tmp_path / "loop" / name).read_bytes() == (tmp_path / "run" / name).read_bytes()
    table = netsim.open(tmp_path / "loop").table()
    assert table[list(run.rounds)].equals(run.table()) and not table["model_uses_down"].any()


def test_model_size_is_the_broadcasts_and_changes_nothing_else():
    first, second = (next(netsim.rounds(CELL)) for _ in range(2))
    mean = first.average(vectors(first, 78))
    assert second.average(vectors(second, 78), model_size=np.int64(7850)).tolist() == mean.tolist()
    assert second.row["model_bits_down"] - first.row["model_bits_down"] == 32 * (7850 - 78)
    changed = {name for name in first.row if first.row[name] != second.row[name]}
    assert changed == {"model_bits_down", "model_uses_down", "model_duration_s"}


def test_model_size_bills_a_round_that_selects_nobody():
    round = next(netsim.rounds(scenario(devices=8, mse_limit=1e-9)))
    with pytest.raises(RunError, match="nobody"):
        round.average([], model_size=50)
    assert round.row["model_bits_down"] == 16 + 32 * 50  # with its header


@pytest.mark.parametrize("size", [0, -1, 2.5, "9", 10**30, np.ones(2, int)])
def test_a_wrong_model_size_sends_nothing(size):
    round = next(netsim.rounds(CELL))
    with pytest.raises(InputError, match="model_size must be a whole number"):
        round.average(vectors(round), model_size=size)
    assert round.row["model_bits_down"] == 0


def test_a_recorded_accuracy_gives_the_cost_of_a_target(tmp_path):
    rows = train(tmp_path)[:4]
    found = netsim.compare(tmp_path, target="accuracy=0.85").iloc[0]

    def total(*ends):
        return sum(row[name] for row in rows for name in row if name.endswith(ends))

    assert (found["target_rounds_mean"], found["accuracy_last_mean"]) == (4, 0.9)
    assert found["target_uses_mean"] == total("uses_up", "uses_down")
    assert found["target_time_s_mean"] == pytest.approx(total("duration_s"), abs=1e-4)  # gaps
    assert found["target_energy_up_mean"] == pytest.approx(total("energy_up"))


def test_columns_may_come_late_and_have_names_of_other_tables(tmp_path):
    rows = []
    for index, round in enumerate(netsim.rounds(CELL, out=tmp_path)):
        round.record(**{f"from_{index}": np.float32(index)}, self=True, never=np.nan)
        if index > 2:
            round.record(bits=2.5, kind=np.array([7]), direction=1)
            round.record(kind=0.5)
        rows.append(dict(round.row))
        round.row["selected"] = -1
    assert_holds(tmp_path, rows)
    found = netsim.compare(tmp_path).iloc[0]
    assert (found["plugin.bits_mean"], found["kind_mean"], found["from_5_mean"]) == (2.5, 0.5, 5)
    assert found["bits_mean"] == rows[0]["bits_up"] + rows[0]["bits_down"]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"mse": 1}, "mse is a column of netsim's"),
        ({"model_uses_up": 1}, "is a column of netsim's"),
        ({"=a b": 1}, "must be one word"),
        ({"accuracy": 91}, "Divide a percentage"),
        *(({"x": x}, "x must be one real number") for x in ("1", [1], np.ones(2), np.array(1j))),
        ({f"x{index}": 1 for index in range(200)}, "at most 200"),
    ],
)
def test_a_wrong_record_leaves_no_trace(tmp_path, columns, cause):
    for round in netsim.rounds(CELL | {"rounds": 1}, out=tmp_path):
        with pytest.raises(InputError, match=cause):
            round.record(fine=1, **columns)
    with pytest.raises(InputError, match="is over"):
        round.record(fine=1)
    assert "fine" not in {*round.row, *netsim.open(tmp_path).rounds}


@pytest.mark.parametrize("stop", [None, ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("last", [0, 3])
def test_a_loop_that_stops_early_keeps_its_last_round(tmp_path, stop, last):
    rows = []
    try:
        for round in netsim.rounds(CELL, out=tmp_path):
            round.average(vectors(round))
            rows.append(round.row)
            if round.row["round"] == last:
                round.record(accuracy=0.9)
                if stop:
                    raise stop
                break
    except (ZeroDivisionError, KeyboardInterrupt):
        assert stop
    assert_holds(tmp_path, rows)
    with pytest.warns(UserWarning, match=f"The loop ended after {last + 1} of 6 rounds"):
        netsim.compare(tmp_path)


@pytest.mark.parametrize(
    ("owner", "method", "kept"), [(DeviceTotals, "add", 3), (Exchange, "_send_model", 2)]
)
def test_ctrl_c_inside_netsim_leaves_no_half_round(tmp_path, monkeypatch, owner, method, kept):
    rows, real = [], getattr(owner, method)

    def pressing(*arguments):
        if len(rows) == 3:
            signal.raise_signal(signal.SIGINT)
        return real(*arguments)

    monkeypatch.setattr(owner, method, pressing)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        for round in netsim.rounds(CELL, out=tmp_path):
            rows.append(round.row)
            round.average(vectors(round))
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert_holds(tmp_path, rows[:kept])


def test_a_full_disk_keeps_the_rounds_before_it(tmp_path, monkeypatch):
    def full(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        for round in netsim.rounds(CELL, out=tmp_path):
            if round.row["round"] == 3:
                monkeypatch.setattr(Appender, "_put", full)
    with pytest.warns(UserWarning, match=r"is unfinished\.$"):
        assert netsim.open(tmp_path).rounds["round"].tolist() == [0, 1, 2]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("ending", "rounds"), [("1 / 0", 3), ("os._exit(1)", 2)])
@pytest.mark.slow
def test_an_iterator_that_is_held_until_the_process_ends(tmp_path, ending, rounds):
    code = f"""import os, netsim
held = netsim.rounds({CELL}, out="mine")
os.chdir("..")
for accuracy in (0.1, 0.2, 0.3):
    next(held).record(accuracy=accuracy)
{ending}"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert b"netsim" not in done.stderr
    result = netsim.open(tmp_path / "mine")
    assert result.rounds["accuracy"].tolist() == [0.1, 0.2, 0.3][:rounds]
    assert result.summary["complete"] == (rounds == 3)
    assert netsim.compare(tmp_path / "mine")["accuracy_last_mean"][0] == rounds / 10


def test_the_folder_is_held_until_force_takes_it_over(tmp_path):
    netsim.rounds(CELL, out=tmp_path)  # dropped before its first round
    assert not list(tmp_path.iterdir())
    held = netsim.rounds(CELL, out=tmp_path)
    next(held).record(old=1)
    with pytest.raises(InputError, match="another run is writing"):
        netsim.rounds(CELL, out=tmp_path)
    rows = train(tmp_path, force=True)
    with pytest.raises(InputError, match="a later loop"):
        next(held)
    with pytest.raises(InputError, match="files in it, or choose"):
        netsim.rounds(CELL, out=tmp_path)
    assert_holds(tmp_path, rows)


@pytest.mark.parametrize("rounds", [6, 9])
def test_a_resume_is_refused_and_touches_nothing(tmp_path, rounds):
    rows = train(tmp_path)
    with pytest.raises(InputError, match="a loop of your own wrote it"):
        netsim.run(CELL | {"rounds": rounds}, tmp_path, resume=True)
    assert_holds(tmp_path, rows)


@pytest.mark.filterwarnings("ignore")
def test_a_round_without_a_log_is_replayed_on_the_loops_clock(tmp_path):
    gains = np.random.default_rng(0).normal(size=(6, 8, 4, 2)) @ [1, 1j]
    cell = CELL | {"channel.array": gains, "learning.training_time": "5 ms"}
    train(tmp_path / "logged", cell)
    train(tmp_path / "bare", cell | {"log.level": "off"})
    logged, bare = (netsim.open(tmp_path / name).messages(round=4) for name in ("logged", "bare"))
    assert {"model", "update"} <= set(logged["kind"])
    signaling = logged[logged["event"].isin(["message"])][["t_ns", "kind", "uses"]]
    again = bare[bare["event"] == "message"][["t_ns", "kind", "uses"]]
    assert len(again) and again.to_numpy().tolist() == signaling.to_numpy().tolist()


def test_loops_pool_their_seeds_with_each_other_alone(tmp_path):
    for seed in (1, 2):
        train(tmp_path / str(seed), CELL | {"seed": seed})
    netsim.run(CELL | {"seed": 3}, tmp_path / "3")
    with pytest.warns(UserWarning, match="If their code differs"):
        assert netsim.compare(*(tmp_path / name for name in "123"))["seeds"].tolist() == [2, 1]


@pytest.mark.usefixtures("page_alone")
def test_the_commands_read_it(tmp_path):
    for round in netsim.rounds(CELL | {"learning.training_time": "5 ms"}, out=tmp_path):
        round.average(vectors(round))
        round.record(accuracy=0.125, drift=3)
    said = command("log", tmp_path, "--round", 5, "--explain", "--device", round.selected[0])
    assert (said.returncode, "was selected" in said.stdout) == (0, True)
    cli("report", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "12.5%" in page and "drift" in page and "Accuracy against time" in page
    assert "dataset mnist-5k" not in page


def test_a_recorded_column_has_an_interval_over_batches_and_leaves_the_others_alone(tmp_path):
    cell = CELL | {"rounds": 32, "learning.training_time": "5 ms"}
    for round in netsim.rounds(cell, out=tmp_path):
        round.record(drift=round.row["round"])
    summary, found = netsim.open(tmp_path).summary, netsim.compare(tmp_path).iloc[0]
    batch_means = np.arange(32).reshape(8, 4).mean(axis=1)
    ci95 = 2.3646 * batch_means.std(ddof=1) / 8**0.5  # Student's, with 7 degrees of freedom
    assert [summary["metrics"]["drift"]["ci95"], found["drift_ci95"]] == pytest.approx(
        [ci95] * 2, 1e-4
    )
    assert not summary["correlated"] and not Run.read(tmp_path).correlated
