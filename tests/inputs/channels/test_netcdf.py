"""NetCDF's and HDF5's gaps, names and chunks, against what the netCDF4 package reads."""

import warnings

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from netsim.errors import InputError
from netsim.inputs.channels.reader import read_channels

with warnings.catch_warnings(action="ignore"):  # of the NumPy that its wheel was built for
    import netCDF4

PLAIN = ("devices", "antennas")
FORMATS = ["NETCDF4", "NETCDF3_CLASSIC"]
COUNTS = np.arange(1, 19).reshape(6, 3)


def read(path, variable=("re", "im"), **keys):
    """The file's channels, and the warnings."""
    keys = dict.fromkeys(["axes", "devices", "antennas"]) | {"on_nan": "error"} | keys
    noted = []
    result = read_channels(path, variable=variable, normalize="none", warn=noted.append, **keys)
    return result, " ".join(noted)


def save(path, form="NETCDF4", **variables):
    """Each variable is the names of its dimensions and its values."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, (dimensions, values) in variables.items():
            for dimension, length in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            file.createVariable(name, values.dtype, dimensions)[:] = values
    return path


def save_with_a_gap(path, form, dtype, attributes):
    """COUNTS, of which device 2 is never written."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("device", 6)
        file.createDimension("antenna", 3)
        variable = file.createVariable("h", dtype, ("device", "antenna"))
        variable[:2] = COUNTS[:2]
        variable[3:] = COUNTS[3:]
        variable.setncatts(attributes)
    return path


PACKED = {"scale_factor": 0.25, "add_offset": 1.0}
TYPES = ["i1", "i2", "i4", "f4", "f8"]
CASES = [(form, dtype, {}) for form in FORMATS for dtype in TYPES]
CASES += [("NETCDF4", dtype, {}) for dtype in ["u1", "u2", "u4", "i8", "u8"]]
CASES += [
    ("NETCDF3_CLASSIC", "i2", PACKED),
    ("NETCDF4", "i2", PACKED | {"valid_range": np.int16([2, 15]), "valid_min": np.int16(5)}),
    ("NETCDF3_CLASSIC", "f4", {"valid_min": np.float32(4)}),
    ("NETCDF4", "i4", {"valid_max": 15.0, "missing_value": np.int32([1, 5])}),
    ("NETCDF4", "i2", {"valid_max": 15.5}),
    ("NETCDF3_CLASSIC", "i1", {"_Unsigned": "true", "valid_range": np.int8([2, -128])}),
    ("NETCDF3_CLASSIC", "i2", {"_Unsigned": "true"}),
]


@pytest.mark.filterwarnings("ignore:.*not used since it")
@pytest.mark.parametrize(("form", "dtype", "attributes"), CASES)
def test_gaps_are_those_of_the_netcdf4_package(tmp_path, form, dtype, attributes):
    path = save_with_a_gap(tmp_path / "h.nc", form, dtype, attributes)
    with netCDF4.Dataset(path) as file:
        expected = file["h"][:]
    gaps = np.ma.getmaskarray(expected).any(axis=1)
    result, noted = read(path, "h", on_nan="drop")
    assert result.dropped == tuple(np.flatnonzero(gaps))
    assert_allclose(result.matrices[0], expected.data[~gaps])
    assert gaps[2] or "never written, but it is read as a value" in noted


def test_the_refusal_says_why_a_number_is_missing(tmp_path):
    path = save_with_a_gap(tmp_path / "h.nc", "NETCDF4", "i2", PACKED)
    with pytest.raises(InputError, match=r"device 2, antenna 0.*-32767 is what NetCDF leaves"):
        read(path, "h")


def test_a_range_of_the_unpacked_values_is_doubted(tmp_path):
    attributes = {"scale_factor": 0.01, "valid_range": [-1.0, 1.0]}
    path = save(tmp_path / "h.nc", h=(("device", "antenna"), COUNTS.astype("i2")))
    with netCDF4.Dataset(path, "a") as file:
        file["h"].setncatts(attributes)
    result, noted = read(path, "h")
    assert_allclose(result.matrices[0], COUNTS / 100)
    assert "valid_range is ignored" in noted


