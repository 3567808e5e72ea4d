"""Stragglers in runs that train: old models, resume, replay, and what the views say."""

import csv
import json

import numpy as np
import pytest

import netsim
from netsim.analysis.pooling import pooled
from netsim.analysis.query import Query
from netsim.analysis.runs import Run
from netsim.execution.replay import Replay
from netsim.learning import partition
from netsim.records.saved import saved_scenario
from netsim.records.writer import RunWriter
from netsim.report.speeds import by_speed, settings_by_speed
from netsim.report.text_chart import TextChart
from netsim.report.trace import trace
from netsim.streams import stream
from tests.learning.images import prepared, records, scenario
from tests.support import parse_lines

pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(not the official mnist|enough for only|infinite mean)"
)
FOUR = {"network.devices": 4, "objective.select": 2, "log.level": "messages"}
TIMES = ["1 s", "2 s", "15 s", "100 s"]
STALE = {"order": "train-first", "wait": "10 s", "max_staleness": 2}
FILES = ("rounds.csv", "signaling.csv", "devices.csv", "messages.jsonl")


def test_a_stale_device_trains_from_the_model_that_it_was_given(digits, monkeypatch):
    from netsim.learning.trainer import Trainer

    times = ["1 s", "15 s", "27 s", "100 s"]
    keys = FOUR | {"objective.select": 4, "rounds": 6}
    tree = scenario(digits, keys, training_time=times, aggregation="ideal", **STALE)
    setup = prepared(tree)
    trainer = Trainer(setup.scenario, setup.data, None)
    shares = partition.shares(setup.scenario, setup.data)
    models = [trainer.initial]
    late_by = [{0: 0}, {0: 0, 1: 1}, {0: 0, 2: 2}, {0: 0, 1: 1}, {0: 0}, {0: 0, 1: 1, 2: 2}]
    for index, staleness in enumerate(late_by):
        total = 0
        for device, rounds in staleness.items():
            rng = stream(0, index - rounds, f"batches {device}")
            update, _ = trainer.update(models[index - rounds], shares[device], rng)
            total = total + update / np.sqrt(1 + rounds)
        models.append((models[-1] + total / len(staleness)).astype(np.float32))

    trained = []
    update = Trainer.update
    monkeypatch.setattr(Trainer, "update", lambda *given: trained.append(1) or update(*given))
    rounds = records(tree)
    assert len(trained) == sum(map(len, late_by))
    for record, model in zip(rounds, models[1:], strict=True):
        assert record.state["model"] == pytest.approx(model, abs=1e-5)
    kept = [[key[-1] for key in each.state if key.startswith("old_model")] for each in rounds]
    assert kept == [["0"], ["0"], ["2"], ["3"], ["3", "4"], []]


