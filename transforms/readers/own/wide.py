"""Read a user's series in wide form: a row per interval, and a column per plant, site or zone."""

import re
from dataclasses import dataclass

import polars as pl

from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.own.layouts import LAYOUTS, NOTE_COLUMNS, Layout
from tailrace.transforms.readers.own.long import (
    MARKET_CURRENCIES,
    owner_columns,
    read_columns,
    read_intervals,
)
from tailrace.transforms.readers.tabular.header import Header, name_key
from tailrace.transforms.readers.tabular.sheet import Sheet

NAME_AND_UNIT = re.compile(r"(?i)(.*?)\s*[(\[]([^()\[\]]*/[^()\[\]]*|[kMG]?Wh?|MWmed)[)\]]")
CURRENCY_SYMBOLS = {"R$": "BRL", "€": "EUR", "US$": "USD"}


@dataclass(frozen=True)
class WideLayout:
    """A table in wide form. Column names go to its column `label`, and cells to `value`.

    `unit` and `title_pattern` are regular expressions for the unit and for the file's name.
    """

    table: str
    label: str
    value: str
    unit: str
    title_pattern: str

    @property
    def layout(self) -> Layout:
        return next(layout for layout in LAYOUTS if layout.table.name == self.table)


WIDE_LAYOUTS = (
    WideLayout("releases", "plant", "flow_m3s", "m3s", "release|outflow|deflu"),
    WideLayout("inflows", "site", "flow_m3s", "m3s", "inflow|aflu|vaz[ao]|cauda"),
    WideLayout("prices", "zone", "price", ".*mwh", "price|preco"),
    WideLayout("wind", "site", "power_mw", "mw|mwmed", "wind|eolic|vento"),
    WideLayout("demand", "zone", "power_mw", "mw|mwmed", "demand|load|carga"),
)
KNOWN_BY_UNIT = [wide for wide in WIDE_LAYOUTS if wide.table in ("inflows", "prices")]


def is_wide(header: Header) -> bool:
    """Return whether the row names a time column and others, and is not like 'Date, 1/2/24'."""
    names = [name for name in header.names if name]
    if len(names) < 2 or not {"start", "date"} & set(map(WIDE_LAYOUTS[0].layout.column, names)):
        return False
    return not any(re.search(r"\d[-/.]\d+[-/.]\d", name) for name in names)


def find_wide_layout(header: Header) -> WideLayout | None:
    """Return the layout that the name of the file or worksheet implies, or else its units."""
    title = name_key(header.title).replace("download", "").replace("upload", "")
    by_title = [wide for wide in WIDE_LAYOUTS if re.search(wide.title_pattern, title)]
    units = [name_key(match[2]) for match in map(NAME_AND_UNIT.fullmatch, header.names) if match]
    by_unit = [w for w in KNOWN_BY_UNIT if units and all(re.fullmatch(w.unit, u) for u in units)]
    return next(iter(by_title + by_unit), None)


def read_wide(wide: WideLayout, sheet: Sheet) -> Parsed:
    layout, header = wide.layout, sheet.header
    names = [name for name in header.names if name and name_key(name) not in NOTE_COLUMNS]
    given = {column: name for name in names if (column := layout.column(name))}
    series = [name for name in names if name not in given.values()]
    if not series or given.keys() & {wide.label, wide.value}:
        layout.columns(header)  # Probably a long table: this raises if its header is wrong.

    columns = read_columns(layout, sheet, given)
    keys = [values for name, values in columns.items() if name in layout.table.key]
    columns |= read_intervals(sheet, given, keys, columns.get("hours"), infer_step=True)
    labels = pl.DataFrame([_name_labels(wide, header, name, set(columns)) for name in series])
    numbers, owner = sheet.numbers(series, keep_row=True), owner_columns(layout.table, sheet)
    rows = sheet.long_rows(numbers, "column", wide.value, **(owner | columns))
    from_header = (
        pl.col("column").replace_strict(series, values).alias(values.name) for values in labels
    )
    return sheet.parsed(**{wide.table: rows.with_columns(from_header)})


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
