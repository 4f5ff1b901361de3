"""Find a file's possible headers, and convert the columns below one of them into typed rows."""

from collections.abc import Mapping, Sequence
from functools import cache
from zoneinfo import available_timezones

import polars as pl

from tailrace.errors import InputError, did_you_mean
from tailrace.transforms.readers.base import DateOrder, DecimalMark, File, Options
from tailrace.transforms.readers.tabular import clock, dates, numbers, units
from tailrace.transforms.readers.tabular.clock import Keys
from tailrace.transforms.readers.tabular.delimited import text_headers
from tailrace.transforms.readers.tabular.header import Header, name_key
from tailrace.transforms.readers.tabular.parquet import parquet_header
from tailrace.transforms.readers.tabular.rows import Rows
from tailrace.transforms.readers.tabular.workbook import worksheet_headers

FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "sim", "s", "si"), True)
FLAGS |= dict.fromkeys(("verdadeiro", "verdadero"), True)
FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "nao", "falso"), False)
TOO_LARGE = "is too large; a spreadsheet may have dropped its decimal point"


def candidate_headers(file: File) -> dict[str, list[Header]]:
    """Return the rows that may be a header, by the path of the file or of each worksheet."""
    if file.data.startswith(b"PAR1"):
        return {file.path: [parquet_header(file)]}
    if file.data.startswith(b"PK\x03\x04"):
        return worksheet_headers(file)
    if file.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file.path}: save this old or locked workbook as XLSX with no password")
    return {file.path: list(text_headers(file))}


