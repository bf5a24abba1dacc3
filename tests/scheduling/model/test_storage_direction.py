"""Storage where wasting energy would pay, against a mixed-integer program that is written out here."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import adn_dispatch as adn
from adn_dispatch.convex import integers
from tests.cases import add_line, empty_net

PENALTY = 300


def study(price, storages, pv_mw=0.0, export_mw=100.0):
    """A copper plate. Each storage is (MW, MWh, efficiency), and half full."""
    net = empty_net()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=-export_mw, max_p_mw=100)
    add_line(net, 0, 1, 1e-3, 1e-3, max_i_ka=10)
    pp.create_sgen(net, 1, 1, profile="pv", curtail_cost_per_mwh=PENALTY)
    for mw, mwh, efficiency in storages:
        losses = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
        pp.create_storage(net, 1, 0, mwh, soc_percent=50, controllable=True, min_p_mw=-mw, max_p_mw=mw, **losses)
    return net, adn.Scenario(pd.DataFrame({"pv": pv_mw + np.zeros(len(price))}), list(price), step_hours=1)


def least_cost(price, storages, pv_mw=0.0, export_mw=100.0, whole=True):
    """Over the curtailment, and each storage's charge, discharge and direction."""
    price, steps = np.array(price, float), len(price)
    pv_mw, one, so_far, none = pv_mw + np.zeros(steps), np.eye(steps), np.tri(steps), np.zeros((steps, steps))
    blocks, least, most = [np.zeros((0, steps))], [], []
    for mw, mwh, efficiency in storages:
        energy = [efficiency * so_far, -so_far / efficiency, none]
        blocks.append(np.block([[one, none, -mw * one], [none, one, mw * one], energy]))
        least += [-np.inf] * 2 * steps + [-mwh / 2] * (steps - 1) + [0]
        most += [0] * steps + [mw] * steps + [mwh / 2] * steps
    demand = np.hstack([one] + [one, -one, none] * len(storages))
    cost = price @ demand
    cost[:steps] += PENALTY
    result = milp(
        cost,
        integrality=np.repeat([0] + [0, 0, whole] * len(storages), steps),
        bounds=Bounds(0, np.append(pv_mw, np.repeat([np.inf, np.inf, 1] * len(storages), steps))),
        constraints=[
            LinearConstraint(sparse.block_diag(blocks), least, most),
            LinearConstraint(demand, pv_mw - export_mw),
        ],
        options={"mip_rel_gap": 1e-3},
    )
    return result.fun - price @ pv_mw


def schedule_of(*case):
    net, scenario = study(*case)
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    # The set-points alone, with one direction a step, must keep the energy within its limits.
    power, storage = schedule.output["res_storage.p_mw"].to_numpy(), net.storage
    stored = np.where(power > 0, power * storage.charge_efficiency.values, power / storage.discharge_efficiency.values)
    share = 0.5 + stored.cumsum(axis=0) / storage.max_e_mwh.values
    assert share.min() > -1e-5 and share.max() < 1 + 1e-5 and share[-1].min() > 0.5 - 1e-5
    return schedule


def random_case(seed, steps=8, most_storages=2):
    """Even seeds have negative prices, odd ones a surplus behind an export limit."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, most_storages + 1)
    storages = [(rng.uniform(0.3, 1), rng.uniform(0.5, 3), rng.uniform(0.7, 0.97)) for _ in range(count)]
    if seed % 2:
        return rng.uniform(0, 60, steps), storages, rng.uniform(1, 3, steps), 1.0
    return rng.normal(-70, 50, steps), storages


def test_at_negative_prices_it_charges_and_discharges_in_turn():
    case = (60, -90, -100, -95, -105, -80, -110, 120), [(1, 2, 0.85)]
    assert schedule_of(*case).cost == pytest.approx(least_cost(*case), rel=0.002)


@pytest.mark.parametrize("seed", range(6))
def test_the_cost_is_the_mixed_integer_optimum(seed):
    case = random_case(seed)
    least = least_cost(*case)
    assert least_cost(*case, whole=False) < least - 0.001 * abs(least)  # so wasting would pay
    assert schedule_of(*case).cost == pytest.approx(least, rel=0.005)


def test_a_program_too_large_to_search_alternates_and_says_what_may_be_left(monkeypatch):
    monkeypatch.setattr(integers, "_SEARCH_UP_TO", 0)
    case = np.full(12, -100), [(1, 2, 0.85)]
    schedule, least = schedule_of(*case), least_cost(*case)
    assert schedule.cost == pytest.approx(least, rel=0.1)
    (note,) = (note for note in schedule.notes if "directions" in note)
    assert schedule.cost - float(note.split("up to ")[1].split()[0]) <= least + 0.1


@pytest.mark.parametrize("soc_percent", [60.0, 80.0])
def test_a_rounding_that_cannot_reach_the_end_charge_is_passed_over(soc_percent):
    net, scenario = study((100, 50, 60, -50), [(1, 1, 0.9)])
    net.storage["soc_percent"] = 100.0
    rest = adn.replan(net, adn.run_dispatch(net, scenario, "deterministic"), 3, soc_percent=pd.Series({0: soc_percent}))
    assert rest.output["res_storage.p_mw"].iloc[0, 0] == pytest.approx((1 - soc_percent / 100) / 0.9, abs=1e-4)


def test_the_search_prints_nothing(capfd):
    schedule_of(*random_case(5))
    assert capfd.readouterr() == ("", "")


def test_a_program_too_large_for_trials_keeps_its_net_directions(monkeypatch):
    monkeypatch.setattr(integers, "_TRIALS_UP_TO", 0)
    case = (60, -90, -100, -95, -105, -80, -110, 120), [(1, 2, 0.85)]
    schedule, least = schedule_of(*case), least_cost(*case)
    assert schedule.cost == pytest.approx(least, rel=0.03)
    (note,) = (note for note in schedule.notes if "directions" in note)
    assert schedule.cost - float(note.split("up to ")[1].split()[0]) <= least + 0.1
