"""`formulation="cone"`: the planned flow is the paper's branch flow, wherever its cones stay tight."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, summing
from adn_dispatch.convex.program import Expression, Program
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network.radial import RadialNet, beyond_branch_flow
from adn_dispatch.powerflow.sensitivity import current_gradient, quantity_gradient, worse_end_current
from adn_dispatch.problems import listed
from adn_dispatch.scheduling.model.branch_flow import BranchFlow, inputs_of
from adn_dispatch.scheduling.model.limits import by_step
from adn_dispatch.scheduling.model.network_model import LinearisedNetwork, PlannedFlow
from adn_dispatch.scheduling.model.stage import FirstStage, Recourse
from adn_dispatch.worst_case.cuts import Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits

_PATIENCE = 2  # iterations in which a step may be loose for want of a recourse that is still being added
_BLURRED = 1e-4  # of the loosest step's invented losses, which cost the solver its accuracy at the others


def require_branch_flow(case: Case) -> None:
    if reasons := beyond_branch_flow(case.network):
        raise InputError(*(f"formulation='cone' cannot state this net. {reason}" for reason in reasons))


class ConeNetwork(LinearisedNetwork):
    """It gives the exchange, the losses and each limit's planned value. A cut adds what the errors do to that.

    A loose cone invents losses, which lower a voltage or an export and may earn money. A step is then repaired: first
    the AC flow's tangents take over its limits and, if it stays loose, also its exchange and losses.
    """

    through_cvxpy = True

    def __init__(self, limits: MonitoredLimits) -> None:
        require_branch_flow(limits.case)
        super().__init__(limits)
        self.net, steps = RadialNet.of(self.case.network), self.case.steps
        self._decides_flow, self._decides_limits = np.ones((2, steps), bool)
        self._times_loose, self._most_invented_mva = np.zeros(steps, int), 0.0

    def add_flow(self, program: Program, first: FirstStage, recourse: Recourse, cuts: Cuts) -> PlannedFlow:
        case, forecast = self.case, first.forecast
        # Beyond voltage collapse the cones have no solution, and only the tangents show the way back.
        by_cone = self._decides_flow & forecast.converged
        self._steps, self._cut_step = np.flatnonzero(by_cone), cuts.step
        change = self._change(first, recourse)
        inputs = case.forecast_inputs(forecast.set_points)
        values = (change + forecast.set_points)[self._steps]
        last = inputs.T[self._steps]
        self._flow = BranchFlow(program, case, self.net, inputs_of(case, self._steps, values), (last, last))

        spread = summing(self._steps, case.steps)
        exchange, loss = self._tangents(first, recourse)
        cut = np.flatnonzero((by_cone & self._decides_limits)[cuts.step])
        rise = summing(cut, len(cuts)) @ self._beyond_tangents(cuts[cut], inputs, change) if len(cut) else 0.0
        # The cones have the losses' curvature, but not its share with the real-time units.
        share = np.where(by_cone, 0.5 * case.actuators.holds_reserve.any(), 1)
        return PlannedFlow(
            exchange_mw=spread @ self._flow.exchange_mw + exchange * ~by_cone,
            loss_mw=spread @ self._flow.loss_mw + loss * ~by_cone,
            rise=rise,
            steering=self._curvature(program, first, recourse, share * first.loss_price) if share.any() else 0.0,
        )

    def is_power_flow(self) -> bool:
        return not len(self._loose_steps())

    def repair(self, cut_price: Floats, may_wait: bool) -> bool:
        loose = self._loose_steps()
        self._times_loose[loose] += 1
        due = loose[self._times_loose[loose] > _PATIENCE * may_wait]
        invented = self._flow.invented_mva()[np.searchsorted(self._steps, due)]
        self._most_invented_mva = invented.max(initial=self._most_invented_mva)
        dodges_a_limit = self._decides_limits[due] & np.isin(due, self._cut_step[cut_price > 0])
        self._decides_limits[due], self._decides_flow[due] = False, dodges_a_limit
        return bool(len(due))

    def notes(self) -> tuple[str, ...]:
        notes = []
        invented_kva = 1e3 * self._flow.invented_mva()
        if len(invented_kva):
            notes.append(
                f"The cones are tight at {len(invented_kva)} of {self.case.steps} steps: the losses that they invent "
                f"are at most {invented_kva.max():.2g} kVA."
            )
        if not self._decides_limits.all():
            notes.append(
                f"Loose cones invented losses of up to {1e3 * self._most_invented_mva:,.3f} kVA, and were repaired."
            )
        repaired = (self._decides_flow & ~self._decides_limits, "the limits"), (~self._decides_flow, "from the cones")
        for steps, what in repaired:
            if steps.any():
                notes[-1] += f" The linearised AC flow took over {what} at step {listed(np.flatnonzero(steps))}."
        return tuple(notes)

    def _loose_steps(self) -> Ints:
        invented = self._flow.invented_mva()
        return self._steps[invented > max(self._flow.noticeable_mva, _BLURRED * invented.max(initial=0))]

    def _change(self, first: FirstStage, recourse: Recourse) -> Expression:
        """[step, actuator] Of the set-points and the planned curtailment."""
        planned, shape = recourse.planned, first.forecast.set_points.shape
        shares = np.pad(planned.shares, ((0, 0), (0, shape[1] - planned.shares.shape[1])))
        by_group = sparse.csr_array(by_step(planned.step, shares, shape[0]).T)
        return (first.dispatch.change + by_group @ first.forecast.curtailment_change(planned)).reshape(shape)

    def _beyond_tangents(self, cuts: Cuts, inputs: Floats, change: Expression) -> Expression:
        """[cut] Each limited quantity in the cones, less its tangent at the last plan's `inputs` [input, step]."""
        case, limits, flow = self.case, self.limits, self.limits.flow
        limit = limits.limit[cuts.monitored]
        branch = limits.branch[cuts.monitored]
        flows = flow.solve_nearby(inputs)[1]
        place = np.searchsorted(self._steps, cuts.step)
        quantity = case.limits.quantity[limit]
        voltage = flows.voltage[:, cuts.step]
        inputs = inputs[:, cuts.step]
        level = flows.quantities[quantity, cuts.step]
        gradient = np.zeros(inputs.shape)

        plain = np.flatnonzero(branch < 0)
        current = np.flatnonzero(branch >= 0)
        gradient[:, plain] = quantity_gradient(flow, inputs[:, plain], voltage[:, plain], quantity[plain])
        end, percent, _ = worse_end_current(case.network, branch[current], voltage, current)
        along = current_gradient(flow, inputs[:, current], voltage[:, current], end, np.exp(1j * np.angle(percent)))
        gradient[:, current] = case.network.end_percent[end] * along
        figure = summing(plain, len(cuts)) @ self._flow.figure(place[plain], quantity[plain])
        figure += summing(current, len(cuts)) @ self._flow.squared_loading(place[current], end)

        # The cones know voltages and currents by their squares.
        squared = quantity < case.network.quantities.loading_percent.stop
        moved = by_step(cuts.step, case.by_actuator.gradient(cuts.step, gradient), case.steps) @ change.ravel()
        beyond = figure - np.where(squared, level**2, level) - moved * np.where(squared, 2 * level, 1)
        per_unit = np.where(squared, 2 * np.maximum(level, case.limits.bound[limit]), 1)
        return beyond * (case.limits.sign[limit] / per_unit / limits.per_mw[cuts.monitored])
