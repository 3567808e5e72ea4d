"""A topology file as a layout, and a layout as a graph. networkx is imported only for these."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from netsim import limits
from netsim.arrays import Floats
from netsim.errors import InputError, worded
from netsim.inputs.faults import listing, quoted
from netsim.inputs.topologies import graph_values
from netsim.inputs.topologies.graph_file import COUNTED, read_graph
from netsim.inputs.topologies.graph_values import fault
from netsim.inputs.topologies.places import POSITION, Places, read_places
from netsim.radio.grid import Grid
from netsim.radio.layout import LIGHT_M_PER_NS, Layout
from netsim.radio.path_loss import PathLoss, PowerLaw, Tr38901, path_loss_of
from netsim.scenario.network import Topology
from netsim.text import Warn

if TYPE_CHECKING:
    import networkx as nx

_OTHER_AGGREGATOR, _OTHER_DEVICE = "neighbour-aggregator", "neighbour-device"  # roles of nodes


def read_topology(
    path: Path,
    aggregator: str | None,
    path_loss: PathLoss,
    seed: int,
    warn: Warn,
    position: tuple[float, ...] | None = None,
    ignore_links: bool = False,
) -> Layout:
    """Read a graph or a table. Devices are numbered in the order of the file's nodes."""
    graph = read_graph(path, warn)
    _drop_neighbours(path, graph, warn)
    if ignore_links:
        graph.clear_edges()
    graph_values.warn_of_unread(
        path, graph.nodes.values(), (values for *_, values in graph.edges(data=True)), warn
    )
    written = read_places(path, graph, warn)
    if (ignore_links or position) and not written.of:
        key = "network.topology.ignore_links" if ignore_links else POSITION
        raise InputError(f"{path} gives no positions. Add them, or remove this key.", key)
    hub = _aggregator(written, graph, aggregator, position is not None, warn)
    if position:
        if hub in written.of:
            warn(f"{path}: {POSITION} replaces the position of {quoted(hub)}.")
        written.of[hub] = written.given(position, warn)
    labels = tuple(node for node in graph if node != hub)
    if not 1 <= len(labels) <= limits.DEVICES:
        raise fault(path, f"it has {len(labels):,} devices. Give 1 to {limits.DEVICES:,}.")
    offsets = written.offsets(hub, labels, warn)
    distance = np.linalg.norm(offsets, axis=1)  # NaN for a device without a position
    placed = not np.isnan(distance).any()
    if graph.number_of_edges() or not placed:
        if not graph.number_of_edges() and written.of:
            lacking = listing(quoted(label) for label in labels if label not in written.of)
            raise fault(path, f"these devices have no position: {lacking}. Give each one.")
        _check_single_hop(path, graph, hub, labels, placed, warn)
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
    if isinstance(path_loss, Tr38901) and hub in written.of:
        path_loss = replace(path_loss, aggregator_z=written.of[hub][2])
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
    return Layout(len(labels), gain, delay_ns, loss, positions, labels, _namings(graph, labels))


def _drop_neighbours(path: Path, graph: nx.MultiGraph[str], warn: Warn) -> None:
    """Remove the neighbours that a run has exported, as they are not devices of this cell."""
    roles = {node: graph_values.texts(values, "role") for node, values in graph.nodes.items()}
    others = [node for node in graph if roles[node] & {_OTHER_AGGREGATOR, _OTHER_DEVICE}]
    if others:
        graph.remove_nodes_from(others)
        warn(
            f"{path}: {len(others):,} nodes of neighbouring cells are left out, so nothing "
            "interferes. A topology file places one cell only."
        )


def _namings(graph: nx.MultiGraph[str], labels: tuple[str, ...]) -> tuple[tuple[str, ...], ...]:
    """The devices' ids, if the file gives any, and each other name that all of them have."""
    namings = [] if graph.graph[COUNTED] else [labels]
    for key in graph.nodes[labels[0]]:
        if graph_values.squashed(key).endswith(("name", "label")):
            namings.append(tuple(str(graph.nodes[label].get(key, "")) for label in labels))
    return tuple(namings)


