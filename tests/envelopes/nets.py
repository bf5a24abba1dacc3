"""Nets with flexible connections, and their uses written into pandapower by hand."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn
from validation.sweep.limits import flow_of, net_excess

GRANTS = ["import_mw", "export_mw"]
TIMES = pd.date_range("2025-10-26 01:30", periods=4, freq="30min", tz="Europe/Berlin")  # the clocks go back


def street():
    """Three connections behind an export limit of 4 MW, on a line with next to no loss. A plant gives up to 1.2 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=-4, max_p_mw=5)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-4, 1e-4, 0, 10, max_loading_percent=100)
    pp.create_sgen(net, 1, 1, profile="pv")
    pp.create_sgen(net, 1, 0.3, name="roof", max_export_mw=1.0)
    pp.create_sgen(net, 1, 0.3, name="barn", max_export_mw=3.0, index=7)
    pp.create_storage(net, 1, 0, 1, max_import_mw=8.0, max_export_mw=6.0)
    profiles = pd.DataFrame({"pv": [0, 0.5, 1, 0.5]}, TIMES)
    return net, adn.Scenario(profiles, 0, errors=adn.BetaErrors(0.2))


def street_envelopes(fairness="proportional"):
    net, envelopes = _street_envelopes(fairness)
    return copy.deepcopy(net), copy.deepcopy(envelopes)


@cache
def _street_envelopes(fairness):
    net, scenario = street()
    return net, adn.operating_envelopes(net, scenario, fairness)


def by_step(envelopes, column="export_mw"):
    return envelopes.table[column].to_numpy().reshape(len(envelopes.scenario.price), -1)


def worst_excess(net, run=pp.runpp, **options):
    """In the validator's tolerances."""
    run(net, numba=False, **options)
    return max(net_excess(net, flow_of(net)).values())


def widened(envelopes, factor=1.05):
    wider = copy.deepcopy(envelopes)
    wider.table[GRANTS] *= factor
    return wider


def random_places(count, uses, seed=0):
    """[customer, use] From 0 at the full export to 1 at the full import."""
    return np.random.default_rng(seed).random((count, uses))
