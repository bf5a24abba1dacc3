"""What the errors' spread adds to the losses under a rule: a bound for the cost, and a quadratic for the program."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Mask, summing
from adn_dispatch.convex.program import Cost
from adn_dispatch.recourse.rule import StepRule, rule_values
from adn_dispatch.scheduling.decision_rule.all_terms import AllTerms
from adn_dispatch.scheduling.model import dispersion
from adn_dispatch.scheduling.model.branch_currents import BranchCurrents, Squares
from adn_dispatch.scheduling.model.counterpart import Counterpart
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.worst_case.limits import MonitoredLimits

_BATCH_ENTRIES = 300_000
_ENDS = np.array([[0, -1], [-1, 0], [0, 0], [-1, -1]])  # [corner] the breakpoint of generation, and that of load


class ExpectedLosses:
    def __init__(self, limits: MonitoredLimits) -> None:
        self.case = limits.case
        self.flow = limits.flow
        self.currents = BranchCurrents(limits)

    def objective(self, rule: Counterpart, price: Floats) -> Cost:
        """Per hour, at `price` [step] for a MW of losses, and with the squares of the real-time units' costs."""
        terms = rule.terms
        if not len(terms.acting):
            return 0.0
        of_units = Squares.of_quadratic_costs(self.case)
        batches = self._batches(terms, lambda step: self.currents.loss_mw(step).times(price[step]) + of_units)
        forms = [dispersion.quadratic_form(squares, own) for squares, own in batches if len(own.acting)]
        matrix = sparse.block_diag([each for each, _ in forms])
        linear = np.concatenate([each for _, each in forms])
        # The products of two terms would fill the solver's factors, so they are linearised at the present rule.
        # Half of a row's absolute sum is the least that keeps the iterations from overshooting.
        diagonal = np.maximum(matrix.diagonal(), abs(matrix).sum(axis=1) / 2)[:, None]
        probability = terms.weights[terms.seen]
        present = terms.action()
        rest = matrix @ present - diagonal * present
        slope = linear[:, None] * terms.points[terms.seen] + 2 * rest
        cost = rule.program.quadratic(rule.action, sparse.diags_array((diagonal * probability).ravel()))
        return cost + (rule.action * (slope * probability)).sum() - (probability * present * rest).sum()

    def worst_mw(self, terms: AllTerms, rule: list[StepRule], forecast: ForecastFlow) -> Floats:
        """[step] The most that the expected losses can lie above their tangent at the forecast."""
        ceilings = self._ceilings(terms, self.currents.loss_mw)
        expected = dispersion.worst_expectation(ceilings, terms) * self._raised_to_ac(terms, rule, ceilings, forecast)
        return expected + self._of_dead_bands(forecast)

    def worst_quadratic_cost(self, terms: AllTerms, chosen: Mask) -> float:
        """Per hour, of the `chosen` actuators' departures from their set-points."""
        squares = Squares.of_quadratic_costs(self.case, chosen)
        if not squares.rows:
            return 0.0
        return float(dispersion.worst_expectation(self._ceilings(terms, lambda _: squares), terms).sum())

    def _ceilings(self, terms: AllTerms, squares: Callable[[int], Squares]) -> Floats:
        return np.vstack([dispersion.ceilings(*batch) for batch in self._batches(terms, squares)])

    def _batches(self, terms: AllTerms, squares: Callable[[int], Squares]) -> Iterator[tuple[Squares, AllTerms]]:
        """Each step's `squares` and terms, for as many steps at a time as keep the tables small."""
        steps, size = self.case.steps, max(_BATCH_ENTRIES // max(len(self.currents), 1), 1)
        for first in range(0, steps, size):
            own = [squares(step) for step in range(first, min(first + size, steps))]
            batch = terms if size >= steps else AllTerms(terms.by_step[first : first + size])
            yield Squares.of_steps(own, len(self.case.actuators)), batch

    def _raised_to_ac(self, terms: AllTerms, rule: list[StepRule], ceilings: Floats, forecast: ForecastFlow) -> Floats:
        """[step] Losses grow faster than a square as the voltage falls. This factor covers that at the range's ends."""
        case, is_load = self.case, self.case.uncertain.is_load.astype(int)
        errors = np.take_along_axis(np.array([each.points for each in rule]), _ENDS.T[is_load][None], axis=2)
        at_corners = np.take_along_axis(ceilings, _ENDS.T[is_load[terms.of_clusters("member")]], axis=1)
        ceiling = summing(terms.step, case.steps) @ at_corners
        step = np.repeat(np.arange(case.steps), len(_ENDS))
        error_mw = np.hstack(list(errors))
        action = np.hstack(list(map(rule_values, rule, errors)))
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
        most = np.zeros(self.case.steps)
        inputs = self.case.forecast_inputs(forecast.set_points)
        for offset in self.case.dead_band_offsets.T[self.case.dead_band_offsets.any(axis=0)]:
            more = self._measured(inputs + offset[:, None]) - [forecast.exchange.mw, forecast.loss.mw]
            most = np.maximum(most, more.max(axis=0))
        return most

    def _measured(self, inputs: Floats) -> Floats:
        """The exchange and the losses [2, flow]."""
        quantities = self.flow.solve_nearby(inputs)[1].quantities
        return np.array([self.case.exchange_mw(quantities), quantities[self.case.network.quantities.loss_mw]])
