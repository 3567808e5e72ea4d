"""An analog sum costs each device the energy of the symbols that it really sends."""

import numpy as np
import pytest

from netsim import RunError
from netsim.plugins import Aggregation
from tests.learning.sums import (
    GAINS,
    WIDE_GAINS,
    averaged,
    by_entry,
    cell,
    energy_of_the_sum,
    known_gains,
    loop,
)

SIGNS = np.tile([1.0, -1.0], 500)
POWERS = GAINS.min() / GAINS  # of the precoders, under inversion
USE_S = 1e-6


class Raw(Aggregation):
    name = "raw"

    def encode(self, update, device):
        return update * device.weight

    def decode(self, received, aggregator):
        return received


@pytest.mark.parametrize("weights", [None, [1, 4, 2, 0]])
@pytest.mark.parametrize("aggregation", ["analog", "ideal", "retransmit"])
def test_a_device_pays_for_its_own_variance_over_the_largest(tmp_path, aggregation, weights):
    amplitudes = np.array([0.1, 0, 1, 0.5])
    learning = {"aggregation": aggregation}
    if aggregation == "retransmit":
        learning["retransmit_factor"] = 1e-9
    round = next(loop(learning, **known_gains(tmp_path)))
    round.average(7 * np.outer(amplitudes, SIGNS) + 3, weights)
    shares = np.ones(4) if weights is None else np.array(weights) / 4
    expected = (POWERS * (shares * amplitudes) ** 2).sum() * 500 * USE_S
    assert energy_of_the_sum(round.row) == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*will fail every round")
def test_a_sum_that_fails_costs_as_much_as_one_that_succeeds(tmp_path):
    learning = {"aggregation": "retransmit", "retransmit_factor": 1000}
    round = next(loop(learning, **known_gains(tmp_path)))
    with pytest.raises(RunError, match="failed"):
        round.average(np.outer([0, 0, 1, 0], SIGNS))
    assert energy_of_the_sum(round.row) == pytest.approx(POWERS[2] * 500 * USE_S, rel=1e-5)
    assert round.row["model_mse"] is None


@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_silent_entries_cost_nothing(tmp_path, share):
    round = next(loop({"aggregation": "votes"}, **known_gains(tmp_path)))
    round.average(np.tile(SIGNS * (np.arange(1000) < 1000 * share), (4, 1)))
    assert energy_of_the_sum(round.row) == pytest.approx(POWERS.sum() * share * 500 * USE_S)


@pytest.mark.parametrize("block_uses", [None, 1, 4])
@pytest.mark.parametrize("size", [1, 2, 7, 25])
def test_each_entry_is_billed_at_the_power_of_its_own_subchannel(size, block_uses):
    vectors = np.random.default_rng(0).uniform(-1, 1, (2, size))
    vectors[0, 1::3] = 0
    tree = cell(learning={"aggregation": "raw", "block_uses": block_uses})
    speaking, silent = (averaged(tree, each, [Raw])[1] for each in (vectors, 0 * vectors))
    expected = (by_entry(np.minimum(1 / WIDE_GAINS, 1), size) * vectors**2).sum() / 2 * USE_S
    assert speaking["model_energy_up"] - silent["model_energy_up"] == pytest.approx(expected)
