"""The second-order term of the losses, in the program."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf
from scipy.sparse.csgraph import connected_components

from adn_dispatch.arrays import Floats, Sparse
from adn_dispatch.powerflow.currents import branch_current_gradient
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow, PlannedCurtailment
from adn_dispatch.scheduling.model.program import Expression, Program
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits

_RESIDUAL = 1e-6
_EXACT_UP_TO = 32
_DIRECTIONS = 6


class LossCurvature:
    """The second-order term of the losses, Σ r |ΔI|², from the branch currents' gradients at the day's mean flow.

    It only steers the iterations: at their end Δ is zero, and the cost is that of the AC flow.
    """

    def __init__(self, limits: MonitoredLimits) -> None:
        self.case, network = limits.case, limits.case.network
        lossy = np.flatnonzero(network.resistance > 0)
        current = branch_current_gradient(limits.flow, lossy, limits.typical.inputs, limits.typical.voltage)
        root = current * np.sqrt(network.resistance[lossy])
        parts = np.hstack([root.real, root.imag])  # [input, 2 × branch]
        self._matrix = parts @ parts.T
        self._factors: dict[bytes, tuple[Floats, Floats]] = {}

    def cost(
        self, program: Program, price: Floats, forecast: ForecastFlow, change: Expression, planned: PlannedCurtailment
    ) -> Expression:
        """At `price` [step] for each MW of it, for a `change` of the units and the planned curtailment."""
        count, curtailment_change = len(self.case.actuators), forecast.curtailment_change(planned)
        factors, diagonals = zip(*(self._of_step(step, planned) for step in range(self.case.steps)), strict=True)
        root = np.sqrt(price)
        by_actuator = _stack([weight * factor[:, :count] for weight, factor in zip(root, factors, strict=True)])
        by_curtailment = _stack([weight * factor[:, count:] for weight, factor in zip(root, factors, strict=True)])
        of_actuator = np.concatenate([weight * rest[:count] for weight, rest in zip(price, diagonals, strict=True)])
        of_curtailment = np.concatenate([weight * rest[count:] for weight, rest in zip(price, diagonals, strict=True)])
        cost = program.weighted_squares(change, of_actuator)
        if by_actuator.shape[0]:
            cost += program.sum_of_squares(by_actuator @ change + by_curtailment @ curtailment_change)
        if of_curtailment.any():
            cost += program.sum_of_squares(sparse.diags_array(np.sqrt(of_curtailment)) @ curtailment_change)
        return cost

    def _of_step(self, step: int, planned: PlannedCurtailment) -> tuple[Floats, Floats]:
        case, actuators = self.case, self.case.actuators
        moves = 1.0 * ((actuators.high[step] > actuators.low[step]) & ~actuators.curtails)
        shares = planned.shares[planned.step == step]
        ratios = case.by_actuator.q_per_p[step], case.by_error.q_per_p[step] * shares
        key = b"".join(part.astype(np.float32).tobytes() for part in (moves, shares, *ratios))
        if key not in self._factors:  # most steps and iterations have the same columns
            by_actuator = case.by_actuator.inputs(step, sparse.diags_array(moves))
            columns = sparse.hstack([by_actuator, -case.by_error.inputs(step, sparse.csr_array(shares.T))]).T.tocsr()
            self._factors[key] = _factor_by_feeder(columns @ np.ascontiguousarray((columns @ self._matrix).T))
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
        # Half of a row's absolute sum is the least that keeps the iterations from overshooting.
        rest = np.maximum(np.diag(left), np.abs(left).sum(axis=1) / 2)
    return np.where(np.abs(factor) > 1e-7, factor, 0) * size, rest * size**2


def _stack(blocks: list[Floats]) -> Sparse:
    matrix = sparse.csr_array(sparse.block_diag(blocks))
    matrix.eliminate_zeros()
    return matrix
