"""Planning again during a backtest's day."""

import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import hand_case
from tests.grid.test_availability import stiff_net

TRUSTING = {"method": "deterministic", "errors": adn.BetaErrors(0), "recourse": "none"}


@pytest.fixture
def day():
    """The evening's load is half as high again as forecast, and breaks the import limit unless the storage helps."""
    net = stiff_net()
    net.ext_grid["max_p_mw"] = 1.2
    pp.create_load(net, 1, 1, profile="load", max_shed_percent=0)
    limits = {"min_p_mw": -0.5, "max_p_mw": 0.5, "cycle_cost_per_mwh": 1, "availability": "on"}
    pp.create_storage(net, 1, 0, 8, soc_percent=50, controllable=True, **limits)
    time = pd.date_range("2024-05-01", periods=4, freq="6h")
    forecast = pd.DataFrame({"load": [1, 1, 0.5, 1], "on": 1.0}, time)
    actual = forecast.assign(load=[1, 1, 0.5, 1.5])
    methods = {"day-ahead": TRUSTING | {"replan_steps": []}, "again": TRUSTING, "perfect": "perfect"}
    tables = {"forecast": forecast, "actual": actual, "intraday": actual[["load"]][2:]}
    return {"net": net, **tables, "price": 100, "start": "2024-05-01", "methods": methods, "workers": 1}


def test_a_replan_with_the_true_outcome_matches_perfect_foresight(day, tmp_path):
    table = adn.backtest(**day, replan_steps=[1, 2], store=tmp_path).set_index("method")
    assert table.violated_steps.to_dict() == {"day-ahead": 1, "again": 0, "perfect": 0}
    assert table.cost["again"] == pytest.approx(2400 + 2 * 0.3 * 6, rel=1e-5)
    assert table.cost["again"] == pytest.approx(table.cost["perfect"], rel=1e-5)
    assert table.stored_mwh["again"] == pytest.approx(4)
    with pytest.raises(adn.InputError, match="again is"):
        adn.backtest(**day, replan_steps=[2], store=tmp_path)


def test_a_replan_that_comes_too_late_leaves_the_first_plan(day):
    with pytest.warns(adn.AdnWarning, match="The re-plan of 'again' at step 3 is infeasible"):
        table = adn.backtest(**day, replan_steps=[3]).set_index("method")
    assert table.cost["again"] == table.cost["day-ahead"]


def test_a_replan_starts_from_what_real_time_units_really_did():
    """The storage takes the morning's surplus beyond the export limit. Only a re-plan knows that it can be sold."""
    net = hand_case()[0]
    limits = {"min_p_mw": -1, "max_p_mw": 1, "cycle_cost_per_mwh": 5, "real_time": True}
    pp.create_storage(net, 1, 0, 12, soc_percent=0, controllable=True, **limits)
    forecast = pd.DataFrame({"pv": [0, 1, 0, 0]}, pd.date_range("2024-05-01", periods=4, freq="6h"))
    reacting = TRUSTING | {"recourse": "optimal"}
    methods = {"once": reacting, "again": reacting | {"replan_steps": [2]}}
    table = adn.backtest(net, forecast, 1.3 * forecast, 100, start="2024-05-01", methods=methods, workers=1)
    once, again = table.itertuples()
    assert (once.violated_steps, again.violated_steps) == (0, 0)
    assert once.stored_mwh == pytest.approx(0.4 * 6, abs=0.02) and again.stored_mwh == pytest.approx(0, abs=1e-4)
    assert once.cost - again.cost == pytest.approx(95 * once.stored_mwh, rel=1e-3)


def test_bad_replanning_is_named(day):
    with pytest.raises(adn.InputError, match="a day has 4 steps"):
        adn.backtest(**day, replan_steps=[4])
    with pytest.raises(adn.InputError, match="intraday has the column 'pv'"):
        adn.backtest(**day | {"intraday": day["intraday"].assign(pv=1)}, replan_steps=[2])
    with pytest.raises(adn.InputError, match="intraday has a row at 2024-05-01 13:00"):
        adn.backtest(**day | {"intraday": day["intraday"].shift(freq="1h")}, replan_steps=[2])
