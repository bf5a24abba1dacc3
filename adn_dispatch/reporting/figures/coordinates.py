"""Where each bus stands on a map, and the path of each branch."""

import json
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from pandapower.topology import create_nxgraph

from adn_dispatch.arrays import Net
from adn_dispatch.grid.case import Case

Point = tuple[float, float]
_LEAST_PLACED = 0.8  # of the buses, for the geodata to be used


class Branch(NamedTuple):
    table: str
    element: int
    start: int
    end: int


class Layout(NamedTuple):
    place: dict[int, Point]  # by supplied bus
    paths: list[tuple[Branch, list[Point]]]
    aspect: float | None  # None for a diagram, which may be stretched


def feeder_layout(case: Case) -> Layout:
    """From the net's geodata where it places most buses apart, else as a tree that grows from the external grids."""
    net = case.net
    buses = case.network.node_of_bus.index.tolist()
    graph = create_nxgraph(net)
    graph.remove_nodes_from(set(graph) - set(buses))
    branches = _branches(net, graph)
    parent = _spanning_forest(graph, [*net.ext_grid.bus[net.ext_grid.bus.isin(buses)], *buses])
    known = {bus: point for bus in buses if (point := _point(net.bus.get("geo", {}).get(bus)))}
    if len(known) >= _LEAST_PLACED * len(buses) and len(set(known.values())) > len(buses) / 2:
        place: dict[int, Point] = {}
        for bus, above in parent.items():
            place[bus] = known.get(bus) or place.get(above) or _first_known_below(bus, parent, known)
        return Layout(place, [(b, [place[b.start], place[b.end]]) for b in branches], _aspect(place))
    place = _tree(parent)
    return Layout(place, [(branch, _elbow(branch, parent, place)) for branch in branches], None)


def _branches(net: Net, graph: nx.MultiGraph) -> list[Branch]:
    """A three-winding transformer is drawn from its high-voltage bus only."""
    return [
        Branch(table, index, start, end)
        for start, end, (table, index) in graph.edges(keys=True)
        if table != "trafo3w" or net.trafo3w.hv_bus[index] in (start, end)
    ]


def _spanning_forest(graph: nx.MultiGraph, roots: list[int]) -> dict[int, int]:
    """Each bus's parent, parents first. A root is its own parent."""
    parent: dict[int, int] = {}
    for root in roots:
        if root not in parent:
            parent[root] = root
            parent.update(nx.bfs_predecessors(graph, root))
    return parent


def _tree(parent: dict[int, int]) -> dict[int, Point]:
    """The longest way on keeps its row and each side branch gets a new one below, so that no two cross."""
    height = dict.fromkeys(parent, 0)
    children: dict[int, list[int]] = {bus: [] for bus in parent}
    for bus, above in reversed(parent.items()):
        if bus != above:
            height[above] = max(height[above], height[bus] + 1)
            children[above].append(bus)
    place: dict[int, Point] = {}
    row = 0
    stack = [(bus, 0) for bus, above in reversed(parent.items()) if bus == above]
    while stack:
        bus, depth = stack.pop()
        place[bus] = (depth, -row)
        row += not children[bus]
        stack += [(child, depth + 1) for child in sorted(children[bus], key=height.__getitem__)]
    return place


def _elbow(branch: Branch, parent: dict[int, int], place: dict[int, Point]) -> list[Point]:
    for above, below in ((branch.start, branch.end), (branch.end, branch.start)):
        if parent[below] == above:
            return [place[above], (place[above][0], place[below][1]), place[below]]
    return [place[branch.start], place[branch.end]]  # it closes a ring


def _point(geo: Any) -> Point | None:
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (TypeError, ValueError, KeyError):
        return None
    return (x, y) if np.isfinite([x, y]).all() else None


def _first_known_below(bus: int, parent: dict[int, int], known: dict[int, Point]) -> Point:
    return next((known[other] for other in known if parent[other] == bus), next(iter(known.values())))


def _aspect(place: dict[int, Point]) -> float | None:
    """Geodata names no unit: a small patch far from the equator is in degrees, and large numbers are metres."""
    points = np.array(list(place.values()))
    longitude, latitude = np.abs(points.mean(axis=0))
    if np.ptp(points, axis=0).max() < 2 and longitude <= 180 and 5 < latitude < 80:
        return float(1 / np.cos(np.deg2rad(latitude)))
    return 1.0 if np.abs(points).max() > 1000 else None
