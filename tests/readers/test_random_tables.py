"""Seeded properties: any combination of shapes reads back, and no damage gives another error than InputError."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from adn_dispatch.readers.tables.resampling import means, row_ends
from tests.readers.fuzz import crash
from tests.readers.random_tables import random_export, random_meter_export

pytestmark = pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("write", "seed"), [*product([random_export], range(80)), *product([random_meter_export], range(30))]
)
def test_a_known_table_reads_back(read, write, seed):
    export = write(seed)
    found = read(export.data, **export.options)
    pd.testing.assert_frame_equal(found, export.table, check_freq=False, check_like=True, check_exact=True)


@pytest.mark.parametrize(("reader", "count"), [("table", 150), ("workbook", 20), ("matlab", 300), ("matpower", 10)])
def test_damaged_files_give_a_result_or_an_input_error(tmp_path, reader, count):
    assert [found for seed in range(count) if (found := crash(reader, seed, tmp_path))] == []


@pytest.mark.parametrize("seed", range(20))
def test_means_agree_with_a_sum_over_minutes(seed):
    rng = np.random.default_rng(seed)
    own, other = rng.choice([5, 15, 20, 60, 180], 2)
    values = rng.normal(size=2880 // own)
    times = pd.date_range("2025-01-01", periods=len(values), freq=f"{own}min")
    first = rng.integers(600)
    steps = pd.date_range(times[0] + pd.Timedelta(minutes=first), periods=10, freq=f"{other}min")
    found = means(values, times.asi8, row_ends(times, pd.Timedelta(0)), steps.asi8, other * 60 * 10**9)
    np.testing.assert_allclose(found, np.repeat(values, own)[first:][: 10 * other].reshape(10, -1).mean(axis=1))
