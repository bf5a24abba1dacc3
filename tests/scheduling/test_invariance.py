"""What does not change a net's physics changes no result, and no call but `apply` changes the net."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.random_nets import OPTIONS, OTHER_METHODS, random_case, renumbered, runpp, scheduled

pytestmark = pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "method"), [(0, "dro"), (3, "dro"), *OTHER_METHODS])
def test_indices_row_order_and_the_per_unit_base_change_no_result(seed, method):
    net, schedule = scheduled(seed, method)
    other, new_index = renumbered(net, seed + 100)
    other.sn_mva = 37 * net.sn_mva
    other_schedule = adn.run_dispatch(other, schedule.scenario, method, **OPTIONS.get(method, {}))
    report, other_report = adn.validate(net, schedule, samples=100), adn.validate(other, other_schedule, samples=100)

    np.testing.assert_allclose(other_schedule.costs, schedule.costs, rtol=0, atol=1e-5 * schedule.costs.abs().sum())
    for key, frame in schedule.output.items():
        table, column = key.removeprefix("res_").split(".")
        tolerance = {"vm_pu": 1e-5, "p_mw": 1e-3, "q_mvar": 1e-3}.get(column, 1e-2)
        found = other_schedule.output[key][new_index[table][frame.columns]]
        np.testing.assert_allclose(found, frame, rtol=0, atol=tolerance, err_msg=key)
    for table, errors in report.error_mw(7, 1).items():
        found = other_report.error_mw(7, 1)[table][new_index[table][errors.index]]
        np.testing.assert_allclose(found, errors, rtol=1e-9)
    columns = ["cost", "min_vm_pu", "max_vm_pu", "max_loading_percent", "violated"]
    pd.testing.assert_frame_equal(other_report.samples[columns], report.samples[columns], rtol=1e-4)


def assert_unchanged(now, before, place="net"):
    if isinstance(before, dict):
        assert now.keys() == before.keys(), place
        for key, value in before.items():
            if key != "internal":  # pandapower's sparse matrices, which it builds anew for each flow
                assert_unchanged(now[key], value, f"{place}.{key}")
    elif isinstance(before, pd.DataFrame):
        pd.testing.assert_frame_equal(now, before, check_exact=True, obj=place)
    else:
        np.testing.assert_array_equal(now, before, err_msg=place)


def test_no_call_but_apply_changes_the_net(tmp_path):
    net, scenario = random_case(3)
    scenario = replace(scenario, profiles=scenario.profiles[:1], price=100)
    pp.set_user_pf_options(net, init="dc")
    before = copy.deepcopy(runpp(net))
    schedule = adn.run_dispatch(net, scenario)
    report = adn.validate(net, schedule, samples=2, engine="pandapower")
    adn.validate(net, schedule, samples=20, recourse="optimal")
    assert schedule.lower_bound() <= schedule.cost + 1e-4 * abs(schedule.cost)
    assert schedule.output.keys() >= report.highest.keys()
    schedule.save(tmp_path / "schedule.json")
    adn.load_schedule(tmp_path / "schedule.json").apply(copy.deepcopy(net), 0, report.error_mw(0, 0))
    assert_unchanged(net, before)

    schedule.apply(net, 0)
    with pytest.raises(AssertionError):
        assert_unchanged(net, before)
    for table in ("load", "sgen", "storage", "gen"):
        net[table] = before[table]
    del net["adn_dispatch_set_points"]
    assert_unchanged(net, before)
