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
from adn_dispatch.proof.result import Result, StepResult
from adn_dispatch.proof.step_bounds import Branchings, StepBounds
from adn_dispatch.proof.steps import Steps
from adn_dispatch.proof.taps import RestingStates
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_NODES_A_STEP = 10_000  # the enclosures that one step may take, times the net's nodes
_FEWEST, _MOST = 8, 300
QUICK_EFFORT = 0.1  # beyond that, a margin on the limits is quicker than a closer bound


class Prover:
    """For any schedule of one case, with errors in the range of `ambiguity`."""

    def __init__(self, case: Case, net: Net, ambiguity: Ambiguity, recourse: str) -> None:
        self.case, self.ambiguity, self.recourse = case, ambiguity, recourse
        self.sides, self.resting = Sides(case.network, case.limits), RestingStates.of(case.network)
        self.omissions = omissions(net, case, ambiguity)  # with any, not even our power flows say what `net` does
        self.uncovered = [each[0].upper() + each[1:] for each in self.omissions] + uncovered(case, recourse)

    def prove(self, operation: Operation, effort: float = 1, known: Iterable[StepResult] = ()) -> Result:
        """Bounds that are just good enough to decide. What is proven with less `effort` is proven with more.

        A step needs no new proof if a `known` one, of the same operation, covers its range.
        """
        prover, earlier = StepProver(self, operation, effort), {each.step: each for each in known}
        results = []
        for step, (low, high) in enumerate(zip(self.ambiguity.low, self.ambiguity.high, strict=True)):
            is_known = not self.uncovered and step in earlier and earlier[step].proves(low, high)
            results.append(earlier[step] if is_known else prover.prove(step, low, high))
        return Result.of_steps(self.case, results, self.uncovered)

    def sharp_bounds(self, operation: Operation) -> Floats:
        """[step, side] With planes for every side, whatever its limits."""
        prover, ranges = (
            StepProver(self, operation, effort=0),
            zip(self.ambiguity.low, self.ambiguity.high, strict=True),
        )
        return np.array([prover.sharpen(step, low, high) for step, (low, high) in enumerate(ranges)])


class StepProver:
    """For any step of one operation, with errors [uncertain] from `low` to `high`."""

    def __init__(self, prover: Prover, operation: Operation, effort: float) -> None:
        self._prover, self._operation = prover, operation
        budget = int(max(effort * min(_NODES_A_STEP / proof_nodes(prover.case), _MOST), _FEWEST))
        self._branchings = Branchings(prover.sides, Steps(operation, prover.recourse), budget)
        self._unbounded = np.full(len(prover.sides), np.inf)

    def prove(self, step: int, low: Floats, high: Floats) -> StepResult:
        prover, bounds = self._prover, self._bounds(step, low, high)
        search = Counterexamples(self._operation, prover.recourse, prover.resting, step)
        highest = bounds.decide(search.breaks) if bounds else self._unbounded
        excess = prover.sides.excess(highest)
        is_within = bool((excess <= prover.case.limits.tolerance).all())
        if not is_within and not prover.omissions:
            search.try_plain_corners(low, high)
        doubt = bounds.doubt if bounds and not is_within else ""
        holds = is_within and not search.worst
        return StepResult(step, low, high, highest, excess, search.found, search.worst, doubt, holds)

    def sharpen(self, step: int, low: Floats, high: Floats) -> Floats:
        """[side]"""
        bounds = self._bounds(step, low, high)
        return bounds.sharpen() if bounds else self._unbounded

    def _bounds(self, step: int, low: Floats, high: Floats) -> StepBounds | None:
        """None where the proof does not cover the net."""
        if self._prover.uncovered:
            return None
        resting = self._prover.resting
        return StepBounds(self._branchings, step, Box(np.append(low, resting.low), np.append(high, resting.high)))
