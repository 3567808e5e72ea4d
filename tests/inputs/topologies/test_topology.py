import json

import networkx as nx
import numpy as np
import pytest

from netsim.errors import InputError
from netsim.inputs.topologies.graphs import read_topology, to_graph, write_graphml
from netsim.radio.layout import Layout, disc
from netsim.radio.path_loss import PowerLaw

FREE = PowerLaw(exponent=2, reference_distance=100, min_distance=10, shadowing_db=0)
SHADOWED = PowerLaw(2, 100, 10, 8)


def star(*links):
    graph = nx.Graph()
    graph.add_node("base", role="aggregator")
    graph.add_edges_from(("base", name, link) for name, link in zip("abc", links, strict=False))
    return graph


def placed(graph, **places):
    for node, (x, y) in places.items():
        graph.add_node(node, x=x, y=y)
    return graph


@pytest.fixture
def read_text(tmp_path):
    def read(text, aggregator=None, path_loss=FREE, encoding="utf-8"):
        (tmp_path / "net").write_bytes(text.encode(encoding))
        warnings = []
        layout = read_topology(tmp_path / "net", aggregator, path_loss, 0, warnings.append)
        return layout, " ".join(warnings)

    return read


@pytest.fixture(params=["graphml", "links", "edges"])
def read(request, read_text):
    def read(graph, **options):
        if request.param == "graphml":
            return read_text("\n".join(nx.generate_graphml(graph)), **options)
        return read_text(json.dumps(nx.node_link_data(graph, edges=request.param)), **options)

    return read


def test_a_disc_is_uniform_in_area_and_follows_the_path_loss():
    layout = disc(20_000, 200, FREE, seed=1)
    distance = np.hypot(*layout.positions.T)
    assert distance.min() >= 10 and distance.max() <= 200
    assert np.mean(distance < 100) == pytest.approx((100**2 - 100) / (200**2 - 100), abs=0.01)
    np.testing.assert_allclose(layout.positions.mean(axis=0), 0, atol=3)
    np.testing.assert_allclose(layout.gain, (distance / 100) ** -2)
    np.testing.assert_allclose(layout.delay_ns, distance / 299_792_458 * 1e9, atol=0.5)
    shadow_db = 10 * np.log10(disc(20_000, 200, SHADOWED, seed=1).gain / layout.gain)
    assert (shadow_db.mean(), shadow_db.std()) == pytest.approx((0, 8), abs=0.2)


def test_the_first_devices_of_a_disc_are_alike_for_any_number():
    few, many = disc(3, 200, SHADOWED, 1), disc(50, 200, SHADOWED, 1)
    np.testing.assert_array_equal(few.gain, many.gain[:3])
    np.testing.assert_array_equal(few.positions, many.positions[:3])
    assert not np.array_equal(few.gain, disc(3, 200, SHADOWED, 2).gain)


def test_an_impossible_disc():
    with pytest.raises(InputError, match="min_distance"):
        disc(3, 5, FREE, 0)
    with pytest.raises(InputError, match="zero or infinity"):
        disc(3, 100, PowerLaw(10, 1e-40, 10, 0), 0)


def test_links_override_positions(read):
    graph = star({"loss": 0.1}, {"gain_db": -10, "delay_us": 2.5, "loss": "5 %"}, {"loss": 0})
    layout, warnings = read(placed(graph, base=(5, 5), a=(35, 45), b=(5, 205), c=(5, 6)))
    assert (layout.devices, layout.labels) == (3, ("a", "b", "c"))
    assert "1 of 3 devices are nearer" in warnings
    assert layout.positions.tolist() == [[30, 40], [0, 200], [0, 1]]
    assert layout.gain == pytest.approx([4, 0.1, 100])
    assert layout.delay_ns.tolist() == [167, 2500, 3] and layout.delay_ns.dtype == np.int64
    assert layout.loss == pytest.approx([0.1, 0.05, 0])


