"""The tables of a validated schedule."""

import pandas as pd

from adn_dispatch.grid.accounts import COST_ITEMS
from adn_dispatch.grid.case import Case
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.reporting.margins import case_of, limit_table
from adn_dispatch.reporting.wording import element_label, element_name


def run_tables(report: Report) -> dict[str, pd.DataFrame | None]:
    """By file name; None where the net has no such elements."""
    case = case_of(report)
    schedule, plan = report.schedule, report._plan
    tables: dict[str, pd.DataFrame | None] = {
        "set_points": schedule.set_points,
        "rule_table": None if plan.operation.rule is None else schedule.rule_table,
        "shadow_prices": None if plan.limit_prices is None else with_names(case, schedule.shadow_prices),
        "bounds_by_iteration": schedule.bounds_by_iteration.reset_index() if plan.bounds else None,
        "costs": cost_table(report),
        "violations": violation_table(report),
        "limits": limit_table(report),
        "samples": report.samples.reset_index(),
    }
    return tables | {key: labelled(case, key, frame) for key, frame in report.schedule.output.items()}


def cost_table(report: Report) -> pd.DataFrame:
    """The worst is the dearest sample, so that every column sums to its total."""
    priced = report.samples[report.samples.converged]
    dearest = priced.nlargest(1, "cost")
    scheduled = report.schedule.costs.to_dict() | {"total": report.schedule.cost}
    columns = {item: f"cost_{item}" for item in COST_ITEMS} | {"total": "cost"}
    rows = [(item, scheduled[item], priced[column].mean(), dearest[column].max()) for item, column in columns.items()]
    return pd.DataFrame(rows, columns=["item", "scheduled", "mean", "worst"])


def violation_table(report: Report) -> pd.DataFrame:
    return with_names(case_of(report), report.violations)


def with_names(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy()
    table.insert(2, "name", [element_name(case.net, *key) for key in zip(table.table, table.element, strict=True)])
    return table


def labelled(case: Case, key: str, frame: pd.DataFrame) -> pd.DataFrame | None:
    """A table of `Schedule.output`'s shape, with its elements' labels and its steps' times."""
    if frame.columns.empty:
        return None
    table = key.partition(".")[0].removeprefix("res_").removesuffix("_3ph")
    frame = frame.set_axis([element_label(case.net, table, index) for index in frame.columns], axis=1).reset_index()
    if isinstance(time := case.scenario.price.index, pd.DatetimeIndex):
        frame.insert(1, "time", time)
    return frame
