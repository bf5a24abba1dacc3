"""Each nonlinear term of the proof against its own formula: no remainder leaves its bounds or crosses its planes."""

import numpy as np
import pytest

from adn_dispatch.proof import terms
from adn_dispatch.proof.curves import Curve, Polyline, Polylines

COUNT = 40
SHARES = np.random.default_rng(0).uniform(0, 0.5, (2, COUNT))
KNOTS = np.array([-0.5, -0.1, 0.2, 0.6]), np.array([1.0, 0, 0, -2])


def angle(reference, re, im, scale):
    return np.angle((re + 1j * im) / (reference[0] + 1j * reference[1])) * scale / reference[2]


def dependent(_, p, w):
    return p * (1 + SHARES[0, :, None] * (np.sqrt(w) - 1) + SHARES[1, :, None] * (w - 1))


def arc(x):
    return np.sqrt(np.maximum(1 - x**2, 0))


def curve(polyline):
    return lambda reference: Curve(Polylines([polyline] * COUNT), reference)


# The expansion, its formula, and each argument's typical value and spread.
TERMS = {
    "current": (terms.SquaredCurrent, lambda _, p, q, w: (p**2 + q**2) / w, [0, 0, 1], [3, 2, 0.2]),
    "product": (terms.PlainProduct, lambda _, x, y: x * y, [0, 0], [2, 2]),
    "dot product": (terms.DotProduct, lambda _, a, b, c, d: a * b + c * d, [0, 0, 1, 0], [2, 2, 1, 1]),
    "angle": (terms.AngleAcross, angle, [1, 0, 1], [0.2, 0.3, 0.2]),
    "load": (lambda reference: terms.DependentPower(*SHARES, reference), dependent, [0, 1], [2, 0.3]),
    "polyline": (curve(Polyline.through(*KNOTS)), lambda _, x: np.interp(x, *KNOTS), [0], [0.6]),
    "arc": (curve(Polyline.near(arc, np.linspace(-1, 1, 9))), lambda _, x: arc(x), [0], [0.8]),
}


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("points", [2, 50])
def test_a_remainder_keeps_its_bounds_and_planes(name, points):
    expand, formula, typical, spread = TERMS[name]
    rng, (typical, spread) = np.random.default_rng(points), np.array([typical, spread])[..., None, None]
    reference = typical + spread * rng.uniform(-1, 1, (len(typical), COUNT, 1))
    change = spread * rng.uniform(-1, 1, (len(typical), COUNT, points))
    expansion = expand(reference)
    remainder = formula(reference, *(reference + change)) - expansion.value - (expansion.gradient * change).sum(axis=0)
    at = expansion.coordinates(change)
    low, high = at.min(axis=2, keepdims=True), at.max(axis=2, keepdims=True)

    least, most = expansion.enclose(low, high)
    assert (least - 1e-12 <= remainder).all()
    assert (remainder <= most + 1e-12).all()
    for sign in (1, -1):
        for focus in (low, high, at[..., :1]):
            slope, offset = expansion.plane(low, high, focus, np.full((COUNT, 1), sign > 0))
            assert (sign * ((slope * at).sum(axis=0) + offset - remainder) >= -1e-12).all()


@pytest.mark.parametrize("name", ["current", "product", "dot product"])
def test_a_remainder_changes_within_its_slopes(name):
    expand, _, typical, spread = TERMS[name]
    rng, (typical, spread) = np.random.default_rng(1), np.array([typical, spread])[..., None, None]
    expansion = expand(typical + spread * rng.uniform(-1, 1, (len(typical), COUNT, 1)))
    at = expansion.coordinates(spread * rng.uniform(-1, 1, (len(typical), COUNT, 4)))
    middle, radius = expansion.slopes(at.min(axis=2, keepdims=True), at.max(axis=2, keepdims=True))
    for coordinate, nudge in enumerate(1e-6 * np.eye(len(at))[..., None, None]):
        slope = (expansion.remainder(at + nudge) - expansion.remainder(at - nudge)) / 2e-6
        assert (np.abs(slope - middle[coordinate]) <= radius[coordinate] + 1e-6).all()
