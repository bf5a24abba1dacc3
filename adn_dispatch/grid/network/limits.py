"""The limits (15) and (16), each as a bound on one quantity of the power flow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Net, Strings, joined
from adn_dispatch.checks import Findings
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.phases import PHASES
from adn_dispatch.grid.support import in_service
from adn_dispatch.rows import Rows

VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1
UNBALANCE_TOLERANCE_PERCENT = 0.01
POWER_TOLERANCE_SHARE = 1e-3
POWER_TOLERANCE_FLOOR_MW = 1e-6  # for a limit of zero


@dataclass(frozen=True, eq=False)
class Limits:
    """A limit is violated where sign × (quantity − bound) exceeds its tolerance."""

    table: Strings  # [limit]
    index: Ints
    column: Strings  # such as "max_vm_pu"
    quantity: Ints
    sign: Floats  # 1 for an upper limit, −1 for a lower one
    bound: Floats
    tolerance: Floats
    branch: Ints  # whose loading it limits, or −1
    phase: Strings  # "" on a balanced net, and for a limit on all phases together

    def __len__(self) -> int:
        return len(self.quantity)

    def excess(self, quantities: Floats) -> Floats:
        """[limit, flow] From quantities [quantity, flow]; negative where the limit holds."""
        return self.sign[:, None] * (quantities[self.quantity] - self.bound[:, None])

    def ranges(self, quantities: int, excess: float | Floats = 0.0) -> Floats:
        """[2, quantity] The lowest and highest values that pass no limit by more than its `excess`."""
        ends = np.full((2, quantities), np.inf)
        np.minimum.at(ends, ((self.sign > 0).astype(int), self.quantity), self.sign * self.bound + excess)
        return ends * [[-1], [1]]

    def element_words(self, limit: int) -> str:
        phase = f" on phase {self.phase[limit]}" if self.phase[limit] else ""
        return f"{self.table[limit]} {self.index[limit]}{phase}"

    def describe(self, limit: Ints) -> pd.DataFrame:
        """A row for each of some limits, in the net's own terms."""
        columns = {"table": self.table, "element": self.index, "limit": self.column, "bound": self.bound}
        if (self.phase != "").any():
            columns["phase"] = self.phase
        return pd.DataFrame({name: column[limit] for name, column in columns.items()})


def read_limits(net: Net, network: Network, findings: Findings) -> Limits:
    parts = _voltage(net, network, findings) + _loading(net, network, findings) + _power(net, network, findings)
    limits = joined(parts + _unbalance(net, network, findings))
    return Limits(*(column[np.isfinite(limits.bound)] for column in vars(limits).values()))


def _limits(
    rows: Rows,
    column: str,
    quantity: Ints,
    bound: Floats,
    tolerance: float | Floats,
    branch: int | Ints = -1,
    phase: str | Strings = "",
) -> Limits:
    def each(value: object, dtype: type) -> Floats:
        return np.full(len(rows), value, dtype=dtype)

    return Limits(
        table=each(rows.table, object),
        index=rows.index,
        column=each(column, object),
        quantity=quantity,
        sign=each(1 if column.startswith("max") else -1, float),
        bound=bound,
        tolerance=each(tolerance, float),
        branch=each(branch, int),
        phase=each(phase, object),
    )


def _voltage(net: Net, network: Network, findings: Findings) -> list[Limits]:
    live = in_service(net, "bus", findings)
    live.warn(~np.isin(live.index, network.node_of_bus.index), "no ext_grid supplies it, so it has no results.")
    buses = live.at(network.node_of_bus.index)
    low, high = buses.defaulted("min_vm_pu", 0.9), buses.defaulted("max_vm_pu", 1.1)
    buses.ordered("min_vm_pu", low, "max_vm_pu", high)
    buses.note((low == 0) & (high == 2), "the voltage limits are pandapower's placeholders 0 and 2, which never bind.")
    return [
        _limits(buses, column, node, bound, VOLTAGE_TOLERANCE_PU, phase=phase)
        for column, bound in (("min_vm_pu", low), ("max_vm_pu", high))
        for node, phase in zip(network.bus_nodes, phase_names(network), strict=True)
    ]


