"""Whatever is done to a file, a reader gives a sound result or an InputError."""

import io
import json

import networkx as nx
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim.errors import InputError
from netsim.inputs.channels import library_file
from netsim.inputs.channels.reader import read_channels
from netsim.inputs.topologies.graphs import read_topology, to_graph
from netsim.radio.layout import disc
from netsim.radio.path_loss import PowerLaw
from tests.inputs.channels.layouts import cell, save_hdf5, save_mat73, save_netcdf, structs

pytestmark = pytest.mark.filterwarnings("error")

H = np.array([[1.5 - 2j, 0.5j], [3 + 4j, -7.5], [1e-3j, 2 - 1j]])
PATH_LOSS = PowerLaw(3, 100, 10, 0)
GRAPH = to_graph(disc(2, 100, PATH_LOSS, 0))
PIECES = [b"", b"\xff\xff\xff\x7f", bytes(4), b"nan", b"e999", b"null", b"[]", b"{}"]
PIECES += [bytes([mark]) for mark in b'\n\t ,;"#-i(<9']
EDITS = st.lists(
    st.tuples(
        st.integers(0, 1000),
        st.sampled_from([None, None, 0, 1, 5, 10_000]),
        st.sampled_from(PIECES) | st.binary(min_size=1, max_size=4),
    ),
    min_size=1,
    max_size=3,
)
quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


CHANNELS = {
    "h.npy": saved(np.save, H),
    "h.npz": saved(np.savez_compressed, H=H),
    "slice.npy": saved(np.save, np.stack([H, H])),
    "entries.csv": b"device,antenna,re,im\n-,-,V,V\n0,0,1.5,-2\n0,1,0,.5\n1,1,3,4\n1,0,-7,0\n",
    "cells.csv": b",0,1\n0,1.5-2i,0.5i\n1,(3+4j),-7.5\n",
    "pairs.csv": b"id;re0;im0\na;1,5;-2\nb;3;4\n",
}
CELLS = {"u": cell(*({"h": row} for row in H))}
THROUGH_LIBRARIES = {  # each read starts a process, so these get fewer examples
    "plain.mat": lambda path: scipy.io.savemat(path, {"s": {"x": 1.5, "H": H}}),
    "cells.mat": lambda path: scipy.io.savemat(path, CELLS, do_compression=True),
    "structs.mat": lambda path: scipy.io.savemat(path, {"u": structs(h=list(H))}),
    "four.mat": lambda path: scipy.io.savemat(path, {"H": H}, format="4"),
    "cells73.mat": lambda path: save_mat73(path, CELLS),
    "h.h5": lambda path: save_hdf5(path, {"run/H": H}),
    "h.nc": lambda path: save_netcdf(path, {"re": H.real, "im": H.imag}, scale_factor=2.0),
}
TOPOLOGIES = {
    "net.graphml": "\n".join(nx.generate_graphml(GRAPH)).encode(),
    "net.json": json.dumps(nx.node_link_data(GRAPH, edges="links")).encode(),
    "net.csv": b"id;x (m);y (m);z\naggregator;0;0;9\na;1,5;-20;1\nb;30;4;1\n",
    "net.txt": b"aggregator 0 0\na 21.5 23\nb 24.5 -20\n",
    "degrees.csv": b"name,lat,lon,role\nm,52.5,13.4,aggregator\na,52.51,13.39,\nb,52.49,13.4,\n",
}


def mutated(folder, name, edits):
    """Each edit overwrites bytes, or replaces a given number of them, at a share of the length."""
    if name in THROUGH_LIBRARIES:
        THROUGH_LIBRARIES[name](folder / name)
    data = bytearray((CHANNELS | TOPOLOGIES).get(name) or (folder / name).read_bytes())
    for share, removed, piece in edits:
        at = len(data) * share // 1000
        data[at : at + (len(piece) if removed is None else removed)] = piece
    (folder / name).write_bytes(data)
    return folder / name


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("mutated")


@pytest.mark.parametrize("name", CHANNELS)
@quick
@given(edits=EDITS, on_nan=st.sampled_from(["error", "drop"]))
def test_mutated_channels(folder, name, edits, on_nan):
    check_channels(folder, name, edits, on_nan)


@pytest.mark.parametrize("name", THROUGH_LIBRARIES)
@settings(quick, max_examples=6)
@given(edits=EDITS)
def test_mutated_channels_in_a_library_s_format(folder, name, edits):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(library_file, "PATIENCE_S", 5)
        check_channels(folder, name, edits, "drop")


def check_channels(folder, name, edits, on_nan):
    try:
        result = read_channels(
            mutated(folder, name, edits),
            variable=("re", "im") if name == "h.nc" else None,
            axes=(1,) * (name == "slice.npy") + ("devices", "antennas"),
            normalize="mean",
            on_nan=on_nan,
            devices=None,
            antennas=None,
            warn=lambda message: None,
        )
    except InputError as error:
        assert error.key.startswith("channel.") and name in str(error)
    else:
        assert np.mean(abs(result.matrices) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("name", TOPOLOGIES)
@quick
@given(edits=EDITS)
def test_mutated_topologies(folder, name, edits):
    try:
        layout = read_topology(mutated(folder, name, edits), None, PATH_LOSS, 0, lambda _: None)
    except InputError as error:
        assert error.key.startswith("network.topology")
    else:
        for values in (layout.gain, layout.delay_ns, layout.loss):
            assert values is None or (values.shape == (layout.devices,) and all(values >= 0))
