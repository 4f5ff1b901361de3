"""Read the interval of each row of a user's table, from the columns that give its time."""

from collections.abc import Callable
from datetime import datetime
from zoneinfo import ZoneInfo

import polars as pl

from tailrace.transforms.readers.own.periods import MIN_DAY_HOURS, numbered_starts
from tailrace.transforms.readers.tabular import clock, dates, hours
from tailrace.transforms.readers.tabular.header import name_key
from tailrace.transforms.readers.tabular.sheet import Sheet
from tailrace.transforms.timeline import HOUR

Names = dict[str, str]  # The name in the file of each column that is given.
Interval = tuple[pl.Series, pl.Series | None]  # The start, and the hours if the time shows them.
# Given local ends, this returns the length of each row in hours.
Lengths = Callable[[pl.Series], pl.Series]

# A number of an hour may be decorated, as in 'H1', 'HE 01', 'Hora 1' and '1ª'.
HOUR_NUMBER = r"(?i)^(?:he?|hora|hour)? ?(\d{1,3})(?:[.,]0*)?[ªº°]?(?: hora)?$"
TIME_OF_DAY = r"(?i):|\d ?(?:h\b|h[rs\d]|[ap]\.? ?m)|^0\d{3}$"
START_NAMES = ("start", "inicio")  # Names which state that a time is not an end.
NO_STEP = "one start gives no time step; add a column 'hours' or 'end'"


def read_intervals(
    sheet: Sheet, names: Names, series: clock.Keys, given: pl.Series | None, infer_step: bool
) -> dict[str, pl.Series]:
    """Return the columns `start` and `hours`. `given` is the file's own column of hours.

    With `infer_step`, a table with neither `hours` nor `end` gets the step between its starts.
    """

    def lengths(start: pl.Series, zone: str = "UTC") -> pl.Series:
        if given is not None:
            return given
        if not infer_step:
            raise sheet.header.error("there must be a column 'hours' or 'end'")
        steps = clock.infer_hours(start, zone, series)
        if start.count() and not steps.count():
            raise sheet.header.error(NO_STEP)
        return steps

    names = _with_times_of_day(sheet, names)
    may_be_ends = infer_step and "end" not in names
    if "start" in names or not names.keys() & {"hour", "hour_ending"}:
        start, shown = _read_times(sheet, names, series, lengths if may_be_ends else None)
    else:
        start, shown = _read_day_and_hour(sheet, names, series, lengths)
    field = names.get("end") or names.get("hour_ending") or names.get("hour")
    if "end" in names:
        timestamps = sheet.timestamps(names["end"])
        shown = _hours_until(sheet, names["end"], start, timestamps["wall"], timestamps["offset"])
    if shown is None:
        if given is None and start.n_unique() == 1 and _is_month(sheet, names):
            local = start.dt.convert_time_zone(sheet.timezone).dt.replace_time_zone(None)
            end = clock.first_instant(local.dt.offset_by("1mo"), sheet.timezone)
            return {"start": start, "hours": clock.hours_between(start, end)}
        return {"start": start, "hours": lengths(start, sheet.timezone)}
    if given is not None:
        differs = (given - shown).abs() > 1e-3
        sheet.reject(differs, field or _time_column(names), "disagrees with hours")
        shown = shown.fill_null(given)
    return {"start": start, "hours": shown}


def _time_column(names: Names) -> str:
    return names.get("start") or names.get("date") or names["month"]


def _is_month(sheet: Sheet, names: Names) -> bool:
    if "month" in names:
        return not names.keys() & {"date", "hour", "hour_ending"}
    return bool(sheet.text(_time_column(names)).str.contains(dates.MONTH_ONLY).all())


def _with_times_of_day(sheet: Sheet, names: Names) -> Names:
    """Return the names, with a `start` and an `end` beside a `date` taken as times of that day."""
    if "start" not in names:
        return names
    others = [names[c] for c in ("date", "hour", "hour_ending", "month", "year") if c in names]
    if not others:
        return names
    is_time = hours.as_time(sheet.text(names["start"])).str.contains(r"^\d\d?:").all()
    if is_time and "date" in names and not names.keys() & {"hour", "hour_ending"}:
        renamed = {"start": "hour", "end": "hour_ending"}
        return {renamed.get(column, column): name for column, name in names.items()}
    cause = f"'{others[0]}' cannot be used with '{names['start']}'. Did you mean 'hours'?"
    raise sheet.header.error(cause)


