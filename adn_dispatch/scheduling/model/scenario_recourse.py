"""The recourse (27) written out once for every scenario, each on the tangents of its own AC flow."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse, joined, summing
from adn_dispatch.convex.program import Cost, Expression, Program, value
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.tangents import Tangent
from adn_dispatch.scheduling.model.branch_currents import BranchCurrents, Squares
from adn_dispatch.scheduling.model.limits import by_step
from adn_dispatch.scheduling.model.reserves import add_reserves
from adn_dispatch.scheduling.model.units import Dispatch

_REFUNDED = 0.99


@dataclass(frozen=True, eq=False)
class Scenarios:
    step: Ints  # [scenario]
    error_mw: Floats  # [scenario, uncertain]
    weight: Floats  # [scenario] its probability within its step

    def __len__(self) -> int:
        return len(self.step)

    def __add__(self, other: "Scenarios") -> "Scenarios":
        return joined([self, other], axis=0)

    @classmethod
    def at_forecast(cls, case: Case, weight: float) -> "Scenarios":
        return cls(np.arange(case.steps), np.zeros(case.uncertain.forecast.p_mw.shape), np.full(case.steps, weight))


class ScenarioRecourse:
    """An *action* is a curtailment, or a unit's departure from its set-point. Those that `may_act` are variables."""

    def __init__(self, program: Program, case: Case, scenarios: Scenarios, may_act: Mask, last: Floats) -> None:
        """`may_act` and the `last` actions are [scenario, actuator]."""
        self.program, self.case, self.scenarios, self.may_act, self._last = program, case, scenarios, may_act, last
        self.scenario, self.actuator = np.nonzero(may_act)  # [action]
        self.step = scenarios.step[self.scenario]
        self.curtails = case.actuators.curtails[self.actuator]
        room = case.uncertain.curtailable_mw(scenarios.step, scenarios.error_mw.T).T
        size = np.full(len(self.actuator), case.power_scale_mw / 10)
        size[self.curtails] = room[self.scenario[self.curtails], self.actuator[self.curtails]]
        share = program.numbers(len(size))
        program.require(share[self.curtails] >= 0)  # (13), (14)
        program.require(share[self.curtails] <= 1)
        self.action = share * size
        self.change = self.action - last[may_act]

    def keep_physical(self, dispatch: Dispatch) -> None:
        """A unit's action lies in its reserve, and the power of PV and wind in their circles."""
        case = self.case
        program = self.program
        unit = ~self.curtails
        held = np.zeros(case.actuators.low.shape, bool)
        place = (self.step[unit], self.actuator[unit])
        held[place] = True
        reserves = add_reserves(program, case, dispatch, held)
        program.require(self.action[unit] <= reserves.up[place])
        program.require(-self.action[unit] <= reserves.down[place])

        plants, step = case.units.ratings.plants, self.scenarios.step
        outcome = plants.forecast_mw[step] + self.scenarios.error_mw[:, plants.p_actuator]
        acts = self.may_act[:, plants.p_actuator] | self.may_act[:, plants.q_actuator]
        highest_idle = np.full(plants.forecast_mw.shape, -np.inf)  # it stands for the others in which nothing acts
        np.maximum.at(highest_idle, step, np.where(acts, -np.inf, outcome))
        most_q = np.maximum(-case.actuators.low, case.actuators.high)[:, plants.q_actuator][step]
        scenario, plant = np.nonzero(
            (np.hypot(outcome, most_q) > plants.sn_mva) & (acts | (outcome == highest_idle[step]))
        )
        p = outcome[scenario, plant] - self._of(scenario, plants.p_actuator[plant])
        q = reserves.set_points[step[scenario], plants.q_actuator[plant]] + self._of(scenario, plants.q_actuator[plant])
        program.require_circle(np.ones(len(plant)), p / plants.sn_mva[plant], q / plants.sn_mva[plant])

    def effect(self, scenario: Ints, by_actuator: Floats) -> Expression:
        """[row] Of the actions' change, on figures with gradients [row, actuator], each in its `scenario`."""
        row, actuator = np.nonzero(self.may_act[scenario] & (by_actuator != 0))
        entries = by_actuator[row, actuator], (row, self._number[scenario[row], actuator])
        return sparse.csr_array(entries, shape=(len(scenario), len(self.actuator))) @ self.change

    def linear(self, tangent: Tangent, change: Expression) -> Expression:
        """[scenario] A figure of its flow, with a `change` of the units' set-points."""
        by_units = by_step(self.scenarios.step, tangent.by_actuator * ~self.case.actuators.curtails, self.case.steps)
        return tangent.mw + by_units @ change + self.effect(np.arange(len(self.scenarios)), tangent.by_actuator)

    def own_cost(self, set_points: Floats, dispatch: Dispatch) -> Expression:
        """[scenario] Per hour: what the actions add to the actuators' costs, with squares straightened at the last."""
        curves = self.case.cost_curves
        step = self.scenarios.step
        count = len(self.scenarios)
        by_scenario = summing(self.scenario, count)
        last = self._last[self.may_act]
        slope = curves.slope(set_points)[self.step, self.actuator]
        bend = curves.quadratic[self.actuator] * last
        move = dispatch.change.reshape(set_points.shape)[self.step, self.actuator]
        cost = by_scenario @ (self.action * (slope + 2 * bend) + move * (2 * bend) - bend * last)
        # |x + action − at|, less |x − at|, which the set-point has paid. A trace of that stays, to keep it convex.
        scenario, kink = np.nonzero(self.may_act[:, curves.kink_actuator])
        place = (step[scenario], curves.kink_actuator[kink])
        at = curves.kink_at[step[scenario], kink]
        beyond = dispatch.set_points.reshape(set_points.shape)[place] - at + self._of(scenario, place[1])
        size = (
            2 * self.program.positive_part(beyond) - beyond - _REFUNDED * dispatch.kink_distance[step[scenario], kink]
        )
        return cost + (summing(scenario, count) * curves.kink_weight[kink]) @ size

    def mean_change(self, weight: Floats) -> Expression:
        """[step × actuator] Of the units' actions, under the scenarios' weights."""
        place = self.step * len(self.case.actuators) + self.actuator
        return (summing(place, self.case.actuators.low.size) * (weight[self.scenario] * ~self.curtails)) @ self.change

    def damping_cost(self, damping: Floats, weight: Floats) -> Cost:
        """Per hour, of the actions' change in scenarios of that `weight`."""
        weights = weight[self.scenario] * damping[self.step, self.actuator]
        return self.program.weighted_squares(self.change, weights)

    def curvature(self, currents: BranchCurrents, price: Floats, weight: Floats) -> Cost:
        """Per hour, of the losses at `price` [step] and of the units' costs. It steers, and is zero at the end."""
        unit = np.flatnonzero(~self.curtails)
        if not len(unit):
            return 0.0
        of_units = Squares.of_quadratic_costs(self.case)
        blocks = {}
        for step in np.unique(self.step[unit]).tolist():
            root = (currents.loss_mw(step).times(price[step]) + of_units).matrix(len(self.case.actuators))
            root = root[:, self.case.actuators.holds_reserve[step]]
            blocks[step] = (root.conj().T @ root).real.toarray()
        parts = []
        for scenario in np.unique(self.scenario[unit]):
            step = self.scenarios.step[scenario]
            acts = self.may_act[scenario, self.case.actuators.holds_reserve[step]]
            parts.append(weight[scenario] * blocks[step][np.ix_(acts, acts)])
        return self.program.quadratic(self.change[unit], sparse.block_diag(parts))

    def solved(self) -> Floats:
        """[scenario, actuator] The actions, without the solver's last digits."""
        action = np.zeros(self.may_act.shape)
        action[self.may_act] = np.where(self.curtails, np.maximum(value(self.action), 0), value(self.action))
        noise = 1e-8 * self.case.power_scale_mw * self.case.actuators.is_power
        return np.where(np.abs(action) < noise, 0, action)

    @property
    def _number(self) -> Ints:
        """[scenario, actuator] Each action's place, where there is one."""
        return np.cumsum(self.may_act).reshape(self.may_act.shape) - 1

    def _of(self, scenario: Ints, actuator: Ints) -> Expression:
        """These actions, or 0 where there is none."""
        row = np.flatnonzero(self.may_act[scenario, actuator])
        entries = np.ones(len(row)), (row, self._number[scenario[row], actuator[row]])
        pick: Sparse = sparse.csr_array(entries, shape=(len(scenario), len(self.actuator)))
        return pick @ self.action
