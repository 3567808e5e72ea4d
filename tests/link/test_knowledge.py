"""Each side acts on what reached it, and each frame meets its own link at its own time."""

import networkx as nx
import numpy as np
import pytest

from netsim.engine.simulator import Simulator
from netsim.execution import runner
from netsim.protocols import Decision, Feedback
from netsim.radio.levels import optimal_level
from netsim.records.log import MessageLog
from netsim.streams import Streams
from tests.support import parse_lines, probe, scenario, traced


def test_a_device_that_missed_its_acknowledgement_reports_again():
    tree = scenario(feedback="ladder", power_control="optimal", downlink_loss=0.3, select=20)
    repeats = 0
    for index in range(5):
        _, lines = traced(tree, index)
        waiting = set(lines[-1]["selected_devices"])
        arrived = set()
        frames = []
        for line in lines:
            if line.get("kind") in ("power_request", "ack") and "acknowledged" in line:
                missed = set(line.get("missed_by", ()))
                waiting -= set(line["acknowledged"]) - missed
                frames.append((waiting - missed, set()))
                repeats += len(arrived & waiting - missed)
            elif line.get("kind") == "power_report" and line["event"] == "message":
                frames[-1][1].add(line["device"])
                if line["status"] == "delivered":
                    arrived.add(line["device"])
        assert all(expected == senders for expected, senders in frames)
    assert repeats > 3


def test_a_wide_bands_levels_come_from_gains_as_the_reports_carry_them(tmp_path):
    gains = np.array([[9.0, 9.0, 0.99], [0.99, 9.0, 9.0], [9.0, 9.0, 9.0]])
    np.save(tmp_path / "h.npy", np.sqrt(gains)[:, None] + 0j)
    keys = {"path": str(tmp_path / "h.npy"), "axes": ["devices", "antennas", "subchannels"]}
    keys |= {"gain_bits": 3, "gain_range_db": [-20, 20], "noise_db": -10}  # steps of 5 dB
    _, lines = traced(scenario(**keys, select=3, power_control="optimal"))

    def rounded(values):
        return 10 ** (np.floor(2 * np.log10(values)) / 2)

    def levels(known):
        return rounded(optimal_level(known, 1, 0.1))

    (sent,) = [line["levels"] for line in lines if line.get("kind") == "power_level"]
    assert sent == pytest.approx(levels(rounded(gains)))
    assert sent != pytest.approx(levels(gains))


def test_an_unasked_frame_meets_the_loss_of_its_own_link(tmp_path):
    graph = nx.Graph()
    graph.add_node("base", role="aggregator")
    for device, loss in enumerate([0, 0.9, 0, 0.5]):
        graph.add_edge("base", f"d{device}", gain=1.0, loss=float(loss))
    nx.write_graphml(graph, tmp_path / "net.graphml")
    arrived = np.zeros(4)

    def aggregator(air):
        reports = yield air.hear(Feedback, 10**9)
        np.add.at(arrived, reports.device, 1)
        return Decision(np.eye(4)[0], np.inf)

    def device(radio):
        for turn in range(400):
            radio.send(Feedback(np.ones(4)), after=(4 * turn + np.arange(4)) * 10**5)

    topology = {"kind": "file", "path": str(tmp_path / "net.graphml")}
    probe(aggregator, device, devices=4, select=1, topology=topology)
    assert arrived[[0, 2]].tolist() == [400, 400]
    assert arrived[[1, 3]] == pytest.approx([40, 200], abs=30)


@pytest.mark.parametrize("order", ["train-first", "select-first"])
def test_finished_meets_aged_channels_only_once_the_signaling_has_begun(order):
    tree = scenario(devices=6, select=6, errors="snr", snr_db=30, doppler=20, ageing="clarke")
    tree["learning"] = {"order": order, "training_time": "1 s", "training_spread": 0.3}
    setup = runner.plan(tree, with_data=False).setups[0]
    text = []
    log = MessageLog(text.append)
    log.begin(0, 0)
    log.end(Simulator(setup, parts=[10]).round(0, "messages", log.burst).record)
    lines = [line for line in parse_lines(b"".join(text)) if line.get("kind") == "finished"]
    assert len(lines) == 6

    channels = setup.fading().round(0, Streams(setup.scenario.seed, 0))
    for line in lines:
        t_ns = 0 if order == "train-first" else line["t_ns"]
        row = channels.rows(t_ns, np.array([line["device"]]))
        assert line["snr_db"] == pytest.approx(30 + 10 * np.log10(np.sum(abs(row) ** 2)), abs=0.01)
