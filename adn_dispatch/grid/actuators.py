"""The table of all that a schedule decides. The scheduler, the validator, `apply` and the file all read it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask, Net, Strings, joined
from adn_dispatch.checks import Findings
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.network.taps import POSITION_COLUMN
from adn_dispatch.grid.uncertain import UncertainElements
from adn_dispatch.rows import NEEDED_TO_DISPATCH, Rows

CURTAILMENT = {
    "sgen": "curtailed_mw",
    "load": "shed_mw",
    "asymmetric_sgen": "curtailed_mw",
    "asymmetric_load": "shed_mw",
}
"""The quantity that takes power off an uncertain element. In the code, curtailment includes a load's shedding."""


@dataclass(frozen=True, eq=False)
class Actuators:
    """A row is one quantity of one element. Its value at the forecast is its *set-point*.

    The first rows are the curtailment of the uncertain elements, in their order, and the network's own come last.
    Each row's cost is in `Case.cost_curves`, and its column in the power flow's inputs in `Case.by_actuator`.
    """

    table: Strings  # [actuator]
    index: Ints  # in that table
    element: Ints  # its place among the `Elements`, or −1
    quantity: Strings  # "p_mw", "q_mvar", "vm_pu", "tap_pos", "step", "curtailed_mw" or "shed_mw"
    low: Floats  # [step, actuator]
    high: Floats  # [step, actuator] for curtailment, at the forecast
    idle: Floats  # [step, actuator] where it stands if it is not dispatched
    real_time: Mask  # whether it may answer the errors

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def holds_reserve(self) -> Mask:
        """[step, actuator] The units that can move in real time."""
        return self.real_time & ~self.curtails & (self.high > self.low)

    @cached_property
    def curtails(self) -> Mask:
        return (self.quantity == CURTAILMENT["sgen"]) | (self.quantity == CURTAILMENT["load"])

    @cached_property
    def is_power(self) -> Mask:
        """The others are voltages and positions, to which no scale in MW applies."""
        return (self.quantity != "vm_pu") & ~self.is_position

    @cached_property
    def is_position(self) -> Mask:
        """Of a tap, or of a shunt's steps."""
        return np.isin(self.quantity, list(POSITION_COLUMN.values()))

    @property
    def labels(self) -> list[tuple[str, int, str]]:
        return list(zip(self.table, self.index.tolist(), self.quantity, strict=True))

    def find(self, elements: Ints, quantity: str) -> Ints:
        """Each element's actuator of that quantity, or −1."""
        lookup = {int(self.element[row]): row for row in np.flatnonzero(self.quantity == quantity)}
        return np.array([lookup.get(element, -1) for element in elements.tolist()], dtype=int)


def read_actuators(
    net: Net,
    network: Network,
    elements: Elements,
    uncertain: UncertainElements,
    availability: Floats,
    findings: Findings,
) -> Actuators:
    def rows(table: str, role: str = "dispatched") -> tuple[Ints, Rows]:
        return elements.rows(net, table, role, findings)

    sgens, gens, storage, loads = (rows(table) for table in ("sgen", "gen", "storage", "load"))
    parts = [curtailment_actuators(elements, uncertain)]
    parts += [_active_power(elements, *group, availability) for group in (sgens, gens, storage, loads)]
    for group in (sgens, storage, loads, rows("sgen", "uncertain")):
        parts.append(_reactive_power(elements, *_without_q_model(network, *group), availability))
    parts.append(_gen_voltage(elements, *gens, net, availability))
    actuators = joined(parts)
    has_set_point = np.isin(np.arange(len(elements.table)), actuators.element[~actuators.curtails])
    for table in np.unique(elements.table):
        own = elements.table == table
        table_rows = Rows.of(net, table, findings).at(elements.index[own])
        table_rows.warn(
            _real_time(table_rows) & ~has_set_point[own],
            "nothing of it is dispatched, so real_time has no effect. Make it controllable, or give both Q limits.",
        )
    return actuators


def _real_time(rows: Rows) -> Mask:
    return rows.flags("real_time", default=False)


