"""Parse dates and times in many formats, into a local (wall-clock) time and a UTC offset."""

import re
from collections.abc import Callable
from datetime import datetime

import polars as pl

from tailrace.transforms.readers.base import DateOrder
from tailrace.transforms.readers.tabular.columns import CELL, FULL_WIDTH, TYPED_NUMBER, map_cells

WALL_DTYPE = pl.Datetime("us")
OFFSET_DTYPE = pl.Duration("us")
MONTHS = {
    name: str(number)
    for names in (
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "ene feb mar abr may jun jul ago sep oct nov dic",
    )
    for number, name in enumerate(names.split(), start=1)
}
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2}
ZONE_HOURS |= {"eet": 2, "eest": 3, "brt": -3, "brst": -2}
COMMON_FORMAT = re.compile(
    r"(?:\d{4}-\d\d-\d\d|\d\d(?P<mark>[-/.])\d\d(?P=mark)\d{4})"
    r"(?:(?P<gap>[ T])\d\d:\d\d(?:(?P<second>:\d\d)(?P<fraction>\.0+)?)?"
    r"(?P<zone>Z|[+-][01]\d(?::?[0-5]\d)?)?)?",
    re.ASCII,
)
ANY_FORMAT = (
    r"^(?<first>[0-9]{1,4})[-/. ](?<middle>[0-9]{1,2}|\pL{3,10})\.?,?[-/. ](?<last>[0-9]{1,4})"
    r"(?:[t ,]+(?<hour>[0-9]{1,2})(?:[:h.](?<minute>[0-5][0-9])?"
    r"(?:[:.](?<second>[0-5][0-9](?:[.,][0-9]+)?))?)? ?(?<half>[ap])?(?:\.? ?m\.?)?)?"
    r" ?\(?(?<zone>" + "|".join(ZONE_HOURS) + r")?"
    r"(?:(?<sign>[+-])(?<zone_hour>[01]?[0-9]):?(?<zone_minute>[0-5][0-9])?)?\)?$"
)
# The first letters of the days of the week. Spanish `martes` is whole, because `mar` is a month.
WEEKDAYS = "mon|tue|wed|thu|fri|sat|sun|seg|ter|qua|qui|sex|s[aá]b|dom|lun|martes|mi[eé]|jue|vie"
MONTH_ONLY = r"(?i)^(?:\pL{3,}\D*\d+|\d{4}[-/m ]?(?:\d\d?|\pL{3,}\.?)|\d\d?[-/]\d{4})$"
# Other formats are first rewritten into one that ANY_FORMAT matches.
REWRITES = (
    (r"\s+", " "),
    (r"""^["']|"$""", ""),
    (rf"^(?:{WEEKDAYS})\pL*(?:-feira)?\.?,? (\d\d?\D+\d|\d{{4}}-|\pL)", "$1"),
    (r"^(\d\d?|\pL+\.? \d\d?)(?:st|nd|rd|th|\.?[º°])", "$1"),
    (r" (?:del?|of|às|as|a las|at|-) ", " "),
    (r"(\d:\d\d) ?h(?:rs?|s)?$", "$1"),
    (r"^(\d\d?)(\pL{3,10})(\d\d|\d{4})\b", "$1 $2 $3"),
    (r"^(\d{4})(\d\d)(\d\d)[t ]?(\d\d)(\d\d)(\d\d)?", "$1-$2-$3 $4:$5:$6"),
    (r":(z|[+-].*)?$", "$1"),
    (r"^(\d{4})(\d\d)(\d\d)\b", "$1-$2-$3"),
    (r"^(\d{4})[-/m ](\d\d?|\pL{3,10})\.?$", "$1-$2-1"),
    (r"^((?:19|20)\d\d)(0[1-9]|1[0-2])$", "$1-$2-1"),
    (r"^(\d\d?)[-/ ](\d{4})$", "$2-$1-1"),
    (r"^(\pL{3,10})\.?,?[-/ ]?['\u{2019}]?(\d\d|\d{4})$", "1 $1 $2"),
    (r"^(\pL{3,10})\.?[-/ ](\d\d?),?[-/ ](\d{4}|\d\d\b)", "$2 $1 $3"),
)
# A spreadsheet stores a date as days since this one. Only 1927 to 2119 is accepted as a date.
SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
SPREADSHEET_DAYS = (10_000, 80_000)
CONVERTED = r"^\d{4}-|^\d{5}\b"  # A spreadsheet's date, or its number of days.
DAY_AND_MONTH: dict[DateOrder, tuple[str, str]] = {
    "day-first": ("first", "middle"),
    "month-first": ("middle", "first"),
}
SAMPLE_ROWS = 2000  # Rows examined first. A larger sample is surer, but slower.
YEAR_RANGE = (1800, 2200)  # A date outside these years is treated as a typing error.


