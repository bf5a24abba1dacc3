"""Seeded random nets that hold what real ones do, and `runpp` as the judge of what they mean."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn
from tests.cases import empty_net

ALPHA = 0.25
SEEDS = range(5)
OPTIONS = {"stochastic": {"scenarios": 5}}
OTHER_METHODS = [(1, "deterministic"), (2, "robust"), (4, "stochastic")]
_BUS_COLUMNS = ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]
_TABLES = [
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "shunt", "ward", "xward", "motor"),
    *("load", "sgen", "gen", "storage", "poly_cost", "pwl_cost"),
]
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def runpp(net):
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-9 / net.sn_mva, max_iteration=30)  # it is in pu
    return net


def random_case(seed):
    """A net and three steps. The limits hold at the forecast, but not at the ends of the errors' range."""
    net, scenario = _random_case(seed)
    return copy.deepcopy(net), scenario


@cache
def scheduled(seed, method):
    net, scenario = random_case(seed)
    return net, adn.run_dispatch(net, scenario, method, **OPTIONS.get(method, {}))


def at_factors(net, factors):
    """A copy of the net with its elements at their profiles' factors, after `runpp`."""
    net = copy.deepcopy(net)
    for table in ("load", "sgen"):
        factor = net[table].profile.map(factors).fillna(1.0)
        net[table][["p_mw", "q_mvar"]] = net[table][["p_mw", "q_mvar"]].mul(factor, axis=0)
    return runpp(net)


def renumbered(net, seed):
    """The same net with other indices and its rows in another order, and each table's map from old to new index."""
    rng, net = np.random.default_rng(seed), copy.deepcopy(net)
    new = {table: pd.Series(rng.choice(500, len(net[table]), replace=False), net[table].index) for table in _TABLES}
    for table in _TABLES:
        frame = net[table]
        for column in frame.columns.intersection(_BUS_COLUMNS):
            frame[column] = frame[column].map(new["bus"]).astype(frame[column].dtype)
        if "et" in frame and len(frame):
            targets = zip(frame.et, frame.element, strict=True)
            frame["element"] = [new[_SWITCHED.get(kind, kind)][element] for kind, element in targets]
        net[table] = frame.set_axis(new[table].to_numpy()).iloc[rng.permutation(len(frame))]
    return net, new


@cache
def _random_case(seed):
    rng = np.random.default_rng(seed)
    net = empty_net(float(rng.choice([0.5, 1, 10, 100])))
    feeders = _add_network(net, rng)
    _add_fixed_elements(net, rng, feeders)
    _add_units(net, rng, feeders)
    _add_dead_parts(net, rng, feeders)
    factors = rng.uniform(
        [[0.3, 0.7, 0.6], [0.6, 0.2, 0.2], [0.9, 0, 0.1]], [[0.4, 1, 1], [0.8, 0.6, 0.8], [1, 0, 0.3]]
    )
    profiles = pd.DataFrame(factors, columns=["load", "pv", "wind"])
    set_limits(net, profiles)
    errors = adn.BetaErrors(ALPHA, correlation=0.9)
    scenario = adn.Scenario(profiles, rng.uniform(40, 200, 3), errors=errors, step_hours=0.5, loss_cost_per_mwh=100)
    return renumbered(net, seed)[0], scenario


def _add_network(net, rng):
    """Returns the buses of each feeder: two at 20 kV behind transformers, then one at 10 kV and one at 0.4 kV."""
    grid, station, other = pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, grid, vm_pu=rng.uniform(1, 1.02), va_degree=rng.choice([0, 20]))
    _cable(net, rng, grid, station, 10)
    if rng.random() < 0.7:
        pp.create_ext_grid(net, other, vm_pu=net.ext_grid.vm_pu[0] + 0.001, va_degree=net.ext_grid.va_degree[0])
    if len(net.ext_grid) == 1 or rng.random() < 0.5:
        _cable(net, rng, station, other, 30)

    feeders = [_feeder(net, rng, *level) for level in ((20, 7, 3), (20, 4, 3), (10, 3, 1), (0.4, 3, 0.03))]
    first, second, third, low = feeders
    shift = rng.choice([0, 150])
    _transformer(net, rng, station, first[0], 16, shift, parallel=int(rng.integers(1, 3)))
    spare = _transformer(net, rng, station, first[0], 10, shift)
    pp.create_switch(net, rng.choice([station, first[0]]), spare, "t", closed=rng.random() < 0.4)
    _transformer(net, rng, rng.choice(first[1:]), low[0], 0.4, 150)
    windings = (110, 20.5, 10, 25, 16, 10, *rng.uniform(10, 12, 3), *rng.uniform(0.25, 0.35, 3), 20, 0.2)
    shifts = {"shift_mv_degree": shift, "shift_lv_degree": rng.choice([0, 150])}
    tap = _tap(rng, ["hv", "mv", "lv"]) | {"tap_at_star_point": rng.random() < 0.3}
    pp.create_transformer3w_from_parameters(net, other, second[0], third[0], *windings, **shifts, **tap)

    for start, end in ((first[-1], first[-3]), (first[-2], second[-1]), (first[2], first[5])):
        pp.create_switch(net, end, _cable(net, rng, start, end, 4), "l", closed=rng.random() < 0.4)
    _cable(net, rng, second[0], second[1], 3)  # beside the feeder's own first line
    fused, coupled, behind = pp.create_buses(net, 3, 20)
    pp.create_switch(net, rng.choice(first[1:]), fused, "b")
    pp.create_switch(net, rng.choice(second[1:]), coupled, "b", z_ohm=rng.uniform(0.05, 0.3))
    pp.create_switch(net, first[1], second[1], "b", closed=False)
    pp.create_impedance(net, first[3], behind, 0.01, 0.02, 10, rtf_pu=rng.choice([0.01, 0.012]), bf_pu=0.001)
    first += [fused, behind]
    second.append(coupled)
    return feeders


