"""A kind that only this file knows is scheduled, checked and re-planned; and each constraint against a plain loop."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog

import adn_dispatch as adn
from adn_dispatch.grid.case import read_case
from adn_dispatch.reporting.inventory import inventory
from adn_dispatch.scheduling.model import storage_groups
from adn_dispatch.units.constraints import Ramp, Store
from adn_dispatch.units.declaration import Declaration, Kind, ProfileName
from adn_dispatch.units.kinds import all_kinds
from tests.cases import add_line, empty_net

PRICE = np.array([40.0, 160, 90, 130])
DEMAND_MW = np.array([0.5, 0.3, 0.6, 0.2])
BUFFER_MWH = 0.4


def declare(members):
    """A generator that may run ahead of a demand by its buffer."""
    demand_mw, units = members.profiles["demand"], len(members.actuator)
    owed_mwh = members.step_hours * np.cumsum(demand_mw, axis=0)
    most_mwh = owed_mwh + members.rows.numbers("buffer_mwh", low=0)
    flags = np.zeros(units), np.ones(units, bool)
    return Declaration(store=Store(members.actuator, owed_mwh, most_mwh, demand_mw, *flags, members.step_hours))


@pytest.fixture(autouse=True)
def buffered_kind():
    columns = {"demand": ProfileName, "buffer_mwh": float}
    kind = Kind("buffered", "Buffered", ("sgen", "storage"), columns, declare, "demand")
    all_kinds().append(kind)
    yield
    all_kinds().remove(kind)


def study(demand_mw=DEMAND_MW, errors=None, **columns):
    net = empty_net()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, 0.001, 0.001)
    pp.create_load(net, 1, 2, profile="load")
    columns = {"controllable": True, "demand": "heat", "buffer_mwh": BUFFER_MWH} | columns
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=1, **columns), "sgen", 100)
    profiles = pd.DataFrame({"load": 1.0, "heat": demand_mw})
    return net, adn.Scenario(profiles, PRICE, step_hours=1, errors=errors, imbalance_cost_per_mwh=500)


def cheapest_mw(price, owed_mwh):
    summing = np.tri(len(price))
    limits = np.vstack([summing, -summing]), np.append(owed_mwh + BUFFER_MWH, -owed_mwh)
    return linprog(100 - price, *limits, bounds=(0, 1)).x


def power(schedule):
    return schedule.output["res_sgen.p_mw"][0].to_numpy()


def test_its_schedule_is_that_of_a_linear_program():
    schedule = adn.run_dispatch(*study(), "deterministic")
    np.testing.assert_allclose(power(schedule), cheapest_mw(PRICE, DEMAND_MW.cumsum()), atol=1e-4)
    assert not any("heat" in note for note in schedule.notes)


def test_a_replan_owes_the_rest_follows_a_newer_demand_and_is_stored(tmp_path):
    net, scenario = study()
    first, newer_mw = adn.run_dispatch(net, scenario, "deterministic"), DEMAND_MW + np.array([0, 0, 0.2, 0.1])
    adn.replan(net, first, 2, scenario=study(newer_mw)[1]).save(tmp_path / "rest.json")
    rest = adn.load_schedule(tmp_path / "rest.json")
    owed_mwh = newer_mw.cumsum()[2:] - power(first)[:2].sum()
    np.testing.assert_allclose(power(rest), cheapest_mw(PRICE[2:], owed_mwh), atol=1e-4)
    np.testing.assert_allclose(power(adn.replan(net, rest, 1)), power(rest)[1:], atol=1e-4)


def test_in_real_time_it_moves_and_keeps_its_buffer():
    net, scenario = study(errors=adn.BetaErrors(0.2), real_time=True)
    schedule, given_mw = adn.run_dispatch(net, scenario), np.zeros((2, 4))
    for day, step in np.ndindex(given_mw.shape):
        schedule.apply(net, step, {"load": pd.Series({0: (-0.4, 0.4)[day]})})
        given_mw[day, step] = net.sgen.p_mw[0]
    ahead_mwh = np.cumsum(given_mw - DEMAND_MW, axis=1)
    assert np.abs(given_mw - power(schedule)).max() > 0.05
    assert ahead_mwh.min() > -1e-6 and ahead_mwh.max() < BUFFER_MWH + 1e-6


def test_a_replan_starts_from_the_energy_meter():
    net, scenario = study()
    first = adn.run_dispatch(net, scenario, "deterministic")
    generated_mwh = power(first)[:2].sum() - 0.25
    rest = adn.replan(net, first, 2, generated_mwh={"sgen": pd.Series({0: generated_mwh})})
    np.testing.assert_allclose(power(rest), cheapest_mw(PRICE[2:], DEMAND_MW.cumsum()[2:] - generated_mwh), atol=1e-4)
    with pytest.raises(adn.InputError, match="generated_mwh for gen 0 names no dispatched unit"):
        adn.replan(net, first, 2, generated_mwh={"gen": {0: 1}})


def test_a_replan_warns_if_a_real_time_unit_s_meter_is_not_given():
    net, scenario = study(errors=adn.BetaErrors(0.2), real_time=True)
    with pytest.warns(adn.AdnWarning, match="sgen 0: its energy is taken to be as planned"):
        adn.replan(net, adn.run_dispatch(net, scenario), 2)


def test_an_empty_cell_is_never_taken_for_no_limit():
    with pytest.raises(adn.InputError, match="sgen 0: a limit of it is undefined"):
        read_case(*study(buffer_mwh=np.nan))
    assert "buffer_mwh has no effect without demand" in read_case(*study(demand="")).findings.omissions[0]


def test_a_storage_of_a_marked_kind_joins_no_group(monkeypatch):
    monkeypatch.setattr(storage_groups, "_NO_GROUPS_UP_TO", 0)
    net, scenario = study()
    pp.create_storages(net, [1] * 9, 0, 5, soc_percent=50, min_p_mw=-1, max_p_mw=1, controllable=True)
    net.storage.loc[4, ["demand", "buffer_mwh"]] = "heat", 0.1
    group = storage_groups.StorageGroups(read_case(net, scenario)).group
    assert np.bincount(group)[group].tolist() == [8] * 4 + [1] + [8] * 4


def test_check_lists_it_and_bad_input_names_it():
    assert inventory("", read_case(*study()), "dro").listings[0].rows[0][:2] == ["Buffered", "sgen 0"]
    with pytest.raises(adn.InputError, match=r"sgen 0: .* misses its energy after step 0 by 1 MWh"):
        read_case(*study(4 * DEMAND_MW))
    assert "sgen 0: it is not dispatched, so demand has" in read_case(*study(controllable=False)).findings.omissions[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_ramp_s_excess_is_that_of_the_worst_path_also_step_by_step(seed):
    rng = np.random.default_rng(seed)
    lowest, highest = np.sort(rng.random((2, 5, 1)), axis=0)
    ramp = Ramp(np.array([0]), np.full((5, 1), 0.3), np.full((5, 1), 0.2), np.array([0.5]), step_hours=0.25)
    paths = np.array([np.where(np.array(ends)[:, None], highest, lowest) for ends in np.ndindex(*[2] * 5)])
    change = np.diff(paths, axis=1, prepend=0.5) / 0.25
    np.testing.assert_allclose(ramp.excess(lowest, highest), [change.max(axis=0) - 0.3, -change.min(axis=0) - 0.2])
    rise, _ = ramp.after(paths[:, :2]).excess(paths[:, 2:], paths[:, 2:])
    np.testing.assert_allclose(rise, change[:, 2:] - 0.3)


@pytest.mark.parametrize("ramp", [0.01, 0.5])
def test_a_ramp_that_is_too_slow_for_the_store_is_named(ramp):
    net, scenario = study(buffer_mwh=0.05, ramp_up_mw_per_h=ramp, ramp_down_mw_per_h=ramp)
    if ramp < 0.3:
        with pytest.raises(adn.InfeasibleError, match="sgen 0 cannot keep its energy"):
            adn.run_dispatch(net, scenario, "deterministic")
    else:
        assert np.abs(np.diff(power(adn.run_dispatch(net, scenario, "deterministic")))).max() <= ramp + 1e-6


def test_a_reading_that_the_store_cannot_hold_is_doubted():
    net, scenario = study()
    with pytest.warns(adn.AdnWarning, match="sgen 0: its meter's reading lies outside"):
        adn.replan(net, adn.run_dispatch(net, scenario, "deterministic"), 0, generated_mwh={"sgen": {0: 0.1}})
