"""The paper's dual and the brute-force programs, each written out in full on the linear model."""

import itertools

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag

from tests.paper_model import CUTOFFS, mean_excess


def support(reach):
    """(22), (23): C, D and q such that C v + D u ≤ q. u runs by error, then by cut-off."""
    own, lifted = np.eye(len(reach)), np.eye(len(reach) * len(CUTOFFS))
    spread, cutoff = np.repeat(own, len(CUTOFFS), axis=0), np.outer(reach, CUTOFFS).ravel()
    C = np.vstack([own, -own, spread, 0 * spread, 0 * spread])
    D = np.vstack([0 * spread.T, 0 * spread.T, -lifted, -lifted, lifted])
    return C, D, np.concatenate([reach, reach, cutoff, 0 * cutoff, spread @ reach - cutoff])


def whole_horizon(model):
    """T, W, h0, hv, d and the errors' reach, over all steps at once."""
    parts = {name: [getattr(step, name) for step in model.steps] for name in ("T", "W", "h0", "hv", "d", "reach")}
    return [block_diag(*part) if name in ("W", "hv") else np.concatenate(part) for name, part in parts.items()]


def literal_dual(model, lifted=True):
    """The optimum of (30) to (32), with every relief seeing every error. Without `lifted`, the rule is (25)."""
    T, W, h0, hv, d, reach = whole_horizon(model)
    (C, D, q), sigma = support(reach), np.outer(reach, mean_excess()).ravel()
    x, y0, yv = cp.Variable(len(model.cost)), cp.Variable(len(d)), cp.Variable((len(d), len(reach)))
    yu = cp.Variable((len(d), len(sigma))) if lifted else np.zeros((len(d), len(sigma)))
    r, rho, lam = cp.Variable(), cp.Variable(len(reach)), cp.Variable(len(sigma), nonneg=True)
    pi0, pi = cp.Variable(len(q), nonneg=True), cp.Variable((len(h0), len(q)), nonneg=True)
    # (31) is printed with −π₀ᵀq. The sign of (32) is the one that duality gives.
    cost_rows = [r >= d @ y0 + pi0 @ q, pi0 @ C == d @ yv - rho, pi0 @ D == d @ yu - lam]
    limit_rows = [T @ x + W @ y0 - h0 + pi @ q <= 0, pi @ C == W @ yv - hv, pi @ D == W @ yu]
    return _minimum(model, x, r + sigma @ lam, cost_rows + limit_rows)


def corners(count, levels=(-1, 1)):
    """[point, source] Every combination of the levels."""
    return np.array(list(itertools.product(levels, repeat=count)), dtype=float)


def free_recourse(model):
    """The optimum of (1) with a relief of its own for every combination of breakpoints, where the worst case lies."""
    x, cost, rows = cp.Variable(len(model.cost)), 0, []
    for step in model.steps:
        z = corners(len(step.reach), [-1, *CUTOFFS, 1])
        u = np.maximum(z[..., None] - CUTOFFS, 0).reshape(len(z), -1)
        r, rho, lam = cp.Variable(), cp.Variable(z.shape[1]), cp.Variable(u.shape[1], nonneg=True)
        paid, limits = _second_stage(step, x, z)
        rows += [limits, r + z @ rho + u @ lam >= paid]
        cost += r + np.tile(mean_excess(), z.shape[1]) @ lam
    return _minimum(model, x, cost, rows)


def worst_case(model, z):
    """The least cost at the worst of the points z [point, source], which are fractions of the errors' reach."""
    x = cp.Variable(len(model.cost))
    paid, limits = zip(*(_second_stage(step, x, z) for step in model.steps), strict=True)
    return _minimum(model, x, sum(map(cp.max, paid)), list(limits))


def _second_stage(step, x, z):
    v, y = z * step.reach, cp.Variable(z.shape)
    return y @ step.d + v @ step.settled, (step.T @ x)[None] + y @ step.W.T <= step.h0 + v @ step.hv.T


def _minimum(model, x, second_cost, rows):
    first = model.first
    rows = [first.A @ x <= first.b, first.E @ x == first.e, *rows]
    problem = cp.Problem(cp.Minimize(model.constant + model.cost @ x + second_cost), rows)
    with np.errstate(invalid="ignore"):  # cvxpy multiplies the infinite bounds of free variables by zero
        problem.solve(solver=cp.SCIPY, canon_backend=cp.SCIPY_CANON_BACKEND)
    assert problem.status == cp.OPTIMAL
    return problem.value
