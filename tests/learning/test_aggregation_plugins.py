"""Aggregations of the user's own: what they are given, their faults, and the examples."""

import re

import numpy as np
import pytest

import netsim
from netsim import InputError
from netsim.learning import summing
from netsim.plugins import Aggregation
from tests.support import ROOT, channel_file, install, scenario, within

RNG = np.random.default_rng(0)
EXAMPLES = ROOT / "examples" / "aggregations"
FILES = {path.stem.replace("_", "-"): path for path in EXAMPLES.glob("*.py")}


class Raw(Aggregation):
    name = "raw"

    def encode(self, update, device):
        return update

    def decode(self, received, aggregator):
        return received


def loop(kind, options=(), radio=(), **keys):
    """`kind` is a class, or an example's name."""
    example = isinstance(kind, str)
    learning = {"aggregation": kind if example else kind.name, "options": dict(options)}
    tree = scenario(**keys) | {"learning": learning}
    tree.setdefault("radio", {}).update(radio)
    return netsim.rounds(tree, plugins=[FILES[kind] if example else kind])


def raw(**members):
    return type("Changed", (Raw,), {"name": "mine", **members})


def test_a_plugin_gets_the_raw_sum_and_is_told_its_noise(tmp_path):
    gains = np.array([0.5, 1, 4])
    told = {}

    def encode(self, update, device):
        told[device.index] = device.gain, device.level, device.weight
        return update

    def decode(self, received, aggregator):
        told["aggregator"] = aggregator.noise, aggregator.count
        return received

    keys = channel_file(tmp_path, np.sqrt(gains)[:, None])
    kind = raw(encode=encode, decode=decode)
    round = next(loop(kind, power_db=10, noise_db=0, select=3, **keys))
    errors = round.average(np.full((3, 100_001), 0.25)) - 0.75
    assert within(errors, 0)
    assert within(errors**2, 1 / (10 * 0.5))
    assert told.pop("aggregator") == pytest.approx((0.2, 3))
    assert np.array(list(told.values())) == pytest.approx(np.array([[g, 0.5, 1] for g in gains]))


@pytest.mark.parametrize("held_bytes", [2e9, 0])
def test_agreeing_first_equals_scaling_afterwards(monkeypatch, held_bytes):
    monkeypatch.setattr(summing, "_HELD_BYTES", held_bytes)
    waiting = raw(
        describe=lambda self, update, device: np.sqrt(np.mean(update**2)),
        agree=lambda self, descriptions, aggregator: descriptions.max(),
        encode=lambda self, update, device: device.weight * update / device.agreed,
        decode=lambda self, got, aggregator: got * aggregator.agreed / aggregator.weights.sum(),
    )
    vectors = RNG.normal(size=(10, 51)) * RNG.uniform(1, 9, size=(10, 1))
    first, second = (next(loop(kind, noise_db=0)) for kind in (waiting, "momentum"))
    weights = np.arange(1, 11)
    assert first.average(vectors, weights) == pytest.approx(second.average(vectors, weights), 1e-4)
    for name in "model_mse", "model_energy_up":
        assert first.row.pop(name) == pytest.approx(second.row.pop(name), rel=1e-4)
    assert first.row == second.row


def test_lengths_are_charged_as_the_plugin_makes_them():
    kind = raw(
        describe=lambda self, update, device: [1, 2, 3],
        agree=lambda self, descriptions, aggregator: [4, 5],
        encode=lambda self, update, device: np.zeros(7),
        decode=lambda self, received, aggregator: np.zeros(aggregator.size),
    )
    digital = type("Digital", (kind,), {"name": "own", "analog": False, "bits": lambda _, n: 3 * n})
    rows = []
    for each in (kind, digital):
        round = next(loop(each, devices=2, select=1, header_bits=0))
        round.average(np.ones((1, 100)))
        rows.append(round.row)
    assert [row["model_bits_up"] for row in rows] == [1 + 96, 1 + 96 + 21]
    assert [row["model_bits_down"] for row in rows] == [3200 + 64 + 1, 3200 + 64 + 1 + 16]
    assert rows[0]["model_uses_up"] == 97 + 4


