"""Small random grids over a few steps, with all that feeders lack. A seed's study must stay as it is."""

import numpy as np
import pandapower as pp

import adn_dispatch as adn
from validation.sweep.feeders import day, scaled_flow

_SHAPES = (4, 4), (2, 5), (5, 2), (0.7, 0.7)


def grid_study(seed: int) -> tuple[pp.pandapowerNet, adn.Scenario]:
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network(sn_mva=rng.choice([1, 10, 100]))
    level = rng.choice(["medium", "low", "both"], p=[0.5, 0.25, 0.25])
    feeders = _add_network(net, rng, level)
    for buses, size_mw in feeders:
        _add_loads_and_plants(net, rng, buses, size_mw)
    steps, step_hours, alpha = rng.integers(2, 6), rng.choice([0.25, 1, 4]), rng.choice([0.15, 0.3, 0.5])
    _add_units(net, rng, *feeders[0], step_hours, real_time_share=rng.choice([0, 0.5, 1]))
    profiles, price = day(rng, rng.uniform(7, 15) + step_hours * np.arange(steps))
    _set_limits(net, rng, alpha, profiles.load.min(), profiles.load.max())
    return net, adn.Scenario(
        profiles,
        price,
        errors=adn.BetaErrors(alpha, *_SHAPES[rng.integers(len(_SHAPES))]),
        step_hours=step_hours,
        loss_cost_per_mwh=rng.choice([0, 300]),
        imbalance_cost_per_mwh=rng.choice([0, 40]),
        export_price=price - rng.choice([0, 50]),
    )


def _add_network(net: pp.pandapowerNet, rng: np.random.Generator, level: str) -> list[tuple[list[int], float]]:
    """Returns each feeder's buses below its station, and the size of its elements."""
    upper_kv, lower_kv, size_mw = (20, 0.4, 0.04) if level == "low" else (110, 20, 2.0)
    buses, vm_pu, shift = _add_feeder(net, rng, lower_kv), rng.uniform(1, 1.03), rng.choice([0, 150])
    for station in (buses[0], buses[-1])[: rng.choice([1, 2], p=[0.7, 0.3])]:
        grid = pp.create_bus(net, upper_kv)
        pp.create_ext_grid(net, grid, vm_pu + rng.uniform(0, 0.003))
        _add_transformer(net, rng, grid, station, size_mw * rng.uniform(5, 12), shift)
    feeders = [(buses[1:], size_mw)]
    if level == "both":
        low = _add_feeder(net, rng, 0.4)
        _add_transformer(net, rng, rng.choice(buses[1:]), low[0], 0.4, 150)
        feeders.append((low[1:], 0.04))
    return feeders


def _add_feeder(net: pp.pandapowerNet, rng: np.random.Generator, vn_kv: float) -> list[int]:
    buses = list(pp.create_buses(net, rng.integers(3, 7), vn_kv))
    ends = [(buses[rng.integers(max(0, place - 2), place)], buses[place]) for place in range(1, len(buses))]
    if rng.random() < 0.35:
        ends.append((buses[0], buses[-1]))
    length_km = rng.uniform(10, 30, len(ends)) / len(buses) * (1 if vn_kv > 1 else 0.02)
    per_km = rng.uniform(0.1, 0.6, len(ends)), rng.uniform(0.08, 0.4, len(ends)), rng.choice([10, 250])
    pp.create_lines_from_parameters(net, *zip(*ends, strict=True), length_km, *per_km, 1, max_loading_percent=100)
    return buses


def _add_transformer(
    net: pp.pandapowerNet, rng: np.random.Generator, upper: int, lower: int, sn_mva: float, shift: float
) -> None:
    rated_kv = net.bus.vn_kv[upper], net.bus.vn_kv[lower]
    losses = rng.uniform(0.3, 1.2), rng.uniform(4, 12), sn_mva, 0.2
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 0.5, "tap_changer_type": "Ratio"}
    tap |= {"tap_min": -1, "tap_max": 1, "tap_pos": rng.integers(-1, 2)}
    pp.create_transformer_from_parameters(net, upper, lower, sn_mva, *rated_kv, *losses, shift, **tap)


def _add_loads_and_plants(net: pp.pandapowerNet, rng: np.random.Generator, buses: list[int], size_mw: float) -> None:
    p_mw = size_mw * rng.uniform(0.5, 3, len(buses)) / len(buses)
    q_mvar, shed = p_mw * rng.uniform(0, 0.5, len(buses)), rng.choice([10, 40], len(buses))
    pp.create_loads(net, buses, p_mw, q_mvar, profile="load", max_shed_percent=shed)
    for _ in range(rng.integers(1, 4)):
        p_mw, columns = size_mw * rng.uniform(0.5, 2), {}
        if rng.random() < 0.5:
            columns = {"min_q_mvar": -0.4 * p_mw, "max_q_mvar": 0.4 * p_mw}
            columns["sn_mva"] = p_mw * rng.choice([1, 1.2, np.nan])
        if rng.random() < 0.3:
            columns["max_p_mw"] = p_mw
        pp.create_sgen(net, rng.choice(buses), p_mw, profile=rng.choice(["pv", "wind"]), **columns)
    net.sgen["curtail_cost_per_mwh"], net.load["shed_cost_per_mwh"] = rng.choice([30, 800]), 500


