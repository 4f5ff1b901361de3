"""Read the ways in which people label hours: as ranges, or by their ends."""

import polars as pl

from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.columns import CELL, map_cells

TIME = r"(?:\d{1,2}(?:[:h.]\d\d(?::\d\d)?)?|\d{4})(?: ?(?:h(?:rs?|s)?|[ap]\.? ?m\.?))?"
UNTIL = r"(?: ?[-–—−~] ?| (?:to|a|as|às|até|ate|hasta|a las) )"
DAY = r"\d{1,4}[-/. ]\w+\.?[-/. ]\d{1,4}"
RANGE = (
    rf"(?i)^\s*(?:(?<day>{DAY})(?<gap>[ t,]+| - ))?(?:(?:das?|de|from) )?[(\[]?(?<first>{TIME})"
    rf"(?<until>{UNTIL}|/)(?:(?<last_day>{DAY})[ t,]+)?(?<last>{TIME})[)\]]?\s*$"
)
MAX_WEST_MINUTES = 12 * 60  # No time zone is further behind UTC.
MAX_USUAL_WEST_MINUTES = 10 * 60  # Hawaii.
SAMPLE_ROWS = 20  # Rows examined at each end for a range. More would be slower.


def as_time(cells: pl.Series) -> pl.Series:
    """Return times of day such as '8', '8h', '0800' or '8.30 hs' in the form '8:00'."""
    # A spreadsheet stores a time of day as a time on its day zero, at the end of 1899.
    time = CELL.str.replace(r"^1899-12-3[01] ", "").str.replace(r"^1900-01-01 00", "24")
    time = time.str.replace(r"(?i)(\d) ?h(?:rs?|s)?\.?$", "$1")
    time = time.str.replace(r"^(\d\d?)[.hH]?(\d\d)$", "$1:$2").str.replace(r"^(\d\d?)$", "$1:00")
    distinct = cells.unique().drop_nulls()
    times = map_cells(distinct, time)
    return cells if times.equals(distinct) else cells.replace(distinct, times)


def split_ranges(cells: pl.Series) -> pl.DataFrame | None:
    """Return the parts of cells such as '08:00-09:00' or '13/01/2025 8h a 9h', if there are any.

    `first` and `last` are times of day. `first` is null in a cell that is not a range.
    """
    sample = pl.concat([cells.head(SAMPLE_ROWS), cells.tail(SAMPLE_ROWS)])
    # In ISO 8601, a time with seconds may be followed by an offset, which has none.
    is_offset = sample.str.contains(r"\d:\d\d:\d\d-\d\d(?::?\d\d)?\s*$")
    if not (sample.str.contains(RANGE) & ~is_offset).any():
        return None
    distinct = cells.unique().drop_nulls()
    parts = distinct.str.extract_groups(RANGE).struct.unnest()
    parts = parts.with_columns(as_time(parts["first"]), as_time(parts["last"]), cell=distinct)
    return cells.to_frame("cell").join(parts, on="cell", how="left", maintain_order="left")


def are_ranges(parts: pl.DataFrame, zone_minutes: int) -> bool | None:
    """Return whether cells such as '08:00-09:00' are ranges, and not times with a UTC offset.

    The result is None if all show one range that could be either. `zone_minutes` is how far the
    user's time zone is behind UTC.
    """
    first, last = (_minutes(name) for name in ("first", "last"))
    pairs = parts.drop_nulls("first").unique(["first", "last", "until"])
    cannot_be_offset = (
        ~pl.col("until").is_in(["-", " -"])
        | pl.col("last_day").is_not_null()
        | pl.col("last").str.contains(r"(?i)[ap]|:.*:")
        | (last > MAX_WEST_MINUTES)
    )
    if pairs.select(cannot_be_offset.any()).item():
        return True
    pairs = pairs.select(first, last, "gap", "day").sort("first")
    starts, ends = pairs["first"], pairs["last"]
    if (ends == 0).all():
        return None if (starts >= 23 * 60).all() else False
    if pairs.height > 1:
        ends = ends.replace(0, 24 * 60)
        return bool((starts < ends).all() and (starts >= ends.shift()).all()) or (
            ends.n_unique() > 2 and ends.n_unique() == starts.n_unique()
        )
    if ends[0] <= starts[0] or ends[0] == zone_minutes or pairs["gap"][0] in ("T", "t"):
        return False
    # After an ISO date, an offset is more likely, unless few people live that far west.
    is_iso = pairs["day"].str.contains(r"^\d{4}-").any()
    is_range = not is_iso or ends[0] - starts[0] <= 60 or ends[0] > MAX_USUAL_WEST_MINUTES
    return None if is_range else False


def _minutes(name: str) -> pl.Expr:
    hour, minute = (pl.col(name).str.extract(r"^(\d+):?(\d\d)?", group) for group in (1, 2))
    return (60 * hour.cast(pl.Int64) + minute.cast(pl.Int64).fill_null(0)).alias(name)


def as_ends(wall: pl.Series, cells: pl.Series, series: clock.Keys) -> pl.Series | None:
    """Return the times if they show that they are the ends of intervals, and otherwise None.

    Such a day does not begin with 00:00. It closes with 24:00, 23:59, or 00:00 of the same date.
    """
    times = wall.drop_nulls()
    if times.len() < 2:
        return None
    marks = pl.concat([times.head(1), times.tail(1), pl.Series([times.min(), times.max()])])
    first, last, earliest, latest = marks.dt.strftime("%H:%M")
    if earliest != "00:00":
        if latest == "23:59" and not (wall.dt.minute() == 58).any():
            return _round_up_last_minute(wall)
        has_24 = cells.dtype == pl.String and cells.str.contains(r"(?:^|[ T])24[:hH]").any()
        return wall if has_24 else None
    if last == "00:00" and first not in ("00:00", latest):
        ends = wall + clock.minutes((wall == wall.dt.truncate("1d")).cast(pl.Int64) * 24 * 60)
        rising = (pl.col("end").diff().dt.total_seconds() >= 0).over("series").all()
        return ends if clock.with_series_id(series, end=ends).select(rising).item() else None
    return None


def _round_up_last_minute(wall: pl.Series) -> pl.Series:
    """Return the times with 08:59 as 09:00, and likewise 08:14, 08:29 and 08:44."""
    is_last = (wall.dt.minute() % 15 == 14).cast(pl.Int64)
    return wall.dt.truncate("1m") + clock.minutes(is_last)


def range_edges(first: pl.Series, last: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return where ranges begin and end: '23:00-00:00', '23:00-23:59' and '23:01-24:00' alike."""
    is_inclusive = (first.dt.minute() % 15 == 1) & (last.dt.minute() % 15 == 0)
    first, last = first - clock.minutes(is_inclusive.cast(pl.Int64)), _round_up_last_minute(last)
    return first, last + clock.minutes((last < first).cast(pl.Int64) * 24 * 60)