def _of_elements(
    elements: Elements,
    element: Ints,
    quantity: str | list[str],
    bounds: tuple[Floats, Floats],
    idle: float | Floats = 0.0,
    real_time: bool | Mask = False,
) -> Actuators:
    every_step = np.zeros((len(elements.p_mw), len(element)))
    low, high = (bound + every_step for bound in bounds)
    return Actuators(
        table=elements.table[element],
        index=elements.index[element],
        element=element,
        quantity=np.full(len(element), quantity, dtype=object),
        low=low,
        high=high,
        idle=np.clip(idle, low, high),
        real_time=np.full(len(element), real_time),
    )


def curtailment_actuators(elements: Elements, uncertain: UncertainElements) -> Actuators:
    quantity = [CURTAILMENT["load" if is_load else "sgen"] for is_load in uncertain.is_load]
    most = uncertain.curtailable_share * np.maximum(uncertain.forecast.p_mw, 0)
    return _of_elements(elements, uncertain.element, quantity, (np.zeros(len(uncertain)), most), real_time=True)


def _active_power(elements: Elements, element: Ints, rows: Rows, availability: Floats) -> Actuators:
    low, high = rows.required("min_p_mw", NEEDED_TO_DISPATCH), rows.required("max_p_mw", NEEDED_TO_DISPATCH)
    rows.ordered("min_p_mw", low, "max_p_mw", high)
    idle = elements.p_mw[:, element] if rows.table == "load" else 0.0
    available = availability[:, element]
    real_time = _real_time(rows)
    if rows.table == "load":
        # Without a record of the past, a load could not make up for a move. So its energy must have some room.
        has_room = (rows.numbers("max_extra_mwh") > 0) | (rows.numbers("max_e_mwh") > 0)
        rows.warn(real_time & ~has_room, "its energy is fixed, so P cannot move in real time. Give max_extra_mwh.")
        real_time &= has_room
    return _of_elements(elements, element, "p_mw", (low * available, high * available), idle, real_time)


def _without_q_model(network: Network, element: Ints, rows: Rows) -> tuple[Ints, Rows]:
    inverters = network.inverters
    has_model = np.isin(rows.index, inverters.sgen[inverters.takes_q == 0]) & (rows.table == "sgen")
    rows.warn(
        has_model & (rows.numbers("max_q_mvar") > rows.numbers("min_q_mvar")),
        "its DERController sets Q, so Q is not dispatched and min_q_mvar and max_q_mvar have no effect.",
    )
    return element[~has_model], rows.where(~has_model)


def _reactive_power(elements: Elements, element: Ints, rows: Rows, availability: Floats) -> Actuators:
    low, high = rows.numbers("min_q_mvar"), rows.numbers("max_q_mvar")
    rows.ordered("min_q_mvar", low, "max_q_mvar", high)
    rows.warn(np.isfinite(low) != np.isfinite(high), "only one Q limit is given, so Q is not dispatched. Give both.")
    limited = np.isfinite(low) & np.isfinite(high)
    runs = availability[:, element[limited]] > 0
    bounds = low[limited] * runs, high[limited] * runs
    return _of_elements(elements, element[limited], "q_mvar", bounds, 0.0, _real_time(rows)[limited])


def _gen_voltage(elements: Elements, element: Ints, rows: Rows, net: Net, availability: Floats) -> Actuators:
    """A gen has no Q set-point: with Q limits, and alone at its node, it has its voltage decided."""
    gens_at_node = np.bincount(elements.node[elements.table == "gen"], minlength=elements.node.max(initial=0) + 1)
    free = np.isfinite(rows.numbers("min_q_mvar")) & np.isfinite(rows.numbers("max_q_mvar"))
    free &= gens_at_node[elements.node[element]] == 1
    buses = Rows.of(net, "bus", rows.findings).at(rows.frame.bus.to_numpy(dtype=int))
    low = np.fmax(rows.numbers("min_vm_pu"), np.maximum(buses.numbers("min_vm_pu", 0.9), 0.5))
    high = np.fmin(rows.numbers("max_vm_pu"), np.minimum(buses.numbers("max_vm_pu", 1.1), 1.5))
    rows.ordered("min_vm_pu", low, "max_vm_pu of the gen or its bus", high)
    idle = (low + high)[free] / 2
    runs = availability[:, element[free]] > 0
    bounds = np.where(runs, low[free], idle), np.where(runs, high[free], idle)
    return _of_elements(elements, element[free], "vm_pu", bounds, idle, _real_time(rows)[free])
