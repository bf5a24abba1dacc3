"""HistoricalErrors with times, gaps and bad tables, and as a sampler."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from adn_dispatch import AdnWarning, HistoricalErrors, InputError
from tests.histories import (
    LEVELS,
    assert_same_set,
    hours,
    load_history,
    sources,
    weather_history,
)

pytestmark = pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning", "error::RuntimeWarning")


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

    def test_hours_that_begin_later_are_not_silently_taken_for_midnight(self):
        model = HistoricalErrors(*evening_history(hours(30)))
        with pytest.warns(AdnWarning, match="begin at hour 18"):
            model._ambiguity(sources([1.5], time=pd.Index([18], name="hour")), None)
        found = model._ambiguity(sources([1.5], time=pd.to_timedelta([18], "h")), None)
        assert found.mean[0, 0] == pytest.approx(0.3, abs=0.01)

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
        plain = json.loads(json.dumps(model._encode(), allow_nan=False))
        assert plain["model"] == "history"
        with pytest.warns(AdnWarning):
            loaded = HistoricalErrors._decode(plain)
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
