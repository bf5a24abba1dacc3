"""What each actuator costs: the `poly_cost` and `pwl_cost` tables, and our own columns, as convex curves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Net, Strings
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.actuators import Actuators
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.uncertain import UncertainElements
from adn_dispatch.rows import Rows
from adn_dispatch.units.commitment import Commitment
from adn_dispatch.units.fleet import Units

COEFFICIENTS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
_ITEM_OF_TABLE = {"sgen": "microturbines", "gen": "microturbines", "storage": "storage", "load": "flexible_loads"}
_ITEM_OF_QUANTITY = {"curtailed_mw": "curtailment", "shed_mw": "shedding"}


@dataclass(frozen=True, eq=False)
class CostCurves:
    """An actuator at x costs constant + linear x + quadratic x² an hour, plus weight × |x − at| for each kink."""

    item: Strings  # [actuator] under which it is booked
    constant: Floats
    linear: Floats
    quadratic: Floats
    kink_actuator: Ints  # [kink]
    kink_weight: Floats
    kink_at: Floats  # [step, kink]
    no_load: Floats  # [actuator] the part at 0 that a committable unit saves while it is off
    switching: Floats  # [step, actuator] what decided starts add an hour, less what being off saves

    def committed(self, commitment: Commitment) -> "CostCurves":
        switching = np.zeros(self.switching.shape)
        if commitment.on is not None:
            starts = commitment.starts_and_stops(commitment.on)[0]
            switching[:, commitment.actuator] = self.of_switching(commitment, 1.0 * commitment.on, starts)
        return replace(self, switching=switching)

    def of_switching(self, commitment: Commitment, on: Any, starts: Any) -> Any:
        """[step, unit] Per hour, for numbers or for a program's expressions."""
        no_load = np.bincount(commitment.unit, self.no_load[commitment.switched], len(commitment))
        return starts * (commitment.start_up_cost / commitment.step_hours) + (on - 1) * no_load

    @property
    def kink_weight_by_actuator(self) -> Floats:
        return np.bincount(self.kink_actuator, self.kink_weight, len(self.linear))

    def slope(self, values: Floats) -> Floats:
        """[..., actuator] Without the kinks."""
        return self.linear + 2 * self.quadratic * values

    def per_hour(self, step: int | Ints, values: Floats) -> Floats:
        """[actuator, flow] For values [actuator, flow], at one step or each flow at its own."""
        cost = self.constant[:, None] + (self.linear[:, None] + self.quadratic[:, None] * values) * values
        cost += self.switching[np.atleast_1d(step)].T
        distance = np.abs(values[self.kink_actuator] - self.kink_at[np.atleast_1d(step)].T)
        np.add.at(cost, self.kink_actuator, self.kink_weight[:, None] * distance)
        return cost


def read_cost_curves(
    net: Net, elements: Elements, actuators: Actuators, units: Units, uncertain: UncertainElements, findings: Findings
) -> CostCurves:
    reader = _Reader(net, actuators, findings)
    polynomial = reader.polynomials()
    polynomial[1, : len(uncertain)] = uncertain.penalty_per_mwh
    kinked, weight, at = reader.add_piecewise(polynomial)
    no_load = polynomial[0] + np.bincount(kinked.astype(int), weight * np.abs(at), len(actuators))
    for table in ("sgen", "gen"):
        chosen = elements.select(table, "dispatched")
        free = [index for index in elements.index[chosen] if (table, index, "p_mw") not in reader.priced]
        if free:
            findings.warnings.append(f"{table} {listed(free)}: no poly_cost or pwl_cost, so its power is free.")

    stores = units.stores.values()
    kinked = np.concatenate([kinked.astype(int), *(store.actuator for store in stores)])
    weight = np.concatenate([weight, *(store.deviation_cost_per_mwh for store in stores)])
    at = np.hstack([np.tile(at, (len(elements.p_mw), 1)), *(store.baseline_mw for store in stores)])
    items = [
        _ITEM_OF_QUANTITY.get(quantity) or _ITEM_OF_TABLE.get(table, "grid") for table, _, quantity in actuators.labels
    ]
    constant, linear, quadratic = polynomial
    paid = weight > 0
    kinks = kinked[paid], weight[paid], at[:, paid]
    return CostCurves(np.array(items, dtype=object), constant, linear, quadratic, *kinks, no_load, 0 * actuators.idle)


