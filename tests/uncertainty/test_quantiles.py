from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import adn_dispatch as adn
from adn_dispatch.grid.case import read_case
from tests.cases import hand_case, small_feeder


def with_quantiles(factors):
    net, scenario = small_feeder()
    errors = adn.QuantileErrors({level: scenario.profiles * factor for level, factor in factors.items()})
    return net, replace(scenario, errors=errors)


def outcomes(net, scenario, samples=20_000):
    """[step, uncertain, sample] As shares of the forecast, and NaN where that is 0."""
    forecast = read_case(net, scenario).uncertain.forecast
    error_mw = scenario.errors._sampler(forecast, 0)(0, samples)
    return 1 + error_mw / np.where(forecast.p_mw > 0, forecast.p_mw, np.nan)[..., None]


@pytest.mark.parametrize("factors", [{0.1: 0.8, 0.9: 1.05}, {0.05: 0.7, 0.25: 0.8, 0.5: 0.95, 0.75: 1, 0.95: 1.1}])
def test_the_samples_reproduce_the_quantiles(factors):
    shares = outcomes(*with_quantiles(factors))
    shares = shares[~np.isnan(shares[..., 0])]
    for level, factor in ({0.5: 1} | factors).items():
        np.testing.assert_allclose((shares <= factor).mean(axis=1), level, atol=0.012)


def test_symmetric_quantiles_give_a_normal_distribution():
    net, scenario = hand_case()
    errors = adn.QuantileErrors({level: scenario.profiles * norm.ppf(level, 1, 0.1) for level in (0.1, 0.9)})
    ambiguity = read_case(net, replace(scenario, errors=errors)).ambiguity()
    assert ambiguity.high[0, 0] == pytest.approx(0.2 * norm.ppf(0.995))
    scores = ambiguity.points[0, 0, 1:-1] / 0.2
    beyond = 0.2 * (norm.pdf(scores) - scores * norm.sf(scores))
    np.testing.assert_allclose(ambiguity.sigma[0, 0, 1:-1], beyond, atol=4e-4)  # the range cuts the tails off


@pytest.mark.parametrize("method", ["deterministic", "stochastic", "robust", "dro"])
@pytest.mark.slow
def test_each_method_takes_them_and_the_file_keeps_them(method, tmp_path):
    net, scenario = with_quantiles({0.1: 0.9, 0.9: 1.08})
    schedule = adn.run_dispatch(net, scenario, method)
    schedule.save(tmp_path / "schedule.json")
    loaded = adn.load_schedule(tmp_path / "schedule.json")
    reports = [adn.validate(net, each, samples=50, workers=1) for each in (schedule, loaded)]
    assert reports[0].mean_cost == pytest.approx(reports[1].mean_cost)
    assert adn.certify(net, loaded).holds == (method == "dro")


def test_a_replan_takes_the_quantiles_of_its_own_steps():
    net, scenario = with_quantiles({0.1: 0.9, 0.9: 1.08})
    schedule = adn.run_dispatch(net, scenario)
    first, rest = (each.set_points.max_error_mw.dropna() for each in (schedule, adn.replan(net, schedule, 2)))
    np.testing.assert_allclose(rest, first[len(first) - len(rest) :])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p10: p10.mask(p10 == 0.81, 1.0), "'pv' cross at step 1: that of 0.1 lies above that of 0.9"),
        (lambda p10: p10.mask(p10 == 0.81), "'pv' has no finite number at step 1"),
        (lambda p10: p10.drop(columns="wind"), "'wind' has only the quantile 0.9"),
        (lambda p10: p10.to_numpy(), r"quantiles\[0.1\] is not understood"),
    ],
)
def test_bad_quantiles_are_named(change, message):
    profiles = small_feeder()[1].profiles
    with pytest.raises(adn.InputError, match=message):
        adn.QuantileErrors({0.1: change((0.9 * profiles).round(3)), 0.9: 1.1 * profiles})


def test_a_level_in_percent_is_refused():
    table = pd.DataFrame({"pv": [1.0]})
    with pytest.raises(adn.InputError, match="A level of quantiles"):
        adn.QuantileErrors({10: table, 90: table})


def test_a_profile_without_quantiles_is_not_silently_certain():
    net, scenario = small_feeder()
    errors = adn.QuantileErrors({0.1: 0.9 * scenario.profiles[["pv"]], 0.9: 1.1 * scenario.profiles[["pv"]]})
    with pytest.warns(adn.AdnWarning, match="no quantiles of 'wind'"):
        adn.run_dispatch(net, replace(scenario, errors=errors))


def test_a_replan_does_not_take_the_first_rows_for_the_last():
    net, scenario = with_quantiles({0.1: 0.9, 0.9: 1.08})
    rest = replace(scenario, profiles=scenario.profiles[2:].reset_index(drop=True), price=50)
    with pytest.raises(adn.InputError, match="have 4 rows for 2 steps"):
        adn.replan(net, adn.run_dispatch(net, scenario), 2, scenario=rest)


def test_rows_without_times_keep_their_steps_in_a_replan():
    net, scenario = with_quantiles({0.1: 0.9, 0.9: 1.08})
    timed = scenario.profiles.set_axis(pd.date_range("2024-01-01", periods=4, freq="h"))
    rest = adn.replan(net, adn.run_dispatch(net, replace(scenario, profiles=timed, price=50)), 3)
    assert rest.scenario.errors.quantiles[0.9].load.tolist() == [1.08]


def test_quantiles_in_another_unit_are_warned_about():
    with pytest.warns(adn.AdnWarning, match="the forecast of 'pv' lies outside its quantiles"):
        adn.run_dispatch(*with_quantiles({0.1: 0.009, 0.9: 0.011}), "deterministic")


def test_a_backtest_takes_each_days_quantiles(tmp_path):
    net = hand_case()[0]
    pv = pd.DataFrame({"pv": 1.0}, pd.date_range("2024-01-01", periods=4, freq="12h"))
    spread = np.array([[0.01], [0.01], [0.2], [0.2]])
    methods = {
        name: {"method": "dro", "errors": adn.QuantileErrors({0.1: pv - each, 0.9: pv + each})}
        for name, each in (("wide later", spread), ("wide first", spread[::-1]))
    }
    days = adn.backtest(net, pv, pv, 100, methods=methods, start="2024-01-01", store=tmp_path, workers=1)
    curtails = days.reset_index().set_index(["method", "day"]).planned_cost_curtailment > 1
    assert (curtails["wide later"].tolist(), curtails["wide first"].tolist()) == ([False, True], [True, False])
