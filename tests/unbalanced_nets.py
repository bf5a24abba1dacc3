"""Seeded random low-voltage nets with elements on single phases, and `runpp_3ph` as the judge of what they mean."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn
from tests.cases import empty_net
from validation.sweep.limits import flow_of

ALPHA = 0.3
VOLTAGES = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]
PHASE_COLUMNS = ["p_a_mw", "p_b_mw", "p_c_mw", "q_a_mvar", "q_b_mvar", "q_c_mvar"]


def unbalanced_case(seed, rare_parts=True):
    """A net and three steps. The limits hold at the forecast, but not at the ends of the errors' range."""
    net, scenario = _unbalanced_case(seed, rare_parts)
    return copy.deepcopy(net), scenario


@cache
def scheduled(seed, method="dro"):
    net, scenario = unbalanced_case(seed)
    return net, adn.run_dispatch(net, scenario, method, **({"scenarios": 5} if method == "stochastic" else {}))


def runpp_3ph(net, **options):
    adn.runpp_3ph(net, numba=False, max_iteration=100, **options)
    return net


def applied(net, schedule, step, error_mw=None, **options):
    """A copy of the net with that step written into it, after the flow."""
    net = copy.deepcopy(net)
    schedule.apply(net, step, error_mw, **options)
    return runpp_3ph(net, run_control=True, max_iter=100)


def hard_errors(net, schedule, step):
    """A surplus and a shortage everywhere, and each of them on one phase with the opposite on the others."""
    rows = schedule.set_points.query("quantity == 'forecast_mw' and step == @step").set_index(["table", "element"])
    generates = np.array([table.endswith("sgen") for table, _ in rows.index])
    phase = np.array([_main_phase(net, table, index) for table, index in rows.index])
    for has_surplus in (phase != "", *(phase == each for each in "abc")):
        for is_high in (has_surplus == generates, has_surplus != generates):
            error_mw = rows.max_error_mw.where(is_high, rows.min_error_mw)
            yield {table: error_mw[table] for table in error_mw.index.unique("table")}


def _main_phase(net, table, index):
    row = net[table].loc[index]
    return "abc"[row[PHASE_COLUMNS[:3]].to_numpy().argmax()] if "p_a_mw" in row else str(row.get("phase"))


def at_factors(net, factors):
    net = copy.deepcopy(net)
    for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        if "profile" in net[table]:
            net[table]["scaling"] *= net[table].profile.map(factors).fillna(1.0)
    return runpp_3ph(net)


def small_feeder():
    """A transformer and two cables, with PV on phase a and a load on phase b at the far end."""
    rng, net = np.random.default_rng(0), empty_net()
    buses = _add_station(net, rng, "Dyn", count=3)
    net.trafo["tap_pos"], net.ext_grid["vm_pu"] = 0, 1.02
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.06
    pp.create_sgen(net, buses[-1], 0.02, profile="pv", phase="a")
    pp.create_load(net, buses[-1], 0.006, 0.001, profile="load", phase="b")
    profiles = pd.DataFrame({"pv": [0.2, 0.9], "load": [1.0, 0.5]})
    return net, adn.Scenario(profiles, 100, errors=adn.BetaErrors(ALPHA), step_hours=1)


@cache
def _unbalanced_case(seed, rare_parts):
    rng = np.random.default_rng(seed)
    net = empty_net(float(rng.choice([0.5, 1, 10])))
    buses = _add_station(net, rng, str(rng.choice(["Dyn5", "YNyn", "Yzn"] if rare_parts else ["Dyn", "YNyn"])), 7)
    _add_customers(net, rng, buses)
    if rare_parts:
        _add_rare_parts(net, rng, buses)
    factors = rng.uniform([[0.3, 0.8], [0.6, 0.3], [0.9, 0]], [[0.4, 1], [0.8, 0.6], [1, 0]])
    profiles = pd.DataFrame(factors, columns=["load", "pv"])
    _set_limits(net, profiles)
    return net, adn.Scenario(profiles, rng.uniform(40, 200, 3), errors=adn.BetaErrors(ALPHA), step_hours=0.5)


def _add_station(net, rng, vector_group, count):
    """Returns the low-voltage buses."""
    grid, station = pp.create_buses(net, 2, 20)
    source = {"s_sc_max_mva": rng.uniform(50, 500), "rx_max": 0.2, "x0x_max": rng.uniform(1, 2), "r0x0_max": 0.3}
    pp.create_ext_grid(net, grid, rng.uniform(1, 1.03), rng.choice([0, 20]), **source)
    _cable(net, rng, grid, station, 3)
    buses = list(pp.create_buses(net, count, 0.4))
    shift = 0 if vector_group == "YNyn" else 150
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    tap = {"tap_pos": rng.integers(-1, 2), "tap_neutral": 0, "tap_min": -3, "tap_max": 3, "tap_step_percent": 1.0}
    tap |= {"tap_side": str(rng.choice(["hv", "lv"])), "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(
        net, station, buses[0], 0.16, 20, 0.4, 1, 4, 0, 0, shift, vector_group=vector_group, **zero, **tap
    )
    for place in range(1, count):
        _cable(net, rng, *rng.permutation([buses[rng.integers(max(place - 2, 0), place)], buses[place]]), 0.1)
    return buses


