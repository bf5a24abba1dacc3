"""OpenDSS's sources, lines, transformers, capacitors and reactors as pandapower's."""

import math
from typing import Any

import networkx as nx
import numpy as np

from adn_dispatch.arrays import Complexes
from adn_dispatch.grid.network.terminals import SEQUENCES_OF_PHASES
from adn_dispatch.readers.nets.opendss.engine import EARTH, PHASE_NODES, Element, Inexpressible, enabled_elements
from adn_dispatch.readers.nets.opendss.tables import Tables

_KM = {"mi": 1.609344, "kft": 0.3048, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5, "cm": 1e-5, "mm": 1e-6}
_SAME = 1e-5  # relative: files round their numbers
_NO_IMPEDANCE_OHM = 1e-6  # less than this spoils pandapower's flow, and drops at most 1 mV at 1 kA
_LEAST_X_PER_R = 1e-6  # runpp starts from a DC flow, which divides by the reactance
_IDEAL = 1e5  # times the source's own strength
_NO_MAGNETISING = {"mag0_percent": 1e9, "mag0_rx": 0.0, "si0_hv_partial": 0.5}


def add_sources(tables: Tables) -> dict[str, str]:
    """Each becomes an ideal ext_grid behind a line with its impedance. Returns why some cannot, by element."""
    by_bus: dict[str, list[tuple[Element, Complexes, Complexes]]] = {}
    for source in enabled_elements(tables.engine, "vsource"):
        voltage_kv = source.number("basekv") / (3**0.5 if source.phases > 1 else 1)
        turn = {"negative": 120, "zero": 0}.get(source.text("sequence"), -120)
        degrees = source.number("angle") + turn * np.arange(source.phases)
        voltage = source.number("pu") * voltage_kv * np.exp(1j * np.deg2rad(degrees))
        by_bus.setdefault(source.buses[0], []).append((source, voltage, source.admittance))
        tables.rated_kv[source.buses[0]] = voltage_kv * 3**0.5
    refused = {}
    for bus, parts in by_bus.items():
        source, nodes = parts[0][0], [node for each, _, _ in parts for node in each.nodes[0]]
        if sorted(nodes) != list(PHASE_NODES) or any(any(each.nodes[1]) for each, _, _ in parts):
            refused[str(source)] = "it does not feed the three phases of a bus against earth, as an ext_grid does."
            continue
        zero, positive, negative = SEQUENCES_OF_PHASES @ np.concatenate([part[1] for part in parts])[np.argsort(nodes)]
        if max(abs(zero), abs(negative)) > _SAME * abs(positive):
            tables.approximated["its voltage is unbalanced, and an ext_grid's is balanced"].append(str(source))
        admittance = np.zeros((3, 3), complex)
        for each, _, own in parts:
            place = np.array(each.nodes[0]) - 1
            admittance[np.ix_(place, place)] = own[: each.phases, : each.phases]
        ohm = _sequence_values(np.linalg.inv(admittance), source, tables)
        kv = tables.rated_kv[str(source)] = tables.rated_kv[bus]
        strength = {
            "s_sc_max_mva": _IDEAL * kv**2 / max(abs(ohm[1]), 1e-3),
            "rx_max": 0.1,
            "x0x_max": 1,
            "r0x0_max": 0.1,
        }
        voltage_pu = {"vm_pu": abs(positive) * 3**0.5 / kv, "va_degree": np.angle(positive, deg=True)}
        tables.add("ext_grid", source, bus=str(source), **voltage_pu, **strength)
        _add_series(tables, source, [str(source), bus], ohm, max_i_ka=kv / 3**0.5 / abs(ohm[1]))
    return refused


