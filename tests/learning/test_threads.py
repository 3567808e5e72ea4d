"""Runs that share a process, as on a Dask worker, do not disturb each other's random draws."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.learning.own import blobs, saved, simulator

nn = pytest.importorskip("torch").nn


class Yielding(nn.Dropout):
    def forward(self, inputs):
        time.sleep(0.001)  # which lets the other thread run
        return super().forward(inputs)


def test_two_threads_give_the_losses_of_one(tmp_path):
    def build(shape, classes):
        return nn.Sequential(Yielding(0.5), nn.Linear(shape[0], classes))

    def losses(run):
        return [run.round(index).record.row["train_loss"] for index in range(2)]

    tree = saved(tmp_path, blobs(), model="mine")
    alone, *runs = (simulator(tree, build) for _ in range(3))
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(losses, runs))
    assert together == [losses(alone)] * 2
