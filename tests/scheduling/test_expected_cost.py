"""`Schedule.cost` is no less than the AC cost under the worst distribution of the set, and not much more."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog

import adn_dispatch as adn
from adn_dispatch.grid.accounts import flow_costs
from tests.cases import add_line, empty_net, replay


def lossy_feeder(seed):
    """Two loads, PV and a microturbine on a forked feeder, for one hour."""
    random, net = np.random.default_rng(seed), empty_net()
    pp.create_buses(net, 4, 10, min_vm_pu=0.85, max_vm_pu=1.03)
    pp.create_ext_grid(net, 0)
    for start, end in ((0, 1), (1, 2), (1, 3)):
        add_line(net, start, end, *random.uniform(0.8, 2, 2))
    for bus in (2, 3):
        pp.create_load(net, bus, random.uniform(0.4, 1), random.uniform(0, 0.3), profile="x")
    pp.create_sgen(net, 3, random.uniform(1.5, 2.5), profile="x")
    unit = pp.create_sgen(net, 2, 0, controllable=True, min_p_mw=0, max_p_mw=1, real_time=bool(seed % 2))
    pp.create_poly_cost(net, unit, "sgen", 70, cp2_eur_per_mw2=30)
    costs = {
        "loss_cost_per_mwh": 300,
        "imbalance_cost_per_mwh": 40 * (seed % 3 == 0),
        "export_price": 100 - 20 * (seed % 3 == 1),
    }
    return net, adn.Scenario(pd.DataFrame({"x": [1.0]}), 100, errors=adn.BetaErrors(0.5), step_hours=1, **costs)


def worst_expectation_on_a_grid(schedule):
    """A linear program over all joint distributions on a grid of errors that meet the set's conditions."""
    plan = schedule._plan
    points, sigma = plan.ambiguity.points[0], plan.ambiguity.sigma[0]
    grids = [np.union1d(own, (own[1:] + own[:-1]) / 2) for own in points]
    errors = np.array(list(itertools.product(*grids))).T
    values, flows = plan.operation.respond("rule", 0, errors)
    cost = sum(flow_costs(plan.case, 0, values, flows.quantities, plan.operation.planned_exchange_mw[0]).values())
    excess = np.maximum(errors[:, None] - points[:, 1:-1, None], 0).reshape(-1, errors.shape[1])
    equal = np.vstack([np.ones(errors.shape[1]), errors]), [1, *plan.ambiguity.mean[0]]
    return -linprog(-cost, excess, sigma[:, 1:-1].ravel(), *equal).fun


@pytest.mark.parametrize("seed", range(6))
def test_the_cost_bounds_every_distribution_of_the_set_closely(seed):
    schedule = adn.run_dispatch(*lossy_feeder(seed))
    worst, turnover = worst_expectation_on_a_grid(schedule), schedule.costs.abs().sum()
    assert worst - 1e-5 * turnover <= schedule.cost <= worst + 0.04 * turnover
    assert schedule.lower_bound() <= worst + 1e-4 * turnover


@pytest.mark.parametrize("method", ["dro", "robust", "stochastic"])
def test_one_load_s_losses_are_priced_as_runpp_has_them(method):
    net = empty_net()
    pp.create_buses(net, 2, 10, min_vm_pu=0.8, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, 3, 2)
    pp.create_load(net, 1, 2, 0.5, profile="x", max_shed_percent=0)
    scenario = adn.Scenario(
        pd.DataFrame({"x": [1.0]}), 100, errors=adn.BetaErrors(0.5), step_hours=1, loss_cost_per_mwh=300
    )
    schedule = adn.run_dispatch(net, scenario, method)
    ambiguity = schedule._plan.ambiguity
    nodes, weights = {
        "dro": (ambiguity.points[0, 0], ambiguity.weights[0, 0]),
        "robust": ([1.0], [1.0]),
        "stochastic": ([-((3 / 11) ** 0.5), 0, (3 / 11) ** 0.5], [11 / 54, 32 / 54, 11 / 54]),  # Gauss's for Beta(4, 4)
    }[method]
    losses = [replay(net, schedule, 0, {"load": {0: error}}).res_line.pl_mw[0] for error in nodes]
    expected = 300 * np.dot(weights, losses)
    assert expected * 0.999 <= schedule.costs.losses <= expected * (1.02 if method == "dro" else 1.001)
