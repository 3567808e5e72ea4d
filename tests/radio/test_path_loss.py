import json
import math

import numpy as np
import pytest

import netsim
from netsim.engine.preparer import Preparer
from netsim.execution import runner
from netsim.plugins import registry
from netsim.radio.path_loss import Tr38901
from tests.support import scenario, within

AT_100_M = {"uma": (86.2362, 106.1356), "umi": (88.4122, 107.9432), "inh": (80.9802, 111.3062)}


def prepared(topology, **keys):
    return runner.plan(scenario(topology=topology, **keys)).setups[0]


def loss_db(gain):
    return -10 * np.log10(gain)


@pytest.mark.parametrize("name", AT_100_M)
def test_losses_at_5_ghz_and_100_m(name):
    losses = Tr38901(name, 5e9, 1).losses_db(np.array([100.0]))
    assert np.ravel(losses) == pytest.approx(AT_100_M[name], abs=1e-4)


@pytest.mark.parametrize(("name", "height", "a", "b"), [("uma", 25, 28, 9), ("umi", 10, 32.4, 9.5)])
def test_past_the_breakpoint(name, height, a, b):
    bend, drop = 4 * (height - 1) * 0.5 * 2 / 0.3, height - 1.5
    expected = a + 40 * math.log10(math.hypot(1000, drop)) + 20 * math.log10(2)
    expected -= b * math.log10(bend**2 + drop**2)
    assert Tr38901(name, 2e9, 1).losses_db(np.array([1000.0]))[0] == pytest.approx(expected)


def test_out_of_sight_is_never_better():
    seen, hidden = Tr38901("inh", 1e9, 1).losses_db(np.array([1.0]))
    assert hidden == seen == pytest.approx(32.4 + 17.3 * math.log10(math.hypot(1, 1.5)))


@pytest.mark.parametrize(
    ("name", "ground", "chance", "deviations"),
    [
        ("uma", 100, 0.18 + 0.82 * math.exp(-100 / 63), (4, 6)),
        ("umi", 100, 0.18 + 0.82 * math.exp(-100 / 36), (4, 7.82)),
        ("inh", 30, math.exp(-25 / 70.8), (3, 8.03)),
        ("inh", 100, 0.54 * math.exp(-51 / 211.7), (3, 8.03)),
    ],
)
def test_sight_and_shadowing(name, ground, chance, deviations):
    def drawn(shadowing_db, devices=50_000):
        return loss_db(Tr38901(name, 5e9, 1, shadowing_db).gain(np.full(devices, ground), 0))

    plain = drawn(0)
    seen = plain < plain.mean()
    assert within(seen * 1.0, chance)
    for group, deviation in zip((seen, ~seen), deviations, strict=True):
        assert within((drawn(None) - plain)[group] ** 2, deviation**2)
        assert within((drawn(2) - plain)[group] ** 2, 4)
    assert drawn(None, 7) == pytest.approx(drawn(None)[:7])
    assert Tr38901(name, 5e9, 1).sight(np.array([1.0, 5.0])).tolist() == [1, 1]


@pytest.mark.parametrize("name", AT_100_M)
def test_a_disc_with_and_without_written_shadowing(name):
    ring = {"kind": "disc", "path_loss": name, "carrier": "5 GHz", "min_distance": 100}
    setup = prepared(ring | {"shadowing_db": 0})
    assert np.unique(loss_db(setup.layout.gain).round(4)) == pytest.approx(AT_100_M[name])
    assert len(np.unique(prepared(ring).layout.gain)) == 100


@pytest.mark.parametrize(
    ("mast", "device", "drop", "warned"),
    [({}, {}, 23.5, False), ({"z": 25}, {"z": 1.5}, 23.5, False), ({"z": 40}, {}, 40, True)],
)
def test_heights_in_a_file(tmp_path, mast, device, drop, warned):
    nodes = [{"id": "aggregator", "x": 0, "y": 0} | mast]
    nodes += [{"id": f"d{k}", "x": 9, "y": 12} | device for k in range(20)]  # always in sight
    (tmp_path / "site.json").write_text(json.dumps({"nodes": nodes, "links": []}))
    shape = {"path": str(tmp_path / "site.json"), "path_loss": "uma", "shadowing_db": 0}
    setup = prepared(shape, devices=20)
    expected = 28 + 22 * math.log10(math.hypot(15, drop)) + 20 * math.log10(3.5)
    assert loss_db(setup.layout.gain) == pytest.approx(expected)
    assert any("from 1.5 to 22.5 m" in each for each in setup.warnings) == warned
    assert bool(setup.warnings) == warned


