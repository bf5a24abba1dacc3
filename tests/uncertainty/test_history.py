"""What HistoricalErrors estimates, against histories whose true error distribution is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from adn_dispatch import AdnWarning, HistoricalErrors, InputError
from tests.histories import LEVELS, assert_valid, hours, load_history, normal_excess, sources, sun, weather_history

pytestmark = pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning", "error::RuntimeWarning")


class TestEstimates:
    @pytest.mark.parametrize(("days", "memory"), [(7, 0), (30, 0.9), (200, 0), (200, 0.9)])
    @pytest.mark.parametrize("coverage", [0.9, 0.99])
    def test_range_covers_the_true_distribution_without_waste(self, days, memory, coverage):
        sets = [
            HistoricalErrors(*load_history(days, seed, memory), coverage)._ambiguity(sources(LEVELS[::4]), ())
            for seed in range(30)
        ]
        low, high = np.array([one.low for one in sets]), np.array([one.high for one in sets])
        assert stats.norm.cdf(low / 0.1).mean() + stats.norm.sf(high / 0.1).mean() <= 1 - coverage
        exact_width = 0.2 * stats.norm.isf((1 - coverage) / 2)
        assert (high - low).mean() <= (1.15 if days == 200 else 1.5) * exact_width

    @pytest.mark.parametrize("memory", [0, 0.95])
    def test_sigma_is_an_upper_bound_at_its_confidence(self, memory):
        """With one forecast level, a pool holds whole days: treating its rows as independent would fail."""
        passed, ratio = [], []
        for seed in range(150):
            forecast, actual = load_history(90, seed, memory)
            model = HistoricalErrors(forecast * 0 + 1.5, actual - forecast + 1.5, confidence=0.9)
            found = model._ambiguity(sources([1.5]), (0, 0.3))
            truth = normal_excess(found.points[0, 0, 1:-1]) - normal_excess(found.high[0, 0])
            passed.append(truth > found.sigma[0, 0, 1:-1])
            ratio.append(found.sigma[0, 0, 1] / truth[0])
        assert np.sum(passed, axis=0).max() <= stats.binom.ppf(0.99, 150, 0.1)
        assert np.mean(ratio) < 1.35

    def test_more_confidence_raises_sigma_only(self):
        loose, tight = (
            HistoricalErrors(*load_history(), confidence=level)._ambiguity(sources(LEVELS), None)
            for level in (0.6, 0.99)
        )
        np.testing.assert_array_equal(loose.points, tight.points)
        np.testing.assert_allclose(loose.mean, tight.mean, atol=1e-12)
        assert (tight.sigma[..., 1:-1] > loose.sigma[..., 1:-1]).all()

    def test_bias_and_spread_follow_the_level(self):
        forecast, actual = load_history(365)
        actual = forecast + 0.2 * (1.5 - forecast) + (actual - forecast) * (forecast - 0.9)
        levels = np.array([1.1, 1.5, 1.9])
        found = HistoricalErrors(forecast, actual, 0.9)._ambiguity(sources(levels), None)
        np.testing.assert_allclose(found.mean[:, 0], 0.2 * (1.5 - levels), atol=0.012)
        np.testing.assert_allclose((found.high - found.mean)[:, 0], 1.645 * 0.1 * (levels - 0.9), rtol=0.15)

    def test_bias_and_spread_follow_the_hour(self):
        forecast, actual = load_history(200)
        hour = forecast.index.hour.to_numpy()[:, None]
        actual = forecast + (actual - forecast) * np.where(hour < 8, 0.2, 1) + 0.15 * (hour >= 20)
        found = HistoricalErrors(forecast, actual, 0.9)._ambiguity(sources([1.5] * 24), None)
        np.testing.assert_allclose(found.mean[:, 0], 0.15 * (np.arange(24) >= 20), atol=0.025)
        np.testing.assert_allclose((found.high - found.mean)[:, 0], 0.1645 * np.repeat([0.2, 1], [8, 16]), rtol=0.25)

    def test_hours_that_do_not_differ_are_pooled(self):
        found = HistoricalErrors(*load_history(90, memory=0.8))._ambiguity(sources([1.5] * 24), None)
        assert not np.ptp(found.points, axis=0).any()

    def test_a_zero_forecast_is_certain_for_pv_at_night_but_not_for_wind(self):
        model = HistoricalErrors(*weather_history())
        day = sun(hours(1))
        today = sources(np.c_[0.7 * day, 0 * day], ["pv", "wind"], table="sgen")
        found, draws = model._ambiguity(today, None), model._sampler(today, 0)(0, 300)
        np.testing.assert_array_equal(found.uncertain[:, 0], day > 0)
        np.testing.assert_array_equal(draws[:, 0].any(axis=1), day > 0)
        assert (found.low[:, 1] == 0).all()
        assert (found.high[:, 1] > 0.4).all()

    def test_own_cutoffs_reach_into_both_tails(self):
        found = HistoricalErrors(*load_history(365))._ambiguity(sources(LEVELS), None)
        share = stats.norm.cdf(found.points[..., 1:-1] / 0.1)
        assert share.shape[-1] == 5
        assert (share[..., 0] < 0.1).all()
        assert (share[..., -1] > 0.9).all()

    def test_given_cutoffs_are_fractions_of_the_range(self):
        found = HistoricalErrors(*load_history())._ambiguity(sources(LEVELS), (-0.5, 0, 0.25))
        expected = [(found.low + found.mean) / 2, found.mean, 0.75 * found.mean + 0.25 * found.high]
        np.testing.assert_allclose(found.points[..., 1:-1], np.stack(expected, axis=-1), atol=1e-12)

    @pytest.mark.parametrize("seed", range(24))
    def test_sets_and_samples_are_valid_for_awkward_histories(self, seed):
        rng = np.random.default_rng(seed)
        forecast, actual = weather_history(int(rng.integers(7, 40)), seed)
        forecast["offset"], actual["offset"] = 0.5, 0.6
        forecast["outage"], actual["outage"] = 0.8, 0.8 * (rng.random(len(actual)) > 0.03)
        forecast["coarse"], actual["coarse"] = forecast.wind.round(), actual.wind.round()
        forecast["unforeseen"], actual["unforeseen"] = 0.0, actual.pv
        unit = rng.choice([0, 1e-4, 3, -2], 6)
        levels = forecast.iloc[-24:].to_numpy()
        cap = np.where(rng.random(6) < 0.5, np.inf, (levels * unit).max(axis=0))
        today = sources(levels, forecast.columns.to_numpy(), unit, cap, "sgen")
        model = HistoricalErrors(forecast, actual, rng.choice([0.5, 0.99, 0.9999]), rng.choice([0.5, 0.9999]))
        found = model._ambiguity(today, [None, (), (-2 / 3, -1 / 3, 0), (-0.9999, 0, 1e-7, 0.9999)][seed % 4])
        assert_valid(found)
        for errors in (found.points, model._sampler(today, seed)(0, 50)):
            outcome = today.p_mw[..., None] + errors
            assert (outcome <= cap[:, None] + 1e-12).all()
            assert (outcome * np.sign(unit)[:, None] >= -1e-12).all()
            assert not errors[:, unit == 0].any()

    def test_rounding_is_no_error(self):
        forecast, actual = load_history()
        for outcome, uncertain in ((forecast.round(3), False), (forecast + 0.05 * (actual - forecast), True)):
            model = HistoricalErrors(forecast, outcome)
            assert (model._ambiguity(sources(LEVELS), None).uncertain == uncertain).all()
            assert model._sampler(sources(LEVELS), 0)(0, 9).any() == uncertain

    def test_a_level_far_beyond_the_history_is_extrapolated_with_a_warning(self):
        with pytest.warns(AdnWarning, match="'x' at step 1 lies far outside"):
            found = HistoricalErrors(*load_history())._ambiguity(sources([2, 20]), None)
        assert found.high[1] > 5 * found.high[0]


class TestSources:
    def test_followers_of_one_profile_get_proportional_sets_and_samples(self):
        unit = np.array([1, 0.3, 7.7, 1e-3])
        model, today = HistoricalErrors(*load_history()), sources(LEVELS, ["x", "X", " x", "x"], unit)
        found = model._ambiguity(today, None)
        for values in (found.points, found.sigma, model._sampler(today, 0)(0, 20)):
            np.testing.assert_array_equal(values, values[:, :1] * unit[:, None])

    def test_a_negative_unit_mirrors_the_errors(self):
        forecast, actual = load_history()
        model = HistoricalErrors(forecast, forecast + (actual - forecast).abs() - 0.03)
        today = sources(LEVELS, unit=[2, -2])
        found, draws = model._ambiguity(today, None), model._sampler(today, 0)(0, 50)
        np.testing.assert_allclose(found.low[:, 1], -found.high[:, 0])
        np.testing.assert_allclose(found.mean[:, 1], -found.mean[:, 0])
        np.testing.assert_array_equal(draws[:, 1], -draws[:, 0])

    def test_the_rating_or_else_a_factor_of_one_caps_a_generator(self):
        today = sources([0.6] * 24, "wind", 2, [1.4, np.inf, np.inf], ["sgen", "sgen", "load"])
        highest = 1.2 + HistoricalErrors(*weather_history())._ambiguity(today, None).high
        np.testing.assert_allclose(highest[:, :2], [[1.4, 2]] * 24)
        assert (highest[:, 2] > 2).all()

    def test_factors_well_above_one_imply_no_rating(self):
        forecast, actual = load_history()
        found = HistoricalErrors(forecast, actual)._ambiguity(sources([2], table="sgen"), None)
        assert found.high > 0.2

    def test_a_net_load_may_change_sign(self):
        forecast, actual = load_history()
        found = HistoricalErrors(forecast - 1.5, actual - 1.5)._ambiguity(sources(LEVELS - 1.5), None)
        assert (found.low < -0.15).all()

    def test_names_match_exactly_then_loosely_then_as_in_simbench(self):
        forecast, _ = load_history()
        names = {"a": 0.1, "A": 0.2, " b ": 0.4, "b_pload": 0.6, "C_pload": 0.8}
        model = HistoricalErrors(
            pd.DataFrame(dict.fromkeys(names, forecast.x)),
            pd.DataFrame({name: forecast.x + bias for name, bias in names.items()}),
        )
        found = model._ambiguity(sources([1.5], ["a", "A", "B", "c"]), None)
        np.testing.assert_allclose(found.mean[0], [0.1, 0.2, 0.4, 0.8])
        with pytest.raises(InputError, match="'a ' fits the history's columns 'a', 'A'"):
            model._ambiguity(sources([1.5], "a "), None)

    def test_absolute_histories_go_by_table_and_index(self):
        forecast, _ = load_history()
        past = {(table, "p_mw"): pd.DataFrame({1: forecast.x, 0: forecast.x}) for table in ("load", "sgen")}
        actual = {("load", "p_mw"): past["load", "p_mw"] + [0.1, 0.2], ("sgen", "p_mw"): past["sgen", "p_mw"] - 0.3}
        model = HistoricalErrors(past, actual)
        today = sources([1.5], "", [1, 2], table=["sgen", "load"], absolute=True)
        np.testing.assert_allclose(model._ambiguity(today, None).mean[0], [-0.3, 0.2])
        with pytest.raises(InputError, match="lacks load 2"):
            model._ambiguity(sources([1.5], "", [1, 1, 1], absolute=True), None)
        with pytest.raises(InputError, match="form of the profiles"):
            model._ambiguity(sources([1.5]), None)

    def test_every_missing_profile_is_named(self):
        with pytest.raises(InputError, match=r"(?s)'y', followed by load 1.*'z', followed by load 2"):
            HistoricalErrors(*load_history())._ambiguity(sources([1.5], ["x", "y", "z"]), None)

    def test_no_sources(self):
        model, today = HistoricalErrors(*load_history()), sources(np.zeros((24, 0)))
        assert model._ambiguity(today, None).points.shape == (24, 0, 7)
        assert model._sampler(today, 0)(0, 3).shape == (24, 0, 3)