def add_line(tables: Tables, line: Element) -> None:
    """Also a reactor or a capacitor in series. One of fewer phases gets further conductors, which carry nothing."""
    line.require_earthed_neutral()
    if line.nodes[0] != line.nodes[1] or len(set(line.nodes[0]) - {EARTH}) != np.count_nonzero(line.nodes[0]):
        raise Inexpressible("its two ends are on different phases. Give both ends the same nodes.")
    if not (live := np.flatnonzero(line.nodes[0])).size:
        return
    engine, conductors = tables.engine, len(line.nodes[0])
    is_open = [[engine.CktElement.IsOpen(end, place + 1) for place in live] for end in (1, 2)]
    if any(any(end) != all(end) for end in is_open):
        raise Inexpressible("only some of its conductors are open. Open all of them or none.")
    series = -_closed_admittance(line, any(map(any, is_open)))[:conductors, conductors:]
    ohm = _sequence_values(np.linalg.inv(series[np.ix_(live, live)]), line, tables)
    columns: dict[str, Any] = {"max_i_ka": engine.CktElement.NormalAmps() / 1e3}
    if line.kind == "Line":
        engine.Lines.Name(line.name)
        nf = np.reshape(engine.Lines.CMatrix(), (conductors, -1))[np.ix_(live, live)] * engine.Lines.Length()
        columns |= {
            "nf": _sequence_values(nf).real,
            "length_km": engine.Lines.Length() * _KM.get(line.text("units"), 1),
        }
        columns |= {"is_switch": engine.Lines.IsSwitch()}
    _add_series(tables, line, line.buses, ohm, closed=(not any(is_open[0]), not any(is_open[1])), **columns)
    if not any(map(any, is_open)):
        missing = set(PHASE_NODES).difference(line.nodes[0])
        tables.added_conductors += [(line.buses[0], line.buses[1], node, str(line)) for node in missing]


def joining_lines(tables: Tables) -> list[str]:
    """Those whose added conductors would carry a current, as they join two nodes of the circuit."""
    graph, real_nodes = nx.MultiGraph(), set(tables.engine.Circuit.AllNodeNames())
    for start, end, node, line in tables.added_conductors:
        graph.add_edge(f"{start}.{node}", f"{end}.{node}", line)
    parts = (part for part in nx.connected_components(graph) if len(part & real_nodes) > 1)
    return sorted({line for part in parts for _, _, line in graph.edges(part, keys=True)})


def add_capacitor_or_reactor(tables: Tables, element: Element) -> None:
    if len(set(element.buses)) > 1:
        return add_line(tables, element)
    if sorted(element.nodes[0][:3]) != list(PHASE_NODES):
        raise Inexpressible("it is not on all three phases, as pandapower's shunts are. Make it a load.")
    zero, positive = _sequence_values(element.admittance[:3, :3])[:2]
    if abs(zero - positive) > _SAME * abs(positive):
        tables.approximated["it has no path to earth, and a shunt has one"].append(str(element))
    power = positive.conjugate() * (kv := element.number("kv")) ** 2
    tables.add("shunt", element, bus=element.buses[0], p_mw=power.real, q_mvar=power.imag, vn_kv=kv)
    return None


def add_transformer(tables: Tables, trafo: Element) -> None:
    if trafo.phases != 3 or len(trafo.buses) != 2:
        raise Inexpressible(
            "it does not have three phases and two windings. pandapower has no single-phase transformers or "
            "regulators, and none with three windings on three phases."
        )
    trafo.require_earthed_neutral()
    if any(nodes[:3] != list(PHASE_NODES) for nodes in trafo.nodes):
        raise Inexpressible("a winding is not on the nodes 1.2.3 in that order. Connect it so.")
    interface, windings = tables.engine.Transformers, []
    interface.Name(trafo.name)
    for number, bus in enumerate(trafo.buses, 1):
        interface.Wdg(number)
        windings.append(_Winding(bus, interface))
    hv, lv = sorted(windings, key=lambda each: -each.kv)
    if lv.is_delta:
        raise Inexpressible("its low-voltage winding is in delta. pandapower's runpp_3ph takes only Dyn and YNyn.")
    tapped = lv if hv.tap == 1 and lv.tap != 1 else hv
    tap_columns = tapped.take_tap_changer() | {"tap_side": "hv" if tapped is hv else "lv"}
    sn_mva, vkr, iron = windings[0].mva, hv.r_percent + lv.r_percent, trafo.number("%noloadloss")
    vk = math.hypot(vkr, interface.Xhl())
    before_iron = 1 - _SAME if hv is windings[0] else _SAME  # OpenDSS has the iron at the second winding
    closed = [not tables.engine.CktElement.IsOpen(number, 0) for number in (1, 2)]
    index = tables.add(
        "trafo",
        trafo,
        **{
            "hv_bus": hv.bus,
            "lv_bus": lv.bus,
            "vn_hv_kv": hv.kv * hv.tap,
            "vn_lv_kv": lv.kv * lv.tap,
            "sn_mva": sn_mva,
        },
        **{"vk_percent": vk, "vkr_percent": vkr, "vk0_percent": vk, "vkr0_percent": vkr, **_NO_MAGNETISING},
        **{"pfe_kw": 10 * iron * sn_mva, "i0_percent": math.hypot(iron, trafo.number("%imag")), **tap_columns},
        leakage_resistance_ratio_hv=before_iron,
        leakage_reactance_ratio_hv=before_iron,
        vector_group="Dyn" if hv.is_delta else "YNyn",
        shift_degree=hv.is_delta * (-30.0 if trafo.text("leadlag") in ("lead", "euro") else 30.0),
    )
    for winding, is_closed in zip(windings, closed, strict=True):
        tables.rated_kv.setdefault(winding.bus, winding.kv)
        if not is_closed:
            tables.add("switch", trafo, bus=winding.bus, element=index, et="t", closed=False)


