"""The typical gradients of a large net, whose table would not fit: a few flows give their products instead."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network.feeders import Feeders
from adn_dispatch.powerflow.adjoint import Weights, gradient_of
from adn_dispatch.powerflow.currents import limit_gradient
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.powerflow.paths import Paths, node_power
from adn_dispatch.worst_case.screening.typical import ALIKE, TypicalGradients, unit_rows

_PROJECTIONS = 64  # random ones keep the gradients' angles to about a tenth of each (Johnson and Lindenstrauss)
_STEP = 1e-3  # of a finite difference, as a share of the power scale
_SETTING_STEP = 1e-4  # the same for a voltage or a tap
_ACCURACY = 0.02  # of a gradient that only points to a corner
_MANY = 500  # limits
_THE_SAME = 0.999  # cosine from which neighbours share their trials even in a thorough search
_TWINS = 0.9999  # and their climb, as the buses along one cable do: their peaks differ by 1e-4 of the errors' effect


class ImplicitGradients(TypicalGradients):
    def __init__(self, case: Case, flow: PowerFlow, limit: Ints, heading: Ints) -> None:
        super().__init__(case, flow, limit)
        network = case.network
        limits = case.limits
        paths = Paths(flow)
        moved = case.by_actuator.reached
        self._percent = network.end_percent.reshape(2, -1).max(axis=0)
        settings = sparse.eye_array(len(moved), format="csr")[np.flatnonzero(moved & ~network.is_power)]
        by_setting = self._changes(settings.T.toarray(), _SETTING_STEP)[network.quantities.loading_percent]
        injected = node_power(network, self.inputs, self.voltage)
        self._by_node = paths.current_gradient(self.voltage[:, 0])
        self.current = self._by_node @ injected.conj() + sparse.csr_array(by_setting) @ settings
        self._injected_size = (abs(injected.real), abs(injected.imag))
        self._by_node_size = abs(self._by_node)

        # The powers of ext_grids and gens are few, and their gradients have mixed signs.
        self._powers = np.flatnonzero(limits.quantity >= network.quantities.exchange_mw.start)
        self._of_powers = limit_gradient(flow, limits, self._powers, self.inputs, self.voltage).real
        powers = moved & network.is_power
        strongest = self._by_node_size.max(axis=1).toarray().ravel()
        reach = np.zeros(network.quantities.count)
        reach[network.quantities.vm_pu] = np.abs(paths.own_impedance())
        reach[network.quantities.loading_percent] = self._percent * np.where(network.branch_phase < 0, strongest, 1)
        reach[limits.quantity[self._powers]] = np.abs(self._of_powers[powers]).max(axis=0, initial=0)
        self.per_mw = self._scale(reach[limits.quantity])
        self._factor = limits.sign[limit] * heading / self.per_mw

        patterns = np.zeros((len(moved), _PROJECTIONS))
        patterns[powers] = np.random.default_rng(0).normal(size=(powers.sum(), _PROJECTIONS))
        projected = self._changes(patterns, _STEP * case.power_scale_mw).real[limits.quantity[limit]]
        self._direction = unit_rows(projected * self._factor[:, None])
        self._feeder, self._kind = self._places()

    def by_actuator(self, step: int, monitored: Ints, trial: Ints | None = None) -> Complexes:
        trial = np.arange(len(monitored)) if trial is None else trial
        limit = self._limit[monitored]
        shape = (self.case.network.quantities.count, trial.max(initial=-1) + 1)
        weights = sparse.csr_array((self._factor[monitored], (self.case.limits.quantity[limit], trial)), shape=shape)
        gradient = self._of_weighted(weights[: self.case.network.quantities.loading_percent.stop])
        is_power = np.isin(limit, self._powers)
        own = self._of_powers[:, np.searchsorted(self._powers, limit[is_power])]
        gradient[:, trial[is_power]] = own / self.per_mw[monitored[is_power]]
        return self.case.by_actuator.gradient(step, gradient)

    def largest_effect(self, step: int, move: Floats) -> Floats:
        """All P on one phase moves a voltage one way, and so does all Q, so two flows a phase give their sizes' sum.

        Currents can cancel. So the paths give their sum, and the flows only what the change of voltage adds.
        """
        case, coupling, network = self.case, self.case.by_actuator, self.case.network
        move, loading = np.pad(move, (0, len(case.actuators) - len(move))), network.quantities.loading_percent
        in_all = abs(coupling.direct) @ move + abs(coupling.carried) @ (np.abs(coupling.q_per_p[step]) * move)
        p_mw, q_mvar = (size @ in_all for size in self._injected_size)
        on_phase = network.terminals.by_phase.T
        powers = np.hstack([p_mw[:, None] * on_phase, 1j * q_mvar[:, None] * on_phase])  # [node, pattern]
        patterns = np.zeros((len(in_all), powers.shape[1] + 1))
        patterns[network.inputs.p_mw, :-1], patterns[network.inputs.q_mvar, :-1] = powers.real, powers.imag
        patterns[:, -1] = in_all * ~network.is_power
        changes = self._changes(
            patterns, np.append(np.full(powers.shape[1], _STEP * case.power_scale_mw), _SETTING_STEP)
        )
        changes[loading, :-1] -= self._by_node @ powers.conj()
        effect = np.abs(changes).sum(axis=1)
        effect[loading] = self._percent * (effect[loading] + self._by_node_size @ (p_mw + q_mvar))
        effect[case.limits.quantity[self._powers]] = in_all @ np.abs(self._of_powers)
        return effect[case.limits.quantity[self._limit]] / self.per_mw

    def shared_trials(self, monitored: Ints) -> Ints:
        """One limit of a kind from each feeder of a tier."""
        kind = self._kind[monitored]
        turn = _turns(kind * self.case.network.nodes + self._feeder[monitored])
        return np.unique(kind * len(monitored) + turn, return_inverse=True)[1]

    def peaks(self, batch: Ints, monitored: Ints, excess: Floats, alike: float = ALIKE) -> Ints:
        """Where very many are exceeded, each feeder's worst comes first: mending it mends most of the others."""
        order = np.lexsort((-excess, batch))
        is_first = _turns(batch[order] * self.case.network.nodes + self._feeder[monitored[order]]) == 0
        kept = order[is_first | (np.bincount(batch)[batch[order]] <= _MANY)]
        return kept[super().peaks(batch[kept], monitored[kept], excess[kept], alike)]

    def thinned(self, monitored: Ints, excess: Floats) -> tuple[Ints, bool]:
        return monitored[super().peaks(np.zeros(len(monitored), int), monitored, excess, _THE_SAME)], False

    def without_twins(self, monitored: Ints, excess: Floats) -> Ints:
        return monitored[super().peaks(np.zeros(len(monitored), int), monitored, excess, _TWINS)]

    def _places(self) -> tuple[Ints, Ints]:
        """[monitored] The feeder, and a number for the tier, quantity and side. A power is a kind of its own."""
        network = self.case.network
        limits = self.case.limits
        feeders = Feeders.of(self.case.network)
        node = np.zeros(network.quantities.count, int)
        node[network.quantities.vm_pu] = np.arange(network.nodes)
        node[network.quantities.loading_percent] = feeders.far_end
        node = node[limits.quantity[self._limit]]
        branch = limits.branch[self._limit]
        outwards = np.where(
            self._is_current & (network.terminals.site[network.end_node[branch]] == node), -1, 1
        ) * np.sign(self._factor)
        own = np.where(np.isin(self._limit, self._powers), self._limit, -1)
        keys = np.column_stack([own, feeders.tier[node], self._is_current, outwards])
        return feeders.number[node], np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    def _of_weighted(self, weights: sparse.csr_array) -> Complexes:
        """[input, row] The gradients of sums [quantity, row] of voltages and of complex currents in percent."""
        network, voltage = self.case.network, self.voltage[: self.case.network.nodes, 0]
        branches = np.arange(network.branches)
        facing = voltage.conj() / np.abs(voltage)
        of_vm = weights[network.quantities.vm_pu].toarray() * facing[:, None]
        of_current = sparse.diags_array(self._percent * facing[network.end_node[branches]])
        of_current = of_current @ weights[network.quantities.loading_percent]
        turning = np.unique(of_current.nonzero()[1])
        of_current = sparse.hstack([of_current, -1j * of_current[:, turning]], format="csr")
        on_voltage = (network.end_admittance[branches].T @ of_current).toarray()
        on_voltage[:, : weights.shape[1]] += of_vm
        on_taps = np.zeros((*network.taps.end.shape, on_voltage.shape[1]), complex)
        at_start = (network.taps.end < network.branches) & network.taps.is_transformer
        on_taps[at_start] = of_current[network.taps.end[at_start]].toarray()
        parts = gradient_of(self._flow, self.inputs, self.voltage, Weights(on_voltage, on_taps), _ACCURACY)
        gradient = parts[:, : weights.shape[1]].astype(complex)
        gradient[:, turning] += 1j * parts[:, weights.shape[1] :]
        return gradient

    def _changes(self, patterns: Floats, step: float | Floats) -> Complexes:
        """[quantity, pattern] By finite differences. In a loading's place stands its complex current."""
        network, branches = self.case.network, np.arange(self.case.network.branches)
        share = step / np.maximum(np.abs(patterns).sum(axis=0), 1e-12)
        inputs = self.inputs + np.column_stack([np.zeros(len(patterns)), patterns * share])
        flows = self._flow.solve(inputs, self.voltage[:, 0], with_voltage=True, tolerance_pu=1e-11)
        values = flows.quantities.astype(complex)
        facing = np.exp(-1j * np.angle(self.voltage[network.end_node[branches]]))
        values[network.quantities.loading_percent] = network.from_end_current(flows.voltage) * facing
        # At the edge of collapse a flow may fail, and then any limit may be reached.
        return np.nan_to_num((values[:, 1:] - values[:, :1]) / share, nan=1e6)


def _turns(keys: Ints) -> Ints:
    """How often each key has come before."""
    order = np.argsort(keys, kind="stable")
    turn = np.zeros(len(keys), int)
    turn[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return turn
