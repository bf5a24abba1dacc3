"""A second stage over a list of errors, each with its own relief: (27) written out once for every point.

Rows and relief variables exist only where a point needs them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse
from adn_dispatch.recourse.optimal import OptimalRecourse
from adn_dispatch.scheduling.decision_rule.terms import first_responders
from adn_dispatch.scheduling.methods.stage import Check, Recourse, SecondStage
from adn_dispatch.scheduling.model.losses import ForecastFlow, PlannedRelief
from adn_dispatch.scheduling.model.program import Expression, Program, summing, value
from adn_dispatch.scheduling.worst_case.limits import Probes, Rows

_LEAST_WEIGHT = 1e-4  # keeps the relief of a point that only has to be feasible from drifting


@dataclass(frozen=True, eq=False)
class Points:
    step: Ints  # [point]
    error_mw: Floats  # [point, source]
    weight: Floats  # [point] its probability within its step

    def __len__(self) -> int:
        return len(self.step)

    def __add__(self, other: "Points") -> "Points":
        pairs = (self.step, other.step), (self.error_mw, other.error_mw), (self.weight, other.weight)
        return Points(*map(np.concatenate, pairs))

    @classmethod
    def at_forecast(cls, steps: int, sources: int, weight: float) -> "Points":
        return cls(np.arange(steps), np.zeros((steps, sources)), np.full(steps, weight))


class PointStage(SecondStage):
    """Minimises the expected cost over the points, and keeps the limits at each."""

    def __init__(self, probes: Probes, points: Points) -> None:
        super().__init__(probes)
        self.points = points
        self.relief_mw = np.zeros(points.error_mw.shape)  # [point, source]
        self.may_relieve: Mask = np.zeros(points.error_mw.shape, bool)
        self.row_point: Ints = np.zeros(0, int)
        self.row_probe: Ints = np.zeros(0, int)
        # Losses are priced at the forecast. Relief there is a variable only where it is paid for as well.
        self.plans = np.flatnonzero(~points.error_mw.any(axis=1) & (points.weight > 0.01))

    def add_recourse(self, program: Program, forecast: ForecastFlow, rows: Rows, exchange: Expression) -> Recourse:
        self.rows, self.forecast = rows, forecast
        self.may_relieve |= forecast.relief_may_pay()[self.points.step] & (self.room_mw > 0)
        point, source = np.nonzero(self.may_relieve)
        self.relief = sparse.diags_array(self.room_mw[point, source]) @ program.fractions(len(point))
        rise = self._by_row(rows.by_source) @ (self.relief_mw[point, source] - self.relief)

        planning = np.flatnonzero(np.isin(point, self.plans))
        planning = planning[np.argsort(self.points.step[point[planning]], kind="stable")]
        shares = 1.0 * (source[planning, None] == np.arange(len(self.case.sources)))
        planned = PlannedRelief(self.points.step[point[planning]], shares, self.relief[planning])
        self.exchange = exchange
        per_hour = self._prices()[0] @ exchange + self.objective(program, self._point_costs(program, planned))
        return Recourse(self.case.step_hours * per_hour, rise, planned)

    def objective(self, program: Program, point_cost: Expression) -> Expression:
        """The second stage's cost per hour, from each point's."""
        return self.weights() @ point_cost

    def weights(self) -> Floats:
        """[point] How much each point's cost counts in the objective."""
        return np.maximum(self.points.weight, _LEAST_WEIGHT)

    def read(self, program: Program, controls: Floats) -> dict[str, float]:
        self.relief_mw = np.zeros_like(self.relief_mw)
        self.relief_mw[self.may_relieve] = np.maximum(value(self.relief), 0)
        self.relief_mw[self.relief_mw < 1e-8 * self.case.power_scale_mw] = 0
        self.exchange_mw = value(self.exchange)
        inputs = self.case.inputs(controls)
        self.optimal = [
            OptimalRecourse(self.feeder, step, inputs[:, [step]], exchange)
            for step, exchange in enumerate(self.exchange_mw)
        ]
        self._plan_relief()
        points = self.points
        return self.total(self.second_stage_costs(points.step, points.error_mw, self.relief_mw), points.weight)

    def second_stage_costs(self, step: Ints, error_mw: Floats, relief_mw: Floats) -> dict[str, Floats]:
        """[point] Per hour and by item, for errors and relief [point, source]."""
        sources, tariff = self.case.sources, self.case.tariff
        deviation = (error_mw - relief_mw + self.planned_relief_mw[step]) @ sources.demand_sign
        exchange, paid = self.exchange_mw[step] + deviation, relief_mw * sources.relief_cost_per_mwh
        return {
            "grid": tariff.price(step, exchange) * exchange,
            "curtailment": paid @ (sources.demand_sign < 0),
            "shedding": paid @ (sources.demand_sign > 0),
            "imbalance": tariff.imbalance_cost * np.abs(deviation),
        }

    def total(self, costs: dict[str, Floats], weight: Floats) -> dict[str, float]:
        return {item: float(self.case.step_hours * weight @ cost) for item, cost in costs.items()}

    def check(self, forecast: ForecastFlow) -> Check:
        step, probes = self.points.step, self.probes
        change = (self.points.error_mw - self.relief_mw).T
        inputs = forecast.inputs[:, step] + self.case.by_source.inputs(step, change)
        near, flows = self.feeder.solve_nearby(inputs)
        excess = probes.all_excess(flows)
        worst = np.full((self.case.steps, len(probes)), -np.inf)
        np.maximum.at(worst, step, excess.T)

        probe, point = np.nonzero(excess > probes.accepted[:, None])
        peak = probes.peaks(point, probe, excess[probe, point])
        peak = peak[~np.isin((point * len(probes) + probe)[peak], self.row_point * len(probes) + self.row_probe)]
        self.row_point, self.row_probe = np.append(self.row_point, point[peak]), np.append(self.row_probe, probe[peak])
        rows = probes.linearise(step[self.row_point], self.row_probe, inputs[:, self.row_point])

        new, cost = np.arange(len(rows) - len(peak), len(rows)), self.case.sources.relief_cost_per_mwh
        responders = first_responders(rows.by_source[new], rows.excess[new], self.room_mw[point[peak]], cost)
        np.logical_or.at(self.may_relieve, point[peak], responders)
        return Check(rows, worst, near is inputs)

    def widen(self, row_price: Floats, slack: Floats, least_gain: float) -> bool:
        """Open the relief whose effect on the rows is worth more than it costs."""
        sources, (base_price, _) = self.case.sources, self._prices()
        worth = summing(self.row_point, len(self.points)) @ (row_price[:, None] * self.rows.by_source)
        net_cost = sources.relief_cost_per_mwh - sources.demand_sign * base_price[self.points.step, None]
        gain = (worth - self.case.step_hours * self.weights()[:, None] * net_cost) * self.room_mw * ~self.may_relieve
        gain = np.maximum(gain, 0)
        if gain.sum() <= least_gain:
            return False
        self.may_relieve |= gain > 0
        return True

    def add_points(self, points: Points) -> None:
        self.points += points
        self.relief_mw = np.vstack([self.relief_mw, np.zeros(points.error_mw.shape)])
        self.may_relieve = np.vstack([self.may_relieve, np.zeros(points.error_mw.shape, bool)])

    @property
    def room_mw(self) -> Floats:
        """[point, source]"""
        return self.case.sources.relief_room(self.points.step, self.points.error_mw.T).T

    def _point_costs(self, program: Program, planned: PlannedRelief) -> Expression:
        """[point] Per hour, beyond the planned exchange at its base price."""
        sources, tariff, step = self.case.sources, self.case.tariff, self.points.step
        point, source = np.nonzero(self.may_relieve)
        by_point, (base_price, premium) = summing(point, len(step)), self._prices()
        planned_sign = summing(planned.step, self.case.steps) * (planned.shares @ sources.demand_sign)
        saved_in_plan = self.planned_relief_mw @ sources.demand_sign + planned_sign @ self.forecast.relief_change(
            planned
        )
        saved = (by_point * sources.demand_sign[source]) @ self.relief
        deviation = self.points.error_mw @ sources.demand_sign - saved + saved_in_plan[step]
        cost = sparse.diags_array(base_price[step]) @ deviation
        cost = cost + (by_point * sources.relief_cost_per_mwh[source]) @ self.relief
        if premium.any():
            cost = cost + sparse.diags_array(premium[step]) @ program.positive_part(self.exchange[step] + deviation)
        if tariff.imbalance_cost:
            cost = cost + tariff.imbalance_cost * (2 * program.positive_part(deviation) - deviation)
        return cost

    def _prices(self) -> tuple[Floats, Floats]:
        return self.case.tariff.convex_form(slice(None), self.forecast.exchange_mw)

    def _by_row(self, by_source: Floats) -> Sparse:
        """[row, relief variable]"""
        number = np.cumsum(self.may_relieve).reshape(self.may_relieve.shape) - 1
        row, source = np.nonzero(self.may_relieve[self.row_point] & (by_source != 0))
        entries = by_source[row, source], (row, number[self.row_point[row], source])
        return sparse.csr_array(entries, shape=(len(by_source), np.count_nonzero(self.may_relieve)))

    def _plan_relief(self) -> None:
        """At the forecast: a variable's value, or else the cheapest relief that keeps the limits."""
        before, planned = self.planned_relief_mw, np.zeros_like(self.planned_relief_mw)
        decided = self.points.step[self.plans]
        planned[decided] = self.relief_mw[self.plans]
        for step in np.setdiff1d(np.arange(self.case.steps), decided):
            planned[step] = self.optimal[step].respond(np.zeros((planned.shape[1], 1))).relief_mw[:, 0]
        self.planned_relief_mw = planned
        # The model's exchange still holds the earlier relief where that was no variable.
        lagged = (planned - before) @ self.case.sources.demand_sign
        lagged[decided] = 0
        self.exchange_mw = self.exchange_mw - lagged
