import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.link.costs import costs_of
from netsim.link.gain_code import Float32, UniformDb
from tests.support import scenario, traced


def costs(**keys):
    return costs_of(netsim.load(scenario(**keys)).link)


def test_uses_round_up():
    assert costs(bits_per_use=5, symbol_rate="2 MHz").digital(32, "up")[:3] == (48, 10, 5000)


def test_a_one_byte_report_takes_512_us_under_ieee802154():
    _, lines = traced(scenario(preset="ieee802154"))
    assert (lines[1]["bits"], lines[2]["t_ns"] - lines[1]["t_ns"]) == (128, 512_000)
    assert lines[1]["t_ns"] == 8 * 16_000 + 192_000


def test_ieee802154_pads_to_bytes_and_splits_at_127():
    digital = costs(preset="ieee802154").digital
    assert [digital(bits, "up").bits // 8 for bits in (9, 118 * 8, 118 * 8 + 1)] == [17, 133, 149]


def test_nr_prices():
    digital = costs(preset="nr").digital
    # 12.8 bits fit a block and symbol. The CRC has 0, 6 or 11 bits.
    assert [digital(bits, "up")[:2] for bits in (11, 12, 19, 20)] == [
        (11, 12),
        (18, 24),
        (25, 24),
        (31, 36),
    ]
    # 86.4 bits fit an element of 72 uses. 200 bits are frames of 140 and 60.
    assert [digital(bits, "down")[:2] for bits in (7, 100, 200)] == [
        (31, 72),
        (124, 144),
        (248, 216),
    ]


@pytest.mark.parametrize("numerology", [0, 1, 3])
def test_nr_changes_direction_on_slot_boundaries(numerology):
    slot_ns = 10**6 // 2**numerology
    row, lines = traced(scenario(preset="nr", numerology=numerology, devices=51 * 12))
    assert [lines[1]["t_ns"], lines[-2]["t_ns"]] == [slot_ns, 2 * slot_ns]
    assert row["duration_s"] == pytest.approx((2 + 1 / 14) * slot_ns * 1e-9, abs=1e-9)


def test_nr_says_when_a_cell_cannot_address_the_devices():
    with pytest.warns(UserWarning, match="at most 65,519"):
        netsim.load(scenario(preset="nr", devices=65_520))


def test_keys_override_a_preset():
    link = netsim.load(scenario(preset="ieee802154", gain_bits=16)).link
    assert (link.gain_bits, link.turnaround) == (16, 192_000)


@settings(derandomize=True, max_examples=300)
@given(
    st.floats(0, 1e300),
    st.sampled_from([Float32(), *(UniformDb(bits, -30, 34) for bits in (1, 6, 16, 31))]),
)
def test_a_code_is_the_largest_level_at_or_under_the_gain(gain, code):
    found = code.code(gain)
    assert code.level(found) <= gain < code.level(found + 1)
    assert code.code(code.level(found)) == found
    assert code.encode(np.array([gain]))[0] == code.level(found)


def test_32_bits_are_a_float32():
    encoded = Float32().encode(np.array([0.1, 1e-12, 7.0]))
    assert (encoded.astype(np.float32) == encoded).all()
    assert encoded == pytest.approx([0.1, 1e-12, 7], rel=2**-23)


def test_a_limit_on_a_level_is_not_pushed_a_step_up():
    row, _ = traced(scenario(mse_limit_db=-3, gain_bits=5))
    assert 10 * np.log10(row["threshold"]) == pytest.approx(3)
    row, _ = traced(scenario(mse_limit_db=-3.1, gain_bits=5))
    assert 10 * np.log10(row["threshold"]) == pytest.approx(4)
