"""A graph file as a layout, and a layout as a graph file. networkx is imported only for these."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from netsim.arrays import Floats
from netsim.errors import InputError
from netsim.inputs.faults import listing, quoted
from netsim.inputs.topologies import graph_values
from netsim.inputs.topologies.graph_file import fault, read_graph
from netsim.radio.layout import LIGHT_M_PER_NS, Layout
from netsim.radio.path_loss import PathLoss, PowerLaw, path_loss_of
from netsim.scenario.schema import Topology
from netsim.text import Warn

if TYPE_CHECKING:
    import networkx as nx


def read_topology(
    path: Path, aggregator: str | None, path_loss: PathLoss, seed: int, warn: Warn
) -> Layout:
    """Read GraphML or node-link JSON. Devices are numbered in the order of the file's nodes."""
    graph = read_graph(path, warn)
    graph_values.warn_of_unread(
        path, graph.nodes.values(), (values for *_, values in graph.edges(data=True)), warn
    )
    hub = _aggregator(path, graph, aggregator, warn)
    labels = tuple(node for node in graph if node != hub)
    offsets = _offsets(path, graph, hub, labels, warn)
    distance = np.linalg.norm(offsets, axis=1)  # NaN for a device without a position
    placed = not np.isnan(distance).any()
    if graph.number_of_edges() or not placed:
        _check_single_hop(path, graph, hub, labels, warn)
    _warn_of_order(path, labels, warn)

    links = [
        graph_values.link_values(
            f"{path}: the link of {quoted(label)}", graph[hub].get(label, {}).values()
        )
        for label in labels
    ]

    def column(name: str, otherwise: Floats) -> Floats | None:
        """A quantity from the links, else from `otherwise`, where NaN stands for not given."""
        values: Floats = np.array([link.get(name, np.nan) for link in links])
        values = np.where(np.isnan(values), otherwise, values)
        missing = [quoted(labels[k]) for k in np.flatnonzero(np.isnan(values))]
        if len(missing) == len(labels):
            return None
        if missing:
            gap = f"other devices have a {name}, and these have none: {listing(missing)}."
            if name == "gain":
                raise fault(path, f"{gap} Give each a position, or a gain on its link.")
            warn(f"{path}: {gap} It is taken as 0. Give it on their links to say otherwise.")
        return np.where(np.isnan(values), 0.0, values)

    places = np.where([["gain" in link] for link in links], np.nan, offsets)
    modelled = path_loss.distance(places)
    rise = places[:, 2] if np.any(np.abs(places[:, 2]) > 0) else None
    gain = column("gain", path_loss.gain(modelled, seed, rise))
    if not np.isnan(modelled).all():
        for doubt in path_loss.doubts(modelled, rise):
            warn(f"{path}: {doubt}")
    flat = isinstance(path_loss, PowerLaw) and not path_loss.exponent
    if not flat and (near := int(np.sum(modelled < path_loss.min_distance))):
        warn(
            f"{path}: {near:,} of {len(labels):,} devices are nearer to the aggregator than "
            f"min_distance, {path_loss.min_distance:g} m, and all get the path loss of that "
            f"distance. The nearest is at {np.nanmin(modelled):.3g} m. "
            "Lower network.topology.min_distance."
        )
    delay = column("delay", distance / LIGHT_M_PER_NS)
    loss = column("loss", np.full(len(labels), np.nan))
    if gain is None and delay is None and loss is None:
        warn(f"{path} gives no position, gain, delay or loss, so all its links are alike.")
    elif path_loss != path_loss_of(Topology()) and np.isnan(modelled).all():
        warn(
            f"{path}: no gain comes from a position, so the keys for path loss and shadowing "
            "have no effect. Remove them."
        )
    delay_ns = None if delay is None else np.rint(delay).astype(np.int64)
    positions = offsets[:, :2].copy() if placed else None
    return Layout(len(labels), gain, delay_ns, loss, positions, labels)