def test_the_shared_stream_is_shared_and_a_device_s_is_its_own():
    kind = raw(
        analog=False,
        encode=lambda self, update, device: [device.shared_rng.random(), device.rng.random()],
        decode=lambda self, rows, aggregator: [aggregator.shared_rng.random(), *rows.T.ravel()],
    )
    steps = np.array([r.average(np.ones((3, 7))) for r in loop(kind, select=3, rounds=2)])
    assert (steps[:, :4] == steps[:, :1]).all()
    assert len(np.unique(steps[:, 3:])) == 8


def test_a_draw_in_one_method_does_not_put_the_next_out_of_step():
    def mask(side):
        return side.shared_rng.permutation(side.size)[:3]

    def decode(self, received, aggregator):
        step = np.zeros(aggregator.size)
        step[mask(aggregator)] = received
        return step

    kind = raw(
        exact_sum=True,
        describe=lambda self, update, device: update[mask(device)].max(),
        encode=lambda self, update, device: update[mask(device)],
        decode=decode,
    )
    entries = np.arange(1.0, 51)
    step = next(loop(kind, select=1)).average([entries])
    assert np.count_nonzero(step) == 3
    assert step[step > 0].tolist() == entries[step > 0].tolist()


def test_an_entry_point_supplies_an_aggregation(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "netsim.aggregations", FILES["median"], "median", "Median")
    tree = scenario(select=3) | {"learning": {"aggregation": "median"}}
    assert next(netsim.rounds(tree)).average([[1], [2], [9]]).tolist() == [2]


def test_entries_that_ignore_their_weight_are_billed_in_full_or_refused(tmp_path):
    keys = channel_file(tmp_path, np.sqrt([[0.1], [0.5]])) | {"select": 2, "noise_db": -200}
    ones = np.ones((2, 200_000))
    round = next(loop(Raw, **keys))
    assert round.average(ones, [1, 4]) == pytest.approx(2 * ones[0])
    assert round.row["model_energy_up"] == pytest.approx((1 + 0.2) * 0.1, rel=0.01)
    with pytest.raises(InputError, match=r"device 0 .*limit is 0\.2\. Multiply by device\.weight"):
        next(loop(Raw, radio={"power_control": "optimal"}, **keys)).average(ones, [1, 4])


def changing(self, update, device):
    return update[: 2 + (update[0] == 0.5)]


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"encode": lambda s, u, d: 3 * u}, r"too much power.*mean square of 2\.25.*limit is 1\."),
        ({"scale": lambda s, a: 0.25}, "too much power.*mean square of 4,"),
        ({"scale": lambda s, a: 0}, "too much power"),
        ({"scale": lambda s, a: -1}, "`scale` returned a negative"),
        ({"scale": lambda s, a: [1, 1]}, "`scale` returned 2 numbers"),
        ({"encode": lambda s, u, d: u * np.nan}, "`encode` returned a NaN"),
        ({"encode": lambda s, u, d: u.reshape(2, 2)}, r"`encode` returned the shape \(2, 2\)"),
        ({"encode": lambda s, u, d: 1j * u}, "`encode` returned complex"),
        ({"encode": lambda s, u, d: []}, "`encode` returned no entry"),
        ({"encode": changing}, "on device .* `encode` returned 3 numbers, not 2"),
        ({"describe": lambda s, u, d: 1e60}, "`describe` returned a number of the size 1e.60"),
        ({"decode": lambda s, r, a: np.full(4, 1e300)}, "`decode` returned a number of the size"),
        ({"analog": False, "encode": lambda s, u, d: [-1e300]}, "`encode` .* float32 cannot hold"),
        ({"decode": lambda s, r, a: None}, "`decode` returned a NoneType"),
        ({"decode": lambda s, r, a: r[1:]}, "`decode` returned 3 numbers, not 4"),
        ({"decode": lambda s, r, a: r / 0}, "in round 0: `decode` returned a NaN"),
        ({"decode": lambda s, r, a: {}["x"]}, r"KeyError.*test_aggregation_plugins\.py, line"),
        ({"analog": False, "bits": lambda s, n: 2.5}, r"`bits` returned 2\.5"),
        ({"encode": lambda s, u, d: d.memory.update(x=[]) or u}, "'x' holds a list"),
    ],
)
def test_a_fault_names_the_plugin(members, words):
    with pytest.raises(InputError, match=f"^the aggregation mine failed.*{words}"):
        next(loop(raw(**members))).average(np.full((10, 4), 0.5))


