"""Scenario paths from history and from tables."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tailrace.errors import InputError
from tailrace.transforms.scenarios.paths import Periods, from_history, from_table

HOUR = timedelta(hours=1)


def periods(start, count, hours=1.0, zone="UTC"):
    return Periods(pl.Series([start + n * hours * HOUR for n in range(count)]), hours, zone)


def series(start, values, hours=1.0):
    starts = periods(start, len(values), hours).starts
    return pl.DataFrame({"start": starts, "hours": hours, "x": values})


def test_history_stops_at_the_start_and_skips_a_day_with_a_gap():
    first = datetime(2030, 1, 1, tzinfo=UTC)
    rows = series(first, np.arange(6.0), 24).filter(pl.col("x") != 1)
    paths = from_history({"x": rows}, "x", periods(first + 96 * HOUR, 2, 12), "days")
    assert paths.names == ("2030-01-01", "2030-01-03", "2030-01-04")
    assert paths.values["x"].tolist() == [[0, 0], [2, 2], [3, 3]]
    assert paths.probability == approx([1 / 3] * 3)


def test_a_row_that_straddles_the_start_is_not_history():
    first = datetime(2028, 1, 1, tzinfo=UTC)
    rows = series(first, [1.0, 2.0, 3.0], 24 * 300)
    paths = from_history(
        {"x": rows}, "x", periods(datetime(2030, 3, 1, tzinfo=UTC), 250, 24), "years"
    )
    assert paths.names == ("2028",)


def test_days_are_replayed_on_the_wall_clock_across_a_change_of_clocks():
    rows = series(datetime(2024, 3, 29, 23, tzinfo=UTC), np.zeros(47))
    rows = rows.with_columns(
        x=pl.col("start").dt.convert_time_zone("Europe/Madrid").dt.hour() * 1.0
    )
    day = periods(datetime(2024, 3, 31, 22, tzinfo=UTC), 24, zone="Europe/Madrid")
    whole, short = from_history({"x": rows}, "x", day, "days").values["x"].tolist()
    assert (whole, short) == (list(range(24)), [0, 1, 3, *range(3, 24)])


@pytest.mark.parametrize(
    ("stated", "fault"), [([0.5, None], "'b' has no probability"), ([0.5, 0.6], "add up to 1.1")]
)
def test_probabilities_must_all_be_given_and_sum_to_one(stated, fault):
    start = datetime(2030, 1, 1, tzinfo=UTC)
    rows = pl.DataFrame({"scenario": ["a", "b"], "probability": stated}).join(
        series(start, [1.0]), how="cross"
    )
    with pytest.raises(InputError, match=fault):
        from_table(rows, "t", {"x": (pl.lit(True), "x")}, periods(start, 1))
