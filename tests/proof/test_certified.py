"""`certified=True`: a schedule with a proof, or an error that says where there is none."""

import pytest

import adn_dispatch as adn
from adn_dispatch.proof import coverage, prover
from tests.cases import hand_case, small_feeder


def test_a_schedule_that_is_proven_anyway_costs_no_more(tmp_path):
    net, scenario = small_feeder()
    schedule = adn.run_dispatch(net, scenario, certified=True)
    assert schedule.cost == adn.run_dispatch(net, scenario).cost
    schedule.save(tmp_path / "schedule.json")
    loaded = adn.load_schedule(tmp_path / "schedule.json")
    assert loaded._plan.options.certified
    assert adn.certify(net, loaded).holds


def test_margins_make_up_for_a_proof_that_falls_short(monkeypatch):
    monkeypatch.setattr(prover, "_FEWEST", 1)
    monkeypatch.setattr(prover, "_MOST", 1)
    monkeypatch.setattr("adn_dispatch.proof.branching.has_derivatives", lambda enclosure: False)
    net, scenario = adn.load_study("ieee33")
    scenario = adn.Scenario(scenario.profiles[18:21], scenario.price[18:21], errors=adn.BetaErrors(0.5), step_hours=1)
    plain = adn.run_dispatch(net, scenario)
    undecided = adn.certify(net, plain)
    assert undecided.outcome == "undecided"
    assert "may pass its min_vm_pu of 0.95" in undecided.reason
    certified = adn.run_dispatch(net, scenario, certified=True)
    assert adn.certify(net, certified).holds
    assert plain.cost < certified.cost


def test_a_deterministic_schedule_curtails_ahead_for_the_highest_outcome():
    net, scenario = hand_case()
    schedule = adn.run_dispatch(net, scenario, "deterministic", certified=True)
    assert schedule.output["sgen.curtailed_mw"].iloc[0, 0] == pytest.approx(2 * 1.3 - 2.2, abs=2.2e-3)
    assert adn.certify(net, schedule).holds


def test_where_no_proof_is_reached_the_error_names_limit_and_step():
    net, scenario = hand_case()
    net.ext_grid["max_p_mw"] = -1.5  # no curtailment keeps both limits for all errors
    with pytest.raises(adn.InfeasibleError, match="At step 0, errors in the range take ext_grid 0") as error:
        adn.run_dispatch(net, scenario, "deterministic", certified=True)
    assert set(error.value.violations.limit) == {"min_p_mw", "max_p_mw"}


def test_what_cannot_be_proven_is_refused_at_once(monkeypatch):
    net, scenario = hand_case()
    with pytest.raises(adn.InputError, match="needs a rule to prove"):
        adn.run_dispatch(net, scenario, "robust", certified=True)
    with pytest.raises(adn.InputError, match="certified is 'yes'"):
        adn.run_dispatch(net, scenario, certified="yes")
    monkeypatch.setattr(coverage, "MAX_NODES", 1)
    with pytest.raises(adn.InputError, match=r"cannot be met\. The net has 2 nodes"):
        adn.run_dispatch(net, scenario, certified=True)
