"""The proof for a whole schedule, step by step."""

from collections.abc import Iterable

import numpy as np

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.live.user_net import omissions
from adn_dispatch.proof.branching import Box
from adn_dispatch.proof.counterexamples import Counterexamples
from adn_dispatch.proof.coverage import proof_nodes, uncovered
from adn_dispatch.proof.outputs import Sides
from adn_dispatch.proof.result import Result
from adn_dispatch.proof.step_bounds import Branchings, StepBounds
from adn_dispatch.proof.steps import Steps
from adn_dispatch.proof.taps import RestingStates
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_NODES_A_STEP = 10_000  # the enclosures that one step may take, times the net's nodes
_FEWEST, _MOST = 8, 300


class Prover:
    """For any schedule of one case, with errors in the range of `ambiguity`."""

    def __init__(self, case: Case, net: Net, ambiguity: Ambiguity, recourse: str) -> None:
        self.case, self.ambiguity, self.recourse = case, ambiguity, recourse
        self.sides, self.resting = Sides(case.network, case.limits), RestingStates.of(case.network)
        self.omissions = omissions(net, case, ambiguity)  # with any, not even our power flows say what `net` does
        self.uncovered = [each[0].upper() + each[1:] for each in self.omissions] + uncovered(case, recourse)

    def prove(self, operation: Operation, effort: float = 1) -> Result:
        """Bounds that are just good enough to decide. What is proven with less `effort` is proven with more."""
        case, search = self.case, Counterexamples(operation, self.recourse, self.resting)
        budget = int(max(effort * min(_NODES_A_STEP / proof_nodes(case), _MOST), _FEWEST))
        highest, excess = np.full((case.steps, len(self.sides)), np.inf), np.empty_like(search.found)
        doubts = {}
        for step, bounder in enumerate(self._bounders(operation, budget)):
            if bounder:
                highest[step] = bounder.decide(search.breaks)
            excess[step] = self.sides.excess(highest[step])
            if self.omissions or (excess[step] <= case.limits.tolerance).all():
                continue
            search.try_plain_corners(step, self.ambiguity.low[step], self.ambiguity.high[step])
            if bounder and bounder.doubt:
                doubts[step] = bounder.doubt
        return Result(case.limits, highest, excess, search.found, search.worst, self.uncovered, doubts)

    def sharp_bounds(self, operation: Operation) -> Floats:
        """[step, side] With planes for every side, whatever its limits."""
        highest = np.full((self.case.steps, len(self.sides)), np.inf)
        for step, bounder in enumerate(self._bounders(operation, _FEWEST)):
            if bounder:
                highest[step] = bounder.sharpen()
        return highest

    def _bounders(self, operation: Operation, budget: int) -> Iterable[StepBounds | None]:
        """One for each step, or None where the proof does not cover the net."""
        if self.uncovered:
            return [None] * self.case.steps
        steps = Steps(operation, self.recourse)
        branchings = Branchings(self.sides, steps, budget)
        return (StepBounds(branchings, step, self._box(step)) for step in range(self.case.steps))

    def _box(self, step: int) -> Box:
        low, high = self.ambiguity.low[step], self.ambiguity.high[step]
        return Box(np.append(low, self.resting.low), np.append(high, self.resting.high))
