"""The second stage (27) solved outright for given errors: the cheapest recourse that keeps the AC limits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.currents import branch_current, limit_gradient
from adn_dispatch.powerflow.flow import Flows, PowerFlow
from adn_dispatch.powerflow.tap_stepping import solve_stepping
from adn_dispatch.recourse.linear_program import Rows, cheapest_moves
from adn_dispatch.recourse.moves import Moves
from adn_dispatch.recourse.physical import hold_physical

ACCEPTED_EXCESS = 0.1
"""The share of a limit's tolerance by which a flow may exceed it without calling for recourse."""

_ITERATIONS = 15
_EXACT_ITERATIONS = 4
_RATING_TOLERANCE = 1e-4  # of sn_mva; what is left goes when the values are held physical


@dataclass(frozen=True, eq=False)
class Response:
    values: Floats  # [actuator, flow]
    flows: Flows
    shadow_per_mwh: Floats  # [uncertain, flow] what the limits and the tariff's kinks add to the cost of an error
    violation_cost: Floats  # [flow] per hour: the penalty on what no recourse can mend


@dataclass(frozen=True, eq=False)
class OptimalRecourse:
    """For one step. Repeats a linear program, with gradients from the forecast and excesses from the AC flow.

    Its limits are the net's, followed by the inverters' circles. Where it cannot keep them, it exceeds them least.
    """

    case: Case
    flow: PowerFlow
    step: int
    set_points: Floats  # [actuator]
    down: Floats  # [actuator] how far each unit may move
    up: Floats
    planned_exchange_mw: float
    taps_step: bool = False  # whether `respond` is given positions, from which the automatic taps move in whole steps
    from_full_curtailment: bool = False  # of all generation: where the gradients are taken

    def respond(self, error_mw: Floats, tap_pos: Floats | None = None) -> Response:
        """For errors [uncertain, flow]. Without `tap_pos` [control, flow], taps hold the middle of their bands."""
        moved = np.zeros((self._moves.matrix.shape[1], error_mw.shape[1]))
        response = self._improved(moved, error_mw, tap_pos, np.zeros((len(self._tolerance), error_mw.shape[1]), bool))
        exceeded = self._shares(response.flows, response.values, error_mw) > 5 * ACCEPTED_EXCESS
        if len(failed := np.flatnonzero(exceeded.any(axis=0))):
            self._retry(response, failed, error_mw[:, failed], _of_flows(tap_pos, failed), exceeded[:, failed])
        if len(self.case.units.ratings):
            band = self.set_points - self.down, self.set_points + self.up
            held = hold_physical(self.case, self.step, response.values.copy(), error_mw, *band)
            changed = np.flatnonzero((held != response.values).any(axis=0))
            response.values[:] = held
            response.flows[changed] = self._solve(held[:, changed], error_mw[:, changed], _of_flows(tap_pos, changed))
        return response

    def excess_at_forecast(self) -> Floats:
        """[limit] Without curtailment."""
        return self.case.limits.excess(self._anchor[1].quantities)[:, 0]

    def _improved(self, moved: Floats, error_mw: Floats, tap_pos: Floats | None, minded: Mask) -> Response:
        """From `moved`. A flow minds only the limits that it has exceeded, so it does not depend on the others."""
        case, moves, room = self.case, self._moves, self._moves.room(error_mw)
        flows = self._solve(moves.values(moved), error_mw, tap_pos)
        shadow, violation_cost = np.zeros(moved.shape), np.zeros(error_mw.shape[1])
        exceeded = (self._shares(flows, moves.values(moved), error_mw) > ACCEPTED_EXCESS).any(axis=0)
        open_ = np.flatnonzero((~flows.converged | exceeded | minded.any(axis=0) | moves.may_pay()) & room.any(axis=0))
        # Where the voltage collapses, shedding is the one way to a flow that can be linearised.
        collapsed = np.ix_(np.flatnonzero(case.uncertain.demand_sign > 0), np.flatnonzero(~flows.converged))
        moved[collapsed] = room[collapsed]
        limit, gradient = np.zeros(0, int), np.zeros((0, len(room)), complex)
        predicted, binding = np.zeros((0, len(open_))), np.zeros((0, len(open_)), bool)

        for iteration in range(_ITERATIONS + 1):
            if not len(open_):
                break
            values, errors = moves.values(moved[:, open_]), error_mw[:, open_]
            flows[open_] = now = self._solve(values, errors, _of_flows(tap_pos, open_), with_voltage=True)
            share = self._shares(now, values, errors)
            # A row that binds must land where the program said; any other must merely hold.
            miss, aim = share.copy(), predicted / self._tolerance[limit, None]
            must_land = binding & (iteration < _EXACT_ITERATIONS or not self._may_jump)
            miss[limit] = np.where(must_land, np.abs(share[limit] - aim), share[limit] - np.maximum(aim, 0))
            again = now.converged & ((miss > ACCEPTED_EXCESS / 2).any(axis=0) | (iteration == 0))
            open_, share = open_[again], share[:, again]
            if iteration == _ITERATIONS or not len(open_):
                break
            minded[:, open_] |= share > ACCEPTED_EXCESS / 2
            new = np.setdiff1d(np.flatnonzero(minded.any(axis=1)), limit)
            limit, gradient = np.concatenate([limit, new]), np.concatenate([gradient, self._gradient(new)])
            excess = np.where(minded[:, open_], share, -np.inf)[limit] * self._tolerance[limit, None]
            angle = self._angles(limit, now.voltage[:, again], values[:, again], errors[:, again])
            rows = Rows(gradient, self._radius[limit], self._tolerance[limit], excess, angle)
            exchange = case.exchange_mw(now.quantities[:, again])
            answer = cheapest_moves(moves, rows, moved[:, open_], room[:, open_], exchange, self.planned_exchange_mw)
            moved[:, open_], shadow[:, open_] = answer.moved, answer.shadow
            violation_cost[open_], predicted, binding = answer.violation_cost, answer.predicted, answer.binding
        return Response(moves.values(moved), flows, shadow[case.curtailment], violation_cost)

    def _retry(self, response: Response, flow: Ints, error_mw: Floats, tap_pos: Floats | None, exceeded: Mask) -> None:
        """Beyond a limit's peak the gradient points the wrong way. Where full curtailment holds, come from there."""
        moved = self._full_curtailment(error_mw)
        values = self._moves.values(moved)
        holds = (self._shares(self._solve(values, error_mw, tap_pos), values, error_mw) <= ACCEPTED_EXCESS).all(axis=0)
        if not holds.any():
            return
        flow, error_mw, tap_pos = flow[holds], error_mw[:, holds], _of_flows(tap_pos, np.flatnonzero(holds))
        second = self._from_the_other_side._improved(moved[:, holds], error_mw, tap_pos, exceeded[:, holds])
        mended = (self._shares(second.flows, second.values, error_mw) <= 1).all(axis=0)
        response.values[:, flow] = np.where(mended, second.values, values[:, holds])
        response.flows[flow] = self._solve(response.values[:, flow], error_mw, tap_pos)
        response.shadow_per_mwh[:, flow], response.violation_cost[flow] = second.shadow_per_mwh, 0

    def _full_curtailment(self, error_mw: Floats) -> Floats:
        """[move, flow]"""
        moved = self._moves.room(error_mw)
        moved[np.count_nonzero(self.case.uncertain.demand_sign < 0) :] = 0  # the sgens come first
        return moved

    def _shares(self, flows: Flows, values: Floats, error_mw: Floats) -> Floats:
        """[limit, flow] The excess, in tolerances."""
        excess, ratings = self.case.limits.excess(flows.quantities), self.case.units.ratings
        if len(ratings):
            excess = np.vstack([excess, np.abs(self._inverter_power(values, error_mw)) - ratings.sn_mva[:, None]])
        return excess / self._tolerance[:, None]

    def _angles(self, limit: Ints, voltage: Complexes, values: Floats, error_mw: Floats) -> Floats:
        """[limit, flow]"""
        limits, angle = self.case.limits, np.zeros((len(limit), values.shape[1]))
        inverter = limit >= len(limits)
        current = ~inverter & (self._radius[limit] > 0)
        angle[current] = np.angle(branch_current(self.case.network, limits.branch[limit[current]], voltage))
        angle[inverter] = np.angle(self._inverter_power(values, error_mw)[limit[inverter] - len(limits)])
        return angle

    def _gradient(self, limit: Ints) -> Complexes:
        """[limit, move]"""
        case, ratings, (inputs, flows) = self.case, self.case.units.ratings, self._anchor
        by_actuator, of_net = np.zeros((len(limit), len(case.actuators)), complex), limit < len(case.limits)
        if of_net.any():
            by_input = limit_gradient(self.flow, case.limits, limit[of_net], inputs, flows.voltage)
            by_actuator[of_net] = case.by_actuator.gradient(self.step, by_input)
        row, inverter = np.flatnonzero(~of_net), limit[~of_net] - len(case.limits)
        by_actuator[row, ratings.p_actuator[inverter]] = np.where(ratings.is_curtailed[inverter], -1, 1)
        by_actuator[row, ratings.q_actuator[inverter]] = 1j
        return by_actuator @ self._moves.matrix

    def _inverter_power(self, values: Floats, error_mw: Floats) -> Complexes:
        ratings = self.case.units.ratings
        return ratings.p_mw(self.step, values, error_mw) + 1j * values[ratings.q_actuator]

    def _solve(self, values: Floats, error_mw: Floats, tap_pos: Floats | None, with_voltage: bool = False) -> Flows:
        inputs = self.case.inputs(self.step, values, error_mw)
        return solve_stepping(self.flow, inputs, tap_pos, self._anchor[1].voltage[:, 0], with_voltage=with_voltage)

    @cached_property
    def _tolerance(self) -> Floats:
        return np.append(self.case.limits.tolerance, _RATING_TOLERANCE * self.case.units.ratings.sn_mva + 1e-12)

    @cached_property
    def _radius(self) -> Floats:
        limits = self.case.limits
        return np.append(np.where(limits.branch >= 0, limits.bound, 0), self.case.units.ratings.sn_mva)

    @cached_property
    def _moves(self) -> Moves:
        start = np.where(self.case.actuators.curtails, 0, self.set_points)
        return Moves(self.case, self.flow, self.step, start, self.down, self.up)

    @cached_property
    def _from_the_other_side(self) -> "OptimalRecourse":
        return replace(self, from_full_curtailment=True)

    @cached_property
    def _anchor(self) -> tuple[Floats, Flows]:
        moved = self._full_curtailment(np.zeros((len(self.case.uncertain), 1))) * self.from_full_curtailment
        inputs, flows = self.flow.solve_nearby(self.case.inputs(self.step, self._moves.values(moved)))
        if self._may_jump:  # between its steps, a tap stands still
            network, inputs = self.case.network, inputs.copy()
            controls = network.tap_controls
            inputs[network.inputs.tap_pos] = flows.quantities[network.quantities.tap_pos]
            inputs[network.inputs.tap_target_pu][controls.group[controls.discrete & (controls.group >= 0)]] = 0
        return inputs, flows

    @cached_property
    def _may_jump(self) -> bool:
        """Then the least curtailment may lie at a tap's step, where no iteration lands, and one that holds will do."""
        return self.taps_step and bool(len(self.case.network.tap_controls))


def _of_flows(tap_pos: Floats | None, flow: Ints) -> Floats | None:
    return None if tap_pos is None else tap_pos[:, flow]
