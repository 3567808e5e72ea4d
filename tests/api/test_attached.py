"""Arrays and graphs in a dict."""

import gc
import tempfile

import networkx as nx
import numpy as np
import pytest

import netsim
from tests.support import channel_file, command, rayleigh, scenario

H = rayleigh(0, 3, 20, 4)
AXES = ["rounds", "devices", "antennas"]


def tree(array=H, **more):
    return {
        "channel": {"array": array, "axes": AXES},
        "objective": {"select": 3},
        "log": "off",
    } | more


def site():
    graph = nx.star_graph(20)
    for node, place in enumerate(np.random.default_rng(1).uniform(20, 200, (20, 2)), 1):
        graph.nodes[node]["pos"] = place
    graph.nodes[0]["pos"] = (0, 0)
    graph.edges[0, 4]["gain_db"] = np.float32(20)
    return graph


def test_an_array_gives_the_rows_of_its_file(tmp_path):
    netsim.run(scenario(**channel_file(tmp_path, H), select=3, rounds=3), tmp_path / "file")
    netsim.run(netsim.load(tree(np.asfortranarray(H))), tmp_path / "array")
    assert (tmp_path / "array/rounds.csv").read_bytes() == (
        tmp_path / "file/rounds.csv"
    ).read_bytes()


def test_a_graph_gives_the_rows_of_its_file(tmp_path):
    graph = site()
    flat = nx.Graph(graph.edges)
    flat.add_nodes_from(
        (n, dict(zip("xy", map(float, p), strict=True))) for n, p in graph.nodes("pos")
    )
    flat.edges[0, 4]["gain"] = 100.0
    nx.write_graphml(flat, tmp_path / "site.graphml")
    one, other, star = (
        netsim.run(tree(network={"topology": topology})).table()
        for topology in ({"graph": graph}, {"path": tmp_path / "site.graphml"}, {})
    )
    assert one.equals(other) and not one.equals(star)


@pytest.mark.parametrize("swept", [False, True])
def test_a_moved_folder_stands_by_itself(tmp_path, monkeypatch, swept):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    sweep = {"sweep": {"channel.array": [H, 2 * H], "seed": [0, 1]}} if swept else {}
    given = tree(**{"network.topology.graph": site()}, **sweep)
    rows = netsim.run(given, tmp_path / "a").table()
    netsim.run(given, tmp_path / "a", resume=True)
    gc.collect()
    assert list(scratch.iterdir()) == []
    moved = (tmp_path / "a").rename(tmp_path / "b")
    assert len(list((moved / "inputs").iterdir())) == 2 + swept
    assert len(netsim.open(moved).messages(2, kind="feedback")) == 20 * 4**swept
    assert command("run", moved, "--out", moved, "--force").returncode == 0
    assert netsim.run(moved, tmp_path / "c").table().equals(rows)
    moved.rename(tmp_path / "d")
    assert netsim.open(tmp_path / "c").explain(1, 1, point=3 if swept else None)["round"] == 1
    if swept:
        np.testing.assert_allclose(rows.mse[:3], 4 * rows.mse[6:9], rtol=1e-6)


def test_another_array_is_refused_by_resume_and_replaces_with_force(tmp_path):
    netsim.run(tree(), tmp_path)
    (tmp_path / "inputs/mine.npy").touch()
    before = set((tmp_path / "inputs").iterdir())
    with pytest.raises(netsim.InputError, match="channel file"):
        netsim.run(tree(2 * H), tmp_path, resume=True)
    assert set((tmp_path / "inputs").iterdir()) == before
    netsim.run(tree(2 * H), tmp_path, force=True)
    after = set((tmp_path / "inputs").iterdir())
    assert (len(after), after & before) == (2, {tmp_path / "inputs/mine.npy"})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (tree(H * np.nan), "^scenario: channel.array has a NaN"),
        (tree(np.ma.masked_array(H, H.real > 1)), "channel.array has a NaN"),
        (tree("h.npy"), "channel.array: give an array of numbers, not this str"),
        (tree([[1], [1, 2]]), "channel.array: "),
        (tree(network={"topology": {"graph": H}}), "graph: give a networkx graph"),
        (tree(network={"topology": {"graph": nx.path_graph(9)}}), "topology.graph: no node is"),
    ],
)
def test_faults_name_the_key(given, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.load(given)
