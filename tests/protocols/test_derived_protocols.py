"""`netsim.plugins.built_in`: a plugin that derives from a built-in is that built-in."""

import numpy as np
import pytest

import netsim
from netsim import InputError
from netsim.plugins import built_in
from tests.support import scenario


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *[("random-beam", {"feedback": each}) for each in ("all", "gated", "timer", "tally")],
        ("random-beam", {"feedback": "ladder", "priority": "age", "beams": 3}),
        ("steered-beam", {"warm_start": True}),
        ("full-csi", {}),
    ],
)
def test_a_derived_protocol_writes_the_same_files(tmp_path, name, keys):
    kind = type("Derived", (built_in(name),), {"name": "derived"})
    keys = {"devices": 20, "select": 3, "rounds": 3, "level": "messages"} | keys
    netsim.run(scenario(protocol=name, **keys), tmp_path / "built-in")
    own = netsim.run(scenario(protocol="derived", **keys), tmp_path / "own", plugins=[kind])
    assert "changes_itself" not in own.summary
    for file in ("rounds.csv", "messages.jsonl"):
        assert (tmp_path / "own" / file).read_text() == (tmp_path / "built-in" / file).read_text()


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("analog", {}),
        ("ideal", {}),
        ("retransmit", {"retransmit_factor": 1e-9}),
        ("digital", {"update_bits": 3}),
        ("votes", {"vote_step": 0.5}),
    ],
)
def test_a_derived_aggregation_makes_the_same_step(name, keys):
    kind = type("Derived", (built_in(name),), {"name": "derived"})
    vectors = np.random.default_rng(0).normal(size=(10, 9))
    steps = []
    for used in (name, "derived"):
        tree = scenario() | {"learning": {"aggregation": used, **keys}}
        steps.append(next(netsim.rounds(tree, plugins=[kind])).average(vectors).tolist())
    assert steps[0] == steps[1]


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match=r"analog.*Did you mean random-beam\?"):
        built_in("random_beam")
