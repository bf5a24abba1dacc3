"""The distributionally robust method (28), (29): a rule that holds for all errors, at the worst expected cost."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.decision_rule.column_generation import ColumnGeneration
from adn_dispatch.scheduling.methods.stage import Recourse, SecondStage
from adn_dispatch.scheduling.model.counterpart import Counterpart
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.program import Expression, Program, value
from adn_dispatch.scheduling.worst_case.active_set import ActiveSet
from adn_dispatch.scheduling.worst_case.cuts import Check, Cuts
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits
from adn_dispatch.scheduling.worst_case.restart import full_curtailment_that_helps
from adn_dispatch.uncertainty.ambiguity import Ambiguity

RULES = ("auto", "coupled", "local", "affine")


class DistributionallyRobust(SecondStage):
    def __init__(self, limits: MonitoredLimits, ambiguity: Ambiguity, rule: str) -> None:
        super().__init__(limits)
        self.ambiguity, self.affine = ambiguity, rule == "affine"
        self.columns = ColumnGeneration(self.case, ambiguity, rule)
        self.active_set = ActiveSet(limits)

    def add_recourse(self, program: Program, forecast: ForecastFlow, cuts: Cuts, exchange: Expression) -> Recourse:
        self.columns.add_where_it_pays(forecast.curtailment_may_pay())
        counterpart = Counterpart(program, self.columns.terms, self.affine)  # the rule, (25) or (26)
        counterpart.keep_physical()  # (13), (14)
        rise = counterpart.worst_rise(cuts)  # (29), (32)
        cost = counterpart.worst_expected_cost(forecast, exchange)  # (28), (30)
        self.counterpart, self.cuts, self.exchange = counterpart, cuts, exchange
        return Recourse(cost, rise, counterpart.planned())

    def read(self, program: Program, set_points: Floats) -> dict[str, float]:
        self._plan(set_points, self.counterpart.keep_solution())
        self.exchange_mw = value(self.exchange)
        return self.counterpart.costs()

    def rule(self) -> list[StepRule]:
        return [terms.rule(set_point) for terms, set_point in zip(self.columns.terms, self.set_points, strict=True)]

    def check(self) -> Check:
        known = len(self.active_set)
        check = self.active_set.check(self.rule())
        self.columns.add_for_new_cuts(check.cuts[known:])
        return check

    def add_columns(self, cut_price: Floats, slack: Floats, least_gain: float) -> bool:
        return self.columns.add_by_price(self.cuts, self.counterpart.prices(cut_price), slack, least_gain)

    def restart(self, worst: Floats) -> bool:
        curtailed = full_curtailment_that_helps(self.limits, self.set_points, self.ambiguity.points, worst)
        self._plan(self.set_points, self.columns.curtail_fully(curtailed))
        self.active_set.forget_fixed_cuts(np.flatnonzero(curtailed.any(axis=1)))
        return bool(curtailed.any())
