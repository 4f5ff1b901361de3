"""Our own tables with one row for each plant, unit or interval."""

import polars as pl

from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.own.intervals import INTERVAL, read_intervals
from tailrace.transforms.readers.own.layouts import Layout
from tailrace.transforms.readers.own.portuguese import SYNONYMS
from tailrace.transforms.readers.tabular.columns import CELL, each
from tailrace.transforms.readers.tabular.sheet import Sheet
from tailrace.warehouse.schemas.power import RENEWABLES, RESERVES
from tailrace.warehouse.schemas.series import SERIES_TABLES
from tailrace.warehouse.schemas.table import Table

Columns = dict[str, pl.Series]

# Series that any system may use. Our other tables belong to the system of their folder.
SHARED_SERIES = ("prices", "wind", "demand")
REGULAR = (*SERIES_TABLES, RENEWABLES, RESERVES)
CURRENCIES = {"PLD": "BRL", "CMO": "BRL", "OMIE": "EUR"}
MAX_UNITS = 999
# Water through a plant of about 92% efficiency. It turns a constant productivity into a head.
TYPICAL_MW_PER_M3S_M = 0.009
FOREBAY = tuple(f"forebay_a{degree}" for degree in range(5))


def read_long(layout: Layout, sheet: Sheet) -> Parsed:
    table, given = layout.table, layout.columns(sheet.header)
    columns = typed(layout, sheet, given)
    if "start" in table.dtypes:
        names = [c.name for c in table.columns if c.dtype == pl.String and c.name in columns]
        series = [columns[name] for name in names if name in (table.key or names)]
        regular = table in REGULAR or "scenario" in table.key
        columns |= read_intervals(sheet, given, series, columns.get("hours"), regular)
    if table.name == "plants":
        columns |= _plant_heads(sheet, given, columns)
    if table.name == "lines":
        columns |= {"file_line": sheet.line, "line": _line_ids(columns)}
    if table.name == "prices" and "currency" not in columns:
        columns["currency"] = columns["market"].replace_strict(CURRENCIES, default=None)
        if columns["currency"].count() < columns["market"].count():
            raise sheet.header.error("prices needs a column 'currency'")

    rows = sheet.rows(**(owner(table, sheet) | columns))
    return sheet.parsed(**{table.name: _each_unit(rows) if "count" in columns else rows})


def owner(table: Table, sheet: Sheet) -> dict[str, str | None]:
    """Whose rows they are, unless a column says."""
    name = sheet.options.system or "own"
    return {column: name for column in ("system", "source") if column in table.dtypes}


def typed(layout: Layout, sheet: Sheet, given: dict[str, str]) -> Columns:
    """Each given column in its declared type, except those that place the interval."""
    declared = {column.name: column for column in layout.table.columns}
    columns: Columns = {}
    numeric = []
    for column, name in given.items():
        field = declared.get(column)
        if column in INTERVAL:
            continue
        if column == "count":
            columns[column] = sheet.whole(name, 1, MAX_UNITS)
        elif field is None or field.dtype.is_float():
            numeric.append(column)
        elif field.dtype.is_integer():
            columns[column] = sheet.whole(name)
        elif field.dtype == pl.Boolean:
            columns[column] = sheet.flag(name)
        elif field.choices:
            words = {word: c for c in field.choices for word in (c, *SYNONYMS.get(c, ()))}
            columns[column] = sheet.choice(name, words, f"one of {', '.join(field.choices)}")
        else:
            columns[column] = sheet.text(name)
    if "currency" in columns:
        columns["currency"] = each(columns["currency"], CELL.str.to_uppercase())
    numbers = sheet.numbers([given[column] for column in numeric])
    return columns | {column: numbers[given[column]] for column in numeric}


def _plant_heads(sheet: Sheet, given: dict[str, str], columns: Columns) -> Columns:
    """A constant head is a flat forebay over a tailrace at zero; so is a constant productivity."""
    blank = pl.repeat(None, sheet.line.len(), dtype=pl.Float64, eager=True)

    def values(column: str) -> pl.Series:
        return columns.get(column, blank)

    levels = (*FOREBAY, "tailrace_m")
    per_head = ("head_m", "productivity_mw_per_m3s_m", "head_loss_m", "head_loss_pct")
    for column, replaced in (("head_m", levels), ("productivity_mw_per_m3s", levels + per_head)):
        if column in given:
            sheet.reject(~(values(column) > 0), given[column], "must be above 0")
            for other in replaced:
                both = values(column).is_not_null() & (values(other) != 0)
                sheet.reject(both, given[column], f"cannot be given together with {other}")

    constant = values("productivity_mw_per_m3s")
    head = values("head_m").fill_null(constant / TYPICAL_MW_PER_M3S_M)
    forebay = head.fill_null(values("forebay_a0"))
    advice = "needs forebay_a0, head_m or productivity_mw_per_m3s"
    sheet.reject(forebay.is_null(), given["plant"], advice)
    return {
        "name": columns.get("name", columns["plant"]).fill_null(columns["plant"]),
        "forebay_a0": forebay,
        "tailrace_m": (head * 0).fill_null(values("tailrace_m")),
        "productivity_mw_per_m3s_m": (constant * 0 + TYPICAL_MW_PER_M3S_M).fill_null(
            values("productivity_mw_per_m3s_m")
        ),
    }


def _line_ids(columns: Columns) -> pl.Series:
    """A line with no id is FROM-TO, and those in parallel with it FROM-TO-2 onwards."""
    ends = pl.concat_str("from_bus", "to_bus", separator="-", ignore_nulls=True)
    nth = pl.int_range(1, pl.len() + 1).over("from_bus", "to_bus")
    default = pl.when(nth > 1).then(pl.format("{}-{}", ends, nth)).otherwise(ends)
    ids = pl.coalesce("line", default) if "line" in columns else default
    return pl.DataFrame(columns).select(ids).to_series()


def _each_unit(rows: pl.DataFrame) -> pl.DataFrame:
    """A row with a count stands for that many units, UNIT-1 onwards."""
    numbered = rows.with_columns(number=pl.int_ranges(1, pl.col("count").fill_null(1) + 1))
    return numbered.explode("number").with_columns(
        unit=pl.when(pl.col("count").is_null())
        .then("unit")
        .otherwise(pl.format("{}-{}", "unit", "number"))
    )
