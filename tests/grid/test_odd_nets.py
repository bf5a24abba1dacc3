"""Columns and options that a net may carry beside its physics."""

import datetime as dt

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import run_timeseries

import adn_dispatch as adn
from tests.cases import hand_case, small_feeder


def test_dates_and_time_spans_do_not_break_a_saved_controller():
    net, scenario = hand_case()
    built = pd.Timestamp("2020-01-02 03:04")
    net.bus["built"], net.bus["checked"] = built, built.tz_localize("Europe/Berlin")
    net.line["age"], net.line["laid"] = pd.Timedelta(days=3), dt.date(2020, 1, 2)
    net.sgen["min_up_time"] = pd.Series([dt.timedelta(hours=2)], dtype=object)
    net.sgen["batch"] = pd.Series([built], dtype="category")
    adn.DispatchControl(net, adn.run_dispatch(net, scenario, "deterministic"))
    saved = pp.from_json_string(pp.to_json(net))
    run_timeseries(saved, [0], verbose=False, numba=False)
    assert saved.res_ext_grid.p_mw[0] == pytest.approx(-2, abs=1e-4)
    saved.line["length_km"] = 2.0
    with pytest.raises(adn.InputError, match="line 0 has another length_km"):
        run_timeseries(saved, [0], verbose=False, numba=False)


@pytest.mark.parametrize(("option", "value"), [("ac", False), ("enforce_q_lims", 2), ("tdpf", "yes")])
def test_an_option_that_changes_the_power_flow_is_refused(option, value):
    net, scenario = hand_case()
    pp.set_user_pf_options(net, **{option: value})
    with pytest.raises(adn.InputError, match=f"user_pf_options: {option}={value!r} is not modelled"):
        adn.run_dispatch(net, scenario)


@pytest.mark.parametrize("options", [{}, {"init": "flat"}], ids=str)
def test_a_line_without_reactance_is_scheduled(options):
    net, scenario = small_feeder()
    net.line.loc[0, "x_ohm_per_km"] = 0.0
    pp.set_user_pf_options(net, **options)
    schedule = adn.run_dispatch(net, scenario)
    assert any("line 0: it has no reactance" in note for note in schedule.notes) == (not options)
    assert adn.certify(net, schedule).holds
    assert adn.validate(net, schedule, samples=1, engine="pandapower").violation_rate == 0
    schedule.apply(net, 3)
    pp.runpp(net, init="flat", numba=False)
    np.testing.assert_allclose(schedule.output["res_bus.vm_pu"].loc[3], net.res_bus.vm_pu, atol=1e-8)
