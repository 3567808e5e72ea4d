"""Further axes, MATLAB's cells, HDF5, NetCDF and lists of entries."""

import re
import struct
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import netsim
from netsim.errors import InputError
from netsim.inputs.channels import csv_bulk
from tests.inputs.channels.layouts import cell, save_hdf5, save_mat73, save_netcdf, structs
from tests.support.channel_files import FULL, PLAIN, H, channels, mat5, read, refusal

MANUAL = (Path(__file__).parents[3] / "docs/channel-files.md").read_text("utf-8")
R = channels(4, 5, 3)


@pytest.fixture(params=[scipy.io.savemat, save_mat73], ids=["v5", "v7.3"])
def mat(request, tmp_path):
    def save(**variables):
        request.param(tmp_path / "h.mat", variables)
        return tmp_path / "h.mat"

    return save


def run(folder, keys, name="run"):
    """The rounds of a scenario file with these lines under `channel`."""
    path = folder / f"{name}.yaml"
    path.write_text(f"objective: {{select: 2}}\nrounds: 1\nchannel:\n{keys}\n")
    return netsim.run(path, folder / name).table()


@pytest.mark.filterwarnings("ignore:.*channel of zero")
@pytest.mark.parametrize("name", ["sionna", "deepmimo"])
def test_the_manual_s_recipes(tmp_path, name):
    if name == "sionna":
        array = channels(1, 1, 4, 6, 2, 3, 56)
        expected = array[0, 0, :, :, 0, :, 28].T
    else:
        array = channels(7, 2, 4, 8)
        array[2] = 0
        expected = np.delete(array[:, 0, :, 0], 2, axis=0)[None]
        expected /= np.sqrt(np.mean(abs(expected) ** 2))
    np.save(tmp_path / f"{name}.npy", array)
    np.save(tmp_path / "plain.npy", expected)
    recipe = re.search(rf"channel:\n(  path: {name}.npy.*?)```", MANUAL, re.DOTALL)[1]
    plain = run(tmp_path, "  path: plain.npy\n  axes: [rounds, devices, antennas]", "plain")
    pd.testing.assert_frame_equal(run(tmp_path, recipe), plain)
    pd.testing.assert_frame_equal(
        netsim.run(tmp_path / "run/scenario.yaml", tmp_path / "again").table(), plain
    )
    with pytest.raises(InputError, match=f"(?i){name}'s order") as caught:
        run(tmp_path, f"  path: {name}.npy", "open")
    assert re.search(r"axes: \[.*\]", recipe)[0] in str(caught.value)


@pytest.mark.parametrize(
    "shape", [(2, 3, 2, 4, 2, 5, 6), (1, 1, 6, 1, 4, 3, 8), (3, 2, 1, 4, 2, 5), (2, 3, 4, 5, 6)]
)
@pytest.mark.parametrize("parts", [False, True])
def test_every_suggested_line_fits(tmp_path, shape, parts):
    array, path = channels(*shape), tmp_path / "h.npy"
    np.save(path, np.stack([array.real, array.imag], -1) if parts else array)
    lines = re.findall(r"`axes: \[(.*?)\]`", refusal(path))
    assert lines
    for line in lines:
        axes = [int(axis) if axis.isdigit() else axis for axis in line.split(", ")]
        index = tuple(a if isinstance(a, int) else slice(None) for a in axes[: len(shape)])
        letters = "".join(a[0] for a in axes if a in FULL)
        expected = np.einsum(f"{letters}->{'r' * ('r' in letters)}da", array[index])
        assert_array_equal(read(path, axes=axes).matrices.squeeze(), expected)


def test_an_index_out_of_range_and_axes_of_length_one(tmp_path):
    np.savez(path := tmp_path / "h.npz", H=R[None, :, None])
    assert_array_equal(read(path, axes=(3, *PLAIN)).matrices[0], R[3])
    assert "pick from 0 to 3" in refusal(path, axes=(4, *PLAIN))