def _add_units(
    net: pp.pandapowerNet,
    rng: np.random.Generator,
    buses: list[int],
    size_mw: float,
    step_hours: float,
    real_time_share: float,
) -> None:
    most = size_mw / 2
    ramps = dict.fromkeys(("ramp_up_mw_per_h", "ramp_down_mw_per_h"), most * rng.uniform(0.2, 1) / step_hours)
    inverter = {"min_q_mvar": -0.6 * most, "max_q_mvar": 0.6 * most, "sn_mva": most}
    power = {"controllable": True, "min_p_mw": 0, "max_p_mw": most}
    if rng.random() < 0.6:
        columns = power | ramps | (inverter if rng.random() < 0.5 else {})
        unit = pp.create_sgen(net, rng.choice(buses), 0, **columns)
        pp.create_poly_cost(net, unit, "sgen", rng.uniform(60, 200), cp2_eur_per_mw2=rng.choice([0, 30]) / most)
    if rng.random() < 0.3:
        bus, q_range = rng.choice(buses), {"min_q_mvar": -2 * size_mw, "max_q_mvar": 2 * size_mw}
        unit = pp.create_gen(net, bus, 0, scaled_flow(net, 0.3, 0.7).res_bus.vm_pu[bus], **power, **ramps, **q_range)
        pp.create_poly_cost(net, unit, "gen", rng.uniform(60, 200))
    if rng.random() < 0.6:
        columns = power | {"min_p_mw": -most} | (inverter if rng.random() < 0.5 else {})
        columns |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.9, "cycle_cost_per_mwh": rng.choice([0, 10])}
        max_e_mwh = most * step_hours * rng.uniform(1, 4)
        pp.create_storage(net, rng.choice(buses), 0, max_e_mwh, soc_percent=rng.uniform(10, 90), **columns)
    if rng.random() < 0.4:
        columns = {"shift_cost_per_mwh": rng.choice([0, 15]), "max_extra_mwh": most * step_hours * rng.uniform(0.2, 1)}
        pp.create_load(net, rng.choice(buses), 0.3 * most, **power, **columns)
    for table in (net.sgen, net.gen, net.storage, net.load):
        columns = table.reindex(columns=["controllable", "max_q_mvar"])
        is_dispatched = columns.controllable.eq(True) | columns.max_q_mvar.notna()
        table["real_time"] = is_dispatched & (rng.random(len(table)) < real_time_share)


def _set_limits(
    net: pp.pandapowerNet, rng: np.random.Generator, alpha: float, least_load: float, most_load: float
) -> None:
    """Between the flows of the greatest surplus and those without generation, so that curtailment mostly helps."""
    surplus = scaled_flow(net, 1 + alpha, least_load * (1 - alpha))
    shortage, calm = scaled_flow(net, 0, most_load * (1 + alpha)), scaled_flow(net, 0, least_load * (1 - alpha))
    highest, usual = surplus.res_bus.vm_pu.max(), calm.res_bus.vm_pu.max()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.trafo["max_loading_percent"] = 0.85, 1.15, 150.0
    if rng.random() < 0.7:
        net.bus["max_vm_pu"] = usual + max(0.003, rng.uniform(0.2, 0.7) * (highest - usual))
    if rng.random() < 0.5:
        lowest = shortage.res_bus.vm_pu.min()
        net.bus["min_vm_pu"] = lowest + 0.06 * (calm.res_bus.vm_pu.min() - lowest)
    for table in ("line", "trafo"):
        if rng.random() < 0.4:
            loadings = (state[f"res_{table}"].loading_percent for state in (shortage, calm, surplus))
            net[table]["max_loading_percent"] = (np.array([[0.98], [1.05], [0.6]]) * list(loadings)).max(axis=0) + 0.2
    exchanges = np.array([state.res_ext_grid[["p_mw", "q_mvar"]] for state in (shortage, calm)])
    if rng.random() < 0.3:
        net.ext_grid["min_p_mw"] = np.minimum(exchanges[..., 0].min(axis=0), 0.4 * surplus.res_ext_grid.p_mw)
    if rng.random() < 0.3:
        q_mvar, room = exchanges[..., 1], 0.02 * net.load.p_mw.sum()
        net.ext_grid["min_q_mvar"], net.ext_grid["max_q_mvar"] = q_mvar.min(axis=0) - room, q_mvar.max(axis=0) + room
