"""A flow's quantities from pandapower's own `runpp`: the cross-check of our kernel."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged
from pandapower.pypower import idx_brch

from adn_dispatch.arrays import Floats, Mask, Net
from adn_dispatch.checks import Findings
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.controllers.read_taps import tap_controllers
from adn_dispatch.grid.live.runpp_3ph import runpp_3ph
from adn_dispatch.grid.network.limits import connected, connected_grids
from adn_dispatch.grid.network.matrices import Network, runpp_from_any_start
from adn_dispatch.grid.network.taps import POSITION_COLUMN
from adn_dispatch.grid.phases import PHASES


def runpp_quantities(net: Net, case: Case) -> tuple[Floats, Mask]:
    """The quantities [quantity] of `net`, a copy of the case's with other set-points, after its controllers have run.

    They are all NaN where the flow, or a controller other than a tap's, does not converge. Also returns which of the
    tap controllers [control] hunt.
    """
    network, where = case.network, case.network.quantities
    # Very short lines put a floor of rounding under the mismatch. Despite its name, runpp's tolerance is in pu.
    tolerance_mva = max(1e-10 * case.power_scale_mw, 4e-15 * np.abs(network.admittance.data).max())
    options = {"numba": False, "tolerance_mva": tolerance_mva / net.sn_mva, "max_iteration": 30}
    hunting = np.zeros(len(network.tap_controls), bool)
    run = runpp_from_any_start if network.phases == 1 else runpp_3ph
    try:
        run(net, run_control=bool(len(net.controller)), **options)
    except (pp.LoadflowNotConverged, NetCalculationNotConverged):
        return np.full(where.count, np.nan), hunting
    except ControllerNotConverged:
        hunting = _restless(net, network)
        if not hunting.any():
            return np.full(where.count, np.nan), hunting
    quantities = np.zeros(where.count)
    quantities[network.bus_nodes] = _by_phase(net, network, "bus", "vm", "pu").loc[network.node_of_bus.index].T

    loading = quantities[where.loading_percent]
    for table in ("line", "trafo"):
        if (branch := network.branch_table == table).any():
            percent = _by_phase(net, network, table, "loading", "percent")
            row = percent.index.get_indexer(network.branch_index[branch])
            loading[branch] = percent.to_numpy()[row, network.branch_phase[branch]]
    if (branch := network.branch_phase < 0).any():
        site = network.terminals.site[network.end_node[: network.branches][branch]]
        loading[branch] = net.res_bus_3ph.unbalance_percent.groupby(network.node_of_bus).first().loc[site]
    for winding, level in enumerate(("hv", "mv", "lv")):
        branch = (network.branch_table == "trafo3w") & (network.branch_winding == winding)
        if branch.any():
            rated_ka = net.trafo3w[f"sn_{level}_mva"] / np.sqrt(3) / net.trafo3w[f"vn_{level}_kv"]
            loading[branch] = (100 * net.res_trafo3w[f"i_{level}_ka"] / rated_ka)[network.branch_index[branch]]

    grids, slack = connected_grids(net, network, Findings())
    quantities[where.exchange_mw][slack] = net.res_ext_grid.p_mw[grids.index]
    quantities[where.supply_mvar][slack] = net.res_ext_grid.q_mvar[grids.index]
    if len(network.regulated):
        gens, node = connected(net, "gen", network, Findings())  # without those that are out
        place = len(network.slack) + np.searchsorted(network.regulated, node)
        np.add.at(quantities[where.supply_mvar], place, net.res_gen.q_mvar[gens.index].to_numpy())
    taps = zip(network.taps.table, network.taps.index, strict=True)
    quantities[where.tap_pos] = [net[table].at[index, POSITION_COLUMN[table]] for table, index in taps]
    cases = [net._ppc] if network.phases == 1 else [net._ppc0, net._ppc1, net._ppc2]
    quantities[where.loss_mw] = network.phases * np.nansum(
        [case["branch"][:, [idx_brch.PF, idx_brch.PT]].real for case in cases]
    )
    return quantities, hunting


def _by_phase(net: Net, network: Network, table: str, name: str, unit: str) -> pd.DataFrame:
    """A result, with a column a phase."""
    if network.phases == 1:
        return net[f"res_{table}"][[f"{name}_{unit}"]]
    return net[f"res_{table}_3ph"][[f"{name}_{phase}_{unit}" for phase in PHASES]]


def _restless(net: Net, network: Network) -> Mask:
    restless = {
        (controller.element, index)
        for controller in tap_controllers(net)
        if not controller.is_converged(net)
        for index in np.atleast_1d(controller.element_index)
    }
    taps = network.taps
    return np.array([(taps.table[tap], taps.index[tap]) in restless for tap in network.tap_controls.tap], dtype=bool)
