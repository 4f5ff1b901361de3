"""Find a file's possible headers, and convert the columns below one of them into typed rows."""

from collections.abc import Mapping, Sequence
from functools import cache
from zoneinfo import available_timezones

import polars as pl

from tailrace.errors import InputError, did_you_mean
from tailrace.transforms.readers.base import DateOrder, DecimalMark, File, Options, Parsed
from tailrace.transforms.readers.tabular import clock, dates, numbers
from tailrace.transforms.readers.tabular.clock import Keys
from tailrace.transforms.readers.tabular.columns import is_blank, normalise_text, without_blank_rows
from tailrace.transforms.readers.tabular.delimited import text_headers
from tailrace.transforms.readers.tabular.header import Header, name_key
from tailrace.transforms.readers.tabular.parquet import parquet_header
from tailrace.transforms.readers.tabular.workbook import worksheet_headers
from tailrace.warehouse.schemas.ledger import REJECTS

FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "sim", "s", "si", "verdadeiro"), True)
FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "nao", "falso"), False)
MAX_SHOWN_CHARS = 80  # Showing more of a bad cell helps to find it, but lengthens messages.

Column = pl.Series | str | float | None


def candidate_headers(file: File) -> dict[str, list[Header]]:
    """Return the rows that may be a header, by the path of the file or of each worksheet."""
    if file.data.startswith(b"PAR1"):
        return {file.path: [parquet_header(file)]}
    if file.data.startswith(b"PK\x03\x04"):
        return worksheet_headers(file)
    if file.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file.path}: save this old or locked workbook as XLSX with no password")
    return {file.path: list(text_headers(file))}


class Sheet:
    """The rows below a header. A row with a cell that cannot be read is recorded as a reject."""

    def __init__(self, header: Header, options: Options) -> None:
        self.header, self.options = header, options
        cells = without_blank_rows(header.body(len(header.names)))
        self.line, *columns = cells.get_columns()
        self._columns = columns[: len(header.names)]
        self._excluded = pl.repeat(False, cells.height, eager=True)
        self._rejects = [REJECTS.empty()]
        for extra in columns[len(header.names) :]:
            if extra.count():
                self.reject(~is_blank(extra), None, "lies beyond the header's last column", extra)

    def cells(self, name: str) -> pl.Series:
        """Return a column as it is in the file: untrimmed text, or the file's own type."""
        return self._columns[self.header.position(name)].rename(name)

    def text(self, name: str) -> pl.Series:
        return normalise_text(self.cells(name).cast(pl.String))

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

    def numbers(self, names: Sequence[str], keep_row: bool = False) -> dict[str, pl.Series]:
        """Return columns that share a decimal mark. With `keep_row`, a bad cell's row stays."""
        columns = {name: self.cells(name) for name in names}
        as_text = {n: c.cast(pl.String) for n, c in columns.items() if not c.dtype.is_numeric()}
        mark = self._decimal_mark(list(as_text.values()))
        for name, cells in as_text.items():
            columns[name] = values = numbers.parse_numbers(cells, mark)
            if values.null_count() > cells.null_count():
                unparsed = values.is_null() & ~numbers.is_missing_value(cells)
                reason = f"is not a number with a decimal {mark}"
                self.reject(unparsed, name, reason, keep_row=keep_row)
        return {name: values.cast(pl.Float64) for name, values in columns.items()}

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
        cells = cells.cast(pl.String)
        timestamps = dates.parse_timestamps(cells, cache(lambda: order or self._date_order(cells)))
        self._reject_unparsed(cells.rename(name), timestamps["wall"], "is not a date and time")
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

    def reject(
        self,
        where: pl.Series,
        field: str | None,
        reason: str,
        values: pl.Series | None = None,
        keep_row: bool = False,
    ) -> None:
        """Record the rows `where` as rejects, and exclude them unless `keep_row` is set."""
        where = where.fill_null(False) & ~self._excluded  # Only a row's first error is recorded.
        if not where.any():
            return
        values = self.cells(field or "") if values is None else values
        shown = values.filter(where).cast(pl.String).str.strip_chars().str.head(MAX_SHOWN_CHARS)
        rejects = pl.DataFrame({"line": self.line.filter(where), "value": shown}).with_columns(
            file=pl.lit(self.header.file), field=pl.lit(field), reason=pl.lit(reason)
        )
        self._rejects.append(REJECTS.conform(rejects))
        if not keep_row:
            self._excluded |= where

    def skip(self, where: pl.Series) -> None:
        """Exclude rows without rejecting them, such as hours that are not yet published."""
        self._excluded |= where.fill_null(False)

    def rows(self, **columns: Column) -> pl.DataFrame:
        """Return a frame of `columns`, with `file` and `line`, without the excluded rows."""
        frame = self.line.to_frame().with_columns(
            pl.lit(self.header.file).alias("file"),
            **{name: pl.lit(v) if isinstance(v, str) else v for name, v in columns.items()},
        )
        return frame.filter(~self._excluded) if self._excluded.any() else frame

    def long_rows(
        self, wide: Mapping[str, pl.Series], label: str, value: str, **columns: Column
    ) -> pl.DataFrame:
        """Return a row for each non-empty cell of `wide`, with its column's name in `label`."""
        cells = {str(position): values for position, values in enumerate(wide.values())}
        rows = self.rows(**columns, **cells)
        return pl.concat(
            rows.select(
                "file", "line", *columns, pl.lit(name).alias(label), pl.col(key).alias(value)
            )
            for key, name in zip(cells, wide, strict=True)
        ).drop_nulls(value)

    def parsed(self, **tables: pl.DataFrame) -> Parsed:
        """Return the reader's result: these tables, and the rejects recorded so far."""
        return Parsed(tables, pl.concat(self._rejects))

    def error(self, where: pl.Series, field: str, cause: str) -> InputError:
        """Return an error that refuses the file and names the first of the rows `where`."""
        row = where.arg_true()[0]
        value = str(self.cells(field)[row])[:MAX_SHOWN_CHARS]
        return InputError(f"{self.header.file}, line {self.line[row]}: {field} {value!r} {cause}")

    def _reject_unparsed(self, cells: pl.Series, values: pl.Series, reason: str) -> None:
        if values.null_count() > cells.null_count():
            self.reject(values.is_null() & ~is_blank(cells), cells.name, reason)

    def _decimal_mark(self, columns: list[pl.Series]) -> DecimalMark:
        if columns and (mark := self.options.decimal or numbers.infer_decimal_mark(columns)):
            return mark
        for cells in columns:
            if (ambiguous := numbers.is_ambiguous(cells, self.header.decimal)).any():
                cause = "may have decimals or thousands; use --decimal point or --decimal comma"
                raise self.error(ambiguous, cells.name, cause)
        return "point"

    def _date_order(self, cells: pl.Series) -> DateOrder:
        if order := self.options.dates or dates.infer_date_order(cells):
            return order
        cause = "may have the day or the month first; use --dates day-first or --dates month-first"
        raise self.error(dates.is_ambiguous(cells), cells.name, cause)
