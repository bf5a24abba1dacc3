"""What an operator asks of a schedule: what to do, what to measure, and which limits cost the money."""

import math

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.reporting import wording as say
from adn_dispatch.reporting.summary import Listing
from adn_dispatch.schedule.export import signals
from adn_dispatch.schedule.schedule import Schedule
from adn_dispatch.scheduling.plan import Plan

COSTLIEST = 5
_MOST_UNIT_COLUMNS = 12
_MOST_STEP_SPANS = 3
_UNITS = {"p_mw": "MW", "q_mvar": "Mvar", "vm_pu": "pu", "tap_pos": "tap", "step": "step"}


def costly_limits(plan: Plan) -> pd.DataFrame:
    """A row for each limit with a price, by what it `saves` to relax it at all its `steps` by a little, `relaxed_by`.

    Prices per pu, per cent and MW cannot be ranked as they are.
    """
    case = plan.case
    prices = np.zeros((case.steps, len(case.limits))) if plan.limit_prices is None else plan.limit_prices
    limit = np.flatnonzero(prices.any(axis=0))
    table = case.limits.describe(limit)
    table["relaxed_by"] = np.array([_a_little(case, column) for column in table.limit], dtype=float)
    table["saves"] = table.relaxed_by * prices[:, limit].sum(axis=0)
    table["steps"] = pd.Series([np.flatnonzero(prices[:, each]) for each in limit], dtype=object)
    return table.sort_values("saves", ascending=False, ignore_index=True)


def costly_limit_listing(plan: Plan) -> list[Listing]:
    table = costly_limits(plan)
    rows = [
        [
            say.limited_element(plan.case.net, row),
            row.limit,
            step_spans(row.steps),
            say.limit_value(row.limit, row.bound),
            say.limit_value(row.limit, row.relaxed_by),
            saving(row.saves),
        ]
        for row in table.head(COSTLIEST).itertuples()
    ]
    header = ["Element", "Limit", "Steps", "Bound", "Relaxed by", "Saves"]
    caption = f"{len(rows)} of {say.counted(len(table), 'limit')} with a shadow price. Savings are at the margin."
    return [Listing("Limits that cost most", header, rows, 3, caption)] if rows else []


def saving(value: float) -> str:
    """As money, but a small net's fractions of a cent are not rounded away."""
    return say.money(value) if value >= 0.1 else say.amount(float(f"{value:.2g}"))


def signal_counts(plan: Plan) -> dict[str, int] | None:
    if plan.operation.rule is None:
        return None
    read = signals(plan.operation)
    return {"sent": int(read.sent.sum()), "local": int(read.local.sum()), "errors": len(read.sent)}


def operation_facts(plan: Plan) -> list[tuple[str, str]]:
    case, facts = plan.case, []
    if case.start:
        facts.append(("Re-plan", f"its step 0 is step {case.start.step} of the first plan"))
    if (counts := signal_counts(plan)) and counts["errors"]:
        words = f"the rule needs {counts['sent']:,} of {say.counted(counts['errors'], 'error')} sent to other elements"
        if counts["local"]:
            words += f", and reads {counts['local']:,} only on site"
        if unmeasured := int((~case.uncertain.measured).sum()):
            words += f"; {unmeasured:,} not measured"
        facts.append(("Signals", words))
    return facts


def schedule_listing(schedule: Schedule) -> Listing:
    """A row a step. Where the units are many, each kind has one column."""
    plan = schedule._plan
    case, storage = plan.case, plan.case.units.storage
    columns = {"Import (MW)": plan.operation.planned_exchange_mw} | _unit_columns(plan)
    if len(storage.actuator):
        columns["Stored (%)"] = 100 * plan.operation.planned_energy_mwh.sum(axis=1) / storage.max_e_mwh.sum()
    for label, quantity in (("Curtailed (MW)", "curtailed_mw"), ("Shed (MW)", "shed_mw")):
        if (total := plan.operation.set_points[:, case.actuators.quantity == quantity].sum(axis=1)).max() > 1e-6:
            columns[label] = total
    texts = [_column(case, label, values) for label, values in columns.items()]
    rows = [
        [say.step_words(case.scenario, step), say.money(price), *cells]
        for step, (price, *cells) in enumerate(zip(case.tariff.import_price, *texts, strict=True))
    ]
    caption = "At the forecast. Storage is positive while it charges. set_points.csv has every element."
    return Listing("The schedule", ["Step", "Price", *columns], rows, 1, caption, page_only=True, unfolded=True)


def _unit_columns(plan: Plan) -> dict[str, Floats]:
    case, actuators, set_points = plan.case, plan.case.actuators, plan.operation.set_points
    decided = np.flatnonzero(~actuators.curtails & (actuators.high > actuators.low).any(axis=0))
    columns: dict[str, Floats] = {}
    for row in decided:
        table, quantity = actuators.table[row], actuators.quantity[row]
        label = say.shortened(say.element_label(case.net, table, actuators.index[row]))
        if len(decided) > _MOST_UNIT_COLUMNS and quantity in ("p_mw", "q_mvar"):
            label = say.item_words(case.cost_curves.item[row]) if quantity == "p_mw" else f"Q of {table}"
        label = f"{label} ({_UNITS.get(quantity, quantity)})"
        columns[label] = columns.get(label, 0.0) + set_points[:, row]
    return columns


def _column(case: Case, label: str, values: Floats) -> list[str]:
    """All powers to the same decimals, which suit the net's size."""
    decimals = {"(%)": 0, "(tap)": 0, "(pu)": 3}.get(label.rpartition(" ")[2])
    if decimals is None:
        decimals = min(max(3 - math.floor(math.log10(case.power_scale_mw)), 0), 6)
    return [f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in values]


def _a_little(case: Case, limit: str) -> float:
    """A thousandth of a pu, a tenth of a point of unbalance, one of loading, or about 1 % of the power scale."""
    if "vm_pu" in limit:
        return 0.001
    if "unbalance" in limit:
        return 0.1
    return 1.0 if "percent" in limit else 10.0 ** round(math.log10(case.power_scale_mw / 100))


def step_spans(steps: Ints) -> str:
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    words = [str(run[0]) if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs]
    return ", ".join(words[:_MOST_STEP_SPANS]) + ", …" * (len(words) > _MOST_STEP_SPANS)