def test_only_the_slice_is_read(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", (5, 1 << 40, 3), complex, chunks=(5, 1, 3))[:, 7] = H
    assert_array_equal(read(tmp_path / "h.h5", axes=("devices", 7, "antennas")).matrices[0], H)
    assert "picks one index" in refusal(tmp_path / "h.h5")
    np.lib.format.open_memmap(tmp_path / "h.npy", "w+", complex, (5, 10**5, 3))[:, 7] = H
    tracemalloc.start()
    result = read(tmp_path / "h.npy", axes=("devices", 7, "antennas"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(result.matrices[0], H)
    assert peak < 10**6


def test_unlike_cells_are_picked_by_index(mat):
    path = mat(H=cell(H[:2], H, H.T, 7.0, shape=(2, 2)))
    assert '`variable: "H{2}"`' in (message := refusal(path))
    assert "`axes: [devices, antennas]` (5 devices, 3 antennas)" in message
    assert "different shapes" in refusal(path, variable="H")
    assert "no array 'H{0}'" in refusal(path, variable="H{0}")
    assert_array_equal(read(path, variable="H{2}", axes=PLAIN).matrices[0], H)
    assert_array_equal(read(path, variable="H{1,2}", axes=PLAIN).matrices[0], H.T)


def test_cells_of_structs_stack_without_their_axes_of_length_one(mat):
    users = [{"channel": R[:, k].T[None], "loc": np.ones(3)} for k in range(5)]
    users[0]["channel"] = np.zeros((1, 3, 4))  # blocked, and so not complex
    path = mat(data=cell({"user": cell(*users)}))
    result = read(path, [], axes=("devices", "antennas", 2), on_zero="drop", devices=4)
    assert (result.variable, result.dropped) == ("data.user.channel", (0,))
    assert_array_equal(result.matrices[0], R[2, 1:])
    one = read(path, variable="data{1}.user{3}.channel", axes=("antennas", "rounds"))
    assert_array_equal(one.matrices[:, 0], R[:, 2])


def test_an_array_of_structs(mat):
    path = mat(user=structs(channel=list(H), x=range(5)))
    assert_array_equal(read(path, axes=PLAIN).matrices[0], H)
    assert_array_equal(read(path, variable="user(3).channel", antennas=3).matrices[0, 0], H[2])


def test_a_matrix_of_cells_keeps_both_axes_and_a_plain_array_goes_first(mat):
    path = mat(C=cell(*R.transpose(1, 0, 2).reshape(-1, 3), shape=(4, 5)), G=H)
    assert_array_equal(read(path, variable="C", axes=FULL).matrices, R)
    assert read(path, axes=PLAIN).variable == "G"


@pytest.mark.parametrize("version", "45")
def test_the_last_of_an_appended_variable_is_read(tmp_path, version):
    with (path := tmp_path / "h.mat").open("wb") as file:
        for variables in ({"H": R[1, :2], "note": "text"}, {"H": H}):
            scipy.io.savemat(file, variables, format=version)
    assert_array_equal(read(path, warnings := [], axes=PLAIN).matrices[0], H)
    assert "The last is read" in warnings[0]


def test_a_real_part_stored_as_int32_keeps_double_precision(tmp_path):
    parts = [(5, struct.pack("<i", 2**30 + 1)), (9, struct.pack("<d", 0.1))]
    assert read(mat5(tmp_path / "h.mat", (1, 1), parts)).matrices.item() == 2**30 + 1 + 0.1j


def test_a_matlab_object_beside_the_channels(tmp_path):
    scipy.io.savemat(path := tmp_path / "h.mat", {"H": H})
    body = struct.pack("<4I", 6, 8, 17, 0)  # an opaque class, such as string, has no shape
    body += b"".join(struct.pack("<HH4s", 1, len(word), word) for word in (b"s", b"MCOS", b"str"))
    path.write_bytes(path.read_bytes() + struct.pack("<II", 14, len(body)) + body)
    assert_array_equal(read(path, axes=PLAIN).matrices[0], H)


@pytest.mark.parametrize("names", ["r,i", "Re,Im", "real,imag"])
def test_plain_hdf5_keeps_its_order_of_axes(tmp_path, names):
    pairs = np.rec.fromarrays([R.real, R.imag], names=names)
    save_hdf5(path := tmp_path / "h.dat", {"3.5 GHz/H": pairs, "x": H.real})
    for variable in (None, "/3.5 GHz/H", "3.5 GHz.H"):
        assert_array_equal(read(path, variable=variable, axes=FULL).matrices, R)


@pytest.mark.parametrize("save", [save_netcdf, save_hdf5])
def test_netcdf_is_unpacked_and_its_gaps_are_missing(tmp_path, save):
    counts, path = np.arange(60, dtype="i2").reshape(5, 4, 3), tmp_path / "h.nc"
    marks = {"scale_factor": 0.5, "add_offset": 1.0, "_FillValue": np.int16(16)}
    save(path, {"h_re": counts, "h_im": -counts}, **marks)
    assert '`variable: ["h_re", "h_im"]`' in refusal(path)
    keys = {"variable": ("h_re", "h_im"), "axes": ("devices", 1, "antennas"), "on_nan": "drop"}
    expected = (counts / 2 * (1 - 1j) + 1 + 1j)[[0, 2, 3, 4], 1]
    assert_array_equal(read(path, [], **keys).matrices[0], expected)


@pytest.mark.parametrize("dtype", ["f8", ">f4", "i2", "u1"])
@pytest.mark.parametrize("name", ["h.bin", "h.csv", "h.nc"])
def test_a_binary_file_gets_no_advice_about_text(tmp_path, name, dtype):
    abs(channels(100) * 20).astype(dtype).tofile(tmp_path / name)
    message = refusal(tmp_path / name).replace(str(tmp_path), "")
    assert "np.save" in message and not re.search("UTF|text", message)


def test_one_long_label_takes_no_room_in_the_other_rows(tmp_path):
    names = ["x" * 20_000, *(f"d{k}" for k in range(1, 2000))]
    rows = [f"{name},{n},{k}.5,{n}.5" for k, name in enumerate(names) for n in (0, 1)]
    (tmp_path / "h.csv").write_text("\n".join(["device,antenna,re,im", *rows]))
    tracemalloc.start()
    result = read(tmp_path / "h.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # a column as wide as that label takes 320 MB
    assert_array_equal(result.matrices[0], np.arange(2000)[:, None] + [0.5 + 0.5j, 0.5 + 1.5j])


@pytest.mark.parametrize("text", ["#2 shed,1+2j\na,3j\nb,4j\n", "a,3j\nb,4j\n#2 shed,1+2j\n"])
def test_a_row_that_starts_like_a_comment_is_named(tmp_path, text):
    (tmp_path / "h.csv").write_text(text)
    read(tmp_path / "h.csv", warnings := [], axes=PLAIN)
    assert "(2 shed, 1+2j) starts like a comment" in warnings[0]


def test_the_heading_of_the_labels_says_what_the_rows_are(tmp_path):
    wide = channels(2, 300)
    pd.DataFrame(wide).add_prefix("h").rename_axis("device").to_csv(tmp_path / "h.csv")
    assert_array_equal(read(tmp_path / "h.csv").matrices[0], wide)


def entries(order):
    places = np.indices(R.shape).reshape(3, -1)
    table = pd.DataFrame({"round": places[0], "device": 5 * places[1] + 1, "antenna": places[2]})
    table = table.assign(re=R.real.flat, im=R.imag.flat, h=R.flat, subcarrier=places[0])
    return table.sample(frac=1, random_state=0)[order.split()]


@pytest.mark.parametrize("order", ["round device antenna re im", "h antenna device round"])
@pytest.mark.parametrize("block", [300, 10**6])
def test_a_list_of_entries_in_any_order(tmp_path, monkeypatch, order, block):
    monkeypatch.setattr(csv_bulk, "BLOCK", block)
    entries(order).to_csv(path := tmp_path / "h.csv")
    result = read(path)
    assert_array_equal(result.matrices, R)
    assert_array_equal(read(path, axes=result.axes).matrices, R)
    assert "its header gives" in refusal(path, axes=("rounds", "antennas", "devices")).lower()


def test_a_list_with_a_further_axis_a_gap_or_a_repeat(tmp_path):
    table, path = entries("subcarrier device antenna re im"), tmp_path / "h.csv"
    table.to_csv(path, index=False)
    assert read(path).axes == ("devices", "antennas", "subchannels")
    assert_array_equal(read(path, axes=(*PLAIN, 2)).matrices[0], R[2])
    table.drop(4).to_csv(path, index=False)
    assert "missing value at device 1, antenna 1" in refusal(path, axes=(*PLAIN, 0))
    table.drop(columns="subcarrier").to_csv(path, index=False)
    assert "4 rows have device 1, antenna 0" in refusal(path)


def test_a_list_of_named_devices_with_a_column_an_antenna(tmp_path):
    (path := tmp_path / "h.csv").write_text(
        "round,ue,a,b\n1,z,1i,2i\n1,y,3i,4i\n2,y,7i,8i\n2,z,5i,6i"
    )
    assert_array_equal(read(path).matrices, 1j * np.arange(1, 9).reshape(2, 2, 2))


@pytest.mark.parametrize(
    "units", ["-,V,V", ",[mV],[mV]", "n/a,(a.u.),(a.u.)", "1,linear,linear", "unit of,V,V"]
)
def test_a_row_of_units(tmp_path, units):
    (path := tmp_path / "h.csv").write_text(f"device,re,im\n{units}\n0,1.5,2\n1,3,4.5\n")
    assert read(path, warnings := [], axes=PLAIN).matrices.tolist() == [[[1.5 + 2j], [3 + 4.5j]]]
    assert "h.csv:2" in warnings[0] and "read as units" in warnings[0]


@pytest.mark.parametrize(("units", "cause"), [("dB,deg", "is in 'dB'"), ("V,mV", "mixes V, mV")])
def test_units_that_are_not_one_linear_scale(tmp_path, units, cause):
    (path := tmp_path / "h.csv").write_text(f"re,im\n{units}\n1.5,2\n3,4.5\n")
    assert cause in refusal(path, axes=PLAIN)


def test_zeros_and_nans_are_dropped_together(tmp_path):
    rounds = R.copy()
    rounds[:, 1], rounds[0, 2], rounds[1, 3, 0] = 0, 0, np.nan
    np.save(path := tmp_path / "h.npy", rounds)
    result = read(path, [], on_nan="drop", on_zero="drop", devices=3, axes=FULL)
    assert result.dropped == (1, 3)
    assert_array_equal(result.matrices, rounds[:, [0, 2, 4]])
