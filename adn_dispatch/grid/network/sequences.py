"""The zero, positive and negative sequence networks that pandapower's `runpp_3ph` leaves in a net."""

from typing import NamedTuple

import numpy as np
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from adn_dispatch.arrays import Complexes, Floats, Net, Sparse


class SequenceNetwork(NamedTuple):
    """In MW of one phase."""

    admittance: Sparse  # [site, site]
    source: Complexes  # [site] the part of it that is an ext_grid's short-circuit impedance, and so no part of the net
    end_admittance: Sparse  # [end, site]
    resistance: Floats  # [branch]


def sequence_networks(net: Net) -> list[SequenceNetwork]:
    cases, internal = (net._ppc0, net._ppc1, net._ppc2), net._ppc1["internal"]
    sites = len(internal["bus"])
    shunts = [case["bus"][:sites, idx_bus.GS] + 1j * case["bus"][:sites, idx_bus.BS] for case in cases]
    is_slack = np.isin(np.arange(sites), internal["ref"])
    networks = []
    for case, shunt in zip(cases, shunts, strict=True):
        base_mva, branch = case["baseMVA"], case["branch"][internal["branch_is"]]
        matrices = makeYbus(base_mva, case["bus"][:sites], branch)
        admittance, *ends = (sparse.csr_array(each) * base_mva for each in matrices)
        resistance = np.maximum(branch[:, idx_brch.BR_R].real, 0) / base_mva
        source = (shunt - shunts[1]) * is_slack
        networks.append(SequenceNetwork(admittance, source, sparse.vstack(ends, format="csr"), resistance))
    return networks
