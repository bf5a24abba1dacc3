"""A day's decisions, and the four ways to act on them once the errors are known."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.checks import require_choice
from adn_dispatch.choices import RECOURSES, RULE_RECOURSES
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.flow import Flows, PowerFlow
from adn_dispatch.powerflow.tap_stepping import resting_positions, solve_stepping
from adn_dispatch.recourse.optimal import ACCEPTED_EXCESS, OptimalRecourse
from adn_dispatch.recourse.physical import hold_physical
from adn_dispatch.recourse.reserve import Band
from adn_dispatch.recourse.rule import StepRule, rule_values

_BY_STATE = ("as_needed", "optimal")
_HALVINGS = 12


@dataclass(frozen=True, eq=False)
class Operation:
    case: Case
    flow: PowerFlow
    set_points: Floats  # [step, actuator]
    curtails_day_ahead: bool  # whether the curtailment at the forecast stands even without recourse
    rule: list[StepRule] | None
    reserve: Band | None = None  # what the schedule counts on from the real-time units
    is_capped: Mask | None = None  # [step, uncertain] whether the rule curtails all surplus beyond the range
    peak_mw: float = 0.0  # the highest import whose charge the plan has counted

    @cached_property
    def band(self) -> Band:
        """Within which every recourse keeps the units: the reserve, and the room that the plan leaves beside it."""
        if not self.case.actuators.holds_reserve.any():
            return Band.none(self.case)
        return (self.reserve or Band.none(self.case)).widened(self.case, self.set_points)

    @cached_property
    def inputs(self) -> Floats:
        """[input, step] At the forecast."""
        return self.case.forecast_inputs(self.set_points)

    @cached_property
    def planned(self) -> Flows:
        """One flow a step, at the forecast, with the automatic taps carried from each step to the next."""
        network = self.case.network
        flows = self.flow.solve(self.inputs, with_voltage=True, tolerance_pu=1e-11)
        tap_pos = network.taps.position[network.tap_controls.tap, None]
        for step in range(self.case.steps) if len(tap_pos) else ():
            own = solve_stepping(self.flow, self.inputs[:, [step]], tap_pos, with_voltage=True, tolerance_pu=1e-11)
            flows[np.array([step])], tap_pos = own, resting_positions(network, own, tap_pos)
        return flows

    def tap_pos_before(self, step: int) -> Floats:
        """[control] Where the automatic taps stand as a step begins, if the forecast has come true until then."""
        network = self.case.network
        solved = np.flatnonzero(self.planned.converged[:step])
        tap_pos = (
            self.planned.quantities[network.quantities.tap_pos, solved[-1]] if len(solved) else network.taps.position
        )
        return tap_pos[network.tap_controls.tap]

    @cached_property
    def planned_exchange_mw(self) -> Floats:
        return self.case.exchange_mw(self.planned.quantities)

    @cached_property
    def planned_energy_mwh(self) -> Floats:
        """[step, storage] At each step's end."""
        storage = self.case.units.storage
        return storage.energy_mwh(self.set_points[:, storage.actuator])

    def check_recourse(self, recourse: str) -> None:
        require_choice("recourse", recourse, RECOURSES)
        if self.rule is None and recourse in RULE_RECOURSES:
            raise InputError(
                f"recourse={recourse!r} needs a rule, which only method='dro' gives. Use 'optimal' or 'none'."
            )
        if recourse in _BY_STATE and (unmeasured := self.case.uncertain.unmeasured_words):
            message = (
                f"recourse={recourse!r} needs the net's state, and takes what is not measured ({unmeasured}) to be as "
                "forecast. Limits may break: only a DRO schedule's rule guards against these errors."
            )
            warnings.warn(message, AdnWarning, stacklevel=3)

    def respond(
        self, recourse: str, step: int, error_mw: Floats, tap_pos: Floats | None = None
    ) -> tuple[Floats, Flows]:
        """The actuators' values [actuator, flow] for errors [uncertain, flow], and the AC flows that result.

        The automatic taps set out from `tap_pos` [control, flow], by default from `tap_pos_before`.
        """
        if tap_pos is None:
            tap_pos = np.repeat(self.tap_pos_before(step)[:, None], error_mw.shape[1], axis=1)
        if recourse in _BY_STATE:
            return self._by_state(recourse, step, error_mw, tap_pos)
        values = self.by_rule(step, error_mw) if recourse == "rule" else self._without_recourse(step, error_mw)
        return values, self._solve(step, values, error_mw, tap_pos)

    def by_rule(self, step: int, error_mw: Floats) -> Floats:
        """[actuator, flow] Held within what is physically possible."""
        return self._physical(step, error_mw, self.asked_by_rule(step, error_mw))

    def asked_by_rule(self, step: int, error_mw: Floats) -> Floats:
        """[actuator, flow] A capped generator goes back to its range's edge, and the others answer that edge."""
        assert self.rule is not None
        rule, error_mw = self.rule[step], np.ascontiguousarray(error_mw)
        if self.is_capped is None or not self.is_capped[step].any():
            return rule_values(rule, error_mw)
        beyond_mw = np.maximum(error_mw - rule.points[:, -1:], 0) * self.is_capped[step, :, None]
        values = rule_values(rule, error_mw - beyond_mw)
        values[self.case.curtailment] += beyond_mw
        return values

    def _by_state(self, recourse: str, step: int, error_mw: Floats, tap_pos: Floats) -> tuple[Floats, Flows]:
        """It decides on the state that the measured errors give, and meets the one that all of them do."""
        measured = self.case.uncertain.measured
        known_mw = error_mw if measured.all() else error_mw * measured[:, None]
        if recourse == "optimal":
            response = self._optimal[step].respond(known_mw, tap_pos)
            values, flows = response.values, response.flows
        else:
            values, flows = self._as_needed(step, known_mw, tap_pos)
        if measured.all():
            return values, flows
        values = self._physical(step, error_mw, values)
        return values, self._solve(step, values, error_mw, tap_pos)

    def _without_recourse(self, step: int, error_mw: Floats) -> Floats:
        values = np.repeat(self.set_points[step, :, None], error_mw.shape[1], axis=1)
        values[self.case.curtailment] *= self.curtails_day_ahead
        return self._physical(step, error_mw, values)

    def _physical(self, step: int, error_mw: Floats, values: Floats) -> Floats:
        lowest, highest = self.set_points[step] - self.band.down[step], self.set_points[step] + self.band.up[step]
        return hold_physical(self.case, step, values, error_mw, lowest, highest)

    def _as_needed(self, step: int, error_mw: Floats, tap_pos: Floats) -> tuple[Floats, Flows]:
        """The smallest share of the rule that keeps the limits and the peak, by bisection. Else all of it."""
        values = self._without_recourse(step, error_mw)
        action, flows = self.by_rule(step, error_mw) - values, self._solve(step, values, error_mw, tap_pos)
        needy = np.flatnonzero(~self._holds(flows) & action.any(axis=0))
        if len(needy):
            error, idle, action, enough = error_mw[:, needy], values[:, needy], action[:, needy], np.ones(len(needy))
            for halving in range(1, _HALVINGS + 1):
                trial = enough - 0.5**halving
                enough = np.where(
                    self._holds(self._solve(step, idle + trial * action, error, tap_pos[:, needy])), trial, enough
                )
            values[:, needy] = idle + enough * action
            flows[needy] = self._solve(step, values[:, needy], error, tap_pos[:, needy])
        return values, flows

    def _holds(self, flows: Flows) -> Mask:
        limits = self.case.limits
        sets_peak = self._priced.tariff.peak_charge(self.case.exchange_mw(flows.quantities)) > 0
        return (
            np.all(limits.excess(flows.quantities) <= ACCEPTED_EXCESS * limits.tolerance[:, None], axis=0) & ~sets_peak
        )

    def _solve(self, step: int, values: Floats, error_mw: Floats, tap_pos: Floats) -> Flows:
        return solve_stepping(
            self.flow, self.case.inputs(step, values, error_mw), tap_pos, self.planned.voltage[:, step]
        )

    @cached_property
    def _priced(self) -> Case:
        return self.case.with_peak(self.peak_mw)

    @cached_property
    def _optimal(self) -> list[OptimalRecourse]:
        by_step = zip(self.set_points, self.band.down, self.band.up, self.planned_exchange_mw, strict=True)
        return [
            OptimalRecourse(self._priced, self.flow, step, set_points, down, up, exchange, taps_step=True)
            for step, (set_points, down, up, exchange) in enumerate(by_step)
        ]
