"""The distributionally robust method (28), (29): a rule that holds for all errors, at the worst expected cost."""

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.program import Program, value
from adn_dispatch.recourse.reserve import Band
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.decision_rule.column_generation import ColumnGeneration
from adn_dispatch.scheduling.model.counterpart import Counterpart
from adn_dispatch.scheduling.model.expected_cost import ExpectedCost
from adn_dispatch.scheduling.model.expected_losses import ExpectedLosses
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow
from adn_dispatch.scheduling.model.stage import FirstStage, Recourse, SecondStage
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.worst_case.active_set import ActiveSet
from adn_dispatch.worst_case.cuts import Check, Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits
from adn_dispatch.worst_case.restart import full_curtailment_that_helps

_ALLOWED_SHARE = 4e-6  # of the cost, that may be given up to end the iterations sooner
_ALLOWED_SHARE_IF_THINNED = 3e-4


class DistributionallyRobust(SecondStage):
    columns_guard_limits = False

    def __init__(self, limits: MonitoredLimits, ambiguity: Ambiguity, rule: str) -> None:
        super().__init__(limits)
        self.ambiguity = ambiguity
        self.columns = ColumnGeneration(self.case, ambiguity, rule)
        self.allowed_share = _ALLOWED_SHARE_IF_THINNED if self.columns.thinned else _ALLOWED_SHARE
        self.active_set = ActiveSet(limits)
        self.losses = ExpectedLosses(limits)
        self._plan(self.set_points, 0)

    def add_recourse(self, program: Program, first: FirstStage, cuts: Cuts) -> Recourse:
        self.columns.add_without_cuts(first.forecast.curtailment_may_pay(), cuts)
        self.counterpart = Counterpart(program, self.columns.terms)  # the rule, (25) or (26)
        self.counterpart.keep_physical(first.dispatch)  # (13), (14)
        rise = self.counterpart.worst_rise(cuts)  # (29), (32)
        self.cost = ExpectedCost(self.counterpart, first.forecast, first.exchange, self.losses)  # (28), (30), (31)
        damping = self.counterpart.damping_cost(first.damping)
        return Recourse(self.cost.objective, rise, self.counterpart.planned(), damping)

    def read(self, program: Program, set_points: Floats) -> None:
        self._plan(set_points, self.counterpart.keep_solution())
        self.exchange_mw = value(self.cost.exchange)

    def costs(self, forecast: ForecastFlow) -> dict[str, float]:
        return self.cost.by_item(forecast, self._rule)

    def rule(self) -> list[StepRule]:
        return self._rule

    def reserve(self) -> Band:
        return Band.of_rule(self.case, self.rule())

    def check(self) -> Check:
        known = len(self.active_set)
        check = self.active_set.check(self.rule())
        self.columns.add_for_new_cuts(check.cuts[known:])
        return check

    def add_columns(self, cut_price: Floats, slack: Floats, least_gain: float) -> bool:
        prices = self.counterpart.prices(cut_price, self.cost.action_cost, self.cost.worst_distribution())
        return self.columns.add_by_price(prices, slack, least_gain)

    def move_out_of_stall(self, worst: Floats) -> bool:
        curtailed = full_curtailment_that_helps(self.limits, self.set_points, self.ambiguity.points, worst)
        self._plan(self.set_points, self.columns.curtail_fully(curtailed))
        # An old tangent of a limit that is not convex may cut off every plan that holds.
        forgot = self.active_set.forget_old_cuts()
        return forgot or bool(curtailed.any())

    def _plan(self, set_points: Floats, curtailed_mw: Floats | float) -> None:
        super()._plan(set_points, curtailed_mw)
        self._rule = [terms.rule(values) for terms, values in zip(self.columns.terms, self.set_points, strict=True)]
