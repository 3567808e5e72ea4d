import pytest

from netsim import InputError
from netsim.plugins import registry
from tests.support import scenario


def labels(sweep, *overrides, **keys):
    found, _ = registry.load(scenario(sweep=sweep, **keys), overrides)
    return [tuple(point.labels.values()) for point in found.points]


@pytest.mark.parametrize(
    ("key", "spec", "values"),
    [
        ("network.devices", ["1e2", "1k"], [100, 1000]),
        (
            "network.devices",
            {"from": 10, "to": "1e4", "points": 4, "scale": "log"},
            [10, 100, 1000, 10**4],
        ),
        ("link.uplink_loss", {"from": 0, "to": "30%", "step": 0.1}, [0, 0.1, 0.2, 0.3]),
        ("radio.power_db", {"from": 3, "to": -3, "points": 3}, [3, 0, -3]),
        ("link.deadline", {"from": "500 us", "to": "1 ms", "points": 2}, ["500 us", "1 ms"]),
        ("objective.mse_limit_db", [-2], [-2]),
    ],
)
def test_lists_and_ranges(key, spec, values):
    assert labels({key: spec}) == [(value,) for value in values]


def test_the_last_key_varies_fastest_and_an_override_pins_one():
    sweep = {"variants": {"a": {"protocol.beams": 3}, "b": None}, "seed": [1, 2]}
    assert labels(sweep) == [("a", 1), ("a", 2), ("b", 1), ("b", 2)]
    assert labels(sweep, "seed=5") == [("a",), ("b",)]


def test_an_override_that_a_variant_masks_gets_a_warning():
    tree = scenario(sweep={"variants": {"a": {"protocol.beams": 3}, "b": None}})
    found, warnings = registry.load(tree, ["protocol.beams=7", "seed=1"])
    assert [point.scenario.protocol.beams for point in found.points] == [3, 7]
    assert warnings == [
        "--set protocol.beams=7: protocol.beams: "
        "has no effect on the variants that set their own: a."
    ]


def test_a_key_that_some_point_uses_gets_no_warning():
    sweep = {"protocol.name": ["random-beam", "steered-beam"]}
    assert registry.load(scenario(sweep=sweep, beams=5))[1] == []
    assert len(registry.load(scenario(sweep=sweep, solver="dc"))[1]) == 1


def test_its_text_gives_the_same_points(tmp_path):
    sweep = {
        "variants": {"null": {"protocol": {"beams": 3}}},
        "seed": {"from": 1, "to": 2, "step": 1},
    }
    found, _ = registry.load(scenario(sweep=sweep))
    (tmp_path / "s.yaml").write_text(found.text)
    assert registry.load(tmp_path / "s.yaml")[0].points == found.points


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"network.devices": [100, 5]}, "cannot select 10 of 5"),
        ({"network.device": [1]}, "Did you mean network.devices"),
        ({"seed": []}, "write a list"),
        ({"seed": {"from": 1, "to": 5, "step": -1}}, "does not lead"),
        ({"seed": {"from": 0, "to": 1e12, "step": 1}}, "to 10,000 points"),
        ({"seed": [*range(200)], "rounds": [*range(1, 200)]}, "has 39,800 points"),
        ({"seed": [1], "variants": {"a": {"seed": 2}}}, "set by variant a too"),
        ({"variants": ["a"]}, "give each variant its own name"),
    ],
)
def test_every_point_is_validated_first(sweep, message):
    with pytest.raises(InputError, match=message):
        labels(sweep)
