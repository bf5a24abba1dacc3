"""A slice of the sweep in `validation/sweep/combined`, and cases in which its judge and its confirmation must fail."""

from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import adn_dispatch as adn
from validation.sweep.combined.confirmation import confirm
from validation.sweep.combined.features import FEATURES, Feature, combined_study, features_without
from validation.sweep.combined.judge import FALSE_PROOF, findings, judge
from validation.sweep.combined.study import Study
from validation.sweep.combined.sweep import sweep_combined
from validation.sweep.limits import broken_in_units

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")]

AT_FIRST_STEP = pd.DataFrame({"step": [0]})


def station() -> Study:
    """A load of 1.5 to 2.5 MW, of which a tenth may be shed, behind a transformer that loses under 0.02 MW."""
    net = pp.create_empty_network()
    grid, bar = pp.create_buses(net, 2, [110, 20], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, bar, "25 MVA 110/20 kV")
    pp.create_load(net, bar, 2, profile="load")
    profiles = pd.DataFrame({"load": [1.0, 1.0]})
    return Study(net, profiles, np.full(2, 50.0), adn.BetaErrors(0.25))


@pytest.mark.parametrize("seed", [5, 11])
def test_pandapower_agrees_with_the_proof_of_a_combined_study(seed):
    verdict = judge(combined_study(seed))
    assert (verdict.outcome, verdict.findings) == ("proven", [])


def test_a_study_that_stalls_twice_on_old_tangents_gets_its_schedule():
    study = combined_study(206, features_without("scheduled_shunt", "self_discharge"))
    schedule = adn.run_dispatch(study.net, study.scenario)
    assert adn.validate(study.net, schedule, samples=500, workers=1).violation_rate == 0


def test_old_tangents_that_cut_off_every_plan_do_not_make_a_study_infeasible():
    # A gen on a short line: its voltage swings the current so far that the first tangents contradict each other.
    study = combined_study(256, features_without("errors_from_quantiles"))
    schedule = adn.run_dispatch(study.net, study.scenario, **study.options)
    extreme = adn.BetaErrors(study.scenario.errors.alpha, a=0.1, b=0.1)
    assert adn.validate(study.net, schedule, samples=2000, errors=extreme, workers=1).violation_rate == 0
    assert schedule.cost < 100  # with the refuted tangents kept, it is 1,874


def test_a_new_feature_leaves_the_other_draws_alone():
    def draws_a_number(study, rng):
        rng.random()

    before = combined_study(7)
    after = combined_study(7, [Feature(draws_a_number, 1), *FEATURES])
    assert after.features == ["draws_a_number", *before.features]
    assert after.net.sgen.equals(before.net.sgen)


def test_the_judge_sees_through_a_proof_that_covers_too_few_errors():
    study = station()
    study.net.ext_grid["max_p_mw"] = 2.3
    schedule = adn.run_dispatch(study.net, study.scenario, "deterministic")
    narrow = adn.certify(study.net, schedule, adn.BetaErrors(0.1))
    reasons = [reason for kind, reason in findings(study, schedule, narrow) if kind == FALSE_PROOF]
    assert any("breaks ext_grid 0 max_p_mw" in reason and "swing" in reason for reason in reasons)
    assert any("breaks ext_grid 0 max_p_mw" in reason and "run_timeseries" in reason for reason in reasons)
    assert any("leaves the proven bounds" in reason for reason in reasons)


def test_a_tap_that_never_rests_makes_a_proof_false(monkeypatch):
    monkeypatch.setattr("validation.sweep.combined.operation.FLOW_OPTIONS", {"numba": False, "max_iter": 5})
    study = station()
    DiscreteTapControl(study.net, 0, 1.004, 1.006)  # between two positions
    schedule = adn.run_dispatch(study.net, study.scenario)
    found = list(findings(study, schedule, SimpleNamespace(holds=True)))
    assert found == [(FALSE_PROOF, "pandapower finds no rest: ControllerNotConverged")]


@pytest.mark.parametrize(("error", "exit_code"), [(KeyError("bus"), 1), (adn.InputError("Give a bus."), 0)])
def test_only_a_raw_error_fails_the_sweep(monkeypatch, error, exit_code):
    def run_dispatch(*arguments, **options):
        raise error

    monkeypatch.setattr(adn, "run_dispatch", run_dispatch)
    assert sweep_combined(range(1), confirms=False, always=[]) == exit_code


@pytest.mark.parametrize(
    ("power", "broken"),
    [
        ([0.2, 0, 0.1], []),
        ([-0.05, 0, 0.4], ["energy"]),
        ([0.1, 0, 0.1], ["end charge"]),
        ([0.2, 0.1, 0], ["P limits"]),
        ([0.2, 0.1j, 0.1], ["Q while out"]),
    ],
)
def test_the_limits_of_a_storage_that_starts_below_its_reserve_and_is_out_for_a_step(power, broken):
    net = combined_study(0, features=[]).net
    limits = {"min_p_mw": -1, "max_p_mw": 1, "min_e_mwh": 0.4, "availability": "up"}
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    pp.create_storage(net, 4, 0, max_e_mwh=1, soc_percent=10, controllable=True, **limits, **lossless)
    powers = {table: np.zeros((1, 3, len(net[table]))) for table in ("sgen", "gen", "load")}
    powers["storage"] = np.array(power, complex).reshape(1, 3, 1)
    found = broken_in_units(net, powers, pd.DataFrame({"up": [1, 0, 1]}), hours=1)
    assert [limit.split(" by ")[0] for limit in found] == [f"storage 0 {limit}" for limit in broken]


@pytest.mark.parametrize(("max_p_mw", "is_confirmed"), [(2.25, True), (2.27, False)])
def test_the_confirmation_finds_the_edge_of_feasibility(max_p_mw, is_confirmed):
    study = station()
    study.net.ext_grid["max_p_mw"] = max_p_mw  # 2.25 MW remain after shedding, and the losses come on top
    assert (confirm(study, AT_FIRST_STEP) is not None) == is_confirmed


@pytest.mark.parametrize(("band_pu", "needs_whole_band"), [((1.03, 1.06), True), ((1.06, 1.09), False)])
def test_the_confirmation_says_whether_it_needs_the_whole_band(band_pu, needs_whole_band):
    study = station()
    DiscreteTapControl(study.net, 0, *band_pu)
    confirmation = confirm(study, AT_FIRST_STEP)
    assert confirmation.needs_whole_band == needs_whole_band
    assert confirmation.excess == pytest.approx((1.06 - 1.05) / 1e-4, abs=0.1)
