"""The columns of the optimal recourse's linear program: curtailment, and each unit's way up and down its band."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.tangents import exchange_and_loss

_STRETCHES = np.array([0, 0.1, 0.4, 1])  # of a band's side: costs and losses are straight along each
_PU_FOR_ALL_POWER = 0.1  # a voltage's move counts in MW like the others, at this rate


class Moves:
    """Each runs from 0 to its room. The first ones curtail the uncertain elements."""

    def __init__(self, case: Case, flow: PowerFlow, step: int, start: Floats, down: Floats, up: Floats) -> None:
        """Priced at the forecast, around the values `start` [actuator] and within `down` and `up` of them."""
        self.case, self.step, count = case, step, len(case.uncertain)
        self.idle = np.where(case.actuators.curtails, 0, start)  # with every move at 0
        side, unit = np.nonzero(np.array([down, up]) > 1e-9 * case.power_scale_mw)
        ends = np.array([-down, up])[side, unit, None] * _STRETCHES  # [side of a unit, end]
        per_mw = np.where(case.actuators.is_power[unit], 1, _PU_FOR_ALL_POWER / case.power_scale_mw)
        width, stretches = np.abs(np.diff(ends)) / per_mw[:, None], len(_STRETCHES) - 1
        self._unit_room = width.ravel()
        actuator = np.append(np.arange(count), np.repeat(unit, stretches))
        rate = np.append(np.ones(count), np.repeat((2 * side - 1) * per_mw, stretches))
        self.matrix = sparse.csr_array((rate, (actuator, np.arange(len(rate)))), shape=(len(start), len(rate)))

        exchange, loss, _ = exchange_and_loss(case, flow, np.array([step]), case.inputs(step, start[:, None]), 1e-4)
        values = np.repeat(start[:, None], ends.size, axis=1)
        values[np.repeat(unit, len(_STRETCHES)), np.arange(ends.size)] += ends.ravel()
        quantities = flow.solve_nearby(case.inputs(step, values))[1].quantities

        def secants(figure: Floats) -> Floats:
            return (np.diff(figure.reshape(ends.shape)) / width).ravel()

        self.by_exchange = np.append(-exchange.by_error[0], secants(case.exchange_mw(quantities)))  # [move]
        self._by_loss = np.append(-loss.by_error[0], secants(quantities[case.network.quantities.loss_mw]))
        of_units = secants(case.cost_curves.per_hour(step, values).sum(axis=0))
        # [move] per MWh, with that of its losses
        self.own_cost = np.append(case.uncertain.penalty_per_mwh, of_units) + case.tariff.loss_cost * self._by_loss
        self._flow = flow

    def mispricing(self, inputs: Floats) -> Floats:
        """[move, flow] What a move costs at these inputs beyond its price, which it got alone and at the forecast."""
        step, tariff = np.full(inputs.shape[1], self.step), self.case.tariff
        exchange, loss, _ = exchange_and_loss(self.case, self._flow, step, inputs, 1e-4)
        more_exchange = (exchange.by_actuator @ self.matrix - self.by_exchange).T
        more_loss = (loss.by_actuator @ self.matrix - self._by_loss).T
        return tariff.price(self.step, exchange.mw) * more_exchange + tariff.loss_cost * more_loss

    def room(self, error_mw: Floats) -> Floats:
        """[move, flow]"""
        of_units = np.repeat(self._unit_room[:, None], error_mw.shape[1], axis=1)
        return np.vstack([self.case.uncertain.curtailable_mw(self.step, error_mw), of_units])

    def values(self, moved: Floats) -> Floats:
        """[actuator, flow]"""
        return self.idle[:, None] + self.matrix @ moved

    def may_pay(self) -> bool:
        """Whether any could save money where no limit calls for it."""
        tariff = self.case.tariff
        prices = np.array([tariff.import_price[self.step], tariff.export_price[self.step]])
        cost = self.own_cost + np.outer(prices, self.by_exchange) - tariff.imbalance_cost * np.abs(self.by_exchange)
        has_room = np.append(self.case.uncertain.curtailable_share, self._unit_room) > 0
        return bool(((cost < 0) & has_room).any())
