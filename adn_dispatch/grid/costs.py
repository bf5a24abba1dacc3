"""The `poly_cost` and `pwl_cost` tables, as convex curves on the controls."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.tables import Rows
from adn_dispatch.grid.units import Units

_COEFFICIENTS = {
    "p_mw": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q_mvar": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


@dataclass(frozen=True, eq=False)
class CostCurves:
    """Cost per hour of each control: a polynomial, plus the highest of its segments where it has any."""

    polynomial: Floats  # [power, control]
    segment_control: Ints  # [segment]
    segment_slope: Floats
    segment_intercept: Floats

    def per_hour(self, controls: Floats) -> Floats:
        """[step, control]"""
        lines = controls[:, self.segment_control] * self.segment_slope + self.segment_intercept
        highest = np.full(controls.shape, -np.inf)
        np.maximum.at(highest.T, self.segment_control, lines.T)
        constant, linear, quadratic = self.polynomial
        return constant + linear * controls + quadratic * controls**2 + np.where(np.isfinite(highest), highest, 0)


def read_cost_curves(net: Net, elements: Elements, units: Units, findings: Findings) -> CostCurves:
    reader = _Reader(net, elements, units, findings)
    polynomial, segments = reader.polynomials(), reader.segments()
    for table in ("sgen", "gen"):
        chosen = elements.select(table, "dispatched")
        free = [index for index in elements.index[chosen] if (table, index, "p_mw") not in reader.priced]
        if free:
            findings.warnings.append(f"{table} {listed(free)}: no poly_cost or pwl_cost, so its power is free.")
    control, slope, intercept = np.array(segments, dtype=float).reshape(-1, 3).T
    return CostCurves(polynomial, control.astype(int), slope, intercept)


class _Reader:
    def __init__(self, net: Net, elements: Elements, units: Units, findings: Findings) -> None:
        self.net, self.findings, controls = net, findings, units.controls
        keys = zip(elements.table[controls.element], elements.index[controls.element], controls.column, strict=True)
        self.control_of = {key: control for control, key in enumerate(keys)}
        self.priced: set[tuple[str, int, str]] = set()

    def polynomials(self) -> Floats:
        rows = Rows.of(self.net, "poly_cost", self.findings)
        polynomial = np.zeros((3, len(self.control_of)))
        for column, names in _COEFFICIENTS.items():
            coefficients = np.array(
                [rows.required(name) if name in rows.frame else np.zeros(len(rows)) for name in names]
            )
            used = np.any(coefficients, axis=0) | (column == "p_mw")
            control = self._claim(rows.where(used), [column] * used.sum())
            polynomial[:, control[control >= 0]] = coefficients[:, used][:, control >= 0]
            concave = (coefficients[2, used] < 0) & (control >= 0)
            rows.where(used).reject(concave, f"{names[2]} is negative, so the cost is not convex. Make it 0 or more.")
        return polynomial

    def segments(self) -> list[tuple[int, float, float]]:
        rows = Rows.of(self.net, "pwl_cost", self.findings)
        control = self._claim(rows, ["q_mvar" if kind == "q" else "p_mw" for kind in rows.texts("power_type")])
        segments: list[tuple[int, float, float]] = []
        malformed, concave = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
        for row in np.flatnonzero(control >= 0):
            try:
                start, stop, slope = np.array(rows.frame.points.iloc[row], dtype=float).T
                malformed[row] = not (np.allclose(start[1:], stop[:-1]) and (stop > start).all())
                malformed[row] |= not np.isfinite(slope).all()
            except (ValueError, TypeError, IndexError):
                malformed[row] = True
                continue
            concave[row] = (np.diff(slope) < 0).any()
            # As in pandapower, the first segment's line passes through the origin.
            at_start = start[0] * slope[0] + np.cumsum(slope * (stop - start)) - slope * (stop - start)
            segments += zip([control[row]] * len(slope), slope, at_start - slope * start, strict=True)
        rows.reject(malformed, "points is malformed. Give adjoining segments: [[p0, p1, cost], [p1, p2, cost], ...].")
        rows.reject(concave, "the slopes in points fall, so the cost is not convex. Give rising slopes.")
        return segments

    def _claim(self, rows: Rows, columns: list[str]) -> Ints:
        """The control that each row prices, or −1."""
        keys = list(zip(rows.texts("et"), rows.required("element").astype(int), columns, strict=True))
        repeated = np.zeros(len(rows), bool)
        for row, key in enumerate(keys):
            repeated[row] = key in self.priced
            self.priced.add(key)
        rows.reject(repeated, "its element has another row in poly_cost or pwl_cost. Keep one.")
        exists = np.array([table in self.net and index in self.net[table].index for table, index, _ in keys], bool)
        rows.reject(~exists, "et and element name no element of the net. Correct or drop the row.")
        control = np.array([self.control_of.get(key, -1) for key in keys], dtype=int)
        exchange = rows.texts("et") == "ext_grid"
        rows.warn(exists & exchange, "an ext_grid's cost is not used; the scenario's price applies.")
        rows.warn(exists & ~exchange & (control < 0), "the cost is not used, because what it prices is not dispatched.")
        return control
