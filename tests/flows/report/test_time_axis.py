from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tailrace.flows.report.time_axis import TimeAxis, format_time

MADRID = ZoneInfo("Europe/Madrid")


def time_axis(year, month, day, hours, zone=MADRID):
    start = datetime(year, month, day, tzinfo=zone).astimezone(UTC)
    return TimeAxis(start, start + timedelta(hours=hours), zone)


@pytest.mark.parametrize(("month", "day", "hours"), [(3, 30, 23), (6, 1, 24), (10, 26, 25)])
def test_ticks_follow_local_time(month, day, hours):
    axis = time_axis(2025, month, day, hours)
    ticks = {label.strip(): at for at, label in axis.ticks}
    assert ticks["04:00"] == 4 + hours - 24
    assert axis.ticks[-1][0] == hours
    assert axis.clock_change_hours == 24 - hours


def test_a_day_with_no_midnight_is_marked_where_it_begins():
    ticks = time_axis(2018, 11, 2, 119, ZoneInfo("America/Sao_Paulo")).ticks
    assert [at for at, _ in ticks] == [0, 24, 48, 71, 95, 119]


@pytest.mark.parametrize("hours", [0.25, 1, 7, 48, 73, 168, 24 * 35, 24 * 100, 8760, 87600])
def test_any_horizon_has_a_few_ticks(hours):
    assert 2 <= len(time_axis(2025, 1, 1, hours).ticks) <= 8


def test_a_repeated_hour_carries_its_offset():
    texts = [format_time(datetime(2025, 10, 26, hour, tzinfo=UTC), MADRID) for hour in range(3)]
    assert [text[12:] for text in texts] == ["02:00 (UTC+0200)", "02:00 (UTC+0100)", "03:00"]
