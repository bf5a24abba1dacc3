import copy
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adn_dispatch as adn
from tests.cases import hand_case, replay, small_feeder

RECOURSES = ["rule", "as_needed", "optimal", "none"]


@pytest.fixture(scope="module")
def day():
    net, scenario = small_feeder(imbalance_cost_per_mwh=15, export_price=40)
    return net, adn.run_dispatch(net, scenario)


@pytest.mark.parametrize("recourse", RECOURSES)
def test_a_sample_replayed_with_runpp_gives_its_row(day, recourse):
    net, schedule = day
    report = adn.validate(net, schedule, samples=300, recourse=recourse, errors=adn.BetaErrors(0.3, 0.5, 0.5))
    sample = report.samples.max_vm_pu.idxmax() if recourse == "none" else report.samples.curtailed_mwh.idxmax()
    flows = [replay(net, schedule, step, report.error_mw(sample, step), recourse=recourse) for step in range(4)]
    row, cost = report.samples.loc[sample], schedule.costs[["microturbines", "storage", "flexible_loads"]].sum()
    assert row.min_vm_pu == pytest.approx(min(flow.res_bus.vm_pu.min() for flow in flows), abs=1e-7)
    assert row.max_vm_pu == pytest.approx(max(flow.res_bus.vm_pu.max() for flow in flows), abs=1e-7)
    assert row.max_loading_percent == pytest.approx(max(f.res_line.loading_percent.max() for f in flows), abs=1e-5)
    for step, flow in enumerate(flows):
        exchange, profile = flow.res_ext_grid.p_mw[0], schedule.scenario.profiles.iloc[step]
        cost += exchange * (schedule.scenario.price[step] if exchange > 0 else 40) + 300 * flow.res_line.pl_mw.sum()
        cost += 15 * abs(exchange - schedule.output["res_ext_grid.p_mw"].at[step, 0])
        for table, penalty in (("sgen", [800, 600]), ("load", [500] * 3)):
            error = report.error_mw(sample, step)[table]
            uncertain = net[table].loc[error.index]
            outcome = uncertain.p_mw * profile[uncertain.profile].to_numpy() + error
            cost += (outcome - flow[f"res_{table}"].p_mw[error.index]) @ penalty
    assert row.cost == pytest.approx(cost, abs=1e-4)


def test_the_pandapower_engine_agrees(day):
    native, checked = (adn.validate(*day, samples=6, engine=engine) for engine in ("native", "pandapower"))
    pd.testing.assert_frame_equal(native.samples, checked.samples, rtol=0, atol=1e-5)


def test_less_recourse_is_cheaper_and_only_none_is_unsafe(day):
    reports = {recourse: adn.validate(*day, samples=2000, recourse=recourse) for recourse in RECOURSES}
    assert [report.violation_rate > 0 for report in reports.values()] == [False, False, False, True]
    assert reports["rule"].mean_cost > reports["as_needed"].mean_cost + 10
    # One unit is curtailed here, so the two differ only in how close to the limit they stop.
    assert reports["optimal"].mean_cost == pytest.approx(reports["as_needed"].mean_cost, rel=1e-3)


def test_a_sample_depends_only_on_the_seed_and_its_number(day):
    many = adn.validate(*day, samples=1500, recourse="optimal", workers=2).samples
    few = adn.validate(*day, samples=700, recourse="optimal", workers=1).samples
    pd.testing.assert_frame_equal(few, many[:700], rtol=1e-12)
    assert not adn.validate(*day, samples=700, recourse="optimal", seed=1).samples.cost.equals(few.cost)


def test_violations_match_their_closed_form():
    net, scenario = hand_case()
    report = adn.validate(net, adn.run_dispatch(net, scenario, "deterministic"), samples=20_000, recourse="none")
    chance = stats.beta(4, 4, loc=-0.6, scale=1.2).sf(0.2 + 0.0022)
    (row,) = report.violations.itertuples()
    assert (row.table, row.element, row.limit, row.step, row.bound) == ("ext_grid", 0, "min_p_mw", 0, -2.2)
    assert row.rate == report.violation_rate == pytest.approx(chance, abs=0.008)  # three standard errors
    assert 0.3 < row.excess < 0.4
    assert report.lowest["res_ext_grid.p_mw"].at[0, 0] == row.worst
    exact = stats.binomtest(row.samples, 20_000).proportion_ci(method="exact")
    assert report.violation_rate_interval == pytest.approx(exact)
    assert report.mean_cost_interval[0] < -200 < report.mean_cost_interval[1]


