"""On a single step, the deterministic schedule against pandapower's own optimal power flow."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import replay

pytestmark = pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")

# The net, whether its rings are closed, the form of the costs, the table of the units, and the limit that binds.
CASES = [
    ("case33bw", False, "quadratic", "sgen", "min_vm_pu"),
    ("case33bw", False, "piecewise", "sgen", "max_vm_pu"),
    ("case33bw", False, "quadratic", "gen", "loading"),
    ("case33bw", True, "piecewise", "gen", "min_vm_pu"),
    ("case33bw", True, "quadratic", "sgen", "loading"),
    ("case33bw", False, "quadratic", "sgen", "sn_mva"),
    ("cigre_mv", False, "quadratic", "sgen", "loading"),
    ("cigre_mv", False, "piecewise", "sgen", "min_vm_pu"),
    ("cigre_mv", False, "quadratic", "gen", "max_vm_pu"),
    ("cigre_mv", True, "piecewise", "sgen", "loading"),
]
PRICE = 100.0


@cache
def bare_net(name):
    return pn.case33bw() if name == "case33bw" else pn.create_cigre_network_mv()


def opf_case(name, meshed, form, table, binding):
    """Three units, cheap where the upper voltage is to bind and else dear, so that the limit works against price."""
    net, rng, ieee = copy.deepcopy(bare_net(name)), np.random.default_rng(0), name == "case33bw"
    if meshed:
        net.line["in_service"], net.switch["closed"] = True, True
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_poly_cost(net, 0, "ext_grid", PRICE)
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -100.0, 100.0, -100.0, 100.0
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.85, 1.1
    net.line["max_i_ka"] = 0.4 if ieee else net.line.max_i_ka
    net.line["max_loading_percent"], net.trafo["max_loading_percent"] = 150.0, 150.0
    cheap = binding in ("max_vm_pu", "sn_mva")
    size = (2.0 if cheap else 1.2) * (1 if ieee else 2)
    ranges = {"min_p_mw": 0, "max_p_mw": size, "min_q_mvar": -0.15 * size, "max_q_mvar": 0.15 * size}
    for bus in (17, 24, 32) if ieee else (6, 11, 14):
        unit = getattr(pp, f"create_{table}")(net, bus, 0, controllable=True, **ranges)
        price = PRICE * rng.uniform(*((0.3, 0.5) if cheap else (1.3, 1.8)))
        if form == "quadratic":
            pp.create_poly_cost(net, unit, table, price, cp2_eur_per_mw2=10 / size, cp0_eur=3)
        else:
            pp.create_pwl_cost(net, unit, table, [[0, 0.3 * size, price], [0.3 * size, size, 1.2 * price]])
    if binding == "min_vm_pu":
        net.bus["min_vm_pu"] = 0.975 if meshed else 0.96
    elif binding == "max_vm_pu":
        net.bus["max_vm_pu"] = 1.035
    elif binding == "loading" and ieee:
        net.line.loc[0, "max_loading_percent"] = 35.0
    elif binding == "loading":
        net.trafo["max_loading_percent"] = 92.0
    else:
        net.sgen[["min_q_mvar", "max_q_mvar", "sn_mva"]] = -size, size, 0.6 * size
    return net


def cost_of(net):
    cost = 0
    for row in net.poly_cost.itertuples():
        p_mw = net[f"res_{row.et}"].p_mw[row.element]
        cost += row.cp0_eur + row.cp1_eur_per_mw * p_mw + row.cp2_eur_per_mw2 * p_mw**2
    for row in net.pwl_cost.itertuples():
        p_mw = net[f"res_{row.et}"].p_mw[row.element]
        cost += sum(slope * (np.clip(p_mw, start, stop) - start) for start, stop, slope in row.points)
    return cost


def margins(net):
    """To each kind of limit, in units of the validator's tolerances."""
    units = pd.concat([net[table].join(net[f"res_{table}"], lsuffix="_set") for table in ("sgen", "gen")])
    loading = pd.concat([net[t].max_loading_percent - net[f"res_{t}"].loading_percent for t in ("line", "trafo")])
    box = [
        sign * (units[f"{end}_{c}"] - units[c]) for c in ("p_mw", "q_mvar") for end, sign in (("min", -1), ("max", 1))
    ]
    return {
        "min_vm_pu": (net.res_bus.vm_pu - net.bus.min_vm_pu).min() / 1e-4,
        "max_vm_pu": (net.bus.max_vm_pu - net.res_bus.vm_pu).min() / 1e-4,
        "loading": loading.min() / 0.1,
        "sn_mva": (1 - np.hypot(units.p_mw, units.q_mvar) / units.sn_mva.fillna(np.inf)).min() / 1e-3,
        "box": np.min(box) / 1e-4,
    }


def runopp_cost(net):
    """None where it does not converge. It ignores `sn_mva`, so it gets the better of two boxes inside that circle."""
    costs, rated = [], net.sgen.sn_mva.notna().any()
    for p_share in (0.97, 0.995) if rated else (None,):
        net = copy.deepcopy(net)
        if rated:
            q_mvar = net.sgen.sn_mva * np.sqrt(1 - p_share**2)
            net.sgen = net.sgen.assign(max_p_mw=p_share * net.sgen.sn_mva, min_q_mvar=-q_mvar, max_q_mvar=q_mvar)
        try:
            pp.runopp(net, init="pf", numba=False)
        except pp.OPFNotConverged:
            continue
        costs.append(cost_of(net))
    return min(costs, default=None)


@cache
def both(case):
    net = opf_case(*case)
    schedule = adn.run_dispatch(net, adn.Scenario(pd.DataFrame(index=[0]), PRICE, step_hours=1), "deterministic")
    return schedule, replay(net, schedule, 0), runopp_cost(net)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case)))
def test_the_cost_is_runopps_or_lower_and_feasible(case):
    schedule, solved, judged = both(case)
    spare = margins(solved)
    assert min(spare.values()) >= -1, spare
    assert spare[case[-1]] < 1, spare
    assert schedule.cost == pytest.approx(cost_of(solved), rel=1e-6)
    if judged is not None:
        assert schedule.cost <= judged + 1e-3 * abs(judged)


def test_runopp_converges_often_enough_to_judge():
    judged = [case for case in CASES if both(case)[2] is not None]
    assert len(judged) >= 0.8 * len(CASES)
    assert [set(column) for column in zip(*judged, strict=True)] == [set(column) for column in zip(*CASES, strict=True)]