def _read_days(sheet: Sheet, names: Names) -> pl.Series:
    """Return each row's local midnight, from a date or from a year, a month and perhaps a day."""
    if "year" not in names or "month" not in names:
        return sheet.timestamps(_time_column(names))["wall"].dt.truncate("1d")
    if "date" in names and not sheet.text(names["date"]).str.contains(r"^\d\d?$").any():
        return sheet.timestamps(names["date"])["wall"].dt.truncate("1d")
    year = sheet.integer(names["year"], *dates.YEAR_RANGE)
    month = sheet.text(names["month"]).str.to_lowercase().str.head(3).replace(dates.MONTHS)
    month = month.cast(pl.Int64, strict=False)
    is_valid = month.is_between(1, 12).fill_null(False)
    sheet.reject(~is_valid, names["month"], "is not a month")
    if "date" in names:
        return sheet.calendar_days(year, month, names["date"])
    first = pl.date(pl.lit(year), pl.lit(month).clip(1, 12), 1)
    return pl.select(first).to_series().cast(dates.WALL_DTYPE)


def _read_times(sheet: Sheet, names: Names, series: clock.Keys, ends: Lengths | None) -> Interval:
    """Read one column of dates and times. Given `ends`, they may be the ends of intervals."""
    name = _time_column(names)
    if "year" in names and "month" in names:
        return clock.first_instant(_read_days(sheet, names), sheet.timezone), None
    cells = sheet.cells(name)
    if cells.dtype == pl.String and (parts := _ranges(sheet, name, cells, dated=True)) is not None:
        first = sheet.timestamps(name, parts["day"] + " " + parts["first"])["wall"]
        last_day = parts["last_day"].fill_null(parts["day"])
        last = sheet.timestamps(name, last_day + " " + parts["last"])["wall"]
        return _read_range(sheet, name, first, last, series)
    timestamps = sheet.timestamps(name)
    if ends and not timestamps["offset"].count():
        if (wall := hours.as_ends(timestamps["wall"], cells, series)) is not None:
            if name_key(name) in START_NAMES:
                raise sheet.header.error(
                    f"'{name}' closes each day with midnight and does not begin it with 00:00, so "
                    "its times look like the ends of intervals. If they are, name the column "
                    "'timestamp'. If they are starts, write midnight as 00:00 of the next day"
                )
            return _from_ends(sheet, name, wall, series, ends, is_guess=True), None
        _warn_if_shifted(sheet, name, timestamps["wall"])
    return sheet.timestamps_to_utc(name, timestamps, series=series), None


def _read_day_and_hour(sheet: Sheet, names: Names, series: clock.Keys, ends: Lengths) -> Interval:
    day, name = _read_days(sheet, names), names.get("hour") or names["hour_ending"]
    text = sheet.text(name)
    labels = text.unique().drop_nulls()

    def on_day(column: str, times: pl.Series) -> pl.DataFrame:
        cells = day.dt.to_string("%Y-%m-%d ") + hours.as_time(times)
        return sheet.timestamps(column, cells, "day-first")

    if "hour" in names and (end := names.get("hour_ending")):
        first, last = on_day(name, text)["wall"], on_day(end, sheet.text(end))["wall"]
        return _read_range(sheet, end, first, last, series)
    if (parts := _ranges(sheet, name, text, dated=False)) is not None:
        first, last = (on_day(name, parts[side])["wall"] for side in ("first", "last"))
        return _read_range(sheet, name, first, last, series)
    if not labels.str.contains(TIME_OF_DAY).any():
        is_from_one = "hour" not in names or labels.str.contains("(?i)^he|[ªº°]").any()
        number = _hour_numbers(sheet, name, text, labels)
        return numbered_starts(sheet, name, day, number, series, is_from_one), None
    timestamps = on_day(name, text)
    if not timestamps["offset"].count():
        wall = hours.as_ends(timestamps["wall"], hours.as_time(labels), series)
        if wall is not None or "hour" not in names:
            wall = timestamps["wall"] if wall is None else wall
            return _from_ends(sheet, name, wall, series, ends, is_guess="hour" in names), None
        _warn_if_shifted(sheet, name, timestamps["wall"])
    start = sheet.timestamps_to_utc(name, timestamps, series=series)
    return start if "hour" in names else start - clock.minutes(60 * ends(start)), None


