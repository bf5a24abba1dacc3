"""Choosing a program's integer variables, by the branch and bound of HiGHS on its linear restatement."""

import highspy  # the HiGHS within scipy writes to stdout, whatever it is told
import numpy as np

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
    model, matrix = highspy.HighsLp(), linear.matrix.tocsc()
    model.num_row_, model.num_col_ = rows, columns
    model.col_cost_, model.offset_ = linear.gradient, linear.constant  # the gap is a share of the whole cost
    model.col_lower_, model.col_upper_ = np.full(columns, -np.inf), np.full(columns, np.inf)
    model.row_lower_ = np.where(np.arange(rows) < linear.equalities, linear.bound, -np.inf)
    model.row_upper_ = linear.bound
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
    model.integrality_ = [kinds[is_whole] for is_whole in np.isin(np.arange(columns), integer).tolist()]

    highs = highspy.Highs()
    settings = {"output_flag": False, "parallel": "off", "mip_rel_gap": float(gap), "mip_max_nodes": int(nodes)}
    for name, setting in settings.items():
        highs.setOptionValue(name, setting)
    highs.passModel(model)
    highs.run()
    solution = highs.getSolution()
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None, np.inf
    # At a cost of zero, any gap is an infinite share.
    return np.array(solution.col_value[: len(form.gradient)]), min(highs.getInfo().mip_gap, 1e9)
