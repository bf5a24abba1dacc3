"""A lower bound on a program's cost that does not rest on the solver's accuracy.

For any prices z in the dual cones and any point x̂, every solution x costs at least
r − ½ x̂' P x̂ − b' z + (P x̂ + q + A' z)' x. The last term is what the solver left of the dual constraints, and is
bounded over a box around x (Neumaier and Shcherbina, Math. Program. 99, 2004).
"""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.backends import attempt
from adn_dispatch.convex.program import Expression, Program
from adn_dispatch.convex.solver import SETTINGS
from adn_dispatch.convex.standard_form import Optimum, StandardForm
from adn_dispatch.exceptions import SolverError
from adn_dispatch.scheduling.cost_bounds.intervals import Rows

_PASSES = 2_000  # a chain of rows, as of an energy over the steps, takes one a link


class BoundingProgram(Program):
    """After `minimise`, no solution within the `known` ranges costs less than `proven`."""

    def __init__(self, power_mw: float, cost: float) -> None:
        super().__init__(power_mw, cost)
        self.proven = -np.inf
        self._known: list[tuple[Expression, Floats]] = []

    def known(self, variables: Expression, ends: Floats) -> None:
        """Positive multiples of variables lie between `ends` [2, ...]. The solver is not told."""
        self._known.append((variables, ends))

    def _solve(self, form: StandardForm, solver: str) -> Optimum:
        form, scaling = form.with_unit_rows()
        optimum = next(filter(None, (attempt(form, solver, each).optimum for each in SETTINGS[solver])), None)
        if optimum is None:
            raise SolverError(f"{solver} found no optimum of the cone relaxation. Check the net for extreme values.")
        box = np.array([[-np.inf], [np.inf]]).repeat(self.size, axis=1)
        for variables, ends in self._known:
            box[:, variables.variable] = ends.reshape(2, -1) / variables.factor
        self.proven = max(self.proven, self._cost * dual_bound(form, optimum, box))
        return Optimum(optimum.x, optimum.prices @ scaling)


def dual_bound(form: StandardForm, guess: Optimum, box: Floats) -> float:
    """Of the solutions within `box` [2, variable]. It is true for any `guess`, and the closer the better that is."""
    prices = _in_dual_cones(form, guess.prices)
    bent = form.hessian @ guess.x
    gradient = form.gradient + bent
    constant = form.constant - guess.x @ bent / 2
    # Only the solutions that cost less than the result need bounding, and that keeps each cost's variable finite.
    ceiling = form.cost(guess.x)
    low, high = _narrowed(form, box, gradient, ceiling - constant)
    residual = gradient + prices @ form.matrix
    worst = np.where(residual > 0, low, np.where(residual < 0, high, 0))
    return float(min(constant - prices @ form.bound + residual @ worst, ceiling))


def _in_dual_cones(form: StandardForm, prices: Floats) -> Floats:
    prices, radius = prices.copy(), form.radius_rows
    prices[form.equalities : form.linear_rows] = np.maximum(prices[form.equalities : form.linear_rows], 0)
    given, prices[radius] = prices[radius], 0
    prices[radius] = np.maximum(given, np.sqrt(np.add.reduceat(prices**2, radius)))
    return prices


def _narrowed(form: StandardForm, box: Floats, gradient: Floats, most: float) -> tuple[Floats, Floats]:
    """Until it is finite: by the linear rows, by each cone's sides within its radius, and by gradient · x ≤ most."""
    side = np.arange(form.linear_rows, len(form.bound))
    radius = np.repeat(form.radius_rows, form.cone_sizes)
    pick = sparse.eye_array(len(form.bound), format="csr")
    mix = sparse.vstack(
        [pick[: form.linear_rows], -pick[: form.equalities], pick[radius] + pick[side], pick[radius] - pick[side]]
    )
    matrix = sparse.vstack([mix @ form.matrix, sparse.csr_array(gradient[None])], format="csr")
    rows = Rows(matrix, np.append(mix @ form.bound, most))
    low, high = box.copy()
    endless = -1
    for _ in range(_PASSES):
        rows.narrow(low, high)
        before, endless = endless, int(np.isinf([low, high]).sum())
        if endless == before:
            break
    return low, high
