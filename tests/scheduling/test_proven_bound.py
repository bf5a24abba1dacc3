"""`lower_bound(proven=True)`: no true flow is cut off, no error of the solver's counts, and the bound is close."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.convex.program import Program
from adn_dispatch.convex.solver import solve
from adn_dispatch.grid.case import read_case
from adn_dispatch.grid.network.radial import RadialNet
from adn_dispatch.scheduling.cost_bounds.cone_relaxation import ConeRelaxation
from adn_dispatch.scheduling.cost_bounds.duality import dual_bound
from adn_dispatch.scheduling.cost_bounds.proven_bound import scenarios_of
from adn_dispatch.scheduling.cost_bounds.ranges import Ranges
from adn_dispatch.scheduling.cost_bounds.upper_planes import UpperPlanes
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios
from adn_dispatch.worst_case.limits import MonitoredLimits
from tests.cases import add_line, empty_net, hand_case, small_feeder
from tests.radial_nets import radial_case


@pytest.mark.parametrize("seed", [0, 3])
def test_every_flow_within_the_limits_keeps_the_ranges_and_the_planes(seed):
    case, rng = read_case(*radial_case(seed)), np.random.default_rng(seed)
    limits, net, scenarios = MonitoredLimits(case), RadialNet.of(case.network), Scenarios.at_forecast(case, 1.0)
    ranges = Ranges.of(limits, net, scenarios)
    low, high = ranges.values[:, 0]
    values = low + (high - low) * np.clip(rng.uniform(-0.5, 1.5, (400, len(low))), 0, 1)
    flows = limits.flow.solve(case.inputs(0, values.T), with_voltage=True)
    holds = (case.limits.excess(flows.quantities) <= 0).all(axis=0)
    assert holds.sum() > 20
    voltage, values = flows.voltage.T[holds], values[holds]
    current = (voltage[:, net.parent] - net.a * voltage[:, net.child]) / net.b
    power = voltage[:, net.child] * current.conj()
    states = np.hstack([np.abs(voltage) ** 2, power.real, power.imag, np.abs(current) ** 2])
    assert (states >= ranges.state[0, 0] - 1e-5).all()
    assert (states <= ranges.state[1, 0] + 1e-5).all()
    for touched in range(5):
        planes = UpperPlanes(case, net, scenarios, ranges).touching([0], states[[touched]], values[[touched]])
        assert (planes.by_state @ states.T + planes.by_value @ values.T <= planes.bound[:, None] + 1e-5).all()


def test_wrong_prices_only_weaken_the_bound():
    """The least of x + y + z² in the unit circle, with z ≥ 1, is 1 − √2."""
    program, rng = Program(1.0, 1.0), np.random.default_rng(0)
    x, z = program.numbers(2), program.numbers(1)
    program.require_circle(np.ones(1), x[:1], x[1:])
    program.require(z >= 1)
    form = program.standard_form(x.sum() + program.sum_of_squares(z))
    optimum, box = solve(form, "CLARABEL"), np.array([[-np.inf], [np.inf]]).repeat(3, axis=1)
    assert dual_bound(form, optimum, box.copy()) == pytest.approx(1 - 2**0.5, abs=1e-5)
    for _ in range(30):
        wrong = {name: getattr(optimum, name) + rng.normal(0, 0.2, size) for name, size in (("x", 3), ("prices", 4))}
        assert -5 < dual_bound(form, replace(optimum, **wrong), box.copy()) <= 1 - 2**0.5


def test_the_hand_case():
    for method, cost in (("deterministic", -200), ("robust", 100), ("dro", -150.78125)):
        bound = adn.run_dispatch(*hand_case(), method).lower_bound(proven=True)
        assert cost - 0.2 < bound <= cost + 1e-3


def test_it_lies_between_the_plain_cone_and_the_local_bound():
    schedule = adn.run_dispatch(*small_feeder(0.5))
    limits = MonitoredLimits(schedule._plan.case)
    plain = ConeRelaxation(limits, scenarios_of(schedule._plan, limits)[0]).lower_bound(rounds=0)
    local, proven = schedule.lower_bound(), schedule.lower_bound(proven=True)
    assert local - plain > 1
    assert plain + 0.8 * (local - plain) < proven <= local


@pytest.mark.parametrize(("price", "export_price"), [(-150, -150), (50, 200), (200, -50)])
def test_no_set_point_costs_less_at_odd_prices(price, export_price):
    """One turbine behind a weak line, by brute force with `runpp`."""
    net = empty_net()
    pp.create_buses(net, 2, 10, min_vm_pu=0.9, max_vm_pu=1.03)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, 3.0, 3.0)
    pp.create_load(net, 1, 1.0, 0.2)
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=3), "sgen", 100)
    scenario = adn.Scenario(
        pd.DataFrame(index=[0]), price, export_price=export_price, step_hours=1, loss_cost_per_mwh=0
    )
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    costs = [schedule.cost]
    for p_mw in (0, 0.5, 1.03, 1.6, 2.2):
        net.sgen["p_mw"] = float(p_mw)
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu.max() <= 1.03
        exchange = net.res_ext_grid.p_mw[0]
        costs.append(100 * p_mw + exchange * (price if exchange > 0 else export_price))
    assert min(costs) - 0.3 * abs(price) < schedule.lower_bound(proven=True) <= min(costs)


@pytest.mark.parametrize("method", ["dro", "stochastic", "robust"])
def test_with_real_time_units_and_an_imbalance_cost(method):
    net, scenario = small_feeder(imbalance_cost_per_mwh=10)
    net.sgen["real_time"], net.storage["real_time"] = net.sgen.index == 2, True
    net.poly_cost["cp2_eur_per_mw2"] = 30.0
    schedule = adn.run_dispatch(net, scenario, method, **({"scenarios": 4} if method == "stochastic" else {}))
    assert 0.85 * schedule.cost < schedule.lower_bound(proven=True) <= schedule.cost


def test_a_ring_is_refused():
    net, scenario = small_feeder()
    add_line(net, 0, 4, 1.0, 1.0)
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    with pytest.raises(adn.InputError, match=r"No lower bound can be proven.*closes a ring"):
        schedule.lower_bound(proven=True)
    with pytest.raises(adn.InputError, match="proven is 'yes'"):
        schedule.lower_bound("yes")
