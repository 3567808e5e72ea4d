"""GraphML, node-link JSON and tables as networkx graphs, with their values still as written.

networkx merges repeated nodes, invents the nodes that a link names, and ignores GraphML's
defaults. Each of those would change a result without a word, so they are dealt with first.
"""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

from netsim import limits
from netsim.inputs.faults import quoted, reading
from netsim.inputs.topologies.graph_values import KEY, fault
from netsim.inputs.topologies.position_table import Nodes, read_nodes, read_records
from netsim.text import Warn, printable, read_text

if TYPE_CHECKING:
    import networkx as nx

_STRUCTURE = ("nodes", "links", "edges", "graph", "id", "source", "target")
COUNTED = "netsim: counted ids"  # of a graph whose file gives its nodes none
_COMMENTS = re.compile(r"(?:\s|(?://|#).*+|/\*(?s:.*?)\*/)*+")


def read_graph(path: Path, warn: Warn) -> nx.MultiGraph[str]:
    """An undirected graph with text ids, and its nodes in the file's order."""
    import networkx as nx

    text = read_text(path, limits.TEXT_FILE_BYTES, warn, KEY)
    body = _COMMENTS.sub("", text, count=1)
    with reading(path, "a topology file", KEY):
        if body.startswith("<"):
            written, links, whole = _graphml(path, text)
        elif body.startswith("{"):
            written, links, whole = _node_link(path, text)
        elif re.match(r"\[\s*\{", body):
            written = read_records(path, _json(path, text), warn)
            links = []
            whole = {}
        else:
            written = read_nodes(path, text, warn)
            links = []
            whole = {}
        nodes = [(str(i) if n is None else n, values) for i, (n, values) in enumerate(written)]
        whole[COUNTED] = any(node is None for node, _ in written)
        _check_ids(path, nodes, links)
        graph: nx.MultiGraph[str] = nx.MultiGraph()
        graph.graph.update(whole)
        graph.add_nodes_from(nodes)
        graph.add_edges_from(links)
    return graph


_Links = list[tuple[str, str, dict[str, Any]]]


def _check_ids(path: Path, nodes: list[tuple[str, dict[str, Any]]], links: _Links) -> None:
    ids = Counter(node for node, _ in nodes)
    if not 1 <= len(nodes) <= limits.DEVICES + 1:
        raise fault(
            path,
            f"it has {len(nodes):,} nodes. Give an aggregator and 1 to {limits.DEVICES:,} devices.",
        )
    for node, count in ids.items():
        if count > 1:
            raise fault(path, f"{count} nodes have the id {quoted(node)}. Give each its own.")
        if not node or printable(node) != node or re.search("[\ufffe\uffff]", node):
            raise fault(path, f"a node has the id {quoted(node)}. Give it a printable name.")
    for source, target, _ in links:
        for end in (source, target):
            if end not in ids:
                raise fault(
                    path,
                    f"the link from {quoted(source)} to {quoted(target)} names {quoted(end)}, "
                    "which is no node's id. Add the node, or correct the link.",
                )


