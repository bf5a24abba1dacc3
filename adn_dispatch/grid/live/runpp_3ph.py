"""pandapower's three-phase flow, with the elements that it leaves out."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import run_control as run_controllers
from pandapower.pypower import idx_bus

from adn_dispatch.arrays import Complexes, Ints, Mask, Net, joined, summing
from adn_dispatch.checks import Findings
from adn_dispatch.grid.network.sequences import sequence_networks
from adn_dispatch.grid.network.terminals import BETWEEN_PHASES, PHASES_OF_SEQUENCES, SEQUENCES_OF_PHASES
from adn_dispatch.grid.phases import (
    ASYMMETRIC_SIGN,
    P_COLUMNS,
    PHASES,
    Q_COLUMNS,
    WITH_PHASE_COLUMN,
    check_three_phases,
    is_delta,
    phase_powers,
    phase_shares,
    plain_vector_groups,
)
from adn_dispatch.grid.support import in_service, require_net
from adn_dispatch.grid.working_copy import working_copy
from adn_dispatch.rows import Rows

_POWER_TABLES = (*WITH_PHASE_COLUMN, *ASYMMETRIC_SIGN, "ward", "motor")
_INTERNALS = ("_ppc0", "_ppc1", "_ppc2", "_pd2ppc_lookups", "_is_elements", "_options")


@dataclass(frozen=True, eq=False)
class _Demands:
    bus: Ints  # [element]
    in_delta: Mask
    power: Complexes  # [phase, element] drawn


def runpp_3ph(net: Net, *, run_control: bool = False, **options: Any) -> None:
    """Run `pandapower.runpp_3ph` so that it counts `phase`, storage, motors, wards and every `type` of load or sgen.

    It fills the tables `res_*_3ph`. It also fills the balanced tables, because controllers read them: `res_bus` holds
    the positive-sequence voltage, a loading is that of the worst phase, and a power is the sum of the phases.

    Args:
        net: A pandapower net with zero-sequence data.
        run_control: Run the net's controllers until they rest, as in `runpp`.
        options: Those of `pandapower.runpp_3ph`.

    Raises:
        InputError: The net lacks zero-sequence data, or has an element that pandapower does not model on three phases.
    """
    require_net(net)
    if run_control and net.controller.in_service.any():
        run_controllers(net, run=runpp_3ph, **options)
        return
    findings = Findings()
    check_three_phases(net, findings)
    elements = {table: in_service(net, table, findings) for table in _POWER_TABLES}
    powers = {table: _powers(rows) for table, rows in elements.items()}
    findings.raise_problems()
    demands = joined([_demands(elements[table], powers[table]) for table in _POWER_TABLES])
    plain = _as_asymmetric_loads(net, demands)
    net["converged"] = False
    with np.errstate(invalid="ignore"):  # pandapower divides by the voltage of buses without supply
        pp.runpp_3ph(plain, **options)
    if plain.res_bus_3ph.vm_a_pu[plain.ext_grid.bus].isna().all():  # pandapower's loop takes NaN for convergence
        raise pp.LoadflowNotConverged("The three-phase flow gives no voltages.")
    plain["res_bus_3ph"] = plain.res_bus_3ph.loc[net.bus.index]
    net.update({key: plain[key] for key in plain if key in _INTERNALS or key.endswith("_3ph")})
    net["converged"] = True
    _correct_ext_grids(net, demands)
    for table in (*WITH_PHASE_COLUMN, *ASYMMETRIC_SIGN):
        _write_powers(net, elements[table], powers[table])
    _write_balanced_results(net)


def _powers(rows: Rows) -> Complexes:
    """[phase, element] With the table's own sign."""
    if rows.table in ASYMMETRIC_SIGN:
        return phase_powers(rows) * rows.required("scaling")
    if rows.table == "ward":
        return np.tile(rows.required("ps_mw") + 1j * rows.required("qs_mvar"), (3, 1)) / 3
    if rows.table == "motor":
        p_mw = rows.required("pn_mech_mw") * rows.required("loading_percent") / rows.required("efficiency_percent")
        power = np.tile(p_mw * (1 + 1j * np.tan(np.arccos(rows.required("cos_phi")))), (3, 1)) / 3
    else:
        power = (rows.required("p_mw") + 1j * rows.required("q_mvar")) * phase_shares(rows)
    return power * rows.required("scaling")


def _demands(rows: Rows, power: Complexes) -> _Demands:
    return _Demands(rows.frame.bus.to_numpy(int), is_delta(rows), -power if rows.table.endswith("sgen") else power)


