"""The distributionally robust method (28), (29): a rule that holds for all errors, at the worst expected cost."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.recourse.rule import StepRule, rule_relief
from adn_dispatch.scheduling.decision_rule.column_generation import Wiring
from adn_dispatch.scheduling.methods.stage import Check, Recourse, SecondStage
from adn_dispatch.scheduling.model.counterpart import Counterpart
from adn_dispatch.scheduling.model.losses import ForecastFlow
from adn_dispatch.scheduling.model.program import Expression, Program, value
from adn_dispatch.scheduling.worst_case.active_set import Watchlist
from adn_dispatch.scheduling.worst_case.limits import Probes, Rows
from adn_dispatch.uncertainty.ambiguity import Ambiguity

RULES = ("auto", "coupled", "local", "affine")


class DistributionallyRobust(SecondStage):
    def __init__(self, probes: Probes, ambiguity: Ambiguity, rule: str) -> None:
        super().__init__(probes)
        self.affine = rule == "affine"
        self.wiring = Wiring(self.case, ambiguity, rule)
        self.watchlist = Watchlist(probes)

    def add_recourse(self, program: Program, forecast: ForecastFlow, rows: Rows, exchange: Expression) -> Recourse:
        self.wiring.link_where_relief_pays(forecast.relief_may_pay())
        prices = self.case.tariff.convex_form(slice(None), forecast.exchange_mw)

        counterpart = Counterpart(program, self.wiring.links, self.affine)  # (25) or (26)
        counterpart.keep_physical()  # (13), (14)
        rise = counterpart.worst_effect(rows) - self.wiring.worst_effect(rows)  # (29), against the last rule's
        cost = self.case.step_hours * counterpart.worst_expected_cost(exchange, *prices)  # (28)

        self.counterpart, self.rows, self.exchange, self.cost = counterpart, rows, exchange, cost
        return Recourse(cost, rise, counterpart.planned())

    def read(self, program: Program, controls: Floats) -> dict[str, float]:
        self.wiring.keep(self.counterpart.curves())
        self.exchange_mw = value(self.exchange)
        no_error = np.zeros((len(self.case.sources), 1))
        self.planned_relief_mw = np.array([rule_relief(rule, no_error)[:, 0] for rule in self.rule()])
        costs = {item: self.case.step_hours * cost for item, cost in self.counterpart.expected_penalties().items()}
        return costs | {"grid": float(value(self.cost)) - sum(costs.values())}

    def rule(self) -> list[StepRule]:
        return [links.rule() for links in self.wiring.links]

    def check(self, forecast: ForecastFlow) -> Check:
        known = len(self.watchlist)
        check = self.watchlist.check(forecast, self.rule())
        self.wiring.link_new_rows(check.rows[np.arange(known, len(check.rows))])
        return check

    def widen(self, row_price: Floats, slack: Floats, least_gain: float) -> bool:
        return self.wiring.widen(self.rows, row_price, slack, self.counterpart.gains(row_price), least_gain)
