"""The rows that a circuit's elements become, until they make a net."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import pandapower as pp
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.readers.nets.opendss.engine import Element, Engine

_BUS_COLUMNS = {
    "bus": "buses",
    "from_bus": "from_buses",
    "to_bus": "to_buses",
    "hv_bus": "hv_buses",
    "lv_bus": "lv_buses",
}
_CREATE = {
    "line": pp.create_lines_from_parameters,
    "trafo": pp.create_transformers_from_parameters,
    "load": pp.create_loads,
    "sgen": pp.create_sgens,
    "storage": pp.create_storages,
    "shunt": pp.create_shunts,
}
_TEXT_COLUMNS = ("phase", "profile", "vector_group", "type")
_DEFAULT_BASES_KV = [0.208, 0.48, 12.47, 24.9, 34.5, 115.0, 230.0]
_BASE_TOLERANCE = 0.15  # OpenDSS gives each bus the nearest of the stated bases, however far away that is


@dataclass
class Tables:
    """Buses are known by their names."""

    engine: Engine
    rows: dict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))
    rated_kv: dict[str, float] = field(default_factory=dict)  # of the source or the winding at a bus
    shapes: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)  # each profile's hours and factors
    approximated: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # elements, by reason
    added_conductors: list[tuple[str, str, int, str]] = field(default_factory=list)  # buses, node and element

    def add(self, table: str, element: Element, /, **columns: Any) -> int:
        self.rows[table].append({"name": element.name, **columns})
        return len(self.rows[table]) - 1

    def to_net(self) -> pp.pandapowerNet:
        net = pp.create_empty_network(name=self.engine.Circuit.Name(), f_hz=self.engine.Solution.Frequency())
        places = dict(self._places())
        names = [*places, *(row["bus"] for row in self.rows["ext_grid"])]
        index = pd.Series(pp.create_buses(net, len(names), self._bases_kv(names), name=names), names)
        net.bus["geo"] = pd.Series([places.get(name) for name in names], net.bus.index, object)
        for row in self.rows["ext_grid"]:
            bus = index[row["bus"]]
            vm_pu = row["vm_pu"] * self.rated_kv[row["bus"]] / net.bus.vn_kv[bus]
            pp.create_ext_grid(net, **row | {"bus": bus, "vm_pu": vm_pu})
        for table, create in _CREATE.items():
            if self.rows[table]:
                frame = pd.DataFrame(self.rows[table])
                texts = frame.filter(_TEXT_COLUMNS).astype(object)
                columns = {name: frame[name].to_numpy() for name in frame.columns.difference(texts.columns)}
                buses = {
                    key: index[columns.pop(name)].to_numpy() for name, key in _BUS_COLUMNS.items() if name in frame
                }
                create(net, **buses, **columns)
                net[table][texts.columns] = texts.where(texts.notna(), None)
        for row in self.rows["switch"]:
            other = index[row["element"]] if row["et"] == "b" else row["element"]
            pp.create_switch(net, **row | {"bus": index[row["bus"]], "element": other})
        return net

    def _places(self) -> Iterator[tuple[str, str | None]]:
        bus = self.engine.Bus
        for number, name in enumerate(self.engine.Circuit.AllBusNames()):
            self.engine.Circuit.SetActiveBusi(number)
            yield name, json.dumps({"coordinates": [bus.X(), bus.Y()], "type": "Point"}) if bus.Coorddefined() else None

    def _bases_kv(self, names: list[str]) -> list[float]:
        """One for all buses that lines join: the script's base if it fits the winding that feeds them, else its kV."""
        graph = nx.Graph()
        graph.add_nodes_from(names)
        graph.add_edges_from((row["from_bus"], row["to_bus"]) for row in self.rows["line"])
        graph.add_edges_from((row["bus"], row["element"]) for row in self.rows["switch"] if row["et"] == "b")
        are_stated = list(self.engine.Settings.VoltageBases()) != _DEFAULT_BASES_KV
        base_kv: dict[str, float] = {}
        for zone in nx.connected_components(graph):
            bus = next((bus for bus in self.rated_kv if bus in zone), None)
            kv = self.rated_kv[bus] if bus else min(self.rated_kv.values())  # nothing supplies that zone
            if are_stated and bus and self.engine.Circuit.SetActiveBus(bus) >= 0:
                stated_kv = round(self.engine.Bus.kVBase() * 3**0.5, 9)
                kv = stated_kv if abs(stated_kv / kv - 1) <= _BASE_TOLERANCE else kv
            base_kv |= dict.fromkeys(zone, kv)
        return [base_kv[name] for name in names]
