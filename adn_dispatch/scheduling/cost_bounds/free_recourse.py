"""The units and a free recourse in each scenario, stated so that no true schedule is cut off or overpriced."""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask, summing
from adn_dispatch.convex.program import Expression, Program
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios
from adn_dispatch.scheduling.model.units import add_ramps_and_stores, add_units

_TANGENTS = 33  # below a real-time unit's quadratic cost


class FreeValues:
    """A real-time unit's set-point stands for the mean of its values, which keeps all its convex constraints."""

    def __init__(self, program: Program, case: Case, scenarios: Scenarios, ends: Floats) -> None:
        """`ends` [2, scenario, actuator] are the values' ranges."""
        self.program, self.case, self.scenarios, self._ends = program, case, scenarios, ends
        self._moves = moves = np.asarray(case.actuators.holds_reserve.any(axis=0))
        dispatch = add_units(program, _without_costs(case, moves), case.actuators.idle)  # (11), (12)
        set_points = dispatch.set_points.reshape(case.steps, -1)
        is_free = moves | case.actuators.curtails

        width = (ends[1] - ends[0]) * is_free
        place = np.flatnonzero(width)
        size = np.minimum(width, case.power_scale_mw).ravel()
        middle = np.clip(0, *ends).ravel()[place]
        own = program.numbers(len(place)) * size[place]
        program.require(own >= ends[0].ravel()[place] - middle)  # (13), (14)
        program.require(own <= ends[1].ravel()[place] - middle)
        free = (summing(place, width.size) @ own).reshape(width.shape) + np.clip(0, *ends) * is_free
        self.values = set_points[scenarios.step] * ~is_free + free  # [scenario, actuator]
        self.first_stage_cost, self._on_off = dispatch.cost, dispatch.on_off
        if all(self._on_off.shape):
            self._on_off.require(np.full(self._on_off.shape, np.nan))
        self._keep_ratings()
        if moves.any():
            self._keep_units(set_points)

    def cost(self) -> Expression:
        """[scenario] Per hour, of the recourse and the real-time units."""
        curves, step, moves = self.case.cost_curves, self.scenarios.step, self._moves
        cost = self.values @ (curves.linear * (moves | self.case.actuators.curtails))
        kink = np.flatnonzero(moves[curves.kink_actuator])
        actuator = curves.kink_actuator[kink]
        at = curves.kink_at[step][:, kink]
        beyond = self.values[:, actuator] - at
        most = np.abs(self._ends[..., actuator] - at).max(axis=0)
        cost += above(self.program, [beyond, -beyond], most) @ curves.kink_weight[kink]

        actuator, scale = np.flatnonzero(moves & (curves.quadratic > 0)), self.case.power_scale_mw
        if len(actuator):
            ends = self._ends[..., actuator]
            low, high = np.clip(ends, -2 * scale, 2 * scale)
            tangents = [
                (self.values[:, actuator] * (2 * at) - at**2) / scale for at in np.linspace(low, high, _TANGENTS)
            ]
            cost += above(self.program, tangents, (ends**2).max(axis=0) / scale) @ (scale * curves.quadratic[actuator])
        return cost

    def _keep_ratings(self) -> None:
        ratings, scenarios = self.case.units.ratings, self.scenarios
        ratings = ratings[ratings.is_curtailed | self._moves[ratings.p_actuator] | self._moves[ratings.q_actuator]]
        outcome = ratings.p_mw(scenarios.step, np.zeros(self._ends[0].T.shape), scenarios.error_mw.T).T
        p_mw = self.values[:, ratings.p_actuator] * np.where(ratings.is_curtailed, -1, 1) + outcome
        q_mvar = self.values[:, ratings.q_actuator]
        self.program.require_circle(np.ones(p_mw.size), p_mw / ratings.sn_mva, q_mvar / ratings.sn_mva)

    def _keep_units(self, set_points: Expression) -> None:
        """The recourse sees only its own step's errors, so any sequence of scenarios must keep ramps and energies."""
        case, program, step = self.case, self.program, self.scenarios.step
        weight = self.scenarios.weight / np.bincount(step, self.scenarios.weight)[step]
        program.require(((summing(step, case.steps) * weight) @ self.values - set_points)[:, self._moves] == 0)
        demand = self.scenarios.error_mw @ case.uncertain.demand_sign
        is_odd = np.arange(case.steps) % 2 == 1
        lowest = _least_by_step(step, demand)
        highest = _least_by_step(step, -demand)
        for chosen in (lowest, highest, np.where(is_odd, lowest, highest), np.where(is_odd, highest, lowest)):
            add_ramps_and_stores(program, case, self.values[chosen], self._on_off)


def above(program: Program, pieces: list[Expression], most: Floats) -> Expression:
    """The largest of some powers and 0, wherever less is cheaper. It is known to be at most `most`."""
    largest = program.megawatts(*most.shape, nonneg=True)
    program.require(largest <= most + 1)
    for piece in pieces:
        program.require(largest >= piece)
    return largest


def _least_by_step(step: Ints, figure: Floats) -> Ints:
    order = np.lexsort([figure, step])
    return order[np.unique(step[order], return_index=True)[1]]


def _without_costs(case: Case, actuators: Mask) -> Case:
    curves = case.cost_curves
    kink = ~actuators[curves.kink_actuator]
    curves = replace(
        curves,
        linear=curves.linear * ~actuators,
        quadratic=curves.quadratic * ~actuators,
        kink_actuator=curves.kink_actuator[kink],
        kink_weight=curves.kink_weight[kink],
        kink_at=curves.kink_at[:, kink],
    )
    return replace(case, cost_curves=curves)
