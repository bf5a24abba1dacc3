"""Counter-based random numbers: a draw is a hash of the seed, the sample's number and its place in the sample."""

import numpy as np
from scipy.special import ndtri

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.jit import jit

_GRID_WIDTH = 17.0
NORMAL_GRID = np.linspace(-_GRID_WIDTH / 2, _GRID_WIDTH / 2, 4097)
"""Where a marginal's quantiles are tabulated, as values of a standard normal."""

_CELLS = 8192
_NORMAL_QUANTILES = ndtri(np.arange(_CELLS + 1) / _CELLS)
_TAIL_CELLS = 64
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@jit(inline="always")
def _mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@jit(inline="always")
def _uniform(stream: np.uint64, place: int) -> float:
    return (np.int64(_mix(stream + np.uint64(place + 1) * _GOLDEN) >> np.uint64(12)) + 0.5) / 2.0**52


@jit(inline="always")
def _normal(uniform: float, quantiles: Floats) -> float:
    position = uniform * _CELLS
    cell = int(position)
    if _TAIL_CELLS <= cell < _CELLS - _TAIL_CELLS:
        return quantiles[cell] + (position - cell) * (quantiles[cell + 1] - quantiles[cell])
    # The tails bend too much for the table. Abramowitz and Stegun, 26.2.23.
    t = np.sqrt(-2 * np.log(min(uniform, 1 - uniform)))
    tail = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    return tail if uniform > 0.5 else -tail


def _streams(seed: int, first: int, count: int) -> Ints:
    """[sample] The state from which each one's draws are hashed."""
    mix = getattr(_mix, "py_func", _mix)
    key = mix(np.array([seed], np.uint64) + _GOLDEN)
    return mix(key ^ mix(np.arange(first + 1, first + count + 1, dtype=np.uint64) * _GOLDEN))


def uniforms(seed: int, first: int, count: int, place: int) -> Floats:
    """[sample] The uniform draw at one place of the samples numbered from `first`."""
    draws = np.empty(count)
    _fill_uniforms(draws, _streams(seed, first, count), place)
    return draws


@jit()
def _fill_uniforms(draws: Floats, streams: Ints, place: int) -> None:
    for sample in range(len(draws)):
        draws[sample] = _uniform(streams[sample], place)


def copula_draws(
    seed: int,
    first: int,
    count: int,
    *,
    group: Ints,
    correlation: float,
    autocorrelation: float,
    marginal: Floats,
    scale: Floats,
    ceiling: Floats,
) -> Floats:
    """[step, uncertain, sample] Draws with the tabulated `marginal`, times `scale` and at most `ceiling`.

    A Gaussian copula joins the elements of one `group`, and steps follow a first-order autoregression.
    """
    draws = np.empty((*scale.shape, count))
    streams = _streams(seed, first, count)
    normal = np.zeros((len(group) + group.max(initial=-1) + 1, count))  # one for each element, then for each group
    fill(draws, normal, streams, group, correlation, autocorrelation, marginal, scale, ceiling, _NORMAL_QUANTILES)
    return draws


@jit()
def fill(
    draws: Floats,
    normal: Floats,
    streams: Ints,
    group: Ints,
    correlation: float,
    autocorrelation: float,
    marginal: Floats,
    scale: Floats,
    ceiling: Floats,
    quantiles: Floats,
) -> None:
    """The `draws` of `copula_draws`. `normal` [factor, sample] starts at zero."""
    steps, elements, count = draws.shape
    factors = len(normal)
    shared, own = np.sqrt(correlation), np.sqrt(1 - correlation)
    last = len(marginal) - 1
    for step in range(steps):
        memory = autocorrelation if step else 0.0
        fresh = np.sqrt(1 - memory**2)
        for factor in range(factors):
            for sample in range(count):
                shock = _normal(_uniform(streams[sample], step * factors + factor), quantiles)
                normal[factor, sample] = memory * normal[factor, sample] + fresh * shock
        for element in range(elements):
            common, size, most = normal[elements + group[element]], scale[step, element], ceiling[step, element]
            for sample in range(count):
                value = own * normal[element, sample] + shared * common[sample]
                position = min(max((value / _GRID_WIDTH + 0.5) * last, 0.0), last - 1e-9)
                cell = int(position)
                quantile = marginal[cell] + (position - cell) * (marginal[cell + 1] - marginal[cell])
                draws[step, element, sample] = min(size * quantile, most)