class _Winding:
    def __init__(self, bus: str, interface: Any) -> None:
        self.bus, self.kv, self.mva, self.is_delta = bus, interface.kV(), interface.kVA() / 1e3, interface.IsDelta()
        self.r_percent, self.tap = interface.R(), interface.Tap()
        self._lowest, self._highest, self._steps = interface.MinTap(), interface.MaxTap(), interface.NumTaps()

    def take_tap_changer(self) -> dict[str, Any]:
        """Its columns. What the whole steps leave of `tap` stays there, for the rated voltage."""
        step = (self._highest - self._lowest) / max(self._steps, 1) or 1.0
        position = round((self.tap - 1) / step)
        self.tap = round(self.tap - position * step, 12)
        lowest = min(math.ceil((self._lowest - self.tap) / step - _SAME), position)
        highest = max(math.floor((self._highest - self.tap) / step + _SAME), position)
        positions = {"tap_pos": position, "tap_neutral": 0, "tap_min": lowest, "tap_max": highest}
        return positions | {"tap_step_percent": round(100 * step / self.tap, 12), "tap_changer_type": "Ratio"}


def _closed_admittance(line: Element, is_open: bool) -> Complexes:
    if is_open:
        for end in (1, 2):
            line.engine.CktElement.Close(end, 0)
        line.engine.Solution.BuildYMatrix(1, False)
        line.engine.Circuit.SetActiveElement(str(line))
    return line.admittance


def _sequence_values(matrix: Any, owner: Element | None = None, tables: Tables | None = None) -> Complexes:
    """[zero and positive sequence] From the mean of the own values [phase, phase] and that of the mutual ones."""
    is_own = np.eye(len(matrix), dtype=bool)
    own, mutual = matrix[is_own].mean(), matrix[~is_own].mean() if len(matrix) > 1 else 0
    if tables and np.abs(matrix - np.where(is_own, own, mutual)).max() > _SAME * abs(own):
        tables.approximated["its phases differ in impedance, and pandapower takes their mean"].append(str(owner))
    return np.array([own + 2 * mutual, own - mutual], complex)


def _add_series(
    tables: Tables,
    element: Element,
    buses: list[str],
    ohm: Complexes,
    max_i_ka: float,
    nf: Any = (0.0, 0.0),
    length_km: float = 1.0,
    closed: tuple[bool, bool] = (True, True),
    is_switch: bool = False,
) -> None:
    if np.abs(ohm).max() < _NO_IMPEDANCE_OHM:
        tables.add("switch", element, bus=buses[0], element=buses[1], et="b", closed=all(closed))
        return
    x_ohm = np.where(np.abs(ohm.imag) < _LEAST_X_PER_R * ohm.real, _LEAST_X_PER_R * ohm.real, ohm.imag)
    names = "r0_ohm_per_km", "r_ohm_per_km", "x0_ohm_per_km", "x_ohm_per_km", "c0_nf_per_km", "c_nf_per_km"
    per_km = dict(zip(names, np.concatenate([ohm.real, x_ohm, nf]) / length_km, strict=True))
    ends = {"from_bus": buses[0], "to_bus": buses[1]}
    index = tables.add("line", element, **ends, **per_km, length_km=length_km, max_i_ka=max_i_ka)
    for end, bus in enumerate(buses):
        if not closed[end] or (is_switch and end == 0):
            tables.add("switch", element, bus=bus, element=index, et="l", closed=closed[end])
