"""Small image sets in the official layouts, and scenarios that learn them."""

import gzip
import struct

import numpy as np

from netsim.engine.simulator import Simulator
from netsim.execution import runner


def drawn(count, shape, seed):
    """Noisy copies of ten fixed patterns, and their labels."""
    patterns = np.random.default_rng(0).integers(0, 128, (10, *shape))
    rng = np.random.default_rng(seed)
    labels = rng.permutation(count) % 10
    images = patterns[labels] + rng.integers(0, 128, (count, *shape))
    return images.astype(np.uint8), labels.astype(np.uint8)


def idx(array):
    return struct.pack(f">{1 + array.ndim}I", 0x800 + array.ndim, *array.shape) + array.tobytes()


def write_idx(folder, zipped=False, seed=1):
    """200 training and 50 test images. Returns the four arrays."""
    folder.mkdir(parents=True, exist_ok=True)
    arrays = [*drawn(200, (28, 28), seed), *drawn(50, (28, 28), seed + 1)]
    names = ("train-images-idx3", "train-labels-idx1", "t10k-images-idx3", "t10k-labels-idx1")
    for name, array in zip(names, arrays, strict=True):
        content = gzip.compress(idx(array)) if zipped else idx(array)
        (folder / f"{name}-ubyte{'.gz' * zipped}").write_bytes(content)
    return arrays


def write_cifar(folder):
    """Six batches of 10 images. Returns them all."""
    folder.mkdir(parents=True, exist_ok=True)
    images, labels = drawn(60, (3, 32, 32), 1)
    records = [
        bytes([label]) + image.tobytes() for image, label in zip(images, labels, strict=True)
    ]
    for batch, name in enumerate([*(f"data_batch_{n}" for n in range(1, 6)), "test_batch"]):
        (folder / f"{name}.bin").write_bytes(b"".join(records[10 * batch : 10 * batch + 10]))
    return images, labels


def scenario(folder, keys=(), **learning):
    """K = 20, N = 4 and S = 5 on the files in `folder`. `keys` are dotted, and None drops one."""
    tree = {"rounds": 4, "network.devices": 20, "network.antennas": 4, "objective.select": 5}
    learning = {"dataset": "mnist", "path": folder and str(folder)} | learning
    tree |= {f"learning.{key}": value for key, value in learning.items()} | dict(keys)
    return {key: value for key, value in tree.items() if value is not None}


def prepared(tree):
    return runner.plan(tree).setups[0]


def records(tree):
    setup = prepared(tree)
    simulator = Simulator(setup)
    return [simulator.round(index).record for index in range(setup.scenario.rounds)]


def column(rounds, name):
    return np.array([record.row[name] for record in rounds], dtype=float)