def _aggregator(path: Path, graph: nx.MultiGraph[str], wanted: str | None, warn: Warn) -> str:
    def called(name: str) -> list[str]:
        name = name.strip().lower()
        return [
            node
            for node, values in graph.nodes.items()
            if name == node.lower() or name in graph_values.texts(values, "name", "label")
        ]

    marked = [n for n, v in graph.nodes.items() if "aggregator" in graph_values.texts(v, "role")]
    reach = {node: len(graph[node]) - (node in graph[node]) for node in graph}
    if wanted is not None:
        found = [wanted] if wanted in graph else called(wanted)
        cause = f"{len(found) or 'no'} nodes are named {quoted(wanted)}"
        if len(found) == 1 and marked and found[0] not in marked:
            warn(
                f"{path} marks {quoted(marked[0])} as the aggregator, but it is read as a device: "
                f"network.topology.aggregator names {quoted(wanted)}."
            )
    else:
        found = marked or called("aggregator") or [n for n in graph if reach[n] == len(graph) - 1]
        cause = f"{len(found)} nodes could be the aggregator"
        if not found:
            cause = "no node is marked as the aggregator, and none has a link to all the others"
    if len(found) == 1:
        return found[0]
    likeliest = sorted(found or graph, key=lambda node: -reach[node])
    raise InputError(
        f"{path}: {cause}. Set network.topology.aggregator to one of: "
        f"{listing(f'{quoted(node)} (linked to {reach[node]})' for node in likeliest)}.",
        "network.topology.aggregator",
    )


def _offsets(
    path: Path, graph: nx.MultiGraph[str], hub: str, labels: tuple[str, ...], warn: Warn
) -> Floats:
    """Each device's (x, y, z) from the aggregator, or NaNs."""
    origin, *places = (
        graph_values.position(f"{path}: node {quoted(node)}", graph.nodes[node])
        for node in (hub, *labels)
    )
    if origin is None and any(places):
        warn(f"{path}: the aggregator {quoted(hub)} is taken to be at (0, 0). Give it x and y.")
    return np.subtract([place or (np.nan,) * 3 for place in places], origin or (0.0, 0.0, 0.0))


def _check_single_hop(
    path: Path, graph: nx.MultiGraph[str], hub: str, labels: tuple[str, ...], warn: Warn
) -> None:
    if apart := [quoted(label) for label in labels if not graph.has_edge(hub, label)]:
        raise fault(
            path,
            f"these devices have no link to the aggregator {quoted(hub)}: {listing(apart)}. "
            "Messages travel a single hop and are never relayed. Link each of them to the "
            "aggregator, or remove it.",
        )
    if others := [f"{quoted(a)}–{quoted(b)}" for a, b in graph.edges() if (a == hub) == (b == hub)]:
        warn(
            f"{path}: links between devices are ignored, as messages travel a single hop: "
            f"{listing(others, 5)}."
        )


def _warn_of_order(path: Path, labels: tuple[str, ...], warn: Warn) -> None:
    """Numbered ids that are out of order invite a wrong match with a channel file's rows."""
    matches = [re.fullmatch(r"(\D*)(\d{1,9})", label) for label in labels]
    numbered = [(match[1], int(match[2])) for match in matches if match]
    alike = len(numbered) == len(labels) and len({stem for stem, _ in numbered}) == 1
    if alike and numbered != sorted(numbered):
        warn(
            f"{path}: devices are numbered in the file's order ({listing(labels, 5)}), and not by "
            "their ids. Sort the nodes if the two are meant to agree."
        )


def to_graph(layout: Layout) -> nx.Graph[str]:
    """The layout as a star, whose links carry the gains, delays and losses that were used."""
    import networkx as nx

    labels = layout.labels or tuple(map(str, range(layout.devices)))
    hub = "aggregator"
    while hub in labels:
        hub += "_"
    graph: nx.Graph[str] = nx.Graph()
    graph.add_node(hub, role="aggregator")
    graph.add_nodes_from(labels, role="device")
    graph.add_edges_from((hub, label) for label in labels)
    if layout.positions is not None:
        for node, (x, y) in zip(graph, [(0.0, 0.0), *layout.positions.tolist()], strict=True):
            graph.nodes[node].update(x=x, y=y)
    for name in ("gain", "delay_ns", "loss"):
        if (values := getattr(layout, name)) is not None:
            for label, value in zip(labels, values.tolist(), strict=True):
                graph.edges[hub, label][name] = value
    return graph


def write_graphml(layout: Layout, path: Path) -> None:
    """Write a file that `read_topology` reads back with exactly these gains, delays and losses."""
    import networkx as nx

    with path.open("wb") as file:
        nx.write_graphml_xml(to_graph(layout), file, named_key_ids=True)
