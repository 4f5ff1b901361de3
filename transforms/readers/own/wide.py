"""Read a user's series in wide form: a row per interval, and a column per plant, site or zone."""

import re
from dataclasses import dataclass

import polars as pl

from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.own.intervals import read_intervals
from tailrace.transforms.readers.own.layouts import LAYOUTS, NOTE_COLUMNS, Layout
from tailrace.transforms.readers.own.long import (
    CURRENCY_SYMBOLS,
    MARKET_CURRENCIES,
    check_sizes,
    owner_columns,
    read_columns,
)
from tailrace.transforms.readers.own.periods import MIN_DAY_HOURS
from tailrace.transforms.readers.own.subjects import other_flow, series_named
from tailrace.transforms.readers.own.titles import title_names
from tailrace.transforms.readers.tabular.header import Header, name_key
from tailrace.transforms.readers.tabular.margins import TOTAL
from tailrace.transforms.readers.tabular.sheet import Sheet

NAME_AND_UNIT = re.compile(r"(?i)(.*?)\s*[(\[]([^()\[\]]*/[^()\[\]]*|[kMG]?Wh?|MWmed)[)\]]")
HOUR_LABEL = re.compile(
    r"(?i)(?:1899-12-3. )?\d\d?(?::\d\d|h\b|h\d| ?- ?\d\d?$).*|(?:he?|hora|hour) ?\d\d?"
)


@dataclass(frozen=True)
class WideLayout:
    """A table in wide form. Column names go to its column `label`, and cells to `value`.

    `unit` is a regular expression for the unit in a column's name.
    """

    table: str
    label: str
    value: str
    unit: str

    @property
    def layout(self) -> Layout:
        return next(layout for layout in LAYOUTS if layout.table.name == self.table)


WIDE_LAYOUTS = (
    WideLayout("releases", "plant", "flow_m3s", "m3s"),
    WideLayout("inflows", "site", "flow_m3s", "m3s"),
    WideLayout("prices", "zone", "price", ".*mwh"),
    WideLayout("wind", "site", "power_mw", "mw|mwmed"),
    WideLayout("demand", "zone", "power_mw", "mw|mwmed"),
)
KNOWN_BY_UNIT = [wide for wide in WIDE_LAYOUTS if wide.table in ("inflows", "prices")]


def is_wide(header: Header) -> bool:
    """Return whether the row names a time column and others, and is not like 'Date, 1/2/24'."""
    names = [name for name in header.names if name]
    columns = set(map(WIDE_LAYOUTS[0].layout.column, names))
    if len(names) < 2 or not {"start", "date", "month"} & columns:
        return False
    return not any(re.search(r"\d[-/.]\d+[-/.]\d", name) for name in names)


def find_wide_layout(header: Header) -> WideLayout | None:
    """Return the layout that the name of the file or worksheet implies, or else its units."""
    units = [name_key(match[2]) for match in map(NAME_AND_UNIT.fullmatch, header.names) if match]
    by_unit = [w for w in WIDE_LAYOUTS if units and all(re.fullmatch(w.unit, u) for u in units)]
    for name in title_names(header):
        named = [wide for wide in WIDE_LAYOUTS if wide.table in series_named(name)]
        if len(named) > 1:
            named = [wide for wide in named if wide in by_unit]
            return named[0] if len(named) == 1 else None
        if named or other_flow(name):
            return next(iter(named), None)
    return next((wide for wide in KNOWN_BY_UNIT if wide in by_unit), None)


def reason_not_wide(header: Header) -> str:
    """Return why the name of a wide table does not say which series it holds."""
    tables = ", ".join(wide.table for wide in WIDE_LAYOUTS)
    advice = f"if this is a wide table, its name must contain one of these words: {tables}"
    if word := other_flow(header.title):
        return f"the name says '{word}', which is neither inflow nor total outflow; {advice}"
    if len(named := series_named(header.title)) > 1:
        return f"the name may mean {' or '.join(named)}; {advice}"
    return advice


def read_wide(wide: WideLayout, sheet: Sheet) -> Parsed:
    layout, header = wide.layout, sheet.header
    names = [name for name in header.names if name and name_key(name) not in NOTE_COLUMNS]
    given = {column: name for name in names if (column := layout.column(name))}
    series = [name for name in names if name not in given.values()]
    if not series or given.keys() & {wide.label, wide.value}:
        layout.columns(header)  # Probably a long table: this raises if its header is wrong.
    series = _series_columns(wide, sheet, series)

    columns = read_columns(layout, sheet, given)
    keys = [values for name, values in columns.items() if name in layout.table.key]
    columns |= read_intervals(sheet, given, keys, columns.get("hours"), infer_step=True)
    labels = pl.DataFrame([_name_labels(wide, header, name, set(columns)) for name in series])
    numbers = sheet.numbers(series, keep_row=True, columns=[wide.value] * len(series))
    currency = labels.get_column("currency", default=columns.get("currency"))
    numbers = check_sizes(sheet, wide.value, numbers, currency, keep_row=True)
    owner = owner_columns(layout.table, sheet)
    rows = sheet.long_rows(numbers, "column", wide.value, **(owner | columns))
    from_header = (
        pl.col("column").replace_strict(series, values).alias(values.name) for values in labels
    )
    return sheet.parsed(**{wide.table: rows.with_columns(from_header)})


def _series_columns(wide: WideLayout, sheet: Sheet, names: list[str]) -> list[str]:
    """Return the names without a total. Raise if they are hours or quantities, and not places."""
    if sum(HOUR_LABEL.fullmatch(name) is not None for name in names) >= MIN_DAY_HOURS:
        raise sheet.header.error(
            f"the columns from '{names[0]}' are hours, but a wide table has one column for each "
            f"{wide.label}. Give each hour a row"
        )
    if names in ([str(n) for n in range(first, first + 24)] for first in (0, 1)):
        sheet.warn(f"the 24 numbered columns are each read as a {wide.label}, and not as hours")
    for name in names if wide.value == "flow_m3s" else ():
        is_quantity = name_key(name).startswith(("vaz", "caudal", "turbin", "verti", "spill"))
        if is_quantity and other_flow(name):
            raise sheet.header.error(f"'{name}' is another flow, and not a plant of {wide.table}")
    totals = [name for name in names if TOTAL.fullmatch(NAME_AND_UNIT.sub(r"\1", name))]
    if not totals or len(names) - len(totals) < 2:
        return names
    sheet.warn(f"the column '{totals[0]}' is left out, as the sum of the others")
    return [name for name in names if name not in totals]


def _name_labels(wide: WideLayout, header: Header, name: str, given: set[str]) -> dict[str, str]:
    """Return the labels in a column's name, such as '33 (m³/s)' or 'OMIE/ES [EUR/MWh]'."""
    label, unit = match.groups() if (match := NAME_AND_UNIT.fullmatch(name)) else (name, "")
    if unit and not re.fullmatch(wide.unit, name_key(unit)):
        raise header.error(f"'{name}' is not in the unit of {wide.value}")
    if wide.table != "prices":
        return {wide.label: label}
    market, _, zone = label.upper().rpartition("/")
    currency = unit.partition("/")[0].strip().upper()
    currency = CURRENCY_SYMBOLS.get(currency, currency) or MARKET_CURRENCIES.get(market, "")
    labels = {"market": market, "currency": currency}
    for column, value in labels.items():
        if not value and column not in given:
            raise header.error(f"'{name}' has no {column}; write it as 'MARKET/ZONE (EUR/MWh)'")
    return {"zone": zone} | {column: v for column, v in labels.items() if column not in given}
