"""`certify` where units follow the rule, and where their bands and circles cut it short."""

from functools import cache

import numpy as np
import pytest

import adn_dispatch as adn
from adn_dispatch.proof.steps import Steps
from tests.cases import replay, small_feeder
from tests.proof.test_proof import assert_within, corners_and_inside

pytestmark = pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")


@cache
def scheduled(method):
    net, scenario = small_feeder()
    net.sgen["min_q_mvar"], net.sgen["max_q_mvar"], net.sgen["sn_mva"] = -0.4, 0.4, [2.1, 0.7, 0.8]
    for table in ("sgen", "storage"):
        net[table]["real_time"] = True
    return net, adn.run_dispatch(net, scenario, method)


@pytest.mark.parametrize("alpha", [0.3, 0.8])
def test_no_runpp_result_lies_outside_the_bounds(alpha):
    net, schedule = scheduled("dro")
    certificate = adn.certify(net, schedule, adn.BetaErrors(alpha))
    assert certificate.holds is (alpha == 0.3)
    for error_mw in corners_and_inside(schedule, 1, alpha, np.random.default_rng(0)):
        assert_within(certificate, 1, replay(net, schedule, 1, error_mw))


@pytest.mark.parametrize(("method", "recourse"), [("dro", "rule"), ("dro", "none"), ("deterministic", "none")])
def test_the_set_of_inputs_holds_all_that_the_recourse_does(method, recourse):
    operation, rng = scheduled(method)[1]._plan.operation, np.random.default_rng(0)
    case, steps, clipped = operation.case, Steps(operation, recourse), 0.0
    weights = np.hstack([np.eye(len(steps.moving)), rng.normal(size=(len(steps.moving), 20))])
    for step in range(case.steps):
        forecast = case.uncertain.forecast.p_mw[step]
        for width in (2, 0.5, 0.05, 0):
            low = forecast * rng.uniform(-1, 1 - width, len(forecast))
            inputs = steps.inputs(step, low, low + width * forecast)
            error_mw = low[:, None] + width * forecast[:, None] * rng.beta(0.1, 0.1, (len(low), 200))
            applied = case.inputs(step, operation.respond(recourse, step, error_mw)[0], error_mw)
            (lowest, highest), reached = inputs.span(weights), applied[steps.moving].T @ weights
            assert (lowest - 1e-12 <= reached).all()
            assert (reached <= highest + 1e-12).all()
            assert width or np.allclose(lowest, highest)
            clipped = max(clipped, inputs.radius.max())
    assert clipped > 0.1
