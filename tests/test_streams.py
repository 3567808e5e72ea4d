import pytest

from netsim.streams import Streams, seed_of, stream


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**63 - 1, seed_of(2**63 - 1, 18, 19)])
@pytest.mark.parametrize("index", [0, 10**9])
def test_a_rounds_streams_are_those_that_numpy_spawns(seed, index):
    ours = Streams(seed, index)["beams"]
    numpys = stream(seed, index, "beams")
    assert ours.random(3).tolist() == numpys.random(3).tolist()
    assert ours.spawn(2)[1].random() == numpys.spawn(2)[1].random()
