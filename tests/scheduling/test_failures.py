"""Bad input and impossible days get an error that names the cause."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import hand_case, small_feeder


def import_limited(alpha):
    """A load of 2 MW, of which 10 % can be shed, behind 2.25 MW: 2 (1 + α) 0.9 ≤ 2.25 up to α = 0.25."""
    net, scenario = hand_case(alpha)
    pp.create_load(net, 1, 2.0, profile="pv")
    net.sgen["in_service"], net.ext_grid["max_p_mw"] = False, 2.251
    return net, scenario


@pytest.mark.parametrize("method", ["dro", "robust"])
def test_infeasibility_names_the_limit_the_amount_and_the_largest_alpha(method):
    with pytest.raises(adn.InfeasibleError, match=r"max_p_mw of ext_grid 0, at step 0.*\n.*0\.25\.") as caught:
        adn.run_dispatch(*import_limited(0.5), method)
    (row,) = caught.value.violations.itertuples()
    assert (row.table, row.element, row.limit, row.step) == ("ext_grid", 0, "max_p_mw", 0)
    assert row.excess == pytest.approx(2 * 1.5 * 0.9 - 2.251, abs=1e-4)
    assert caught.value.max_alpha == 0.25
    adn.run_dispatch(*import_limited(caught.value.max_alpha), method)


@pytest.mark.parametrize("method", ["dro", "deterministic", "stochastic", "robust"])
def test_a_day_that_fails_even_at_the_forecast(method):
    net, scenario = small_feeder()
    net.bus["min_vm_pu"] = 0.995
    with pytest.raises(adn.InfeasibleError, match="min_vm_pu of bus") as caught:
        adn.run_dispatch(net, scenario, method)
    assert caught.value.max_alpha is None
    assert 3 in set(caught.value.violations.step)


@pytest.mark.parametrize("method", ["dro", "deterministic"])
def test_a_load_beyond_voltage_collapse(method):
    net, scenario = small_feeder()
    net.load.loc[2, "p_mw"] = 40.0
    with pytest.raises(adn.InfeasibleError, match="min_vm_pu"):
        adn.run_dispatch(net, scenario, method)


def test_a_limit_that_nothing_can_move():
    net, scenario = small_feeder()
    net.bus.loc[0, "max_vm_pu"] = 0.99
    with pytest.raises(adn.InfeasibleError, match=r"max_vm_pu of bus 0, at step 0, 1, 2, 3: missed by up to 0\.01"):
        adn.run_dispatch(net, scenario)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "DRO"}, "method is 'DRO'. Choose one of 'dro'"),
        ({"rule": "best"}, "rule is 'best'"),
        ({"cutoffs": [0, 1]}, "strictly between"),
        ({"cutoffs": [0, 0]}, "distinct"),
        ({"cutoffs": 0.5}, "Give a list"),
        ({"cutoffs": [np.nan]}, "finite number"),
        ({"solver": "abacus"}, "not installed"),
        ({"method": "stochastic", "scenarios": 0}, "scenarios is 0"),
        ({"method": "robust", "range_confidence": 95}, "range_confidence is 95"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(adn.InputError, match=message):
        adn.run_dispatch(*hand_case(), **options)


def test_options_of_another_method_and_missing_errors_are_not_passed_over():
    net, scenario = hand_case()
    with pytest.warns(adn.AdnWarning, match="rule has no effect on method='robust'"):
        adn.run_dispatch(net, scenario, "robust", rule="local")
    with pytest.warns(adn.AdnWarning, match="no errors"):
        assert adn.run_dispatch(net, replace(scenario, errors=None)).cost == pytest.approx(-200, abs=1e-3)


def test_all_problems_of_a_net_come_at_once():
    net, scenario = small_feeder()
    net.load.loc[1, "profile"] = "lod"
    net.storage["soc_percent"] = np.nan
    net.sgen.loc[2, "min_p_mw"] = 5
    with pytest.raises(adn.InputError) as caught:
        adn.run_dispatch(net, scenario)
    for part in ("load 1: profile 'lod'", "storage 0: soc_percent", "sgen 2: min_p_mw is above max_p_mw"):
        assert part in str(caught.value)


HOURS = pd.date_range("2026-06-01", periods=4, freq="h")


@pytest.mark.parametrize(
    ("profiles", "arguments", "message"),
    [
        (pd.DataFrame({"pv": [1, np.nan]}), {"step_hours": 1}, "column 'pv', has no finite number .* at step 1"),
        (pd.DataFrame({"pv": [1, 1]}), {}, "step length is unknown"),
        (pd.DataFrame({"pv": 1}, HOURS.delete(2)), {}, "gap .* between step 1"),
        (pd.DataFrame({"pv": 1}, [0, 1, 3, 4]), {"step_hours": 1}, "gap .* between rows 1 and 3"),
        (pd.DataFrame({"pv": 1}, HOURS.delete(2).astype(str)), {"step_hours": 1}, "gap"),
        (pd.DataFrame({"pv": 1}, HOURS), {"step_hours": 0.25}, "1 h apart"),
        (pd.DataFrame({"pv": 1}, HOURS), {"price": [1, 2]}, "price has 2 values for 4 steps"),
        (pd.DataFrame({"pv": 1}, range(3000)), {"step_hours": 1}, "2,000 steps"),
        (pd.DataFrame({"pv": 1}, HOURS), {"errors": 0.3}, "Give BetaErrors"),
    ],
)
def test_bad_scenarios(profiles, arguments, message):
    with pytest.raises(adn.InputError, match=message):
        adn.Scenario(profiles, **{"price": 100} | arguments)


def test_a_net_beyond_the_size_limit_is_refused():
    net, scenario = hand_case()
    net.bus = net.bus.reindex(range(21_001), method="ffill")
    with pytest.raises(adn.InputError, match="21,001 buses; the limit is 21,000"):
        adn.run_dispatch(net, scenario)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_cost_that_is_no_number(value):
    net, scenario = small_feeder()
    net.poly_cost["cp1_eur_per_mw"] = value
    with pytest.raises(adn.InputError, match="poly_cost 0: cp1_eur_per_mw is missing or not finite"):
        adn.run_dispatch(net, scenario)


def test_controllable_pv_without_its_absolute_profile_is_no_microturbine():
    net, scenario = hand_case()
    net.sgen[["controllable", "min_p_mw", "max_p_mw"]] = True, 0.0, 2.0
    pp.create_load(net, 1, 1.0)
    with pytest.raises(adn.InputError, match="sgen 0: it names a profile"):
        adn.run_dispatch(net, replace(scenario, profiles={("load", "p_mw"): pd.DataFrame({0: [1.0]})}))
