"""Bounds that hold for every AC flow that keeps the limits, whatever the set-points and the recourse."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Sparse
from adn_dispatch.grid.network.radial import RadialNet
from adn_dispatch.scheduling.cost_bounds.intervals import Rows, span
from adn_dispatch.scheduling.model.branch_flow import held_voltages, injections
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios
from adn_dispatch.worst_case.limits import ACCEPTED_SHARE, MonitoredLimits

_VM_PU = 0.1, 10.0  # no operating point has a voltage beyond these, even at a node without limits
_NO_LIMIT_MW = 1e9
_SWEEPS = 3  # from the leaves to the slack and back
_SETTLED = 1e-4  # of a range's width


@dataclass(frozen=True, eq=False)
class Ranges:
    """Each has the low end and then the high end along its first axis."""

    quantities: Floats  # [2, quantity] the limits
    values: Floats  # [2, flow, actuator]
    inputs: Floats  # [2, flow, input]
    supplies: Floats  # [2, 2 × node] P and Q from ext_grids, and Q from gens
    state: Floats  # [2, flow, state]

    @classmethod
    def of(cls, limits: MonitoredLimits, net: RadialNet, scenarios: Scenarios) -> "Ranges":
        case, step, network = limits.case, scenarios.step, net.network
        values = np.array([case.actuators.low[step], case.actuators.high[step]])
        values[1, :, case.curtailment] = case.uncertain.curtailable_mw(step, scenarios.error_mw.T).T
        ratings, units = case.units.ratings, case.units.ratings.dispatched
        for own, most in ((ratings.q_actuator, ratings.sn_mva), (units.p_actuator, units.sn_mva)):
            values[..., own] = np.clip(values[..., own], -most, most)

        coupling, width = case.by_actuator, values[1] - values[0]
        moved = span(coupling.direct, 0 * width.T, width.T)
        carried = coupling.q_per_p[step] * width
        inputs = case.inputs(step, values[0].T, scenarios.error_mw.T) + np.array(moved)
        inputs += span(coupling.carried, np.minimum(carried, 0).T, np.maximum(carried, 0).T)

        # With the excess that the scheduler accepts, so that its own schedule is among those bounded.
        quantities = case.limits.ranges(network.quantities.count, ACCEPTED_SHARE * case.limits.tolerance)
        supplies = np.zeros((2, 2 * network.nodes))
        where = network.quantities
        of_supplies = quantities[:, where.exchange_mw.start : where.supply_mvar.stop]
        supplies[:, np.append(network.slack, network.nodes + network.held)] = of_supplies
        inputs = inputs.transpose(0, 2, 1)
        supplies = np.clip(supplies, -_NO_LIMIT_MW, _NO_LIMIT_MW)
        return cls(quantities, values, inputs, supplies, _states(net, quantities, inputs, supplies))

    def exchange_mw(self, net: RadialNet) -> Floats:
        """[2, flow]"""
        slack = net.network.slack
        leaving = np.array(span(sparse.csr_array(net.leaving[slack].real), *self.state.transpose(0, 2, 1)))
        given = np.array(span(injections(net)[slack], *self.inputs.transpose(0, 2, 1)))
        low, high = self.supplies[:, slack, None]
        return np.clip(leaving - given[::-1], low, high).sum(axis=1)


def _states(net: RadialNet, quantities: Floats, inputs: Floats, supplies: Floats) -> Floats:
    """[2, flow, state] Narrowed in turn by the linear equations of (9) and by |I|² w = P² + Q²."""
    network, flows = net.network, inputs.shape[1]
    state = np.zeros((2, flows, network.nodes + 3 * net.edges))
    w, p, q, squared_current = net.split(state)
    w[:] = np.clip(quantities[:, None, network.quantities.vm_pu], *_VM_PU) ** 2
    w[..., network.slack] = np.abs(network.slack_voltage) ** 2
    node, given = held_voltages(net)
    w[..., node] = inputs[..., given] ** 2
    vm_pu = np.sqrt(w[1])
    squared_current[1] = ((vm_pu[:, net.parent] + np.abs(net.a) * vm_pu[:, net.child]) / np.abs(net.b)) ** 2
    p[:] = q[:] = np.array([-1, 1])[:, None, None] * np.sqrt(squared_current[1]) * vm_pu[:, net.child]

    rows = _equations(net, quantities, inputs, supplies)
    depth = int(net.below.sum(axis=0).max())
    for _ in range(2 * _SWEEPS * (depth + 2)):
        width = state[1] - state[0]
        rows.narrow(state[0].reshape(-1), state[1].reshape(-1))
        least = sum(np.clip(0, *part) ** 2 for part in (p, q))
        most = sum(np.abs(part).max(axis=0) ** 2 for part in (p, q))
        squared_current[0] = np.maximum(squared_current[0], least / w[1][:, net.child])
        squared_current[1] = np.minimum(squared_current[1], most / w[0][:, net.child])
        largest = np.sqrt(squared_current[1] * w[1][:, net.child])
        p[:] = np.clip(p, -largest, largest)
        q[:] = np.clip(q, -largest, largest)
        if (state[1] - state[0] >= (1 - _SETTLED) * width - 1e-9).all():
            break
    return state


def _equations(net: RadialNet, quantities: Floats, inputs: Floats, supplies: Floats) -> Rows:
    """On the states of all flows: each node's balance, each edge's drop in voltage, and the loadings' limits."""
    network, flows = net.network, inputs.shape[1]
    drop = net.parent_w - sparse.eye_array(net.parent_w.shape[1], format="csr")[net.parent]
    equal: Sparse = sparse.vstack([net.leaving.real, net.leaving.imag, drop])
    given = np.array(span(injections(net), *inputs.transpose(0, 2, 1))) + supplies[..., None]
    least, most = np.pad(given, ((0, 0), (0, net.edges), (0, 0)))
    loading = sparse.diags_array(network.end_percent**2) @ net.end_squared_current
    rated = np.tile(quantities[1, network.quantities.loading_percent, None] ** 2, (2, flows))
    matrix = sparse.kron(sparse.eye_array(flows), sparse.vstack([equal, -equal, loading]), format="csr")
    return Rows(matrix, np.vstack([most, -least, rated]).T.ravel())
