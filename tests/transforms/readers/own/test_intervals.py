"""Hours, days and months as people label them. All the data are synthetic."""

from datetime import timedelta

import pytest

from tailrace.errors import InputError
from tests.transforms.readers.reading import read, utc, write

HOUR = timedelta(hours=1)
MIDNIGHT = utc("2025-01-13 03")


def prices(tmp_path, columns, times, **options):
    """Read a file in which the price of each row is its position."""
    rows = "".join(f"M;Z;{time};{n};BRL\n" for n, time in enumerate(times))
    return read(write(tmp_path, f"market;zone;{columns};price;currency\n{rows}"), **options)


def intervals(parsed):
    assert parsed.rejects.is_empty()
    return parsed.tables["prices"].sort("price").select("start", "hours").rows()


def hourly(first, count):
    return [(first + n * HOUR, 1) for n in range(count)]


@pytest.mark.parametrize(
    ("columns", "label", "is_guess"),
    [
        ("date;hour", "2025-01-13;{h:02}:00-{end:02}:00", False),
        ("date;hour", "2025-01-13;{h:02}:00 – {wrapped:02}:00", False),
        ("date;hour", "2025-01-13;{h:02}:00-{h:02}:59", False),
        ("fecha;hora", "13/01/2025;{h}-{end}", False),
        ("data;hora", "13/01/2025;{h}h às {end}h", False),
        ("start", "2025-01-13 {h:02}:00-{end:02}:00", False),
        ("start", "13/01/2025 {h:02}:00 - 13/01/2025 {end:02}:00", False),
        ("data;inicio;fim", "13/01/2025;{h:02}:00;{wrapped:02}:00", False),
        ("date;hour", "2025-01-13;{h:02}:00-03:00", False),
        ("start", "2025-01-13 {h:02}:00-03:00", False),
        ("date;hour", "2025-01-13;H{end}", False),
        ("date;hour", "2025-01-13;{h}h", False),
        ("date;Hour Ending", "2025-01-13;{end:02}:00", False),
        ("año;mes;día;hora", "2025;enero;13;{end}", False),
        ("date;hour", "2025-01-13;{end:02}:00", True),
        ("date;hour", "2025-01-13;{wrapped:02}:00", True),
        ("date;hour", "2025-01-13;{h:02}:59", True),
        ("date;hour;hours", "2025-01-13;{end}h;1", True),
        ("data_hora", "13/01/2025 {end:02}:00", True),
    ],
)
def test_the_hours_of_a_day(tmp_path, columns, label, is_guess):
    times = [label.format(h=h, end=h + 1, wrapped=(h + 1) % 24) for h in range(24)]
    parsed = prices(tmp_path, columns, times)
    assert intervals(parsed) == hourly(MIDNIGHT, 24)
    assert ["the end of its interval" in w for w in parsed.warnings] == [True] * is_guess


def test_a_few_ranges_are_not_offsets(tmp_path):
    times = ["2025-01-13;08:00-09:00", "2025-01-13;09:00-10:00"]
    assert intervals(prices(tmp_path, "date;hour", times)) == hourly(MIDNIGHT + 8 * HOUR, 2)
    single = prices(tmp_path, "date;hour", times[:1])
    assert intervals(single) == hourly(MIDNIGHT + 8 * HOUR, 1)
    assert "not as a UTC offset" in single.warnings[0]
    offset = prices(tmp_path, "start;hours", ["2025-01-13 00:00-03:00;24"], timezone="UTC")
    assert intervals(offset) == [(MIDNIGHT, 24)]


def test_starts_that_look_like_ends_are_questioned(tmp_path):
    with pytest.raises(InputError, match="look like the ends of intervals"):
        prices(tmp_path, "start", [f"2025-01-13 {h:02}:00" for h in range(1, 25)])
    times = [*(f"2025-01-13 {h:02}:00" for h in range(1, 24)), "2025-01-14 00:00"]
    assert "read as the starts" in prices(tmp_path, "timestamp", times).warnings[0]