def _aggregator(
    places: Places, graph: nx.MultiGraph[str], wanted: str | None, placed: bool, warn: Warn
) -> str:
    """Return the aggregator's node. It is added if the scenario `placed` it and none exists."""
    path = places.path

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
        hubs = [node for node in graph if 0 < reach[node] == len(graph) - 1]
        found = marked or called("aggregator") or hubs
        if placed and not found:
            graph.add_node("aggregator")
            return "aggregator"
        if not found and places.of and not graph.number_of_edges():
            raise InputError(
                f"{path} names no aggregator. Set network.topology.aggregator to one of its ids "
                f"({listing(map(quoted, graph), 3)}), or give the aggregator a place of its own. "
                f"For the middle of the devices: {places.middle()}",
                POSITION,
            )
        cause = f"{len(found)} nodes could be the aggregator"
        if not found:
            cause = "no node is marked as the aggregator, and none has a link to all the others"
    if len(found) == 1:
        return found[0]
    likeliest = sorted(found or graph, key=lambda node: -reach[node])

    def shown(node: str) -> str:
        names = graph_values.texts(graph.nodes[node], "name", "label") - {node.lower()}
        details = [*map(quoted, sorted(names)), f"linked to {reach[node]}"]
        return f"{quoted(node)} ({', '.join(details)})"

    relayed = places.of and graph.number_of_edges() and max(reach.values()) < len(graph) - 1
    raise InputError(
        f"{path}: {cause}. Set network.topology.aggregator to one of: "
        f"{listing(map(shown, likeliest))}.{_positions_alone() if relayed else ''}",
        "network.topology.aggregator",
    )


def _positions_alone() -> str:
    key = "network.topology.ignore_links"
    return " To use the positions alone: " + worded(f"--set {key}=true", f'"{key}": True')


def _check_single_hop(
    path: Path,
    graph: nx.MultiGraph[str],
    hub: str,
    labels: tuple[str, ...],
    placed: bool,
    warn: Warn,
) -> None:
    apart = [quoted(label) for label in labels if not graph.has_edge(hub, label)]
    if apart:
        raise fault(
            path,
            f"these devices have no link to the aggregator {quoted(hub)}: {listing(apart)}. "
            "Messages travel a single hop and are never relayed. Link each of them to the "
            f"aggregator, or remove it.{_positions_alone() if placed else ''}",
        )
    others = [f"{quoted(a)}–{quoted(b)}" for a, b in graph.edges() if (a == hub) == (b == hub)]
    if others:
        warn(
            f"{path}: links between devices are ignored, as messages travel a single hop: "
            f"{listing(others, 5)}."
        )


def _warn_of_order(path: Path, labels: tuple[str, ...], warn: Warn) -> None:
    """Warn of numbered ids out of order, which invite a wrong match with a channel file's rows."""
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
        values = getattr(layout, name)
        if values is not None:
            for label, value in zip(labels, values.tolist(), strict=True):
                graph.edges[hub, label][name] = value
    return graph


def _add_neighbours(graph: nx.Graph[str], grid: Grid) -> None:
    """Add each neighbouring cell as a star, with nodes such as cell3.aggregator and cell3.0."""
    import networkx as nx

    for cell, layout in enumerate(grid.layouts[1:], 1):
        star = to_graph(layout)
        x, y = grid.aggregators[cell].tolist()
        for values in star.nodes.values():
            role = _OTHER_DEVICE if values["role"] == "device" else _OTHER_AGGREGATOR
            values.update(role=role, cell=cell, x=values["x"] + x, y=values["y"] + y)
        graph.update(nx.relabel_nodes(star, {node: f"cell{cell}.{node}" for node in star}))


def write_graphml(layout: Layout, path: Path, grid: Grid | None = None) -> None:
    """Write a file that `read_topology` reads back with exactly these gains, delays and losses."""
    import networkx as nx

    graph = to_graph(layout)
    if grid:
        _add_neighbours(graph, grid)
    with path.open("wb") as file:
        nx.write_graphml_xml(graph, file, named_key_ids=True)