class _Reader:
    def __init__(self, net: Net, actuators: Actuators, findings: Findings) -> None:
        self.net, self.findings = net, findings
        self.actuator_of = {label: row for row, label in enumerate(actuators.labels)}
        self.priced: set[tuple[str, int, str]] = set()

    def polynomials(self) -> Floats:
        rows = Rows.of(self.net, "poly_cost", self.findings)
        polynomial = np.zeros((3, len(self.actuator_of)))
        for column, names in zip(("p_mw", "q_mvar"), COEFFICIENTS.values(), strict=True):
            coefficients = np.array(
                [rows.required(name) if name in rows.frame else np.zeros(len(rows)) for name in names]
            )
            used = np.any(coefficients, axis=0) | (column == "p_mw")
            actuator = self._claim(rows.where(used), [column] * used.sum())
            polynomial[:, actuator[actuator >= 0]] = coefficients[:, used][:, actuator >= 0]
            concave = (coefficients[2, used] < 0) & (actuator >= 0)
            rows.where(used).reject(concave, f"{names[2]} is negative, so the cost is not convex. Make it 0 or more.")
        return polynomial

    def add_piecewise(self, polynomial: Floats) -> Floats:
        """Adds each curve's straight part to `polynomial`, and returns its kinks' actuators, weights and places."""
        rows = Rows.of(self.net, "pwl_cost", self.findings)
        actuator = self._claim(rows, ["q_mvar" if kind == "q" else "p_mw" for kind in rows.texts("power_type")])
        offset = np.nan_to_num(rows.numbers("offset_eur"))
        kinks: list[tuple[int, float, float]] = []
        malformed, concave = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
        for row in np.flatnonzero(actuator >= 0):
            try:
                start, stop, slope = np.array(rows.frame.points.iloc[row], dtype=float).T
                malformed[row] = not (np.allclose(start[1:], stop[:-1]) and (stop > start).all())
                malformed[row] |= not np.isfinite(slope).all()
            except (ValueError, TypeError, IndexError):
                malformed[row] = True
                continue
            concave[row] = (np.diff(slope) < 0).any()
            # As in pandapower, the first segment's line passes through the origin, before any offset.
            # And max(x, 0) = (x + |x|) / 2.
            weight = np.diff(slope) / 2
            polynomial[:2, actuator[row]] = offset[row] - weight @ start[1:], slope[0] + weight.sum()
            kinks += zip([actuator[row]] * len(weight), weight, start[1:], strict=True)
        rows.reject(malformed, "points is malformed. Give adjoining segments: [[p0, p1, cost], [p1, p2, cost], ...].")
        rows.reject(concave, "the slopes in points fall, so the cost is not convex. Give rising slopes.")
        return np.array(kinks, dtype=float).reshape(-1, 3).T

    def _claim(self, rows: Rows, columns: list[str]) -> Ints:
        """The actuator that each row prices, or −1."""
        keys = list(zip(rows.texts("et"), rows.required("element").astype(int), columns, strict=True))
        repeated = np.zeros(len(rows), bool)
        for row, key in enumerate(keys):
            repeated[row] = key in self.priced
            self.priced.add(key)
        rows.reject(repeated, "its element has another row in poly_cost or pwl_cost. Keep one.")
        exists = np.array([table in self.net and index in self.net[table].index for table, index, _ in keys], bool)
        rows.reject(~exists, "et and element name no element of the net. Correct or drop the row.")
        actuator = np.array([self.actuator_of.get(key, -1) for key in keys], dtype=int)
        exchange = rows.texts("et") == "ext_grid"
        rows.warn(exists & exchange, "an ext_grid's cost is not used; the scenario's price applies.")
        rows.warn(
            exists & ~exchange & (actuator < 0), "the cost is not used, because what it prices is not dispatched."
        )
        return actuator
