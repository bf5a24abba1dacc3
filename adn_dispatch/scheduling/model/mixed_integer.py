"""Choosing a program's integer variables, by the branch and bound of HiGHS on its linear restatement."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.scheduling.model import polygons
from adn_dispatch.scheduling.model.standard_form import StandardForm

_FOLDS = 4  # coarse polygons do, as the convex program is solved again with the integers fixed


def best_integers(form: StandardForm, integer: Ints, gap: float, nodes: int) -> tuple[Floats | None, float]:
    """An x whose entries `integer` are whole, within the share `gap` of the least cost, or the best in `nodes` nodes.

    Also returns the gap that was proven; None and infinity where no x was found. Unlike a limit in seconds, one in
    nodes gives the same result on every machine.
    """
    linear = polygons.linear(form.with_unit_rows()[0], _FOLDS)
    rows, columns = linear.matrix.shape
    matrix = linear.matrix.copy()
    matrix.resize(rows, columns + 1)  # a last variable, fixed at 1, carries the constant that the gap is relative to
    free = np.full(columns, np.inf)
    least = np.where(np.arange(rows) < linear.equalities, linear.bound, -np.inf)
    result = milp(
        np.append(linear.gradient, linear.constant),
        integrality=np.isin(np.arange(columns + 1), integer),
        bounds=Bounds(np.append(-free, 1), np.append(free, 1)),
        constraints=LinearConstraint(matrix, least, linear.bound),
        options={"mip_rel_gap": gap, "node_limit": nodes},
    )
    return (None, np.inf) if result.x is None else (result.x[: len(form.gradient)], float(result.mip_gap or 0))
