"""The two figures of a power flow that cost money, the exchange and the losses, with their exact gradients."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.sensitivity import quantity_gradient


@dataclass(frozen=True, eq=False)
class Tangent:
    mw: Floats  # [flow]
    by_actuator: Floats  # [flow, actuator]
    by_error: Floats  # [flow, uncertain]


def exchange_and_loss(
    case: Case, flow: PowerFlow, step: Ints, inputs: Floats, accuracy: float = 1e-7
) -> tuple[Tangent, Tangent, bool]:
    """At inputs [input, flow], each of its own `step`; and whether every flow converged."""
    where = case.network.quantities
    near, flows = flow.solve_nearby(inputs)

    def tangent(quantities: range) -> Tangent:
        state = flow, near, flows.voltage
        gradient = np.sum([quantity_gradient(*state, np.full(len(step), each), accuracy) for each in quantities], 0)
        level = flows.quantities[quantities].sum(axis=0) + (gradient * (inputs - near)).sum(axis=0)
        return Tangent(level, case.by_actuator.gradient(step, gradient), case.by_error.gradient(step, gradient))

    exchange = tangent(range(where.exchange_mw.start, where.exchange_mw.stop))
    return exchange, tangent(range(where.loss_mw, where.loss_mw + 1)), near is inputs
