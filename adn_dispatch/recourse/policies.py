"""A day's decisions, and the four ways to act on them once the errors are known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.checks import require_choice
from adn_dispatch.exceptions import InputError
from adn_dispatch.powerflow.feeder import Feeder
from adn_dispatch.powerflow.flow import Flows
from adn_dispatch.recourse.optimal import ACCEPTED_EXCESS, OptimalRecourse
from adn_dispatch.recourse.rule import StepRule, rule_relief

RECOURSES = ("rule", "as_needed", "optimal", "none")
_HALVINGS = 12


@dataclass(frozen=True, eq=False)
class Operation:
    feeder: Feeder
    controls: Floats  # [step, control]
    planned_relief_mw: Floats  # [step, source] at the forecast
    relief_is_first_stage: bool  # whether the planned relief stands even without recourse
    rule: list[StepRule] | None

    @cached_property
    def inputs(self) -> Floats:
        """[input, step] At the forecast, without relief."""
        return self.feeder.case.inputs(self.controls)

    @cached_property
    def planned(self) -> Flows:
        """One flow a step, at the forecast."""
        case = self.feeder.case
        inputs = self.inputs - case.by_source.inputs(np.arange(case.steps), self.planned_relief_mw.T)
        return self.feeder.flow.solve(inputs, with_voltage=True, tolerance_pu=1e-11)

    @cached_property
    def planned_exchange_mw(self) -> Floats:
        return self.feeder.exchange_mw(self.planned.quantities)

    def check_recourse(self, recourse: str) -> None:
        require_choice("recourse", recourse, RECOURSES)
        if self.rule is None and recourse in ("rule", "as_needed"):
            raise InputError(
                f"recourse={recourse!r} needs a rule, which only method='dro' gives. Use 'optimal' or 'none'."
            )

    def respond(self, recourse: str, step: int, error_mw: Floats) -> tuple[Floats, Flows]:
        """The relief [source, flow] for errors [source, flow], and the AC flows that result."""
        if recourse == "optimal":
            response = self._optimal[step].respond(error_mw)
            return response.relief_mw, response.flows
        if recourse == "as_needed":
            return self._as_needed(step, error_mw)
        relief = self._by_rule(step, error_mw) if recourse == "rule" else self._as_planned(step, error_mw)
        return relief, self._solve(step, error_mw - relief)

    def _by_rule(self, step: int, error_mw: Floats) -> Floats:
        assert self.rule is not None
        if not len(self.rule[step].acting):
            return np.zeros_like(error_mw)
        return self._physical(step, error_mw, rule_relief(self.rule[step], np.ascontiguousarray(error_mw)))

    def _as_planned(self, step: int, error_mw: Floats) -> Floats:
        return self._physical(step, error_mw, self.planned_relief_mw[step, :, None] * self.relief_is_first_stage)

    def _physical(self, step: int, error_mw: Floats, relief_mw: Floats) -> Floats:
        room = self.feeder.case.sources.relief_room(step, error_mw)
        return np.minimum(np.maximum(relief_mw, 0), room, out=room)

    def _as_needed(self, step: int, error_mw: Floats) -> tuple[Floats, Flows]:
        """The smallest share of the rule that keeps the limits, by bisection; all of it where none does."""
        full, flows = self._by_rule(step, error_mw), self._solve(step, error_mw)
        share = np.zeros(error_mw.shape[1])
        needy = np.flatnonzero(~self._holds(flows) & full.any(axis=0))
        if len(needy):
            error, relief, enough = error_mw[:, needy], full[:, needy], np.ones(len(needy))
            for halving in range(1, _HALVINGS + 1):
                trial = enough - 0.5**halving
                enough = np.where(self._holds(self._solve(step, error - trial * relief)), trial, enough)
            final = self._solve(step, error - enough * relief)
            share[needy], flows.quantities[:, needy], flows.converged[needy] = enough, final.quantities, final.converged
        return share * full, flows

    def _holds(self, flows: Flows) -> Mask:
        limits = self.feeder.case.limits
        return np.all(limits.excess(flows.quantities) <= ACCEPTED_EXCESS * limits.tolerance[:, None], axis=0)

    def _solve(self, step: int, change_mw: Floats) -> Flows:
        inputs = self.feeder.case.by_source.inputs(step, change_mw)
        inputs += self.inputs[:, step, None]
        return self.feeder.flow.solve(inputs, self.planned.voltage[:, step])

    @cached_property
    def _optimal(self) -> list[OptimalRecourse]:
        return [
            OptimalRecourse(self.feeder, step, self.inputs[:, [step]], exchange)
            for step, exchange in enumerate(self.planned_exchange_mw)
        ]
