"""Collecting a convex program: its variables, constraints and prices."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Sparse
from adn_dispatch.convex.affine import Affine, Constraint, Variables, concatenate
from adn_dispatch.convex.bound_history import Bounds
from adn_dispatch.convex.branch_and_bound import best_integers
from adn_dispatch.convex.quadratic import Quadratic
from adn_dispatch.convex.solver import solve
from adn_dispatch.convex.standard_form import Optimum, StandardForm

Expression = Affine
Cost = Affine | Quadratic | float  # one number

_SLACK_UNIT = 1e-4


@dataclass(frozen=True, eq=False)
class Solution:
    x: Floats
    prices: dict[Constraint, Floats]
    notes: list[str]  # for the user, where it is inaccurate or another solver's


class Program:
    """Variables are scaled to `power_mw`, and costs to `cost`, so that a solver sees numbers near 1 on any net."""

    def __init__(self, power_mw: float, cost: float, through_cvxpy: bool = False) -> None:
        self._power_mw, self._cost, self._through_cvxpy = power_mw, cost, through_cvxpy
        self._variables = Variables()
        self._constraints: list[Constraint] = []
        self._cones: list[Affine] = []  # [cone, entry] with the radius first
        self._integers: list[int] = []
        self.solution = Solution(np.zeros(0), {}, [])
        self.bounds = [Bounds()]  # on the way to the solution, which this class finds in one go

    def numbers(self, *shape: int) -> Expression:
        return self._variables.add(*shape)

    def megawatts(self, *shape: int, nonneg: bool = False) -> Expression:
        variable = self.numbers(*shape)
        if nonneg:
            self.require(variable >= 0)
        return self._power_mw * variable

    def slacks(self, size: int) -> Expression:
        """MW beyond limits. In small units, their high price does not throw the solver's first iterations far off."""
        return _SLACK_UNIT * self.megawatts(size, nonneg=True)

    @contextmanager
    def second_stage(self) -> Iterator[None]:
        """Tells a decomposition that the variables added within are the second stage's."""
        yield

    def costs(self, size: int) -> Expression:
        return self._cost * self.numbers(size)

    def integers(self, *shape: int) -> Expression:
        """Whole numbers to `search`, and any numbers to `minimise`. Require bounds on them."""
        first, variable = self._variables.count, self.numbers(*shape)
        self._integers += range(first, self._variables.count)
        return variable

    def combinations(self, basis: Floats, signed: int) -> Expression:
        """[group, point] Costs Σ basis[group, point, k] × x[group, k], where x ≥ 0 beyond the first `signed`."""
        groups, _, terms = basis.shape
        weights = self.numbers(groups, 1, terms)
        self.require(weights[..., signed:] >= 0)
        return (weights * (self._cost * basis)).sum(axis=2)

    def positive_part(self, power: Expression) -> Expression:
        """max(power, 0), wherever less of it is cheaper."""
        part = self.megawatts(*power.shape, nonneg=True)
        self.require(part >= power)
        return part

    def running_sum(self, power: Expression, retained: Floats | float = 1.0) -> Expression:
        """[step, ...] Up to each step, where each step has `retained` a share of the sum before it.

        A variable for each sum keeps the program sparse.
        """
        total = self.megawatts(*power.shape)
        self.require(total[:1] == power[:1])
        self.require(total[1:] - total[:-1] * retained == power[1:])
        return total

    def concatenate(self, parts: Sequence[Expression | Floats]) -> Expression:
        """The entries of all parts, as one vector."""
        return concatenate(self._variables, parts)

    def quadratic(self, vector: Expression, matrix: Sparse) -> Quadratic:
        """The cost v' M v, for a symmetric, positive semidefinite M. It adds no variables."""
        return Quadratic(((self.concatenate([vector]), sparse.csr_array(matrix)),))

    def weighted_squares(self, numbers: Expression, weights: Floats) -> Quadratic:
        return self.sum_of_squares((numbers * np.sqrt(weights))[weights > 0])

    def sum_of_squares(self, roots: Expression) -> Quadratic:
        """Of terms whose squares are costs. Long terms get a variable each, as their squares would be dense."""
        roots = self.concatenate([roots]) / np.sqrt(self._cost)
        is_long = np.diff(roots.coefficients().indptr) > 1
        long = self.numbers(is_long.sum())
        self.require(long == roots[is_long])
        return self.quadratic(self.concatenate([long, roots[~is_long]]), self._cost * sparse.eye_array(roots.size))

    def require(self, constraint: Constraint) -> Constraint:
        """Returns the constraint, for `price`."""
        self._constraints.append(constraint)
        return constraint

    def require_no_excess(self, excess: Expression) -> None:
        """excess ≤ 0, except in the entries at −inf, which stand for no limit."""
        self.require(excess[np.isfinite(excess.offset)] <= 0)

    def require_circle(self, radius: Expression | Floats, *sides: Expression) -> None:
        """Σ side² ≤ radius², entry by entry."""
        if radius.size:
            self._cones.append(self.concatenate([radius, *sides]).reshape(1 + len(sides), radius.size).T)

    def require_rotated_cone(self, first: Expression, second: Expression, *sides: Expression) -> None:
        """Σ side² ≤ first × second, and neither of these is negative. Scale them to be of one size."""
        self.require_circle((first + second) / 2, (first - second) / 2, *sides)

    def geometric_mean(self, numbers: Expression) -> Expression:
        """No more than that of a vector, and equal where more of it is better. A tree of cones, two entries each."""
        mean = self.numbers(1)
        leaves = 2 ** max((numbers.size - 1).bit_length(), 1)
        level = self.concatenate([numbers, mean[np.zeros(leaves - numbers.size, int)]])
        while level.size > 1:
            pairs = self.numbers(level.size // 2) if level.size > 2 else mean
            self.require_rotated_cone(level[::2], level[1::2], pairs)
            level = pairs
        return mean

    def price(self, constraint: Constraint) -> Floats:
        """What one more unit of room in a constraint would save."""
        return self.solution.prices[constraint]

    def minimise(self, cost: Cost, solver: str) -> Solution:
        """Solve. More may then be required, and the program solved again."""
        optimum = self._solve(self.standard_form(cost), solver)
        prices = {}
        first = 0
        for constraint in self._constraints:
            size, shape = constraint.excess.size, constraint.excess.shape
            prices[constraint] = self._cost * optimum.prices[first : first + size].reshape(shape)
            first += size
        notes = [optimum.handover] if optimum.handover else []
        if optimum.gap:
            notes.append(
                "The solver stopped short of its accuracy. The limits hold in AC, but the cost may be about "
                f"{self._cost * optimum.gap:.2g} above the least."
            )
        return self.restore(Solution(optimum.x, prices, notes))

    def restore(self, solution: Solution) -> Solution:
        """Make it the one that `value` and `price` read."""
        self.solution = solution
        self._variables.solution = solution.x
        return solution

    def search(self, cost: Cost, gap: float, nodes: int) -> float:
        """Look for the integers' best values, until within the share `gap` of the least cost or for `nodes` nodes.

        Returns the gap that was proven, which is infinite where none were found. `value` reads them. They come
        without prices, from a coarser program: require them, and `minimise`.
        """
        last = self.solution.x[: self.size]
        near = np.pad(last, (0, self.size - len(last)))
        integer = np.array(self._integers, dtype=int)
        x, proven = best_integers(self.standard_form(cost), integer, near, gap, nodes)
        if x is not None:
            self.restore(Solution(x, {}, []))
        return proven

    @contextmanager
    def trial(self) -> Iterator[None]:
        """The variables and constraints that are added within are taken back afterwards. The last solution stays."""
        before = self._variables.count, self._constraints.copy(), self._cones.copy(), self._integers.copy()
        try:
            yield
        finally:
            self._variables.count, self._constraints, self._cones, self._integers = before

    @property
    def size(self) -> int:
        """The number of variables."""
        return self._variables.count

    def standard_form(self, cost: Cost) -> StandardForm:
        hessian, gradient, constant = ((Quadratic() + cost) / self._cost).expanded(self._variables)
        self._constraints.sort(key=lambda constraint: not constraint.is_equality)
        excess = self.concatenate([each.excess for each in self._constraints] + [-cone for cone in self._cones])
        equalities = sum(each.excess.size for each in self._constraints if each.is_equality)
        inequalities = sum(each.excess.size for each in self._constraints) - equalities
        sizes = np.array([cone.shape[1] for cone in self._cones for _ in range(cone.shape[0])], dtype=int)
        rows = excess.coefficients(), -excess.offset, equalities, inequalities, sizes
        return StandardForm(hessian, gradient, constant, *rows, self._through_cvxpy)

    def _solve(self, form: StandardForm, solver: str) -> Optimum:
        return solve(form, solver)


def value(expression: Cost | Floats) -> Floats:
    return np.asarray(expression.value if isinstance(expression, Affine | Quadratic) else expression, dtype=float)
