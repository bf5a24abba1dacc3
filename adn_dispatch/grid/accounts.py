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


def price_scales(case: Case) -> tuple[float, float]:
    """The usual price of a MWh, and the dearest. A penalty so high that it means "never" leaves the usual one alone."""
    tariff, curves, sources = case.tariff, case.cost_curves, case.sources
    grid = np.abs([tariff.import_price, tariff.export_price])
    units = [*curves.polynomial[1], *(2 * case.power_scale_mw * curves.polynomial[2]), *curves.segment_slope]
    relief = sources.relief_cost_per_mwh[sources.relief_share > 0]
    prices = np.unique(np.abs([grid.max(), tariff.loss_cost, tariff.imbalance_cost, *units, *relief]))
    prices = prices[prices > 0] if prices.any() else np.ones(1)
    middle = prices[(len(prices) - 1) // 2]
    return float(grid[0].mean() + 0.01 * min(prices[-1], 100 * middle)), float(prices[-1])
