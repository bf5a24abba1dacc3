"""The AC power flow on three phases, in the currents of the few nodes that carry a power.

Every voltage and every branch's current is linear in the *sources*: these currents, the slacks' voltages, and what the
taps add. So the only terms are the products V conj(I) at the loaded nodes, however many nodes lie between them. Each
phasor is turned by the angle of its node's voltage without load, so that active power moves its real part.
"""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Complexes, Floats, Ints, Sparse, summing
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.proof.characteristics import Characteristics
from adn_dispatch.proof.enclosure import Enclosure
from adn_dispatch.proof.flow_equations import Aims, FlowEquations, Gradients
from adn_dispatch.proof.inverters import inverter_output
from adn_dispatch.proof.linearised import Functions
from adn_dispatch.proof.magnitudes import Magnitudes
from adn_dispatch.proof.stand_ins import stand_ins
from adn_dispatch.proof.system import scaled, stacked
from adn_dispatch.proof.taps import TapEquations
from adn_dispatch.proof.terms import DotProduct, PlainProduct, SquaredCurrent


class _Response:
    """The network's phasors [item, source], for real sources.

    These are 1, the adjustable slacks' voltages, and the real and then the imaginary parts of three complex ones: the
    loaded nodes' currents, and by phase and tap a series voltage (a − 1) V and a current (a − 1) I. A tap of ratio a
    adds these two to the voltage V outside it and to the current I inside it. A shunt adds only the first.
    """

    def __init__(self, network: Network, loaded: Ints) -> None:
        taps, free = network.taps, network.free
        self.heading = network.no_load_voltage / np.abs(network.no_load_voltage)
        self.tap_node = taps.node[: network.phases]
        turned = np.diag(self.heading[np.concatenate([loaded, *self.tap_node, *self.tap_node])])
        given = 1 + len(network.adjustable)
        complexes = np.hstack([np.zeros((len(turned), given)), turned, 1j * turned])
        current, of_taps = np.split(complexes, [len(loaded)])
        series, added = of_taps.reshape(2, *self.tap_node.shape, complexes.shape[1])

        by_series = np.einsum("ipt,pts->its", taps.admittance[:, : network.phases], series)
        change = (by_series + np.concatenate([added, 0 * added])).reshape(-1, complexes.shape[1])
        drawn = summing(taps.node.ravel(), network.nodes) @ change
        self.voltage = np.zeros(drawn.shape, complex)
        self.voltage[network.slack, 0] = network.slack_voltage * ~np.isin(network.slack, network.adjustable)
        self.voltage[network.adjustable, np.arange(1, given)] = self.heading[network.adjustable]
        injected = summing(loaded, network.nodes) @ current - drawn - network.admittance @ self.voltage
        self.voltage[free] = network.factor().solve(injected[free])

        self.end_current = network.end_admittance @ self.voltage
        on_branch = taps.end.ravel() >= 0
        self.end_current[taps.end.ravel()[on_branch]] += change[on_branch]
        self.inner_current = (self.end_current[taps.end[: network.phases]] - added) * taps.is_transformer[:, None]
        self.supply_current = network.supply_admittance @ self.voltage + drawn[network.supply_node.ravel()]