def _cable(net, rng, start, end, length_km, **columns):
    r, x, c = rng.uniform([0.2, 0.07, 100], [0.6, 0.2, 300])
    zero = {"r0_ohm_per_km": r * rng.uniform(2, 4), "x0_ohm_per_km": x * rng.uniform(1, 4), "c0_nf_per_km": c / 2}
    length_km *= rng.uniform(0.5, 1.5)
    return pp.create_line_from_parameters(net, start, end, length_km, r, x, c, 0.15, **zero, **columns)


def _add_customers(net, rng, buses):
    for bus in rng.choice(buses[1:], 5):
        power = rng.uniform([0.002, 0], [0.006, 0.002])
        phase = str(rng.choice(["a", "b", "c", "abc"]))
        pp.create_load(net, bus, *power, scaling=rng.uniform(0.7, 1.2), profile="load", phase=phase)
    for bus, phase in zip(rng.choice(buses[2:], 3), "aab", strict=True):
        pp.create_sgen(net, bus, rng.uniform(0.005, 0.012), profile="pv", type="PV", phase=phase)
    by_phase = rng.uniform(0, 0.003, 6) * [1, 1, 1, 0.3, 0.3, 0.3]
    pp.create_asymmetric_load(net, rng.choice(buses), *by_phase, scaling=0.8, profile="load")
    pp.create_asymmetric_sgen(net, rng.choice(buses), 0.001, 0, 0.006, profile="pv")
    for table in ("load", "asymmetric_load"):
        net[table]["max_shed_percent"] = 50.0
    battery = {"soc_percent": 50, "controllable": True, "min_p_mw": -0.003, "max_p_mw": 0.003}
    pp.create_storage(net, rng.choice(buses[2:]), 0, 0.006, phase="a", real_time=rng.random() < 0.5, **battery)


def _add_rare_parts(net, rng, buses):
    pp.create_load(net, rng.choice(buses), 0.004, 0.001, type="delta", phase="b", profile="load")
    pp.create_asymmetric_load(net, rng.choice(buses), 0.002, 0, 0.001, 0.0005, type="delta")
    pp.create_sgen(net, rng.choice(buses), 0.002, type="delta")
    pp.create_load(net, net.ext_grid.bus[0], 0.05, 0.01, phase="c", type=str(rng.choice(["wye", "delta"])))
    pp.create_ward(net, rng.choice(buses), *rng.uniform(0, 0.002, 4))
    pp.create_motor(net, rng.choice(buses), 0.002, 0.85, efficiency_percent=92, loading_percent=80, scaling=0.9)
    pp.create_shunt(net, rng.choice(buses), -0.003)
    pp.create_switch(net, buses[-1], _cable(net, rng, buses[1], buses[-1], 0.2), "l", closed=rng.random() < 0.5)
    fused, cut_off = pp.create_buses(net, 2, 0.4)
    pp.create_switch(net, rng.choice(buses), fused, "b")
    _cable(net, rng, buses[2], cut_off, 0.1, in_service=False)
    for bus in (fused, cut_off):
        pp.create_storage(net, bus, 0.002, 0.01, q_mvar=0.0005, phase="c", real_time=False, controllable=False)
    pp.create_load(net, buses[3], 0.05, phase="a", in_service=False)


def _set_limits(net, profiles):
    """Upper limits, most of the way from the forecast's values to those of its surplus and shortage corners."""
    surplus = 1 + ALPHA * np.array([-1, 1])
    expected = [flow_of(at_factors(net, factors)) for _, factors in profiles.iterrows()]
    corners = [at_factors(net, profiles.iloc[0] * surplus), at_factors(net, profiles.iloc[-1] * (2 - surplus))]
    corners = [*expected, *map(flow_of, corners)]
    net.bus["min_vm_pu"] = 0.85
    for table, column, keys, least in (
        ("bus", "vm_pu", [f"res_bus_3ph.{each}" for each in VOLTAGES], 0.004),
        ("bus", "unbalance_percent", ["res_bus_3ph.unbalance_percent"], 0.2),
        ("line", "loading_percent", ["res_line.loading_percent"], 6),
        ("trafo", "loading_percent", ["res_trafo.loading_percent"], 6),
    ):
        usual, worst = (
            pd.concat([flow[key] for flow in flows for key in keys], axis=1).max(axis=1)
            for flows in (expected, corners)
        )
        net[table][f"max_{column}"] = usual + np.maximum(0.7 * (worst - usual), least)
