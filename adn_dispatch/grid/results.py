"""Flows as tables, keyed as pandapower's `OutputWriter` keys them: a row a step, a column an element."""

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.checks import Findings
from adn_dispatch.grid.actuators import CURTAILMENT
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network.limits import connected
from adn_dispatch.grid.network.matrices import RATED_BRANCHES
from adn_dispatch.rows import Rows

Tables = dict[str, pd.DataFrame]

_UNLIMITED_MVAR = 1e9  # what pandapower takes for a missing limit


def network_tables(case: Case, quantities: Floats) -> Tables:
    """Voltages, loadings, the exchange and the taps that move, from quantities [quantity, step]."""
    network, where = case.network, case.network.quantities
    node = network.node_of_bus
    tables = {"res_bus.vm_pu": _table(case, "bus", node.index, quantities[node.to_numpy()].T, np.nan)}
    for table in RATED_BRANCHES:
        branch = np.flatnonzero(network.branch_table == table)
        index, element = np.unique(network.branch_index[branch], return_inverse=True)
        loading = np.zeros((len(index), case.steps))
        with np.errstate(invalid="ignore"):
            np.maximum.at(loading, element, quantities[where.loading_percent][branch])  # over a trafo3w's windings
        tables[f"res_{table}.loading_percent"] = _table(case, table, index, loading.T, 0)
        tables[f"res_{table}.loading_percent"].loc[:, network.dead_branches[table]] = np.nan
    grids, grid_node = connected(case.net, "ext_grid", network, Findings())
    slack = np.searchsorted(network.slack, grid_node)
    for column, span in (("p_mw", where.exchange_mw), ("q_mvar", where.supply_mvar)):
        tables[f"res_ext_grid.{column}"] = _table(case, "ext_grid", grids.index, quantities[span][slack].T, 0)
    for table in np.unique(network.taps.table):
        tables[f"{table}.tap_pos"] = _tap_table(case, table, quantities)
    return tables


def state_tables(case: Case, set_points: Floats, quantities: Floats, voltage: Complexes) -> Tables:
    """All results of one flow a step, for set-points [step, actuator]."""
    elements, network, storage = case.elements, case.network, case.units.storage
    tables, node = network_tables(case, quantities), network.node_of_bus
    angle = np.angle(voltage[node.to_numpy()], deg=True).T
    tables["res_bus.va_degree"] = _table(case, "bus", node.index, angle, np.nan)

    p_mw, q_mvar = case.powers(np.arange(case.steps), set_points)
    load, gen = elements.table == "load", elements.table == "gen"
    loads = Rows.of(case.net, "load", Findings()).at(elements.index[load])
    vm_pu = quantities[elements.node[load]].T
    for power, part in ((p_mw, "p"), (q_mvar, "q")) if network.loads_follow_voltage else ():
        current, impedance = (loads.numbers(f"const_{kind}_{part}_percent", 0) / 100 for kind in "iz")
        power[:, load] *= 1 + current * (vm_pu - 1) + impedance * (vm_pu**2 - 1)
    inverter = elements.of_inverters(network)
    given = p_mw[:, inverter].T, q_mvar[:, inverter].T, quantities[network.inverters.node]
    p_mw[:, inverter], q_mvar[:, inverter] = network.inverters.output(*given).transpose(0, 2, 1)
    q_mvar[:, gen] = _gen_mvar(case, quantities)
    for table in ("sgen", "load", "storage", "gen"):
        own = elements.table == table
        for column, power in (("p_mw", p_mw), ("q_mvar", q_mvar)):
            tables[f"res_{table}.{column}"] = _table(case, table, elements.index[own], power[:, own], 0)
            if table == "load" and network.loads_follow_voltage:  # no voltage, so runpp gives no power either
                tables[f"res_load.{column}"].loc[:, ~case.net.load.bus.isin(node.index)] = np.nan

    tables |= {f"{table}.tap_pos": _tap_table(case, table, quantities) for table in ("trafo", "trafo3w")}
    soc = storage.soc_percent(storage.energy_mwh(set_points[:, storage.actuator]))
    tables["storage.soc_percent"] = _table(case, "storage", case.actuators.index[storage.actuator], soc, np.nan)
    for table, quantity in CURTAILMENT.items():
        own = case.actuators.quantity == quantity
        tables[f"{table}.{quantity}"] = _table(case, table, case.actuators.index[own], set_points[:, own], 0)
    return tables


def _tap_table(case: Case, table: str, quantities: Floats) -> pd.DataFrame:
    taps, rows = case.network.taps, Rows.of(case.net, table, Findings())
    frame = _table(case, table, rows.index, np.tile(rows.numbers("tap_pos"), (case.steps, 1)), np.nan)
    frame.loc[:, taps.index[taps.table == table]] = quantities[case.network.quantities.tap_pos][taps.table == table].T
    return frame


def _gen_mvar(case: Case, quantities: Floats) -> Floats:
    """[step, gen] As in runpp, gens that share a node stand at the same fraction of their Q ranges."""
    elements, network = case.elements, case.network
    gen = elements.table == "gen"
    gens = Rows.of(case.net, "gen", Findings()).at(elements.index[gen])
    low, high = gens.numbers("min_q_mvar", -_UNLIMITED_MVAR), gens.numbers("max_q_mvar", _UNLIMITED_MVAR)
    low, high = np.clip([low, high], -_UNLIMITED_MVAR, _UNLIMITED_MVAR)
    regulator = np.searchsorted(network.regulated, elements.node[gen])
    supply = quantities[network.quantities.supply_mvar][len(network.slack) + regulator].T

    runs = ~case.is_out[:, gen]

    def at_node(values: Floats) -> Floats:
        """[step, gen] The sum over the gens that run at each one's node."""
        return (values * runs) @ (regulator[:, None] == regulator)

    ranged = at_node(high - low) > 0
    width, middle = np.where(ranged, high - low, 1), np.where(ranged, (low + high) / 2, 0)
    share = np.divide(width, at_node(width), out=np.zeros(runs.shape), where=runs)
    return (supply * share + (middle - at_node(middle) * share)) * runs


def _table(case: Case, table: str, index: Ints | pd.Index, values: Floats, absent: float) -> pd.DataFrame:
    frame = pd.DataFrame(values, index=pd.RangeIndex(case.steps, name="step"), columns=index)
    return frame.reindex(columns=case.net[table].index, fill_value=float(absent))