def infer_date_order(cells: pl.Series) -> DateOrder | None:
    """Return whether the day or the month comes first, or None if the dates do not show it."""
    top = _day_month_parts(cells.head(SAMPLE_ROWS))
    if (top["first"] > 12).sum() > SAMPLE_ROWS / 10:
        return "day-first"
    dates = _day_month_parts(cells.str.head(10).unique())
    majority = int((dates["first"] > 12).sum()) - int((dates["middle"] > 12).sum())
    if majority:
        return "day-first" if majority > 0 else "month-first"
    if (dates["first"] == dates["middle"]).all() or (dates["mark"] == ".").all():
        return "day-first"
    return None


def guess_date_order(cells: pl.Series) -> DateOrder | None:
    """Return the order that makes consecutive days of dates that have several times a day.

    The other order gives one day of each month. That is likely too, as typical days, if it is the
    first day of every month, or the first day of some months written day first.
    """
    days = _day_month_parts(cells.str.head(10).unique()).unique(["first", "middle"])
    if days.height < 2 or cells.n_unique() <= 2 * days.height:
        return None
    for order, (day, month) in DAY_AND_MONTH.items():
        if days[month].n_unique() == 1 and (days[day].sort().diff().drop_nulls() == 1).all():
            may_be_typical = days[month][0] == 1 and order == "month-first"
            return None if may_be_typical or days.height == len(set(MONTHS.values())) else order
    return None


