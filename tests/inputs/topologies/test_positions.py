import io
import json
import re

import networkx as nx
import numpy as np
import pytest

from netsim.errors import InputError
from netsim.execution import runner
from netsim.inputs.topologies.graphs import read_topology
from netsim.radio.path_loss import PowerLaw

FREE = PowerLaw(2, 100, 1, 0)
XY = [[21.5, 23], [-24.5, 20], [19.125, 1]]


@pytest.fixture
def read(tmp_path):
    def read(text, position=None, aggregator=None, **keys):
        (tmp_path / "net").write_text(text, encoding="utf-8")
        noted = []
        layout = read_topology(
            tmp_path / "net", aggregator, FREE, 0, noted.append, position, **keys
        )
        return layout, " ".join(noted)

    return read


def graphml(graph, **options):
    nx.write_graphml_xml(graph, file := io.BytesIO(), **options)
    return file.getvalue().decode()


@pytest.mark.parametrize(
    "text",
    [
        "moteid x_location y_location\n1 21.5 23\n2 -24.5 20\n3 19.125 1\n",
        "1 21.5 23\n2 -24.5 20\n3 19.125 1\n",
        "1.0e+00 21.5 23\n2.0e+00 -24.5 20\n3.0e+00 19.125 1\n",
        "# id y x\n1 23 21.5\n2 20 -24.5\n3 1 19.125\n",
        "id  x (m)  y (m)\n1 21.5 23\n2 -24.5 20\n3 19.125 1\n",
        "sep=;\nSite plan;;\n\nID;X [m];Y [m]\n1;21,5;23\n2;−24,5;20\n;;\n3;19,125;1\n",
        "id,x,y\n,km,m\n1,0.0215,23\n2,-0.0245,20\n3,0.019125,1\n",
        ',room,node,posX,posY\n0,"a, b",1,21.5,23\n1,a,2,-24.5,20\n2,a,3,19.125,1\n',
        '"x" "y"\n"1" 21.5 23\n"2" -24.5 20\n"3" 19.125 1\n',
        json.dumps([{"ID": k, "y": y, "x (m)": x} for k, (x, y) in enumerate(XY, 1)], indent=1),
        "[site]\nid,x,y\n1,21.5,23\n2,-24.5,20\n3,19.125,1\n",
        ",0,1\n1,21.5,23\n2,-24.5,20\n3,19.125,1\n",
    ],
)
def test_dialects_of_a_table(read, text):
    layout, _ = read(text, (1, 2))
    assert layout.labels == ("1", "2", "3")
    np.testing.assert_allclose(layout.positions, np.subtract(XY, [1, 2]))
    np.testing.assert_allclose(layout.gain, 1e4 / np.sum(np.subtract(XY, [1, 2]) ** 2, axis=1))


def test_heights_and_an_aggregator_among_the_rows(read):
    assert read("40.5,0,2\n", (0.5, 0, 32))[0].gain == pytest.approx([4])
    table = "name,x,y,height\nmast,0,0,32\na,40,0,2\n"
    assert read(table, aggregator="mast")[0].gain == pytest.approx([4])
    assert "has none" in read(table, (0, 0))[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,21.5,\n2,24.5,\n", "several ways"),
        ("10 5 1\n200 7 1\n", "several ways"),
        ("id,a,b\n1,2,3\n", "no columns of x and y"),
        ("id,x_ft,y_ft\n1,2,3\n", "no columns of x and y"),
        ("id,x,y\n,ft,ft\n1,2,3\n", "net:2: this row"),
        ("id,x,y\n1,,3\n2,4,5\n", "net:2: x is missing"),
        ("21.5,\n2,4\n", "net:1: y is missing"),
        ("id,x,y\na,,\n2,4,5\n", "net:2: this row"),
        ("id,x,y\na,NaN,3\n2,4,5\n", "net:2: x is 'NaN'"),
        ("id,x,y\n1,2,3\n2,4,\n", "net:3: y is missing"),
        ("id,x,y\n1,2,5,3,5\n", "5 cells for 3 columns"),
        ("id;x;y\n1;1,500;3\n", "ambiguous"),
        ("id;x;y\n1;1.500;3,5\n", "ambiguous"),
        ("id,x,y\n1,2,3\n1,4,5\n", "2 nodes have the id"),
        ("id,x,y\n1,2,3\nTotal,2,3\n", "sums up"),
        ("id,lat,lon\n1,120,30\n", "not on the Earth"),
        ("id,lat,lon\n1,2,1\n", r"swapped.*\[2, 1\]"),
        ('// a site\n{"nodes": []}', "net:1: JSON has no comments"),
        ('{"nodes": [\n{"id": 1} /* a */]}', "net:2: JSON has no comments"),
        ('{"nodes": [\n{"id": 1},\n]}', "net:2: JSON has no trailing comma"),
        ("{'nodes': []}", "double quotes"),
        ("id,x,y,ELEVATION\na,1,2,tall\nb,3,4,520\nc,5,6,\n", "net:2: ELEVATION is 'tall'"),
        ("id,x,y,z,Height\na,1,2,3,4\n", "two columns give z: 'z', 'Height'"),
        ("id,x,y\n#1,2,3\n#2,4,5\n", "put such an id in quotes"),
        ('[{"x": 1, "y": 2}, {"x": 3, "y": null}]', "net: record 2: y is missing"),
        ('[{"x": 1, "y": 2}, [3, 4]]', "must be an object"),
        ('[{"a": 1, "b": 2}]', "no columns of x and y.*'a', 'b'"),
    ],
)
def test_a_doubtful_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, (1, 2))


