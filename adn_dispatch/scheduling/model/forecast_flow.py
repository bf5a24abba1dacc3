"""The power flow (9) at the forecast, reduced to the two figures that cost money: the exchange and the losses."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.convex.program import Expression
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.tangents import Tangent, exchange_and_loss
from adn_dispatch.scheduling.model.limits import by_step


@dataclass(frozen=True, eq=False)
class PlannedCurtailment:
    """The curtailment at the forecast that a second stage decides, in groups of uncertain elements."""

    step: Ints  # [group] ascending
    shares: Floats  # [group, uncertain] each row sums to 1
    mw: Expression  # [group]


class ForecastFlow:
    """The AC flow at the forecast, for set-points [step, actuator]."""

    def __init__(self, case: Case, flow: PowerFlow, set_points: Floats) -> None:
        self.case, self.set_points = case, set_points
        inputs = case.forecast_inputs(set_points)
        self.exchange, self.loss, self.converged = exchange_and_loss(case, flow, np.arange(case.steps), inputs)

    @property
    def prices(self) -> tuple[Floats, Floats]:
        """[step] The base price of the exchange, and the premium on imports."""
        return self.case.tariff.convex_form(slice(None), self.exchange.mw)

    def curtailment_may_pay(self) -> Mask:
        """[step, uncertain] Where it might save more than it costs even though no limit calls for it."""
        tariff, uncertain = self.case.tariff, self.case.uncertain
        prices = np.array([tariff.import_price, tariff.export_price])[..., None]
        with_losses = prices * self.exchange.by_error + tariff.loss_cost * self.loss.by_error
        saving = np.maximum(with_losses, prices * uncertain.demand_sign).max(axis=0)
        return saving + tariff.imbalance_cost > uncertain.penalty_per_mwh

    def linear(self, tangent: Tangent, change: Expression, planned: PlannedCurtailment) -> Expression:
        """[step] The figure after a `change` of the units' set-points and with the planned curtailment."""
        steps, groups = self.case.steps, len(planned.step)
        by_group = (tangent.by_error[planned.step] * planned.shares).sum(axis=1)
        by_curtailment = sparse.csr_array((-by_group, (planned.step, np.arange(groups))), shape=(steps, groups))
        by_units = by_step(np.arange(steps), tangent.by_actuator * ~self.case.actuators.curtails, steps)
        return tangent.mw + by_units @ change + by_curtailment @ self.curtailment_change(planned)

    def curtailment_change(self, planned: PlannedCurtailment) -> Expression:
        """[group]"""
        return planned.mw - (self.set_points[planned.step, self.case.curtailment] * (planned.shares > 0)).sum(axis=1)
