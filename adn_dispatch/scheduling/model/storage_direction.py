"""Keeping storage from charging and discharging at once, which a convex model does where wasting energy pays.

Which of the two a storage does in each step is an integer decision. It is left open until the model is nearly complete.
Then the convex solution, whose cost is a lower bound, is rounded. Only where that costs too much is it searched for.
"""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Ints, Mask
from adn_dispatch.convex.program import Expression, Program, Solution, value
from adn_dispatch.grid.case import Case
from adn_dispatch.scheduling.model.storage_rounding import CHARGE, DISCHARGE, OPEN, StorageFlows, ratings
from adn_dispatch.scheduling.model.units import Dispatch

_GOOD_ENOUGH, _SEARCH_GAP, _WORTH_A_NOTE = 3e-3, 2e-3, 5e-3  # shares of the cost
_SEARCH_UP_TO = 5_000  # variables: beyond, the first node alone takes longer than all iterations
_SEARCH_EFFORT = 150_000  # nodes × variables
_OPEN_ITERATIONS = 3  # at most, while the model still grows
_CHOICES = 3  # at most, as the model changes
_TRIALS_UP_TO = 15_000  # variables: beyond, the net directions are taken without a solve of their own


class StorageDirections:
    """The directions that the iterations keep to, and when they are chosen."""

    def __init__(self, case: Case, may_charge_and_discharge: bool) -> None:
        self._case, self._stay_open = case, may_charge_and_discharge
        self.direction: Ints = np.full((case.steps, len(case.units.storage.actuator)), OPEN)
        self.is_physical = True  # whether the last solution wastes no energy
        self.notes: list[str] = []
        self._iterations = self._choices = 0
        self._chooses_next = self._is_rounded_only = False
        self._cost = self._cost_when_chosen = self._gap = 0.0

    def for_case(self, case: Case) -> "StorageDirections":
        """All open again, for other storages."""
        directions = StorageDirections(case, self._stay_open)
        directions.is_physical, directions._iterations = self.is_physical, self._iterations
        return directions

    def minimise(self, program: Program, cost: Expression, dispatch: Dispatch, solver: str) -> None:
        """Solve a program that was stated with `direction`."""
        program.minimise(cost, solver)
        if self._stay_open or not self.direction.size:
            return
        choice = _Choice(self._case, program, cost, dispatch, solver)
        if self._chooses_next:
            self._is_rounded_only = program.size > _TRIALS_UP_TO
            self.direction, self._gap = (self.direction, 0.0) if self._is_rounded_only else choice.best()
            self._cost_when_chosen = float(value(cost))
            self._choices += 1 if program.size <= _SEARCH_UP_TO else _CHOICES
        elif self._is_rounded_only:
            self._gap = float(value(cost)) - self._cost_when_chosen
        self.notes = [_gap_note(self._gap)] if self._gap > _WORTH_A_NOTE * abs(self._cost_when_chosen) else []
        flows = choice.flows()
        self.is_physical, self._cost = not flows.wasting(self.direction).any(), float(value(cost))
        if self._choices:  # for the next iteration, wherever waste is left
            self.direction = flows.rounded(self.direction)

    def review(self, model_grew: bool, breaks_a_limit: bool) -> bool:
        """After an iteration: whether the next one is to choose the directions, for the first time or afresh."""
        self._iterations += 1
        if self._choices:
            outdated = abs(self._cost - self._cost_when_chosen) > _SEARCH_GAP * abs(self._cost)
            self._chooses_next = outdated and not model_grew and self._choices < _CHOICES
        else:
            is_time = not model_grew or self._iterations >= _OPEN_ITERATIONS
            self._chooses_next = is_time and not self.is_physical and not breaks_a_limit
        if self._chooses_next:
            self.direction = np.full_like(self.direction, OPEN)
        return self._chooses_next


def _gap_note(gap: float) -> str:
    return (
        "It would pay to charge and discharge a storage at once. Its directions were chosen with a bounded effort, "
        f"so the cost may be up to {gap:.3g} above the least."
    )


@dataclass(frozen=True, eq=False)
class _Trial:
    direction: Ints
    cost: float
    solution: Solution


@dataclass(frozen=True, eq=False)
class _Choice:
    """The directions for one program that has been solved."""

    case: Case
    program: Program
    cost: Expression
    dispatch: Dispatch
    solver: str

    def flows(self) -> StorageFlows:
        return StorageFlows(self.case, value(self.dispatch.charge_mw), value(self.dispatch.discharge_mw))

    def best(self) -> tuple[Ints, float]:
        """The directions, and by how much their cost may lie above the least. The program keeps their solution."""
        convex, bound = self.flows(), float(value(self.cost))
        if not convex.wasting().any():
            return convex.rounded(), 0.0
        best = self._trial(convex.rounded())

        def may_gain() -> bool:
            return best.cost - bound > _GOOD_ENOUGH * abs(best.cost)

        if may_gain() and self.program.size <= _SEARCH_UP_TO:
            direction, gap = self._search(convex.wasting())
            found = self._trial(direction)
            best, bound = _cheaper(best, found), max(bound, found.cost - gap * max(abs(found.cost), 1e-9))
        if may_gain() and (convex.alternating() != convex.rounded()).any():
            best = _cheaper(best, self._trial(convex.alternating()))
        self.program.restore(best.solution)
        return best.direction, best.cost - bound

    def _trial(self, direction: Ints) -> _Trial:
        """Solve with these directions, and round on until nothing is wasted."""
        while True:
            with self.program.trial():
                self.program.require(self.dispatch.charge_mw[direction == DISCHARGE] == 0)
                self.program.require(self.dispatch.discharge_mw[direction == CHARGE] == 0)
                solution = self.program.minimise(self.cost, self.solver)
            if not self.flows().wasting(direction).any():
                return _Trial(direction, float(value(self.cost)), solution)
            direction = self.flows().rounded(direction)

    def _search(self, wasting: Mask) -> tuple[Ints, float]:
        """The mixed-integer program's directions, and the gap that it proves as a share of their cost."""
        program, (most_charge, most_discharge) = self.program, ratings(self.case)
        with program.trial():
            charges = program.integers(*wasting.shape)
            program.require(charges >= 0)
            program.require(charges <= 1)
            program.require(self.dispatch.charge_mw <= most_charge * charges)
            program.require(self.dispatch.discharge_mw <= most_discharge * (1 - charges))
            gap = program.search(self.cost, _SEARCH_GAP, _SEARCH_EFFORT // program.size)
        if gap == np.inf:
            return self.flows().rounded(), gap
        direction = np.where(value(charges) > 0.5, CHARGE, DISCHARGE)
        return np.where(wasting | self.flows().at_work(), direction, OPEN), gap


def _cheaper(first: _Trial, second: _Trial) -> _Trial:
    return second if second.cost < first.cost else first
