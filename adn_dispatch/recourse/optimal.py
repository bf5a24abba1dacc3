"""The second stage (27) solved outright for given errors: the cheapest recourse that keeps the AC limits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.grid.accounts import flow_costs
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.flow import Flows, PowerFlow
from adn_dispatch.powerflow.tap_stepping import solve_stepping
from adn_dispatch.recourse.linear_program import Rows, cheapest_moves, cheapest_moves_each
from adn_dispatch.recourse.moves import Moves
from adn_dispatch.recourse.physical import hold_physical
from adn_dispatch.recourse.step_limits import StepLimits
from adn_dispatch.recourse.trust_region import TrustRegion

ACCEPTED_EXCESS = 0.1
"""The share of a limit's tolerance by which a flow may exceed it without calling for recourse."""

HOLDING_EXCESS = 5 * ACCEPTED_EXCESS
"""The share beyond which a recourse has failed."""

_ITERATIONS = 15
_EXACT_ITERATIONS = 4
_MISPRICED = 2e-3  # of the power scale: losses that the moves' prices did not foresee
_DESCENTS, _STRIDES = 12, np.array([0.04, 0.12, 0.3, 0.6, 1])


@dataclass(frozen=True, eq=False)
class Response:
    values: Floats  # [actuator, flow]
    flows: Flows
    shadow_per_mwh: Floats  # [uncertain, flow] what the limits and the tariff's kinks add to the cost of an error


@dataclass(frozen=True, eq=False)
class _Attempt:
    moved: Floats  # [move, flow]
    flows: Flows
    shadow: Floats  # [move, flow]
    minded: Mask  # [limit, flow] those that it has exceeded
    settled: Mask  # [flow] whether the iterations came to rest