class Sheet(Rows):
    """The rows below a header, with methods that return a column in a given type.

    `defaults_used` names the workspace's settings that decided something which the file does not.
    """

    def __init__(self, header: Header, options: Options) -> None:
        super().__init__(header, options)
        self.defaults_used: set[str] = set()

    def choice(self, name: str, meanings: Mapping[str, object], expected: str) -> pl.Series:
        """Return each cell's value in `meanings`, regardless of case and accents."""
        cells = self.text(name)
        known = {name_key(word): meaning for word, meaning in meanings.items()}
        keys = {cell: name_key(cell) for cell in cells.unique().drop_nulls()}
        found = {cell: known[key] for cell, key in keys.items() if key in known}
        dtype = pl.Series(list(meanings.values())).dtype
        values = cells.replace_strict(found, default=None, return_dtype=dtype)
        self._reject_unparsed(cells, values, f"is not {expected}")
        return values

    def flag(self, name: str) -> pl.Series:
        return self.choice(name, FLAGS, "true or false")

    def number(self, name: str) -> pl.Series:
        return self.numbers([name])[name]

    def numbers(
        self, names: Sequence[str], keep_row: bool = False, columns: Sequence[str] = ()
    ) -> dict[str, pl.Series]:
        """Return columns that share a decimal mark. With `keep_row`, a bad cell's row stays.

        `columns` are the stored columns that they become, whose names show their units.
        """
        stored = dict(zip(names, columns or names, strict=True))
        read = {name: self._without_unit(name, column) for name, column in stored.items()}
        as_text = {n: c.cast(pl.String) for n, c in read.items() if not c.dtype.is_numeric()}
        mark = self._decimal_mark(list(as_text.values()))
        for name, cells in as_text.items():
            values = numbers.parse_numbers(cells, mark)
            if values.null_count() > cells.null_count():
                if unit := units.unit_pattern(stored[name]):
                    values = numbers.parse_numbers(numbers.without_unit(cells, unit), mark)
                unparsed = values.is_null() & ~numbers.is_missing_value(cells)
                reason = "is a percentage, but this column is not"
                self.reject(
                    unparsed & (unit != "%") & _is_percent(cells), name, reason, None, keep_row
                )
                reason = f"is not a number with a decimal {mark}"
                unparsed &= (unit == "%") | ~_is_percent(cells)
                self.reject(unparsed, name, reason, keep_row=keep_row)
            read[name] = values
        for name in (name for name in names if stored[name] in units.FRACTION_COLUMNS):
            is_percent = _is_percent(self.cells(name)) | units.is_unit(self.stated_unit(name), "%")
            values = read[name].cast(pl.Float64)
            read[name] = (values / 100).round_sig_figs(15).zip_with(is_percent, values)
        return {name: values.cast(pl.Float64) for name, values in read.items()}

    def _without_unit(self, name: str, column: str) -> pl.Series:
        """Return a column's cells without their unit. Raise if the row of units gives another."""
        cells, unit = self.cells(name), units.unit_pattern(column)
        stated = self.stated_unit(name)
        if unit and stated and not units.is_unit(stated, f"{unit}|{units.NO_UNIT}"):
            raise self.header.error(
                f"the row below gives '{name}' in {stated}, which is not the unit of {column}. "
                "Units are never converted"
            )
        if unit and cells.dtype == pl.String:
            top = cells.head(numbers.SAMPLE_ROWS)
            if not numbers.without_unit(top, unit).equals(top):
                return numbers.without_unit(cells, unit)
        return cells

    def reject_too_large(
        self, columns: Mapping[str, pl.Series], limit: float, keep_row: bool = False
    ) -> dict[str, pl.Series]:
        """Reject the values that reach `limit`, and return the columns without them.

        If one was written as 1.174.125, its neighbour 980.375 has lost its decimal point too.
        """
        large = {
            n: (v.is_finite() & (v.abs() >= limit)).fill_null(False) for n, v in columns.items()
        }
        if not any(where.any() for where in large.values()):
            return dict(columns)
        grouped = {
            name: self.cells(name).cast(pl.String).str.contains(numbers.GROUPED).fill_null(False)
            & (values.abs() >= 1000).fill_null(False)
            for name, values in columns.items()
        }
        is_damaged = any((large[name] & grouped[name]).any() for name in columns)
        for name in columns:
            self.reject(large[name], name, TOO_LARGE, keep_row=keep_row)
            if is_damaged:
                reason = "may have lost its decimal point, like the values that are too large"
                self.reject(grouped[name] & ~large[name], name, reason, keep_row=keep_row)
                large[name] |= grouped[name]
        return {name: values.set(large[name], None) for name, values in columns.items()}

    def integer(self, name: str, minimum: int = 0, maximum: int = 1_000_000) -> pl.Series:
        """Return a column of integers. Reject other values, and those outside the bounds."""
        cells = self.cells(name)
        values = None
        if cells.dtype == pl.String:
            # If the minimum is 1000 or more, the mark in 2.024 must be a thousands separator.
            digits = cells.str.replace(r"^(\d+)[.,](\d{3})$", "$1$2") if minimum > 999 else cells
            values = digits.cast(pl.Int64, strict=False)
        if values is None or (values.is_null() & cells.is_not_null() & ~self._excluded).any():
            values = self.number(name)
        invalid = ((values % 1 != 0) | ~values.is_between(minimum, maximum)).fill_null(False)
        self.reject(invalid, name, f"is not a whole number from {minimum} to {maximum}")
        return (values.set(invalid, None) if invalid.any() else values).cast(pl.Int64)

    def timestamps(
        self, name: str, cells: pl.Series | None = None, order: DateOrder | None = None
    ) -> pl.DataFrame:
        """Return the local time `wall` and UTC `offset` of a column, or of `cells` from it."""
        cells = self.cells(name) if cells is None else cells
        if isinstance(cells.dtype, pl.Datetime | pl.Date):
            aware = getattr(cells.dtype, "time_zone", None) is not None
            offset = pl.lit(0 if aware else None, dtype=dates.OFFSET_DTYPE)
            wall = cells.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if aware else cells
            frame = wall.cast(dates.WALL_DTYPE, strict=False).to_frame("wall")
            return frame.select(wall=dates.null_if_out_of_range(pl.col("wall")), offset=offset)
        cells = cells.cast(pl.String).rename(name)
        if dates.lacks_year(cells):
            cause = "may be a day with no year; write the year with four digits"
            raise self.error(cells.is_not_null(), name, cause)
        timestamps = dates.parse_timestamps(cells, cache(lambda: order or self._date_order(cells)))
        self._reject_unparsed(cells.rename(name), timestamps["wall"], "is not a date and time")
        if (swapped := dates.half_swapped(cells, timestamps["wall"])) is not None:
            raise self.error(
                swapped,
                name,
                "seems to have its day and month swapped: only the dates up to the 12th were "
                "converted by a spreadsheet, and the others are still text. Import the original "
                "file again with its own order of dates",
            )
        return timestamps

    def calendar_days(self, year: pl.Series, month: pl.Series, name: str) -> pl.Series:
        """Return each row's date at midnight. The column `name` has the day of the month."""
        day = self.integer(name, 1, 31)
        valid = month.is_between(1, 12)
        first = pl.select(pl.date(pl.lit(year), pl.lit(month).clip(1, 12), 1)).to_series()
        self.reject(~valid | (day > first.dt.days_in_month()), name, "is not a day of that month")
        return first.cast(dates.WALL_DTYPE) + clock.minutes((day - 1) * 24 * 60)

    def wall_to_utc(
        self, name: str, wall: pl.Series, zone: str | None, series: Keys = ()
    ) -> pl.Series:
        """Convert local times to UTC from `zone`, or else from the user's time zone."""
        hint = "" if zone else "; if that is the wrong zone, use --timezone"
        zone = zone or self.timezone
        if all((part.dt.truncate("1d") == part).all() for part in (wall.head(100), wall)):
            times = clock.first_instant(wall, zone)
        else:
            times = clock.to_utc(wall, zone, series)
        self._reject_unparsed(wall.rename(name), times, f"is skipped by the clocks of {zone}{hint}")
        return times

    def timestamps_to_utc(
        self, name: str, timestamps: pl.DataFrame, zone: str | None = None, series: Keys = ()
    ) -> pl.Series:
        """Convert timestamps to UTC by their offset, or as local times if they have none."""
        wall, offset = timestamps["wall"], timestamps["offset"]
        if offset.count() == 0:
            return self.wall_to_utc(name, wall, zone, series)
        stated = (wall - offset).dt.replace_time_zone("UTC")
        if stated.count() == wall.count():
            return stated
        unstated = pl.select(pl.when(offset.is_null()).then(wall)).to_series()
        return stated.fill_null(self.wall_to_utc(name, unstated, zone, series))

    def times(self, name: str, zone: str | None = None, series: Keys = ()) -> pl.Series:
        """Return a column of times in UTC. Local times are in `zone`, or else in the user's."""
        return self.timestamps_to_utc(name, self.timestamps(name), zone, series)

    @property
    def timezone(self) -> str:
        zone = self.options.timezone
        try:
            pl.Series([0], dtype=dates.WALL_DTYPE).dt.replace_time_zone(zone or "?")
        except pl.exceptions.PolarsError:
            hint = did_you_mean(zone, sorted(available_timezones()))
            cause = f"--timezone '{zone}' is not a time zone.{hint}"
            raise InputError(f"{self.header.file}: {cause}") from None
        return zone

    def _decimal_mark(self, columns: list[pl.Series]) -> DecimalMark:
        if columns and (mark := self.options.decimal or numbers.infer_decimal_mark(columns)):
            return mark
        for cells in columns:
            if (ambiguous := numbers.is_ambiguous(cells, self.header.decimal)).any():
                if self.options.default_decimal:
                    self.defaults_used.add("decimal")
                    return self.options.default_decimal
                cause = (
                    "may have decimals or thousands; use --decimal point or --decimal comma, or "
                    "set `decimal` in tailrace.toml"
                )
                raise self.error(ambiguous, cells.name, cause)
        return "point"

    def _date_order(self, cells: pl.Series) -> DateOrder:
        if order := self.options.dates or dates.infer_date_order(cells):
            return order
        if self.options.default_dates:
            self.defaults_used.add("dates")
            return self.options.default_dates
        remedy = "use --dates day-first or --dates month-first, or set `dates` in tailrace.toml"
        if order := dates.guess_date_order(cells):
            self.warn(
                f"the dates in '{cells.name}' are guessed to be {order}, which makes them "
                f"consecutive days. To be sure, {remedy}"
            )
            return order
        cause = f"may have the day or the month first; {remedy}"
        raise self.error(dates.is_ambiguous(cells), cells.name, cause)


def _is_percent(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.contains(r"%\s*$").fill_null(False)
