"""What a ζ near the noise did to learning: a slow adaptive broadcast, and a noisy sum."""

import numpy as np
import pytest

from tests.learning.images import column, records, scenario, write_idx

pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings("ignore:.*(not the official mnist|enough for only)")
NOISY = {"link.errors": "snr", "link.pilot_uses": 16, "link.sum_uses": 1, "radio.snr_db": 40}
CELL = NOISY | {"objective.select": 10, "rounds": 6, "log.level": "off"}


@pytest.fixture(scope="module")
def digits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("digits")
    write_idx(folder)
    return folder


def columns(name, digits, keys, **learning):
    """That column under `all`, and under the two schemes that count."""
    for feedback in ("all", "ladder", "tally"):
        tree = scenario(digits, CELL | keys | {"protocol.feedback": feedback}, **learning)
        yield column(records(tree), name)


def test_an_adaptive_broadcast_takes_as_long_as_after_reports(digits):
    keys = {"link.offline": 0.75}
    reported, *counted = columns("model_duration_s", digits, keys, broadcast="adaptive")
    for each in counted:
        assert each == pytest.approx(reported, rel=0.05)


def test_a_short_wait_leaves_the_sum_as_good_as_after_reports(digits):
    late = {"order": "train-first", "training_time": "1 s", "training_spread": 1, "wait": "0.5 s"}
    reported, *counted = columns("sum_snr_db", digits, {}, **late)
    assert np.isfinite(reported).all()
    for each in counted:
        assert each == pytest.approx(reported, abs=1)
