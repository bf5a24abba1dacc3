"""Reading the committable units."""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.checks import Findings
from adn_dispatch.grid.actuators import Actuators
from adn_dispatch.grid.elements import Elements
from adn_dispatch.rows import Rows
from adn_dispatch.units.commitment import Commitment
from adn_dispatch.units.start_state import StartState

COMMITTABLE_TABLES = ("sgen", "gen", "load")
COMMITMENT_COLUMNS: dict[str, type] = {"committable": bool} | dict.fromkeys(
    ("start_up_cost", "min_up_hours", "min_down_hours"), float
)
HOURS_ON = "hours_on"  # in a start state, beside the actuators' quantities


def read_commitment(
    net: Net,
    elements: Elements,
    actuators: Actuators,
    availability: Floats,
    step_hours: float,
    start: StartState | None,
    findings: Findings,
) -> Commitment:
    element, numbers = map(
        np.hstack, zip(*(_read_table(net, table, elements, findings) for table in COMMITTABLE_TABLES), strict=True)
    )
    least_mw, p_mw, start_up_cost, min_up_hours, min_down_hours = numbers
    known = start.previous if start else {}
    labels = zip(elements.table[element], elements.index[element].tolist(), strict=True)
    hours_on = np.array([known.get((*label, HOURS_ON), np.nan) for label in labels])
    hours_on = np.where(np.isnan(hours_on), np.where(p_mw > 0, np.inf, -np.inf), hours_on)
    switched, unit = np.nonzero(actuators.element[:, None] == element)
    return Commitment(
        actuator=actuators.find(element, "p_mw"),
        least_mw=least_mw,
        is_available=availability[:, element] > 0,
        start_up_cost=start_up_cost,
        min_up_hours=min_up_hours,
        min_down_hours=min_down_hours,
        hours_on=hours_on,
        step_hours=step_hours,
        switched=switched,
        unit=unit,
        low=actuators.low[:, switched],
        high=actuators.high[:, switched],
    ).since(hours_on)


def switched_actuators(actuators: Actuators, commitment: Commitment) -> Actuators:
    """Within the bounds of a decided commitment. Those of an open one reach down to 0."""
    row, low, high = commitment.switched, actuators.low.copy(), actuators.high.copy()
    off = np.where(actuators.is_power[row], 0, actuators.idle[:, row])
    if commitment.on is None:
        low[:, row], high[:, row] = np.minimum(commitment.low, off), np.maximum(commitment.high, off)
    else:
        low[:, row], high[:, row] = np.where(commitment.on[:, commitment.unit], [commitment.low, commitment.high], off)
    return replace(actuators, low=low, high=high, idle=np.clip(actuators.idle, low, high))


def _read_table(net: Net, table: str, elements: Elements, findings: Findings) -> tuple[Floats, Floats]:
    element = np.flatnonzero(elements.table == table)
    rows = Rows.of(net, table, findings).at(elements.index[element])
    is_marked, is_dispatched = rows.flags("committable", default=False), elements.role[element] == "dispatched"
    rows.warn(is_marked & ~is_dispatched, "it is not dispatched, so committable has no effect. Make it controllable.")
    _, *columns = COMMITMENT_COLUMNS
    for column in columns:
        rows.warn(rows.is_set(column, 0) & ~is_marked, f"{column} has no effect without committable. Give both.")
    rows = rows.where(is_marked & is_dispatched)
    least_mw = rows.numbers("min_p_mw", 0)
    rows.reject(least_mw < 0, "it is committable, but min_p_mw is negative. Give 0 or more.")
    numbers = [least_mw, rows.numbers("p_mw", 0), *(rows.numbers(column, 0, low=0, high=1e9) for column in columns)]
    return element[is_marked & is_dispatched], np.clip(numbers, 0, 1e9)