@pytest.mark.parametrize(
    ("day", "labels", "first"),
    [
        ("2024-03-31", range(1, 24), "2024-03-30 23"),
        ("2024-03-31", [1, 2, *range(4, 25)], "2024-03-30 23"),
        ("2024-03-31", [f"{h}:00" for h in (1, 2, *range(4, 25))], "2024-03-30 23"),
        ("2024-03-31", [f"{h}:00" for h in (1, *range(3, 25))], "2024-03-30 23"),
        ("2024-03-31", [f"{h}-{h + 1}" for h in (0, 1, *range(3, 24))], "2024-03-30 23"),
        ("2024-10-27", [f"{h}:00" for h in (1, 2, 3, *range(3, 25))], "2024-10-26 22"),
        ("2024-10-27", [f"{h}:00" for h in (1, 2, *range(2, 25))], "2024-10-26 22"),
        ("2024-10-27", [f"{h}-{h + 1}" for h in (0, 1, 2, *range(2, 24))], "2024-10-26 22"),
    ],
)
def test_a_day_with_a_clock_change(tmp_path, day, labels, first):
    times = [f"{day};{label}" for label in labels]
    parsed = prices(tmp_path, "date;hour", times, timezone="Europe/Madrid")
    assert intervals(parsed) == hourly(utc(first), len(times))


def test_numbered_hours(tmp_path):
    times = [f"2025-01-13;{n}" for n in range(1, 97)]
    with pytest.raises(InputError, match="name the column 'hour_ending'"):
        prices(tmp_path, "date;hour", times[:23])
    assert intervals(prices(tmp_path, "date;hour_ending", times[:23])) == hourly(MIDNIGHT, 23)
    assert prices(tmp_path, "date;hour", times[:25]).rejects["line"].to_list() == [26]
    quarters = intervals(prices(tmp_path, "fecha;periodo", times))
    assert quarters == [(MIDNIGHT + n * HOUR / 4, 0.25) for n in range(96)]


@pytest.mark.parametrize(
    "months",
    [
        *("jan/25|fev/25", "Jan-25|Feb-25", "ene.-25|feb.-25", "enero de 2025|febrero de 2025"),
        *("January 2025|February 2025", "JAN25|FEV25", "202501|202502", "2025-jan|2025-fev"),
    ],
)
def test_months(tmp_path, months):
    expected = [(utc("2025-01-01 03"), 744), (utc("2025-02-01 03"), 672)]
    assert intervals(prices(tmp_path, "mês", months.split("|"))) == expected
    assert intervals(prices(tmp_path, "start", months.split("|")[1:])) == expected[1:]


@pytest.mark.parametrize(
    "day",
    [
        *("segunda-feira, 13 de janeiro de 2025", "lunes, 13 de enero de 2025", "13-ene-25"),
        *("Monday, January 13th, 2025", "13JAN2025", "seg 13/01/2025", "Jan-13-2025"),
    ],
)
def test_days_in_words(tmp_path, day):
    assert intervals(prices(tmp_path, "date;hours", [f"{day};24"])) == [(MIDNIGHT, 24)]


def test_days_with_no_year_are_not_months(tmp_path):
    with pytest.raises(InputError, match="'Jan-13' may be a day with no year"):
        prices(tmp_path, "start", ["Jan-13", "Jan-14", "Jan-15"])


def test_typical_days_are_not_taken_for_consecutive_days(tmp_path):
    times = [f"01/{month:02}/2025 {h}:00" for month in range(1, 13) for h in range(4)]
    for count in (12, 48):
        with pytest.raises(InputError, match="--dates"):
            prices(tmp_path, "start", times[:count])
    found = intervals(prices(tmp_path, "start", times, default_dates="day-first"))
    assert found[-4] == (utc("2025-12-01 03"), 1)
    days = [f"0{day}/02/2025 {h}:00" for day in (1, 2) for h in range(4)]
    assert "guessed to be day-first" in prices(tmp_path, "start", days).warnings[0]
