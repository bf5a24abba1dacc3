"""The AC power flow and the net's limits as a nonlinear program, from pandapower's tables and admittances alone.

It covers what the sweeps draw: lines and two-winding transformers, all in service, and no shunts.
"""

import copy
from dataclasses import dataclass

import casadi as ca
import numpy as np
import pandapower as pp
from scipy import sparse

from validation.sweep.errors import column


@dataclass(frozen=True)
class Flows:
    """Each [..., flow]."""

    exchange_mw: ca.MX
    loss_mw: ca.MX
    gen_vm_pu: ca.MX


def add_flows(opti: ca.Opti, net: pp.pandapowerNet, p_mw: ca.MX, q_mvar: ca.MX, excess: ca.MX | float) -> Flows:
    """For the injections [bus, flow] of all but the external grids and the gens' Q.

    Each limit may be passed by `excess`, in the validator's tolerances.
    """
    net, count = copy.deepcopy(net), p_mw.shape[1]
    pp.runpp(net, numba=False)
    internal = net._ppc["internal"]
    assert (net._pd2ppc_lookups["bus"] == np.arange(len(net.bus))).all()
    real, imaginary = opti.variable(len(net.bus), count), opti.variable(len(net.bus), count)
    opti.set_initial(real, np.tile(internal["V"].real[:, None], count))
    opti.set_initial(imaginary, np.tile(internal["V"].imag[:, None], count))

    def currents(admittance: sparse.spmatrix) -> tuple[ca.MX, ca.MX]:
        g, b = (ca.sparsify(ca.DM(part)) for part in (admittance.toarray().real, admittance.toarray().imag))
        return g @ real - b @ imaginary, g @ imaginary + b @ real

    def at_most(values: ca.MX, bound: np.ndarray, tolerance: np.ndarray) -> None:
        for row in np.flatnonzero(np.isfinite(bound)).tolist():
            opti.subject_to((values[row, :] - bound[row]) / (1e3 * tolerance[row]) <= excess / 1e3)

    def within(values: ca.MX, table: str, name: str) -> None:
        for sign, bound in ((1, column(net[table], f"max_{name}")), (-1, column(net[table], f"min_{name}"))):
            tolerance = np.full(len(bound), 1e-4) if name == "vm_pu" else np.maximum(1e-3 * np.abs(bound), 1e-6)
            at_most(sign * values, sign * bound, tolerance)

    i_real, i_imaginary = currents(internal["Ybus"] * net.sn_mva)
    into_net_mw, into_net_mvar = real * i_real + imaginary * i_imaginary, imaginary * i_real - real * i_imaginary
    lacking_mw, lacking_mvar = into_net_mw - p_mw, into_net_mvar - q_mvar
    grids, gens = net.ext_grid.bus.tolist(), net.gen.bus.tolist()
    opti.subject_to(ca.vec(lacking_mw[net.bus.index.difference(grids).tolist(), :]) == 0)
    opti.subject_to(ca.vec(lacking_mvar[net.bus.index.difference(grids + gens).tolist(), :]) == 0)
    for bus in grids:
        opti.subject_to(real[bus, :] == internal["V"][bus].real)
        opti.subject_to(imaginary[bus, :] == internal["V"][bus].imag)

    vm_pu = ca.sqrt(real**2 + imaginary**2)
    within(vm_pu, "bus", "vm_pu")
    within(lacking_mw[grids, :], "ext_grid", "p_mw")
    within(lacking_mvar[grids, :], "ext_grid", "q_mvar")
    within(lacking_mvar[gens, :], "gen", "q_mvar")
    most_percent = np.append(
        column(net.line, "max_loading_percent", 100), column(net.trafo, "max_loading_percent", 100)
    )
    for admittance, rated_mva in zip((internal["Yf"], internal["Yt"]), _ratings_mva(net), strict=True):
        parts = currents(sparse.diags(100 * net.sn_mva / (rated_mva * most_percent)) @ admittance)
        # As a square, which is smooth where no current flows.
        at_most(parts[0] ** 2 + parts[1] ** 2, np.ones(len(most_percent)), 0.2 / most_percent)
    return Flows(ca.sum1(lacking_mw[grids, :]), ca.sum1(into_net_mw), vm_pu[gens, :])


def _ratings_mva(net: pp.pandapowerNet) -> list[np.ndarray]:
    """[branch] For each end: its rated current, as a power at the bus's nominal voltage."""
    vn_kv, line, trafo = net.bus.vn_kv.to_numpy(), net.line, net.trafo
    return [
        np.append(
            np.sqrt(3) * vn_kv[line[end]] * line.max_i_ka,
            trafo.sn_mva * vn_kv[trafo[f"{side}_bus"]] / trafo[f"vn_{side}_kv"],
        )
        for end, side in (("from_bus", "hv"), ("to_bus", "lv"))
    ]