def _ranges(sheet: Sheet, name: str, cells: pl.Series, dated: bool) -> pl.DataFrame | None:
    """Return the parts of a column of ranges of hours, or None if it holds other times."""
    parts = hours.split_ranges(cells)
    if parts is None or bool(parts["day"].count()) != dated:
        return None
    offset = datetime(2025, 1, 1, tzinfo=ZoneInfo(sheet.timezone)).utcoffset() or 0 * HOUR
    verdict = hours.are_ranges(parts, round(-60 * (offset / HOUR)))
    if verdict is False:
        return None
    if verdict is None:
        example = cells.drop_nulls()[0]
        sheet.warn(f"{name} '{example}' is read as a range of hours, and not as a UTC offset")
    is_other = cells.is_not_null() & (parts["first"].is_null() | (parts["day"].is_null() == dated))
    sheet.reject(is_other, name, "is not a range of hours, as the other rows are")
    return parts


def _read_range(
    sheet: Sheet, name: str, first: pl.Series, last: pl.Series, series: clock.Keys
) -> Interval:
    first, last = hours.range_edges(first, last)
    start = sheet.wall_to_utc(name, first, None, series)
    return start, _hours_until(sheet, name, start, last)


def _hours_until(
    sheet: Sheet, name: str, start: pl.Series, wall: pl.Series, offset: pl.Series | None = None
) -> pl.Series:
    end = (
        start.clear(start.len()) if offset is None else (wall - offset).dt.replace_time_zone("UTC")
    )
    if end.count() < wall.count():
        end = end.fill_null(clock.end_to_utc(wall, start, sheet.timezone))
    lengths = clock.hours_between(start, end)
    sheet.reject(lengths <= 0, name, "is not after the start")
    return lengths


def _from_ends(
    sheet: Sheet, name: str, wall: pl.Series, series: clock.Keys, lengths: Lengths, is_guess: bool
) -> pl.Series:
    """Return the starts of the intervals that end at the local times `wall`."""
    if is_guess:
        sheet.warn(
            f"'{name}' closes the day with midnight and does not begin it with 00:00, so each "
            "time is read as the end of its interval"
        )
    length = clock.minutes(60 * lengths(wall.dt.replace_time_zone("UTC")))
    # At a clock change, an end may be written in the offset of its start, or in its own.
    by_start = clock.to_utc(wall - length, sheet.timezone, series)
    by_end = clock.to_utc(wall, sheet.timezone, series) - length
    start = max(by_start, by_end, key=lambda times: times.drop_nulls().n_unique())
    sheet.reject(start.is_null() & wall.is_not_null(), name, "is skipped by the clocks")
    return start


def _warn_if_shifted(sheet: Sheet, name: str, wall: pl.Series) -> None:
    """Warn if times run from 01:00 to midnight, as whole days do when labelled by their ends."""
    first, last = wall.min(), wall.max()
    if not isinstance(first, datetime) or not isinstance(last, datetime):
        return
    is_shifted = f"{first:%H:%M}" in ("00:15", "00:30", "01:00") and f"{last:%H:%M}" == "00:00"
    if is_shifted and name_key(name) not in START_NAMES and wall.n_unique() >= MIN_DAY_HOURS:
        sheet.warn(
            f"'{name}' runs from {first:%H:%M} to midnight, and is read as the starts of "
            "intervals. If these are their ends, give the columns 'date' and 'hour_ending'"
        )


def _hour_numbers(sheet: Sheet, name: str, text: pl.Series, labels: pl.Series) -> pl.Series:
    """Return the number in each cell of `text`, whose distinct values are `labels`."""
    if labels.str.contains(r"^[0-9]{1,3}$").all():
        return text.cast(pl.Int64)
    number = text.str.extract(HOUR_NUMBER).cast(pl.Int64, strict=False)
    sheet.reject(text.is_not_null() & number.is_null(), name, "is not an hour")
    return number
