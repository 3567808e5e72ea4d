"""Comparing a released folder's table with today's."""

import numpy as np
import pytest


def assert_same(old, new):
    for name, column in old.items():
        single = name in ("loss", "train_loss")  # computed in float32
        close = pytest.approx(column, rel=1e-3 if single else 1e-6, nan_ok=True)
        assert np.all(
            new[name][: len(column)] == (column if column.dtype.kind == "U" else close)
        ), name
