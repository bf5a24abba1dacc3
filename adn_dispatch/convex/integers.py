"""The one driver for integer decisions in a sequence of programs: relax, round, fix, and state the gap.

A *choice* has a whole number for each entry of a decision, or NaN where the entry is open. All entries are open until
the model is nearly complete. Then the last program chooses, and the later programs keep that choice.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.program import Cost, Program, Solution, value
from adn_dispatch.exceptions import InfeasibleError, SolverError

Choices = dict[type, Floats]  # by kind of decision

_GAP = 1e-3  # of the cost: a choice this close to the bound is good enough
_WORTH_A_NOTE = 5e-3
_SEARCH_UP_TO = 5_000  # variables: beyond, the first node alone takes longer than all iterations
_SEARCH_EFFORT = 200_000  # nodes × variables
_TRIALS_UP_TO = 15_000  # variables: beyond, the first rounding is taken untried
_OPEN_ITERATIONS = 12  # at most, while the model still grows
_OPEN_ITERATIONS_IF_LARGE = 3  # where each takes seconds
_MOST_CHOICES = 4


class IntegerDecision(ABC):
    """Its variables [step, item] in one program."""

    words: str  # for a note: what was chosen
    shape: tuple[int, ...]
    may_not_fit = False  # whether a rounding can break a constraint, so that it is tried however large the program is

    @abstractmethod
    def require(self, choice: Floats) -> None:
        """Fix the chosen entries, and state the relaxation of the open ones."""

    @abstractmethod
    def require_integers(self) -> Callable[[], Floats]:
        """State the decision with integer variables. Returns what reads the choice after the search."""

    @abstractmethod
    def roundings(self, solve: Callable[[], Solution]) -> Iterator[Floats]:
        """Choices near the relaxed solution, the most promising first. `solve` leaves this decision's `require` out."""

    @abstractmethod
    def is_whole(self, choice: Floats) -> bool:
        """Whether the solution is as good as whole in the entries that `choice` leaves open."""

    def completed(self, choice: Floats) -> Floats:
        """With more entries fixed, where the solution is not whole. Override it if roundings leave entries open."""
        return choice


class IntegerDriver:
    def __init__(self, stays_relaxed: bool) -> None:
        self._stays_relaxed = stays_relaxed
        self._iterations = 0
        self.is_whole = True  # whether the last solution is
        self.reopen()

    def reopen(self) -> None:
        self.choices: Choices = {}  # empty while all is open
        self._choices_made = 0

    def minimise(self, program: Program, cost: Cost, decisions: Sequence[IntegerDecision], solver: str) -> None:
        self._problem = problem = _Problem(program, cost, [each for each in decisions if all(each.shape)], solver)
        choices = problem.open_choices() | self.choices
        problem.solve(choices)
        self._cost = float(value(cost))
        self.is_whole = self._stays_relaxed or all(each.is_whole(choices[type(each)]) for each in problem.decisions)
        if self.choices:
            self.choices = {type(each): each.completed(choices[type(each)]) for each in problem.decisions}
        self._iterations += 1

    def choose_if_due(self, model_grew: bool, breaks_a_limit: bool) -> bool:
        """On the last program, whose solution is lost by that. Returns whether there are new choices."""
        if not self.choices:
            patience = _OPEN_ITERATIONS if self._problem.allows_trials else _OPEN_ITERATIONS_IF_LARGE
            is_due = not (self.is_whole or breaks_a_limit) and (not model_grew or self._iterations >= patience)
        else:
            is_outdated = self._drift > _GAP * abs(self._cost) and (breaks_a_limit or self._problem.allows_trials)
            is_due = is_outdated and not model_grew and self._choices_made < _MOST_CHOICES
        if not is_due:
            return False
        before = self.choices
        if before:
            self._problem.solve(self._problem.open_choices())
        self.choices, self._gap = self._problem.choose(before)
        self._cost_when_chosen = float(value(self._problem.cost))
        self._choices_made += 1
        return not before or any(not np.array_equal(before[kind], self.choices[kind], True) for kind in before)

    def notes(self) -> list[str]:
        if not self.choices or self._gap + self._drift <= _WORTH_A_NOTE * abs(self._cost):
            return []
        chosen = [each.words for each in self._problem.decisions if not np.isnan(self.choices[type(each)]).all()]
        return [
            f"{' and '.join(chosen).capitalize()} were chosen with a bounded effort, so the cost may be up to "
            f"{self._gap + self._drift:.3g} above the least."
        ]

    @property
    def _drift(self) -> float:
        """Of the cost since the choice, as the model has changed."""
        return abs(self._cost - self._cost_when_chosen)


