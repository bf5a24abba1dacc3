"""The paper's branch flow in a program: the equations (9), with the last one relaxed to the cones (17), (18)."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.convex.program import Expression, Program, value
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network.radial import RadialNet

_LOOSE = 1e-5  # of the power scale: invented losses below this are the solver's last digits


class BranchFlow:
    """Several flows of one radial net. Each attribute has the flows along its first axis."""

    def __init__(
        self, program: Program, case: Case, net: RadialNet, inputs: Expression, chord: tuple[Floats, Floats]
    ) -> None:
        """For `inputs` [flow, input]. A held voltage is squared along the `chord` between two such inputs."""
        self.case, self.net, network = case, net, net.network
        size = _usual_mva(case, net)
        scaled = program.numbers(inputs.shape[0], network.nodes + 3 * net.edges)
        self.state = scaled * np.concatenate([np.ones(network.nodes), size, size, size**2])
        w, p, q, squared_current = net.split(scaled)
        program.require_rotated_cone(w[:, net.child], squared_current, p, q)  # (17), (18)
        program.require(w[:, net.parent] == self.state @ net.parent_w.T)  # (9), the voltage's drop
        holding = network.is_holding(chord[0].T).T
        self._hold_voltages(program, w, inputs, chord)

        supplied = np.concatenate([network.slack, network.nodes + network.held])
        missing = self.state @ sparse.vstack([net.leaving.real, net.leaving.imag]).T - inputs @ injections(net).T
        program.require(missing[:, np.setdiff1d(np.arange(2 * network.nodes), supplied)] == 0)  # (9), (10)
        if not holding.all():
            program.require(missing[:, network.nodes + network.regulated][~holding] == 0)
        self.exchange_mw = missing[:, network.slack].sum(axis=1)
        self.loss_mw = self.state @ net.end_power.real.sum(axis=0)
        self._w, self._supplies = w, missing[:, supplied]

    def figure(self, flow: Ints, quantity: Ints) -> Expression:
        """The square of a voltage, or the P or Q of an ext_grid or gen: each `quantity` at its own `flow`."""
        where = self.net.network.quantities
        is_voltage = quantity < where.vm_pu.stop
        supply = np.where(is_voltage, 0, quantity - where.exchange_mw.start)
        return self._w[flow, quantity * is_voltage] * is_voltage + self._supplies[flow, supply] * ~is_voltage

    def squared_loading(self, flow: Ints, end: Ints) -> Expression:
        """In percent squared, of each branch's `end` at its own `flow`."""
        rows = self.net.end_squared_current[end].tocoo()
        states = self.state.shape[1]
        entries = rows.data * self.net.network.end_percent[end[rows.row]] ** 2
        place = rows.row, flow[rows.row] * states + rows.col
        return sparse.csr_array((entries, place), (len(end), self.state.size)) @ self.state.ravel()

    def invented_mva(self) -> Floats:
        """[flow] The solution's apparent losses that no current causes. They are 0 where its cones are tight."""
        return np.maximum(self.net.invented_mva(value(self.state)), 0).sum(axis=1)

    @property
    def noticeable_mva(self) -> float:
        """The invented losses from which a flow counts as loose."""
        return _LOOSE * self.case.power_scale_mw

    def _hold_voltages(self, program: Program, w: Expression, inputs: Expression, chord: tuple[Floats, Floats]) -> None:
        network = self.net.network
        fixed = ~np.isin(network.slack, network.adjustable)
        program.require(w[:, network.slack[fixed]] == np.abs(network.slack_voltage[fixed]) ** 2)
        node, given = held_voltages(self.net)
        first, second = (end[:, given] for end in chord)
        missed = w[:, node] - (inputs[:, given] * (first + second) - first * second)
        program.require(missed[first > 0] == 0)  # a gen that is out holds none


def inputs_of(case: Case, step: Ints, values: Expression, error_mw: Floats | None = None) -> Expression:
    """[flow, input] `Case.inputs`, for values [flow, actuator] that are decided and errors [flow, uncertain]."""
    coupling = case.by_actuator
    undecided = case.inputs(step, np.zeros(values.shape).T, None if error_mw is None else error_mw.T).T
    return values @ coupling.direct.T + (values * coupling.q_per_p[step]) @ coupling.carried.T + undecided


def injections(net: RadialNet) -> Sparse:
    """[2 × node, input] The P and Q that are given at each node."""
    network = net.network
    pick = sparse.eye_array(len(network.idle_inputs), format="csr")
    of_gens = sparse.eye_array(2 * network.nodes, format="csc")[:, network.regulated] @ pick[network.inputs.gen_p_mw]
    return sparse.csr_array(pick[: 2 * network.nodes] + of_gens)


def held_voltages(net: RadialNet) -> tuple[Ints, Ints]:
    """The nodes whose voltage is an input, and those inputs."""
    network, where = net.network, net.network.inputs
    return np.append(network.regulated, network.adjustable), np.r_[where.gen_vm_pu, where.slack_vm_pu]


def _usual_mva(case: Case, net: RadialNet) -> Floats:
    """[edge] The size of each one's flow, to which its variables are scaled."""
    actuators, nodes, scale = case.actuators, net.network.nodes, case.power_scale_mw
    reach = np.minimum(np.maximum(-actuators.low, actuators.high).max(axis=0), scale) * ~actuators.curtails
    inputs = np.abs(case.forecast_inputs(actuators.idle)).max(axis=1) + abs(case.by_actuator.direct) @ reach
    by_node = np.hypot(*(injections(net) @ inputs).reshape(2, nodes)) + abs(net.leaving[:, :nodes]).sum(axis=1)
    by_node[net.network.regulated] += scale / 10
    return np.maximum(net.below @ by_node / 2, 1e-3 * scale)
