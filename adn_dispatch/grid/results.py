"""Flows as tables, keyed as pandapower's `OutputWriter` keys them: a row a step, a column an element."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.checks import Findings
from adn_dispatch.grid.actuators import CURTAILMENT
from adn_dispatch.grid.asymmetric import PHASE_COLUMNS
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network.limits import connected, connected_grids
from adn_dispatch.grid.network.matrices import RATED_BRANCHES
from adn_dispatch.grid.network.taps import POSITION_COLUMN
from adn_dispatch.grid.phases import ASYMMETRIC_SIGN, PHASES, WITH_PHASE_COLUMN
from adn_dispatch.rows import Rows

Tables = dict[str, pd.DataFrame]

_UNLIMITED_MVAR = 1e9  # what pandapower takes for a missing limit


def network_tables(case: Case, quantities: Floats, of_phases: Callable[..., Floats] = np.max) -> Tables:
    """Voltages, loadings, the exchange and the taps that move, from quantities [quantity, step].

    On three phases, a balanced key has the highest loading, and the voltage that `of_phases` picks.
    """
    network, where = case.network, case.network.quantities
    vm_pu, loading = quantities[network.bus_nodes], quantities[where.loading_percent]
    tables = {"res_bus.vm_pu": _bus_table(case, of_phases(vm_pu, axis=0))}
    for table in RATED_BRANCHES:
        tables[f"res_{table}.loading_percent"] = _loading_table(case, table, loading, network.branch_table == table)
    if network.phases > 1:
        tables |= _phase_tables(case, vm_pu, loading)
    grids, slack = connected_grids(case.net, network, Findings())
    for column, span in (("p_mw", where.exchange_mw), ("q_mvar", where.supply_mvar)):
        tables[f"res_ext_grid.{column}"] = _table(case, "ext_grid", grids.index, quantities[span][slack].T, 0)
    for table in np.unique(network.taps.table):
        tables[f"{table}.{POSITION_COLUMN[table]}"] = _tap_table(case, table, quantities)
    return tables


def state_tables(case: Case, set_points: Floats, quantities: Floats, voltage: Complexes) -> Tables:
    """All results of one flow a step, for set-points [step, actuator]."""
    elements, network, storage = case.elements, case.network, case.units.storage
    tables, node = network_tables(case, quantities), network.node_of_bus
    positive = network.terminals.sequences(voltage)[0, node.to_numpy()]
    tables["res_bus.va_degree"] = _bus_table(case, np.angle(positive, deg=True))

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

    if network.phases > 1:
        tables["res_bus.vm_pu"] = _bus_table(case, np.abs(positive))
        tables |= _phase_state_tables(case, voltage, elements.by_phase(p_mw, q_mvar))

    tables |= {f"{table}.tap_pos": _tap_table(case, table, quantities) for table in ("trafo", "trafo3w")}
    soc = storage.soc_percent(storage.energy_mwh(set_points[:, storage.actuator]))
    tables["storage.soc_percent"] = _table(case, "storage", case.actuators.index[storage.actuator], soc, np.nan)
    committable = case.actuators.element[case.units.commitment.actuator]
    for table in np.unique(elements.table[committable]):
        own = elements.table == table
        tables[f"{table}.on"] = _table(case, table, elements.index[own], 1.0 * ~case.is_out[:, own], 0) > 0
    for table, quantity in CURTAILMENT.items():
        own = (case.actuators.table == table) & (case.actuators.quantity == quantity)
        if own.any() or table not in ASYMMETRIC_SIGN:
            tables[f"{table}.{quantity}"] = _table(case, table, case.actuators.index[own], set_points[:, own], 0)
    return tables


def _phase_tables(case: Case, vm_pu: Floats, loading: Floats) -> Tables:
    """From voltages [phase, bus, step] and loadings [branch, step]. The unbalance is known where it has a limit."""
    network = case.network
    tables = {f"res_bus_3ph.vm_{phase}_pu": _bus_table(case, own) for phase, own in zip(PHASES, vm_pu, strict=True)}
    unbalance = np.full((network.nodes, case.steps), np.nan)
    limited = np.flatnonzero(network.branch_phase < 0)
    unbalance[network.terminals.site[network.end_node[limited]]] = loading[limited]
    tables["res_bus_3ph.unbalance_percent"] = _bus_table(case, unbalance[network.node_of_bus.to_numpy()])
    for table in ("line", "trafo"):
        own = network.branch_table == table
        tables[f"res_{table}_3ph.loading_percent"] = _loading_table(case, table, loading, own)
        for number, phase in enumerate(PHASES):
            of_phase = own & (network.branch_phase == number)
            tables[f"res_{table}_3ph.loading_{phase}_percent"] = _loading_table(case, table, loading, of_phase)
    return tables


def _phase_state_tables(case: Case, voltage: Complexes, powers: Floats) -> Tables:
    """From voltages [node, step], and the elements' powers as `Elements.by_phase` gives them."""
    network, elements = case.network, case.elements
    positive, negative = np.abs(network.terminals.sequences(voltage)[:, network.node_of_bus.to_numpy()])
    tables = {"res_bus_3ph.unbalance_percent": _bus_table(case, 100 * negative / positive)}
    for phase, nodes in zip(PHASES, network.bus_nodes, strict=True):
        tables[f"res_bus_3ph.va_{phase}_degree"] = _bus_table(case, np.angle(voltage[nodes], deg=True))
    for table in (*WITH_PHASE_COLUMN, *ASYMMETRIC_SIGN):
        own = elements.table == table
        for column, power in zip(PHASE_COLUMNS, powers[..., own].transpose(1, 0, 2), strict=True):
            frame = tables[f"res_{table}_3ph.{column}"] = _table(case, table, elements.index[own], power, 0)
            if table in ASYMMETRIC_SIGN:
                rows = connected(case.net, table, network, Findings())[0]
                fixed = rows.where(~np.isin(rows.index, elements.index[own]))
                frame.loc[:, fixed.index] = fixed.required(column) * fixed.required("scaling")
    for table in ASYMMETRIC_SIGN:
        for column, of_phases in (("p_mw", PHASE_COLUMNS[:3]), ("q_mvar", PHASE_COLUMNS[3:])):
            tables[f"res_{table}.{column}"] = sum(tables[f"res_{table}_3ph.{each}"] for each in of_phases)
    return tables


def _bus_table(case: Case, values: Floats) -> pd.DataFrame:
    """From [supplied bus, step]."""
    return _table(case, "bus", case.network.node_of_bus.index, values.T, np.nan)


def _loading_table(case: Case, table: str, loading: Floats, branches: Mask) -> pd.DataFrame:
    """The highest over each element's windings and phases among the `branches`."""
    index, element = np.unique(case.network.branch_index[branches], return_inverse=True)
    highest = np.zeros((len(index), case.steps))
    with np.errstate(invalid="ignore"):
        np.maximum.at(highest, element, loading[branches])
    frame = _table(case, table, index, highest.T, 0)
    frame.loc[:, case.network.dead_branches[table]] = np.nan
    return frame


def _tap_table(case: Case, table: str, quantities: Floats) -> pd.DataFrame:
    taps, rows = case.network.taps, Rows.of(case.net, table, Findings())
    frame = _table(case, table, rows.index, np.tile(rows.numbers(POSITION_COLUMN[table]), (case.steps, 1)), np.nan)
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
