"""Where each bus stands on a map, and the path of each branch."""

import json
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from adn_dispatch.arrays import Net
from adn_dispatch.grid.case import Case

Point = tuple[float, float]
_ENDS = {
    "line": [("from_bus", "to_bus")],
    "trafo": [("hv_bus", "lv_bus")],
    "trafo3w": [("hv_bus", "mv_bus"), ("hv_bus", "lv_bus")],
    "impedance": [("from_bus", "to_bus")],
}
_SWITCHED = {"line": "l", "trafo": "t"}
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
    net, buses = case.net, case.network.node_of_bus.index.tolist()
    branches = _closed_branches(net, set(buses))
    parent = spanning_forest([*net.ext_grid.bus[net.ext_grid.bus.isin(buses)], *buses], branches)
    known = {bus: point for bus in buses if (point := _point(net.bus.get("geo", {}).get(bus)))}
    if len(known) >= _LEAST_PLACED * len(buses) and len(set(known.values())) > len(buses) / 2:
        place: dict[int, Point] = {}
        for bus, above in parent.items():
            place[bus] = known.get(bus) or place.get(above) or _first_known_below(bus, parent, known)
        return Layout(place, [(b, [place[b.start], place[b.end]]) for b in branches], _aspect(place))
    place = _tree(parent)
    return Layout(place, [(branch, _elbow(branch, parent, place)) for branch in branches], None)


def _closed_branches(net: Net, buses: set[int]) -> list[Branch]:
    switches, branches = net.switch, []
    closed = switches.closed.astype(bool)
    for table, ends in _ENDS.items():
        rows = net[table][net[table].in_service.astype(bool)]
        rows = rows[~rows.index.isin(switches.element[~closed & (switches.et == _SWITCHED.get(table))])]
        for start, end in ends:
            branches += [Branch(table, *row) for row in rows[[start, end]].itertuples()]
    couplers = switches.loc[closed & (switches.et == "b"), ["bus", "element"]]
    branches += [Branch("switch", *row) for row in couplers.itertuples()]
    return [branch for branch in branches if branch.start in buses and branch.end in buses]


def spanning_forest(roots: list[int], branches: list[Branch]) -> dict[int, int]:
    """Each bus's parent, parents first. A root is its own parent."""
    neighbours: dict[int, list[int]] = {bus: [] for bus in roots}
    for branch in branches:
        neighbours[branch.start].append(branch.end)
        neighbours[branch.end].append(branch.start)
    parent: dict[int, int] = {}
    for root in roots:
        queue = deque([(root, root)])
        while queue:
            bus, above = queue.popleft()
            if bus not in parent:
                parent[bus] = above
                queue.extend((other, bus) for other in neighbours[bus])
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
    row, stack = 0, [(bus, 0) for bus, above in reversed(parent.items()) if bus == above]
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
