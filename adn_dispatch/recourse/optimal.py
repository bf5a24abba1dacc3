"""The second stage (27) solved outright for given errors: the cheapest recourse that keeps the AC limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.currents import branch_current, limit_gradient
from adn_dispatch.powerflow.flow import Flows, PowerFlow
from adn_dispatch.powerflow.tap_stepping import solve_stepping
from adn_dispatch.recourse.simplex import solve_programs

ACCEPTED_EXCESS = 0.1
"""The share of a limit's tolerance by which a flow may exceed it without calling for curtailment."""

_VIOLATION_WEIGHT = 1e3
_ITERATIONS = 15
_EXACT_ITERATIONS = 4
_TANGENTS = np.deg2rad([0, -1, 1, -3, 3, -9, 9, -27, 27, -60, 60])


@dataclass(frozen=True, eq=False)
class Response:
    values: Floats  # [actuator, flow]
    flows: Flows
    shadow_per_mwh: (
        Floats  # [uncertain, flow] what the limits and the tariff's kinks add to the cost of an element's power
    )
    violation_cost: Floats  # [flow] per hour: the penalty on what no curtailment can mend


@dataclass(frozen=True, eq=False)
class OptimalRecourse:
    """For one step. Repeats a linear program, with gradients from the forecast and excesses from the AC flow.

    Where no curtailment keeps the limits, it finds the least violation.
    """

    case: Case
    flow: PowerFlow
    step: int
    set_points: Floats  # [actuator]
    planned_exchange_mw: float
    taps_step: bool = False  # whether `respond` is given positions, from which the automatic taps move in whole steps

    def respond(self, error_mw: Floats, tap_pos: Floats | None = None) -> Response:
        """For errors [uncertain, flow]. Without `tap_pos` [control, flow], taps hold the middle of their bands."""
        case = self.case
        curtailment, shadow = np.zeros((2, *error_mw.shape))
        flows, violation_cost = self._solve(error_mw, tap_pos), np.zeros(error_mw.shape[1])
        room = case.uncertain.curtailable_mw(self.step, error_mw)
        excess = case.limits.excess(flows.quantities) / case.limits.tolerance[:, None]
        needy = ~flows.converged | (excess > ACCEPTED_EXCESS).any(axis=0) | self._curtailment_may_pay
        open_ = np.flatnonzero(needy & room.any(axis=0))
        # Where the voltage collapses, shedding is the one way to a flow that can be linearised.
        curtailment[:, ~flows.converged] = (room * (case.uncertain.demand_sign > 0)[:, None])[:, ~flows.converged]
        limit, gradient = np.zeros(0, int), np.zeros((0, len(room)), complex)
        predicted, binding = np.zeros((2, 0, len(open_)))
        # A flow minds only the limits that it has exceeded itself, so its curtailment does not depend on the others.
        minded = np.zeros(excess.shape, bool)

        for iteration in range(_ITERATIONS + 1):
            if not len(open_):
                break
            own_taps = None if tap_pos is None else tap_pos[:, open_]
            now = self._solve(error_mw[:, open_] - curtailment[:, open_], own_taps, with_voltage=True)
            flows[open_] = now
            excess = case.limits.excess(now.quantities)
            share = excess / case.limits.tolerance[:, None]
            if self._may_jump and iteration >= _EXACT_ITERATIONS:
                binding = np.zeros_like(binding)
            # A row that binds must land where the program said; any other must merely hold.
            share[limit] = np.where(
                binding, np.abs(excess[limit] - predicted), excess[limit] - np.maximum(predicted, 0)
            )
            share[limit] /= case.limits.tolerance[limit, None]
            again = now.converged & ((share > ACCEPTED_EXCESS / 2).any(axis=0) | (iteration == 0))
            open_, excess = open_[again], excess[:, again]
            if iteration == _ITERATIONS or not len(open_):
                break
            minded[:, open_] |= excess > ACCEPTED_EXCESS / 2 * case.limits.tolerance[:, None]
            new = np.setdiff1d(np.flatnonzero(minded.any(axis=1)), limit)
            limit, gradient = np.concatenate([limit, new]), np.concatenate([gradient, self._gradient(new)])
            own_excess = np.where(minded[:, open_], excess, -np.inf)[limit]
            state = own_excess, now.quantities[:, again], now.voltage[:, again]
            answer = self._program(limit, gradient, *state, curtailment[:, open_], room[:, open_])
            curtailment[:, open_], shadow[:, open_], violation_cost[open_], predicted, binding = answer
        values = np.repeat(self.set_points[:, None], curtailment.shape[1], axis=1)
        values[case.curtailment] = curtailment
        return Response(values, flows, shadow, violation_cost)

    def excess_at_forecast(self) -> Floats:
        """[limit] Without curtailment."""
        return self.case.limits.excess(self._anchor[1].quantities)[:, 0]

    def _program(
        self,
        limit: Ints,
        gradient: Complexes,
        excess: Floats,
        quantities: Floats,
        voltage: Complexes,
        curtailment: Floats,
        room: Floats,
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Curtailment, shadow prices and violation cost, and by limit the predicted excess and whether it binds."""
        case = self.case
        uncertain, exchange = case.uncertain, case.exchange_mw(quantities)
        base_price, premium = case.tariff.convex_form(self.step, exchange)
        cost = uncertain.penalty_per_mwh - uncertain.demand_sign * base_price[:, None]

        # Rows are scaled to MW of the most effective curtailment.
        least = case.limits.tolerance[limit] / case.power_scale_mw  # for a limit that curtailment hardly moves
        place, turn, excess = self._facets(limit, excess, voltage)
        scale, count = np.maximum(np.abs(gradient).max(axis=1, initial=0), least)[place, None], len(place)
        # The tariff's kinks are three more rows, which may be broken at their own price.
        deviation, turn = exchange - self.planned_exchange_mw, np.vstack([turn, np.ones((3, len(exchange)))])
        rows = np.vstack([gradient[place] / scale, np.outer([1, 1, -1], uncertain.demand_sign)])
        over = np.vstack([excess / scale, exchange, deviation, -deviation])
        penalty = np.full(over.shape, self._violation_price)
        penalty[count], penalty[count + 1 :] = premium, case.tariff.imbalance_cost
        need = np.where(penalty > 0, over + (turn.conj() * (rows @ curtailment)).real, -np.inf)

        arrays = cost, room.T, rows.real, rows.imag, np.stack([turn.real.T, turn.imag.T], axis=-1), need.T, penalty.T
        solved = solve_programs(*map(np.ascontiguousarray, arrays), 1e-10 * case.power_scale_mw)
        curtailment, given, prices = (array.T for array in solved)
        left, first = (need - given)[:count], np.searchsorted(place, np.arange(len(limit)))
        shadow = (rows.T @ (prices * turn.conj())).real
        violation_cost = self._violation_price * np.maximum(left, 0).sum(axis=0)
        predicted, price = (np.maximum.reduceat(part, first) for part in (left * scale, prices[:count]))
        return curtailment, shadow, violation_cost, predicted, price > 0

    def _facets(self, limit: Ints, excess: Floats, voltage: Complexes) -> tuple[Ints, Complexes, Floats]:
        """Each row's place among the limits, and its direction and excess [row, flow].

        A current's limit is a circle. It gets tangents around the present current, since one alone would swing.
        """
        branch = self.case.limits.branch[limit]
        angle = np.zeros(excess.shape)
        angle[branch >= 0] = np.angle(branch_current(self.case.network, branch[branch >= 0], voltage))
        place, tangent = np.nonzero((branch[:, None] >= 0) | (_TANGENTS == 0))
        offset, bound = _TANGENTS[tangent, None], self.case.limits.bound[limit[place], None]
        along = excess[place] * np.cos(offset) + bound * (np.cos(offset) - 1)
        return place, np.exp(1j * (angle[place] + offset)), along

    def _solve(self, change_mw: Floats, tap_pos: Floats | None, with_voltage: bool = False) -> Flows:
        inputs = self._uncurtailed + self.case.by_error.inputs(self.step, change_mw)
        return solve_stepping(self.flow, inputs, tap_pos, self._anchor[1].voltage[:, 0], with_voltage=with_voltage)

    def _gradient(self, limit: Ints) -> Complexes:
        """[limit, uncertain]"""
        if not len(limit):
            return np.zeros((0, len(self.case.uncertain)), complex)
        inputs, flows = self._anchor
        return self.case.by_error.gradient(
            self.step, limit_gradient(self.flow, self.case.limits, limit, inputs, flows.voltage)
        )

    @cached_property
    def _uncurtailed(self) -> Floats:
        """[input, 1] At the forecast."""
        return self.case.inputs(self.step, np.where(self.case.actuators.curtails, 0, self.set_points)[:, None])

    @cached_property
    def _anchor(self) -> tuple[Floats, Flows]:
        network, (inputs, flows) = self.case.network, self.flow.solve_nearby(self._uncurtailed)
        if self._may_jump:  # between its steps, a tap stands still
            controls, inputs = network.tap_controls, inputs.copy()
            inputs[network.inputs.tap_pos] = flows.quantities[network.quantities.tap_pos]
            inputs[network.inputs.tap_target_pu][controls.group[controls.discrete & (controls.group >= 0)]] = 0
        return inputs, flows

    @cached_property
    def _may_jump(self) -> bool:
        """Then the least curtailment may lie at a tap's step, where no iteration lands, and one that holds will do."""
        return self.taps_step and bool(len(self.case.network.tap_controls))

    @cached_property
    def _prices(self) -> Floats:
        tariff = self.case.tariff
        return np.array([tariff.import_price[self.step], tariff.export_price[self.step]])

    @cached_property
    def _curtailment_may_pay(self) -> bool:
        uncertain, tariff = self.case.uncertain, self.case.tariff
        saving = np.outer(self._prices, uncertain.demand_sign) + tariff.imbalance_cost
        return bool(((saving > uncertain.penalty_per_mwh) & (uncertain.curtailable_share > 0)).any())

    @cached_property
    def _violation_price(self) -> float:
        case = self.case
        dearest = case.uncertain.penalty_per_mwh.max(initial=1) + np.abs(self._prices).max()
        return float(_VIOLATION_WEIGHT * (dearest + case.tariff.imbalance_cost))
