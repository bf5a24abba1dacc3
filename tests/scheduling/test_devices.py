"""Each heuristic earns its place: on a study that shows its reason, the scheduler does worse without it."""

import datetime as dt
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import adn_dispatch as adn
from adn_dispatch.arrays import joined
from adn_dispatch.convex import program
from adn_dispatch.grid.case import read_case
from adn_dispatch.scheduling.decision_rule import clusters, column_generation, pricing, terms
from adn_dispatch.scheduling.loop import convergence
from adn_dispatch.scheduling.methods import deterministic, dro, scenario_stage
from adn_dispatch.scheduling.model import curves, losses, scenario_recourse
from adn_dispatch.worst_case import active_set, cuts
from adn_dispatch.worst_case.limits import MonitoredLimits
from tests.cases import small_feeder
from validation.real_cases import simbench
from validation.sweep.feeders import feeder_study
from validation.sweep.grids import grid_study
from validation.sweep.promises import METHODS


def feeder(seed):
    return lambda: (*feeder_study(seed), "dro")


def grid(seed, method="dro"):
    return lambda: (*grid_study(seed), method)


def bundled(name):
    return lambda: (*adn.load_study(name), "dro")


def rural_noon():
    net, scenario = simbench("1-MV-rural--2-sw", dt.date(2016, 7, 25), slice(44, 52, 4))
    return net, scenario, "dro"


def without_export():
    net, scenario = feeder_study(23)
    net.ext_grid["min_p_mw"] = 0.0
    return net, scenario, "deterministic"


def nothing(*_):
    return 0


def no_terms(*_):
    return terms.Wanted(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 1), int))


def no_responders(effect, *_):
    return np.zeros(effect.shape, bool)


class WithoutBackOff(MonitoredLimits):
    def __init__(self, case):
        super().__init__(case)
        self.back_off[:] = 0


# The study, what switches the device off, and whether the cost or the solver's work then rises.
DEVICES = {
    "trust region": (grid(11), (convergence, "_FIRST_DAMPING", 0), "work"),
    "outer approximation": (feeder(211), (active_set, "_SETTLING", 99), "work"),
    "allowance": (bundled("ieee118"), (dro, "_ALLOWED_SHARE_IF_THINNED", dro._ALLOWED_SHARE), "work"),
    "small allowance of a whole rule": (grid(7), (dro, "_ALLOWED_SHARE", dro._ALLOWED_SHARE_IF_THINNED), "cost"),
    "margin": (bundled("ieee118"), (convergence.Convergence, "margin_mw", property(nothing, nothing)), "work"),
    "back-off": (without_export, ("adn_dispatch.scheduling.planning.MonitoredLimits", WithoutBackOff), "work"),
    "second start": (grid(6, "deterministic"), (deterministic.Deterministic, "move_to_other_optimum", nothing), "cost"),
    "circles of currents": (feeder(283), (cuts, "_turns_currents", nothing), "work"),
    "clusters": (bundled("ieee118"), (clusters.Clusters, "by_likeness", clusters.Clusters.singles), "work"),
    "few sgens apart": (feeder(33), (clusters, "_FEW_SGENS", 0), "cost"),
    "shapes": (bundled("ieee118"), (curves, "_FREE_UP_TO", 10**6), "work"),
    "few free curves": (feeder(84), (curves, "_FREE_UP_TO", 0), "cost"),
    "free curves of a small rule": (feeder(52), (column_generation, "_SHAPED_FROM", 0), "cost"),
    "stairs": (feeder(66), (pricing, "_TIGHT", 1e99), "cost"),
    "pruning": (bundled("ieee118"), (terms.Terms, "prune", nothing), "work"),
    "crash terms for a new cut": (feeder(102), (column_generation, "first_responders", no_responders), "work"),
    "crash terms for a binding cut": (
        bundled("ieee33_real_time"),
        (column_generation, "for_binding_cuts", no_terms),
        "work",
    ),
    "crash terms for the tariff": (grid(26), (column_generation, "for_the_tariff", no_terms), "cost"),
    "low-rank curvature": (rural_noon, (losses, "_EXACT_UP_TO", 10**6), "work"),
    "curvature by scenario": (
        grid(36, "stochastic"),
        (scenario_recourse.ScenarioRecourse, "curvature", nothing),
        "cost",
    ),
    "all actions at once": (grid(2, "stochastic"), (scenario_stage, "_ALL_UNITS_UP_TO", 0), "cost"),
}


def measured(monkeypatch, net, scenario, method):
    """The work is the number of coefficients in all programs, which unlike a time is the same on every run."""
    sizes, solve = [], program.solve

    def counting(form, solver):
        sizes.append(form.matrix.nnz + form.hessian.nnz)
        return solve(form, solver)

    with monkeypatch.context() as patch:
        patch.setattr(program, "solve", counting)
        return adn.run_dispatch(net, scenario, method, **METHODS[method]).cost, sum(sizes)


@pytest.mark.slow
@pytest.mark.parametrize("name", DEVICES)
def test_it_is_worse_without(monkeypatch, name):
    make_study, switch, what_rises = DEVICES[name]
    study = make_study()
    cost, work = measured(monkeypatch, *study)
    monkeypatch.setattr(*switch, raising=name != "margin")
    try:
        cost_without, work_without = measured(monkeypatch, *study)
    except adn.SolverError:  # the loop never ends
        cost_without = work_without = np.inf
    assert cost_without > cost + 1e-3 * abs(cost) if what_rises == "cost" else work_without > 1.15 * work


def test_a_plan_that_keeps_a_limit_refutes_an_old_cut_that_it_breaks():
    case = read_case(*small_feeder())
    stage = dro.DistributionallyRobust(MonitoredLimits(case), case.ambiguity(), "auto")
    worst, search = stage.check().worst, stage.active_set
    step, monitored = np.unravel_index([worst.argmin(), worst.argmax()], worst.shape)
    old = cuts.linearise(stage.limits, step, monitored, case.forecast_inputs(stage.set_points)[:, step])
    known = len(search)
    flat = replace(old, by_actuator=0 * old.by_actuator, by_error=0 * old.by_error)
    search.cuts = joined([search.cuts, flat], axis=0)
    search._constant = np.append(search._constant, [1.0, 1.0])
    assert (stage.check().cuts.excess[known : known + 2] > 0).tolist() == [False, True]


def test_feeders_that_share_no_branch_each_keep_their_exact_curvature():
    roots = sparse.block_diag(np.random.default_rng(0).normal(size=(3, 30, 20)), format="csr")
    factor, diagonal = losses._factor_by_feeder(sparse.csr_array(roots))
    np.testing.assert_allclose(factor.T @ factor + np.diag(diagonal), (roots.T @ roots).toarray(), atol=1e-4)


def test_a_binding_cut_gets_no_terms_if_one_like_it_has_them():
    case = read_case(*adn.load_study("ieee33"))
    columns = column_generation.ColumnGeneration(case, case.ambiguity(), "auto")
    gradients = np.array([[1, 0], [1, 0.1], [0.1, 1]])

    def newly_binding(count):
        step = SimpleNamespace(cut=np.arange(count), cut_price=np.full(count, 1e3), by_group=gradients[:count])
        return columns._newly_binding(step).tolist()

    assert [newly_binding(1), newly_binding(3)] == [[True], [False, False, True]]