@pytest.mark.parametrize("position", [(0, 0), (11.575, 48.137), (48.137, 11.575)])
@pytest.mark.parametrize("rows", ["11.5756,48.1372\n", "11.5756,48.1372\n11.5791,48.1405\n"])
def test_degrees_under_x_and_y_are_doubted_wherever_the_aggregator_is(read, rows, position):
    assert "name them longitude and latitude" in read("X,Y\n" + rows, position)[1]


@pytest.mark.parametrize("rows", ["30,40\n", "30.25,40.5\n30.75,40.5\n", "11.575,48.1\n31.2,9\n"])
def test_metres_are_not_doubted(read, rows):
    assert not read("x,y\n" + rows, (0, 0))[1]


@pytest.mark.parametrize(
    "name", ["height_agl", "height (ft)", "Antenna Height", "alt_ft", "elev_msl", "AGL", "z (cm)"]
)
def test_a_height_that_is_not_read_is_named(read, name):
    layout, warnings = read(f"id,x,y,{name},room\na,30,40,12,b\n", (0, 0))
    assert layout.gain == pytest.approx([4])
    assert f"ignored: '{name}'." in warnings


@pytest.mark.parametrize("line", [2, 3, 4])
def test_a_row_that_starts_like_a_comment_is_named_and_quotes_keep_it(read, line):
    def table(row):
        lines = ["id,x,y", "gate,30,40", "roof,3,4"]
        lines.insert(line - 1, row)
        return read("\n".join(lines), (0, 0))

    assert f"net:{line}: this row (2 shed, 60, 80)" in table("#2 shed,60,80")[1]
    assert table('"#2 shed",60,80')[0].labels[line - 2] == "#2 shed"
    assert not table("# shed,60,80")[1]


def test_the_message_gives_a_setting_that_runs(tmp_path):
    (tmp_path / "p.txt").write_text("id x y\n1 0 0\n2 60 80\n")
    tree = {"network": {"antennas": 2, "topology": {"path": tmp_path / "p.txt"}}}
    tree |= {"objective": {"select": 1}, "rounds": 1}
    with pytest.raises(InputError) as caught:
        runner.plan(tree)
    place = re.search(r"\[.*\]", str(caught.value))[0]
    plan = runner.plan(tree, overrides=[f"network.topology.aggregator_position={place}"])
    assert plan.setups[0].layout.gain == pytest.approx([8, 8])


# At 45° on WGS 84, a degree of latitude is 111,132 m, and one of longitude 78,847 m.
NEAR = np.array([[0, 111.132], [-78.847, 0]])


def streets(x="x", y="y", **attributes):
    graph = nx.path_graph(["aggregator", "a", "b"])
    graph.graph.update(attributes)
    for node, lon, lat in zip(
        graph, (-179.9995, -179.9995, 179.9995), (45, 45.001, 45), strict=True
    ):
        graph.nodes[node].update({x: lon, y: lat})
    return graph


