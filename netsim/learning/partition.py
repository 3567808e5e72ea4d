"""Deals the training examples to the devices.

Every example goes to one device, and the shares are as equal as whole numbers allow, so the
plain mean of the devices' losses, which the paper minimises, is the loss on all of the data.
"""

import numpy as np

from netsim.arrays import Ints
from netsim.inputs.example_file import Array
from netsim.inputs.image_files import CLASSES
from netsim.scenario.learning import Learning


def deal(
    settings: Learning,
    labels: Array,
    devices: int,
    rng: np.random.Generator,
    classes: int = CLASSES,
) -> list[Ints]:
    """The indices of each device's examples."""
    shuffled = rng.permutation(len(labels))
    if settings.partition == "iid":
        return np.array_split(shuffled, devices)
    by_label = shuffled[np.argsort(labels[shuffled], kind="stable")]
    if settings.partition == "shards":
        return _shards(by_label, devices, settings.shards_per_device, rng)
    stock = np.bincount(labels, minlength=classes)
    return _dirichlet(by_label, stock, devices, settings.concentration, rng)


def _shards(by_label: Ints, devices: int, each: int, rng: np.random.Generator) -> list[Ints]:
    """Cut the sorted examples into shards, and give each device some at random."""
    count = devices * each
    sizes = np.full(count, len(by_label) // count)
    sizes[: len(by_label) % count] += 1
    order = rng.permutation(count)
    owners = np.repeat(order % devices, sizes[order])
    return np.split(by_label[np.argsort(owners, kind="stable")], np.bincount(owners).cumsum()[:-1])


def _dirichlet(
    by_label: Ints, stock: Ints, devices: int, concentration: float, rng: np.random.Generator
) -> list[Ints]:
    """Each device draws a mix of classes, and fills its share from what is left of them."""
    ends, left, shares = stock.cumsum(), stock.copy(), []
    for device in range(devices):
        size = len(by_label) // devices + (device < len(by_label) % devices)
        mix, before = rng.dirichlet(np.full(len(stock), concentration)), left.copy()
        while missing := size - (before - left).sum():
            chances = mix * (left > 0)
            chances = chances if chances.any() else left.astype(np.float64)
            left -= np.minimum(rng.multinomial(missing, chances / chances.sum()), left)
        parts = map(slice, ends - before, ends - left)
        shares.append(np.concatenate([by_label[part] for part in parts]))
    return [shares[device] for device in rng.permutation(devices)]
