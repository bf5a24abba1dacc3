"""HistoricalErrors against synthetic histories whose true error distribution is known."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from adn_dispatch import AdnWarning, HistoricalErrors, InputError
from adn_dispatch.uncertainty.model import Forecast

pytestmark = pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning", "error::RuntimeWarning")


def sources(levels, profile="x", unit=1.0, cap=np.inf, table="load", time=None, step_hours=1.0, absolute=False):
    """Sources at `levels`, [step] or [step, source], in the profile's units."""
    levels = np.asarray(levels, float).reshape(len(levels), -1)
    profile, unit, cap, table, _ = np.broadcast_arrays(profile, unit, cap, table, levels[0])
    time = pd.RangeIndex(len(levels)) if time is None else time
    index, kind = np.arange(len(unit)), np.full(len(unit), "load")
    return Forecast(table, index, kind, profile, levels * unit, unit, cap, absolute, time, step_hours)


def hours(days, start="2021-01-01", freq="h", tz=None):
    start = pd.Timestamp(start)
    return pd.date_range(start, start + pd.Timedelta(days=days), freq=freq, tz=tz, inclusive="left")


def noise(rng, count, memory=0.0):
    """Standard normal, with a first-order autocorrelation of `memory`."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(count + 200))[200:]


def load_history(days=60, seed=0, memory=0.0, time=None):
    """Levels from 1 to 2, and normal errors with a standard deviation of 0.1."""
    rng, time = np.random.default_rng(seed), hours(days) if time is None else time
    forecast = pd.DataFrame({"x": rng.uniform(1, 2, len(time))}, index=time)
    return forecast, forecast + 0.1 * noise(rng, len(time), memory)[:, None]


def sun(time):
    return np.maximum(np.sin(np.pi * (np.asarray(time.hour) - 6) / 12), 0).round(6)


def weather_history(days=90, seed=0, time=None):
    rng, time = np.random.default_rng(seed), hours(days) if time is None else time
    count = len(time)
    air, sky = noise(rng, count, 0.9), noise(rng, count, 0.9)
    forecast = {"wind": 0.3 + 0.4 * air, "pv": sun(time) * stats.norm.cdf(sky + 1)}
    actual = {
        "wind": 0.3 + 0.4 * (0.8 * air + 0.6 * noise(rng, count, 0.8)),
        "pv": sun(time) * stats.norm.cdf(sky + 1 + noise(rng, count, 0.8)),
    }
    return pd.DataFrame(forecast, index=time).clip(0, 1), pd.DataFrame(actual, index=time).clip(0, 1)


LEVELS = np.linspace(1.05, 1.95, 24)


def assert_valid(ambiguity):
    live = ambiguity.uncertain
    assert not ambiguity.points[~live].any()
    assert not ambiguity.sigma[~live].any()
    points, sigma, weights = ambiguity.points[live], ambiguity.sigma[live], ambiguity.weights[live]
    width = points[:, -1:] - points[:, :1]
    assert (points[:, 0] <= 0).all()
    assert (points[:, -1] >= 0).all()
    assert (np.diff(points) >= 0.999e-3 * width).all()
    # σ is convex and fits the range and the mean exactly when a distribution on the breakpoints attains it.
    attained = np.einsum("sk,sjk->sj", weights, np.maximum(points[:, None, :] - points[:, :, None], 0))
    assert (np.abs(attained - sigma) <= 1e-9 * width).all()


def assert_same_set(one, other):
    np.testing.assert_allclose(one.points, other.points, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(one.sigma, other.sigma, rtol=1e-9, atol=1e-12)


def normal_excess(cutoff, scale=0.1):
    return scale * stats.norm.pdf(cutoff / scale) - cutoff * stats.norm.sf(cutoff / scale)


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
        forecast, actual = load_history()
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


def evening_history(time):
    """Outcomes lie 0.3 above the forecast from 18:00 to 22:00 on the wall clock."""
    forecast, actual = load_history(time=time)
    return forecast, forecast + 0.1 * (actual - forecast) + 0.3 * is_evening(time)[:, None]


def is_evening(time):
    return np.asarray((time.hour >= 18) & (time.hour < 22))


BERLIN = "Europe/Berlin"


class TestTime:
    @pytest.mark.parametrize(
        "time",
        [
            hours(1, "2022-03-27", tz=BERLIN),
            hours(1, "2022-10-30", tz=BERLIN),
            hours(1, "2022-07-01", tz=BERLIN).tz_convert("UTC"),
            hours(2.5, "2022-07-01 13:00"),
            hours(1, "2022-07-01", "2h", BERLIN),
            hours(1, "2022-07-01").as_unit("s"),
            hours(1, "2022-07-01 19:00")[:1],
        ],
        ids=["23 hours", "25 hours", "another zone", "60 hours", "longer steps", "seconds", "one step"],
    )
    def test_steps_keep_their_time_of_day(self, time):
        model = HistoricalErrors(*evening_history(hours(70, "2021-10-01", tz=BERLIN)))
        step_hours = 2 if len(time) == 12 else 1
        today = sources([1.5] * len(time), time=time, step_hours=step_hours)
        expected = 0.3 * is_evening(time.tz_convert(BERLIN) if time.tz else time)
        np.testing.assert_allclose(model._ambiguity(today, None).mean[:, 0], expected, atol=0.01)
        np.testing.assert_allclose(model._sampler(today, 0)(0, 500).mean(axis=2)[:, 0], expected, atol=0.01)

    def test_rows_without_times_count_steps_from_midnight(self):
        tables = evening_history(hours(30))
        timed = HistoricalErrors(*tables)._ambiguity(sources(LEVELS, time=hours(1)), None)
        for past in (tables, [table.reset_index(drop=True) for table in tables], [t.to_period() for t in tables]):
            for time in (None, hours(1), hours(1).to_period(), pd.to_timedelta(range(24), "h")):
                assert_same_set(HistoricalErrors(*past)._ambiguity(sources(LEVELS, time=time), None), timed)

    def test_finer_tables_are_averaged(self):
        forecast, actual = load_history(time=hours(30, freq="15min"))
        hourly = forecast.resample("h").mean(), actual.resample("h").mean()
        expected = HistoricalErrors(*hourly)._ambiguity(sources(LEVELS), None)
        for tables in ((forecast, actual), (hourly[0], actual), (forecast, hourly[1])):
            assert_same_set(HistoricalErrors(*tables)._ambiguity(sources(LEVELS), None), expected)

    def test_a_coarser_history_is_held_with_a_warning(self):
        model = HistoricalErrors(*load_history())
        today = sources(np.repeat(LEVELS, 4), step_hours=0.25)
        with pytest.warns(AdnWarning, match="steps of 1 h and the scenario of 0.25 h"):
            draws = model._sampler(today, 0)(0, 20)
        np.testing.assert_array_equal(draws, np.repeat(model._sampler(sources(LEVELS), 0)(0, 20), 4, axis=0))

    def test_row_order_and_the_zone_of_the_outcomes_do_not_matter(self):
        forecast, actual = evening_history(hours(30, tz=BERLIN))
        shuffled = HistoricalErrors(forecast.sample(frac=1, random_state=0), actual.tz_convert("UTC")[::-1])
        today = sources(LEVELS)
        assert_same_set(shuffled._ambiguity(today, None), HistoricalErrors(forecast, actual)._ambiguity(today, None))


class TestGaps:
    def test_what_does_not_pair_up_is_dropped_and_counted(self):
        forecast, actual = load_history(50)
        holed = actual.drop(actual.index[500:512])
        holed.iloc[100:106] = np.nan
        with pytest.warns(AdnWarning, match=r"span 1,200 steps.*66 for 'x' \(5.5%\)"):
            model = HistoricalErrors(forecast[48:], holed)
        kept = holed[48:].dropna()
        with pytest.warns(AdnWarning, match="18 for 'x'"):
            clean = HistoricalErrors(forecast.loc[kept.index], kept)
        assert_same_set(model._ambiguity(sources(LEVELS), None), clean._ambiguity(sources(LEVELS), None))

    def test_times_of_day_that_were_never_seen_are_named(self):
        forecast, actual = load_history(40)
        actual.iloc[5::12] = np.nan
        with pytest.warns(AdnWarning):
            model = HistoricalErrors(forecast, actual)
        with pytest.raises(InputError, match="only 0 days at 05:00, 17:00"):
            model._ambiguity(sources(LEVELS), None)

    def test_scattered_gaps_cost_no_days_and_empty_days_are_not_drawn(self):
        forecast, actual = load_history(40)
        actual.iloc[5::13] = actual.iloc[:240] = np.nan
        with pytest.warns(AdnWarning):
            draws = HistoricalErrors(forecast, actual)._sampler(sources(LEVELS), 0)(0, 1000)
        assert np.isfinite(draws).all()
        assert np.unique(draws, axis=2).shape[2] == 30

    def test_a_column_in_one_table_is_reported(self):
        forecast, actual = load_history()
        with pytest.warns(AdnWarning, match="column 'y', so it is not used"):
            HistoricalErrors(forecast.assign(y=1.0), actual)

    def test_a_short_history_says_how_much_is_missing(self):
        with pytest.raises(InputError, match=r"only 4 days\. At least 7 are needed: add 3 more"):
            HistoricalErrors(*load_history(4))
        untimed = HistoricalErrors(*(table.reset_index(drop=True) for table in load_history(5)))
        with pytest.raises(InputError, match=r"'x' .* only 5 days\. At least 7 are needed: add 2 more"):
            untimed._ambiguity(sources(LEVELS), None)
        with pytest.raises(InputError, match=r"The history has 3\. Add at least 2 more"):
            HistoricalErrors(*load_history(7))._sampler(sources([1.5] * 144), 0)


class TestSampler:
    def test_a_past_forecast_gets_its_own_day_back(self):
        forecast, actual = weather_history(30)
        today = sources(forecast[240:264], ["wind", "pv"], table="sgen")
        draws = HistoricalErrors(forecast, actual)._sampler(today, 0)(0, 1000)
        distance = np.abs(draws - (actual - forecast)[240:264].to_numpy()[..., None]).max(axis=(0, 1))
        assert distance.min() < 1e-12
        counts = np.unique(draws, axis=2, return_counts=True)[1]
        assert len(counts) == 30
        assert stats.chisquare(counts).pvalue > 1e-3

    def test_correlation_across_profiles_and_steps_survives(self):
        forecast, actual = load_history(365, memory=0.8)
        other, other_actual = load_history(365, seed=1, memory=0.8)
        forecast["y"] = other.x
        actual["y"] = other.x - 0.6 * (actual.x - forecast.x) + 0.8 * (other_actual.x - other.x)
        draws = HistoricalErrors(forecast, actual)._sampler(sources(LEVELS, ["x", "y"]), 0)(0, 5000)
        assert np.corrcoef(draws[:, 0].ravel(), draws[:, 1].ravel())[0, 1] == pytest.approx(-0.6, abs=0.05)
        assert np.corrcoef(draws[1:].ravel(), draws[:-1].ravel())[0, 1] == pytest.approx(0.8, abs=0.03)

    def test_samples_fit_the_level_and_leave_the_range(self):
        forecast, actual = load_history(365)
        model = HistoricalErrors(forecast, forecast + (actual - forecast) * (forecast - 0.9), 0.9)
        today = sources(LEVELS)
        found, draws = model._ambiguity(today, None), model._sampler(today, 0)(0, 5000)
        np.testing.assert_allclose(draws.std(axis=2)[:, 0], 0.1 * (LEVELS - 0.9), rtol=0.2)
        assert np.mean(draws > found.high[..., None]) == pytest.approx(0.05, abs=0.01)
        assert np.mean(draws < found.low[..., None]) == pytest.approx(0.05, abs=0.01)

    def test_a_sample_depends_on_the_seed_and_its_number_alone(self):
        model, today = HistoricalErrors(*load_history()), sources(LEVELS, unit=[1, 2])
        sampler = model._sampler(today, 7)
        whole = sampler(0, 40)
        assert (whole.shape, whole.dtype, whole.flags.c_contiguous) == ((24, 2, 40), np.float64, True)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(sampler))(13, 9), whole[..., 13:22])
        assert not np.array_equal(model._sampler(today, 8)(0, 40), whole)


class TestArguments:
    @pytest.mark.parametrize("absolute", [False, True])
    def test_json_and_pickle_lose_nothing(self, absolute):
        tables = load_history(time=hours(10, "2021-10-25", tz=BERLIN))
        tables[1].iloc[3] = np.nan
        given = [{("load", "p_mw"): table.set_axis([0], axis=1)} for table in tables] if absolute else tables
        today = sources(LEVELS, absolute=absolute)
        with pytest.warns(AdnWarning):
            model = HistoricalErrors(*given, 0.9, 0.8)
        plain = json.loads(json.dumps(model._to_plain(), allow_nan=False))
        assert plain["model"] == "history"
        with pytest.warns(AdnWarning):
            loaded = HistoricalErrors._from_plain(plain)
        for copy in (loaded, pickle.loads(pickle.dumps(model))):
            assert (copy.coverage, copy.confidence) == (0.9, 0.8)
            restored = copy.actual["load", "p_mw"].set_axis(["x"], axis=1) if absolute else copy.actual
            pd.testing.assert_frame_equal(restored, tables[1], check_exact=True, check_freq=False)
            np.testing.assert_array_equal(copy._ambiguity(today, None).sigma, model._ambiguity(today, None).sigma)

    def test_the_model_keeps_its_own_copy(self):
        forecast, actual = load_history()
        model = HistoricalErrors(forecast, actual)
        before = model._ambiguity(sources(LEVELS), None)
        actual.iloc[:] = 9.0
        assert_same_set(dataclasses.replace(model)._ambiguity(sources(LEVELS), None), before)

    @pytest.mark.parametrize(
        ("spoil", "message"),
        [
            (lambda table: table.to_numpy(), "actual must be shaped like"),
            (lambda table: table[:0], "actual is empty"),
            (lambda table: table[:1], "actual has one row"),
            (lambda table: {("load", "p_mw"): table}, "same form"),
            (lambda table: {("load", "p_mw"): table, "sgen": table}, r"actual\['sgen'\] is not understood"),
            (lambda table: table.reset_index(), "times in column 'index'"),
            (lambda table: table.reset_index(drop=True), "Only one .* is indexed by time"),
            (lambda table: table.set_axis(table.index.astype(str)), "pd.to_datetime"),
            (lambda table: table.set_axis(table.index.where(table.index != table.index[4])), "no label for row 4"),
            (lambda table: table.tz_localize("UTC"), "Only one .* has a time zone"),
            (lambda table: pd.concat([table, table[:1]]), "repeats the row 2021-01-01"),
            (lambda table: table[["x", "x"]], "repeats the column x"),
            (lambda table: table.rename(columns={"x": "y"}), "share no column"),
            (lambda table: table.shift(100, freq="D"), "no row with a value in both"),
            (lambda table: table.assign(x=["n/a", *table.x[1:]]), "column 'x', has text .* at 2021-01-01"),
            (lambda table: table.assign(x=[np.inf, *table.x[1:]]), "column 'x', has text or an infinite"),
        ],
    )
    def test_bad_tables_are_named(self, spoil, message):
        forecast, actual = load_history(10)
        with pytest.raises(InputError, match=message):
            HistoricalErrors(forecast, spoil(actual))

    @pytest.mark.parametrize("value", [1, 0.1, 99, np.nan, "0.9", None])
    def test_bad_shares_are_named_together(self, value):
        with pytest.raises(InputError, match=r"(?s)coverage is.*confidence is"):
            HistoricalErrors(*load_history(10), value, value)
