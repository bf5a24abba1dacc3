"""A net's `DERController`s as arrays."""

from typing import Any

import numpy as np
from pandapower.control.controller.DERController import DERController, PQVAreas, QModels

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.checks import Findings
from adn_dispatch.grid.controllers.settings import active_controllers, is_modelled
from adn_dispatch.grid.network.inverters import EDGE_PU, UNLIMITED, Curves, Inverters, Points
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.phases import is_delta, phase_shares
from adn_dispatch.rows import Rows


def read_inverters(net: Net, network: Network, findings: Findings) -> Inverters:
    found: dict[int, dict[str, Any]] = {}
    for number, controller in active_controllers(net).items():
        if type(controller) is DERController and is_modelled(controller):
            try:
                inverters = _inverters(net, network, controller, findings)
            except ValueError as error:
                findings.problems.append(f"controller {number}: {error}")
                continue
            for index in inverters.keys() & found.keys():
                findings.problems.append(f"sgen {index}: it has two DERControllers. Keep one in service.")
            found |= inverters
    if not found:
        return Inverters.none()
    columns = {name: [found[index][name] for index in sorted(found)] for name in Inverters._fields}
    fields: dict[str, Any] = {
        name: Curves.through(values) if "_of_" in name else np.array(values) for name, values in columns.items()
    }
    return Inverters(**fields)


def _inverters(net: Net, network: Network, controller: Any, findings: Findings) -> dict[int, dict[str, Any]]:
    """The fields of `Inverters`, by sgen."""
    index = np.array(controller.element_index)
    if len(missing := np.setdiff1d(index, net.sgen.index)):
        raise ValueError(f"its sgen {missing[0]} is not in the net. Correct element_index.")
    rows = Rows.of(net, "sgen", findings).at(index)
    sn_mva, scaling = rows.numbers("sn_mva"), rows.numbers("scaling", 1)
    rows.reject(~(sn_mva > 0), "a DERController needs a positive sn_mva, to which its curves refer. Give it one.")
    rows.reject(
        (sn_mva > 0) & ~np.isclose(np.asarray(controller.sn_mva, float), sn_mva),
        "sn_mva has changed since its DERController was made, which keeps the old one. Make the controller again.",
    )
    rows.reject(
        np.asarray(controller.bus) != rows.frame.bus.to_numpy(),
        "bus has changed since its DERController was made, which keeps the old one. Make the controller again.",
    )
    rows.reject(scaling < 0, "scaling is negative under a DERController. Give a positive value.")
    live = rows.flags("in_service", default=True) & rows.frame.bus.isin(network.node_of_bus.index).to_numpy()
    saturation = _each(controller.saturate_sn_mva, len(index), "saturate_sn_mva")
    area = _area(controller.pqv_area)
    site = network.node_of_bus.reindex(rows.frame.bus, fill_value=0).to_numpy(int)
    terminal, share = network.terminals.at(site, is_delta(rows)), phase_shares(rows, network.phases)
    rows.note(
        share.min(axis=0) == 0, "its DERController reads res_bus.vm_pu, so it answers the positive-sequence voltage."
    )
    return {
        int(index[place]): {
            "sgen": index[place],
            "node": network.terminals.positive[site[place]],
            "terminal": terminal[:, place],
            "share": share[:, place],
            "rating_mva": sn_mva[place] * scaling[place],
            "saturation": np.fmin(saturation[place] / sn_mva[place], UNLIMITED),
            "q_first": bool(controller.q_prio),
            "damping": float(controller.damping_coef),
            **_q_model(controller.q_model, place, len(index)),
            **area,
        }
        for place in np.flatnonzero(live & (sn_mva > 0) & (scaling > 0)).tolist()
    }