def _feeder(net, rng, vn_kv, count, length_km):
    buses = list(pp.create_buses(net, count, vn_kv))
    for place in range(1, count):
        ends = rng.permutation([buses[rng.integers(max(place - 2, 0), place)], buses[place]])
        _cable(net, rng, *ends, length_km, parallel=int(rng.choice([1, 1, 2])), df=rng.choice([1, 0.8]))
    return buses


def _cable(net, rng, start, end, length_km, **columns):
    per_km = rng.uniform([0.2, 0.1, 10], [0.6, 0.4, 300])
    length_km *= rng.uniform(0.5, 1.5)
    leak = rng.choice([0, 1.0])
    return pp.create_line_from_parameters(net, start, end, length_km, *per_km, 0.3, g_us_per_km=leak, **columns)


def _tap(rng, sides):
    position = {"tap_pos": int(rng.integers(-1, 2)), "tap_neutral": 0, "tap_min": -2, "tap_max": 2}
    return position | {"tap_side": str(rng.choice(sides)), "tap_step_percent": 1.0, "tap_changer_type": "Ratio"}


def _transformer(net, rng, high, low, sn_mva, shift, **columns):
    rated_kv = net.bus.vn_kv[high], net.bus.vn_kv[low] * rng.choice([1, 1.01])
    losses = rng.uniform(0.3, 1), rng.uniform(6, 12), sn_mva * rng.uniform(0.5, 2), 0.3
    columns |= _tap(rng, ["hv", "lv"]) | {"df": rng.choice([1, 0.9]), "tap_step_degree": rng.choice([0, 20])}
    return pp.create_transformer_from_parameters(net, high, low, sn_mva, *rated_kv, *losses, shift, **columns)


def _add_fixed_elements(net, rng, feeders):
    first, second, third, _ = feeders
    pp.create_shunt(net, rng.choice(first), -0.1, 0.002, step=2, max_step=3, vn_kv=21)
    pp.create_ward(net, rng.choice(second), *rng.uniform(0.02, 0.1, 4))
    pp.create_motor(net, rng.choice(third), 0.2, 0.85, efficiency_percent=92, loading_percent=80, scaling=0.9)
    if rng.random() < 0.3:
        pp.create_xward(net, first[4], *rng.uniform(0.02, 0.1, 4), 5, 40, 1.01)
    pp.create_load(net, net.ext_grid.bus[0], 0.3, 0.1, const_z_p_percent=rng.choice([0, 40]))
    pp.create_sgen(net, rng.choice(second), 0.2, -0.05, scaling=0.5)
    pp.create_storage(net, rng.choice(first), 0.1, 1, q_mvar=0.02, scaling=0.7)
    if rng.random() < 0.5:  # two that share a bus, and so its Q
        for p_mw in (0.1, 0.3):
            pp.create_gen(net, third[-1], p_mw, 1.0, scaling=0.8, controllable=False)
        if rng.random() < 0.5:
            net.gen["min_q_mvar"], net.gen["max_q_mvar"] = [-4.0, -9.0], [6.0, 8.0]


