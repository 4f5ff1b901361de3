"""The rows below a header, with the rejects and the warnings that reading them gives."""

from collections.abc import Callable, Mapping

import polars as pl

from tailrace.errors import InputError, format_location
from tailrace.transforms.readers.base import Options, Parsed
from tailrace.transforms.readers.tabular.columns import (
    TYPED_NUMBER,
    is_blank,
    normalise_text,
    without_blank_rows,
)
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.labels import join_spellings, similar_spellings
from tailrace.transforms.readers.tabular.margins import count_footer_rows, units_row
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.ledger import REJECTS

MAX_SHOWN_CHARS = 80  # Showing more of a bad cell helps to find it, but lengthens messages.
# A column with more distinct values is not compared for spellings. More would be slower.
MAX_LABELS = 5000

Column = pl.Series | str | float | None


class Rows:
    """The rows below a header. A row with a cell that cannot be read is recorded as a reject."""

    def __init__(self, header: Header, options: Options) -> None:
        self.header, self.options = header, options
        cells = without_blank_rows(header.body(len(header.names)))
        self._warnings: list[str] = []
        self._has_similar_labels = False
        self._units = units_row(cells)
        cells = cells.slice(1) if self._units else cells
        if count := count_footer_rows(cells):
            line, *footer = cells.row(-count)
            first = next(str(cell).strip() for cell in footer if str(cell or "").strip())
            rows = "this row is" if count == 1 else f"the {count} rows from here are"
            self.warn(f"{rows} left out as totals or notes ('{first[:MAX_SHOWN_CHARS]}')", line)
            cells = cells.head(-count)
        for line, warning in header.warnings():
            if cells.height and line <= cells["line"][-1]:
                self.warn(warning, line)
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

    def text(self, name: str, respell: Callable[[str], str] | None = None) -> pl.Series:
        """Return a column as plain text, with each label as `respell` writes it."""
        cells, labels = normalise_text(self.cells(name).cast(pl.String))
        if respell and (changes := {old: new for old in labels if (new := respell(old)) != old}):
            cells = cells.replace(changes)
        self._has_similar_labels |= labels.len() <= MAX_LABELS and bool(similar_spellings(labels))
        return cells

    def stated_unit(self, name: str) -> str:
        """Return a column's cell in the row of units, or '' if there is none."""
        return self._units[self.header.position(name)] if self._units else ""

    def warn(self, warning: str, line: int | None = None) -> None:
        """Record a guess or a doubt, about one line or the whole table."""
        self._warnings.append(f"{format_location(self.header.file, line)}: {warning}")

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
        shown = shown.str.replace(TYPED_NUMBER, "")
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
        """Return the reader's result: these tables, and the rejects and warnings so far."""
        warnings = list(self._warnings)
        for name in tables if self._has_similar_labels else ():
            tables[name], joined = join_spellings(TABLES[name], tables[name])
            warnings += joined
        return Parsed(tables, pl.concat(self._rejects), tuple(dict.fromkeys(warnings)))

    def error(self, where: pl.Series, field: str, cause: str) -> InputError:
        """Return an error that refuses the file and names the first of the rows `where`."""
        row = where.arg_true()[0]
        value = str(self.cells(field)[row])[:MAX_SHOWN_CHARS]
        return InputError(f"{self.header.file}, line {self.line[row]}: {field} {value!r} {cause}")

    def _reject_unparsed(self, cells: pl.Series, values: pl.Series, reason: str) -> None:
        if values.null_count() > cells.null_count():
            self.reject(values.is_null() & ~is_blank(cells), cells.name, reason)
