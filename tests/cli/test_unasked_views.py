"""Unasked frames in the chart, the trace and the explanation."""

import itertools
import json

import pytest

import netsim
from tests.support import ROOT, command, parse_lines, scenario

PLUGIN = ROOT / "examples/plugins/pure_aloha.py"


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Four frames of 50 µs begin within a window of 20 µs, so all collide, at their only try."""
    out = tmp_path_factory.mktemp("aloha") / "run"
    tree = scenario(protocol="pure-aloha", devices=4, select=2, turnaround="0 s", level="messages")
    tree["protocol"]["options"] = {"window_ns": 20_000, "attempts": 1}
    netsim.run(tree, out, plugins=[PLUGIN])
    return out


def test_the_chart_has_an_arrow_for_each(crowded):
    chart = command("log", crowded, "--chart").stdout
    assert "feedback ×4 unasked: 0 delivered, 4 collided, 1 collision" in chart
    assert chart.count("#──") == 4


def test_the_trace_has_each_at_its_time_and_length(crowded):
    lines = parse_lines((crowded / "messages.jsonl").read_bytes())
    starts = [line["t_ns"] / 1e3 for line in lines if line.get("status") == "collided"]
    events = json.loads(command("log", crowded, "--trace").stdout)["traceEvents"]
    bars = [(each["ts"], each["dur"]) for each in events if each["name"] == "feedback: collided"]
    assert bars == [(start, 50) for start in starts]
    (spell,) = (each for each in events if each["name"] == "feedback: collision")
    assert spell["dur"] == pytest.approx(starts[3] - starts[0] + 50)


def test_the_explanation_says_what_became_of_it(crowded):
    said = command("log", crowded, "--round", 0, "--device", 1, "--explain", "--plugin", PLUGIN)
    assert "its unasked feedback collided" in said.stdout


def test_no_two_bars_of_a_thread_overlap_as_perfetto_would_drop_one():
    tree = scenario(protocol="pure-aloha", devices=100, rounds=2)
    result = netsim.run(tree, plugins=[PLUGIN])
    events = json.loads(result.messages(form="trace"))["traceEvents"]
    bars = sorted(
        (each["tid"], round(1e3 * each["ts"]), round(1e3 * each["dur"]))
        for each in events
        if each["ph"] == "X"
    )
    assert len(bars) > result.rounds["messages_up"].sum() > 200
    for (thread, start, length), (other, following, _) in itertools.pairwise(bars):
        assert thread != other or start + length <= following
    names = {each["tid"]: each["args"]["name"] for each in events if each["name"] == "thread_name"}
    assert {thread for thread, *_ in bars} == set(names)
    assert "devices, lane 2" in names.values()