def _unbalance(net: Net, network: Network, findings: Findings) -> list[Limits]:
    """A balanced flow has none."""
    if network.phases == 1:
        return []
    buses = Rows.of(net, "bus", findings).at(network.node_of_bus.index)
    bound = buses.numbers("max_unbalance_percent", low=0)
    limited = np.isfinite(bound)
    every = np.flatnonzero(network.branch_phase < 0)
    node = network.terminals.positive[network.node_of_bus.to_numpy(dtype=int)[limited]]
    branch = every[np.searchsorted(network.end_node[every], node)]
    quantity = network.quantities.loading_percent.start + branch
    column = "max_unbalance_percent"
    return [_limits(buses.where(limited), column, quantity, bound[limited], UNBALANCE_TOLERANCE_PERCENT, branch)]


def _loading(net: Net, network: Network, findings: Findings) -> list[Limits]:
    parts = []
    for table, windings in (("line", [""]), ("trafo", [""]), ("trafo3w", [" (hv)", " (mv)", " (lv)"])):
        branch = np.flatnonzero(network.branch_table == table)
        rows = Rows.of(net, table, findings).at(np.unique(network.branch_index[branch]))
        bound = rows.defaulted("max_loading_percent", 100)
        rows.note(bound == 0, "max_loading_percent is pandapower's placeholder 0, so 100 applies.")
        rows.reject(bound < 0, "max_loading_percent is negative. Give a positive value.")
        bound = np.where(bound == 0, 100, bound)
        for number, winding in enumerate(windings):
            own = branch[network.branch_winding[branch] == number]
            index = network.branch_index[own]
            quantity = network.quantities.loading_percent.start + own
            limit = bound[np.searchsorted(rows.index, index)]
            column = f"max_loading_percent{winding}"
            phase = phase_names(network)[network.branch_phase[own]]
            parts.append(_limits(rows.at(index), column, quantity, limit, LOADING_TOLERANCE_PERCENT, own, phase))
    return parts


def _power(net: Net, network: Network, findings: Findings) -> list[Limits]:
    grids, slack = connected_grids(net, network, findings)
    grids.reject(np.bincount(slack)[slack] > 1, "they share a bus or fused buses. Keep one in service.")
    gens, gen_node = connected(net, "gen", network, findings)
    gens.reject(np.isin(gen_node, network.slack), "it shares its bus with an ext_grid. Make it an sgen.")

    where = network.quantities
    regulated = len(network.slack) + np.searchsorted(network.regulated, gen_node)
    return [
        *_summed_limits(grids, "p_mw", where.exchange_mw.start + slack),
        *_summed_limits(grids, "q_mvar", where.supply_mvar.start + slack),
        *_summed_limits(gens, "q_mvar", where.supply_mvar.start + regulated),
    ]


def _summed_limits(rows: Rows, unit: str, quantity: Ints) -> list[Limits]:
    """Rows that supply one quantity together keep the sum of their limits, under the first one's index."""
    low, high = rows.numbers(f"min_{unit}", -np.inf), rows.numbers(f"max_{unit}", np.inf)
    rows.ordered(f"min_{unit}", low, f"max_{unit}", high)
    together = quantity[:, None] == quantity
    is_first = ~np.tril(together, -1).any(axis=1)
    parts = []
    for column, own in ((f"min_{unit}", low), (f"max_{unit}", high)):
        bound = np.where(together, own, 0).sum(axis=1)
        smallest = np.where(together, np.abs(own), np.inf).min(axis=1, initial=np.inf)
        tolerance = np.maximum(POWER_TOLERANCE_SHARE * smallest, POWER_TOLERANCE_FLOOR_MW)
        parts.append(_limits(rows.where(is_first), column, quantity[is_first], bound[is_first], tolerance[is_first]))
    return parts


def connected(net: Net, table: str, network: Network, findings: Findings) -> tuple[Rows, Ints]:
    """A table's rows that are in service and supplied, and their sites."""
    rows = in_service(net, table, findings)
    rows = rows.where(rows.frame.bus.isin(network.node_of_bus.index).to_numpy())
    return rows, network.node_of_bus.loc[rows.frame.bus].to_numpy(dtype=int)


def connected_grids(net: Net, network: Network, findings: Findings) -> tuple[Rows, Ints]:
    """The same of the ext_grids, with their places among the slacks."""
    grids, site = connected(net, "ext_grid", network, findings)
    return grids, np.searchsorted(network.terminals.site[network.slack], site)


def phase_names(network: Network) -> Strings:
    return np.array(PHASES if network.phases > 1 else [""], object)
