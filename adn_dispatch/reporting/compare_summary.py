"""A comparison of methods in words: the counterparts of the paper's Tables 2 to 4."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from adn_dispatch.grid.accounts import COST_ITEMS
from adn_dispatch.reporting import comparison
from adn_dispatch.reporting import wording as say
from adn_dispatch.reporting.comparison import FAIR_RECOURSE, alpha_words, at_alpha, errors_label, variant_words
from adn_dispatch.reporting.summary import Listing, Summary
from adn_dispatch.scenario import Scenario

_NO_SCHEDULE = "no schedule"


def compare_summary(name: str, table: pd.DataFrame, scenario: Scenario, notes: list[str]) -> Summary:
    assumed = comparison.under_errors(table)
    fair = assumed[assumed.recourse == FAIR_RECOURSE]
    failures = [
        f"{say.method_words(row.method)} has no schedule with {alpha_words(row.alpha)}: {row.message.splitlines()[0]}"
        for row in fair[~fair.feasible].itertuples()
    ]
    samples = say.counted(int(table.samples.max()), say.sample_noun(scenario))
    return Summary(
        f"{name}: methods compared, {say.horizon_words(scenario)}",
        *_verdict(at_alpha(fair), at_alpha(table)),
        facts=[
            ("Samples", f"{samples}, the same for every method"),
            ("Test errors", ", ".join(map(errors_label, table.errors.unique()))),
            ("Recourse", "optimal in each sample, unless another is named"),
        ],
        listings=[
            _by_alpha("Mean cost", assumed, lambda row: say.money(row.mean_cost), _interval_caption(assumed)),
            _by_alpha("Violation rate", assumed, lambda row: say.percent(row.violation_rate), "Under assumed errors."),
            _by_alpha("Worst cost", assumed, lambda row: say.money(row.worst_cost), "Of the dearest sample."),
            _by_alpha("Scheduled cost", fair, lambda row: say.money(row.objective), "Each method's own objective."),
            *([_by_errors(at_alpha(table))] if table.errors.nunique() > 1 else []),
            _by_alpha("Solve time", fair, lambda row: f"{row.solve_seconds:.1f} s"),
            *(_by_item(assumed[assumed.feasible], kind) for kind in ("mean", "worst")),
            _intervals(table[table.feasible]),
        ],
        notes=notes + failures,
    )


def _verdict(fair: pd.DataFrame, every: pd.DataFrame) -> tuple[str, Any, str]:
    """From the rows of one α. Costs are only ranked among the methods that are equally safe."""
    where = f"With {alpha_words(fair.alpha.iloc[0])}"
    scheduled = fair[fair.feasible]
    if scheduled.empty:
        return "No method found a schedule.", "bad", "The notes say why."
    safest = scheduled[scheduled.violation_rate == scheduled.violation_rate.min()].sort_values("mean_cost")
    best = safest.iloc[0]
    name = say.method_words(best.method)
    cost = say.money(best.mean_cost)
    if best.violation_rate > 0:
        verdict = f"{where}, every method broke limits; {name} did so least, in {say.percent(best.violation_rate)}."
    elif len(safest) == 1:
        who = f"only {name}" if len(fair) > 1 else name
        verdict = f"{where}, {who} broke no limit, at a mean cost of {cost}."
    else:
        verdict = f"{where}, {name} has the lowest mean cost, {cost}, of the {len(safest)} methods that broke no limit."
    detail = ["That is under the assumed errors, with optimal recourse."]
    if len(near := safest.method[safest.mean_cost_low <= best.mean_cost_high].iloc[1:]):
        detail.append(f"Its 95 % interval overlaps that of: {', '.join(map(say.method_words, near))}.")
    wrong = every[every.feasible & (every.recourse == FAIR_RECOURSE) & (every.errors != best.errors)]
    if len(wrong):
        rates = wrong.groupby("method", sort=False).violation_rate.max()
        highest = ", ".join(f"{say.method_words(method)} {say.percent(rate)}" for method, rate in rates.items())
        detail.append(f"The highest violation rates under wrong errors: {highest}.")
    return verdict, "bad" if best.violation_rate > 0 else "neutral", " ".join(detail)


def _interval_caption(table: pd.DataFrame) -> str:
    reach = (table.mean_cost_high - table.mean_cost).max()
    return "" if pd.isna(reach) else f"The 95 % intervals reach at most ±{say.money(reach)}."


def _cells(table: pd.DataFrame, cell: Callable[[Any], str]) -> list[list[str]]:
    return [
        [variant_words(method, recourse), *(cell(row) if row.feasible else _NO_SCHEDULE for row in rows.itertuples())]
        for method, recourse, rows in comparison.variants(table)
    ]


def _by_alpha(title: str, table: pd.DataFrame, cell: Callable[[Any], str], caption: str = "") -> Listing:
    return Listing(title, ["Method", *map(alpha_words, table.alpha.unique())], _cells(table, cell), caption=caption)


def _by_errors(table: pd.DataFrame) -> Listing:
    title = f"Violation rate by test errors, {alpha_words(table.alpha.iloc[0])}"
    header = ["Method", *map(errors_label, table.errors.unique())]
    return Listing(title, header, _cells(table, lambda row: say.percent(row.violation_rate)))


def _by_item(table: pd.DataFrame, kind: str) -> Listing:
    items = [item for item in COST_ITEMS if table[f"{kind}_cost_{item}"].round(2).any()]
    costs = [*(f"{kind}_cost_{item}" for item in items), f"{kind}_cost"]
    energies = [f"{kind}_curtailed_mwh", f"{kind}_shed_mwh"]
    rows = [
        [
            alpha_words(row.alpha),
            variant_words(row.method, row.recourse),
            *map(say.money, row[costs]),
            *map(say.amount, row[energies]),
        ]
        for _, row in table.sort_values("alpha", kind="stable").iterrows()
    ]
    header = ["Range", "Method", *map(say.item_words, items), "Total", "Curtailed (MWh)", "Shed (MWh)"]
    caption = "The costs are those of the dearest sample; each energy is the largest of any." if kind == "worst" else ""
    return Listing(f"{kind.capitalize()} cost by item", header, rows, 2, caption, page_only=True)


def _intervals(table: pd.DataFrame) -> Listing:
    rows = [
        [
            alpha_words(row.alpha),
            errors_label(row.errors),
            variant_words(row.method, row.recourse),
            say.money(row.mean_cost),
            f"{say.money(row.mean_cost_low)} to {say.money(row.mean_cost_high)}",
            say.percent(row.violation_rate),
            f"{say.percent(row.violation_rate_low)} to {say.percent(row.violation_rate_high)}",
        ]
        for row in table.sort_values(["alpha", "errors"], kind="stable").itertuples()
    ]
    header = ["Range", "Test errors", "Method", "Mean cost", "95 % interval", "Violation rate", "95 % interval"]
    return Listing("Every test, with its intervals", header, rows, 3, page_only=True)
