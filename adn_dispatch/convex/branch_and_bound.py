"""Choosing a program's integer variables, by the branch and bound of HiGHS on its linear restatement."""

import highspy  # the HiGHS within scipy writes to stdout, whatever it is told
import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.convex import polygons
from adn_dispatch.convex.standard_form import StandardForm

_FOLDS = 4  # coarse polygons do, as the convex program is solved again with the integers fixed
_POLYGONS_UP_TO = 150  # variables in the squares. Beyond, the polygons' rows would outnumber the program's own
# The limit on the nodes does not bound these, which take tens of seconds and hardly ever find anything better.
_LEFT_OUT = (
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_allow_restart",
    "mip_allow_cut_separation_at_nodes",
)


def best_integers(
    form: StandardForm, integer: Ints, near: Floats, gap: float, nodes: int
) -> tuple[Floats | None, float]:
    """An x whose entries `integer` are whole, within the share `gap` of the least cost, or the best in `nodes` nodes.

    Also returns the gap that was proven; None and infinity where no x was found. Unlike a limit in seconds, one in
    nodes gives the same result on every machine. Many squares give way to their tangent at `near`, which lies below.
    """
    form = form.with_unit_rows()[0]
    has_many_squares = np.count_nonzero(form.hessian.diagonal()) > _POLYGONS_UP_TO
    linear = polygons.linear(form.with_tangent_cost(near) if has_many_squares else form, _FOLDS)
    rows, columns = linear.matrix.shape
    model = highspy.HighsLp()
    matrix = linear.matrix.tocsc()
    model.num_row_, model.num_col_ = rows, columns
    model.col_cost_, model.offset_ = linear.gradient, linear.constant  # the gap is a share of the whole cost
    model.col_lower_ = np.full(columns, -np.inf)
    model.col_upper_ = np.full(columns, np.inf)
    model.row_lower_ = np.where(np.arange(rows) < linear.equalities, linear.bound, -np.inf)
    model.row_upper_ = linear.bound
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
    model.integrality_ = [kinds[is_whole] for is_whole in np.isin(np.arange(columns), integer).tolist()]

    highs = highspy.Highs()
    settings = {"output_flag": False, "parallel": "off", "mip_rel_gap": float(gap), "mip_max_nodes": int(nodes)}
    settings |= dict.fromkeys(_LEFT_OUT, False) | {"mip_pscost_minreliable": 0}  # no strong branching either
    for name, setting in settings.items():
        highs.setOptionValue(name, setting)
    highs.passModel(model)
    highs.run()
    info = highs.getInfo()
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return None, np.inf
    x = np.array(highs.getSolution().col_value[: len(form.gradient)])
    cost = form.cost(x) if has_many_squares else info.objective_function_value
    return x, max(cost - info.mip_dual_bound, 0) / max(abs(cost), 1e-9)
