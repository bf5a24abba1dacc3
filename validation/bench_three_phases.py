"""Three phases on the IEEE European feeder: flows beside power-grid-model, and a DRO day beside `runpp_3ph`."""

import logging
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import power_grid_model as pgm
from power_grid_model_io.converters import PandaPowerConverter

import adn_dispatch as adn
from adn_dispatch.grid.network.three_phases import read_three_phases
from adn_dispatch.grid.phases import P_COLUMNS, Q_COLUMNS
from adn_dispatch.powerflow.flow import PowerFlow
from validation.flow_peers import TOLERANCE
from validation.measure import best_seconds, in_fresh_process, peak_mb, runpp_3ph_seconds

_AGREEMENT_PU = 2e-5


def asymmetric_flows(flows: int = 2048) -> pd.DataFrame:
    """Each load within ±30 % of its own power. Both solvers give every voltage and loading, on one thread."""
    net = pn.ieee_european_lv_asymmetric()
    net.trafo["mag0_percent"] = 1e9  # power-grid-model has no such branch
    loads = net.asymmetric_load
    factor = np.random.default_rng(0).uniform(0.7, 1.3, (flows, len(loads), 1))
    p_mw, q_mvar = (factor * loads[list(columns)].to_numpy(float) for columns in (P_COLUMNS, Q_COLUMNS))

    network = read_three_phases(net)
    flow, inputs = PowerFlow(network), np.repeat(network.idle_inputs[:, None], flows, axis=1)
    node = network.terminals.wye[:, network.node_of_bus[loads.bus]]
    inputs[node], inputs[network.nodes + node] = -p_mw.T, -q_mvar.T
    ours = partial(flow.solve, inputs, tolerance_pu=TOLERANCE)
    vm_pu = ours().quantities[network.bus_nodes].T

    peer = partial(
        _peer_model(net).calculate_power_flow,
        symmetric=False,
        update_data={"asym_load": {"p_specified": 1e6 * p_mw, "q_specified": 1e6 * q_mvar}},
        output_component_types={"node": ["u_pu"], "line": ["loading"], "transformer": ["loading"]},
        error_tolerance=TOLERANCE,
    )
    rows = [{"solver": "adn_dispatch", "us_per_flow": 1e6 * best_seconds(ours, 3) / flows, "error_pu": 0.0}]
    for method in ("iterative_current", "newton_raphson"):
        run = partial(peer, calculation_method=method)
        if (error_pu := np.abs(run()["node"]["u_pu"] - vm_pu).max()) > _AGREEMENT_PU:
            raise RuntimeError(f"power-grid-model ({method}) is off by {error_pu:.1e} pu.")
        rows.append({"solver": method, "us_per_flow": 1e6 * best_seconds(run, 1) / flows, "error_pu": error_pu})
    return pd.DataFrame(rows).assign(ratio=lambda table: table.us_per_flow / table.us_per_flow[0])


def _peer_model(net: pp.pandapowerNet) -> pgm.PowerGridModel:
    """pandapower's source is ideal in the positive sequence alone. A stiff source is the same to both."""
    data, _ = PandaPowerConverter(net.f_hz, log_level=logging.ERROR).load_input_data(net, False)
    data["source"]["sk"] = 1e30
    return pgm.PowerGridModel(data, net.f_hz)


def _day() -> dict[str, float]:
    net, scenario = adn.load_study("european_lv")
    schedule = adn.run_dispatch(net, scenario)  # loads the compiled code
    seconds = {"dro_s": partial(adn.run_dispatch, net, scenario), "proof_s": partial(adn.certify, net, schedule)}
    row = {name: best_seconds(work, 1) for name, work in seconds.items()}
    return row | {"runpp_3ph_a_step_s": len(scenario.price) * runpp_3ph_seconds(net), "peak_mb": peak_mb()}


def three_phase_day() -> pd.DataFrame:
    return pd.DataFrame([in_fresh_process(_day)]).eval("ratio = dro_s / runpp_3ph_a_step_s")
