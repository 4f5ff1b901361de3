"""Dates and times as people write them, into a wall-clock time and the offset stated with it."""

import re
from collections.abc import Callable
from datetime import datetime

import polars as pl

from tailrace.transforms.readers.base import DateOrder
from tailrace.transforms.readers.tabular.columns import CELL, each

WALL = pl.Datetime("us")
OFFSET = pl.Duration("us")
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
COMMON = re.compile(
    r"(?:\d{4}-\d\d-\d\d|\d\d(?P<mark>[-/.])\d\d(?P=mark)\d{4})"
    r"(?:(?P<gap>[ T])\d\d:\d\d(?:(?P<second>:\d\d)(?P<fraction>\.0+)?)?"
    r"(?P<zone>Z|[+-][01]\d(?::?[0-5]\d)?)?)?",
    re.ASCII,
)
STAMP = (
    r"^(?<first>[0-9]{1,4})[-/. ](?<middle>[0-9]{1,2}|\pL{3,9})\.?[-/. ](?<last>[0-9]{1,4})"
    r"(?:[t ,]+(?<hour>[0-9]{1,2})(?:[:h.](?<minute>[0-5][0-9])?"
    r"(?:[:.](?<second>[0-5][0-9](?:[.,][0-9]+)?))?)? ?(?<half>[ap])?(?:\.? ?m\.?)?)?"
    r" ?\(?(?<zone>" + "|".join(ZONE_HOURS) + r")?"
    r"(?:(?<sign>[+-])(?<zone_hour>[01]?[0-9]):?(?<zone_minute>[0-5][0-9])?)?\)?$"
)
# Shorter spellings, rewritten so that STAMP reads them.
REWRITES = (
    (r"\s+", " "),
    (r"""^["']|"$""", ""),
    (r" de ", " "),
    (r"^(\d{4})(\d\d)(\d\d)[t ]?(\d\d)(\d\d)(\d\d)?", "$1-$2-$3 $4:$5:$6"),
    (r":(z|[+-].*)?$", "$1"),
    (r"^(\d{4})(\d\d)(\d\d)\b", "$1-$2-$3"),
    (r"^(\d{4})[-/](\d\d?)$", "$1-$2-1"),
    (r"^(\d\d?|\pL{3,9})[-/ ](\d{4})$", "$2-$1-1"),
    (r"^(\pL{3,9})\.? (\d\d?),? (\d{4})", "$2 $1 $3"),
)
# A spreadsheet counts days from here. Only 1927 to 2119 is taken for a date.
SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
SPREADSHEET_DAYS = (10_000, 80_000)
DAY_AND_MONTH: dict[DateOrder, tuple[str, str]] = {
    "day-first": ("first", "middle"),
    "month-first": ("middle", "first"),
}
SAMPLE_ROWS = 2000
YEARS = (1800, 2200)


def date_order(cells: pl.Series) -> DateOrder | None:
    """The order that the dates prove; None if they could be read either way, differently."""
    top = _two_way(cells.head(SAMPLE_ROWS))
    if (top["first"] > 12).sum() > SAMPLE_ROWS / 10:
        return "day-first"
    dates = _two_way(cells.str.head(10).unique())
    lead = int((dates["first"] > 12).sum()) - int((dates["middle"] > 12).sum())
    if lead:
        return "day-first" if lead > 0 else "month-first"
    if (dates["first"] == dates["middle"]).all() or (dates["mark"] == ".").all():
        return "day-first"
    # Hours that run on from one day into the next are not one day out of each month.
    days = dates.unique(["first", "middle"])
    if days.height > 1 and cells.n_unique() > 2 * days.height:
        for order, (day, month) in DAY_AND_MONTH.items():
            if days[month].n_unique() == 1 and (days[day].sort().diff().drop_nulls() == 1).all():
                return order
    return None


def is_two_way(cells: pl.Series) -> pl.Series:
    """Where day and month could change places."""
    parts = _two_way(cells, keep_all=True)
    return parts["first"] != parts["middle"]


def to_stamps(cells: pl.Series, order: Callable[[], DateOrder]) -> pl.DataFrame:
    """`wall` and `offset` for each cell. `wall` is null where the cell is not a time.

    `order` is asked only if some cell does not begin with its year.
    """
    stamps = _like_the_first(cells, order)
    # A second spelling is usual too: the offset of summer time, or a bare date at midnight.
    for read in (_like_the_first, _each_spelling):
        if stamps["wall"].count() == cells.count():
            break
        rest = (stamps["wall"].is_null() & cells.is_not_null()).arg_true()
        more = read(cells.gather(rest), order)
        stamps = pl.DataFrame([column.scatter(rest, more[column.name]) for column in stamps])
    return stamps