@pytest.mark.parametrize(
    "graph",
    [
        streets("Longitude", "Latitude"),
        streets(crs="epsg:4326"),
        streets(crs="{'init': 'epsg:4326'}"),
        streets(crs="+proj=longlat +datum=WGS84 +no_defs"),
    ],
)
def test_degrees_in_a_graph_whose_links_are_ignored(read, graph):
    for text in (graphml(graph), json.dumps(nx.node_link_data(graph, edges="links"))):
        with pytest.raises(InputError, match="ignore_links"):
            read(text)
        assert read(text, ignore_links=True)[0].positions == pytest.approx(NEAR, abs=0.001)


def test_degrees_in_a_table(read):
    layout, _ = read("id,lng,lat\na,7,45.001\nb,6.999,45\n", (45, 7))
    assert layout.positions == pytest.approx(NEAR, abs=0.001)


def test_metres_stay_metres():
    for crs, degrees in (("+proj=utm +zone=32 +datum=WGS84", False), ("EPSG:4326", True)):
        topology = {"graph": streets(crs=crs), "ignore_links": True}
        tree = {"network": {"antennas": 2, "topology": topology}, "objective": {"select": 1}}
        setup = runner.plan(tree).setups[0]
        assert setup.layout.positions[0, 1] == pytest.approx(111.132 if degrees else 0.001, 1e-4)


def test_degrees_beside_gains_on_every_link_add_no_delay(read):
    graph = streets("lon", "lat")
    graph.clear_edges()
    graph.add_edges_from([("aggregator", "a"), ("aggregator", "b")], gain=2)
    layout, warnings = read(graphml(graph))
    assert layout.delay_ns is None and "ignored" in warnings


def test_named_keys_of_mixed_types_and_names_that_differ_in_case(read):
    graph = nx.Graph()
    graph.add_node("aggregator", x=0, y=0, Name="a", name="b", ID=7)
    graph.add_node("a", x=30.5, y=40)
    for text in (graphml(graph, named_key_ids=True), json.dumps(nx.node_link_data(graph))):
        assert read(text)[0].positions.tolist() == [[30.5, 40]]


def test_yeds_labels_name_nodes(read):
    node = '<node id="n{}"><data key="d"><y:ShapeNode><y:NodeLabel>{}<y:LabelModel/>'
    node += "</y:NodeLabel></y:ShapeNode></data></node>"
    text = f"""<graphml xmlns:y="y"><key id="d" for="node" yfiles.type="nodegraphics"/><graph>
        {node.format(0, "Gate")}{node.format(1, "Mast")}<edge source="n0" target="n1"/>
        </graph></graphml>"""
    assert read(text, aggregator="Mast")[0].labels == ("n0",)


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y,ELEVATION\na,3,4,\nb,6,8,520\n",
        "id,x,y,height (km)\na,3,4,NA\nb,6,8,0.5\n",
        "id,x,y,z\na,3,4\nb,6,8,520\n",
        '[{"x": 3, "y": 4, "z": null}, {"x": 6, "y": 8, "z": 520}]',
    ],
)
def test_a_table_with_only_some_heights_stands_on_the_ground(read, text):
    layout, noted = read(text, (0, 0))
    assert layout.gain == pytest.approx([100**2 / 25, 100**2 / 100])
    assert "only 1 of 2 rows have" in noted and "ignored" not in noted


def test_a_graph_with_only_some_heights_says_so(read):
    nodes = [{"id": k, "x": 3, "y": 4, "z": z} for k, z in enumerate([5, 7, 0, None])]
    assert "1 of 4 nodes have no z" in read(json.dumps({"nodes": nodes, "links": []}), (0, 0, 0))[1]


@pytest.mark.parametrize("name", ["shed; north", "shed|2", "a;b;c"])
@pytest.mark.parametrize("mark", ",\t")
@pytest.mark.parametrize("others", [0, 3])
@pytest.mark.parametrize("order", [1, -1])
def test_a_name_in_the_last_row_may_hold_another_separator(read, name, mark, others, order):
    rows = [("id", "x", "y"), *((f"n{k}", "3", "4") for k in range(others)), (name, "80", "-21")]
    layout, _ = read("\n".join(mark.join(row[::order]) for row in rows), (0, 0))
    assert layout.labels[-1] == name
    assert layout.positions[-1].tolist() == [80, -21]
