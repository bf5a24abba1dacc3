"""Benders decomposition of a convex program whose second stage is linear.

The master problem has the first stage's variables x, and one η for the cost of each independent block of the second
stage. The subproblem solves the blocks for the master's x, and its duals π give each block a cut,
η ≥ cost + π' T (x − x̂). A limit may be broken at a high price, so the subproblem always has a solution: where it breaks
one, that price dominates π, and the cut is a feasibility cut.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse, summing
from adn_dispatch.convex import polygons
from adn_dispatch.convex.backends import HIGHS
from adn_dispatch.convex.bound_history import Bounds
from adn_dispatch.convex.program import Expression, Program
from adn_dispatch.convex.solver import solve
from adn_dispatch.convex.standard_form import Optimum, StandardForm

_ITERATIONS = 200
_MET = 1e-6  # by which the master may miss a cut whose largest coefficient is 1
_BROKEN = 1e-2  # of a slack's small unit


class BendersProgram(Program):
    """Its cuts are kept from one `minimise` to the next, so only the first stage may change between them."""

    def __init__(self, power_mw: float, cost: float, through_cvxpy: bool = False) -> None:
        super().__init__(power_mw, cost, through_cvxpy)
        self._second_stage: list[int] = []
        self._slacks: list[int] = []
        self._cuts: list[_Cuts] = []

    @contextmanager
    def second_stage(self) -> Iterator[None]:
        first = self.size
        yield
        self._second_stage += range(first, self.size)

    def slacks(self, size: int) -> Expression:
        self._slacks += range(self.size, self.size + size)
        with self.second_stage():
            return super().slacks(size)

    def _solve(self, form: StandardForm, solver: str) -> Optimum:
        is_second = np.isin(np.arange(self.size), self._second_stage)
        second_rows = _rows_with(form, is_second)
        master = _Master(_only(form, ~second_rows), np.flatnonzero(~is_second))
        subproblem = _Subproblem(_only(form, second_rows), is_second, np.array(self._slacks, dtype=int))
        if not self._cuts:
            self._cuts.append(subproblem.solve(np.zeros(self.size)).cuts)  # at the last plan, to bound each η
        history, best = [], np.inf
        for _ in range(_ITERATIONS):
            optimum, x, eta, cut_price = master.solve(self._cuts, solver)
            answer = subproblem.solve(x)
            missed = answer.cost - eta
            lower = form.cost(x) + eta.sum()
            total = form.cost(answer.x)
            new = missed > _MET * np.maximum(abs(answer.cuts.gradient).max(axis=1).toarray().ravel(), 1)
            best = best if answer.breaks_a_limit.any() else min(best, total)
            counts = int((new & ~answer.breaks_a_limit).sum()), int((new & answer.breaks_a_limit).sum())
            history.append((lower, best, *counts))
            # The master's prices weigh the subproblems' duals into those of the whole program.
            second_prices = cut_price @ sparse.vstack([cuts.duals for cuts in self._cuts])
            if not new.any():
                break
            self._cuts.append(answer.cuts[new])

        history[-1] = (lower, total, *counts)
        self.bounds = [
            Bounds(self._cost * min(lower - total, 0), self._cost * max(upper - total, 0), optimality, feasibility)
            for lower, upper, optimality, feasibility in history
        ]
        prices = np.zeros(len(form.bound))
        prices[~second_rows] = optimum.prices
        prices[np.flatnonzero(second_rows[: form.linear_rows])] = second_prices
        return replace(optimum, x=answer.x, prices=prices, gap=optimum.gap + float(missed[new].sum()))


@dataclass(frozen=True, eq=False)
class _Cuts:
    """η[block] ≥ constant + gradient · x."""

    block: Ints  # [cut]
    constant: Floats
    gradient: Sparse  # [cut, variable]
    duals: Sparse  # [cut, linear row of the subproblem] from which it was made

    def __getitem__(self, chosen: Mask) -> "_Cuts":
        return _Cuts(*(part[np.flatnonzero(chosen)] for part in vars(self).values()))


@dataclass(frozen=True, eq=False)
class _Answer:
    x: Floats  # [variable] of both stages
    cost: Floats  # [block]
    breaks_a_limit: Mask  # [block]
    cuts: _Cuts  # one a block


class _Subproblem:
    """Its circles become polygons. The simplex method then gives duals at a vertex, and those are finitely many."""

    def __init__(self, form: StandardForm, is_second: Mask, slacks: Ints) -> None:
        self._variables, self._linear_rows = len(is_second), form.linear_rows
        form = polygons.without_cones(form)
        own = np.append(is_second, np.ones(len(form.gradient) - len(is_second), bool))
        self._own = np.flatnonzero(own)
        self._is_slack = np.isin(np.flatnonzero(own), slacks)
        self._by_first = sparse.csr_array((form.matrix * ~own).tocsc()[:, : self._variables])  # T
        matrix = sparse.csr_array(form.matrix[:, self._own])
        no_squares = sparse.csr_array((len(self._own), len(self._own)))
        self._form = replace(form, hessian=no_squares, gradient=form.gradient[own], matrix=matrix)
        blocks, label = connected_components(sparse.block_array([[None, matrix.T], [matrix, None]]), directed=False)
        self._of_variables, self._of_rows = (summing(part, blocks) for part in np.split(label, [len(self._own)]))

    def solve(self, x: Floats) -> _Answer:
        """For an x [variable] whose second stage is zero."""
        optimum = solve(replace(self._form, bound=self._form.bound - self._by_first @ x), HIGHS)
        cost = self._of_variables @ (self._form.gradient * optimum.x)
        duals = sparse.csr_array(self._of_rows * optimum.prices)
        gradient = duals @ self._by_first
        cuts = _Cuts(np.arange(len(cost)), cost - gradient @ x, gradient, duals[:, : self._linear_rows])
        both = x.copy()
        kept = self._own < self._variables
        both[self._own[kept]] = optimum.x[kept]
        return _Answer(both, cost, self._of_variables @ (optimum.x * self._is_slack) > _BROKEN, cuts)


@dataclass(frozen=True, eq=False)
class _Master:
    form: StandardForm  # the first stage's rows
    variables: Ints  # and its variables

    def solve(self, cuts: list[_Cuts], solver: str) -> tuple[Optimum, Floats, Floats, Floats]:
        """The optimum with the prices of its own rows, x [variable], η [block] and the cuts' prices."""
        form = self.form
        own = self.variables
        blocks = len(cuts[0].block)
        block, constant = (np.concatenate([getattr(each, name) for each in cuts]) for name in ("block", "constant"))
        gradient = sparse.vstack([each.gradient for each in cuts], format="csr")[:, own]
        matrix, linear = form.matrix[:, own], form.linear_rows
        rows = [[matrix[:linear], None], [gradient, -summing(block, blocks).T], [matrix[linear:], None]]
        master = replace(
            form,
            hessian=sparse.block_diag([form.hessian[own][:, own], sparse.csr_array((blocks, blocks))], format="csr"),
            gradient=np.append(form.gradient[own], np.ones(blocks)),
            matrix=sparse.block_array(rows, format="csr"),
            bound=np.insert(form.bound, linear, -constant),
            inequalities=form.inequalities + len(block),
        )
        optimum = solve(master, solver)
        x = np.zeros(len(form.gradient))
        of_cuts = slice(linear, linear + len(block))
        x[own] = optimum.x[: len(own)]
        own_prices = np.delete(optimum.prices, of_cuts)
        return replace(optimum, prices=own_prices), x, optimum.x[len(own) :], optimum.prices[of_cuts]


def _rows_with(form: StandardForm, variables: Mask) -> Mask:
    """[row] A cone's rows go together."""
    rows = abs(form.matrix) @ variables > 0
    cone = np.repeat(np.arange(len(form.cone_sizes)), form.cone_sizes)
    rows[form.linear_rows :] = (np.bincount(cone, rows[form.linear_rows :]) > 0)[cone]
    return rows


def _only(form: StandardForm, rows: Mask) -> StandardForm:
    return replace(
        form,
        matrix=form.matrix[np.flatnonzero(rows)],
        bound=form.bound[rows],
        equalities=int(rows[: form.equalities].sum()),
        inequalities=int(rows[form.equalities : form.linear_rows].sum()),
        cone_sizes=form.cone_sizes[rows[form.radius_rows]],
    )
