"""The rows under a header, read column by column. What cannot be read is noted as a reject."""

from collections.abc import Mapping, Sequence
from functools import cache
from zoneinfo import available_timezones

import polars as pl

from tailrace.errors import InputError, suggest
from tailrace.transforms.readers.base import DateOrder, DecimalMark, Options, Parsed
from tailrace.transforms.readers.tabular import clock, dates, numbers
from tailrace.transforms.readers.tabular.columns import is_blank, tidy, without_blank_rows
from tailrace.transforms.readers.tabular.header import Header, fold
from tailrace.warehouse.schemas.ledger import REJECTS

FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "sim", "s", "si", "verdadeiro"), True)
FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "nao", "falso"), False)
LONGEST_VALUE = 80

Column = pl.Series | str | float | None


class Sheet:
    def __init__(self, header: Header, options: Options) -> None:
        self.header, self.options = header, options
        cells = without_blank_rows(header.body(len(header.names)))
        self.line, *columns = cells.get_columns()
        self._columns = columns[: len(header.names)]
        self._bad = pl.repeat(False, cells.height, eager=True)
        self._rejects = [REJECTS.empty()]
        for spare in columns[len(header.names) :]:
            if spare.count():
                self.reject(~is_blank(spare), None, "lies beyond the header's last column", spare)

    def cells(self, name: str) -> pl.Series:
        """A column as the file has it: untrimmed text, or a type of its own."""
        return self._columns[self.header.position(name)].rename(name)

    def text(self, name: str) -> pl.Series:
        return tidy(self.cells(name).cast(pl.String))

    def choice(self, name: str, meanings: Mapping[str, object], expected: str) -> pl.Series:
        """What each cell means, whatever its case and accents."""
        cells = self.text(name)
        known = {fold(word): meaning for word, meaning in meanings.items()}
        found = {
            cell: known[fold(cell)] for cell in cells.unique().drop_nulls() if fold(cell) in known
        }
        dtype = pl.Series(list(meanings.values())).dtype
        values = cells.replace_strict(found, default=None, return_dtype=dtype)
        self._reject_unread(cells, values, f"is not {expected}")
        return values

    def flag(self, name: str) -> pl.Series:
        return self.choice(name, FLAGS, "true or false")

    def number(self, name: str) -> pl.Series:
        return self.numbers([name])[name]

    def numbers(self, names: Sequence[str], apart: bool = False) -> dict[str, pl.Series]:
        """Columns that share a decimal mark. With `apart`, a bad cell spares its row."""
        columns = {name: self.cells(name) for name in names}
        written = {n: c.cast(pl.String) for n, c in columns.items() if not c.dtype.is_numeric()}
        mark = self._decimal_mark(list(written.values()))
        for name, cells in written.items():
            columns[name] = values = numbers.to_numbers(cells, mark)
            if values.null_count() > cells.null_count():
                unread = values.is_null() & ~numbers.means_no_value(cells)
                self.reject(unread, name, f"is not a number with a decimal {mark}", apart=apart)
        return {name: values.cast(pl.Float64) for name, values in columns.items()}

    def whole(self, name: str, least: int = 0, most: int = 1_000_000) -> pl.Series:
        """Whole numbers within bounds, and null for any other."""
        cells = self.cells(name)
        values = None
        if cells.dtype == pl.String:
            # Where no small number is allowed, 2.024 can only be a year with its thousands marked.
            digits = cells.str.replace(r"^(\d+)[.,](\d{3})$", "$1$2") if least > 999 else cells
            values = digits.cast(pl.Int64, strict=False)
        if values is None or (values.is_null() & cells.is_not_null() & ~self._bad).any():
            values = self.number(name)
        wrong = ((values % 1 != 0) | ~values.is_between(least, most)).fill_null(False)
        self.reject(wrong, name, f"is not a whole number from {least} to {most}")
        return (values.set(wrong, None) if wrong.any() else values).cast(pl.Int64)

    def stamps(
        self, name: str, cells: pl.Series | None = None, usual: DateOrder | None = None
    ) -> pl.DataFrame:
        """`wall` and `offset` of a column, or of `cells` cut from it."""
        cells = self.cells(name) if cells is None else cells
        if isinstance(cells.dtype, pl.Datetime | pl.Date):
            aware = getattr(cells.dtype, "time_zone", None) is not None
            offset = pl.lit(0 if aware else None, dtype=dates.OFFSET)
            wall = cells.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if aware else cells
            return (
                wall.cast(dates.WALL, strict=False)
                .to_frame("wall")
                .select(wall=dates.plausible(pl.col("wall")), offset=offset)
            )
        cells = cells.cast(pl.String)
        stamps = dates.to_stamps(cells, cache(lambda: usual or self._date_order(cells)))
        self._reject_unread(cells.rename(name), stamps["wall"], "is not a date and time")
        return stamps

    def days(self, year: pl.Series, month: pl.Series, name: str) -> pl.Series:
        """The midnight of each row's day of the month, which is in the column `name`."""
        day = self.whole(name, 1, 31)
        known = month.is_between(1, 12)
        first = pl.select(pl.date(pl.lit(year), pl.lit(month).clip(1, 12), 1)).to_series()
        self.reject(~known | (day > first.dt.days_in_month()), name, "is not a day of that month")
        return first.cast(dates.WALL) + clock.minutes((day - 1) * 24 * 60)

    def local(
        self, name: str, wall: pl.Series, zone: str | None, series: Sequence[pl.Series] = ()
    ) -> pl.Series:
        """Wall-clock times of `zone`, or else of the user's time zone, in UTC."""
        hint = "" if zone else "; if that is the wrong zone, use --timezone"
        zone = zone or self.timezone
        if all((part.dt.truncate("1d") == part).all() for part in (wall.head(100), wall)):
            times = clock.boundary(wall, zone)
        else:
            times = clock.to_utc(wall, zone, series)
        self._reject_unread(wall.rename(name), times, f"is skipped by the clocks of {zone}{hint}")
        return times

    def place(
        self,
        name: str,
        stamps: pl.DataFrame,
        zone: str | None = None,
        series: Sequence[pl.Series] = (),
    ) -> pl.Series:
        """`stamps` in UTC. Those with no offset are in `zone`, or else in the user's time zone."""
        wall, offset = stamps["wall"], stamps["offset"]
        if offset.count() == 0:
            return self.local(name, wall, zone, series)
        stated = (wall - offset).dt.replace_time_zone("UTC")
        if stated.count() == wall.count():
            return stated
        unstated = pl.select(pl.when(offset.is_null()).then(wall)).to_series()
        return stated.fill_null(self.local(name, unstated, zone, series))

    def times(
        self, name: str, zone: str | None = None, series: Sequence[pl.Series] = ()
    ) -> pl.Series:
        return self.place(name, self.stamps(name), zone, series)

    @property
    def timezone(self) -> str:
        zone = self.options.timezone
        try:
            pl.Series([0], dtype=dates.WALL).dt.replace_time_zone(zone or "?")
        except pl.exceptions.PolarsError:
            raise InputError(
                f"{self.header.file}: --timezone '{zone}' is not a time zone."
                + suggest(zone, sorted(available_timezones()))
            ) from None
        return zone

    def reject(
        self,
        where: pl.Series,
        field: str | None,
        reason: str,
        values: pl.Series | None = None,
        apart: bool = False,
    ) -> None:
        """Leave rows out. A row is blamed once, for its first fault."""
        where = where.fill_null(False) & ~self._bad
        if not where.any():
            return
        values = self.cells(field or "") if values is None else values
        shown = values.filter(where).cast(pl.String).str.strip_chars().str.head(LONGEST_VALUE)
        faults = pl.DataFrame({"line": self.line.filter(where), "value": shown}).with_columns(
            file=pl.lit(self.header.file), field=pl.lit(field), reason=pl.lit(reason)
        )
        self._rejects.append(REJECTS.conform(faults))
        if not apart:
            self._bad |= where

    def skip(self, where: pl.Series) -> None:
        """Leave out rows that are not at fault, such as hours not yet published."""
        self._bad |= where.fill_null(False)

    def rows(self, **columns: Column) -> pl.DataFrame:
        """The columns, with `file` and `line`, for the rows that have not been left out."""
        frame = self.line.to_frame().with_columns(
            pl.lit(self.header.file).alias("file"),
            **{name: pl.lit(v) if isinstance(v, str) else v for name, v in columns.items()},
        )
        return frame.filter(~self._bad) if self._bad.any() else frame

    def long_rows(
        self, wide: Mapping[str, pl.Series], label: str, value: str, **columns: Column
    ) -> pl.DataFrame:
        """`rows` again for each of the `wide` columns, less its empty cells."""
        cells = {str(position): values for position, values in enumerate(wide.values())}
        rows = self.rows(**columns, **cells)
        return pl.concat(
            rows.select(
                "file", "line", *columns, pl.lit(name).alias(label), pl.col(key).alias(value)
            )
            for key, name in zip(cells, wide, strict=True)
        ).drop_nulls(value)

    def parsed(self, **tables: pl.DataFrame) -> Parsed:
        return Parsed(tables, pl.concat(self._rejects))

    def error(self, where: pl.Series, field: str, cause: str) -> InputError:
        """Refuse the file for the first of these rows."""
        row = where.arg_true()[0]
        value = str(self.cells(field)[row])[:LONGEST_VALUE]
        return InputError(f"{self.header.file}, line {self.line[row]}: {field} {value!r} {cause}")

    def _reject_unread(self, cells: pl.Series, values: pl.Series, reason: str) -> None:
        if values.null_count() > cells.null_count():
            self.reject(values.is_null() & ~is_blank(cells), cells.name, reason)

    def _decimal_mark(self, columns: list[pl.Series]) -> DecimalMark:
        if mark := self.options.decimal or (numbers.decimal_mark(columns) if columns else "point"):
            return mark
        for cells in columns:
            if (unclear := numbers.is_ambiguous(cells, self.header.decimal)).any():
                raise self.error(
                    unclear,
                    cells.name,
                    "may have decimals or thousands; say --decimal point or --decimal comma",
                )
        return "point"

    def _date_order(self, cells: pl.Series) -> DateOrder:
        if order := self.options.dates or dates.date_order(cells):
            return order
        raise self.error(
            dates.is_two_way(cells),
            cells.name,
            "may have the day or the month first; say --dates day-first or --dates month-first",
        )