@dataclass(frozen=True, eq=False)
class OptimalRecourse:
    """For one step. Repeats a linear program, with gradients from the forecast and excesses from the AC flow.

    A flow for which that fails gets gradients of its own. Where the limits cannot be kept, it exceeds them least.
    """

    case: Case
    flow: PowerFlow
    step: int
    set_points: Floats  # [actuator]
    down: Floats  # [actuator] how far each unit may move
    up: Floats
    planned_exchange_mw: float
    taps_step: bool = False  # whether `respond` is given positions, from which the automatic taps move in whole steps

    def respond(self, error_mw: Floats, tap_pos: Floats | None = None) -> Response:
        """For errors [uncertain, flow]. Without `tap_pos` [control, flow], taps hold the middle of their bands."""
        moves, count = self.moves, error_mw.shape[1]
        minded = np.zeros((len(self._limits.tolerance), count), bool)
        best = self._iterate(np.zeros((moves.matrix.shape[1], count)), error_mw, tap_pos, minded)
        if len(failed := np.flatnonzero(self._in_doubt(best, error_mw))):
            self._try_again(best, failed, best.moved[:, failed], error_mw, tap_pos)
            self._try_from_the_ends(best, error_mw, tap_pos)
        self._descend(best, error_mw, tap_pos)
        values = self._held(moves.values(best.moved), error_mw)
        return Response(values, best.flows, best.shadow[self.case.curtailment])

    def excess_at_forecast(self) -> Floats:
        """[limit] Without curtailment."""
        return self.case.limits.excess(self._anchor[1].quantities)[:, 0]

    @cached_property
    def moves(self) -> Moves:
        start = np.where(self.case.actuators.curtails, 0, self.set_points)
        return Moves(self.case, self.flow, self.step, start, self.down, self.up)

    def _iterate(
        self,
        moved: Floats,
        error_mw: Floats,
        tap_pos: Floats | None,
        minded: Mask,
        own_gradients: bool = False,
        surcharge: Floats | float = 0.0,
    ) -> _Attempt:
        """From `moved`. A flow minds only the limits that it has exceeded, so it does not depend on the others."""
        case, moves, limits, room = self.case, self.moves, self._limits, self.moves.room(error_mw)
        flows, shadow = self._solve(moves.values(moved), error_mw, tap_pos), np.zeros(moved.shape)
        exceeded = (limits.shares(flows.quantities, moves.values(moved), error_mw) > ACCEPTED_EXCESS).any(axis=0)
        sets_peak = case.tariff.peak_charge(case.exchange_mw(flows.quantities)) > 0
        may_pay = moves.may_pay() | np.any(surcharge) | sets_peak
        open_ = np.flatnonzero((~flows.converged | exceeded | minded.any(axis=0) | may_pay) & room.any(axis=0))
        # Where the voltage collapses, shedding is the one way to a flow that can be linearised.
        collapsed = np.ix_(np.flatnonzero(case.uncertain.is_load), np.flatnonzero(~flows.converged))
        moved[collapsed] = room[collapsed]
        trust = TrustRegion(moved.shape)
        limit, gradient = np.zeros(0, int), np.zeros((0, len(room)), complex)
        predicted, binding = np.zeros((0, len(open_))), np.zeros((0, len(open_)), bool)

        for iteration in range(_ITERATIONS + 1):
            if not len(open_):
                break
            values, errors = moves.values(moved[:, open_]), error_mw[:, open_]
            flows[open_] = now = self._solve(values, errors, _of_flows(tap_pos, open_), with_voltage=True)
            share = limits.shares(now.quantities, values, errors)
            # A row that binds must land where the program said; any other must merely hold.
            miss, aim = share.copy(), predicted / limits.tolerance[limit, None]
            must_land = binding & (iteration < _EXACT_ITERATIONS or not self._may_jump)
            miss[limit] = np.where(must_land, np.abs(share[limit] - aim), share[limit] - np.maximum(aim, 0))
            again = now.converged & ((miss > ACCEPTED_EXCESS / 2).any(axis=0) | (iteration == 0))
            open_, share, values, errors = open_[again], share[:, again], values[:, again], errors[:, again]
            if iteration == _ITERATIONS or not len(open_):
                break
            minded[:, open_] |= share > ACCEPTED_EXCESS / 2
            new = np.setdiff1d(np.flatnonzero(minded.any(axis=1)), limit)
            limit, quantities, voltage = np.concatenate([limit, new]), now.quantities[:, again], now.voltage[:, again]
            if own_gradients:
                flow, row = np.nonzero(minded[limit][:, open_].T)
                inputs = self._taps_at_rest(case.inputs(self.step, values, errors), quantities)
                gradient = self._gradient(limit[row], inputs[:, flow], voltage[:, flow])
            else:
                gradient = np.concatenate([gradient, self._gradient(new, self._anchor[0], self._anchor[1].voltage)])
            excess = np.where(minded[:, open_], share, -np.inf)[limit] * limits.tolerance[limit, None]
            angle = limits.angles(limit, voltage, values, errors)
            rows = Rows(gradient, limits.radius[limit], limits.tolerance[limit], excess, angle)
            low, high = trust.box(moved[:, open_], room[:, open_], open_)
            of_moves = moved[:, open_] - low, high - low, np.broadcast_to(surcharge, moved.shape)[:, open_]
            answer = (cheapest_moves_each if own_gradients else cheapest_moves)(
                moves, rows, *of_moves, case.exchange_mw(quantities), self.planned_exchange_mw
            )
            if own_gradients:
                trust.record(low + answer.moved - moved[:, open_], open_)
            moved[:, open_], shadow[:, open_] = low + answer.moved, answer.shadow
            predicted, binding = answer.predicted, answer.binding
        return _Attempt(moved, flows, shadow, minded, ~np.isin(np.arange(moved.shape[1]), open_) | self._may_jump)

    def _descend(self, best: _Attempt, error_mw: Floats, tap_pos: Floats | None) -> None:
        """Units that act on the same losses overshoot together. Then go on by the method of Frank and Wolfe."""
        moves, case = self.moves, self.case
        flow = np.flatnonzero(best.moved[len(case.uncertain) :].any(axis=0) & best.flows.converged)
        if not len(flow):
            return
        idle = self._solve(moves.values(0 * best.moved[:, flow]), error_mw[:, flow], _of_flows(tap_pos, flow))
        foreseen_mw = case.exchange_mw(idle.quantities) + moves.by_exchange @ best.moved[:, flow]
        missed_mw = case.exchange_mw(best.flows.quantities[:, flow]) - foreseen_mw
        flow = flow[np.abs(missed_mw) > _MISPRICED * case.power_scale_mw]
        for _ in range(_DESCENTS):
            if not len(flow):
                break
            start, errors, taps = best.moved[:, flow], error_mw[:, flow], _of_flows(tap_pos, flow)
            inputs = self._taps_at_rest(
                case.inputs(self.step, moves.values(start), errors), best.flows.quantities[:, flow]
            )
            aim = self._iterate(start.copy(), errors, taps, best.minded[:, flow], surcharge=moves.mispricing(inputs))
            best.minded[:, flow] = aim.minded
            for stride in _STRIDES:
                moved = start + stride * (aim.moved - start)
                on_the_way = replace(aim, moved=moved, flows=self._solve(moves.values(moved), errors, taps))
                self._keep_better(best, flow, on_the_way, error_mw, tap_pos)
            flow = flow[(best.moved[:, flow] != start).any(axis=0)]

    def _try_from_the_ends(self, best: _Attempt, error_mw: Floats, tap_pos: Floats | None) -> None:
        """Beyond a peak every gradient points the wrong way. So come from no or full curtailment, if that holds."""
        failed, is_load = np.flatnonzero(self._in_doubt(best, error_mw)), self.case.uncertain.is_load
        for curtailed in (np.zeros_like(is_load), ~is_load, is_load, np.ones_like(is_load)) if len(failed) else ():
            moved = self.moves.room(error_mw[:, failed])
            moved[~np.pad(curtailed, (0, len(moved) - len(curtailed)))] = 0
            flows = self._solve(self.moves.values(moved), error_mw[:, failed], _of_flows(tap_pos, failed))
            start = _Attempt(moved, flows, 0 * moved, best.minded[:, failed], np.ones(len(failed), bool))
            holds = self._excess(start, error_mw[:, failed]) <= ACCEPTED_EXCESS
            self._keep_better(best, failed, start, error_mw, tap_pos)
            if holds.any():
                self._try_again(best, failed[holds], moved[:, holds], error_mw, tap_pos)

    def _try_again(self, best: _Attempt, flow: Ints, moved: Floats, error_mw: Floats, tap_pos: Floats | None) -> None:
        own = error_mw[:, flow], _of_flows(tap_pos, flow), best.minded[:, flow]
        self._keep_better(best, flow, self._iterate(moved, *own, own_gradients=True), error_mw, tap_pos)

    def _keep_better(
        self, best: _Attempt, flow: Ints, other: _Attempt, error_mw: Floats, tap_pos: Floats | None
    ) -> None:
        """Take the other attempt at these flows where it exceeds the limits less or, if both hold, costs less."""
        errors = error_mw[:, flow]
        excess, cost = self._rank(best.moved[:, flow], best.flows.quantities[:, flow], errors)
        other_excess, other_cost = self._rank(other.moved, other.flows.quantities, errors)
        better = (other_excess < excess) | ((other_excess == excess) & (other_cost < cost))
        flow = flow[better]
        if not len(flow):
            return
        best.moved[:, flow], best.shadow[:, flow] = other.moved[:, better], other.shadow[:, better]
        best.flows[flow] = self._solve(
            self.moves.values(best.moved[:, flow]), errors[:, better], _of_flows(tap_pos, flow)
        )

    def _rank(self, moved: Floats, quantities: Floats, error_mw: Floats) -> tuple[Floats, Floats]:
        """[flow] The excess, which is the same for all flows that hold, and the cost."""
        values = self.moves.values(moved)
        costs = flow_costs(self.case, self.step, values, quantities, self.planned_exchange_mw)
        excess = np.maximum(self._limits.largest_share(quantities, values, error_mw), HOLDING_EXCESS)
        return excess, np.sum(list(costs.values()), axis=0)

    def _in_doubt(self, attempt: _Attempt, error_mw: Floats) -> Mask:
        return ~attempt.settled | (self._excess(attempt, error_mw) > HOLDING_EXCESS)

    def _excess(self, attempt: _Attempt, error_mw: Floats) -> Floats:
        return self._limits.largest_share(attempt.flows.quantities, self.moves.values(attempt.moved), error_mw)

    def _gradient(self, limit: Ints, inputs: Floats, voltage: Complexes) -> Complexes:
        """[limit, move]"""
        return self._limits.gradient(limit, inputs, voltage) @ self.moves.matrix

    def _solve(self, values: Floats, error_mw: Floats, tap_pos: Floats | None, with_voltage: bool = False) -> Flows:
        inputs = self.case.inputs(self.step, self._held(values, error_mw), error_mw)
        return solve_stepping(self.flow, inputs, tap_pos, self._anchor[1].voltage[:, 0], with_voltage=with_voltage)

    def _held(self, values: Floats, error_mw: Floats) -> Floats:
        """As the inverters would give them. At full P, a trace beyond the circle is much Q that is not there."""
        if not len(self.case.units.ratings):
            return values
        band = self.set_points - self.down, self.set_points + self.up
        return hold_physical(self.case, self.step, values.copy(), error_mw, *band)

    def _taps_at_rest(self, inputs: Floats, quantities: Floats) -> Floats:
        """The inputs for a gradient: between its steps, a tap stands still."""
        if self._may_jump:
            network, inputs = self.case.network, inputs.copy()
            controls = network.tap_controls
            inputs[network.inputs.tap_pos] = quantities[network.quantities.tap_pos]
            inputs[network.inputs.tap_target_pu][controls.group[controls.discrete & (controls.group >= 0)]] = 0
        return inputs

    @cached_property
    def _limits(self) -> StepLimits:
        return StepLimits(self.case, self.flow, self.step)

    @cached_property
    def _anchor(self) -> tuple[Floats, Flows]:
        inputs, flows = self.flow.solve_nearby(self.case.inputs(self.step, self.moves.idle[:, None]))
        return self._taps_at_rest(inputs, flows.quantities), flows

    @cached_property
    def _may_jump(self) -> bool:
        """Then the least curtailment may lie at a tap's step, where no iteration lands, and one that holds will do."""
        return self.taps_step and bool(len(self.case.network.tap_controls))


def _of_flows(tap_pos: Floats | None, flow: Ints) -> Floats | None:
    return None if tap_pos is None else tap_pos[:, flow]
