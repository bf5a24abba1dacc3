"""A backtest's totals by method, as a table and in words."""

import numpy as np
import pandas as pd

from adn_dispatch.choices import METHODS
from adn_dispatch.grid.accounts import COST_ITEMS
from adn_dispatch.reporting import wording as say
from adn_dispatch.reporting.comparison import require_table
from adn_dispatch.reporting.summary import Listing, Summary, Tone

PERFECT = "perfect"
_SUMMED = ("steps", "violated_steps", "outside_range_steps", "curtailed_mwh", "shed_mwh")


def daily_costs(table: pd.DataFrame) -> pd.DataFrame:
    """[day, method] Only the days that have a cost under every method, or a failure would pass for a saving."""
    require_table(table, ("day", "method", "status", "cost", *_SUMMED), "backtest")
    return table.pivot(index="day", columns="method", values="cost")[table.method.unique()].dropna()


def backtest_totals(table: pd.DataFrame) -> pd.DataFrame:
    """A row a method."""
    costs = daily_costs(table)
    lived = table[table.status != "gap"]
    counts = lived.assign(days=1, unscheduled_days=lived.status != "scheduled", violated_days=lived.violated_steps > 0)
    totals = counts.groupby("method", sort=False)[["days", "unscheduled_days", "violated_days", *_SUMMED]].sum()
    cost = costs.sum(min_count=1)
    items = lived[lived.day.isin(costs.index)].groupby("method")[[f"cost_{item}" for item in COST_ITEMS]].sum()
    totals = totals.assign(violated_step_rate=totals.violated_steps / totals.steps, priced_days=len(costs), cost=cost)
    return totals.assign(cost_above_perfect=cost - cost.get(PERFECT, np.nan)).join(items).reset_index()


def backtest_label(method: str) -> str:
    if method == PERFECT:
        return "Perfect foresight"
    return say.method_words(method) if method in METHODS else method


def backtest_summary(name: str, table: pd.DataFrame, notes: list[str]) -> Summary:
    totals = backtest_totals(table)
    days, priced = totals.days.max(), totals.priced_days.max()
    gaps = table.day[table.status == "gap"].nunique()
    lived = f"{days:,} replayed"
    if gaps:
        lived += f", {gaps:,} skipped for gaps"
    if priced < days:
        lived += f"; the costs cover the {priced:,} on which every method's flows converged"
    return Summary(
        f"{name}: backtest from {table.day.min():%Y-%m-%d} to {table.day.max():%Y-%m-%d}",
        *_verdict(totals),
        facts=[
            ("Days", lived),
            ("Errors", "learnt for each day from the earlier days only"),
            ("Recourse", ", ".join(table.recourse.unique())),
        ],
        listings=[_costs(totals), _risks(totals), _items(totals), *_unscheduled(table)],
        notes=notes,
    )


def _verdict(totals: pd.DataFrame) -> tuple[str, Tone, str]:
    real = totals[totals.method != PERFECT] if len(totals) > 1 else totals
    safest = real[real.violated_steps == real.violated_steps.min()].sort_values("cost")
    best = safest.iloc[0]
    name = backtest_label(best.method)
    over = f"Over {say.counted(best.days, 'day')}"
    record = f"limits in {best.violated_steps:,} of {best.steps:,} steps" if best.violated_steps else "no limit"
    if len(real) == 1:
        verdict = f"{over}, {name} broke {record}."
    elif len(safest) == 1:
        verdict = f"{over}, {name} was the safest method: it broke {record}."
    else:
        verdict = f"{over}, {name} was the cheapest of the {len(safest)} methods that broke {record}."
    detail = f"Its realised cost was {say.money(best.cost)}"
    if pd.notna(best.cost_above_perfect) and best.method != PERFECT:
        side = "above" if best.cost_above_perfect >= 0 else "below"
        detail += f", which is {say.money(abs(best.cost_above_perfect))} {side} perfect foresight"
    if best.unscheduled_days:
        detail += f". On {say.counted(best.unscheduled_days, 'day')} it had no schedule, and a fallback ran"
    return verdict, "bad" if best.violated_steps else "neutral", detail + "."


def _costs(totals: pd.DataFrame) -> Listing:
    rows = [
        [
            backtest_label(row.method),
            *map(say.money, (row.cost, row.cost_above_perfect)),
            *map(say.amount, (row.curtailed_mwh, row.shed_mwh)),
        ]
        for row in totals.itertuples()
    ]
    return Listing("Realised cost", ["Method", "Cost", "Above perfect", "Curtailed (MWh)", "Shed (MWh)"], rows)


def _risks(totals: pd.DataFrame) -> Listing:
    rows = [
        [
            backtest_label(row.method),
            f"{row.violated_steps:,} ({say.percent(row.violated_step_rate)})",
            f"{row.violated_days:,}",
            say.MISSING if row.method == PERFECT else say.percent(row.outside_range_steps / row.steps),
            f"{row.unscheduled_days:,}",
        ]
        for row in totals.itertuples()
    ]
    return Listing("Violations", ["Method", "Steps", "Days", "Steps outside the range", "Days unscheduled"], rows)


def _items(totals: pd.DataFrame) -> Listing:
    items = [item for item in COST_ITEMS if totals[f"cost_{item}"].round(2).any()]
    columns = [*(f"cost_{item}" for item in items), "cost"]
    rows = [[backtest_label(row.method), *map(say.money, row[columns])] for _, row in totals.iterrows()]
    return Listing("Realised cost by item", ["Method", *map(say.item_words, items), "Total"], rows, page_only=True)


def _unscheduled(table: pd.DataFrame) -> list[Listing]:
    rows = [
        [f"{row.day:%Y-%m-%d}", backtest_label(row.method), row.fallback, " ".join(row.message.splitlines()[:2])]
        for row in table[~table.status.isin(["scheduled", "gap"])].itertuples()
    ]
    listing = Listing("Days without a schedule", ["Day", "Method", "What ran", "Why"], rows, 4, page_only=True)
    return [listing] if rows else []