def _two_way(cells: pl.Series, keep_all: bool = False) -> pl.DataFrame:
    pattern = r"""^[\s"']*(?<first>[0-9]{1,2})(?<mark>[-/. ])(?<middle>[0-9]{1,2})[-/. ][0-9]"""
    parts = cells.str.extract_groups(pattern).struct.unnest()
    parts = parts.with_columns(pl.col("first", "middle").cast(pl.Int32))
    return parts if keep_all else parts.drop_nulls()


def _like_the_first(cells: pl.Series, order: Callable[[], DateOrder]) -> pl.DataFrame:
    """The fast way, for the cells that share one common spelling with the first that has one."""
    first = next(filter(None, (COMMON.fullmatch(cell or "") for cell in cells.head(20))), None)
    if first is None:
        return pl.DataFrame(schema={"wall": WALL, "offset": OFFSET}).clear(cells.len())
    spelling = "%Y-%m-%d"
    if mark := first["mark"]:
        spelling = mark.join(("%d", "%m", "%Y") if order() == "day-first" else ("%m", "%d", "%Y"))
    if first["gap"]:
        spelling += first["gap"] + "%H:%M" + (":%S" if first["second"] else "")
    offset = None
    if zone := first["zone"]:
        offset = datetime.strptime(zone.ljust(5, "0") if zone != "Z" else zone, "%z").utcoffset()
    spelling += (first["fraction"] or "") + (zone or "")
    wall = CELL.str.to_datetime(spelling, time_unit="us", strict=False, cache=False)
    walls = each(cells, plausible(wall.dt.replace_time_zone(None)))
    return walls.to_frame("wall").with_columns(offset=pl.lit(offset, dtype=OFFSET))


def _each_spelling(cells: pl.Series, order: Callable[[], DateOrder]) -> pl.DataFrame:
    rows = cells.to_frame("cell")
    distinct = rows.unique()
    read = distinct.hstack(_in_any_format(distinct, order()))
    return rows.join(read, on="cell", how="left", maintain_order="left")


def _in_any_format(cells: pl.DataFrame, order: DateOrder) -> pl.DataFrame:
    text = pl.col("cell").str.strip_chars().str.to_lowercase()
    for pattern, rewritten in REWRITES:
        text = text.str.replace_all(pattern, rewritten)
    parts = cells.with_columns(parts=text.str.extract_groups(STAMP)).unnest("parts")

    def whole(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64).fill_null(0)

    first, last = pl.col("first"), pl.col("last")
    middle = pl.col("middle").str.head(3).replace(MONTHS)
    century = pl.when(whole("last") < 70).then(2000).otherwise(1900)
    year = whole("last") + pl.when(last.str.len_bytes() == 2).then(century).otherwise(0)
    day_first = pl.col("middle").str.contains(r"\pL") | (order == "day-first")
    day = (
        pl.when(first.str.len_bytes() == 4)
        .then(pl.format("{}-{}-{}", first, middle, last))
        .when(day_first)
        .then(pl.format("{}-{}-{}", year, middle, first))
        .otherwise(pl.format("{}-{}-{}", year, first, middle))
    ).str.to_datetime("%Y-%m-%d", time_unit="us", strict=False)
    afternoon = (pl.col("half") == "p").cast(pl.Int64) * 12
    hour = pl.coalesce(whole("hour") % 12 + afternoon, whole("hour"))
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0).round()
    seconds = hour * 3600 + whole("minute") * 60 + second.cast(pl.Int64)
    written = pl.when(seconds <= 86_400).then(day + pl.duration(seconds=seconds))

    serial = pl.col("cell").str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)
    serial = pl.when(serial.is_between(*SPREADSHEET_DAYS)).then(serial)
    counted = SPREADSHEET_EPOCH + pl.duration(seconds=(serial * 86_400).round().cast(pl.Int64))

    sign = pl.col("sign").replace_strict({"+": 1, "-": -1}, default=None)
    minutes = pl.coalesce(
        sign * (whole("zone_hour") * 60 + whole("zone_minute")),
        pl.col("zone").replace_strict(ZONE_HOURS, default=None) * 60,
    )
    return parts.select(
        wall=plausible(pl.coalesce(written, counted)), offset=pl.duration(minutes=minutes)
    )


def plausible(wall: pl.Expr) -> pl.Expr:
    first, last = (datetime.fromisoformat(f"{year}-01-01") for year in YEARS)
    return pl.when(wall.is_between(first, last)).then(wall)