def _as_asymmetric_loads(net: Net, demands: _Demands) -> Net:
    """A copy in which every power is an asymmetric load: the one kind that pandapower always counts."""
    plain = copy.copy(net)
    plain["controller"] = net.controller.iloc[:0]
    plain = working_copy(plain)
    for table in (*WITH_PHASE_COLUMN, "asymmetric_sgen", "motor"):
        plain[table] = plain[table].iloc[:0]
    plain.ward[["ps_mw", "qs_mvar"]] = 0.0
    columns = {"bus": demands.bus, "type": np.where(demands.in_delta, "delta", "wye").astype(object)}
    columns |= _by_column(demands.power)
    plain["asymmetric_load"] = pd.DataFrame(columns).assign(scaling=1.0, in_service=True)
    plain_vector_groups(plain)
    _add_open_ends(plain)
    return plain


def _add_open_ends(net: Net) -> None:
    """End a line on a bus of its own if its bus is out of service. `runpp` does so too, but `runpp_3ph` gives NaN."""
    dead = net.bus.index[~net.bus.in_service.astype(bool)]
    for end in ("from_bus", "to_bus"):
        for line, bus in net.line[end][net.line[end].isin(dead)].items():
            open_end = pp.create_bus(net, net.bus.vn_kv[bus])
            net.line.loc[line, end] = open_end
            switch = net.switch
            switch.loc[(switch.et == "l") & (switch.element == line) & (switch.bus == bus), "bus"] = open_end


def _correct_ext_grids(net: Net, demands: _Demands) -> None:
    """pandapower leaves out what is drawn at an ext_grid's own bus, and errs in the zero sequence."""
    networks, site_of = sequence_networks(net), net._pd2ppc_lookups["bus"]
    sites = len(networks[0].source)
    buses = [case["bus"][:sites] for case in (net._ppc0, net._ppc1, net._ppc2)]
    voltage = np.array([bus[:, idx_bus.VM] * np.exp(1j * np.deg2rad(bus[:, idx_bus.VA])) for bus in buses])
    current = PHASES_OF_SEQUENCES @ [
        own.admittance @ v - own.source * v for own, v in zip(networks, voltage, strict=True)
    ]
    voltage = PHASES_OF_SEQUENCES @ voltage
    supplied = site_of[demands.bus] < sites
    site, in_delta = site_of[demands.bus[supplied]], demands.in_delta[supplied]
    drawn = (
        demands.power[:, supplied] / np.where(in_delta, BETWEEN_PHASES @ voltage[:, site], voltage[:, site])
    ).conj()
    current += np.where(in_delta, BETWEEN_PHASES.T @ drawn, drawn) @ summing(site, sites).T
    grids = in_service(net, "ext_grid", Findings())
    site = site_of[grids.frame.bus.to_numpy(int)]
    _write_powers(net, grids, (voltage * current.conj())[:, np.minimum(site, sites - 1)])


def _write_powers(net: Net, rows: Rows, power: Complexes) -> None:
    """An element without a voltage has no power."""
    power = power * net.res_bus_3ph.vm_a_pu[rows.frame.bus].notna().to_numpy()
    total = {"p_mw": power.real.sum(axis=0), "q_mvar": power.imag.sum(axis=0)}
    by_phase = total if rows.table in WITH_PHASE_COLUMN else {}
    for name, columns in ((f"res_{rows.table}", total), (f"res_{rows.table}_3ph", by_phase | _by_column(power))):
        net[name] = pd.DataFrame(columns, rows.index).reindex(net[rows.table].index, fill_value=0.0)


def _write_balanced_results(net: Net) -> None:
    buses = net.res_bus_3ph
    voltage = [buses[f"vm_{each}_pu"] * np.exp(1j * np.deg2rad(buses[f"va_{each}_degree"])) for each in PHASES]
    positive = SEQUENCES_OF_PHASES[1] @ np.array(voltage)
    net["res_bus"] = _summed(buses).assign(vm_pu=np.abs(positive), va_degree=np.angle(positive, deg=True))
    for table in ("line", "trafo"):
        net[f"res_{table}"] = _summed(net[f"res_{table}_3ph"])


def _summed(results: pd.DataFrame) -> pd.DataFrame:
    """The phases' powers summed, and their highest current and loading, under the balanced names."""
    columns = {}
    for name in results:
        if "_a_" in name and not name.startswith("v"):
            phases = results[[name.replace("_a_", f"_{each}_") for each in PHASES]].to_numpy(float)
            columns[name.replace("_a_", "_")] = np.nansum(phases, axis=1) if name[0] in "pq" else phases.max(axis=1)
    return pd.DataFrame(columns, results.index)


def _by_column(power: Complexes) -> dict[str, Any]:
    return dict(zip(P_COLUMNS + Q_COLUMNS, [*power.real, *power.imag], strict=True))