class PhasorEquations(FlowEquations):
    """The system's own outputs are the sources, and those of the flow's outputs that are no squares."""

    def __init__(self, network: Network, loaded: Ints, characteristics: Characteristics) -> None:
        taps, inverters, where = network.taps, network.inverters, network.inputs
        self._watched = np.union1d(network.tap_controls.group_node, inverters.node)
        room = 2 * (len(loaded) + len(self._watched)) + 6 * len(network.slack) + 40 * (len(taps) + len(inverters.node))
        super().__init__(len(network.idle_inputs), room)
        self.network, self._loaded = network, loaded
        self._response = response = _Response(network, loaded)
        count = len(loaded) + 2 * response.tap_node.size
        self._complexes = self.unknowns(count) + 1j * self.unknowns(count)
        parts = self._complexes.real, self._complexes.imag
        self._sources = stacked(self.constant(np.ones(1)), self.inputs[where.slack_vm_pu], *parts)
        self._sources.eliminate_zeros()

        self._vm_pu = self.unknowns(len(self._watched))
        ones = self.constant(np.ones(len(self._watched)))
        self.require(self.squared(self._voltage(self._watched)), SquaredCurrent, self._vm_pu, 0 * self._vm_pu, ones)
        given = self.inputs[: 2 * network.nodes]
        if len(inverters.node):
            offered = self.inputs[where.inverter_p_mw], self.inputs[where.inverter_q_mvar]
            given += network.inverter_rows @ inverter_output(self, characteristics, *offered, self._vm(inverters.node))
        given = given[: network.nodes] + 1j * given[network.nodes :]
        power = stacked(given[loaded].real, given[loaded].imag)
        self.require(power, DotProduct, *_power_factors(self._voltage(loaded), self._complexes[: len(loaded)]))
        position = self._move_taps() if len(taps) else self.inputs[where.tap_pos]
        self.finish(stacked(self._sources, self._supplies(given), position))

        node = np.append(np.arange(network.nodes), network.end_node)
        phasors = np.vstack([response.voltage, response.end_current * network.end_percent[:, None]])
        divisor = np.where(np.append(np.zeros(network.nodes, bool), network.is_unbalance), node, -1)
        self._magnitudes = Magnitudes(phasors / response.heading[node, None], divisor)

    def reference(self, inputs: Floats, voltage: Complexes) -> Floats:
        network, response, values = self.network, self._response, np.zeros(self.variables)
        values[: self.first_unknown] = np.append(inputs, 1)
        ratio = network.taps.ratio_at(voltage[:, None])[:, 0].real
        outer_current = network.end_current(network.taps.end[: network.phases].ravel(), voltage[:, None])
        complexes = [
            network.node_current(self._loaded, voltage[:, None])[:, 0],
            *((ratio - 1) * voltage[response.tap_node]),
            *((1 - 1 / ratio) * outer_current.reshape(response.tap_node.shape) * network.taps.is_transformer),
        ]
        turned = np.concatenate(complexes) / response.heading[np.append(self._loaded, [response.tap_node] * 2)]
        values[self._sources.indices[1 + len(network.adjustable) :]] = np.append(turned.real, turned.imag)
        values[self._vm_pu.indices] = np.abs(voltage[self._watched])
        if len(network.taps):
            self._taps.fill(values, inputs, voltage)
            values[self._excess_ratio.indices] = ratio - 1
        return values

    def stand_ins(self) -> Ints:
        return stand_ins(self._response.voltage, self.network.end_node.reshape(2, -1))

    def rough_span(self, enclosure: Enclosure, outputs: Ints | slice) -> tuple[Floats, Floats]:
        sources, others = self._split(enclosure)
        low, high = np.hstack([self._magnitudes.rough_span(enclosure, sources), enclosure.rough_span(others)])
        return low[outputs], high[outputs]

    def above(self, enclosure: Enclosure, outputs: Ints, sign: Ints) -> Functions:
        is_square = outputs < len(self._magnitudes)
        sources, chosen = self._split(enclosure)[0], np.where(is_square, outputs, 0)
        squares = self._magnitudes.above(enclosure, sources, chosen, sign)
        return self._with_others(squares, enclosure, outputs, sign)

    def aims(self, enclosure: Enclosure, outputs: Ints, sign: Ints, level: Floats) -> Aims:
        may_turn = (outputs < len(self._magnitudes)) & (sign > 0)
        turning, plain = np.flatnonzero(may_turn), np.flatnonzero(~may_turn)
        place, heading = self._magnitudes.sectors(
            enclosure, self._split(enclosure)[0], outputs[turning], level[turning]
        )
        return Aims(np.append(turning[place], plain), np.append(heading, np.ones(len(plain))))

    def gradients(self, enclosure: Enclosure, outputs: Ints, sign: Ints, heading: Complexes) -> Gradients:
        is_square = outputs < len(self._magnitudes)
        sources, chosen = self._split(enclosure)[0], np.where(is_square, outputs, 0)
        middle, deviations = self._magnitudes.gradients(enclosure, sources, chosen, sign, heading)
        middle = self._with_others(middle, enclosure, outputs, sign)
        return Gradients(middle, [each.times(1.0 * is_square) for each in deviations])

    def _with_others(self, functions: Functions, enclosure: Enclosure, outputs: Ints, sign: Ints) -> Functions:
        """Put the outputs that are no squares in their places among `functions`."""
        place = np.flatnonzero(outputs >= len(self._magnitudes))
        others = self._split(enclosure)[1][outputs[place] - len(self._magnitudes)].times(1.0 * sign[place])
        functions.constant[place] = others.constant
        functions.by_input[:, place], functions.by_remainder[:, place] = others.by_input, others.by_remainder
        return functions

    def _split(self, enclosure: Enclosure) -> tuple[Functions, Functions]:
        count = self._sources.shape[0]
        return enclosure.outputs[:count], enclosure.outputs[count:]

    def _turned(self, phasors: Complexes, node: Ints) -> Sparse:
        """The expressions of some phasors [item, source] at these nodes."""
        return sparse.csr_array(phasors / self._response.heading[node, None]) @ self._sources

    def _voltage(self, node: Ints) -> Sparse:
        return self._turned(self._response.voltage[node], node)

    def _vm(self, node: Ints) -> Sparse:
        return self._vm_pu[np.searchsorted(self._watched, node)]

    def _move_taps(self) -> Sparse:
        """Tie their sources to their positions, and return these."""
        network, response, c = self.network, self._response, self.network.taps.coefficients.real
        self._taps = TapEquations(self, network, self._vm(network.tap_controls.group_node))
        self._excess_ratio = self.unknowns(len(network.taps))
        top, bottom = (self.constant(base) + scaled(slope, self._taps.position) for base, slope in (c[:2], c[2:]))
        self.require(top - bottom, PlainProduct, self._excess_ratio, bottom)
        node = response.tap_node.ravel()
        outside = stacked(self._voltage(node), self._turned(response.inner_current.reshape(len(node), -1), node))
        added = self._complexes[len(self._loaded) :]
        ratio = stacked(*[self._excess_ratio] * 4 * network.phases)
        self.require(stacked(added.real, added.imag), PlainProduct, ratio, stacked(outside.real, outside.imag))
        return self._taps.position

    def _supplies(self, given: Sparse) -> Sparse:
        """The ext_grids' P, then their Q."""
        node, slacks = self.network.supply_node.ravel(), len(self.network.slack)
        current = self._turned(self._response.supply_current, node)
        leaving = self.define(DotProduct, *_power_factors(self._voltage(node), current))
        over_phases = summing(np.tile(np.arange(slacks), self.network.phases), slacks)
        missing = leaving - stacked(given[node].real, given[node].imag)
        return sparse.block_diag([over_phases] * 2, format="csr") @ missing


def _power_factors(voltage: Sparse, current: Sparse) -> list[Sparse]:
    """The arguments of `DotProduct` for the P and then the Q of V conj(I)."""
    pairs = (voltage.real, voltage.imag), (current.real,) * 2, (voltage.imag, -voltage.real), (current.imag,) * 2
    return [stacked(*pair) for pair in pairs]
