"""Captures with an axis of subcarriers: their names, their order, and their dead bins."""

import re

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import netsim
from netsim.execution import runner
from tests.support import scenario
from tests.support.channel_files import channels, read, refusal

WIDE = ("devices", "subchannels")
LIVE = channels(20, 52)  # subcarriers −26 to 26, without 0


def capture(path, filler, order=np.fft.ifftshift):
    """The 64 bins of a 20 MHz Wi-Fi channel."""
    bins = np.full((20, 64), filler, dtype=complex)
    bins[:, np.r_[6:32, 33:59]] = LIVE
    np.save(path, order(bins, axes=1) if order else bins)
    return path


def tree(path, **keys):
    whole = scenario(path=path, axes=WIDE, select=5, gain_bits=8)
    whole["channel"] |= keys
    return whole


@pytest.mark.parametrize("filler", [0, 128 - 3j])
@pytest.mark.parametrize(
    ("order", "dead", "advice"), [(None, "0-5, 32, 59-63", 0), (np.fft.ifftshift, "0, 27-37", 1)]
)
def test_dead_bins_are_named_and_the_advice_mends_them(tmp_path, filler, order, dead, advice):
    path = capture(tmp_path / "h.npy", filler, order)
    (warning,) = runner.plan(tree(path)).setups[0].warnings
    assert f"subchannels [{dead}] are zero or the same" in warning and "the centre, 32" in warning
    spans = re.findall(r"\[(.*?)\]", warning)[1 + advice]
    setup = runner.plan(tree(path, subcarriers=spans)).setups[0]
    assert not setup.warnings and setup.scenario.link.subchannels == 52
    assert_array_equal(setup.matrices[0, :, 0], LIVE)


def test_a_mended_capture_runs_as_its_live_bins_do_and_its_folder_repeats_it(tmp_path):
    np.save(tmp_path / "live.npy", LIVE)
    expected = netsim.run(tree(tmp_path / "live.npy", normalize="mean")).rounds["mse_aggregation"]
    keys = {"subcarriers": ["38-63", 1, "2 - 26"], "normalize": "mean", "on_nan": "drop"}
    first = netsim.run(tree(capture(tmp_path / "h.npy", np.nan), **keys), tmp_path / "run")
    assert_allclose(first.rounds["mse_aggregation"], expected)
    assert_allclose(netsim.run(tmp_path / "run/scenario.yaml").rounds["mse_aggregation"], expected)


def test_a_fault_is_placed_by_the_files_own_count(tmp_path):
    path = capture(tmp_path / "h.npy", np.nan)
    message = refusal(path, axes=WIDE, subcarriers=[(37, 63)])
    assert "subchannel 37" in message and "channel.subcarriers" in message
    assert "from 0 to 63, so 64 is past" in refusal(path, axes=WIDE, subcarriers=[(38, 64)])


@pytest.mark.parametrize("spans", [[], ["5-3"], ["1-4", 4], [-26], ["a"], [1.5]])
def test_bad_subcarriers_are_refused(spans):
    with pytest.raises(netsim.InputError, match=r"channel\.subcarriers"):
        netsim.load(tree("h.npy", subcarriers=spans))


def test_a_dead_bin_is_doubted_if_it_is_picked_alone(tmp_path):
    read(capture(tmp_path / "h.npy", 7), noted := [], axes=("devices", 0))
    assert "all devices have the same channel" in noted[0]


@pytest.mark.parametrize("shape", [(1, 8), (3, 8)])
def test_devices_that_are_alike_throughout_have_no_dead_bins(tmp_path, shape):
    np.save(tmp_path / "h.npy", np.broadcast_to(channels(8), shape))
    assert read(tmp_path / "h.npy", axes=WIDE).matrices.shape[-1] == 8


@pytest.mark.parametrize("form", ["sc{}", "sc{:+}", "sc_{}", "H({})", "H[{}]", "sc-{}", "{}"])
@pytest.mark.parametrize("parts", [("",), ("re_", "im_"), ("I ", "Q ")])
@pytest.mark.parametrize("numbers", [[-28, -2, 0, 2, 28], [0, 2, 28, -28, -2], [0.5, -1.5, 0.25]])
def test_columns_are_ordered_by_their_signed_numbers(tmp_path, form, parts, numbers):
    values = np.array(numbers) + 100.5 + 1j * np.array(numbers)
    names = [part + form.format(number) for part in parts for number in numbers]
    cells = [*values.real, *values.imag] if parts[0] else values
    if names[0] == str(numbers[0]):  # bare numbers are no header
        names = [f"h {name}" for name in names]
    (path := tmp_path / "h.csv").write_text(f"{','.join(names)}\n{','.join(map(str, cells))}\n")
    assert_array_equal(read(path, axes=WIDE).matrices.ravel(), np.sort(values))


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("h-2,h-10,h-1", [3, 1, 2]),
        ("sc-1,sc-2,sc-3", [1, 2, 3]),
        ("sc-3,sc-2,sc-1", [1, 2, 3]),
        ("sc.1,sc0,sc1", [1, 2, 3]),
        ("h1.1,h1.10,h1.2", [1, 3, 2]),
    ],
)
def test_a_hyphen_or_a_point_may_only_separate(tmp_path, header, order):
    (path := tmp_path / "h.csv").write_text(f"{header}\n1+0j,2+0j,3+0j\n")
    assert read(path, axes=WIDE).matrices.ravel().tolist() == order


@pytest.mark.parametrize("name", ["shed; north", "shed|2"])
def test_a_name_in_the_last_row_may_hold_another_separator(tmp_path, name):
    (path := tmp_path / "h.csv").write_text(f"device,sc0,sc1\ngate,1+2j,3j\n{name},4j,5+6j\n")
    found = read(path)
    assert found.axes == WIDE and found.names == ["gate", name]
    assert found.matrices.ravel().tolist() == [1 + 2j, 3j, 4j, 5 + 6j]


@pytest.mark.parametrize(
    ("names", "shape", "keys", "expected"),
    [
        ("device subcarrier", (300, 52), {}, (1, 300, 1, 52)),
        ("device subcarrier", (300, 52), {"devices": 300}, (1, 300, 1, 52)),
        ("? subcarrier", (300, 52), {"antennas": 1}, (1, 300, 1, 52)),
        ("ue ant freq", (5, 3, 4), {"devices": 5, "antennas": 3}, (1, 5, 3, 4)),
        ("time device antenna sc", (2, 5, 3, 4), {}, (2, 5, 3, 4)),
        ("device antenna _pfnc_complex", (5, 3), {}, (1, 5, 3)),
        ("device subcarrier _pfnc_complex", (5, 4), {}, (1, 5, 1, 4)),
    ],
)
def test_named_dimensions_are_followed(tmp_path, names, shape, keys, expected):
    values = channels(*shape)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["h"] = np.stack([values.real, values.imag], -1) if "pfnc" in names else values
        for dimension, name in zip(file["h"].dims, names.split(), strict=True):
            dimension.label = name
    found = read(tmp_path / "h.h5", variable="h", **keys)
    assert_array_equal(found.matrices, values.reshape(expected))
