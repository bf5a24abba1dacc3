"""Handing the net's dispatched elements to the kinds of unit, and collecting what these declare."""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Ints, Mask, Net, Strings
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.actuators import Actuators
from adn_dispatch.grid.elements import Elements, named_profiles
from adn_dispatch.grid.ratings import read_ratings
from adn_dispatch.rows import Rows
from adn_dispatch.scenario import Scenario
from adn_dispatch.units.commitment import Commitment
from adn_dispatch.units.constraints import Store
from adn_dispatch.units.declaration import Declaration, Kind, Members, ProfileName
from adn_dispatch.units.fleet import Declared, Units
from adn_dispatch.units.kinds import all_kinds, profile_columns
from adn_dispatch.units.start_state import StartState

_TABLES = "sgen", "gen", "storage", "load"
_ROUNDING_MWH = 1e-8


def unit_profiles(net: Net) -> Strings:
    """The names of the profiles that units follow, other than in their `profile` column."""
    every = np.concatenate(
        [Rows.of(net, table, Findings()).texts(column) for table in _TABLES for column in profile_columns()]
    )
    return every[every != ""]


def followed_profiles(net: Net) -> list[str]:
    """The names of all profiles that the net's elements follow."""
    own = (name for table in _TABLES for name in Rows.of(net, table, Findings()).texts("profile"))
    return sorted({*own, *unit_profiles(net)} - {""})


def read_units(
    net: Net,
    elements: Elements,
    actuators: Actuators,
    commitment: Commitment,
    scenario: Scenario,
    start: StartState | None,
    findings: Findings,
) -> Units:
    declared = {}
    for table in _TABLES:
        for kind in (kind for kind in all_kinds() if table in kind.tables):
            element, rows = _elements_of(kind, table, net, elements, findings)
            actuator = actuators.find(element, "p_mw")
            members = Members(
                rows=rows,
                actuator=actuator,
                low_mw=actuators.low[:, actuator],
                high_mw=actuators.high[:, actuator],
                forecast_mw=elements.p_mw[:, element],
                follows_profile=elements.follows_profile[element],
                real_time=actuators.real_time[actuator],
                profiles={
                    column: named_profiles(rows, column, scenario.profiles, len(elements.p_mw))
                    for column, type_ in kind.columns.items()
                    if type_ is ProfileName
                },
                step_hours=float(scenario.step_hours),
                start=start,
            )
            if len(element) or not kind.marked_by:
                key = f"{kind.name}.{table}"
                declared[key] = _declared(kind, key, members)
    rated = ("sgen", "dispatched"), ("storage", "dispatched"), ("load", "dispatched"), ("sgen", "uncertain")
    return Units(
        declared, read_ratings(actuators, elements, [elements.rows(net, *each, findings) for each in rated]), commitment
    )


def _elements_of(kind: Kind, table: str, net: Net, elements: Elements, findings: Findings) -> tuple[Ints, Rows]:
    element = np.flatnonzero(elements.table == table)
    rows = Rows.of(net, table, findings).at(elements.index[element])
    chosen: Mask = elements.role[element] == "dispatched"

    def is_set(column: str) -> Mask:
        return rows.is_set(column, False if kind.columns[column] is bool else "")

    if kind.marked_by:
        is_marked = is_set(kind.marked_by)
        rows.omit(
            is_marked & ~chosen, f"it is not dispatched, so {kind.marked_by} has no effect. Make it controllable."
        )
        shared = {
            column for each in all_kinds() if each is not kind and table in each.tables for column in each.columns
        }
        for column in sorted(kind.columns.keys() - shared):
            rows.omit(is_set(column) & ~is_marked, f"{column} has no effect without {kind.marked_by}. Give both.")
        chosen &= is_marked
    return element[chosen], rows.where(chosen)


def _declared(kind: Kind, key: str, members: Members) -> Declared:
    problems = members.rows.findings.problems
    known = len(problems)
    declaration = kind.declare(members)
    if len(problems) == known:
        _reject_undefined(kind, declaration, members)
    if declaration.store and members.start and key in members.start.owed:
        store = members.start.owed[key].continuing(declaration.store, members.rows.index)
        declaration = replace(declaration, store=store)
    elif declaration.store and not members.start and len(problems) == known:
        _reject_unreachable(declaration.store, members)
    return Declared(kind, members.actuator, declaration)


def _reject_undefined(kind: Kind, declaration: Declaration, members: Members) -> None:
    """An empty cell reads as NaN, which the program would take for no limit."""
    is_undefined = np.zeros(len(members.rows), bool)
    for constraint in (declaration.ramp, declaration.store):
        for limit in constraint.limits if constraint else ():
            is_undefined |= np.isnan(limit.bound).any(axis=0)
    members.rows.reject(is_undefined, f"a limit of it is undefined. Fill {listed(kind.columns)}.")


def _reject_unreachable(store: Store, members: Members) -> None:
    missed_mwh = np.abs(store.missed_mwh(members.low_mw, members.high_mw))
    for unit in np.flatnonzero((missed_mwh > _ROUNDING_MWH).any(axis=0)):
        step = np.argmax(missed_mwh[:, unit] > _ROUNDING_MWH)
        members.rows.reject(
            np.arange(len(members.rows)) == unit,
            f"within min_p_mw and max_p_mw, it misses its energy after step {step} by {missed_mwh[step, unit]:.4g} "
            "MWh. Widen them, or change its availability.",
        )
