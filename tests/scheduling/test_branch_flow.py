"""The scheduler relinearises the AC flow. The paper's cone branch flow, written out here, must cost the same."""

import cvxpy as cp
import numpy as np
import pytest

import adn_dispatch as adn
from tests.cases import small_feeder
from tests.paper_model import Radial, first_stage, fixed_injection


def cone_model(net, scenario):
    """(7) to (12), (17) and (18) for the forecast: the cost, the voltages, and the losses that loose cones invent."""
    feeder = Radial(net, scenario)
    first, fixed, steps, hours = first_stage(feeder), fixed_injection(feeder), feeder.steps, feeder.hours
    r, x = feeder.z.real[None], feeder.z.imag[None]
    units, relief = cp.Variable(len(first.cost)), cp.Variable(feeder.forecast.shape, nonneg=True)
    p, q, current = (cp.Variable((steps, len(feeder.z))) for _ in range(3))  # at the sending end; current is squared
    voltage = cp.Variable((steps, len(net.bus)))  # squared
    sending = voltage @ feeder.start.T

    by_units = cp.vstack([step @ units for step in first.injection])
    p_in = fixed.real + by_units - relief @ feeder.by_source.real.T
    q_in = fixed.imag - relief @ feeder.by_source.imag.T
    p_short = p @ feeder.start - (p - cp.multiply(r, current)) @ feeder.end - p_in
    q_short = q @ feeder.start - (q - cp.multiply(x, current)) @ feeder.end - q_in
    drop = 2 * (cp.multiply(r, p) + cp.multiply(x, q)) - cp.multiply(r**2 + x**2, current)
    cone = [cp.vec(part, order="C") for part in (current + sending, 2 * p, 2 * q, current - sending)]
    rows = [
        first.A @ units <= first.b,
        first.E @ units == first.e,
        relief <= feeder.relief_share * feeder.forecast,
        p_short[:, 1:] == 0,
        q_short[:, 1:] == 0,
        voltage @ feeder.end.T == sending - drop,
        cp.SOC(cone[0], cp.vstack(cone[1:])),
        voltage[:, 0] == feeder.slack_pu**2,
        voltage[:, 1:] >= net.bus.min_vm_pu.to_numpy()[None, 1:] ** 2,
        voltage[:, 1:] <= net.bus.max_vm_pu.to_numpy()[None, 1:] ** 2,
        current <= feeder.rating[None] ** 2,
    ]
    loss = cp.sum(current @ r.T)
    per_hour = feeder.price @ p_short[:, 0] + scenario.loss_cost_per_mwh * loss + cp.sum(relief @ feeder.penalty)
    problem = cp.Problem(cp.Minimize(first.cost @ units + hours * per_hour), rows)
    problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    assert problem.status == cp.OPTIMAL
    invented = (r * np.abs(current.value - (p.value**2 + q.value**2) / sending.value)).sum()
    return problem.value, np.sqrt(voltage.value), invented / loss.value


def sagging_feeder():
    """The lower voltage limit and a line limit bind at dusk, and the steps are half an hour long."""
    net, scenario = small_feeder(step_hours=0.5)
    net.bus["min_vm_pu"] = 0.975
    net.line.loc[0, "max_loading_percent"] = 20.0
    return net, scenario


@pytest.mark.parametrize("case", [small_feeder, sagging_feeder, lambda: adn.load_study("ieee33")])
def test_the_cost_is_that_of_the_cone_branch_flow(case):
    net, scenario = case()
    cost, vm_pu, invented_share = cone_model(net, scenario)
    assert invented_share < 1e-4  # the cones are tight, so this optimum is the AC problem's global one
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    assert schedule.cost == pytest.approx(cost, rel=1e-4)
    np.testing.assert_allclose(schedule.output["res_bus.vm_pu"], vm_pu, atol=1e-3)


def test_the_sagging_feeders_limits_bind():
    net, scenario = sagging_feeder()
    cost = cone_model(net, scenario)[0]
    net.bus["min_vm_pu"], net.line["max_loading_percent"] = 0.9, 100.0
    assert cone_model(net, scenario)[0] < cost * (1 - 1e-3)
