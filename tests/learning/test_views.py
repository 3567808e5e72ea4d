"""What the views say of a sum's error and of fairness, once updates are really sent."""

import contextlib

import numpy as np
import pytest

import netsim
from netsim.analysis import caveats, losses
from netsim.analysis.runs import Run
from netsim.errors import RunError
from netsim.report import remarks
from tests.learning.sums import derived
from tests.support import scenario


def looped(folder, learning, plugins=(), **keys):
    for round in netsim.rounds(
        scenario(**keys) | {"learning": learning}, plugins=plugins, out=folder
    ):
        with contextlib.suppress(RunError):  # A round may fail under retransmit.
            round.average(np.ones((len(round.selected), 2)))
    return Run.read(folder)


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("name", ["analog", "votes", "digital", "ideal", "retransmit"])
def test_a_run_says_if_the_error_of_the_sum_does_not_apply(tmp_path, name, renamed):
    learning = {"aggregation": "twin" if renamed else name}
    run = looped(tmp_path, learning, [derived(name)], rounds=2, uplink_loss=0.1)
    said = caveats.conditions(run.scenario, run.summary)
    assert ("exact_sum" in said) == (name in ("digital", "ideal"))
    assert ("lost_updates" in said) == (name in ("analog", "votes"))


@pytest.mark.parametrize(("length", "said"), [(20, True), (20_000, False)])
def test_a_run_says_if_its_sums_are_too_short_to_meet_the_neighbours(tmp_path, length, said):
    tree = scenario(rounds=4, devices=8, select=4, noise_db=-140)
    tree |= {"network.neighbours": 6, "network.topology.kind": "disc", "learning": {}}
    rng = np.random.default_rng(0)
    for round in netsim.rounds(tree, out=tmp_path):
        round.average(rng.normal(size=(4, length)))
    assert ("seldom overlap" in "".join(losses.remarks([Run.read(tmp_path)]))) == said


def test_a_loop_and_its_lottery_count_only_summed_updates(tmp_path):
    learning = {"training_time": ["1 s", "2 s", "50 s", "60 s"], "wait": "10 s"}
    run = looped(tmp_path, learning, devices=4, select=4, rounds=3)
    assert run.summary["fairness"]["jain"] == 0.5
    # Two of four devices are drawn in each of three rounds.
    assert remarks.equal_chances(run) == pytest.approx(6**2 / (6**2 + 4 * 3 * 2 * 0.5))


def test_votes_move_an_entry_without_a_vote_by_a_whole_step_at_random():
    round = next(netsim.rounds(scenario() | {"learning": {"aggregation": "votes"}}))
    step = round.average(np.zeros((len(round.selected), 4000)))
    assert abs(step) == pytest.approx(0.01)
    assert np.mean(step > 0) == pytest.approx(0.5, abs=0.03)