@pytest.mark.parametrize(
    ("shape", "keys", "warning"),
    [
        ({"path_loss": "umi", "radius": 9000}, {}, "umi holds from 10 to 5,000 m on the ground"),
        ({"path_loss": "uma", "radius": 12, "min_distance": 1}, {}, "from 10 to 5,000 m"),
        ({"path_loss": "inh", "radius": 200}, {}, "inh holds from 1 to 150 m in space"),
        ({"path_loss": "inh", "carrier": "433 MHz"}, {}, "the carrier of 0.433 GHz"),
        ({"path_loss": "uma"}, {"model": "rician"}, "one K-factor"),
    ],
)
def test_warnings_outside_the_model(shape, keys, warning):
    (only,) = prepared({"kind": "disc"} | shape, **keys).warnings
    assert warning in only
    assert not prepared({"kind": "disc", "path_loss": shape["path_loss"]}).warnings


@pytest.mark.parametrize("chosen", [{}, {"min_distance": 3, "shadowing_db": 2}])
@pytest.mark.parametrize(("old", "new"), [("power-law", "inh"), ("inh", "umi"), ("inh", "inh")])
def test_a_run_folder_as_a_base_keeps_choices_and_not_defaults(tmp_path, old, new, chosen):
    shape = {"kind": "disc"} | chosen
    netsim.run(scenario(rounds=1, topology=shape | {"path_loss": old}), tmp_path / "run")
    (tmp_path / "next.yaml").write_text(
        f"extends: run/scenario.yaml\nnetwork: {{topology: {{path_loss: {new}}}}}"
    )
    setup = Preparer().prepare(registry.load(str(tmp_path / "next.yaml"))[0])
    default = 1 if new == "inh" else 10
    assert setup.scenario.network.topology.min_distance == chosen.get("min_distance", default)
    assert np.array_equal(setup.layout.gain, prepared(shape | {"path_loss": new}).layout.gain)


def placed(tmp_path, name, mast_z, ground, device_z, devices=4000):
    """The losses of many devices at one place, without shadowing."""
    rows = [f"aggregator,0,0,{mast_z}"] + [f"d{k},{ground},0,{device_z}" for k in range(devices)]
    (tmp_path / "site.csv").write_text("\n".join(["id,x,y,z", *rows]))
    shape = {"path": str(tmp_path / "site.csv"), "path_loss": name, "shadowing_db": 0}
    return loss_db(prepared(shape, devices=devices, level="off").layout.gain)


def test_a_device_on_a_roof_loses_less_and_is_more_often_in_sight(tmp_path):
    losses = placed(tmp_path, "uma", 25, 300, 22.5)
    assert losses.max() == pytest.approx(108.6, abs=0.05)
    assert within((losses < 100) * 1.0, 0.356)


def test_a_higher_device_has_a_later_breakpoint(tmp_path):
    losses = placed(tmp_path, "umi", 10, 500, 4.5, devices=300)
    hidden = 22.4 + 35.3 * math.log10(math.hypot(500, 5.5)) + 21.3 * math.log10(3.5) - 0.9
    assert losses.min() == pytest.approx(100.0, abs=0.05)
    assert losses.max() == pytest.approx(hidden)


@pytest.mark.parametrize(
    ("mast_z", "device_z", "height"),
    [(20, 1.5, 1.5), (0, 1.5, 1.5), (30, 11.5, 11.5), (525, 511.5, 11.5), (0, -13.5, 11.5)],
)
def test_z_is_over_the_ground_unless_it_cannot_be(mast_z, device_z, height):
    rise = device_z - mast_z
    site = Tr38901("uma", 1e9, 1, aggregator_z=mast_z)
    hidden = site.losses_db(np.array([300.0]), np.array([rise]))[1]
    flat = 13.54 + 39.08 * math.log10(math.hypot(300, rise))
    assert hidden == pytest.approx(flat - 0.6 * (height - 1.5))


def test_a_lower_mast_does_not_raise_the_devices(tmp_path):
    losses = placed(tmp_path, "uma", 20, 300, 1.5, devices=50)
    hidden = 13.54 + 39.08 * math.log10(math.hypot(300, 18.5)) + 20 * math.log10(3.5)
    assert losses.max() == pytest.approx(hidden)
