import numpy as np
import pytest

from netsim.radio import decoding


def ratios(*decibels):
    return 10 ** (np.array(decibels) / 10)


def test_48_bits_in_48_uses():
    found = decoding.finite_blocklength(ratios(0, 1, 2, 3), 48, 48)
    assert found == pytest.approx([0.35184, 0.095436, 0.011167, 4.5336e-4], rel=1e-4)


@pytest.mark.parametrize(("bits", "uses"), [(48, 48), (3, 12), (3, 3000), (10**6, 10**6)])
def test_nothing_arrives_without_a_signal(bits, uses):
    found = decoding.finite_blocklength(np.array([0, 1e-12, 1e12]), bits, uses)
    assert found == pytest.approx([1, 1, 0])


def test_the_oqpsk_curve():
    found = decoding.oqpsk_bit_error(ratios(-7, -4, -1, 2, 5))
    assert found == pytest.approx([0.17525, 0.039163, 1.1489e-3, 5.1314e-7, 7.386e-14], 1e-3, 0)
    assert decoding.oqpsk(32 * ratios(-1), 128, 32) == pytest.approx(
        1 - (1 - 1.1489e-3) ** 128, 1e-3
    )
