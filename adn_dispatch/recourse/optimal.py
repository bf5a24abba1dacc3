"""The second stage (27) solved outright for given errors: the cheapest relief that keeps the AC limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.powerflow.feeder import Feeder
from adn_dispatch.powerflow.flow import Flows
from adn_dispatch.recourse.simplex import solve_programs

ACCEPTED_EXCESS = 0.1
"""The share of a limit's tolerance by which a flow may exceed it without calling for relief."""

_VIOLATION_WEIGHT = 1e3
_ROUNDS = 15
_TANGENTS = np.deg2rad([0, -1, 1, -3, 3, -9, 9, -27, 27, -60, 60])


@dataclass(frozen=True, eq=False)
class Response:
    relief_mw: Floats  # [source, flow]
    flows: Flows
    shadow_per_mwh: Floats  # [source, flow] what the limits and the tariff's kinks add to the cost of a source's power
    violation_cost: Floats  # [flow] per hour: the penalty on what no relief can mend


@dataclass(frozen=True, eq=False)
class OptimalRecourse:
    """For one step. Repeats a linear program, with gradients from the forecast and excesses from the AC flow.

    Where no relief keeps the limits, it finds the least violation.
    """

    feeder: Feeder
    step: int
    inputs: Floats  # [input, 1] at the forecast, without relief
    planned_exchange_mw: float

    def respond(self, error_mw: Floats) -> Response:
        """For errors [source, flow]."""
        case = self.feeder.case
        relief, shadow = np.zeros((2, *error_mw.shape))
        flows, violation_cost = self._solve(error_mw), np.zeros(error_mw.shape[1])
        room = case.sources.relief_room(self.step, error_mw)
        excess = case.limits.excess(flows.quantities) / case.limits.tolerance[:, None]
        needy = ~flows.converged | (excess > ACCEPTED_EXCESS).any(axis=0) | self._relief_may_pay
        open_ = np.flatnonzero(needy & room.any(axis=0))
        # Where the voltage collapses, shedding is the one way to a flow that can be linearised.
        relief[:, ~flows.converged] = (room * (case.sources.demand_sign > 0)[:, None])[:, ~flows.converged]
        limit, gradient = np.zeros(0, int), np.zeros((0, len(room)), complex)
        predicted, binding = np.zeros((2, 0, len(open_)))
        # A flow minds only the limits that it has exceeded itself, so its relief does not depend on the others.
        minded = np.zeros(excess.shape, bool)

        for round_ in range(_ROUNDS + 1):
            if not len(open_):
                break
            now = self._solve(error_mw[:, open_] - relief[:, open_], with_voltage=True)
            flows.quantities[:, open_], flows.converged[open_] = now.quantities, now.converged
            excess = case.limits.excess(now.quantities)
            share = excess / case.limits.tolerance[:, None]
            # A row that binds must land where the program said; any other must merely hold.
            share[limit] = np.where(
                binding, np.abs(excess[limit] - predicted), excess[limit] - np.maximum(predicted, 0)
            )
            share[limit] /= case.limits.tolerance[limit, None]
            again = now.converged & ((share > ACCEPTED_EXCESS / 2).any(axis=0) | (round_ == 0))
            open_, excess = open_[again], excess[:, again]
            if round_ == _ROUNDS or not len(open_):
                break
            minded[:, open_] |= excess > ACCEPTED_EXCESS / 2 * case.limits.tolerance[:, None]
            new = np.setdiff1d(np.flatnonzero(minded.any(axis=1)), limit)
            limit, gradient = np.concatenate([limit, new]), np.concatenate([gradient, self._gradient(new)])
            own_excess = np.where(minded[:, open_], excess, -np.inf)[limit]
            state = own_excess, now.quantities[:, again], now.voltage[:, again]
            answer = self._program(limit, gradient, *state, relief[:, open_], room[:, open_])
            relief[:, open_], shadow[:, open_], violation_cost[open_], predicted, binding = answer
        return Response(relief, flows, shadow, violation_cost)

    def excess_at_forecast(self) -> Floats:
        """[limit] Without relief."""
        return self.feeder.case.limits.excess(self._anchor[1].quantities)[:, 0]

    def _program(
        self,
        limit: Ints,
        gradient: Complexes,
        excess: Floats,
        quantities: Floats,
        voltage: Complexes,
        relief: Floats,
        room: Floats,
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Relief, shadow prices and violation cost, and by limit the predicted excess and whether it binds."""
        feeder, case = self.feeder, self.feeder.case
        sources, exchange = case.sources, feeder.exchange_mw(quantities)
        base_price, premium = case.tariff.convex_form(self.step, exchange)
        cost = sources.relief_cost_per_mwh - sources.demand_sign * base_price[:, None]

        # Rows are scaled to MW of the most effective relief.
        least = case.limits.tolerance[limit] / case.power_scale_mw  # for a limit that relief hardly moves
        place, turn, excess = self._facets(limit, excess, voltage)
        scale, count = np.maximum(np.abs(gradient).max(axis=1, initial=0), least)[place, None], len(place)
        # The tariff's kinks are three more rows, which may be broken at their own price.
        deviation, turn = exchange - self.planned_exchange_mw, np.vstack([turn, np.ones((3, len(exchange)))])
        rows = np.vstack([gradient[place] / scale, np.outer([1, 1, -1], sources.demand_sign)])
        over = np.vstack([excess / scale, exchange, deviation, -deviation])
        penalty = np.full(over.shape, self._violation_price)
        penalty[count], penalty[count + 1 :] = premium, case.tariff.imbalance_cost
        need = np.where(penalty > 0, over + (turn.conj() * (rows @ relief)).real, -np.inf)

        arrays = cost, room.T, rows.real, rows.imag, np.stack([turn.real.T, turn.imag.T], axis=-1), need.T, penalty.T
        solved = solve_programs(*map(np.ascontiguousarray, arrays), 1e-10 * case.power_scale_mw)
        relief, given, prices = (array.T for array in solved)
        left, first = (need - given)[:count], np.searchsorted(place, np.arange(len(limit)))
        shadow = (rows.T @ (prices * turn.conj())).real
        violation_cost = self._violation_price * np.maximum(left, 0).sum(axis=0)
        predicted, price = (np.maximum.reduceat(part, first) for part in (left * scale, prices[:count]))
        return relief, shadow, violation_cost, predicted, price > 0

    def _facets(self, limit: Ints, excess: Floats, voltage: Complexes) -> tuple[Ints, Complexes, Floats]:
        """Each row's place among the limits, and its direction and excess [row, flow].

        A current's limit is a circle. It gets tangents around the present current, since one alone would swing.
        """
        branch = self.feeder.branch_of_limit[limit]
        angle = np.zeros(excess.shape)
        angle[branch >= 0] = np.angle(self.feeder.branch_current(branch[branch >= 0], voltage))
        place, tangent = np.nonzero((branch[:, None] >= 0) | (_TANGENTS == 0))
        offset, bound = _TANGENTS[tangent, None], self.feeder.case.limits.bound[limit[place], None]
        along = excess[place] * np.cos(offset) + bound * (np.cos(offset) - 1)
        return place, np.exp(1j * (angle[place] + offset)), along

    def _solve(self, change_mw: Floats, with_voltage: bool = False) -> Flows:
        inputs = self.inputs + self.feeder.case.by_source.inputs(self.step, change_mw)
        return self.feeder.flow.solve(inputs, self._anchor[1].voltage[:, 0], with_voltage=with_voltage)

    def _gradient(self, limit: Ints) -> Complexes:
        """[limit, source]"""
        if not len(limit):
            return np.zeros((0, len(self.feeder.case.sources)), complex)
        inputs, flows = self._anchor
        return self.feeder.case.by_source.gradient(self.step, self.feeder.limit_gradient(limit, inputs, flows.voltage))

    @cached_property
    def _anchor(self) -> tuple[Floats, Flows]:
        return self.feeder.solve_nearby(self.inputs)

    @cached_property
    def _prices(self) -> Floats:
        tariff = self.feeder.case.tariff
        return np.array([tariff.import_price[self.step], tariff.export_price[self.step]])

    @cached_property
    def _relief_may_pay(self) -> bool:
        sources, tariff = self.feeder.case.sources, self.feeder.case.tariff
        saving = np.outer(self._prices, sources.demand_sign) + tariff.imbalance_cost
        return bool(((saving > sources.relief_cost_per_mwh) & (sources.relief_share > 0)).any())

    @cached_property
    def _violation_price(self) -> float:
        case = self.feeder.case
        dearest = case.sources.relief_cost_per_mwh.max(initial=1) + np.abs(self._prices).max()
        return float(_VIOLATION_WEIGHT * (dearest + case.tariff.imbalance_cost))
