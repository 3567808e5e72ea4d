"""The model traffic of protocols that see the whole band."""

import numpy as np
import pytest

import netsim
from netsim.plugins import Aggregation
from netsim.protocols import BandBeam, Decision, Protocol, Threshold
from tests.learning.sums import averaged, by_entry, cell, derived
from tests.support import ROOT, scenario

EXAMPLES = [ROOT / f"examples/plugins/{name}.py" for name in ("band_beams", "each_subchannel")]
GAINS = np.array([[2, 0.1, 3, 0.5], [4, 1.5, 0.2, 0.9], [0.3, 0.1, 2, 0.1], [0.1, 0.2, 0.3, 0.4]])
ON = GAINS[:3] >= 1  # The last device joins nowhere, and the last subchannel stays empty.
VECTORS = np.random.default_rng(0).standard_normal((3, 41)) + np.array([[1], [-2], [0.5]])


def at_fixed_threshold(learning, gains=GAINS, **keys):
    protocol = {"name": "each-subchannel", "options": {"threshold": 1.0}}
    return cell(gains, learning, protocol=protocol, **keys)


@pytest.mark.filterwarnings("ignore:.*retransmit fails a round")
@pytest.mark.parametrize("aggregation", ["analog", "ideal", "retransmit"])
@pytest.mark.parametrize("weights", [np.ones(3), np.array([1, 3, 0.5])])
@pytest.mark.parametrize("block_uses", [None, 5])
def test_an_entry_is_the_mean_over_the_devices_on_its_subchannel(aggregation, weights, block_uses):
    tree = at_fixed_threshold({"aggregation": aggregation, "block_uses": block_uses})
    step, row = averaged(tree, VECTORS, EXAMPLES, weights=weights)
    shares = weights[:, None] * by_entry(ON, 41)
    expected = (shares * VECTORS).sum(axis=0) / np.maximum(shares.sum(axis=0), 1e-9)
    assert step == pytest.approx(expected, abs=1e-5)
    assert (row["selected"], row["selected_each"], row["model_summed"]) == (3, 1.25, 3)


def test_an_entry_is_voted_on_by_the_devices_on_its_subchannel():
    tree = at_fixed_threshold({"aggregation": "votes", "vote_step": 0.5}, noise_db=-60)
    weights = np.array([1, 3, 0.5])
    step, _ = averaged(tree, VECTORS, EXAMPLES, weights=weights)
    votes = weights @ (by_entry(ON, 41) * np.sign(VECTORS))
    assert step.tolist() == (0.5 * np.sign(votes)).tolist()


def test_a_digital_upload_is_whole_wherever_its_device_joined():
    tree = at_fixed_threshold({"aggregation": "digital", "update_bits": 32}, noise_db=-30)
    step, _ = averaged(tree, VECTORS, EXAMPLES)
    assert step == pytest.approx(VECTORS.mean(axis=0), abs=1e-5)


def test_a_device_names_its_subchannels_and_pays_only_for_those():
    signs = np.tile([1.0, -1], (3, 8))
    _, row = averaged(at_fixed_threshold({}), signs, EXAMPLES)
    _, whole = averaged(cell(GAINS[:3]), signs)
    statistics = row["model_messages_up"] - 3, whole["model_messages_up"] - 3
    assert row["model_bits_up"] / statistics[0] == whole["model_bits_up"] / statistics[1] + 4
    radiated = row["model_energy_up"] - row["model_bits_up"] * 1e-6
    assert radiated == pytest.approx(2e-6 * (ON / GAINS[:3]).sum(), rel=1e-5)


class Closed(Protocol):
    """It admits nobody on the first subchannel."""

    name = "closed"

    def aggregator(self, air):
        thresholds = np.array([np.inf, 0.05, 0.1, 0.1])
        yield air.broadcast(BandBeam(np.ones(1, complex)))
        yield air.broadcast(Threshold(thresholds))
        return Decision(np.ones(1, complex), thresholds)

    def device(self, radio):
        yield radio.listen()
        yield radio.listen()
        radio.join(radio.heard)


def test_a_closed_subchannel_carries_nothing():
    step, _ = averaged(cell(GAINS[:3], protocol={"name": "closed"}), VECTORS, [Closed])
    assert step == pytest.approx(VECTORS.mean(axis=0) * by_entry(np.arange(4) > 0, 41), abs=1e-5)


def test_an_aggregation_must_say_that_it_allows_for_it():
    tree = at_fixed_threshold({"aggregation": "twin"})
    careless = derived("analog", decode=lambda self, received, aggregator: received)
    with pytest.raises(netsim.InputError, match="twin does not allow for that"):
        averaged(tree, VECTORS, [*EXAMPLES, careless])

    def count(self, received, aggregator):
        return aggregator.joined.sum(axis=0)[aggregator.subchannel]

    counting = derived("analog", decode=count, by_subchannel=True)
    step, _ = averaged(tree, VECTORS, [*EXAMPLES, counting])
    assert step.tolist() == by_entry(ON.sum(axis=0), 41).tolist()


@pytest.mark.parametrize("name", ["band-beams", "each-subchannel"])
@pytest.mark.parametrize(
    "keys",
    [{}, {"noisy_signaling": True, "phase_error_deg": 2, "power_control": "optimal"}],
    ids=["exact", "rough"],
)
def test_under_the_examples_the_real_error_is_the_scored_one(name, keys):
    band = {"model": "tdl-c", "subchannels": 7, "symbol_rate": 2e6, "devices": 30, "select": 4}
    for each in netsim.rounds(scenario(rounds=2, protocol=name, **band | keys), plugins=EXAMPLES):
        each.average(np.random.default_rng(0).choice([-1.0, 1], (len(each.selected), 28_000)))
        assert each.row["model_mse"] == pytest.approx(each.row["mse_aggregation"], rel=0.04)


def test_an_adaptive_broadcast_takes_the_band_for_which_the_selection_vouches():
    def duration_s(measure):
        gains = np.tile([2.0, 3, 2, 5], (3, 1))
        tree = cell(gains, {"broadcast": "adaptive"}, -20, protocol={"measure": measure})
        return averaged(tree, VECTORS, model_size=10**6)[1]["model_duration_s"]

    assert duration_s("centre") / duration_s("band") == pytest.approx(4, rel=0.01)


class Lopsided(Aggregation):
    """It is silent on half of the subchannels, and spends what it saves on the others."""

    name = "lopsided"

    def encode(self, update, device):
        return np.sign(update) * by_entry(np.array([0, 1, 0, 1]), len(update)) * np.sqrt(2)

    def decode(self, received, aggregator):
        return received


def test_a_plugin_may_not_move_its_power_from_one_subchannel_to_another():
    vectors = np.random.default_rng(0).standard_normal((2, 4000))
    learning = {"aggregation": "lopsided"}
    with pytest.raises(netsim.InputError, match="on subchannel 1: 2 times the limit"):
        averaged(cell(np.ones((2, 4)), learning), vectors, [Lopsided])
    averaged(cell(np.tile([1, 2, 1, 2], (2, 1)), learning), vectors, [Lopsided])  # It has room.


@pytest.mark.parametrize("size", [3, 40, 4000])
def test_an_update_that_is_uneven_itself_is_no_fault_of_the_aggregation(size):
    rng = np.random.default_rng(0)
    vectors = rng.standard_cauchy((2, size)), rng.normal(size=(2, size))
    for each in (vectors[0], vectors[1] * by_entry(np.array([0, 0, 1, 0]), size)):
        step, _ = averaged(cell(np.ones((2, 4))), each)
        assert step == pytest.approx(each.mean(axis=0), abs=1e-3)