def half_swapped(cells: pl.Series, wall: pl.Series) -> pl.Series | None:
    """Return which cells a spreadsheet has converted with day and month exchanged, if any.

    It converts the dates that are valid in its own order, and leaves those after the 12th as text.
    """
    # Such a column has both kinds of cell in every month, so a sample from all of it shows them.
    sample = cells.gather_every(cells.len() // SAMPLE_ROWS + 1).str.contains(CONVERTED)
    if sample.all() or not sample.any():
        return None
    is_converted = cells.str.contains(CONVERTED) & wall.is_not_null()
    is_text = _day_month_parts(cells, keep_all=True)["first"].is_not_null() & wall.is_not_null()
    converted, texts = wall.filter(is_converted).dt.date(), wall.filter(is_text).dt.date()
    if texts.is_empty() or (texts.dt.day() <= 12).any() or (converted.dt.day() > 12).any():
        return None
    parts = converted.dt.year(), converted.dt.day(), converted.dt.month()
    exchanged = pl.select(pl.date(*map(pl.lit, parts))).to_series()
    span, other_span = (
        pl.concat([days, texts]).sort().diff().dt.total_days().sum()
        for days in (converted, exchanged)
    )
    differs = is_converted & (wall.dt.day() != wall.dt.month())
    return differs if differs.any() and other_span <= span else None


def lacks_year(cells: pl.Series) -> bool:
    """Return whether cells such as 'Jan-13' and 'Jan-14' are days, and not months of two years."""
    pattern = r"^\s*(\pL{3,10})\.?[-/ ]?(?:[0-2]\d|3[01])\s*$"
    if not cells.head(SAMPLE_ROWS).str.contains(pattern).any():
        return False
    months = cells.unique(maintain_order=True).str.extract(pattern).drop_nulls()
    return 2 * (months == months.shift()).sum() >= max(months.len() - 1, 1)


def is_ambiguous(cells: pl.Series) -> pl.Series:
    """Return which cells would be a different date with the day and the month exchanged."""
    parts = _day_month_parts(cells, keep_all=True)
    return parts["first"] != parts["middle"]


def parse_timestamps(cells: pl.Series, order: Callable[[], DateOrder]) -> pl.DataFrame:
    """Return the local time `wall` and the stated UTC `offset` of each cell.

    `wall` is null where the cell is not a time. `order` is called only for cells that are not
    in a common ISO format.
    """
    timestamps = _parse_common_format(cells, order)
    # A second format is common too: the offset of summer time, or a date alone at midnight.
    for read in (_parse_common_format, _parse_distinct_cells):
        if timestamps["wall"].count() == cells.count():
            break
        unparsed = (timestamps["wall"].is_null() & cells.is_not_null()).arg_true()
        more = read(cells.gather(unparsed), order)
        timestamps = pl.DataFrame(
            [column.scatter(unparsed, more[column.name]) for column in timestamps]
        )
    return timestamps


def _day_month_parts(cells: pl.Series, keep_all: bool = False) -> pl.DataFrame:
    pattern = r"""^[\s"']*(?<first>[0-9]{1,2})(?<mark>[-/. ])(?<middle>[0-9]{1,2})[-/. ][0-9]"""
    parts = cells.str.extract_groups(pattern).struct.unnest()
    parts = parts.with_columns(pl.col("first", "middle").cast(pl.Int32))
    return parts if keep_all else parts.drop_nulls()


def _parse_common_format(cells: pl.Series, order: Callable[[], DateOrder]) -> pl.DataFrame:
    """Parse, quickly, the cells in the first common format found. The others are null."""
    matches = (COMMON_FORMAT.fullmatch(cell or "") for cell in cells.head(20))
    if (first := next(filter(None, matches), None)) is None:
        return pl.DataFrame(schema={"wall": WALL_DTYPE, "offset": OFFSET_DTYPE}).clear(cells.len())
    pattern = "%Y-%m-%d"
    if mark := first["mark"]:
        pattern = mark.join(("%d", "%m", "%Y") if order() == "day-first" else ("%m", "%d", "%Y"))
    if first["gap"]:
        pattern += first["gap"] + "%H:%M" + (":%S" if first["second"] else "")
    offset = None
    if zone := first["zone"]:
        offset = datetime.strptime(zone.ljust(5, "0") if zone != "Z" else zone, "%z").utcoffset()
    pattern += (first["fraction"] or "") + (zone or "")
    wall = CELL.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    walls = map_cells(cells, null_if_out_of_range(wall.dt.replace_time_zone(None)))
    return walls.to_frame("wall").with_columns(offset=pl.lit(offset, dtype=OFFSET_DTYPE))


def _parse_distinct_cells(cells: pl.Series, order: Callable[[], DateOrder]) -> pl.DataFrame:
    rows = cells.to_frame("cell")
    distinct = rows.unique()
    read = distinct.hstack(_parse_any_format(distinct, order()))
    return rows.join(read, on="cell", how="left", maintain_order="left")


def _parse_any_format(cells: pl.DataFrame, order: DateOrder) -> pl.DataFrame:
    text = pl.col("cell").str.replace_many(FULL_WIDTH).str.strip_chars().str.to_lowercase()
    for pattern, rewritten in REWRITES:
        text = text.str.replace_all(pattern, rewritten)
    parts = cells.with_columns(parts=text.str.extract_groups(ANY_FORMAT)).unnest("parts")

    def integer(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64).fill_null(0)

    first, last = pl.col("first"), pl.col("last")
    middle = pl.col("middle").str.head(3).replace(MONTHS)
    century = pl.when(integer("last") < 70).then(2000).otherwise(1900)
    year = integer("last") + pl.when(last.str.len_bytes() == 2).then(century).otherwise(0)
    day_first = pl.col("middle").str.contains(r"\pL") | (order == "day-first")
    day = (
        pl.when(first.str.len_bytes() == 4)
        .then(pl.format("{}-{}-{}", first, middle, last))
        .when(day_first)
        .then(pl.format("{}-{}-{}", year, middle, first))
        .otherwise(pl.format("{}-{}-{}", year, first, middle))
    ).str.to_datetime("%Y-%m-%d", time_unit="us", strict=False)
    afternoon = (pl.col("half") == "p").cast(pl.Int64) * 12
    hour = pl.coalesce(integer("hour") % 12 + afternoon, integer("hour"))
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0).round()
    seconds = hour * 3600 + integer("minute") * 60 + second.cast(pl.Int64)
    from_text = pl.when(seconds <= 86_400).then(day + pl.duration(seconds=seconds))

    serial = pl.col("cell").str.strip_chars().str.strip_suffix(TYPED_NUMBER).str.replace(",", ".")
    serial = serial.cast(pl.Float64, strict=False)
    serial = pl.when(serial.is_between(*SPREADSHEET_DAYS)).then(serial)
    from_serial = SPREADSHEET_EPOCH + pl.duration(seconds=(serial * 86_400).round().cast(pl.Int64))

    sign = pl.col("sign").replace_strict({"+": 1, "-": -1}, default=None)
    minutes = pl.coalesce(
        sign * (integer("zone_hour") * 60 + integer("zone_minute")),
        pl.col("zone").replace_strict(ZONE_HOURS, default=None) * 60,
    )
    wall = null_if_out_of_range(pl.coalesce(from_text, from_serial))
    return parts.select(wall=wall, offset=pl.duration(minutes=minutes))


def null_if_out_of_range(wall: pl.Expr) -> pl.Expr:
    first, last = (datetime.fromisoformat(f"{year}-01-01") for year in YEAR_RANGE)
    return pl.when(wall.is_between(first, last)).then(wall)
