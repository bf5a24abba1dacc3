"""The limits (15) and (16) as linear rows, taken from AC flows. All methods share them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Complexes, Floats, Ints, Sparse
from adn_dispatch.powerflow.feeder import Feeder
from adn_dispatch.powerflow.flow import Flows
from adn_dispatch.powerflow.sensitivity import current_gradient, quantity_gradient, worse_end_current
from adn_dispatch.scheduling.model.program import Expression, Program, scaled

_ALIKE = 0.98  # cosine between two limits' gradients above which the worse one stands for both
_FAN = np.deg2rad([-85, -68, -51, -34, -17, 17, 34, 51, 68, 85])
_NEGLIGIBLE = 1e-9
_ACCEPTED_SHARE = 0.05  # of a limit's tolerance


@dataclass(frozen=True, eq=False)
class Rows:
    """excess + by_control · Δu + by_source · Δ(error − relief) ≤ 0, each row in the MW of its probe."""

    step: Ints  # [row]
    probe: Ints
    excess: Floats
    by_control: Floats  # [row, control]
    by_source: Floats  # [row, source]
    across: Floats  # [row] the part of a current at right angles to the row's own; 0 for other limits
    across_by_control: Floats  # [row, control]

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, chosen: Ints) -> "Rows":
        return Rows(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __setitem__(self, chosen: Ints, other: "Rows") -> None:
        for field in fields(self):
            getattr(self, field.name)[chosen] = getattr(other, field.name)


class Probes:
    """The limits as the scheduler watches them. A current can peak either way, so its limit is two probes.

    A probe's excess is in MW: the power at the most effective source or unit that would cause it.
    """

    def __init__(self, feeder: Feeder, controls: Floats) -> None:
        self.feeder = feeder
        case, loading = feeder.case, np.flatnonzero(feeder.branch_of_limit >= 0)
        self.limit = np.concatenate([np.arange(len(case.limits)), loading])
        self.branch = feeder.branch_of_limit[self.limit]
        self.heading = np.where(np.arange(len(self.limit)) < len(case.limits), 1, -1)

        self.typical_inputs, flows = feeder.solve_nearby(case.inputs(controls).mean(axis=1, keepdims=True))
        self.typical_voltage = flows.voltage
        gradient = feeder.limit_gradient(np.arange(len(case.limits)), self.typical_inputs, flows.voltage)
        couplings = (case.by_source, case.by_control)
        moved = [abs(c.direct).sum(axis=1) + abs(c.carried) @ c.q_per_p.any(axis=0) for c in couplings]
        levers = moved[0] + moved[1] > 0
        levers[len(levers) - len(case.network.regulated) :] = False  # voltage set-points are no powers
        reach = np.abs(gradient[levers]).max(axis=0, initial=0)
        # A limit that nothing moves still needs a scale.
        floor = case.limits.tolerance / (10 * case.power_scale_mw)
        self.per_mw = np.where(reach > 1e-3 * floor, reach, 1e3 * floor)[self.limit]
        gradient = np.ascontiguousarray(gradient[:, self.limit]) * (self.heading / self.per_mw)
        parts = case.by_source.direct, case.by_source.carried
        self._by_p, self._by_q = (np.ascontiguousarray((part.T @ gradient).T) for part in parts)  # [probe, source]
        self._sizes = np.abs(self._by_p), np.abs(self._by_q)
        along = gradient[levers].real.T.astype(np.float32, order="C")
        self._direction = along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), _NEGLIGIBLE)

        tolerance = case.limits.tolerance[self.limit] / self.per_mw
        self.accepted = _ACCEPTED_SHARE * tolerance
        # A limit of zero has next to no tolerance, so aim a little inside it.
        self.back_off = np.where(self.accepted < 1e-6 * case.power_scale_mw, 2e-6 * case.power_scale_mw, 0)

    def __len__(self) -> int:
        return len(self.limit)

    def typical_by_source(self, step: int, probe: Ints) -> Complexes:
        """[probe, source] Gradients at the day's mean flow: good enough to screen and to choose."""
        return self._by_p[probe] + self._by_q[probe] * self.feeder.case.by_source.q_per_p[step]

    def directions(self, step: int, probe: Ints) -> tuple[Ints, Floats]:
        """Gradients [direction, source] whose worst corners are the candidates for the probes', and each one's place.

        A current's size can peak at several angles, so it is pushed in a fan of directions.
        """
        gradient, current = self.typical_by_source(step, probe), np.flatnonzero(self.branch[probe] >= 0)
        fan = (gradient[current, None] * np.exp(-1j * _FAN)[:, None]).real.reshape(
            len(current) * len(_FAN), gradient.shape[1]
        )
        return np.append(np.arange(len(probe)), np.repeat(current, len(_FAN))), np.vstack([gradient.real, fan])

    def largest_effect(self, step: int, move_mw: Floats) -> Floats:
        """[probe] A bound on the linear effect of sources that move by up to `move_mw` either way."""
        by_p, by_q = self._sizes
        return by_p @ move_mw + by_q @ (np.abs(self.feeder.case.by_source.q_per_p[step]) * move_mw)

    def all_excess(self, flows: Flows) -> Floats:
        """[probe, flow]"""
        excess = self.feeder.case.limits.excess(flows.quantities)[self.limit]
        current = np.flatnonzero(self.branch >= 0)
        active = self.feeder.branch_current(self.branch[current], flows.voltage).real
        other_way = (active >= 0) != (self.heading[current, None] > 0)
        excess[current] = np.where(other_way, -self._bound[current, None], excess[current])
        return excess / self.per_mw[:, None]

    def excess(self, probe: Ints, flows: Flows, flow: Ints) -> tuple[Floats, Floats]:
        """[row] Of each probe at its `flow`, and a current's angle to the probe's direction."""
        limits, limit = self.feeder.case.limits, self.limit[probe]
        excess = limits.sign[limit] * (flows.quantities[limits.quantity[limit], flow] - limits.bound[limit])
        row, angle = np.flatnonzero(self.branch[probe] >= 0), np.zeros(len(probe))
        if len(row):
            _, current, forward, right_way = self._current(probe[row], flows.voltage, flow[row])
            excess[row] = np.where(right_way, excess[row], -self._bound[probe[row]])
            angle[row] = np.angle(current / forward)
        return excess / self.per_mw[probe], angle

    def linearise(self, step: Ints, probe: Ints, inputs: Floats) -> Rows:
        """Each probe around its own flow, from the exact AC derivatives."""
        case, flow, limit = self.feeder.case, self.feeder.flow, self.limit[probe]
        near, flows = self.feeder.solve_nearby(inputs)
        gradient, sideways = np.zeros((2, *inputs.shape))
        level, across = flows.quantities[case.limits.quantity[limit], np.arange(len(probe))], np.zeros(len(probe))

        row = np.flatnonzero(self.branch[probe] < 0)
        gradient[:, row] = quantity_gradient(
            flow, near[:, row], flows.voltage[:, row], case.limits.quantity[limit[row]]
        )
        row = np.flatnonzero(self.branch[probe] >= 0)
        end, current, forward, right_way = self._current(probe[row], flows.voltage, row)
        along = np.where(right_way & (current != 0), np.exp(1j * np.angle(current)), forward)
        level[row], across[row] = (current / along).real, (current / along).imag
        state, percent = (flow, near[:, row], flows.voltage[:, row], end), case.network.end_percent[end]
        gradient[:, row] = percent * current_gradient(*state, along)
        if self.turns_currents:
            sideways[:, row] = percent * current_gradient(*state, 1j * along)

        level += (gradient * (inputs - near)).sum(axis=0)
        scale = case.limits.sign[limit] / self.per_mw[probe]
        return Rows(
            step,
            probe,
            excess=(level - case.limits.bound[limit]) * scale,
            by_control=_cleaned(case.by_control.gradient(step, gradient * scale)),
            by_source=_cleaned(case.by_source.gradient(step, gradient * scale)),
            across=across * scale,
            across_by_control=_cleaned(case.by_control.gradient(step, sideways * scale)),
        )

    def peaks(self, group: Ints, probe: Ints, excess: Floats) -> Ints:
        """Of exceeded probes, the places of those that no worse and nearly parallel one in their group stands for."""
        order = np.lexsort((-excess, group))
        chosen = []
        for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            direction = self._direction[probe[members]]
            while len(members):
                chosen.append(members[0])
                unlike = direction @ direction[0] < _ALIKE
                unlike[0] = False
                members, direction = members[unlike], direction[unlike]
        return np.array(chosen, dtype=int)

    def add_rows(self, program: Program, rows: Rows, change: Expression, rise: Expression, slack: Expression) -> object:
        """Require the rows, up to `slack`, for a `change` of the controls and a `rise` from errors and relief."""
        case = self.feeder.case
        excess = rows.excess + by_step(rows.step, rows.by_control, case.steps) @ change + rise
        turning = np.flatnonzero(rows.across_by_control.any(axis=1))
        if len(turning):
            # Reactive power turns a current, which leaves less of its circle for the row's direction.
            radius = self._bound[rows.probe[turning]] / self.per_mw[rows.probe[turning]]
            across = rows.across[turning] + by_step(rows.step, rows.across_by_control, case.steps)[turning] @ change
            lost = program.megawatts(len(turning))
            outer, along = 1 + scaled(slack[turning], 1 / radius), 1 - scaled(lost, 1 / radius)
            program.require_circle(outer, along, scaled(across, 1 / radius))
            straight = sparse.diags_array(1.0 * ~np.isin(np.arange(len(rows)), turning))
            return program.require(
                excess + sparse.eye_array(len(rows), format="csc")[:, turning] @ lost <= straight @ slack
            )
        return program.require(excess <= slack)

    @cached_property
    def turns_currents(self) -> bool:
        controls = self.feeder.case.units.controls
        return bool(((controls.column != "p_mw") & (controls.high > controls.low)).any())

    @cached_property
    def _bound(self) -> Floats:
        return self.feeder.case.limits.bound[self.limit]

    def _current(self, probe: Ints, voltage: Complexes, flow: Ints) -> tuple[Ints, Complexes, Complexes, Floats]:
        """The worse end, its current in percent, the probe's direction there, and whether the current takes it."""
        network, heading = self.feeder.case.network, self.heading[probe]
        end, current, from_end = worse_end_current(network, self.branch[probe], voltage, flow)
        at_start, at_end = (voltage[network.end_node[e], flow] for e in (self.branch[probe], end))
        forward = np.where(end < network.branches, 1, -1) * heading * at_end / np.abs(at_end)
        return end, current, forward, ((from_end * at_start.conj()).real >= 0) == (heading > 0)


def by_step(step: Ints, values: Floats, steps: int) -> Sparse:
    """Rows of values [row, item] as a matrix on a vector that runs step by step."""
    row, item = np.nonzero(values)
    shape = len(step), steps * values.shape[1]
    return sparse.csr_array((values[row, item], (row, step[row] * values.shape[1] + item)), shape=shape)


def _cleaned(gradient: Floats) -> Floats:
    return np.where(np.abs(gradient) > _NEGLIGIBLE, gradient, 0)
