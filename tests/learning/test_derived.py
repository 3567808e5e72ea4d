"""A class that derives from a built-in aggregation behaves as that one does."""

import numpy as np
import pytest

import netsim
from netsim.learning.aggregations import BUILT_IN
from tests.learning.own import blobs, saved
from tests.learning.sums import derived
from tests.support import scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*(retransmit|digital uploads)")
KEYS = {
    "digital": {"update_bits": 3},
    "votes": {"vote_step": 0.5},
    "retransmit": {"retransmit_factor": 0.3},
}


def played(name, aggregation, scale):
    tree = scenario(uplink_loss=0.2, downlink_loss=0.1, rounds=4)
    tree["learning"] = {"aggregation": aggregation, **KEYS.get(name, {})}
    rng = np.random.default_rng(0)
    for round in netsim.rounds(tree, plugins=[derived(name)]):
        vectors = scale * rng.normal(5, 1, size=(len(round.selected), 31))
        try:
            yield round.average(vectors, rng.uniform(1, 3, len(vectors))).tolist(), round.row
        except netsim.RunError:
            yield None, round.row


@pytest.mark.parametrize("scale", [1, 1e-25, 1e-60, 1e25])
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_renamed_class_gives_the_same_steps_and_rows(name, scale):
    rounds = list(played(name, name, scale))
    assert any(step for step, _ in rounds)
    assert list(played(name, "twin", scale)) == rounds


@pytest.mark.parametrize("name", ["ideal", "digital"])
def test_it_trains_alike_where_updates_are_lost(tmp_path, name):
    pytest.importorskip("torch")
    trees = (
        saved(tmp_path, blobs(), {"link.uplink_loss": 0.3}, aggregation=each)
        for each in (name, "twin")
    )
    own, twin = (netsim.run(tree, plugins=[derived(name)]).rounds for tree in trees)
    assert (own["model_summed"] < own["model_counted"]).any()
    np.testing.assert_equal(dict(own), dict(twin))


@pytest.mark.parametrize("scale", [1e-25, 1e-21, 1e6])
def test_a_class_with_a_method_of_its_own_gets_the_vectors_as_they_are(scale):
    def decode(self, received, aggregator):
        return np.minimum(BUILT_IN["analog"].decode(self, received, aggregator), 2 * scale)

    tree = scenario(noise_db=-100) | {"learning": {"aggregation": "twin"}}
    round = next(netsim.rounds(tree, plugins=[derived("analog", decode=decode)]))
    step = round.average(scale * np.tile([-1.0, 1, 3], (len(round.selected), 1)))
    assert step / scale == pytest.approx([-1, 1, 2], rel=1e-3)


def test_the_key_of_another_built_in_has_no_effect():
    tree = scenario() | {"learning": {"aggregation": "twin", "update_bits": 3}}
    round = next(netsim.rounds(tree, plugins=[derived("votes")]))
    with pytest.warns(UserWarning, match="update_bits: has no effect"):
        round.average(np.ones((len(round.selected), 2)))
