"""A plan as tidy tables, from which a control system can work out `apply`'s result by itself."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Mask, Strings
from adn_dispatch.grid.case import Case
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_NOISE = 1e-7  # of the power scale: a curve that stays below it is the solver's rounding
_DETAILS = ("min", "max", "max_share", "q_per_p", "group", "share", "min_error_mw", "max_error_mw")
_MEMBER = ["table", "element", "name", "quantity"]


@dataclass(frozen=True, eq=False)
class Signals:
    """Which errors the rule reads, at any step."""

    sent: Mask  # [uncertain] some other element's action depends on it
    local: Mask  # only the element's own curtailment does


def set_point_table(operation: Operation, ambiguity: Ambiguity) -> pd.DataFrame:
    """A row for each step, element and quantity."""
    case, storage = operation.case, operation.case.units.storage
    soc = storage.soc_percent(operation.planned_energy_mwh)
    rated = case.units.ratings.q_actuator
    gen, committable = case.gens_with_outage, case.actuators.element[case.units.commitment.actuator]
    parts = [
        _actuator_rows(operation),
        *_power_rows(operation),
        _forecast_rows(operation, ambiguity),
        _rows(
            case, case.actuators.table[rated], case.actuators.index[rated], "sn_mva", value=case.units.ratings.sn_mva
        ),
        _rows(case, "storage", case.actuators.index[storage.actuator], "soc_percent", value=soc),
        _rows(case, "gen", case.elements.index[gen], "in_service", value=1.0 * ~case.is_out[:, gen]),
        _rows(
            case,
            case.elements.table[committable],
            case.elements.index[committable],
            "on",
            value=1.0 * ~case.is_out[:, committable],
        ),
    ]
    table = pd.DataFrame({column: np.concatenate([part[column] for part in parts]) for column in parts[0]})
    table = table.sort_values(["step", "table", "element", "quantity"], ignore_index=True)
    return _with_time(case, table.astype({"group": "Int64"}))


def rule_table(operation: Operation) -> pd.DataFrame:
    """A row for each step, term and breakpoint. Alike elements stay in their groups, which keeps the table short."""
    case, actuators = operation.case, operation.case.actuators
    members = pd.DataFrame({"table": actuators.table, "element": actuators.index, "quantity": actuators.quantity})
    members["name"] = element_names(case, actuators.table, actuators.index)
    steps = [_terms(case, step, rule, members) for step, rule in enumerate(operation.rule or [])]
    types = {"step": int, "group": int, "table": object, "element": "Int64", "name": object, "quantity": object}
    types |= {"error_group": int, "error_table": object, "error_element": "Int64", "error_name": object}
    types |= {"error_mw": float, "action": float, "in_range": bool}
    rows = [row for step in steps for row in step]
    return _with_time(case, pd.DataFrame(rows, columns=list(types)).astype(types))


def signals(operation: Operation) -> Signals:
    case = operation.case
    sent, own = np.zeros((2, len(case.uncertain)), bool)
    for rule in operation.rule or []:
        cluster, acts = rule.group[case.curtailment], _acting_terms(case, rule)
        sent |= np.isin(cluster, rule.seen[acts & (rule.acting != rule.seen)])
        own |= np.isin(cluster, rule.seen[acts & (rule.acting == rule.seen)])
    return Signals(sent, own & ~sent)


def element_names(case: Case, table: Strings, index: Ints) -> Strings:
    names = np.full(len(index), "", dtype=object)
    for name in set(table):
        if "name" in case.net[name]:
            given = case.net[name]["name"].loc[index[table == name]]
            names[table == name] = ["" if pd.isna(each) is True else str(each) for each in given]
    return names


def _rows(case: Case, table: Any, index: Ints, quantity: Any, **columns: Any) -> dict[str, Any]:
    """The columns of rows [step, element], flattened."""
    table = np.full(len(index), table, dtype=object)
    labels = {"step": np.arange(case.steps)[:, None], "table": table, "element": index}
    labels |= {"name": element_names(case, table, index), "quantity": np.full(len(index), quantity, dtype=object)}
    numbers = {name: columns.get(name, np.nan) for name in ("value", *_DETAILS)}
    return {
        name: np.broadcast_to(cells, (case.steps, len(index))).ravel() for name, cells in (labels | numbers).items()
    }


def _actuator_rows(operation: Operation) -> dict[str, Any]:
    case, actuators, set_points = operation.case, operation.case.actuators, operation.set_points
    low = np.where(actuators.curtails, 0, set_points - operation.band.down)
    high = np.where(actuators.curtails, np.nan, set_points + operation.band.up)
    details: dict[str, Floats] = {"min": low, "max": high, "max_share": np.full(len(actuators), np.nan)}
    details["max_share"][case.curtailment] = case.uncertain.curtailable_share
    if operation.rule is not None:
        in_rule = np.array([_is_in_rule(case, rule) for rule in operation.rule])
        details["group"] = np.where(in_rule, [rule.group for rule in operation.rule], np.nan)
        details["share"] = np.where(in_rule, [rule.share for rule in operation.rule], np.nan)
    return _rows(case, actuators.table, actuators.index, actuators.quantity, value=set_points, **details)


def _power_rows(operation: Operation) -> Iterator[dict[str, Any]]:
    """P and Q of the elements whose power varies by step, where these are no actuators."""
    case, elements, actuators = operation.case, operation.case.elements, operation.case.actuators
    powers = case.powers(np.arange(case.steps), operation.set_points)
    q_per_p = np.zeros(elements.p_mw.shape)
    carrying = (actuators.quantity == "p_mw") | actuators.curtails
    q_per_p[:, actuators.element[carrying]] = case.by_actuator.q_per_p[:, carrying]
    for quantity, power in zip(("p_mw", "q_mvar"), powers, strict=True):
        own = elements.driven & ((elements.table != "gen") | (quantity == "p_mw"))
        own[actuators.element[(actuators.quantity == quantity) & (actuators.element >= 0)]] = False
        if quantity == "q_mvar":  # their controllers set it
            own[elements.of_inverters(case.network)[case.network.inverters.takes_q == 0]] = False
        details = {"q_per_p": q_per_p[:, own]} if quantity == "q_mvar" else {}
        yield _rows(case, elements.table[own], elements.index[own], quantity, value=power[:, own], **details)


def _forecast_rows(operation: Operation, ambiguity: Ambiguity) -> dict[str, Any]:
    case, forecast = operation.case, operation.case.uncertain.forecast
    low = np.where((forecast.kind != "load") & (forecast.p_mw >= 0), 0, np.nan)
    high = np.where(np.isfinite(forecast.max_p_mw), forecast.max_p_mw, np.nan)
    if operation.is_capped is not None:
        high = np.where(operation.is_capped, forecast.p_mw + ambiguity.high, high)
    details = {"min": low, "max": high, "min_error_mw": ambiguity.low, "max_error_mw": ambiguity.high}
    return _rows(case, forecast.table, forecast.index, "forecast_mw", value=forecast.p_mw, **details)


def _acting_terms(case: Case, rule: StepRule) -> Mask:
    return np.abs(rule.curve).max(axis=1, initial=0) > _NOISE * case.power_scale_mw


def _is_in_rule(case: Case, rule: StepRule) -> Mask:
    acts = _acting_terms(case, rule)
    return np.isin(rule.group, [rule.acting[acts], rule.seen[acts]])


def _terms(case: Case, step: int, rule: StepRule, members: pd.DataFrame) -> list[tuple[Any, ...]]:
    terms = np.flatnonzero(_acting_terms(case, rule))
    groups = {group: np.flatnonzero(rule.group == group) for group in {*rule.acting[terms], *rule.seen[terms]}}
    records = members[_MEMBER].to_numpy()
    labels = {group: _group_label(records[rows]) for group, rows in groups.items()}
    rows = []
    for term in terms[np.lexsort([rule.seen[terms], rule.acting[terms]])]:
        acting, seen = rule.acting[term], rule.seen[term]
        member = groups[seen][0]
        points, curve = _continued(
            rule.points[member] / rule.share[member], rule.curve[term], case.actuators.curtails[groups[acting][0]]
        )
        label = step, acting, *labels[acting], seen, *labels[seen][:3]
        rows += [(*label, *point, 0 < k < len(points) - 1) for k, point in enumerate(zip(points, curve, strict=True))]
    return rows


def _group_label(members: Strings) -> tuple[Any, ...]:
    """Its only member's table, index, name and quantity. A group of several has no index, and is named by them."""
    table, index, name, quantity = members[0]
    if len(members) == 1:
        return table, index, name, quantity
    indices = sorted(members[:, 1])
    shown = ", ".join(map(str, indices[:3])) + (f" and {len(indices) - 3} more" if len(indices) > 3 else "")
    return table, None, f"{table} {shown}", quantity


def _continued(points: Floats, curve: Floats, curtails: bool) -> tuple[Floats, Floats]:
    """With one more breakpoint beyond each end of the range. Curtailment that falls outwards stays level there."""
    outer_points = 2 * points[[0, -1]] - points[[1, -2]]
    outer_values = curve[[0, -1]] + np.maximum(curve[[0, -1]] - curve[[1, -2]], 0 if curtails else -np.inf)
    return np.insert(outer_points, 1, points), np.insert(outer_values, 1, curve)


def _with_time(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    if isinstance(time := case.scenario.price.index, pd.DatetimeIndex):
        table.insert(1, "time", time[table.step.to_numpy()])
    return table