def _q_model(model: Any, place: int, count: int) -> dict[str, Any]:
    fields = {"takes_q": 0.0, "q_per_p": 0.0, "has_cos": False}
    fields |= {"q_of_vm": _level(0), "cos_of_p": _level(1), "cos_of_vm": _level(0)}  # type: ignore[dict-item]
    own: dict[str, Any]
    match model:
        case None:
            own = {"takes_q": 1.0}
        case QModels.QModelConstQ():
            own = {"q_of_vm": _level(_each(model.q_pu, count, "q_pu")[place])}
        case QModels.QModelCosphiSn():  # despite its name, pandapower takes the value for Q
            own = {"q_of_vm": _level(model.cosphi)}
        case QModels.QModelCosphiP():  # and here Q = P sin φ
            own = {"q_per_p": float(model.q_setpoint_pu)}
        case QModels.QModelCosphiPQ():
            _cosines([model.cosphi])
            own = {"q_per_p": float(model.q_setpoint_pu / abs(model.cosphi))}
        case QModels.QModelQVCurve():
            own = {"q_of_vm": _points(model.qv_curve.vm_points_pu, model.qv_curve.q_points_pu)}
        case QModels.QModelCosphiPCurve():
            curve = model.cosphi_p_curve
            own = {"has_cos": True, "cos_of_p": _points(curve.p_points_pu, _cosines(curve.cosphi_points))}
        case _:
            curve = model.cosphi_v_curve
            points = _points(curve.vm_points_pu, _cosines(curve.cosphi_points))
            own = {"has_cos": True, "cos_of_p": _level(0), "cos_of_vm": points}
    return fields | own


def _area(area: Any) -> dict[str, Any]:
    """The limits on Q by P and by the voltage, read off pandapower's own function beside each of its corners."""
    if isinstance(area, PQVAreas.BasePQVArea):
        parts = {"p": area.pq_area, "vm": area.qv_area}
    else:
        parts = {"p": None, "vm": area} if isinstance(area, PQVAreas.QVAreaPOLYGON) else {"p": area, "vm": None}
    fields: dict[str, Any] = {"has_area": area is not None}
    for name, part in parts.items():
        x, (low, high) = (np.zeros(1), np.array([[-UNLIMITED], [UNLIMITED]])) if part is None else _outline(part)
        fields |= {f"low_of_{name}": (x, low), f"high_of_{name}": (x, high)}
    return fields


def _outline(part: Any) -> tuple[Floats, Floats]:
    """Points [point], and the least and most Q there [2, point]. An edge belongs to its wider side."""
    corners = np.unique(_corners(part)).astype(float)
    beside = np.maximum(corners[:, None] + [-EDGE_PU, EDGE_PU], 0).ravel()
    limits = np.asarray(part.q_flexibility(beside, beside), float).round(8)
    before, after = np.ptp(limits, axis=1).reshape(-1, 2).T
    offsets = np.where((before > after)[:, None], [1, 2], [-2, -1])
    return (corners[:, None] + EDGE_PU * offsets).ravel(), limits.T


def _corners(part: Any) -> Any:
    if isinstance(part, PQVAreas.QVArea4120):
        return [part.min_vm_pu, part.min_vm_pu + part.delta_vm_pu, part.max_vm_pu - part.delta_vm_pu, part.max_vm_pu]
    return getattr(part, "vm_points_pu", getattr(part, "p_points_pu", [0.0]))


def _level(value: float) -> Points:
    return np.zeros(1), np.array([value], float)


def _points(x: Any, y: Any) -> Points:
    x, y = np.asarray(x, float), np.asarray(y, float)
    if x.ndim != 1 or x.shape != y.shape or not len(x) or not np.isfinite([x, y]).all() or (np.diff(x) < 0).any():
        raise ValueError("its curve needs as many values as points, all finite, and the points rising. Correct it.")
    return x, y


def _cosines(values: Any) -> Floats:
    """In the form that is continuous at 1."""
    values = np.asarray(values, float)
    if not ((np.abs(values) > 0) & (np.abs(values) <= 1)).all():
        raise ValueError("a cos φ is 0 or beyond 1 in size. Give values such as 0.95, or -0.95 to absorb Q.")
    return np.where(values < 0, values + 2, values)


def _each(values: Any, count: int, name: str) -> Floats:
    values = np.array(values, float, ndmin=1)
    if len(values) not in (1, count):
        raise ValueError(f"{name} has {len(values)} values for {count} sgens. Give one, or one for each.")
    return np.broadcast_to(values, count)