def test_an_unknown_name_and_a_built_in_s_name_are_refused():
    with pytest.raises(
        InputError, match=r"learning\.aggregation.*Did you mean raw.*An aggregation"
    ):
        netsim.rounds(scenario() | {"learning": {"aggregation": "rawe"}}, plugins=[Raw])
    with pytest.raises(InputError, match="a `name` of its own"):
        loop(raw(name="Digital"))


@pytest.mark.parametrize("name", FILES)
def test_an_example_is_under_50_lines(name):
    assert len(FILES[name].read_text("utf-8").splitlines()) < 50


def test_top_k_sends_everything_in_the_end():
    vectors = RNG.normal(size=(3, 20))
    weights = [1, 2, 5]
    rounds = loop("top-k", {"share": 0.25}, devices=3, select=3, rounds=4)
    steps = [r.average(vectors * (r.row["round"] == 0), weights) for r in rounds]
    largest = abs(vectors) >= np.sort(abs(vectors))[:, [-5]]
    assert steps[0] == pytest.approx(np.average(vectors * largest, 0, weights), abs=1e-6)
    assert sum(steps) == pytest.approx(np.average(vectors, 0, weights), abs=1e-6)


def test_top_k_takes_the_first_of_equal_entries():
    vector = np.tile([1, -2, 2, 0], 100)
    step = next(loop("top-k", {"share": 0.25}, select=1)).average([vector])
    assert step.tolist() == (vector * (abs(vector) == 2) * (np.arange(400) < 200)).tolist()


def test_a_device_remembers_an_upload_that_was_lost_and_not_one_that_it_never_made():
    def encode(self, update, device):
        device.memory["sent"] = device.memory.get("sent", 0) + 1
        return device.memory["sent"]

    counter = raw(analog=False, encode=encode, decode=lambda self, rows, aggregator: rows[0])
    keys = {"devices": 1, "select": 1, "uplink_loss": 0.3, "downlink_loss": 0.2, "rounds": 150}
    sent, heard = 0, []
    for round in loop(counter, header_bits=0, **keys):
        try:
            heard.append(round.average(np.ones((len(round.selected), 1)))[0] - sent)
        except netsim.RunError:
            heard.append(None if round.row["model_counted"] else 1)
        sent += round.row["model_bits_up"] == 32
    assert set(heard) == {1, None}
    assert sent > 10


@pytest.mark.parametrize(("noise_db", "deviation"), [(-60, 0.1), (40, None)])
def test_the_private_sum_has_at_least_the_noise_that_it_promises(noise_db, deviation):
    vectors = np.repeat([[0.001], [5.0]], 40_000, axis=1)  # of the lengths 0.2 and 1000
    round = next(loop("private", {"clip": 2, "multiplier": 0.05}, select=2, noise_db=noise_db))
    errors = 2 * round.average(vectors) - (0.001 + 2 / 200)
    at_full_power = 2 / 200 * np.sqrt(10 ** (noise_db / 10) / round.row["threshold"])
    assert within(errors, 0)
    assert errors.std() == pytest.approx(deviation or at_full_power, rel=0.02)


def test_momentum_adds_up_the_weighted_means():
    velocity = 0
    for round in loop("momentum", {"momentum": 0.9}, noise_db=-200, rounds=3):
        vectors, weights = RNG.normal(size=(10, 9)), RNG.uniform(1, 5, 10)
        velocity = 0.9 * velocity + np.average(vectors, 0, weights)
        assert round.average(vectors, weights) == pytest.approx(velocity, abs=1e-5)


@pytest.mark.parametrize("weights", [[1], [1, 1, 1, 1], [1, 1, 1], [4, 1, 1, 2], [1, 8, 2]])
def test_the_median_is_numpy_s_of_repeated_rows(weights):
    vectors = RNG.normal(size=(len(weights), 30))
    step = next(loop("median", select=len(weights))).average(vectors, weights)
    assert step == pytest.approx(np.median(np.repeat(vectors, weights, axis=0), axis=0), abs=1e-6)


def test_the_guide_s_example_runs():
    page = (ROOT / "docs/aggregation.md").read_text("utf-8")
    names = {"__name__": "page"}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["step"] == pytest.approx([0.1] * 4)
