"""Random feeders with a few connections, and their best envelopes by Ipopt, with an AC flow for every corner."""

import copy
import itertools

import casadi as ca
import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn
from validation.sweep.errors import column
from validation.sweep.exact_dispatch import IPOPT
from validation.sweep.exact_network import add_flows

ALPHA = 0.3
_TABLES = "load", "sgen", "storage"
_IMPORT_SIGN = {"load": 1, "sgen": -1, "storage": 1}


def envelope_study(seed: int, connections: int) -> tuple[pp.pandapowerNet, adn.Scenario]:
    """One step of a 20 kV feeder, with an uncertain load and an uncertain plant."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    buses = rng.integers(4, 9)
    pp.create_buses(net, buses, 20, min_vm_pu=rng.uniform(0.93, 0.97), max_vm_pu=rng.uniform(1.04, 1.06))
    pp.create_ext_grid(net, 0, rng.uniform(1, 1.02), min_p_mw=rng.choice([np.nan, -4]))
    ends = [(rng.integers(max(0, bus - 3), bus), bus) for bus in range(1, buses)]
    for start, end in ends + [(1, buses - 1)] * (rng.random() < 0.25):
        per_km = rng.uniform(0.1, 0.6), rng.uniform(0.1, 0.4), rng.choice([0, 250])
        pp.create_line_from_parameters(net, start, end, rng.uniform(2, 6), *per_km, rng.uniform(0.1, 0.3))
    pp.create_load(net, rng.integers(1, buses), 0.6, 0.2, profile="load")
    pp.create_sgen(net, rng.integers(1, buses), 0.6, profile="pv")
    for _ in range(connections):
        table, (most_import, most_export) = rng.choice(_TABLES), rng.uniform(1, 5, 2) * (rng.random(2) < 0.85)
        limits = {"max_import_mw": most_import, "max_export_mw": most_export}
        limits["firm_import_mw"] = rng.choice([0, 0.02]) * most_import
        limits |= {"max_e_mwh": 1} if table == "storage" else {}
        getattr(pp, f"create_{table}")(net, rng.integers(1, buses), 0.1, q_mvar=rng.uniform(-0.03, 0.03), **limits)
    profiles = pd.DataFrame(rng.uniform(0.3, 1, (1, 2)), columns=["load", "pv"])
    return net, adn.Scenario(profiles, 0, errors=adn.BetaErrors(ALPHA), step_hours=1)


def customers(net: pp.pandapowerNet) -> pd.DataFrame:
    """The connections, in the order of `Envelopes.table`, and then the elements with a profile."""
    rows = pd.concat({table: net[table] for table in _TABLES if len(net[table])}, names=["table", "element"])
    rows["sign"] = [_IMPORT_SIGN[table] for table, _ in rows.index]
    return pd.concat([rows[rows.max_import_mw.notna()], rows[rows.profile.notna()]])


def drawn_mw(net: pp.pandapowerNet, scenario: adn.Scenario, grants: np.ndarray | ca.MX, place: np.ndarray) -> ca.MX:
    """[customer, use] For grants [connection, import and export], at places from 0 (export) to 1 (import)."""
    count, others = grants.shape[0], customers(net).iloc[grants.shape[0] :]
    forecast_mw = (others.sign * others.p_mw).to_numpy() * scenario.profiles.iloc[0][others.profile].to_numpy()
    of_connections = ca.diag(grants[:, 0]) @ place[:count] - ca.diag(grants[:, 1]) @ (1 - place[:count])
    return ca.vertcat(of_connections, forecast_mw[:, None] * (1 + ALPHA * (2 * place[count:] - 1)))


def corners(net: pp.pandapowerNet) -> np.ndarray:
    """[customer, use]"""
    return np.array(list(itertools.product([0.0, 1.0], repeat=len(customers(net))))).T


def with_powers(net: pp.pandapowerNet, drawn: np.ndarray) -> pp.pandapowerNet:
    """A copy in which each customer draws that power, at its power factor."""
    net, rows = copy.deepcopy(net), customers(net)
    for (table, element), p_mw, q_per_p in zip(rows.index, drawn * rows.sign, rows.q_mvar / rows.p_mw, strict=True):
        net[table].loc[element, ["p_mw", "q_mvar"]] = p_mw, p_mw * q_per_p
    return net


def worth(net: pp.pandapowerNet, grants: np.ndarray, fairness: str) -> float:
    """The objective, in MW or as a share. For "equal" it is that of the first round."""
    firm, wanted = _firm_and_wanted(net)
    extra = (grants - firm)[wanted > 0]
    if fairness == "proportional":
        return float(np.exp(np.log(extra).mean()))
    return float(extra.sum() if fairness == "total" else (extra / wanted[wanted > 0]).min())


def best_grants(net: pp.pandapowerNet, scenario: adn.Scenario, fairness: str) -> np.ndarray:
    """[connection, import and export] A local optimum, from next to the firm powers."""
    rows, (firm, wanted), opti = customers(net), _firm_and_wanted(net), ca.Opti()
    share, least = opti.variable(*firm.shape), opti.variable()
    opti.subject_to(opti.bounded(0, ca.vec(share), 1))
    opti.set_initial(share, 0.02)
    grants, is_flexible = firm + wanted * share, np.flatnonzero(wanted.T > 0).tolist()
    drawn = drawn_mw(net, scenario, grants, corners(net))
    at_bus = 1.0 * (net.bus.index.to_numpy()[:, None] == rows.bus.to_numpy())
    add_flows(opti, net, -at_bus @ drawn, -at_bus * (rows.q_mvar / rows.p_mw).to_numpy() @ drawn, excess=0)
    opti.subject_to(opti.bounded(0, least, 1))
    opti.subject_to(least <= share[is_flexible])
    objectives = {"proportional": ca.sum1(ca.log(share[is_flexible])), "equal": least, "total": ca.dot(wanted, share)}
    opti.minimize(-objectives[fairness])
    opti.solver("ipopt", {"expand": True, "print_time": False, "detect_simple_bounds": True}, IPOPT)
    return np.reshape(opti.solve().value(grants), firm.shape)


def _firm_and_wanted(net: pp.pandapowerNet) -> tuple[np.ndarray, np.ndarray]:
    rows = customers(net).dropna(subset="max_import_mw")
    firm, most = (
        np.transpose([column(rows, f"{kind}_{way}_mw", 0) for way in ("import", "export")]) for kind in ("firm", "max")
    )
    return firm, most - firm
