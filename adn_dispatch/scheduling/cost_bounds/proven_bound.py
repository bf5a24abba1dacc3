"""`lower_bound(proven=True)`: each method's scenarios, in the cone relaxation."""

from dataclasses import replace

import numpy as np

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError, SolverError
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network.radial import beyond_branch_flow
from adn_dispatch.grid.omissions import unmodelled_controllers
from adn_dispatch.parallel import single_threaded
from adn_dispatch.scheduling.cost_bounds.cone_relaxation import ConeRelaxation
from adn_dispatch.scheduling.cost_bounds.lower_bound import comonotone_scenarios
from adn_dispatch.scheduling.methods.registry import STAGES
from adn_dispatch.scheduling.methods.robust import Robust
from adn_dispatch.scheduling.methods.stochastic import Stochastic
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios
from adn_dispatch.scheduling.plan import Plan
from adn_dispatch.worst_case.limits import MonitoredLimits

MAX_NODE_FLOWS = 200_000  # the program has four variables for each


def require_provable(case: Case) -> None:
    reasons = beyond_branch_flow(case.network)
    if not case.is_holding.all() or "gen" in case.actuators.table[case.units.commitment.actuator]:
        reasons.append("A gen is committable, or has availability 0 at some step. Make it an sgen.")
    if (
        len(own := case.actuators.element[case.units.commitment.actuator])
        and case.committed(None).powers(0, 0 * case.actuators.idle[0])[1][own].any()
    ):
        reasons.append("A committable unit has a fixed Q, which it gives only while it is on. Give it Q limits.")
    for kind, indices in unmodelled_controllers(case.net).items():
        reasons.append(f"Controller {listed(indices)}: {kind} is not modelled, and may change any flow.")
    if reasons:
        raise InputError(*(f"No lower bound can be proven for this net. {reason}" for reason in reasons))


def proven_lower_bound(plan: Plan) -> float:
    require_provable(plan.case)
    with single_threaded():
        limits = MonitoredLimits(plan.case.committed(None))
        scenarios, fixed_cost = scenarios_of(plan, limits)
        if (size := len(scenarios) * plan.case.network.nodes) > MAX_NODE_FLOWS:
            raise InputError(
                f"Scenarios × nodes is {size:,}, and a proven bound takes up to {MAX_NODE_FLOWS:,}. Take fewer steps, "
                "cutoffs or scenarios, or leave proven out."
            )
        bound = ConeRelaxation(limits, scenarios, at_worst=plan.options.method == "robust").lower_bound()
    if not np.isfinite(bound):
        raise SolverError("The solver's prices prove no bound. Check the net for extreme values, or leave proven out.")
    return bound + fixed_cost


def scenarios_of(plan: Plan, limits: MonitoredLimits) -> tuple[Scenarios, float]:
    """Errors at which the method's objective is no more than its own, and a cost that no decision changes."""
    case, method = plan.case, plan.options.method
    if method == "dro":
        return comonotone_scenarios(plan), 0.0
    if method == "deterministic":
        return Scenarios.at_forecast(case, weight=1.0), 0.0
    stage = STAGES[method](limits, plan.ambiguity, plan.options)
    if isinstance(stage, Stochastic):
        price = np.minimum(case.tariff.import_price, case.tariff.export_price) + case.tariff.loss_cost
        return stage.scenarios, float(case.step_hours * price @ stage.loss_within_mw)
    assert isinstance(stage, Robust)
    stage.set_points = plan.operation.set_points
    forecast = ForecastFlow(case, limits.flow, stage.set_points)
    stage.exchange_mw = forecast.exchange.mw
    stage.costs(forecast)  # finds the vertices that are worst for this plan
    vertices = stage.scenarios + stage.found
    kept = np.unique(np.column_stack([vertices.step, vertices.error_mw]), axis=0, return_index=True)[1]
    return replace(vertices, step=vertices.step[kept], error_mw=vertices.error_mw[kept], weight=np.ones(len(kept))), 0.0
