"""Random 20 kV feeders over a day, whose limits bind. A seed's study must stay as it is: tests name seeds."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn


def feeder_study(seed: int) -> tuple[pp.pandapowerNet, adn.Scenario]:
    rng = np.random.default_rng(seed)
    buses, steps, alpha = rng.integers(4, 21), rng.choice([4, 12, 24]), rng.choice([0.15, 0.3, 0.5])
    net = pp.create_empty_network()
    _add_network(net, rng, buses)
    _add_loads_and_plants(net, rng)
    _add_units(net, rng)
    profiles, price = day(rng, (np.arange(steps) + 0.5) * 24 / steps)
    _set_limits(net, rng, alpha)
    tariff = {"loss_cost_per_mwh": rng.choice([0, 300]), "imbalance_cost_per_mwh": rng.choice([0, 40])}
    return net, adn.Scenario(profiles, price, errors=adn.BetaErrors(alpha), step_hours=24 / steps, **tariff)


def day(rng: np.random.Generator, hour: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Profiles and prices at these hours. On half of the days, the sun drives the price below zero."""
    load = 0.6 + 0.4 * np.exp(-(((hour - 19) / 4) ** 2))
    pv = np.sin(np.pi * (hour - 6) / 12).clip(0)
    profiles = pd.DataFrame({"load": load, "pv": pv, "wind": rng.uniform(0.1, 1, len(hour))})
    return profiles, 100 + 60 * np.sin(np.pi * (hour - 13) / 12) - rng.choice([0, 160]) * pv


def scaled_flow(net: pp.pandapowerNet, generation: float, demand: float) -> pp.pandapowerNet:
    """A copy of the net after `runpp`, with its sgens and loads scaled."""
    state = copy.deepcopy(net)
    state.load["scaling"], state.sgen["scaling"] = demand, generation
    pp.runpp(state, numba=False)
    return state


def _add_network(net: pp.pandapowerNet, rng: np.random.Generator, buses: int) -> None:
    pp.create_buses(net, buses, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, rng.uniform(1, 1.03))
    ends = [(rng.integers(max(0, bus - 3), bus), bus) for bus in range(1, buses)]
    if rng.random() < 0.2:
        ends.append((1, buses - 1))
    for start, end in ends:
        length_km = rng.uniform(10, 50) / buses
        per_km = rng.uniform(0.1, 0.6), rng.uniform(0.1, 0.4), rng.choice([0, 250])
        pp.create_line_from_parameters(net, start, end, length_km, *per_km, 1, max_loading_percent=100)


def _add_loads_and_plants(net: pp.pandapowerNet, rng: np.random.Generator) -> None:
    buses = len(net.bus)
    for bus in range(1, buses):
        p_mw = rng.uniform(1, 7) / buses
        q_mvar = p_mw * rng.uniform(0, 0.5)
        pp.create_load(net, bus, p_mw, q_mvar, profile="load", max_shed_percent=rng.choice([10, 40]))
    for _ in range(rng.integers(1, 5)):
        p_mw = rng.uniform(1, 4)
        q_range = {"min_q_mvar": -0.3 * p_mw, "max_q_mvar": 0.3 * p_mw} if rng.random() < 0.4 else {}
        pp.create_sgen(net, rng.integers(1, buses), p_mw, profile=rng.choice(["pv", "wind"]), **q_range)


def _add_units(net: pp.pandapowerNet, rng: np.random.Generator) -> None:
    buses = len(net.bus)
    turbine = {"min_p_mw": 0, "max_p_mw": 1, "ramp_up_mw_per_h": 0.5, "ramp_down_mw_per_h": 0.5}
    for _ in range(rng.integers(0, 3)):
        unit = pp.create_sgen(net, rng.integers(1, buses), 0, controllable=True, **turbine)
        pp.create_poly_cost(net, unit, "sgen", rng.uniform(60, 200), cp2_eur_per_mw2=rng.choice([0, 30]))
    battery = {"min_p_mw": -0.8, "max_p_mw": 0.8, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    for _ in range(rng.integers(0, 3)):
        bus, cost = rng.integers(1, buses), rng.choice([0, 10])
        pp.create_storage(net, bus, 0, 2, soc_percent=50, controllable=True, cycle_cost_per_mwh=cost, **battery)


def _set_limits(net: pp.pandapowerNet, rng: np.random.Generator, alpha: float) -> None:
    surplus, shortage = scaled_flow(net, 1 + alpha, 0.6 * (1 - alpha)), scaled_flow(net, 0, 1 + alpha)
    slack_pu = net.ext_grid.vm_pu[0]
    upper_voltage, lower_voltage, current, exchange = rng.random(4) < [0.7, 0.5, 0.4, 0.3]
    if upper_voltage:
        rise = surplus.res_bus.vm_pu.max() - slack_pu
        net.bus["max_vm_pu"] = slack_pu + max(0.005, rng.uniform(0.4, 0.8) * rise)
    if lower_voltage:
        net.bus["min_vm_pu"] = slack_pu - max(0.005, 0.95 * (slack_pu - shortage.res_bus.vm_pu.min()))
    if current:
        net.line["max_i_ka"] = np.maximum(1.05 * shortage.res_line.i_ka, 0.7 * surplus.res_line.i_ka)
    if exchange:
        net.ext_grid["min_p_mw"] = min(0, 0.5 * surplus.res_ext_grid.p_mw[0])
        net.ext_grid["max_q_mvar"] = shortage.res_ext_grid.q_mvar[0] + 0.02
