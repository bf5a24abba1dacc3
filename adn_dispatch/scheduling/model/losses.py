"""The power flow (9) at the forecast, reduced to the two figures that cost money: the exchange and the losses."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf
from scipy.sparse.csgraph import connected_components

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse
from adn_dispatch.powerflow.sensitivity import quantity_gradient
from adn_dispatch.scheduling.model.program import Expression, Program
from adn_dispatch.scheduling.model.units import Dispatch
from adn_dispatch.scheduling.worst_case.limits import Probes, by_step

_RESIDUAL = 1e-6
_EXACT_UP_TO = 32
_DIRECTIONS = 6


@dataclass(frozen=True, eq=False)
class PlannedRelief:
    """The relief at the forecast that a second stage decides, in groups of sources."""

    step: Ints  # [group] ascending
    shares: Floats  # [group, source] each row sums to 1
    mw: Expression  # [group]


class ForecastFlow:
    """The AC flow of a plan at the forecast, with the exact gradients of its exchange and losses."""

    def __init__(self, probes: Probes, controls: Floats, relief_mw: Floats) -> None:
        feeder, case = probes.feeder, probes.feeder.case
        self.case, self.controls, self.relief_mw = case, controls, relief_mw
        steps, where = np.arange(case.steps), case.network.quantities
        self.inputs = case.inputs(controls)  # without relief
        inputs = self.inputs - case.by_source.inputs(steps, relief_mw.T)
        near, self.flows = feeder.solve_nearby(inputs)
        self.converged = bool(np.array_equal(near, inputs))

        def expand(quantities: range) -> tuple[Floats, Floats, Floats]:
            state = feeder.flow, near, self.flows.voltage
            gradient = np.sum([quantity_gradient(*state, np.full(case.steps, each), 1e-7) for each in quantities], 0)
            level = self.flows.quantities[quantities].sum(axis=0) + (gradient * (inputs - near)).sum(axis=0)
            return level, case.by_control.gradient(steps, gradient), case.by_source.gradient(steps, gradient)

        self.exchange_mw, *self._exchange_gradient = expand(range(where.exchange_mw.start, where.exchange_mw.stop))
        self.loss_mw, *self._loss_gradient = expand(range(where.loss_mw, where.loss_mw + 1))

    def relief_may_pay(self) -> Mask:
        """[step, source] Where relief might save more than it costs even though no limit calls for it."""
        tariff, sources = self.case.tariff, self.case.sources
        by_exchange, by_loss = self._exchange_gradient[1], self._loss_gradient[1]
        prices = np.array([tariff.import_price, tariff.export_price])[..., None]
        saving = np.maximum(prices * by_exchange + tariff.loss_cost * by_loss, prices * sources.demand_sign).max(axis=0)
        return saving + tariff.imbalance_cost > sources.relief_cost_per_mwh

    def linear(self, change: Expression, relief: PlannedRelief) -> tuple[Expression, Expression]:
        """The exchange and the losses [step] after a `change` of the controls, to first order."""
        steps, relief_change = np.arange(self.case.steps), self.relief_change(relief)

        def expanded(level: Floats, by_control: Floats, by_source: Floats) -> Expression:
            by_group = (by_source[relief.step] * relief.shares).sum(axis=1)
            groups = np.arange(len(by_group))
            by_relief = sparse.csr_array((by_group, (relief.step, groups)), shape=(len(steps), len(groups)))
            return level + by_step(steps, by_control, len(steps)) @ change - by_relief @ relief_change

        return expanded(self.exchange_mw, *self._exchange_gradient), expanded(self.loss_mw, *self._loss_gradient)

    def relief_change(self, relief: PlannedRelief) -> Expression:
        return relief.mw - (self.relief_mw[relief.step] * (relief.shares > 0)).sum(axis=1)


class LossCurvature:
    """The second-order term of the losses, Σ r |ΔI|², from the branch currents' gradients at the day's mean flow.

    It only steers the rounds: at their end Δ is zero, and the cost is that of the AC flow.
    """

    def __init__(self, probes: Probes) -> None:
        self.case, network = probes.feeder.case, probes.feeder.case.network
        lossy = np.flatnonzero(network.resistance > 0)
        current = probes.feeder.branch_current_gradient(lossy, probes.typical_inputs, probes.typical_voltage)
        root = current * np.sqrt(network.resistance[lossy])
        parts = np.hstack([root.real, root.imag])  # [input, 2 × branch]
        self._matrix = parts @ parts.T
        self._factors: dict[bytes, tuple[Floats, Floats]] = {}

    def cost(
        self, program: Program, price: Floats, dispatch: Dispatch, relief: PlannedRelief, relief_change: Expression
    ) -> Expression:
        """At `price` [step] for each MW of it."""
        count = len(self.case.units.controls)
        factors, diagonals = zip(*(self._of_step(step, relief) for step in range(self.case.steps)), strict=True)
        root = np.sqrt(price)
        by_control = _stack([weight * factor[:, :count] for weight, factor in zip(root, factors, strict=True)])
        by_relief = _stack([weight * factor[:, count:] for weight, factor in zip(root, factors, strict=True)])
        of_control = np.concatenate([weight * rest[:count] for weight, rest in zip(price, diagonals, strict=True)])
        of_relief = np.concatenate([weight * rest[count:] for weight, rest in zip(price, diagonals, strict=True)])
        cost = program.weighted_squares(dispatch.move, of_control @ dispatch.spread.power(2))
        if by_control.shape[0]:
            cost += program.sum_of_squares(by_control @ dispatch.spread @ dispatch.move + by_relief @ relief_change)
        if of_relief.any():
            cost += program.sum_of_squares(sparse.diags_array(np.sqrt(of_relief)) @ relief_change)
        return cost

    def _of_step(self, step: int, relief: PlannedRelief) -> tuple[Floats, Floats]:
        case, controls = self.case, self.case.units.controls
        moves, shares = 1.0 * (controls.high[step] > controls.low[step]), relief.shares[relief.step == step]
        ratios = case.by_control.q_per_p[step], case.by_source.q_per_p[step] * shares
        key = b"".join(part.astype(np.float32).tobytes() for part in (moves, shares, *ratios))
        if key not in self._factors:  # most steps and rounds have the same levers
            by_control = case.by_control.inputs(step, sparse.diags_array(moves))
            levers = sparse.hstack([by_control, -case.by_source.inputs(step, sparse.csr_array(shares.T))]).T.tocsr()
            self._factors[key] = _factor_by_feeder(levers @ np.ascontiguousarray((levers @ self._matrix).T))
        return self._factors[key]


def _factor_by_feeder(matrix: Floats) -> tuple[Floats, Floats]:
    """Feeders that meet only at an ext_grid share no losses. Factored apart, they stay apart for the solver."""
    size = np.sqrt(np.maximum(np.diag(matrix), 0))
    count, feeder = connected_components(np.abs(matrix) > 1e-7 * np.outer(size, size))
    factors, rest = [np.zeros((0, len(matrix)))], np.zeros(len(matrix))
    for members in (np.flatnonzero(feeder == number) for number in range(count)):
        part, rest[members] = _factor(matrix[np.ix_(members, members)])
        factors.append(np.zeros((len(part), len(matrix))))
        factors[-1][:, members] = part
    return np.vstack(factors), rest


def _factor(matrix: Floats) -> tuple[Floats, Floats]:
    """F and d with F'F + diag(d) ≈ matrix. A large matrix keeps only its strongest directions, for a solver's sake."""
    size, rest = np.sqrt(np.maximum(np.diag(matrix), 0)), np.zeros(len(matrix))
    if not size.any():
        return np.zeros((0, len(size))), rest
    safe = np.where(size > 1e-6 * size.max(), size, np.inf)
    matrix = matrix / np.outer(safe, safe)
    triangle, order, rank, _ = dpstrf(matrix, tol=_RESIDUAL)
    factor = np.zeros((rank, len(size)))
    factor[:, order - 1] = np.triu(triangle[:rank])
    if rank > _EXACT_UP_TO:
        strength, direction = np.linalg.eigh(matrix)
        factor = (direction[:, -_DIRECTIONS:] * np.sqrt(strength[-_DIRECTIONS:])).T
        left = matrix - factor.T @ factor
        # Half of a row's absolute sum is the least that keeps the rounds from overshooting.
        rest = np.maximum(np.diag(left), np.abs(left).sum(axis=1) / 2)
    return np.where(np.abs(factor) > 1e-7, factor, 0) * size, rest * size**2


def _stack(blocks: list[Floats]) -> Sparse:
    matrix = sparse.csr_array(sparse.block_diag(blocks))
    matrix.eliminate_zeros()
    return matrix
