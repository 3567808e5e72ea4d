"""Each device gets its own channel, in whatever order two files list the devices."""

import warnings

import numpy as np
import pytest

from netsim.execution import runner

with warnings.catch_warnings(action="ignore"):  # of the NumPy that its wheel was built for
    import netCDF4

SITE = "id,x,y\nnear,10,0\nmid,20,0\nfar,30,0\n"
ROWS = "device,h\nfar,3j\nnear,1j\nmid,2j\n"


@pytest.fixture
def prepare(tmp_path):
    def prepare(site, channels, **keys):
        (tmp_path / "site").write_text(site, "utf-8")
        if channels:
            (tmp_path / "h").write_text(channels, "utf-8")
        topology = {"path": tmp_path / "site", "aggregator_position": [0, 0]}
        tree = {"channel": {"path": tmp_path / "h", **keys}, "objective": {"select": 1}}
        tree["network"] = {"antennas": 1, "topology": topology}
        return runner.plan(tree | {"rounds": 1}).setups[0]

    return prepare


def tens_and_channels(setup):
    """Each device's distance in tens of metres, and its channel over j."""
    return (setup.layout.positions[:, 0] / 10).tolist(), setup.matrices[0, :, 0].imag.tolist()


@pytest.mark.parametrize(
    ("site", "channels"),
    [
        (SITE, ROWS),
        (SITE, "FAR,3j\nNear,1j\nmid,2j\n"),
        (SITE, "far,near,mid\n3j,1j,2j\n"),
        (SITE, "far_re,far_im,Re(near),Im(near),midRe,midIm\n0.0,3.0,0.0,1.0,0.0,2.0\n"),
        (SITE, "device,antenna,re,im\nfar,0,0,3\nnear,0,0,1\nmid,0,0,2\n"),
        ("id,name,x,y\n1,near,10,0\n2,mid,20,0\n3,far,30,0\n", ROWS),
        ("id,x,y\n07,10,0\n0,20,0\n5,30,0\n", "user,h\n0,2j\n5,3j\n7,1j\n"),
        ("id,x,y\nKüche,10,0\nUE 1,20,0\n屋根,30,0\n", "屋根,3j\nküche,1j\nue_01,2j\n"),
        (SITE.replace("near", "Küche"), ROWS.replace("near", "Ku\u0308che")),
        ("id,x,y\nA+,10,0\nA-,20,0\na,30,0\n", "device,h\na,3j\nA+,1j\nA-,2j\n"),
    ],
)
def test_the_same_names_are_matched(prepare, site, channels):
    setup = prepare(site, channels)
    assert tens_and_channels(setup) == ([1, 2, 3], [1, 2, 3])


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_coordinate_variable_names_the_devices(prepare, tmp_path, form):
    with netCDF4.Dataset(tmp_path / "h", "w", format=form) as file:
        file.createDimension("device", 3)
        file.createDimension("letter", 4)
        names = np.array(["far", "near", "mid"])
        if form == "NETCDF4":
            file.createVariable("device", str, ["device"])[:] = names
        else:
            letters = names.astype("S4").view("S1").reshape(3, 4)
            file.createVariable("device", "S1", ["device", "letter"])[:] = letters
        file.createVariable("re", "f8", ["device"])[:] = 0
        file.createVariable("im", "f8", ["device"])[:] = [3, 1, 2]
    assert tens_and_channels(prepare(SITE, None, variable=["re", "im"])) == ([1, 2, 3], [1, 2, 3])


@pytest.mark.parametrize("site", [SITE, SITE.replace("near,10,0\n", "")])
def test_a_dropped_device_goes_by_its_name(prepare, site):
    setup = prepare(site, ROWS.replace("1j", "0j"), on_zero="drop")
    assert tens_and_channels(setup) == ([2, 3], [2, 3])
    assert setup.labels == ["mid", "far"]


@pytest.mark.parametrize(
    ("site", "channels", "doubted"),
    [
        (SITE, "device,h\nnear,3j\nmid,1j\nfar,2j\n", False),
        (SITE, "device,h\nfar,3j\nnear,1j\nshed,2j\n", True),
        ("x,y\n10,0\n20,0\n30,0\n", "device,h\n2,3j\n0,1j\n1,2j\n", False),
        ("id,x,y\n2,10,0\n0,20,0\n1,30,0\n", ",h\n0,3j\n1,1j\n2,2j\n", False),
        ("id,x,y\n1,10,0\n2,20,0\n3,30,0\n", "device,h\n0,3j\n1,1j\n2,2j\n", False),
    ],
)
def test_otherwise_the_order_holds(prepare, site, channels, doubted):
    setup = prepare(site, channels)
    assert tens_and_channels(setup) == ([1, 2, 3], [3, 1, 2])
    assert ("share only some names" in " ".join(setup.warnings)) == doubted
