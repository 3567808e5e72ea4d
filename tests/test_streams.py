import zlib

import numpy as np
import pytest

from netsim.streams import seed_of, stream


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**63 - 1, seed_of(2**63 - 1, 18, 19)])
@pytest.mark.parametrize(("index", "parts"), [(0, ()), (10**9, (0, 10**7))])
def test_a_stream_is_the_one_that_numpy_spawns_at_its_address(seed, index, parts):
    ours = stream(seed, index, "beams", *parts)
    key = np.random.SeedSequence(seed, spawn_key=(index, zlib.crc32(b"beams"), *parts))
    numpys = np.random.Generator(np.random.SFC64(key))
    assert ours.random(3).tolist() == numpys.random(3).tolist()
    assert ours.spawn(2)[1].random() == numpys.spawn(2)[1].random()
