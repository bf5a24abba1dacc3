"""Methods against α."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.experiments import comparison as module
from tests.cases import hand_case, small_feeder

FEW = {"samples": 64, "workers": 1}


def warnings_of(call):
    """What `call` returns, and the texts of our own warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, [str(each.message) for each in caught if each.category is adn.AdnWarning]


@pytest.fixture(scope="module")
def table():
    ticks = []
    options = {"scenarios": 4, "rule": "local", "seed": 3, "progress": lambda *tick: ticks.append(tick)}
    table, told = warnings_of(lambda: adn.compare(*small_feeder(), alphas=[0.3], **options, **FEW))
    assert ticks == [(done, 4) for done in range(1, 5)]
    assert not told
    return table.set_index(["method", "recourse", "errors"]).sort_index()


def test_has_a_row_for_each_method_recourse_and_test(table):
    acting = [(method, "optimal") for method in module.METHODS] + [("dro", "rule"), ("deterministic", "none")]
    tests = ["assumed", "skewed", "u_shaped", "correlated", "wider"]
    assert list(table.index) == sorted((*each, test) for each in acting for test in tests)
    assert table.feasible.all()
    assert table.notna().all(axis=None)
    for kind in ("mean", "worst"):
        np.testing.assert_allclose(table.filter(regex=f"{kind}_cost_(?!low|high)").sum(axis=1), table[f"{kind}_cost"])
    none = table.loc["deterministic", "none"].violation_rate
    assert none["u_shaped"] > none["assumed"] > 0
    assert table.loc["dro", "rule"].outside_range_rate.gt(0).to_dict() == {test: test == "wider" for test in tests}


def test_a_row_is_what_run_dispatch_and_validate_give(table):
    net, scenario = small_feeder()
    schedule = adn.run_dispatch(net, scenario, rule="local")
    report = adn.validate(net, schedule, seed=3, errors=adn.BetaErrors(0.45), **FEW)
    expected = {
        "objective": schedule.cost,
        "mean_cost": report.mean_cost,
        "mean_cost_low": report.mean_cost_interval[0],
        "worst_cost": report.samples.cost.max(),
        "violation_rate_high": report.violation_rate_interval[1],
        "mean_curtailed_mwh": report.samples.curtailed_mwh.mean(),
        "worst_shed_mwh": report.samples.shed_mwh.max(),
    }
    assert table.loc[("dro", "rule", "wider"), list(expected)].to_dict() == pytest.approx(expected, rel=1e-7)


def test_all_methods_meet_the_same_days():
    """The hand case has no first stage, so with optimal recourse only the samples could set the methods apart."""
    table = adn.compare(*hand_case(), methods=["dro", "robust", "deterministic"], alphas=[0.3], errors=["wider"], **FEW)
    costs = table[table.recourse == "optimal"].mean_cost
    np.testing.assert_allclose(costs, [costs[0]] * 3, rtol=1e-9)


def test_an_infeasible_cell_is_recorded_and_the_run_goes_on():
    table = adn.compare(*small_feeder(), methods=["robust"], alphas=[0.9, 0.1], errors=["assumed"], **FEW)
    assert table.feasible.tolist() == [False, True]
    assert table.mean_cost.isna().tolist() == [True, False]
    assert "min_vm_pu of bus" in table.message[0]


def test_a_solver_failure_is_told_apart(monkeypatch):
    def fail(*arguments, **options):
        raise adn.SolverError("No accurate optimum.")

    monkeypatch.setattr(module, "find_plan", fail)
    with pytest.warns(adn.AdnWarning, match="robust at α = 0.2 has no schedule, though one may exist"):
        table = adn.compare(*hand_case(), methods=["robust"], alphas=[0.2], **FEW)
    assert not table.feasible.any()


def test_own_test_errors_and_alphas_by_profile():
    net, scenario = small_feeder(errors=adn.BetaErrors({"load": 0.1, "pv": 0.4, "wind": 0.2}))
    tests = {"name": "assumed", "model": adn.BetaErrors({"load": 0.05, "pv": 0.2, "wind": 0.1})}
    tests["function"] = lambda assumed: replace(assumed, alpha=0)
    table = adn.compare(net, scenario, methods=["robust"], alphas=[0.2], errors=tests, **FEW).set_index("errors")
    assert table.mean_cost["name"] == pytest.approx(table.mean_cost["model"])
    assert table.mean_cost["function"] == pytest.approx(table.worst_cost["function"])


def test_history_has_no_alpha_and_each_warning_comes_once():
    net, scenario = hand_case()
    net.sgen["min_q_mvar"] = -1.0
    past = pd.DataFrame({"pv": 0.9}, index=pd.date_range("2024-01-01", periods=120, freq="2h"))
    errors = adn.HistoricalErrors(past, past + np.random.default_rng(0).uniform(-0.1, 0.1, past.shape))
    scenario = replace(scenario, errors=errors)
    table, told = warnings_of(lambda: adn.compare(net, scenario, methods=["dro", "robust"], scenarios=3, **FEW))
    assert table.alpha.isna().all()
    assert table.errors.tolist() == ["assumed"] * 3
    assert len(told) == 3
    for words in ("only one Q limit", "scenarios has no effect", "history has steps of 2 h"):
        assert any(words in message for message in told)
    for options, message in (({"alphas": [0.1]}, "no α"), ({"errors": ["wider"]}, "needs BetaErrors")):
        with pytest.raises(adn.InputError, match=message):
            warnings_of(lambda options=options: adn.compare(net, scenario, **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "dro"}, "methods is 'dro'. Give a list"),
        ({"methods": ["dro", "dro"]}, "with a repeat"),
        ({"methods": ["perfect"]}, "method is 'perfect'"),
        ({"methods": ["robust"], "rule": "best"}, "rule is 'best'"),
        ({"alphas": []}, "alphas is"),
        ({"alphas": [30]}, "alphas is 30"),
        ({"errors": ["narrow"]}, "'narrow'. Choose one of"),
        ({"errors": {"mine": 0.3}}, r"errors\['mine'\]"),
        ({"errors": {"mine": adn.BetaErrors({"wind": 0.1})}}, "no entry for the profile 'pv'"),
        ({"samples": 0, "seed": -1}, "2 problems"),
    ],
)
def test_refuses_bad_arguments(options, message):
    with pytest.raises(adn.InputError, match=message):
        adn.compare(*hand_case(), **options)
