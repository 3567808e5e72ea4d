"""The strategy and the example, on Flower's own simulation runtime."""

import importlib.util
import json
import os
import runpy
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import netsim
from tests.support import ROOT

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("flwr"), reason="needs Flower")
EXAMPLE, TRIALS = ROOT / "examples/flower", ROOT / "tests/flower/trials.py"
FAILING = "quiet", "one fails", "all fail"


def python(*arguments):
    path = {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, EXAMPLE)))}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | path, capture_output=True, encoding="utf-8", timeout=400
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    python(TRIALS, out := tmp_path_factory.mktemp("flower") / "found.json")
    return json.loads(out.read_text())


@pytest.fixture
def trials(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    return runpy.run_path(str(TRIALS))


def test_without_noise_a_round_is_fedavgs_over_the_same_nodes(found):
    for name in ("w", "bn.running_var", "frozen", "steps"):
        np.testing.assert_allclose(found["quiet"][name], found["fedavg"][name], atol=1e-4)
    assert found["again"] == found["quiet"]


def test_weights_are_num_examples_if_the_scenario_asks_for_them(found, trials):
    np.testing.assert_allclose(found["weighted"]["w"], found["weighted fedavg"]["w"], atol=1e-4)
    assert found["unweighted"]["w"] == found["quiet"]["w"] != found["weighted"]["w"]
    replied = next(netsim.rounds(trials["QUIET"])).selected[:-1]
    expected = np.average([*map(trials["step"], replied)], axis=0, weights=(1 + replied) ** 2)
    np.testing.assert_allclose(found["light"]["w"], expected, atol=1e-4)


def test_the_scenarios_aggregation_makes_the_step(found, trials):
    selected = next(netsim.rounds(trials["QUIET"])).selected
    votes = np.sign([*map(trials["step"], selected)]).sum(axis=0)
    np.testing.assert_allclose(found["votes"]["w"], 0.01 * np.sign(votes), atol=1e-8)


def test_device_k_is_partition_k_unless_nodes_are_given(found, trials):
    selected, step = next(netsim.rounds(trials["QUIET"])).selected, trials["step"]
    for name, partitions in (("quiet", selected), ("reversed", 5 - selected)):
        np.testing.assert_allclose(found[name]["w"], sum(map(step, partitions)) / 3, atol=1e-5)
        assert found[name]["metrics"][0]["partition"] == pytest.approx(partitions.mean())
    assert selected.sum() != (5 - selected).sum()


def test_the_noise_and_the_costs_are_the_scenarios(found, trials):
    noisy, exact, variance = found["noisy"], 0, 0
    for round, metrics in zip(netsim.rounds(trials["NOISY"]), noisy["metrics"], strict=True):
        steps, row = np.array([*map(trials["step"], round.selected)]), round.row
        exact += steps.mean(axis=0)
        variance += steps.var(axis=(1, 2)).max() * row["mse_applied"] * 10**-0.5 / 9
        assert metrics["netsim_sum_snr_db"] == row["sum_snr_db"]
        assert metrics["netsim_model_bits_down"] > 32 * 2300
        model = metrics["netsim_model_uses_down"] + metrics["netsim_model_uses_up"]
        assert metrics["netsim_uses"] == row["uses_down"] + row["uses_up"] + model
        assert metrics["netsim_time_s"] > row["duration_s"] + 0.01 + model / 1e6
        assert metrics["netsim_energy"] > row["energy_up"] > 0
    assert np.mean(np.square(noisy["w"] - exact)) == pytest.approx(variance, rel=0.12)
    assert (noisy["frozen"], noisy["steps"], min(noisy["bn.running_var"])) == ([1, 1, 1], 4, 0)


def test_a_round_with_no_update_keeps_the_model_and_reports_its_cost(found):
    for name, failed in (("empty", 0), ("all fail", 3)):
        (metrics,) = found[name]["metrics"]
        assert not np.any(found[name]["w"])
        assert (metrics["netsim_applied"], metrics["netsim_failed"]) == (0, failed)
        assert metrics["netsim_uses"] > 0


def test_a_failed_node_counts_as_a_zero_update(found, trials):
    others = next(netsim.rounds(trials["QUIET"])).selected[1:]
    expected = sum(map(trials["step"], others)) / 3
    np.testing.assert_allclose(found["one fails"]["w"], expected, atol=1e-5)
    assert found["one fails"]["metrics"][0]["netsim_failed"] == 1
    summed = [found[name]["metrics"][0]["netsim_model_summed"] for name in FAILING]
    assert summed == [3, 2, 0]


def test_arrays_without_names_are_sent_as_those_with_names(found, trials):
    named, numbered = found["named"], found["numbered"]
    assert list(numbered.values()) == list(named.values())
    selected = next(netsim.rounds(trials["NOISY"])).selected
    exact = sum(map(trials["step"], selected)) / 3000
    assert np.std(numbered["0"] - exact) < 0.002  # the statistics move by 100
    assert min(numbered["4"]) > 0
    assert 1.0 in numbered["4"]  # A variance that would turn negative keeps its first value.


def test_the_guess_at_batch_norm_is_said_aloud(caplog):
    from netsim.flower import _batch_norms

    def guess(*arrays):
        return _batch_norms({str(index): array for index, array in enumerate(arrays)})

    kernel, ones, zeros = np.ones((3, 4)), np.ones(4), np.zeros(4)
    assert guess(kernel, zeros, ones, zeros, zeros, ones) == ({"4", "5"}, {"5"})  # as in Keras
    assert "scaled apart from the weights: 4, 5." in caplog.text
    assert guess(kernel, zeros, ones, zeros, kernel) == (set(), set())  # a layer norm
    assert "scaled apart from the weights: none." in caplog.text


def test_an_array_that_starts_as_whole_numbers_trains(found):
    np.testing.assert_allclose(found["whole start"]["w"], found["quiet"]["w"], atol=1e-6)
    assert found["whole start"]["metrics"] == found["quiet"]["metrics"]


def test_the_timeout_may_be_none(found):
    assert found["patient"] == found["quiet"]


def test_what_does_not_fit_is_refused(found):
    assert "was sent (40, 50) as 'w', and returned (1, 50)" in found["shape"]
    assert "has no array of floating-point numbers" in found["whole"]
    assert "has 3 rounds, not 4" in found["rounds"]
    for devices in "57":
        assert f"has {devices} devices, and Flower 6 nodes" in found[devices]


def test_the_example_learns():
    rows = [line.split() for line in python(EXAMPLE / "simulate.py").splitlines()[-12:]]
    assert [int(row[0]) for row in rows] == list(range(1, 13))
    assert float(rows[-1][1]) > 0.86


@pytest.mark.parametrize(
    ("times", "order", "warns"),
    [("cab", [7, 8, 9], False), ("aab", [7, 9, 8], True), (["", "", ""], [7, 8, 9], True)],
)
def test_nodes_without_an_order_of_registration_get_a_warning(caplog, times, order, warns):
    from flwr.proto.node_pb2 import NodeInfo

    from netsim.flower import _in_order

    nodes = [NodeInfo(node_id=k, registered_at=t) for k, t in zip((9, 7, 8), times, strict=True)]
    assert _in_order(nodes) == order
    assert ("device k may not be partition k" in caplog.text) == warns


def test_each_statistic_has_its_own_scale_and_no_variance_turns_negative():
    from flwr.app import Array, ArrayRecord, ConfigRecord

    from netsim.flower import OverTheAir

    cell = {"network": {"devices": 2, "antennas": 2}, "objective": {"select": 2}}
    strategy = OverTheAir(cell, nodes=[1, 2])
    start = {name: np.ones(50) for name in ("w", "a.running_var", "b.running_var")}
    arrays = ArrayRecord({name: Array(array) for name, array in start.items()})
    with mock.patch("netsim.flower.Message"):  # which needs a runtime
        strategy.configure_train(1, arrays, ConfigRecord(), None)
    odd = np.arange(50) % 2
    trained = {"w": 1 + odd / 100, "a.running_var": 1e6 * odd, "b.running_var": 1.0 + odd}
    new = strategy._averaged({1: trained, 2: trained}, None)
    assert new["b.running_var"].numpy() == pytest.approx(1 + odd, abs=0.3)
    assert new["a.running_var"].numpy().min() == 1
