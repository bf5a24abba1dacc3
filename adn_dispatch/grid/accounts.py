"""The items into which every cost is split."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.case import Case

COST_ITEMS = ("grid", "losses", "microturbines", "storage", "flexible_loads", "curtailment", "shedding", "imbalance")


def unit_costs(case: Case, controls: Floats) -> dict[str, float]:
    """What the first stage's units cost over the horizon, for controls [step, control]."""
    units, table = case.units, case.elements.table[case.units.controls.element]
    running = case.cost_curves.per_hour(controls).sum(axis=0)
    storage, loads = units.storage, units.flexible_loads
    cycling = np.abs(controls[:, storage.control]) @ storage.cycle_cost_per_mwh
    shifting = np.abs(controls[:, loads.control] - loads.baseline_mw) @ loads.shift_cost_per_mwh
    per_hour = {
        "microturbines": running[(table == "sgen") | (table == "gen")].sum(),
        "storage": running[table == "storage"].sum() + cycling.sum(),
        "flexible_loads": running[table == "load"].sum() + shifting.sum(),
    }
    return {item: float(case.step_hours * cost) for item, cost in per_hour.items()}
