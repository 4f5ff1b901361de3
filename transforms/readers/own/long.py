"""Read a user's table in long form: one row for each plant, unit or interval."""

import re

import polars as pl

from tailrace.transforms.curves.faults import POINT_TABLES
from tailrace.transforms.curves.plants import TYPICAL_MW_PER_M3S_M
from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.own.intervals import read_intervals
from tailrace.transforms.readers.own.layouts import INTERVAL_COLUMNS, Layout
from tailrace.transforms.readers.own.points import check_order
from tailrace.transforms.readers.own.subjects import check_is_inflow
from tailrace.transforms.readers.own.synonyms import SYNONYMS
from tailrace.transforms.readers.tabular.sheet import Sheet
from tailrace.warehouse.schemas.power import RENEWABLES, RESERVES
from tailrace.warehouse.schemas.series import SERIES_TABLES
from tailrace.warehouse.schemas.table import Table

Columns = dict[str, pl.Series]

# Any system may use these series. A user's other tables belong to the system of their folder.
SHARED_SERIES = ("prices", "wind", "demand")
FIXED_STEP_TABLES = (*SERIES_TABLES, RENEWABLES, RESERVES)
MARKET_CURRENCIES = {"PLD": "BRL", "CMO": "BRL", "OMIE": "EUR"}
CURRENCY_SYMBOLS = {"R$": "BRL", "€": "EUR", "US$": "USD", "£": "GBP"}
# A value of a series this large has lost its decimal point. The Amazon's floods stay below this
# flow, and no grid that Tailrace can model comes near this power.
MAX_VALUES = {"flow_m3s": 4e5, "power_mw": 1e6, "available_mw": 1e6, "price": 1e6}
MAX_VALUES |= {f"{flow}_m3s": 4e5 for flow in ("inflow", "outflow", "turbined", "spilled")}
# In other currencies, such as the Colombian peso, a price of a million is ordinary.
LIMITED_CURRENCIES = ("BRL", "EUR", "USD", "GBP")
MAX_UNITS = 999  # A higher `count` is treated as a typing error.
FOREBAY_COLUMNS = tuple(f"forebay_a{degree}" for degree in range(5))


def read_long(layout: Layout, sheet: Sheet) -> Parsed:
    table, given = layout.table, layout.columns(sheet.header)
    if table.name == "inflows":
        check_is_inflow(sheet.header, given["flow_m3s"])
    columns = read_columns(layout, sheet, given)
    if "start" in table.dtypes:
        names = [c.name for c in table.columns if c.dtype == pl.String and c.name in columns]
        series = [columns[name] for name in names if name in (table.key or names)]
        infer_step = table in FIXED_STEP_TABLES or "scenario" in table.key
        columns |= read_intervals(sheet, given, series, columns.get("hours"), infer_step)
    if table.name == "plants":
        columns |= _plant_heads(sheet, given, columns)
    if table.name == "lines":
        columns |= {"file_line": sheet.line, "line": _line_ids(columns)}
    if table.name == "prices":
        columns["currency"] = _currencies(sheet, given["price"], columns)
    for column in (name for name in MAX_VALUES if name in columns and "start" in table.dtypes):
        check_sizes(sheet, column, {given[column]: columns[column]}, columns.get("currency"))

    rows = sheet.rows(**(owner_columns(table, sheet) | columns))
    if table.name in POINT_TABLES:
        check_order(table.name, rows)
    return sheet.parsed(**{table.name: _expand_counts(rows) if "count" in columns else rows})


def check_sizes(
    sheet: Sheet, column: str, values: Columns, currency: pl.Series | None, keep_row: bool = False
) -> Columns:
    """Return the `values` of `column`, after rejecting those that are too large for it."""
    limit = MAX_VALUES[column]
    if not any((each.abs() >= limit).any() for each in values.values()):
        return values
    if column == "price" and currency is not None and not currency.is_in(LIMITED_CURRENCIES).all():
        return values
    return sheet.reject_too_large(values, limit, keep_row)


def _currencies(sheet: Sheet, price_name: str, columns: Columns) -> pl.Series:
    """Return each price's currency: from its column, the price's unit, or else the market."""
    if "currency" in columns:
        return columns["currency"]
    unit = f"{price_name} {sheet.stated_unit(price_name)}".upper()
    if stated := re.search(r"(R\$|US\$|[€£]|(?<![A-Z])[A-Z]{3})\s*[/_]\s*MWH", unit):
        return pl.repeat(CURRENCY_SYMBOLS.get(stated[1], stated[1]), sheet.line.len(), eager=True)
    markets = columns["market"].str.to_uppercase().str.strip_suffix(".")
    currency = markets.replace_strict(MARKET_CURRENCIES, default=None)
    if currency.count() < markets.count():
        raise sheet.header.error("prices needs a column 'currency'")
    return currency