def _add_units(net, rng, feeders):
    first, second, _, _ = feeders
    dependent = rng.random() < 0.6
    for buses, size_mw in zip(feeders, (0.9, 0.9, 0.6, 0.06), strict=True):
        # On fused buses pandapower lets the order of indices decide whose shares apply, so each bus has the same.
        shares = {f"const_{kind}_percent": dependent * rng.uniform(0, 45) for kind in ("z_p", "i_p", "z_q", "i_q")}
        for bus in rng.choice(buses[1:], max(len(buses) // 2, 2)):
            power = size_mw * rng.uniform([0.5, 0.1], [1.5, 0.4])
            pp.create_load(net, bus, *power, scaling=rng.uniform(0.7, 1.2), profile="load", **shares)
        kind = str(rng.choice(["pv", "wind"]))
        power = size_mw * rng.uniform([2, -0.2], [4, 0.2])
        pp.create_sgen(net, rng.choice(buses[-2:]), *power, scaling=rng.uniform(0.7, 1.2), type=kind, profile=kind)
    net.load["max_shed_percent"] = 40.0
    inverter = net.sgen.index[net.sgen.profile.notna()][0]
    net.sgen.loc[inverter, ["min_q_mvar", "max_q_mvar", "sn_mva"]] = -0.3, 0.3, 1.3 * net.sgen.p_mw[inverter]

    ranges = {"controllable": True, "min_p_mw": 0, "max_p_mw": 0.6, "min_q_mvar": -0.4, "max_q_mvar": 0.4}
    turbine = pp.create_sgen(net, rng.choice(first[1:]), 0, sn_mva=0.65, scaling=0.5, **ranges)
    pp.create_poly_cost(net, turbine, "sgen", rng.uniform(60, 120), cp2_eur_per_mw2=60)
    if rng.random() < 0.5:
        voltage = runpp(copy.deepcopy(net)).res_bus.vm_pu[second[2]]
        gen = pp.create_gen(net, second[2], 0, voltage, **ranges | {"min_q_mvar": -3, "max_q_mvar": 3})
        pp.create_pwl_cost(net, gen, "gen", [[0, 0.3, 70], [0.3, 0.6, 150]])
    battery = {"soc_percent": 50, "charge_efficiency": 0.95, "discharge_efficiency": 0.9, "scaling": 2}
    pp.create_storage(net, rng.choice(second), 0, 0.4, controllable=True, min_p_mw=-0.2, max_p_mw=0.2, **battery)
    flexible = {"controllable": True, "min_p_mw": 0, "max_p_mw": 0.2, "shift_cost_per_mwh": 5}
    pp.create_load(net, first[0], 0.1, 0.03, **flexible)


def _add_dead_parts(net, rng, feeders):
    first, second, third, low = feeders
    cut_off, beyond = pp.create_buses(net, 2, 20)
    pp.create_switch(net, first[2], _cable(net, rng, first[2], cut_off, 2), "l", closed=False)
    _cable(net, rng, cut_off, beyond, 2)
    _transformer(net, rng, beyond, pp.create_bus(net, 0.4), 0.4, 150)
    switched_off = pp.create_bus(net, 20, in_service=False)
    _cable(net, rng, second[1], switched_off, 2)
    _cable(net, rng, first[1], second[2], 2, in_service=False)
    _transformer(net, rng, first[1], low[1], 0.4, 150, in_service=False)
    spare = pp.create_transformer3w(net, 1, first[0], third[0], "63/25/38 MVA 110/20/10 kV", in_service=False)
    pp.create_switch(net, first[0], spare, "t3", closed=False)
    for bus, in_service in ((beyond, True), (switched_off, True), (first[3], False)):
        pp.create_load(net, bus, 0.4, 0.1, profile="load", in_service=in_service)
        pp.create_sgen(net, bus, 0.5, profile="pv", in_service=in_service)
        pp.create_storage(net, bus, 0.1, 1, in_service=in_service)
        pp.create_gen(net, bus, 0.2, controllable=False, in_service=in_service)
    pp.create_ext_grid(net, second[0], in_service=False)


def set_limits(net, profiles):
    """Upper voltages and loadings, most of the way from the forecast's to those of its surplus and shortage corners."""
    surplus, shortage = 1 + ALPHA * np.array([-1, 1, 1]), 1 - ALPHA * np.array([-1, 1, 1])
    sunny, dark = profiles.iloc[0], profiles.iloc[-1]
    expected = [at_factors(net, factors) for _, factors in profiles.iterrows()]
    corners = [*expected, at_factors(net, sunny * surplus), at_factors(net, dark * shortage)]
    net.bus["min_vm_pu"] = 0.85
    for table, column, least in (
        ("bus", "vm_pu", 0.004),
        ("line", "loading_percent", 6),
        ("trafo", "loading_percent", 6),
    ):
        usual, worst = (
            pd.concat([each[f"res_{table}"][column] for each in nets], axis=1).max(axis=1)
            for nets in (expected, corners)
        )
        net[table][f"max_{column}"] = usual + np.maximum(0.7 * (worst - usual), least)
