"""MATPOWER's `gencost` as pandapower's cost tables. pandapower's converter loses offsets and refuses padding."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL, PW_LINEAR

from adn_dispatch.arrays import Floats
from adn_dispatch.checks import listed
from adn_dispatch.grid.costs.curves import COEFFICIENTS


def cost_problems(case: dict[str, Any]) -> list[str]:
    costs = case.get("gencost", [])
    if not np.size(costs):
        return []
    if not isinstance(costs, np.ndarray) or costs.ndim != 2 or costs.shape[1] < COST:
        return [f"mpc.gencost has fewer than {COST} columns. Give a case in MATPOWER's format 2."]
    if len(costs) > 2 * len(case["gen"]):
        return ["mpc.gencost has more than two rows for each generator. Give one for P, and perhaps one for Q."]
    rows: dict[str | None, list[int]] = {}
    for number, row in enumerate(costs, 1):
        rows.setdefault(_complaint(row), []).append(number)
    return [f"mpc.gencost, row {listed(numbers)}: {complaint}" for complaint, numbers in rows.items() if complaint]


def add_costs(net: pp.pandapowerNet, costs: Floats, generators: pd.DataFrame) -> None:
    """`generators` has the `element_type` and `element` of each row of mpc.gen. The costs of Q follow those of P."""
    elements = list(zip(generators.element_type, generators.element, strict=True))
    priced = [(power, *element) for power in "pq" for element in elements]
    polynomials: dict[tuple[str, int], dict[str, float]] = {}
    curves = []
    for row, (power, table, element) in zip(costs, priced, strict=False):
        if not table:  # at an isolated bus
            continue
        if row[MODEL] == POLYNOMIAL:
            rising = _parameters(row)[::-1]
            polynomials.setdefault((table, element), {}).update(zip(COEFFICIENTS[power], rising, strict=False))
        else:
            curves.append({"power_type": power, "element": element, "et": table, **_curve(_parameters(row))})
    if polynomials:
        tables, indices = zip(*polynomials, strict=True)
        terms = pd.DataFrame(polynomials.values(), columns=[*COEFFICIENTS["p"], *COEFFICIENTS["q"]], dtype=float)
        pp.create_poly_costs(net, indices, list(tables), check=False, **terms.fillna(0).to_dict("list"))
    if curves:
        net.pwl_cost = pd.DataFrame(curves).astype(net.pwl_cost.dtypes)


def _parameters(row: Floats) -> Floats:
    """Without the zeros that pad the row to the matrix's width."""
    return row[COST : COST + _count(row)]


def _count(row: Floats) -> int:
    return int(row[NCOST]) * (2 if row[MODEL] == PW_LINEAR else 1)


def _complaint(row: Floats) -> str | None:
    if row[MODEL] not in (PW_LINEAR, POLYNOMIAL):
        return "the model is neither 1 (piecewise linear) nor 2 (polynomial). Correct it."
    if not 0 <= row[NCOST] <= len(row) or row[NCOST] % 1 or COST + _count(row) > len(row):
        return "n does not fit the number of values that follow it. Correct it."
    values = _parameters(row)
    if not (np.abs(values) < 1e30).all():
        return "a value is not a finite number. Give one."
    if row[MODEL] == POLYNOMIAL and values[:-3].any():
        return "the cost is cubic or of higher order. Give at most a quadratic, or a piecewise-linear cost (model 1)."
    if row[MODEL] == PW_LINEAR and (len(values) < 4 or (np.diff(values[::2]) <= 1e-30).any()):
        return "a piecewise-linear cost needs two or more points of rising power. Correct them."
    return None


def _curve(points: Floats) -> dict[str, Any]:
    """pandapower keeps only slopes, and lets the first segment's line pass through the origin: hence the offset."""
    power, cost = points[::2], points[1::2]
    slopes = [
        float(f"{slope:.12g}") for slope in np.diff(cost) / np.diff(power)
    ]  # equal ones must not fall by rounding
    segments = np.column_stack([power[:-1], power[1:], slopes]).tolist()
    return {"points": segments, "offset_eur": cost[0] - slopes[0] * power[0]}
