"""The actuators that belong to the network itself: scheduled taps and steps, and an ext_grid's voltage."""

from itertools import compress

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Net, Strings, joined
from adn_dispatch.checks import Findings
from adn_dispatch.grid.actuators import Actuators
from adn_dispatch.grid.network.limits import connected_grids
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.network.taps import BUDGET_COLUMN, POSITION_COLUMN
from adn_dispatch.rows import Rows
from adn_dispatch.units.start_state import StartState


def network_inputs(network: Network) -> Ints:
    """The input that each of these actuators is."""
    where = network.inputs
    slacks = np.arange(where.slack_vm_pu.start, where.slack_vm_pu.stop)
    return np.concatenate([slacks, where.tap_pos.start + network.scheduled_taps])


def read_network_actuators(net: Net, network: Network, steps: int, findings: Findings) -> Actuators:
    grids, slack = connected_grids(net, network, findings)
    grids = grids.at(grids.index[[np.argmax(network.slack[slack] == each) for each in network.adjustable]])
    buses = Rows.of(net, "bus", findings).at(grids.frame.bus.to_numpy(dtype=int))
    low, high = buses.numbers("min_vm_pu", 0.9), buses.numbers("max_vm_pu", 1.1)
    low, high = np.where(low > 0, low, 0.9), np.where(high < 2, high, 1.1)  # pandapower's placeholders
    grids.note(low < high, "it is controllable, so its voltage is scheduled within its bus's limits, as in runopp.")
    voltages = _rows(
        steps, np.full(len(grids), "ext_grid", object), grids.index, "vm_pu", low, high, grids.numbers("vm_pu")
    )

    taps, tap = network.taps, network.scheduled_taps
    low, high = np.ceil(taps.low[tap]), np.floor(taps.high[tap])
    columns = [POSITION_COLUMN[table] for table in taps.table[tap]]
    positions = _rows(steps, taps.table[tap], taps.index[tap], columns, low, high, taps.position[tap])
    for table in np.unique(positions.table):
        own, (column, most) = positions.table == table, (POSITION_COLUMN[table], BUDGET_COLUMN[table])
        rows, start = Rows.of(net, table, findings).at(positions.index[own]), taps.position[tap[own]]
        span, what = ("0 to max_step", "step") if table == "shunt" else ("tap_min to tap_max", "tap")
        rows.reject(
            (start % 1 != 0) | (start < low[own]) | (start > high[own]),
            f"{column} is not one of the positions from {span}, and changes count from it. Correct it.",
        )
        budget = rows.numbers(most, low=0)
        rows.reject(np.nan_to_num(budget) % 1 != 0, f"{most} is not a whole number. Give one.")
        rows.note(np.isnan(budget), f"no {most}, so the {what} may change at will.")
    return joined([voltages, positions])


def read_tap_budgets(net: Net, actuators: Actuators, start: StartState | None) -> Floats:
    previous, spent = (start.previous, start.tap_changes) if start else ({}, {})
    budgets = []
    for label in compress(actuators.labels, actuators.is_position):
        table, index, column = label
        row = Rows.of(net, table, Findings()).at(np.array([index]))
        left = row.numbers(BUDGET_COLUMN[table], np.inf)[0] - spent.get(label, 0)
        budgets.append([previous.get(label, row.numbers(column)[0]), max(left, 0)])
    return np.array(budgets).reshape(-1, 2).T


def _rows(
    steps: int, table: Strings, index: Ints, quantity: str | list[str], low: Floats, high: Floats, idle: Floats
) -> Actuators:
    low, high, idle = (np.tile(values, (steps, 1)) for values in (low, high, np.clip(idle, low, high)))
    return Actuators(
        table=table,
        index=index,
        element=np.full(len(index), -1),
        quantity=np.full(len(index), quantity, dtype=object),
        low=low,
        high=high,
        idle=idle,
        real_time=np.zeros(len(index), bool),
    )
