"""The items into which every cost is split."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.case import Case

COST_ITEMS = (
    "grid",
    "losses",
    "microturbines",
    "storage",
    "flexible_loads",
    "curtailment",
    "shedding",
    "imbalance",
    "peak",
)
UNIT_ITEMS = ("microturbines", "storage", "flexible_loads")


def unit_costs(case: Case, set_points: Floats) -> dict[str, float]:
    """What the units cost over the horizon at set-points [step, actuator]."""
    curves = case.cost_curves
    cost = case.step_hours * curves.per_hour(np.arange(case.steps), set_points.T).sum(axis=1)
    return {item: float(cost[curves.item == item].sum()) for item in UNIT_ITEMS}


def flow_costs(
    case: Case, step: int | Ints, values: Floats, quantities: Floats, planned_exchange_mw: float | Floats
) -> dict[str, Floats]:
    """[flow] Per hour and by item, for the actuators' values and the flows' quantities [..., flow]."""
    own = case.cost_curves.per_hour(step, values)
    costs = {item: own[case.cost_curves.item == item].sum(axis=0) for item in COST_ITEMS}
    for item, cost in tariff_costs(case, step, quantities, planned_exchange_mw).items():
        costs[item] += cost
    return costs


def tariff_costs(
    case: Case, step: int | Ints, quantities: Floats, planned_exchange_mw: float | Floats
) -> dict[str, Floats]:
    """[flow] Per hour, the items that the tariff prices. The peak is priced as if no other step had one."""
    tariff, exchange = case.tariff, case.exchange_mw(quantities)
    return {
        "grid": tariff.price(step, exchange) * exchange,
        "losses": tariff.loss_cost * quantities[case.network.quantities.loss_mw],
        "imbalance": tariff.imbalance_cost * np.abs(exchange - planned_exchange_mw),
        "peak": tariff.peak_charge(exchange) / case.step_hours,
    }


def price_scales(case: Case) -> tuple[float, float]:
    """The usual price of a MWh, and the dearest. A penalty so high that it means "never" leaves the usual one alone."""
    tariff, curves = case.tariff, case.cost_curves
    grid = np.abs([tariff.import_price, tariff.export_price])
    units, kinked = ~case.actuators.curtails, curves.linear[curves.kink_actuator]
    slopes = [curves.linear[units], 2 * case.power_scale_mw * curves.quadratic, kinked + curves.kink_weight]
    penalties = case.uncertain.penalty_per_mwh[case.uncertain.curtailable_share > 0]
    prices = np.concatenate([[grid.max(), tariff.loss_cost, tariff.imbalance_cost], *slopes, penalties])
    prices = np.unique(np.abs(prices))
    prices = prices[prices > 0] if prices.any() else np.ones(1)
    middle = prices[(len(prices) - 1) // 2]
    return float(grid[0].mean() + 0.01 * min(prices[-1], 100 * middle)), float(max(prices[-1], tariff.peak_price))