@pytest.mark.parametrize(
    ("dtype", "fill", "dropped"),
    [("i2", -999, (2,)), ("f4", -1.5, (2,)), ("c16", -999, (2,)), ("i2", 0, ()), ("i2", None, ())],
)
def test_the_fill_value_of_plain_hdf5(tmp_path, dtype, fill, dropped):
    values = COUNTS.astype(dtype)
    values[0, 0] = -32767  # a converter at its limit
    with h5py.File(tmp_path / "h.h5", "w") as file:
        fill = None if fill is None else np.array(fill, dtype)
        data = file.create_dataset("h", (6, 3), dtype, fillvalue=fill)
        data[:2] = values[:2]
        data[3:] = values[3:]
    values[2] = 0
    result, _ = read(tmp_path / "h.h5", "h", axes=PLAIN, on_nan="drop")
    assert_array_equal(result.matrices[0], np.delete(values, dropped, axis=0))


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 0, 1), (0, 2, 1)])
def test_parts_are_paired_by_the_names_of_their_dimensions(tmp_path, order):
    real, imaginary = np.random.default_rng(0).normal(size=(2, 3, 3, 3))
    names = ("antenna", "time", "device")
    path = save(
        tmp_path / "h.nc",
        FORMATS[order[0] % 2],
        re=(names, real),
        im=([names[axis] for axis in order], imaginary.transpose(order)),
    )
    expected = (real + 1j * imaginary).transpose(1, 2, 0)
    result, noted = read(path)
    assert_array_equal(result.matrices, expected)
    assert not noted
    assert_array_equal(read(path, axes=("antennas", 1, "devices"))[0].matrices[0], expected[1])


@pytest.mark.parametrize(
    ("names", "shape"),
    [
        (("device", "antenna"), (1, 20, 512)),
        (("n_users", "element"), (1, 20, 512)),
        (("x", "antennas"), (1, 20, 512)),
        (("ue", "time"), (512, 20, 1)),
        (("x", "y"), (1, 512, 20)),
    ],
)
def test_names_come_before_the_longer_side(tmp_path, names, shape):
    part = (names, np.ones((20, 512)))
    result, noted = read(save(tmp_path / "h.nc", re=part, im=part))
    assert result.matrices.shape == shape
    assert bool(noted) == (names == ("x", "y"))


@pytest.mark.parametrize("keys", [{"axes": PLAIN[::-1]}, {"devices": 3}])
def test_the_scenario_overrules_the_names_with_a_warning(tmp_path, keys):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["h"] = COUNTS * 1j
        file["h"].dims[0].label = "device"
    result, noted = read(tmp_path / "h.h5", "h", **keys)
    assert_array_equal(result.matrices[0], COUNTS.T * 1j)
    assert "its 'device' as antennas" in noted


def test_a_further_dimension_is_not_taken_for_rounds(tmp_path):
    part = (("antenna", "tone", "device"), np.ones((3, 4, 5)))
    with pytest.raises(InputError, match=r"axes: \[antennas, 0, devices\]"):
        read(save(tmp_path / "h.nc", re=part, im=part))


def test_many_small_chunks_are_read_and_a_million_empty_ones_refused(tmp_path):
    values = np.random.default_rng(0).normal(size=(1501, 2, 7)) + 1j
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("h", data=values, chunks=(1, 1, 2))
        file.create_dataset("empty", (10**6, 16), complex, chunks=(1, 1))
    result, _ = read(tmp_path / "h.h5", "h", axes=("devices", 1, "antennas"))
    assert_array_equal(result.matrices[0], values[:, 1])
    with pytest.raises(InputError, match="16,000,000 chunks of 1 × 1"):
        read(tmp_path / "h.h5", "empty")
