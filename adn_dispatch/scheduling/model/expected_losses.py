"""What the errors' spread adds to the losses under a rule: a bound for the cost, and a quadratic for the program."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.recourse.rule import rule_values
from adn_dispatch.scheduling.decision_rule.terms import Terms
from adn_dispatch.scheduling.model import dispersion
from adn_dispatch.scheduling.model.branch_currents import BranchCurrents, Squares
from adn_dispatch.scheduling.model.counterpart import Counterpart
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.program import Expression
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits

_EXACT_UP_TO = 6_000  # products of two terms
_ENDS = np.array([[0, -1], [-1, 0], [0, 0], [-1, -1]])  # [corner] the breakpoint of generation, and that of load


class ExpectedLosses:
    def __init__(self, limits: MonitoredLimits) -> None:
        self.case, self.flow, self.currents = limits.case, limits.flow, BranchCurrents(limits)

    def objective(self, rule: Counterpart, price: Floats) -> Expression:
        """Per hour, at `price` [step] for a MW of losses, and with the squares of the real-time units' costs."""
        if not len(rule.acting):
            return 0.0
        of_units = Squares.of_quadratic_costs(self.case)
        forms = [
            dispersion.quadratic_form(self.currents.loss_mw(step).times(price[step]) + of_units, terms)
            for step, terms in enumerate(rule.terms)
            if terms.present.any()
        ]
        matrix, linear = sparse.block_diag([each for each, _ in forms]), np.concatenate([each for _, each in forms])
        probability, slope, constant = rule.weights[rule.seen], linear[:, None] * rule.points[rule.seen], 0.0
        if matrix.nnz > _EXACT_UP_TO:
            # The products of two terms would fill the solver's factors, so they are linearised at the present rule.
            # Half of a row's absolute sum is the least that keeps the iterations from overshooting.
            diagonal = sparse.diags_array(np.maximum(matrix.diagonal(), abs(matrix).sum(axis=1) / 2))
            present = np.concatenate([terms.action(*terms.pairs) for terms in rule.terms])
            rest = (matrix - diagonal) @ present
            matrix, slope, constant = diagonal, slope + 2 * rest, -(probability * present * rest).sum()
        squares = sparse.kron(sparse.eye_array(probability.shape[1]), matrix, format="csr")
        cost = rule.program.quadratic((rule.action * np.sqrt(probability)).T, squares)
        return cost + (rule.action * (slope * probability)).sum() + constant

    def worst_mw(self, rule: list[Terms], forecast: ForecastFlow) -> Floats:
        """[step] The most that the expected losses can lie above their tangent at the forecast."""
        ceilings = [dispersion.ceilings(self.currents.loss_mw(step), terms) for step, terms in enumerate(rule)]
        expected = [
            dispersion.worst_expectation(own, terms.clusters) for own, terms in zip(ceilings, rule, strict=True)
        ]
        return np.array(expected) * self._raised_to_ac(rule, ceilings, forecast) + self._of_dead_bands(forecast)

    def worst_quadratic_cost(self, rule: list[Terms], chosen: Mask) -> float:
        """Per hour, of the `chosen` actuators' departures from their set-points."""
        squares = Squares.of_quadratic_costs(self.case, chosen)
        if not squares.rows:
            return 0.0
        return sum(dispersion.worst_expectation(dispersion.ceilings(squares, terms), terms.clusters) for terms in rule)

    def _raised_to_ac(self, rule: list[Terms], ceilings: list[Floats], forecast: ForecastFlow) -> Floats:
        """[step] Losses grow faster than a square as the voltage falls. This factor covers that at the range's ends."""
        case, is_load = self.case, self.case.uncertain.is_load.astype(int)
        errors, values, ceiling = [], [], []
        for terms, curves, set_point in zip(rule, ceilings, forecast.set_points, strict=True):
            step_rule = terms.rule(set_point)
            errors.append(np.take_along_axis(step_rule.points, _ENDS.T[is_load], axis=1))
            values.append(rule_values(step_rule, errors[-1]))
            ceiling.append(np.take_along_axis(curves, _ENDS.T[is_load[terms.clusters.member]], axis=1).sum(axis=0))
        step, error_mw, action = np.repeat(np.arange(case.steps), len(_ENDS)), np.hstack(errors), np.hstack(values)
        above = self._measured(case.inputs(step, action, error_mw))
        action = action.T - forecast.set_points[step]
        for measured, tangent in zip(above, (forecast.exchange, forecast.loss), strict=True):
            linear = (tangent.by_error[step] * error_mw.T).sum(axis=1) + (tangent.by_actuator[step] * action).sum(
                axis=1
            )
            measured -= tangent.mw[step] + linear
        ratio = above.max(axis=0).reshape(case.steps, -1) / np.maximum(ceiling, 1e-9 * case.power_scale_mw)
        return np.maximum(ratio.max(axis=1), 1)

    def _of_dead_bands(self, forecast: ForecastFlow) -> Floats:
        """[step] Where the voltage rests in a controller's band is not known, so the worst place counts."""
        most, inputs = np.zeros(self.case.steps), self.case.forecast_inputs(forecast.set_points)
        for offset in self.case.dead_band_offsets.T[self.case.dead_band_offsets.any(axis=0)]:
            more = self._measured(inputs + offset[:, None]) - [forecast.exchange.mw, forecast.loss.mw]
            most = np.maximum(most, more.max(axis=0))
        return most

    def _measured(self, inputs: Floats) -> Floats:
        """The exchange and the losses [2, flow]."""
        quantities = self.flow.solve_nearby(inputs)[1].quantities
        return np.array([self.case.exchange_mw(quantities), quantities[self.case.network.quantities.loss_mw]])
