"""`netsim.rounds`, against `netsim.run` and the closed form of the sum's error."""

import subprocess
import sys

import numpy as np
import pytest

import netsim
from netsim import InputError, RunError
from netsim.execution import runner
from netsim.learning.traffic import ModelTraffic
from tests.learning.images import records, write_idx
from tests.learning.images import scenario as learning_scenario
from tests.support import scenario, within

RNG = np.random.default_rng(0)


def assert_same_rows(rows, columns, names):
    for name in names:
        cells = [np.nan if row[name] is None else row[name] for row in rows]
        np.testing.assert_array_equal(cells, columns[name], err_msg=name)


@pytest.mark.parametrize(
    "keys",
    [
        {"uplink_loss": 0.2, "downlink_loss": 0.1},
        {"priority": "age", "doppler": 50},
        {"protocol": "steered-beam", "warm_start": True, "doppler": 5},
    ],
)
def test_the_signaling_is_that_of_a_run_whether_or_not_it_averages(keys):
    tree = scenario(rounds=5, devices=40, **keys)
    columns = netsim.run(tree).rounds
    assert_same_rows([round.row for round in netsim.rounds(tree)], columns, columns)
    rows = []
    with pytest.warns(match="held still") if "doppler" in keys else np.errstate():
        for round in netsim.rounds(tree):
            round.average(RNG.normal(size=(len(round.selected), 9)))
            rows.append(round.row)
    assert_same_rows(rows, columns, columns.keys() - {"start_ns"})


@pytest.mark.filterwarnings("ignore:.*official")
def test_the_traffic_is_that_of_the_built_in_learning(tmp_path):
    write_idx(tmp_path)
    tree = learning_scenario(tmp_path, {"link.uplink_loss": 0.2}, training_time="3 ms")
    clock = 0
    for round, record in zip(netsim.rounds(tree), records(tree), strict=True):
        assert round.row["model_uses_up"] == 0
        round.average(RNG.normal(size=(len(round.selected), 50_890)))
        assert round.selected.tolist() == record.selected.tolist()
        assert round.row.pop("start_ns") == clock
        assert round.row.pop("model_mse") > 0
        assert round.row.pop("model_energy_up") > 0  # these two depend on the vectors
        assert round.row.items() <= record.row.items()
        clock += record.span_ns


@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
def test_the_error_has_its_closed_form(scale):
    """Each entry has the variance ν²σ²/(Pζ·S²), and no bias."""
    errors = []
    for round in netsim.rounds(scenario(rounds=20, noise_db=-10, power_db=3, gain_bits=32)):
        vectors = RNG.normal(5, 1, (10, 2001)) * np.arange(1, 11)[:, None] * scale
        variance = vectors.var(axis=1).max() * 0.1 / (10**0.3 * round.row["threshold"]) / 10**2
        errors.append((round.average(vectors) - vectors.mean(axis=0)) / np.sqrt(variance))
        assert round.row["model_mse"] == pytest.approx(round.row["mse_applied"], rel=0.15)
    assert within(np.ravel(errors), 0) and within(np.ravel(errors) ** 2, 1)


def test_each_vector_belongs_to_its_device():
    """Under loss, an ideal sum is the mean of the rows that arrived."""
    tree = scenario(rounds=4, uplink_loss=0.3) | {"learning": {"aggregation": "ideal"}}
    for round in netsim.rounds(tree):
        mean = round.average(np.eye(len(round.selected), dtype=np.float32))
        assert mean.dtype == np.float32
        assert mean[mean > 0] == pytest.approx([1 / (n := round.row["model_summed"])] * n)


@pytest.mark.parametrize("nothing", [[], np.zeros((0, 7))])
def test_nobody_selected(nothing):
    round = next(netsim.rounds(scenario(mse_limit=1e-9)))
    with pytest.raises(RunError, match="nobody was selected in round 0"):
        round.average(nothing)
    assert round.row["model_messages_up"] == 0
    # The aggregator cannot know it, and broadcasts a model if it is told the length.
    assert (round.row["model_bits_down"] >= 7 * 32) == isinstance(nothing, np.ndarray)


def test_nobody_arrived_and_the_attempt_is_booked():
    silent = 0
    for round in netsim.rounds(scenario(rounds=30, select=1, uplink_loss=0.6)):
        if len(round.selected):
            try:
                round.average(np.ones((len(round.selected), 4)))
            except RunError as error:
                assert "no update arrived" in str(error)
                assert round.row["model_summed"] == 0 and round.row["model_bits_down"] >= 128
                silent += 1
            else:
                assert round.row["model_summed"] > 0
    assert silent


@pytest.mark.parametrize(
    ("vectors", "cause"),
    [
        (np.ones((9, 3)), r"\(10, d\).*got \(9, 3\)"),
        (np.ones(10), r"got \(10,\)"),
        (np.ones((10, 0)), r"got \(10, 0\)"),
        (np.ones((10, 3), complex), "got complex128"),
        ([[1]] * 9 + [[1, 2]], "inhomogeneous"),
        (np.full((10, 3), np.nan), r"device \d+ in round 0 holds a NaN"),
    ],
)
def test_bad_vectors_cost_nothing_and_may_be_mended(vectors, cause):
    round = next(netsim.rounds(scenario()))
    with pytest.raises(InputError, match=cause):
        round.average(vectors)
    assert round.row["model_uses_down"] == 0
    assert round.average([[2, 2]] * 10).tolist() == [2, 2]


def test_a_round_averages_once_and_in_its_turn():
    rounds, vectors = netsim.rounds(scenario(rounds=2)), np.ones((10, 2))
    first, second = next(rounds), next(rounds)
    second.average(vectors)
    for round, cause in ((first, "round 0 is over"), (second, "round 1 has been averaged")):
        with pytest.raises(InputError, match=cause):
            round.average(vectors)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"sweep": {"seed": [0, 1]}}, "sweep"), ({"learning.order": "train-first"}, "select-first")],
)
def test_what_a_loop_cannot_follow_is_refused_at_once(keys, cause):
    with pytest.raises(InputError, match=cause):
        netsim.rounds(scenario() | keys)


def test_it_needs_no_pytorch():
    code = """import sys; sys.modules["torch"] = sys.modules["flwr"] = None; import netsim
next(netsim.rounds("learn")).average([[1, 2]] * 10)
import netsim.plugins, netsim.flower"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[flower]"' in done.stderr.splitlines()[-1]


def test_no_sum_is_played_to_size_a_log_that_is_never_written(monkeypatch):
    lengths, make = [], ModelTraffic.__init__

    def noting(self, scenario, parts, *rest):
        lengths.append(sum(parts))
        make(self, scenario, parts, *rest)

    monkeypatch.setattr(ModelTraffic, "__init__", noting)
    first = next(netsim.rounds({"extends": "tiny", "learning.block_uses": 1}))
    assert len(first.selected) and max(lengths, default=0) <= 1


def test_devices_that_are_never_heard_do_not_collide_for_ever():
    keys = {"network.devices": 80, "network.antennas": 1, "objective.mse_limit": 1e6}
    first = next(netsim.rounds(keys | {"link.uplink_loss": 1}))
    with pytest.raises(netsim.RunError, match="no update arrived"):
        first.average(np.ones((len(first.selected), 2)))
    assert first.row["model_messages_up"] == 1000 * len(first.selected) == 80_000


def test_auto_gives_a_built_in_protocol_one_cohort():
    tree = {"rounds": 1, "network": {"devices": 7, "antennas": 2}, "objective": {"select": 2}}
    assert runner.plan(tree).setups[0].scenario.engine.cohort == 7
