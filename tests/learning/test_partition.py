import numpy as np
import pytest

from netsim.learning.partition import deal
from netsim.scenario.learning import Learning


def dealt(labels, devices, **keys):
    return deal(Learning(**keys), labels.astype(np.uint8), devices, np.random.default_rng(0))


@pytest.mark.parametrize("devices", [1, 7, 501])
@pytest.mark.parametrize(
    "keys",
    [
        {"partition": "iid"},
        {"partition": "shards"},
        {"partition": "dirichlet"},
        {"partition": "dirichlet", "concentration": 0.001},
    ],
)
def test_every_example_goes_to_one_device_in_near_equal_shares(devices, keys):
    shares = dealt(np.random.default_rng(1).integers(0, 9, 1003), devices, **keys)
    assert len(shares) == devices
    assert sorted(np.concatenate(shares)) == list(range(1003))
    assert np.ptp([len(share) for share in shares]) <= 2


def test_shards_give_two_classes_and_iid_gives_all():
    labels = np.arange(20_000) % 10
    classes = [len(set(labels[share])) for share in dealt(labels, 100)]
    assert max(classes) == 2
    assert np.mean(classes) > 1.8  # the second shard matches the first with chance 19/199
    assert all(len(set(labels[share])) == 10 for share in dealt(labels, 100, partition="iid"))


@pytest.mark.parametrize("alpha", [0.1, 1, 100])
def test_dirichlet_mixes_have_the_known_second_moment(alpha):
    labels = np.arange(200_000) % 10
    shares = dealt(labels, 1000, partition="dirichlet", concentration=alpha)
    counts = np.array([np.bincount(labels[share], minlength=10) for share in shares])
    same_class = (counts * (counts - 1)).sum(axis=1) / (200 * 199)
    assert same_class.mean() == pytest.approx((alpha + 1) / (10 * alpha + 1), rel=0.07)