@pytest.mark.parametrize(
    "learning",
    [
        {"wait": "3 s"},
        STALE | {"wait": "1 s", "model_bits": 8, "weights": "examples", "size_spread": 0.5},
    ],
)
def test_a_stopped_run_resumes_grows_and_replays_to_the_same_bytes(
    digits, tmp_path, monkeypatch, learning
):
    keys = {"rounds": 6, "log.level": "messages", "engine.cohort": 20, "link.downlink_loss": 0.1}
    keys |= {"radio.power_control": "optimal", "link.offline": 0.1}
    tree = scenario(digits, keys, training_time="3 s", training_spread=1, **learning)
    netsim.run(tree, tmp_path / "whole")

    commit = RunWriter.commit

    def stopping(writer, record):
        if writer.done == 2:
            raise KeyboardInterrupt
        commit(writer, record)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RunWriter, "commit", stopping)
        netsim.run(tree | {"rounds": 4}, tmp_path / "parts")
    netsim.run(tree | {"rounds": 4}, tmp_path / "parts", resume=True)
    netsim.run(tree, tmp_path / "parts", resume=True)
    for name in FILES:
        assert (tmp_path / "parts" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()

    stored = parse_lines((tmp_path / "whole/messages.jsonl").read_bytes())
    replay = Replay(tmp_path / "whole")
    for index in (4, 1, 5):
        own = [line for line in stored if line["round"] == index and line["event"] != "model"]
        again = parse_lines(b"\n".join(replay.lines(index)))
        assert again[:-1] == own[:-1]
        assert again[-1]["selected_devices"] == own[-1]["selected_devices"]


def test_only_a_run_with_stragglers_has_their_columns(digits, tmp_path):
    def added(name, **learning):
        netsim.run(scenario(digits, FOUR | {"rounds": 1}, **learning), tmp_path / name)
        text = "".join((tmp_path / name / file).read_text() for file in FILES)
        words = ("finished", "training_time_s", "times_late", "model_late", "staleness")
        return [word for word in words if word in text]

    assert added("plain", training_time="1 s") == []
    assert added("listed", training_time=TIMES) == ["finished", "training_time_s", "times_late"]
    assert added("stale", training_time=TIMES, **STALE)[3:] == ["model_late", "staleness"]


@pytest.fixture(scope="module", params=["train-first", "select-first"])
def late(request, digits, tmp_path_factory):
    """Devices 2 and 3 are late in both rounds."""
    out = tmp_path_factory.mktemp("late") / "run"
    keys = FOUR | {"objective.select": 4, "rounds": 2}
    netsim.run(scenario(digits, keys, training_time=TIMES, order=request.param, wait="10 s"), out)
    return out


def test_the_explanation_says_that_it_was_still_training(late):
    said = netsim.open(late).explain(0, 2)["explanation"]
    assert "it was still training when the aggregator went on, with 5,000 ms to go" in said
    assert "offline" not in said


def test_the_chart_and_the_trace_show_it(late):
    lines = parse_lines((late / "messages.jsonl").read_bytes())
    lines = [line for line in lines if line["round"] == 0]
    chart = TextChart(4, Query()).draw(lines)
    (line,) = (line for line in chart if "2 devices still training [2,3]" in line)
    assert line.count("~") == 2
    document = "".join(trace(lines, saved_scenario(late, []), None))
    events = json.loads(document)["traceEvents"]
    tracks = {each["tid"]: each["args"]["name"] for each in events if each["name"] == "thread_name"}
    marked = [tracks[each["tid"]] for each in events if each["name"] == "still training"]
    assert marked == ["rounds", "device 2", "device 3"]


def test_the_devices_table_and_the_page_have_their_speeds(late):
    with (late / "devices.csv").open() as file:
        rows = [(row["training_time_s"], row["times_late"]) for row in csv.DictReader(file)]
    assert rows == [("1.0", "0"), ("2.0", "0"), ("15.0", "2"), ("100.0", "2")]
    plot = by_speed(Run.read(late))
    took_part, was_late, _ = plot.figure.axes[0].lines
    assert took_part.get_xydata().tolist() == [[1, 100], [2, 100], [15, 0], [100, 0]]
    assert was_late.get_ydata().tolist() == [0, 0, 100, 100]
    assert "The quickest 2 of 4 had 100% of the turns." in plot.caption
    (study,) = settings_by_speed(pooled([Run.read(late)]))
    assert study.figure.axes[0].lines[0].get_xydata().tolist() == took_part.get_xydata().tolist()


@pytest.mark.filterwarnings("ignore:.*selected fewer than S")
def test_the_page_heads_the_late_updates_in_words(late, tmp_path):
    page = netsim.open(late).report(tmp_path).read_text()
    assert "Late updates" in page


def test_fairness_counts_only_the_updates_that_were_summed(digits, tmp_path):
    keys = FOUR | {"objective.select": 4, "rounds": 2}
    tree = scenario(digits, keys, training_time=TIMES, wait="10 s", local_steps=1)
    netsim.run(tree, tmp_path / "run")
    result = netsim.run(tree | {"rounds": 3}, tmp_path / "run", resume=True)
    assert result.rounds["selected"].tolist() == [4, 4, 4]
    assert result.summary["fairness"] == {"jain": 0.5, "never_selected": 2, "longest_wait": 3}