@dataclass(frozen=True, eq=False)
class _Trial:
    choice: Floats
    cost: float
    solution: Solution


@dataclass(frozen=True, eq=False)
class _Problem:
    """One program with its decisions."""

    program: Program
    cost: Cost
    decisions: list[IntegerDecision]
    solver: str

    @property
    def allows_trials(self) -> bool:
        return self.program.size <= _TRIALS_UP_TO

    def open_choices(self) -> Choices:
        return {type(each): np.full(each.shape, np.nan) for each in self.decisions}

    def solve(self, choices: Choices) -> Solution:
        with self.program.trial():
            self._require(choices)
            return self.program.minimise(self.cost, self.solver)

    def choose(self, before: Choices) -> tuple[Choices, float]:
        """From the relaxed solution, one decision after the other. Also returns how far the cost may be too high."""
        choices = self.open_choices()
        relaxed = self.program.solution
        gap = 0.0
        for decision in self.decisions:
            if decision.is_whole(choices[type(decision)]):
                continue
            others = {kind: choice for kind, choice in choices.items() if kind is not type(decision)}
            if self.allows_trials or decision.may_not_fit:
                best, bound = self._best(decision, others, before.get(type(decision)))
                if best.cost == np.inf and decision.may_not_fit:
                    raise InfeasibleError(
                        f"No choice of {decision.words} was found that fits their own limits. Lower a minimum power "
                        "or a minimum time, or give the energy more room."
                    )
                gap += max(best.cost - bound, 0)
            else:
                best = _Trial(next(decision.roundings(partial(self.solve, others))), np.nan, relaxed)
            self.program.restore(best.solution)
            choices[type(decision)] = best.choice
        return choices, gap

    def _best(self, decision: IntegerDecision, others: Choices, before: Floats | None) -> tuple[_Trial, float]:
        """The cheapest of the roundings, the choice `before` and a search. Also a bound below all choices."""
        bound, best = float(value(self.cost)), None
        for choice in chain(decision.roundings(partial(self.solve, others)), [] if before is None else [before]):
            best = _cheaper(best, self._trial(decision, choice, others))
            if best.cost - bound <= _GAP * abs(bound):
                return best, bound
        assert best is not None
        if self.program.size <= _SEARCH_UP_TO or (best.cost == np.inf and decision.may_not_fit):
            with self.program.trial():
                self._require(others)
                read_choice = decision.require_integers()
                gap = self.program.search(self.cost, _GAP, max(_SEARCH_EFFORT // self.program.size, 1))
            if gap < np.inf:
                found = self._trial(decision, read_choice(), others)
                return _cheaper(best, found), float(np.fmax(bound, found.cost - gap * abs(found.cost)))
        return best, bound

    def _trial(self, decision: IntegerDecision, choice: Floats, others: Choices) -> _Trial:
        """A choice that the constraints do not allow costs infinitely much."""
        try:
            self.solve(others | {type(decision): choice})
        except SolverError:
            return _Trial(choice, np.inf, self.program.solution)
        if decision.is_whole(choice):
            return _Trial(choice, float(value(self.cost)), self.program.solution)
        return self._trial(decision, decision.completed(choice), others)

    def _require(self, choices: Choices) -> None:
        for decision in self.decisions:
            if type(decision) in choices:
                decision.require(choices[type(decision)])


def _cheaper(first: _Trial | None, second: _Trial) -> _Trial:
    return second if first is None or second.cost < first.cost else first
