"""The capacitor banks and reactors whose steps are scheduled."""

import numpy as np

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings
from adn_dispatch.grid.network.limits import connected
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.network.taps import TapChangers


def read_stepped_shunts(net: Net, network: Network, findings: Findings) -> TapChangers:
    rows, site = connected(net, "shunt", network, findings)
    scheduled = rows.flags("controllable", default=False)
    rows.warn(
        np.isfinite(rows.numbers("max_step_changes")) & ~scheduled,
        "max_step_changes has no effect, as the step is not scheduled. Set controllable.",
    )
    rows, node = rows.where(scheduled), network.terminals.wye[:, site[scheduled]]
    rows.reject(
        rows.flags("step_dependency_table", default=False),
        "a shunt with a step_dependency_table cannot be scheduled. Clear one of that and controllable.",
    )
    step, most = (rows.required(column, ", which a scheduled shunt needs", low=0) for column in ("step", "max_step"))
    bus_kv = net.bus.vn_kv.loc[rows.frame.bus].to_numpy(float)
    rated_kv = np.where(np.isnan(rows.numbers("vn_kv")), bus_kv, rows.numbers("vn_kv"))
    per_step = (rows.numbers("p_mw") - 1j * rows.numbers("q_mvar")) * (bus_kv / rated_kv) ** 2 / network.phases
    at_own_end = np.diag(np.arange(2 * network.phases) < network.phases)
    return TapChangers(
        table=np.full(len(rows), "shunt", dtype=object),
        index=rows.index,
        position=step,
        low=np.zeros(len(rows)),
        high=most,
        coefficients=np.array(np.broadcast_arrays(1, 1, 1 + step, 0), complex),
        end=np.full((2 * network.phases, len(rows)), -1),
        node=np.vstack([node, node]),
        admittance=at_own_end[:, :, None] * per_step * (1 + step),
    )
