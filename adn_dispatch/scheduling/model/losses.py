"""The second-order term of the losses, in the program."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.linalg.lapack import dpstrf
from scipy.sparse.csgraph import connected_components

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.convex.program import Cost, Expression, Program
from adn_dispatch.scheduling.model.forecast_flow import ForecastFlow, PlannedCurtailment
from adn_dispatch.worst_case.limits import MonitoredLimits

_RESIDUAL = 1e-6
_EXACT_UP_TO = 32
_DIRECTIONS = 6


class LossCurvature:
    """The second-order term of the losses, Σ r |ΔI|², from the branch currents' gradients at the day's mean flow.

    It only steers the iterations: at their end Δ is zero, and the cost is that of the AC flow.
    """

    def __init__(self, limits: MonitoredLimits) -> None:
        self.case, coupling = limits.case, limits.case.by_actuator
        root = sparse.diags_array(np.sqrt(self.case.network.resistance)) @ limits.typical.current
        root = sparse.vstack([root.real, root.imag], format="csr")
        self._roots = sparse.csc_array(root @ sparse.hstack([coupling.direct, coupling.carried]))
        self._factors: dict[tuple[int, bytes], tuple[Sparse, Floats]] = {}

    def cost(
        self, program: Program, price: Floats, forecast: ForecastFlow, change: Expression, planned: PlannedCurtailment
    ) -> Cost:
        """At `price` [step] for each MW of it, for a `change` of the units and the planned curtailment."""
        steps = self.case.steps
        count = len(self.case.actuators)
        actuators = self.case.actuators
        places = []
        factors = []
        diagonals = []
        for step in range(steps):
            moving = np.flatnonzero((actuators.high[step] > actuators.low[step]) & ~actuators.curtails)
            groups = np.flatnonzero(planned.step == step)
            factor, diagonal = self._of_step(step, moving, planned.shares[groups])
            places += [step * count + moving, steps * count + groups]
            factors.append(factor)
            diagonals.append(diagonal)
        roots = program.concatenate([change, forecast.curtailment_change(planned)])
        roots = roots * np.sqrt(np.append(np.repeat(price, count), price[planned.step]))
        coupled = roots[np.concatenate(places)]
        cost = program.weighted_squares(coupled, np.concatenate(diagonals))
        factor = sparse.block_diag(factors, format="csr")
        return cost + program.sum_of_squares(factor @ coupled) if factor.shape[0] else cost

    def _of_step(self, step: int, moving: Ints, shares: Floats) -> tuple[Sparse, Floats]:
        """For the `moving` units, and then the groups that share [group, uncertain] their curtailment."""
        group, element = np.nonzero(shares)
        actuator = np.concatenate([moving, element])
        column = np.concatenate([np.arange(len(moving)), len(moving) + group])
        share = np.concatenate([np.ones(len(moving)), shares[group, element]])
        carried = share * self.case.by_actuator.q_per_p[step, actuator]
        key = len(shares), np.array([actuator, column, share, carried], np.float32).tobytes()
        if key not in self._factors:  # most steps and iterations have the same columns
            count = len(self.case.actuators)
            entries = (
                np.concatenate([share, carried]),
                (np.concatenate([actuator, count + actuator]), np.tile(column, 2)),
            )
            roots = self._roots @ sparse.csc_array(entries, shape=(2 * count, len(moving) + len(shares)))
            self._factors[key] = _factor_by_feeder(roots)
        return self._factors[key]


def _factor_by_feeder(roots: Sparse) -> tuple[Sparse, Floats]:
    """Of roots' roots. Feeders that meet only at an ext_grid share no losses, and stay apart for the solver."""
    is_dense = roots.nnz > 0.05 * np.prod(roots.shape)
    matrix = roots.T @ roots.toarray() if is_dense else (roots.T @ roots).toarray()
    size = np.sqrt(np.maximum(np.diag(matrix), 0))
    feeder = connected_components(sparse.csr_array(np.abs(matrix) > 1e-7 * np.outer(size, size)))[1]
    factors = [np.zeros((0, len(matrix)))]
    rest = np.zeros(len(matrix))
    for members in (np.flatnonzero(feeder == number) for number in np.unique(feeder[size > 0])):
        part, rest[members] = _factor(matrix[np.ix_(members, members)])
        factors.append(np.zeros((len(part), len(matrix))))
        factors[-1][:, members] = part
    return sparse.coo_array(np.vstack(factors)), rest


def _factor(matrix: Floats) -> tuple[Floats, Floats]:
    """F and d with F'F + diag(d) ≈ matrix. A large matrix keeps only its strongest directions, for a solver's sake."""
    size = np.sqrt(np.maximum(np.diag(matrix), 0))
    rest = np.zeros(len(matrix))
    safe = np.where(size > 1e-6 * size.max(), size, np.inf)
    matrix = matrix / np.outer(safe, safe)
    triangle, order, rank, _ = dpstrf(matrix, tol=_RESIDUAL)
    factor = np.zeros((rank, len(size)))
    factor[:, order - 1] = np.triu(triangle[:rank])
    if rank > _EXACT_UP_TO:
        strength, direction = eigh(matrix, subset_by_index=(len(matrix) - _DIRECTIONS, len(matrix) - 1))
        factor = (direction * np.sqrt(strength)).T
        left = matrix - factor.T @ factor
        # Half of a row's absolute sum is the least that keeps the iterations from overshooting.
        rest = np.maximum(np.diag(left), np.abs(left).sum(axis=1) / 2)
    return np.where(np.abs(factor) > 1e-7, factor, 0) * size, rest * size**2
