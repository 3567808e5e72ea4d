"""The power that a burst lays on other slots, against a sum over every pair of rectangles."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim.link import sent
from netsim.link.sent import Sent, Slots


@st.composite
def slots(draw):
    places = draw(
        st.lists(st.tuples(st.integers(0, 40), st.integers(0, 3)), min_size=1, max_size=8)
    )
    pitch = draw(st.sampled_from([1, 10]))
    rows, lanes = np.array(places).T
    width = draw(st.sampled_from([1 / 12, 1, 2, 2.5, 7]))
    return Slots(10**12 + rows * pitch, lanes, draw(st.sampled_from([1, 7, 10, 300])), width)


@st.composite
def rows(draw):
    start_ns = draw(st.integers(0, 90)) + 10 * np.arange(draw(st.integers(2, 8)))
    return Slots(start_ns, 0 * start_ns, draw(st.sampled_from([1, 7, 10, 11])), 1)


def share(first, length, other_first, other_length):
    shared = min(first + length, other_first + other_length) - max(first, other_first)
    return max(shared, 0) / length


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.tuples(slots(), slots()) | st.tuples(rows(), rows()))
def test_each_slot_gets_the_share_that_each_transmission_overlaps(pair):
    sending, hearing = pair
    gains = 10.0 ** -np.arange(len(sending.lane))
    expected = [
        sum(
            2
            * gain
            * share(start, hearing.length_ns, other_start, sending.length_ns)
            * share(lane * hearing.width, hearing.width, other * sending.width, sending.width)
            for other_start, other, gain in zip(*sending[:2], gains, strict=True)
        )
        for start, lane in zip(*hearing[:2], strict=True)
    ]
    for few in (0, 100):  # so that these few slots also take the ways of many
        with mock.patch.object(sent, "_FEW_PAIRS", few):
            found = Sent("any", None, sending, 2.0).laid_on(hearing, gains)
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-11)
