"""The proof for a whole schedule, step by step."""

from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.user_net import omissions
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.scheduling.worst_case.proof.branching import Box, Branching
from adn_dispatch.scheduling.worst_case.proof.counterexamples import Counterexamples
from adn_dispatch.scheduling.worst_case.proof.coverage import uncovered
from adn_dispatch.scheduling.worst_case.proof.equations import AcEquations
from adn_dispatch.scheduling.worst_case.proof.outputs import Sides
from adn_dispatch.scheduling.worst_case.proof.result import Result
from adn_dispatch.scheduling.worst_case.proof.steps import Steps
from adn_dispatch.scheduling.worst_case.proof.taps import RestingStates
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
        budget = int(max(effort * min(_NODES_A_STEP / case.network.nodes, _MOST), _FEWEST))
        highest, excess = np.full((case.steps, len(self.sides)), np.inf), np.empty_like(search.found)
        branching = None if self.uncovered else self._branching(operation, budget)
        for step in range(case.steps):
            if branching:
                highest[step] = branching.decide(step, self._box(step), search.breaks)
            excess[step] = self.sides.excess(highest[step])
            if not (self.omissions or (excess[step] <= case.limits.tolerance).all()):
                search.try_plain_corners(step, self.ambiguity.low[step], self.ambiguity.high[step])
        return Result(case.limits, highest, excess, search.found, search.worst, self.uncovered)

    def sharp_bounds(self, operation: Operation) -> Floats:
        """[step, side] With planes for every side, whatever its limits."""
        if self.uncovered:
            return np.full((self.case.steps, len(self.sides)), np.inf)
        branching = self._branching(operation, _FEWEST)
        return np.array([branching.sharpen(step, self._box(step)) for step in range(self.case.steps)])

    @cached_property
    def _equations(self) -> AcEquations:
        return AcEquations(self.case.network)

    def _branching(self, operation: Operation, budget: int) -> Branching:
        return Branching(self._equations, self.sides, Steps(operation, self.recourse), budget)

    def _box(self, step: int) -> Box:
        low, high = self.ambiguity.low[step], self.ambiguity.high[step]
        return Box(np.append(low, self.resting.low), np.append(high, self.resting.high))
