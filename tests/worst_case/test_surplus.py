"""A surplus of generation beyond its range."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import adn_dispatch as adn
from tests.cases import hand_case, replay, small_feeder


def surplus(schedule, step, ranges):
    """Of all generators, as far as they can give it, and with the least load."""
    rows = schedule.set_points.query("quantity == 'forecast_mw' and step == @step").set_index(["table", "element"])
    tables = rows.index.unique("table")
    return {each: ranges * rows.max_error_mw[each] if "sgen" in each else rows.min_error_mw[each] for each in tables}


@pytest.mark.parametrize("recourse", ["rule", "as_needed"])
def test_it_is_curtailed_back_to_the_ranges_edge(recourse):
    net, scenario = small_feeder()
    schedule = adn.run_dispatch(net, scenario)
    for step in range(4):
        far = replay(net, schedule, step, surplus(schedule, step, 4), recourse=recourse)
        assert far.res_bus.vm_pu.max() <= 1.04 + 1e-4


def test_it_is_not_curtailed_where_no_limit_could_break():
    net, scenario = hand_case()
    net.ext_grid["min_p_mw"] = -100.0
    adn.run_dispatch(net, scenario).apply(net, 0, {"sgen": {0: 2.4}}, recourse="rule")
    assert net.sgen.p_mw[0] == pytest.approx(4.4)


def test_the_controller_and_the_exported_limit_agree_with_apply():
    net, scenario = small_feeder(alpha=0.1)
    schedule = adn.run_dispatch(net, scenario)
    rows = schedule.set_points.query("quantity == 'forecast_mw' and table == 'sgen' and step == 2")
    np.testing.assert_allclose(rows["max"], rows.value + rows.max_error_mw)
    edge, far = (replay(net, schedule, 2, surplus(schedule, 2, each), recourse="rule") for each in (1, 4))
    np.testing.assert_allclose(far.res_sgen.p_mw, edge.res_sgen.p_mw, atol=1e-9)


def test_a_stored_schedule_acts_as_it_did():
    schedule = adn.load_schedule(Path(__file__).parents[1] / "formats" / "schedule_v2.json")
    rows = schedule.set_points.query("quantity == 'forecast_mw' and table == 'sgen'")
    assert rows["max"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ieee33", "ieee33_real_time", "ieee118", "european_lv", "mv_oberrhein", "simbench_lv"]
)
def test_four_ranges_of_it_break_no_upper_voltage_limit_of_a_bundled_study(name):
    net, scenario = adn.load_study(name)
    schedule = adn.run_dispatch(net, scenario)
    for step in range(len(scenario.price)):
        schedule.apply(net, step, surplus(schedule, step, 4), recourse="rule")
        (pp.runpp if schedule.phases == 1 else adn.runpp_3ph)(net, run_control=True)
        voltages = net.res_bus[["vm_pu"]] if schedule.phases == 1 else net.res_bus_3ph.filter(like="vm_")
        assert (voltages.max(axis=1) - net.bus.max_vm_pu).max() <= 1e-4
