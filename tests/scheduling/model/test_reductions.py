"""Large programs' reductions, against the same study without them."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.grid.case import read_case
from adn_dispatch.scheduling.model import cut_pool, storage_groups
from tests.cases import add_line, empty_net

STORAGES = 12


def feeder():
    """A storage at each bus. Only those at the far end can take the PV's surplus off the last lines."""
    net = empty_net()
    pp.create_buses(net, STORAGES + 1, 10, min_vm_pu=0.95, max_vm_pu=1.03)
    pp.create_ext_grid(net, 0)
    for bus, size in enumerate(np.resize([0.03, 0.05, 0.08], STORAGES), start=1):
        add_line(net, bus - 1, bus, 0.2, 0.15, max_i_ka=0.09 if bus > 9 else 0.3)
        limits = {"min_p_mw": -size, "max_p_mw": size, "min_q_mvar": -size, "max_q_mvar": size, "sn_mva": size}
        losses = {"charge_efficiency": 0.98, "discharge_efficiency": 0.98, "cycle_cost_per_mwh": 20}
        pp.create_storage(net, bus, 0, 2 * size, soc_percent=50, controllable=True, **limits, **losses)
    pp.create_load(net, 4, 2, 0.5, profile="load")
    pp.create_sgen(net, STORAGES, 1.5, profile="pv")
    profiles = pd.DataFrame({"load": [0.6, 0.4, 0.7, 1.0], "pv": [0.2, 1.0, 0.8, 0.0]})
    return net, adn.Scenario(profiles, [60, 150, 120, 170], errors=adn.BetaErrors(0.2), step_hours=1)


@pytest.fixture(scope="module")
def least_cost():
    return adn.run_dispatch(*feeder()).cost


def test_groups_cost_little_and_keep_each_storage_s_limits(monkeypatch, least_cost):
    monkeypatch.setattr(storage_groups, "_NO_GROUPS_UP_TO", 0)
    monkeypatch.setattr(storage_groups, "_FEW_GROUPS", 1)
    net, scenario = feeder()
    schedule = adn.run_dispatch(net, scenario)
    assert schedule.cost == pytest.approx(least_cost, rel=0.005)
    p, q = (
        schedule.output[f"res_storage.{name}"].to_numpy() / net.storage.sn_mva.values for name in ("p_mw", "q_mvar")
    )
    assert 1 < np.unique(np.vstack([p, q]).round(9), axis=1).shape[1] < STORAGES
    assert np.hypot(p, q).max() <= 1 + 1e-5
    share = 0.5 + np.where(p > 0, 0.98 * p, p / 0.98).cumsum(axis=0) / 2
    assert share.min() > -1e-5 and share.max() < 1 + 1e-5 and share[-1].min() > 0.5 - 1e-5


def test_only_storages_that_are_alike_share_a_group(monkeypatch):
    monkeypatch.setattr(storage_groups, "_NO_GROUPS_UP_TO", 0)
    net, scenario = feeder()
    net.storage["real_time"] = net.storage.index == 0
    differences = {"soc_percent": 40, "charge_efficiency": 0.9, "cycle_cost_per_mwh": 5, "sn_mva": 0.04, "min_p_mw": 0}
    for index, (column, value) in enumerate(differences.items(), start=1):
        net.storage.loc[index, column] = value
    pp.create_poly_cost(net, 6, "storage", 0, cp2_eur_per_mw2=1)
    group = storage_groups.StorageGroups(read_case(net, scenario)).group
    assert np.bincount(group)[group].tolist() == [1] * 7 + [5] * 5


@pytest.mark.slow
def test_inactive_cuts_leave_the_cost_and_the_proof(monkeypatch):
    net, scenario = adn.load_study("ieee33_real_time")
    far = cut_pool._FAR
    monkeypatch.setattr(cut_pool, "_FAR", np.inf)
    cost, select, inactive = adn.run_dispatch(net, scenario).cost, cut_pool.CutPool.select, []

    def counting(pool, *arguments):
        cuts = select(pool, *arguments)
        inactive.append(pool.is_inactive.sum())
        return cuts

    monkeypatch.setattr(cut_pool.CutPool, "select", counting)
    monkeypatch.setattr(cut_pool, "_FAR", far)
    schedule = adn.run_dispatch(net, scenario)
    assert any(inactive)
    assert schedule.cost == pytest.approx(cost, rel=5e-4)
    assert adn.certify(net, schedule).holds