def _once(where: object, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if values.setdefault(name, value) != value and values[name] is not value:
            raise fault(where, f"{quoted(name)} is given twice in one place. Keep one.")
    return values


def _graphml(path: Path, text: str) -> tuple[Nodes, _Links, dict[str, Any]]:
    if "<!ENTITY" in text:
        raise fault(path, "XML entity declarations are refused. Write their values in place.")
    # The text is decoded already, so the declaration of its encoding no longer holds.
    text = re.sub(r"\A\s*<\?xml\s[^>]*>", lambda match: "\n" * match[0].count("\n"), text)
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise fault(path, f"the XML is not well formed: {error}. Mend it there.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    graphs = len(list(root.iter("graph")))
    if root.tag != "graphml" or graphs != 1 or root.find(".//hyperedge") is not None:
        raise fault(path, "GraphML with one graph is expected, without groups or hyperedges.")
    # With named_key_ids, networkx declares an id again for each type and kind that has it.
    keys = {
        kind: [key for key in root.iter("key") if key.get("for", "all") in (kind, "all")]
        for kind in ("node", "edge", "graph")
    }
    every = dict(map(_named, root.iter("key")))
    names = {kind: every | _once(path, map(_named, own)) for kind, own in keys.items()}
    defaults = {
        kind: {_named(key)[1]: key.findtext("default") for key in own if key.findtext("default")}
        for kind, own in keys.items()
    }

    def values(element: ElementTree.Element) -> dict[str, Any]:
        # Data with elements inside are an editor's drawing, whose coordinates are pixels.
        data = [(item.get("key", ""), item) for item in element.findall("data") if not len(item)]
        known = names[element.tag]
        given = _once(path, ((known.get(key, key), item.text) for key, item in data))
        inline = {k: v for k, v in element.items() if k not in ("id", "source", "target")}
        drawn = element.findtext("data//NodeLabel", "").strip()
        return defaults[element.tag] | ({"label": drawn} if drawn else {}) | inline | given

    nodes: Nodes = [(node.get("id", "").strip(), values(node)) for node in root.iter("node")]
    links = [
        (edge.get("source", "").strip(), edge.get("target", "").strip(), values(edge))
        for edge in root.iter("edge")
    ]
    return nodes, links, values(next(root.iter("graph")))


def _named(key: ElementTree.Element) -> tuple[str, str]:
    return key.get("id", ""), key.get("attr.name", key.get("id", ""))


def _json(path: Path, text: str) -> Any:
    def tidied(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        """Return an object with its structural keys in lower case, unless it has both forms."""
        values = _once(path, pairs)
        for name in list(values):
            tidy = name.strip().lower()
            if tidy in _STRUCTURE and tidy not in values:
                values[tidy] = values.pop(name)
        return values

    try:
        return json.loads(text, object_pairs_hook=tidied)
    except json.JSONDecodeError as error:
        before = text[: error.pos].rstrip()
        rest = text[error.pos :]
        line = error.lineno
        cause = f"the JSON is not valid: {error.msg}. Mend it there."
        if rest.startswith(("//", "/*", "#")):
            cause = "JSON has no comments. Remove this one."
        elif re.match(r",\s*[]}]", "," * before.endswith(",") + rest):
            line = before.count("\n") + 1
            cause = "JSON has no trailing comma. Remove this one."
        elif rest.startswith(("'", "“", "True", "False", "None")):
            cause = 'JSON has only "straight double quotes", true, false and null. Use json.dump.'
        elif not rest.strip():
            cause = "the JSON ends before its brackets close. Save or copy it again."
        raise fault(f"{path}:{line}", cause) from None


def _node_link(path: Path, text: str) -> tuple[Nodes, _Links, dict[str, Any]]:
    data = _json(path, text)
    if data.get("links") and data.get("edges"):
        raise fault(path, 'it has both "links" and "edges". Put all the links under one.')
    nodes = data.get("nodes")
    links = data.get("links") or data.get("edges") or []
    for name, items in (("nodes", nodes), ("links", links)):
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise fault(path, f'"{name}" must be a list of objects, as node_link_data writes it.')
    for name, items in data.items():
        if name not in ("nodes", "links", "edges") and isinstance(items, list) and not links:
            raise fault(path, f'{quoted(name)} is not read. Put the links under "links".')
    if not all("source" in link and "target" in link for link in links):
        raise fault(path, 'a link lacks an end. Give each a "source" and a "target".')
    # Where no node has an id, links name nodes by their place in the list.
    numbered = not any("id" in node for node in nodes)
    return (
        [(None if numbered else _id(node.pop("id", "")), node) for node in nodes],
        [(_id(link.pop("source")), _id(link.pop("target")), link) for link in links],
        data["graph"] if isinstance(data.get("graph"), dict) else {},
    )


def _id(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
