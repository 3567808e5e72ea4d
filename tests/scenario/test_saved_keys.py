"""A folder's scenario keeps every key that had an effect, whichever feature made use of it."""

import re

import numpy as np
import pytest

import netsim
from netsim.plugins import built_in
from netsim.protocols import Feedback, Threshold
from tests.support import scenario

LOSSY = {"rounds": 6, "devices": 12, "select": 2, "uplink_loss": 0.5}
OPTIMAL = {"radio.power_control": "optimal"}


class Asks(built_in("random-beam")):
    name = "asks"

    def aggregator(self, air):
        decision = yield from super().aggregator(air)
        yield air.broadcast(Threshold(decision.threshold))
        yield air.collect(Feedback)
        return decision


@pytest.mark.parametrize(
    ("keys", "link"),
    [
        (OPTIMAL | {"protocol.feedback": "ladder"}, {"retries": 2}),
        (
            OPTIMAL | {"protocol.feedback": "gated", "link.closing_pilot_uses": 1},
            {"access": "aloha"},
        ),
        ({"protocol.name": "asks", "protocol.feedback": "ladder"}, {"retries": 2}),
    ],
)
def test_a_folder_runs_again_as_it_ran(tmp_path, keys, link):
    def uses(source, out=None):
        return netsim.run(source, out, plugins=[Asks]).rounds["uses_up"].tolist()

    ran = uses(scenario(**LOSSY, **link) | keys, tmp_path)
    assert uses(tmp_path / "scenario.yaml") == ran != uses(scenario(**LOSSY) | keys)


def test_a_folder_that_lacks_its_retries_is_resumed_with_them(tmp_path):
    tree = scenario(**LOSSY, retries=2) | OPTIMAL | {"protocol.feedback": "ladder"}
    whole = netsim.run(tree).rounds["uses_up"].tolist()
    netsim.run(tree | {"rounds": 1}, tmp_path)
    saved = tmp_path / "scenario.yaml"
    saved.write_text(re.sub(r" *retries: 2\n", "", saved.read_text()))
    assert netsim.run(tree, tmp_path, resume=True).rounds["uses_up"].tolist() == whole


def test_the_neighbours_downlink_power_counts_without_noisy_signaling(tmp_path):
    def errors(source, out=None):
        found = []
        for round in netsim.rounds(source, out=out):
            round.average(np.eye(4, 2000))
            found.append(round.row["model_mse"])
        return found

    tree = scenario(rounds=3, devices=8, select=4, noise_db=-140)
    tree |= {"network.neighbours": 6, "network.topology.kind": "disc"}
    ran = errors(tree | {"radio.downlink_gain_db": 20}, tmp_path)
    assert errors(tmp_path / "scenario.yaml") == ran != errors(tree)
