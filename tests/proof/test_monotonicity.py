"""The monotonicity test against brute force: no use of the errors passes its bounds, and the worst comes close."""

import itertools

import numpy as np
import pytest

import adn_dispatch as adn
from adn_dispatch.grid.network.limits import VOLTAGE_TOLERANCE_PU
from adn_dispatch.proof.branching import Branching
from adn_dispatch.proof.monotonicity import locate_peaks
from adn_dispatch.proof.step_bounds import Branchings
from adn_dispatch.proof.steps import Steps
from tests.unbalanced_nets import scheduled


@pytest.mark.parametrize("recourse", ["rule", "none"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_the_located_peaks_bound_all_corners_closely(seed, recourse):
    net, schedule = scheduled(seed, "dro" if recourse == "rule" else "deterministic")
    plan, sides = schedule._plan, adn.certify(net, schedule)._prover.sides
    steps, step = Steps(plan.operation, recourse), 1
    ambiguity = plan.case.ambiguity()
    low, high = ambiguity.low[step], ambiguity.high[step]
    equations = Branchings(sides, steps, 1)._equations(step, None)
    branching = Branching(equations, sides, steps, 1)
    branching._budget = 1
    enclosure = branching._enclose(steps.inputs(step, low, high))
    located = locate_peaks(equations, enclosure, sides.output, sides.sign, np.full(len(sides), -10.0))
    lowest, highest = (each[:-1] for each in sides.quantities(located.bound))

    corners = np.array(list(itertools.product(*zip(low, high, strict=True))))
    inside = np.random.default_rng(seed).uniform(low, high, (2000, len(low)))
    flows = plan.operation.respond(recourse, step, np.ascontiguousarray(np.vstack([corners, inside]).T))[1]
    quantities = flows.quantities[:-1]
    assert (quantities.max(axis=1) <= highest).all()
    assert (quantities.min(axis=1) >= lowest).all()
    if recourse == "none":
        nodes = plan.case.network.bus_nodes
        assert (highest - quantities.max(axis=1))[nodes].max() < VOLTAGE_TOLERANCE_PU
        assert (quantities.min(axis=1) - lowest)[nodes].max() < VOLTAGE_TOLERANCE_PU
