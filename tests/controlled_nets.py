"""Seeded random nets with pandapower's tap and inverter controllers."""

import numpy as np
import pandapower as pp
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController, PQVAreas, QModels

from tests.cases import empty_net

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
Q_OF_V = {"vm_points_pu": (0.93, 0.99, 1.01, 1.06), "q_points_pu": (0.33, 0, 0, -0.33)}
SUBSTATIONS = ["hv", "lv", "parallel", "cascade", "3w_hv", "3w_mv", "3w_star", "fed_from_lv"]
INVERTERS = {
    "q_of_v": lambda: {"q_model": QModels.QModelQVCurve(Q_OF_V)},
    "q_first": lambda: {"q_model": QModels.QModelQVCurve(Q_OF_V), "saturate_sn_mva": 1.5},
    "p_first": lambda: {"q_model": QModels.QModelCosphiPQ(-0.8), "saturate_sn_mva": 1.7, "q_prio": False},
    "cos_of_p": lambda: {
        "q_model": QModels.QModelCosphiPCurve({"p_points_pu": (0, 0.3, 1), "cosphi_points": (0.95, 1, -0.9)})
    },
    "cos_of_v": lambda: {
        "q_model": QModels.QModelCosphiVCurve({"vm_points_pu": (0.85, 0.9, 1.1), "cosphi_points": (0.9, 1, -0.9)})
    },
    "area": lambda: {"q_model": QModels.QModelConstQ(-0.45), "pqv_area": PQVAreas.PQVArea4120V2()},
    "sine": lambda: {"q_model": QModels.QModelCosphiP(0.95), "pqv_area": PQVAreas.PQAreaSTATCOM(-0.1, 0.2)},
    "no_model": lambda: {"saturate_sn_mva": 1.4},
    "vde_4105": lambda: {"q_model": QModels.QModelConstQ(-0.45), "pqv_area": PQVAreas.PQVArea4105(1)},
    "vde_4110": lambda: {"q_model": QModels.QModelConstQ(0.6), "pqv_area": PQVAreas.PQVArea4110()},
}


def controlled_net(seed, substation="hv", tap="discrete", inverter=None):
    """A feeder of five buses with loads on the profile "load" and PV on "pv". `tap` may also be "scheduled" or None."""
    rng = np.random.default_rng(seed)
    net = empty_net(float(rng.choice([1, 10])))
    head, tapped = _substation(net, rng, substation, tap)
    buses, kind = [head], CABLE if net.bus.vn_kv[head] == 20 else "149-AL1/24-ST1A 110.0"
    for _ in range(4):
        buses.append(pp.create_bus(net, net.bus.vn_kv[head]))
        pp.create_line(net, buses[-2 - rng.integers(min(2, len(buses) - 1))], buses[-1], rng.uniform(2, 5), kind)
    for bus in buses:
        pp.create_load(net, bus, rng.uniform(0.5, 1.5), rng.uniform(0.2, 0.8), profile="load")
    for bus in buses[-2:]:
        pp.create_sgen(net, bus, rng.uniform(1.6, 2), 0.1, sn_mva=2.2, scaling=rng.uniform(1, 2), profile="pv")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.06

    middle = rng.uniform(1, 1.03)
    for table, index, side in tapped:
        if tap == "discrete":
            DiscreteTapControl(net, index, middle - 0.0105, middle + 0.0105, side=side, element=table)
        elif tap == "continuous":
            ContinuousTapControl(net, index, middle, side=side, element=table)
        elif tap == "scheduled":
            net[table]["controllable"] = True
    if inverter:
        DERController(net, net.sgen.index, **INVERTERS[inverter]())
    return net


def _substation(net, rng, kind, tap):
    """The bus bar, and each tap's table, index and watched side."""
    high, bar = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, bar if kind == "fed_from_lv" else high, vm_pu=rng.uniform(0.98, 1.03))
    taps = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    if kind.startswith("3w"):
        low = pp.create_bus(net, 10)
        ratings = 110, 20, 10, 25, 16, 10, 12, 11, 10, 0.3, 0.3, 0.3, 20, 0.1
        taps |= {"tap_side": "mv" if kind == "3w_mv" else "hv", "tap_at_star_point": kind == "3w_star"}
        pp.create_transformer3w_from_parameters(net, high, bar, low, *ratings, tap_pos=1, tap_step_degree=0, **taps)
        pp.create_load(net, low, 2, 0.5)
        return bar, [("trafo3w", 0, "mv")]

    def add(one, other, **options):
        kv, position = net.bus.vn_kv[[one, other]], int(rng.integers(-1, 2))
        options = taps | {"tap_side": "hv", "tap_pos": position} | options
        return pp.create_transformer_from_parameters(net, one, other, 16, *kv, 0.3, 12, 14, 0.1, **options)

    if kind == "lv":
        add(high, bar, tap_side="lv", shift_degree=150, tap_step_degree=10)
    else:
        add(high, bar, shift_degree=150)
    if kind == "parallel":
        return bar, [("trafo", 0, "lv"), ("trafo", add(high, bar, shift_degree=150, tap_pos=2), "lv")]
    if kind == "cascade":
        before, behind = pp.create_bus(net, 20), pp.create_bus(net, 20)
        pp.create_line(net, bar, before, 4, CABLE)
        percent = 1.25 if tap == "continuous" else -1.25  # pandapower's continuous one runs away from a negative step
        return behind, [("trafo", 0, "lv"), ("trafo", add(before, behind, tap_step_percent=percent), "lv")]
    return (high, [("trafo", 0, "hv")]) if kind == "fed_from_lv" else (bar, [("trafo", 0, "lv")])
