"""An aggregation's own columns."""

import numpy as np
import pytest

import netsim
from netsim import InputError, plugins
from netsim.plugins import built_in
from tests.learning import images
from tests.support import scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*not the official")


class Counting(built_in("digital")):
    name = "counting"
    metrics = ("heard", "sum_of_indices")

    def agree(self, descriptions, aggregator):
        aggregator.record(heard=aggregator.count)
        return ()

    def decode(self, received, aggregator):
        aggregator.record(sum_of_indices=aggregator.devices.sum())
        return super().decode(received, aggregator)


def loop(kind, out=None, protocols=(), **keys):
    tree = scenario(**{"devices": 8, "select": 3} | keys) | {"learning": {"aggregation": kind.name}}
    return netsim.rounds(tree, plugins=[kind, *protocols], out=out)


def test_a_loop_has_them_in_the_rounds_that_it_averages(tmp_path):
    expected = []
    for current in loop(Counting, tmp_path / "run", rounds=3):
        assert current.row["heard"] is None
        if current.row["round"] != 1:
            current.average(np.ones((3, 5)))
            expected.append([3, current.selected.sum()])
    rounds = netsim.open(tmp_path / "run").rounds
    table = np.column_stack([rounds["heard"], rounds["sum_of_indices"]])
    assert table[[0, 2]].tolist() == expected
    assert np.isnan(table[1]).all()


def test_the_devices_are_those_whose_uploads_arrived():
    class Checking(Counting):
        exact_sum = False

        def decode(self, received, aggregator):
            assert received[:, 0].tolist() == aggregator.devices.tolist()
            aggregator.record(sum_of_indices=len(received))
            return received[0]

    arrived = []
    for current in loop(Checking, rounds=6, devices=12, select=8, uplink_loss=0.3):
        current.average(current.selected[:, None])
        arrived.append(current.row["sum_of_indices"] / current.row["heard"])
    assert min(arrived) < 1


def test_the_built_in_learning_has_them(tmp_path):
    images.write_idx(tmp_path)
    tree = images.scenario(tmp_path, {"rounds": 2}, aggregation="counting")
    result = netsim.run(tree, tmp_path / "run", plugins=[Counting])
    assert result.rounds["heard"].tolist() == [5, 5]
    assert result.summary["metrics"]["heard"]["mean"] == 5


def recording(**cells):
    def decode(self, received, aggregator):
        aggregator.record(**cells)
        return received

    return type("Recording", (Counting,), {"name": "mine", "decode": decode})


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"heard": np.nan}, "a NaN for heard"),
        ({"heard": np.ones(2)}, r"the shape \(2,\) for heard"),
        ({"heard": "3"}, "a str for heard"),
        ({"other": 1}, "other, which is not declared"),
    ],
)
def test_a_wrong_cell_is_named(cells, words):
    start = "^the aggregation mine failed in round 0: `record` was given "
    with pytest.raises(InputError, match=start + words):
        next(loop(recording(**cells))).average(np.ones((3, 5)))


def test_check_says_so_once(tmp_path):
    images.write_idx(tmp_path)
    tree = images.scenario(tmp_path, aggregation="mine")
    [fault] = plugins.check(tree, plugins=[recording(heard=np.nan)])
    assert fault.startswith("The aggregation mine failed in round 0: `record` was given a NaN")


def test_a_name_that_is_taken_gets_no_column():
    class Own(built_in("random-beam")):
        name = "own"
        metrics = ("heard",)

    kind = type("Taken", (recording(mse=-1, heard=-1),), {"metrics": ("mse", "heard")})
    with pytest.warns(UserWarning, match="gets no column of its own") as warned:
        current = next(loop(kind, protocols=[Own], protocol="own"))
    assert len(warned) == 2
    current.average(np.ones((3, 5)))
    assert current.row["mse"] > 0 and current.row["heard"] is None


def test_earlier_uses_of_the_name_keep_working():
    class Mixin:
        metrics = {"mine": 1}  # noqa: RUF012

    class Earlier(built_in("analog"), Mixin):
        name = "earlier"

    assert Earlier.metrics == {"mine": 1}
    assert "mine" not in next(loop(Earlier)).row

    current = next(loop(recording()))  # The loop fills a column that was once ignored.
    current.record(heard=5)
    current.average(np.ones((3, 5)))
    assert current.row["sum_of_indices"] is None
    current.record(heard=5)
    assert current.row["heard"] == 5
