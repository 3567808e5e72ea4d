"""Training times that come as an array, as the traces of real phones do."""

import numpy as np
import pandas as pd
import pytest

import netsim
from tests.support import scenario


def loaded(times):
    tree = scenario(devices=2, select=1) | {"learning": {"training_time": times}}
    return netsim.load(tree).learning.training_time


@pytest.mark.parametrize(
    "times",
    [
        np.array([1.3, 20.0]),
        np.array([1.3, 20.0], np.float32),
        np.array([1300, 20_000], "timedelta64[ms]"),
        np.array(["1.3 s", "20 s"]),
        pd.Series([1.3, 20.0]),
    ],
)
def test_an_array_holds_seconds(times):
    assert loaded(times) == (1_300_000_000, 20_000_000_000)


@pytest.mark.parametrize("times", [np.array([1.3, np.nan]), np.array([-1, 2]), [1.3, 20.0]])
def test_a_gap_a_negative_time_and_a_bare_list_are_refused(times):
    with pytest.raises(netsim.InputError, match=r"learning\.training_time"):
        loaded(times)