def _currency_code(text: str) -> str:
    code = text.upper().rstrip(".")
    return CURRENCY_SYMBOLS.get(code, code)


def owner_columns(table: Table, sheet: Sheet) -> dict[str, str]:
    """Return the default values of the table's `system` and `source` columns."""
    name = sheet.options.system or "own"
    return {column: name for column in ("system", "source") if column in table.dtypes}


def read_columns(layout: Layout, sheet: Sheet, given: dict[str, str]) -> Columns:
    """Return the `given` columns in their declared types, except the dates and times."""
    declared = {column.name: column for column in layout.table.columns}
    columns: Columns = {}
    numeric = []
    for column, name in given.items():
        field = declared.get(column)
        if column in INTERVAL_COLUMNS:
            continue
        if column == "count":
            columns[column] = sheet.integer(name, 1, MAX_UNITS)
        elif field is None or field.dtype.is_float():
            numeric.append(column)
        elif field.dtype.is_integer():
            columns[column] = sheet.integer(name)
        elif field.dtype == pl.Boolean:
            columns[column] = sheet.flag(name)
        elif field.choices:
            words = {word: c for c in field.choices for word in (c, *SYNONYMS.get(c, ()))}
            columns[column] = sheet.choice(name, words, f"one of {', '.join(field.choices)}")
        elif column == "currency":
            columns[column] = sheet.text(name, _currency_code)
        else:
            columns[column] = sheet.text(name)
    numbers = sheet.numbers([given[column] for column in numeric], columns=numeric)
    return columns | {column: numbers[given[column]] for column in numeric}


def _plant_heads(sheet: Sheet, given: dict[str, str], columns: Columns) -> Columns:
    """Return the plants' names, and their levels and specific productivity.

    A constant head becomes a constant forebay level above a tailrace at 0 m. A constant
    productivity is first converted to a constant head.
    """
    nulls = pl.repeat(None, sheet.line.len(), dtype=pl.Float64, eager=True)

    def values(column: str) -> pl.Series:
        return columns.get(column, nulls)

    levels = (*FOREBAY_COLUMNS, "tailrace_m")
    head_columns = ("head_m", "productivity_mw_per_m3s_m", "head_loss_m", "head_loss_pct")
    replaces = {"head_m": levels, "productivity_mw_per_m3s": levels + head_columns}
    for column, replaced in replaces.items():
        if column in given:
            sheet.reject(~(values(column) > 0), given[column], "must be above 0")
            for other in replaced:
                both = values(column).is_not_null() & (values(other) != 0)
                sheet.reject(both, given[column], f"cannot be given together with {other}")

    constant = values("productivity_mw_per_m3s")
    head = values("head_m").fill_null(constant / TYPICAL_MW_PER_M3S_M)
    forebay = head.fill_null(values("forebay_a0"))
    for term in FOREBAY_COLUMNS[1:]:
        sheet.reject(forebay.is_null() & (values(term) != 0), given.get(term), "needs forebay_a0")
    typical = constant * 0 + TYPICAL_MW_PER_M3S_M  # Null where `constant` is null.
    return {
        "name": columns.get("name", columns["plant"]).fill_null(columns["plant"]),
        "forebay_a0": forebay,
        "constant_head": head.is_not_null(),
        "tailrace_m": (head * 0).fill_null(values("tailrace_m")),
        "productivity_mw_per_m3s_m": typical.fill_null(values("productivity_mw_per_m3s_m")),
    }


def _line_ids(columns: Columns) -> pl.Series:
    """Return the lines' ids. The default is FROM-TO, then FROM-TO-2 and so on if parallel."""
    ends = pl.concat_str("from_bus", "to_bus", separator="-", ignore_nulls=True)
    nth = pl.int_range(1, pl.len() + 1).over("from_bus", "to_bus")
    default = pl.when(nth > 1).then(pl.format("{}-{}", ends, nth)).otherwise(ends)
    ids = pl.coalesce("line", default) if "line" in columns else default
    return pl.DataFrame(columns).select(ids).to_series()


def _expand_counts(rows: pl.DataFrame) -> pl.DataFrame:
    """Replace each row that has a `count` with that many units: UNIT-1, UNIT-2 and so on."""
    numbered = rows.with_columns(number=pl.int_ranges(1, pl.col("count").fill_null(1) + 1))
    with_number = pl.format("{}-{}", "unit", "number")
    unit = pl.when(pl.col("count").is_null()).then("unit").otherwise(with_number)
    return numbered.explode("number").with_columns(unit=unit)
