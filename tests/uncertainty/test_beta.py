"""BetaErrors, its random numbers and the ambiguity set, against scipy, quadrature and a linear program."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from adn_dispatch import BetaErrors, InputError
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.uncertainty.draws import NORMAL_GRID, copula_draws, uniforms
from adn_dispatch.uncertainty.model import Forecast

SHAPES = [(4, 4), (2, 5), (5, 2), (1, 1), (0.5, 0.5), (30, 3)]
UNLIKELY = 1e-4  # p-value below which a seeded statistical test fails


def sources(p_mw, cap=np.inf, kind="wind", profile="wind", steps=1):
    p_mw, cap, kind, profile = np.broadcast_arrays(np.atleast_1d(p_mw).astype(float), cap, kind, profile)
    table, index = np.full(len(p_mw), "sgen"), np.arange(len(p_mw))
    return Forecast(table, index, kind, profile, np.tile(p_mw, (steps, 1)), p_mw, cap, False, pd.RangeIndex(steps), 1)


def true_error(a, b, reach_mw):
    """Beta(a, b) moved to a mean of zero, and stretched until its longer tail is `reach_mw` long."""
    mean = stats.beta(a, b).mean()
    scale = reach_mw / max(mean, 1 - mean)
    return stats.beta(a, b, loc=-mean * scale, scale=scale)


def normal_scores(draws, reach_mw=0.3):
    return stats.norm.ppf(true_error(4, 4, reach_mw).cdf(draws))


class TestAmbiguity:
    def test_the_papers_cutoffs_give_the_known_sigma(self):
        found = BetaErrors(0.5)._ambiguity(sources(2), None)
        np.testing.assert_allclose(found.points[0, 0], [-1, -2 / 3, -1 / 3, 0, 1], atol=1e-12)
        np.testing.assert_allclose(found.sigma[0, 0], [1, 0.667935, 0.360921, 0.136719, 0], atol=5e-7)

    @pytest.mark.parametrize(("a", "b"), SHAPES)
    @pytest.mark.parametrize("cap", [np.inf, 2.05, 2.0])
    def test_range_mean_and_sigma_match_quadrature(self, a, b, cap):
        found = BetaErrors(0.3, a, b)._ambiguity(sources(2, cap), (-0.7, -0.2, 0, 0.5))
        error = true_error(a, b, 0.6)
        low, high = error.support()[0], min(error.support()[1], cap - 2)
        np.testing.assert_allclose(found.points[0, 0, [0, -1]], [low, high], atol=1e-12)
        excess = [integrate.quad(error.sf, point, high, epsabs=1e-11)[0] for point in found.points[0, 0]]
        np.testing.assert_allclose(found.sigma[0, 0], excess, atol=1e-8)
        assert found.points[0, 0, 3] == pytest.approx(low + excess[0], abs=1e-8)
        assert (np.diff(found.points) > 0).all()

    @pytest.mark.parametrize(("a", "b"), SHAPES)
    def test_the_mean_is_zero_and_the_longer_tail_reaches_alpha(self, a, b):
        found = BetaErrors(0.3, a, b)._ambiguity(sources([2, -2]), ())
        np.testing.assert_allclose(found.mean, 0, atol=1e-12)
        np.testing.assert_allclose(np.maximum(-found.low, found.high), 0.6)

    def test_no_forecast_or_no_alpha_means_no_error(self):
        model, today = BetaErrors({"a": 0.2, "b": 0}), sources([1, 0, 1], profile=["a", "a", "b"])
        found, draws = model._ambiguity(today, None), model._sampler(today, 0)(0, 10)
        assert found.uncertain.tolist() == [[True, False, False]]
        assert found.high[0, 0] == pytest.approx(0.2)
        assert not (found.points[:, 1:].any() or found.sigma[:, 1:].any() or draws[:, 1:].any())
        np.testing.assert_array_equal(found.weights.sum(axis=-1), 1)

    @pytest.mark.parametrize("seed", range(12))
    def test_weights_are_the_worst_case_of_a_convex_cost(self, seed):
        rng = np.random.default_rng(seed)
        cutoffs = np.sort(rng.uniform(-0.95, 0.95, seed % 5))
        model = BetaErrors(0.4, *rng.uniform(0.6, 6, 2))
        found = model._ambiguity(sources(2, rng.choice([np.inf, 2.1])), tuple(cutoffs))
        points, sigma = found.points[0, 0], found.sigma[0, 0]
        slope, kink = rng.normal(), rng.uniform(points[0], points[-1])

        def cost(error):
            return slope * error + error**2 + np.abs(error - kink)

        grid = np.union1d(np.linspace(points[0], points[-1], 300), points)
        worst = optimize.linprog(
            -cost(grid),
            A_ub=np.maximum(grid - points[1:, None], 0),
            b_ub=sigma[1:],
            A_eq=[np.ones_like(grid), grid],
            b_eq=[1, found.mean[0, 0]],
        )
        assert found.weights[0, 0] @ cost(points) == pytest.approx(-worst.fun, abs=1e-7)

    def test_a_certain_set_has_no_width(self):
        found = Ambiguity.certain(3, 2)
        assert not found.uncertain.any()
        np.testing.assert_array_equal(found.weights.sum(axis=-1), np.ones((3, 2)))


class TestSamples:
    @pytest.mark.parametrize(("a", "b"), SHAPES)
    @pytest.mark.parametrize("dependence", [0, 0.7])
    def test_marginals_are_beta_whatever_the_dependence(self, a, b, dependence):
        draws = BetaErrors(0.3, a, b, dependence, dependence)._sampler(sources([2, 2], steps=3), 1)(0, 50_000)[2, 1]
        error = true_error(a, b, 0.6)
        assert stats.kstest(draws, error.cdf).pvalue > UNLIKELY
        assert abs(draws.mean()) < 4 * error.std() / np.sqrt(len(draws))
        assert error.support()[0] - 1e-12 <= draws.min() < draws.max() <= error.support()[1] + 1e-12

    def test_capped_samples_agree_with_the_set(self):
        model, today = BetaErrors(0.3), sources(2, 2.1)
        draws, found = model._sampler(today, 0)(0, 200_000)[0, 0], model._ambiguity(today, None)
        assert draws.max() == found.high[0, 0] == pytest.approx(0.1)
        assert np.mean(draws == draws.max()) == pytest.approx(true_error(4, 4, 0.6).sf(0.1), abs=0.004)
        excess = np.maximum(draws - found.points[0, 0, :, None], 0).mean(axis=1)
        np.testing.assert_allclose(excess, found.sigma[0, 0], atol=1.5e-3)

    @pytest.mark.parametrize(("correlation", "autocorrelation"), [(0, 0), (0.6, 0), (0, 0.8), (0.3, 0.5), (1, 1)])
    def test_correlation_joins_one_kind_and_autocorrelation_the_steps(self, correlation, autocorrelation):
        model = BetaErrors(0.3, correlation=correlation, autocorrelation=autocorrelation)
        draws = model._sampler(sources([1, 1, 1], kind=["wind", "pv", "wind"], steps=3), 2)(0, 50_000)
        across = np.array([[1, 0, correlation], [0, 1, 0], [correlation, 0, 1]])
        along = float(autocorrelation) ** np.abs(np.subtract.outer(range(3), range(3)))
        np.testing.assert_allclose(np.corrcoef(normal_scores(draws).reshape(9, -1)), np.kron(along, across), atol=0.02)

    def test_full_dependence_gives_equal_relative_errors(self):
        draws = BetaErrors(0.3, 2, 5, 1, 1)._sampler(sources([1, 4], steps=24), 0)(0, 100)
        assert draws[0, 0].std() > 0
        np.testing.assert_allclose(draws, draws[0, 0] * np.broadcast_to([[1], [4]], (24, 2, 1)), atol=1e-14)

    def test_a_sample_depends_on_the_seed_and_its_number_alone(self):
        model, today = BetaErrors(0.3, correlation=0.4, autocorrelation=0.6), sources([1, 2], steps=5)
        sampler = model._sampler(today, 3)
        whole = sampler(0, 100)
        assert (whole.shape, whole.dtype, whole.flags.c_contiguous) == ((5, 2, 100), np.float64, True)
        copy = pickle.loads(pickle.dumps(sampler))
        np.testing.assert_array_equal(np.concatenate([copy(0, 1), copy(1, 63), copy(64, 36)], axis=2), whole)
        assert not np.isin(model._sampler(today, 4)(0, 100), whole).any()

    def test_no_sources(self):
        assert BetaErrors(0.3)._ambiguity(sources([], steps=2), None).points.shape == (2, 0, 5)
        assert BetaErrors(0.3)._sampler(sources([], steps=2), 0)(0, 4).shape == (2, 0, 4)


class TestDraws:
    def test_uniforms_are_uniform_and_independent_across_samples_places_and_seeds(self):
        count = 100_000
        starts = [(0, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 0), (1, 1, 0), (2**63 - 1, 10**12, 5)]
        draws = np.array([uniforms(seed, first, count, place) for seed, first, place in starts])
        assert 0 < draws.min() < draws.max() < 1
        assert min(stats.kstest(row, "uniform").pvalue for row in draws) > UNLIKELY
        np.testing.assert_allclose(np.corrcoef(draws), np.eye(len(starts)), atol=4.5 / np.sqrt(count))
        np.testing.assert_array_equal(draws[0, 1:], draws[1, :-1])

    def test_normal_draws_are_the_quantiles_of_the_uniform_ones_far_into_the_tails(self):
        one = np.ones((1, 1))
        options = {"correlation": 0.0, "autocorrelation": 0.0, "scale": one, "ceiling": np.inf * one}
        draws = copula_draws(5, 0, 500_000, group=np.zeros(1, int), marginal=NORMAL_GRID, **options)[0, 0]
        # 4.5e-4 is the error bound of Abramowitz and Stegun's formula.
        np.testing.assert_allclose(draws, stats.norm.ppf(uniforms(5, 0, 500_000, 0)), rtol=0, atol=4.5e-4)


class TestArguments:
    @pytest.mark.parametrize("alpha", [np.float32(0.25), {"pv": 0.1, "wind": np.float64(0.4)}])
    def test_json_loses_nothing(self, alpha):
        model = BetaErrors(alpha, 2, np.int64(3), 0.5, 1)
        assert BetaErrors._decode(json.loads(json.dumps(model._encode()))) == model

    @pytest.mark.parametrize("name", ["alpha", "a", "b", "correlation", "autocorrelation"])
    @pytest.mark.parametrize("value", [-0.1, 1e4, np.nan, np.inf, "0.3", None, True, [0.3]])
    def test_a_bad_number_is_named(self, name, value):
        with pytest.raises(InputError, match=f"^{name} is "):
            BetaErrors(**{"alpha": 0.3, name: value})

    def test_problems_come_together(self):
        with pytest.raises(InputError, match=r"(?s)b is 0.*alpha\['pv'\] is 30"):
            BetaErrors({"pv": 30}, b=0)

    def test_alpha_must_name_exactly_the_profiles_in_use(self):
        with pytest.raises(InputError, match=r"(?s)no entry for the profile 'wind'.*names the profile 'wnd'"):
            BetaErrors({"wnd": 0.3})._ambiguity(sources(1), None)