def test_what_a_file_does_not_give_is_none(read):
    layout, _ = read(star({"gain": 2}, {"gain": "-10 dB"}))
    assert layout.gain == pytest.approx([2, 0.1])
    assert layout.delay_ns is layout.loss is layout.positions is None


@pytest.mark.parametrize(
    "link", [{"delay": "1.5 µs"}, {"Delay (ms)": "0,0015"}, {"delayNs": 1500}, {"delay_s": 1.5e-6}]
)
def test_spellings_of_a_delay(read, link):
    assert read(star(link))[0].delay_ns.tolist() == [1500]


@pytest.mark.parametrize("pos", [[30, 40], "(30, 40)", "30 40", "30,0;40,0", {"x": 30, "y": 40}])
def test_spellings_of_a_position_in_a_file_without_links(read_text, pos):
    nodes = [{"id": "Aggregator", "pos": [0, 0]}, {"id": 1, "pos": pos}]
    assert read_text(json.dumps({"nodes": nodes}))[0].positions.tolist() == [[30, 40]]


def test_height_counts_in_the_distance(read):
    graph = placed(star({}), base=(0, 0), a=(40, 0))
    graph.nodes["base"]["z"] = 30
    assert read(graph)[0].gain == pytest.approx([4])


def test_the_aggregator_is_the_named_the_marked_or_the_hub(read):
    graph = nx.complete_graph("abc")
    with pytest.raises(InputError, match=r"'a'.*'b'.*'c'") as caught:
        read(graph)
    assert caught.value.key == "network.topology.aggregator"
    graph.nodes["b"]["role"] = "Aggregator"
    assert read(graph)[0].labels == ("a", "c")
    layout, warnings = read(graph, aggregator="c")
    assert layout.labels == ("a", "b") and "marks 'b'" in warnings
    assert read(nx.path_graph(3))[0].labels == ("0", "2")
    with pytest.raises(InputError, match="no nodes are named 'd'"):
        read(graph, aggregator="d")


def test_devices_are_in_the_order_of_the_file(read):
    layout, warnings = read(nx.star_graph([0, 10, 2]))
    assert layout.labels == ("10", "2") and "file's order" in warnings


def test_a_single_hop(read):
    graph = star({"gain": 1}, {"gain": 2})
    graph.add_edge("a", "b", gain=9)
    layout, warnings = read(graph)
    assert layout.gain.tolist() == [1, 2] and "between devices" in warnings
    graph.add_edge("b", "far")
    with pytest.raises(InputError, match="no link to the aggregator 'base': 'far'"):
        read(graph)


def test_links_in_two_directions_must_agree(read):
    graph = star({"gain": 2}).to_directed()
    assert read(graph)[0].gain.tolist() == [2]
    graph.edges["a", "base"]["gain"] = 3
    with pytest.raises(InputError, match="given twice"):
        read(graph)


@pytest.mark.parametrize("name", ["gian", "dealy_ms", "los", "latency", "path_loss_db", "weight"])
def test_an_attribute_that_looks_meant_gets_a_warning(read, name):
    warnings = read(star({"gain": 1, name: 3, "colour": "red"}))[1]
    assert name in warnings and "colour" not in warnings


def test_a_loss_on_some_links_only(read):
    layout, warnings = read(star({"loss": 0.5}, {}))
    assert layout.loss.tolist() == [0.5, 0] and "have none: 'b'" in warnings


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ({"delay": 5}, "Give its unit"),
        ({"delay_ms": "5 us"}, "different units"),
        ({"delay_ns": "1,500"}, "ambiguous"),
        ({"delay_s": -1}, "from 0 to 86400 s"),
        ({"gain": -80}, "gain_db"),
        ({"gain_db": 1e9}, "power ratio"),
        ({"gain": float("nan")}, "finite"),
        ({"gain": True}, "finite"),
        ({"gain": 2, "gain_db": 2}, "given twice"),
        ({"gain": 1, "loss": 80}, "probability"),
        ({}, "have none: 'b'"),
    ],
)
def test_a_doubtful_link_is_refused(read, link, message):
    with pytest.raises(InputError, match=message) as caught:
        read(star({"gain": 1}, link))
    assert caught.value.key == "network.topology.path" and "'b'" in str(caught.value)


GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml><key id="g" attr.name="gain" attr.type="int"><default>3</default></key>
<graph><node id="hub"/><node id="é"><data key="y"><Geometry x="1" y="2"/></data></node>
<node id="b"/><edge source="hub" target="é"/>
<edge source="b" target="hub"><data key="g"> 0.5 </data></edge></graph></graphml>"""
LINKS = '{"nodes": [{"id": 0}, {"id": 1}], "links": [{"source": 0, "target": 1}]}'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_graphml_defaults_apply_and_drawings_do_not(read_text, encoding):
    layout, _ = read_text("\n" + GRAPHML, encoding=encoding)
    assert (layout.labels, layout.gain.tolist(), layout.positions) == (("é", "b"), [3, 0.5], None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRAPHML.replace("<graphml>", '<!DOCTYPE g [<!ENTITY a "b">]><graphml>'), "entity"),
        (GRAPHML.replace('id="b"', 'id="hub"'), "2 nodes have the id 'hub'"),
        (GRAPHML.replace('source="b"', 'source="B"'), "'B', which is no node's id"),
        (GRAPHML.replace("</graph>", "</graph><graph/>"), "one graph"),
        (GRAPHML[:-5], "line 5"),
        (LINKS.replace('"id": 1', '"id": 1, "x": 1, "X": 2'), "x is given twice"),
        (LINKS.replace('"id": 1', '"id": 1, "x": 1'), "both x and y"),
        (LINKS.replace('"id": 1', r'"id": "\u001b"'), "printable"),
        (LINKS.replace("links", "lnks"), "'lnks' is not read"),
        (LINKS.replace("target", "to"), "lacks an end"),
        (LINKS[:-1], "net:1: the JSON"),
        ('{"nodes":' + "[" * 5000, "damaged|ends before its brackets"),
        ("a,b\n", "neither GraphML nor"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_faulty_file_is_refused(read_text, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text, aggregator="0")


@pytest.mark.parametrize(
    "layout",
    [
        Layout(1),
        disc(40, 500, SHADOWED, 3),
        Layout(2, loss=np.array([1 / 3, 1]), labels=("aggregator", "<é>")),
        Layout(2, gain=np.array([1e-300, 1e300]), delay_ns=np.array([0, 86_399_999_999_999])),
    ],
)
def test_an_export_reads_back_exactly(tmp_path, layout):
    write_graphml(layout, tmp_path / "net.graphml")
    again = read_topology(tmp_path / "net.graphml", None, SHADOWED, 9, lambda message: None)
    for name in ("devices", "gain", "delay_ns", "loss", "positions"):
        np.testing.assert_array_equal(getattr(again, name), getattr(layout, name))
    assert nx.is_isomorphic(to_graph(layout), nx.star_graph(layout.devices))
    assert set(nx.read_graphml(tmp_path / "net.graphml")) == set(to_graph(again))


def test_devices_inside_min_distance_are_counted(read):
    graph = placed(star({}, {}, {"gain": 2}), base=(0, 0), a=(1, 0), b=(0, 3), c=(9, 0))
    layout, warnings = read(graph)
    assert layout.gain == pytest.approx([100, 100, 2])
    assert "2 of 3 devices are nearer to the aggregator than min_distance, 10 m" in warnings
    layout, warnings = read(graph, path_loss=PowerLaw(2, 100, 1, 0))
    assert (layout.gain, warnings) == (pytest.approx([1e4, 1e4 / 9, 2]), "")
