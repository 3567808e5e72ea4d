"""What the commands and the files say of a run among neighbours."""

import json
import math
import re

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim.engine import footprint, forecast
from netsim.engine.budget import Budget
from netsim.execution import runner
from netsim.radio.grid import Grid
from netsim.report.run_figures import selection_map
from tests.report.support import asked, cli, saved
from tests.support import column, scenario, simulate, within

AMONG = {"topology": "disc", "neighbours": 6, "devices": 12, "select": 3, "errors": "snr"}


def prepared(**keys):
    return runner.plan(scenario(**AMONG | {"level": "off"} | keys)).setups[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("cells") / "run"
    netsim.run(scenario(**AMONG, rounds=3, level="messages", snr_db=30, bits_per_use=3), out)
    return out


def test_the_headline_names_the_neighbours_and_no_theory_is_shown(folder):
    result = netsim.open(folder)
    assert "N = 4, 6 neighbours 200 m apart, select 3" in str(result)
    assert not result.summary.get("theory")


def test_the_advice_is_of_the_neighbours_where_they_make_most_of_the_error():
    """The pilot shows the larger loss only because it comes first."""
    keys = {"extends": "urban", "rounds": 2, "network.neighbours": 6, "log.level": "off"}
    result = netsim.run(keys)
    losses = result.summary["sum_losses_db"]
    assert losses["pilot"] > losses["interference"] > 3
    assert "try a larger network.spacing" in str(result)


def test_an_explanation_blames_interference_for_a_frame_that_would_have_arrived(folder):
    lost = asked(folder, "--status", "lost", "--kind", "feedback")[0]
    (found,) = asked(folder, "--explain", "--round", lost["round"], "--device", lost["device"])
    rise = f"interference raised the noise by {lost['interference_db']:.1f} dB"
    assert rise in found["explanation"]
    assert found["undecoded"][0]["cause"] == "interference"


def test_an_explanation_blames_noise_for_a_frame_that_was_hopeless_anyway(tmp_path):
    saved(tmp_path, **AMONG, snr_db=-25)
    lost = asked(tmp_path, "--status", "lost", "--kind", "feedback")[0]
    (found,) = asked(tmp_path, "--explain", "--device", lost["device"])
    assert {each["cause"] for each in found["undecoded"]} == {"noise"}


def test_an_explanation_blames_interference_for_a_wrong_measurement(tmp_path):
    """The noise is negligible, and all neighbours send their pilots with the centre's."""
    keys = {"errors": "none", "noisy_signaling": True, "snr_db": 60, "spacing": 100}
    saved(tmp_path, **AMONG | keys)
    wrong = asked(tmp_path, "--explain")[0]["reasons"][0]
    setup = prepared(**keys)
    places = Grid(setup.scenario, setup.layout).aggregators[1:]
    distances = np.linalg.norm(places - setup.layout.positions[wrong["device"]], axis=1)
    rise_db = 60 + 10 * math.log10(np.sum((distances / 100) ** -3))
    assert f"raised the noise on its pilot by {rise_db:.1f} dB" in wrong["explanation"]


def test_a_missed_broadcast_has_the_devices_own_interference(folder):
    line = asked(folder, "--status", "missed", "--kind", "threshold")[0]
    device = line["missed_by"][-1]
    (own,) = asked(folder, "--round", line["round"], "--kind", "threshold", "--device", device)
    setup = prepared()
    places = Grid(setup.scenario, setup.layout).aggregators[1:]
    distances = np.linalg.norm(places - setup.layout.positions[device], axis=1)
    rise = 1 + 1000 * np.sum((distances / 100) ** -3)
    assert own["interference_db"] == pytest.approx(10 * math.log10(rise), abs=0.05)


def test_the_trace_has_each_neighbours_bursts_beside_the_centres(folder):
    """All cells run the same exchange, and their farthest devices are nearly as far."""
    entries = json.loads(cli("log", folder, "--trace", "--round", 2)[0])["traceEvents"]
    names = {each["tid"]: each["args"]["name"] for each in entries if each["name"] == "thread_name"}
    tracks = {name: [] for name in names.values()}
    for bar in entries:
        if bar["ph"] == "X":
            tracks[names[bar["tid"]]].append(bar)
    beam, threshold = tracks["aggregator"]
    reports = [tracks[f"device {device}"][0] for device in range(12)]
    window = reports[0]["ts"], sum(bar["dur"] for bar in reports)
    expected = [(beam["ts"], beam["dur"]), window, (threshold["ts"], threshold["dur"])]
    for cell in range(1, 7):
        bars = tracks[f"neighbour {cell}"]
        assert [bar["name"] for bar in bars] == ["beam", "feedback", "threshold"]
        found = [(bar["ts"], bar["dur"]) for bar in bars]
        assert np.array(found) == pytest.approx(np.array(expected), abs=0.2)


def test_the_topology_holds_the_neighbours_and_reads_back_as_the_centre(folder):
    path = folder / "topology.graphml"
    graph = nx.read_graphml(path)
    assert [len(star) for star in nx.connected_components(graph)] == [13] * 7
    assert graph.nodes["cell1.aggregator"]["x"] == 200
    device = graph.nodes["cell1.0"]
    gain = (math.hypot(device["x"] - 200, device["y"]) / 100) ** -3
    assert graph.edges["cell1.aggregator", "cell1.0"]["gain"] == pytest.approx(gain)

    tree = scenario(topology={"path": str(path)}, devices=None, select=3, level="off")
    (again,) = runner.plan(tree).setups
    assert again.layout.gain.tolist() == prepared().layout.gain.tolist()
    assert any("78 nodes of neighbouring cells are left out" in each for each in again.warnings)


def test_the_map_has_the_neighbours_where_they_stand():
    setup = prepared()
    grid = Grid(setup.scenario, setup.layout)
    axes = selection_map(setup.layout.positions, np.arange(12), 12, grid).figure.axes[0]
    (masts,) = [line for line in axes.lines if line.get_label() == "neighbour"]
    assert np.hypot(*masts.get_data()) == pytest.approx([200] * 6)
    assert sum(len(dots.get_offsets()) for dots in axes.collections) == 7 * 12


def test_the_link_budget_foretells_the_frames_that_interference_destroys():
    keys = {"devices": 100, "bits_per_use": 2}
    setup = prepared(**keys)
    budget = Budget(setup.scenario, setup.layout, None)
    played = simulate(**AMONG | keys, rounds=10)
    assert budget.loss("up") > 0.05
    assert within(column(played, "lost") / 100, budget.loss("up"))
    assert within(column(played, "missed") / 100, budget.loss("down"))


def test_check_counts_the_neighbours():
    text, _ = cli("check", "urban", "--set", "network.neighbours=6")
    rises = re.findall(r"the noise rises by (\S+) dB", text)
    assert len(rises) == 2
    assert "loss to noise and interference" in text
    (warning,) = prepared(bits_per_use=16, snr_db=80).warnings
    assert "interference destroys" in warning
    assert "Raise network.spacing" in warning


def test_memory_and_a_solvers_time_grow_with_the_cells():
    keys = {"devices": 10**5, "protocol": "full-csi", "errors": "none"}
    lone, among = prepared(**keys, neighbours=0), prepared(**keys)
    assert forecast.solver_seconds(among.scenario) == 7 * forecast.solver_seconds(lone.scenario)
    one, seven = (sum(footprint.needs(each).values()) - 100e6 for each in (lone, among))
    assert seven == pytest.approx(7 * one, rel=0.02)


def test_a_sweep_may_use_the_spacing_at_some_points_only():
    sweep = {"network.neighbours": [0, 6], "network.spacing": [200, 400]}
    plan = runner.plan(scenario(topology="disc", level="off", sweep=sweep))
    assert not plan.warnings
    assert runner.plan(scenario(topology="disc", level="off", spacing=400)).warnings
