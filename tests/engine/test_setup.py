import json

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim import solvers
from netsim.execution import runner
from tests.support import channel_file, rayleigh, scenario


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"feedback": "gated"},
        {"feedback": "timer", "topology": "disc"},
        {"feedback": "tally", "topology": "disc"},
        {"feedback": "tally", "topology": "disc", "mse_limit": 0.1, "beams": 10},
        {"protocol": "steered-beam"},
        {"access": "aloha", "frame_slots": 40_000},
    ],
    ids=str,
)
def test_the_forecast_of_the_log_is_not_far_too_low(tmp_path, keys):
    tree = scenario(devices=3000, level="messages", **keys)
    netsim.run(tree, tmp_path)
    assert (tmp_path / "messages.jsonl").stat().st_size < 1.5 * runner.plan(tree).log_bytes


def graph_file(folder, gains):
    graph = nx.Graph(("aggregator", name, {"gain": gain}) for name, gain in gains.items())
    (folder / "net.json").write_text(json.dumps(nx.node_link_data(graph)))
    return {"path": str(folder / "net.json")}


def test_a_dropped_device_leaves_the_graph_too(tmp_path):
    channels = rayleigh(0, 4, 2)
    channels[1, 0] = np.nan
    topology = graph_file(tmp_path, {"a": 1, "b": 2, "c": 3, "d": 4})
    tree = scenario(select=1, topology=topology, **channel_file(tmp_path, channels))
    tree["channel"]["on_nan"] = "drop"
    setup = runner.plan(tree).setups[0]
    assert (setup.labels, setup.layout.gain.tolist()) == (["a", "c", "d"], [1, 3, 4])


def test_path_loss_without_positions_gets_a_warning(tmp_path):
    topology = graph_file(tmp_path, {"a": 1, "b": 2})
    assert runner.plan(scenario(devices=2, select=1, topology=topology)).warnings == []
    tree = scenario(devices=2, select=1, topology=topology | {"path_loss_exponent": 4})
    assert "path loss and shadowing have no effect" in runner.plan(tree).warnings[0]


def test_an_automatic_log_stays_near_its_budget_under_retried_aloha():
    keys = {"devices": 1000, "access": "aloha", "frame_slots": 64, "retries": 20, "rounds": 100}
    assert netsim.load(scenario(**keys)).log.level == "phases"  # every message would take 433 MB


@pytest.mark.parametrize(
    "keys",
    [
        {"devices": 50_000},
        {"devices": 50_000, "select": 20_000, "feedback": "tally"},
        {"beams": 300, "downlink_loss": 0.3},
        {"protocol": "steered-beam", "steps": 200},
        {"devices": 300, "access": "aloha", "frame_slots": 16, "retries": 30},
        {"protocol": "full-csi", "solver": "multistart", "acquisition": "report"},
    ],
    ids=str,
)
def test_a_trial_foresees_the_log_within_a_factor_of_two(tmp_path, keys):
    tree = scenario(level="messages", **keys)
    netsim.run(tree, tmp_path)
    assert 0.5 < (tmp_path / "messages.jsonl").stat().st_size / runner.plan(tree).log_bytes < 2


def test_a_trial_never_calls_the_solver(monkeypatch):
    monkeypatch.setattr(solvers, "solve", None)
    tree = scenario(protocol="full-csi", solver="multistart", devices=10**6)
    assert runner.plan(tree).setups[0].amounts["uses_up"] == pytest.approx(10**6)