def test_outside_the_range_the_rule_goes_on_and_the_report_counts_it():
    net, scenario = hand_case()
    schedule = adn.run_dispatch(net, scenario)
    report = adn.validate(net, schedule, samples=20_000, errors=adn.BetaErrors(0.6, 1, 1))
    assert report.outside_range_rate == pytest.approx(0.5, abs=0.011)
    assert report.samples.curtailed_mwh.max() > 0.7  # 0.4 at the range's end
    assert adn.validate(net, schedule).outside_range_rate == 0


def test_the_recourse_stays_physical_far_outside_the_range(day):
    net, schedule = day
    error = {"sgen": pd.Series({0: 6.0, 1: -0.48}), "load": pd.Series({0: -0.32, 2: 2.0})}
    flow = replay(net, schedule, 1, error)
    assert 0 <= flow.sgen.p_mw[0] <= 7.8
    assert flow.sgen.p_mw[1] == pytest.approx(0, abs=1e-12)
    assert flow.load.p_mw[2] >= 0.9 * 2.32 - 1e-12


def test_a_flow_that_does_not_converge_is_a_violation():
    net, scenario = small_feeder(0.01)
    net.bus["min_vm_pu"], net.line["max_i_ka"] = 0.1, 10.0
    net.load.loc[2, "p_mw"] = 5.0
    schedule = adn.run_dispatch(net, scenario)
    report = adn.validate(net, schedule, samples=60, errors=adn.BetaErrors(0.9, 0.3, 0.3))
    failed = report.samples[~report.samples.converged]
    assert 0 < len(failed) < 60
    assert failed.violated.all()
    assert failed.cost.isna().all()
    assert np.isfinite(report.mean_cost)
    assert report.violations.query("limit == 'convergence'").samples.max() > 0


@pytest.mark.slow
def test_memory_grows_only_by_the_samples_table(day):
    adn.validate(*day, samples=10)
    tracemalloc.start()
    adn.validate(*day, samples=200_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 200_000  # the errors and flows of a sample alone take 544 bytes


def test_progress_ends_at_the_total(day):
    calls = []
    adn.validate(*day, samples=1500, progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[-1] == (1500, 1500)


@pytest.mark.parametrize(
    "options",
    [
        {"samples": 0},
        {"samples": 10**9},
        {"seed": -1},
        {"engine": "x"},
        {"recourse": "x"},
        {"errors": 0.3},
        {"client": 1},
    ],
)
def test_bad_arguments_are_named(day, options):
    with pytest.raises(adn.InputError, match=f"{next(iter(options))} is"):
        adn.validate(*day, **options)


def test_a_rule_is_asked_only_of_a_schedule_that_has_one():
    net, scenario = hand_case()
    with pytest.raises(adn.InputError, match="needs a rule"):
        adn.validate(net, adn.run_dispatch(net, scenario, "robust"), recourse="rule")


def test_missing_limits_default_and_are_noted():
    net, scenario = small_feeder()
    net = copy.deepcopy(net)
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    assert any("no min_vm_pu, so 0.9 applies" in note for note in adn.run_dispatch(net, scenario).notes)


def test_a_default_recourse_that_apply_would_not_take_is_warned_of_and_named():
    net, scenario = small_feeder()
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    with pytest.warns(adn.AdnWarning, match="takes recourse='optimal', but apply .* recourse='none'"):
        report = adn.validate(net, schedule, samples=8, workers=1)
    assert "with recourse 'optimal'" in repr(report) and "under optimal recourse" in report._repr_html_()
    with warnings.catch_warnings():
        warnings.simplefilter("error", adn.AdnWarning)
        adn.validate(net, schedule, samples=8, workers=1, recourse="optimal")
