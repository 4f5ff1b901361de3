"""Our own series with one row for each interval and one column for each plant, site or zone."""

import re
from dataclasses import dataclass

import polars as pl

from tailrace.transforms.readers.base import Parsed
from tailrace.transforms.readers.own.intervals import read_intervals
from tailrace.transforms.readers.own.layouts import LAYOUTS, NOTES, Layout
from tailrace.transforms.readers.own.long import CURRENCIES, owner, typed
from tailrace.transforms.readers.tabular.header import Header, fold
from tailrace.transforms.readers.tabular.sheet import Sheet

UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*/[^()\[\]]*|[kMG]?Wh?|MWmed)[)\]]", re.IGNORECASE)
SYMBOLS = {"R$": "BRL", "€": "EUR", "US$": "USD"}


@dataclass(frozen=True)
class Wide:
    """The header gives `label` and the cells `value`. `words` in the file's name tell the table."""

    table: str
    label: str
    value: str
    unit: str
    words: str

    @property
    def layout(self) -> Layout:
        return next(layout for layout in LAYOUTS if layout.table.name == self.table)


WIDE = (
    Wide("releases", "plant", "flow_m3s", "m3s", "release|outflow|deflu"),
    Wide("inflows", "site", "flow_m3s", "m3s", "inflow|aflu|vaz[ao]|cauda"),
    Wide("prices", "zone", "price", ".*mwh", "price|preco"),
    Wide("wind", "site", "power_mw", "mw|mwmed", "wind|eolic|vento"),
    Wide("demand", "zone", "power_mw", "mw|mwmed", "demand|load|carga"),
)


def is_wide(header: Header) -> bool:
    """Whether the row names a time and more, and is not a title such as 'Date, 1/2/24'."""
    names = [name for name in header.names if name]
    if len(names) < 2 or not any(WIDE[0].layout.column(n) in ("start", "date") for n in names):
        return False
    return not any(re.search(r"\d[-/.]\d+[-/.]\d", name) for name in names)


def wide_of(header: Header) -> Wide | None:
    """The table that the file or worksheet is named after, or else that the units imply."""
    title = fold(header.title).replace("download", "").replace("upload", "")
    named = [wide for wide in WIDE if re.search(wide.words, title)]
    units = [fold(match[2]) for match in map(UNIT.fullmatch, header.names) if match]
    implied = [w for w in WIDE[1:3] if units and all(re.fullmatch(w.unit, u) for u in units)]
    return next(iter(named + implied), None)


def read_wide(wide: Wide, sheet: Sheet) -> Parsed:
    layout, header = wide.layout, sheet.header
    names = [name for name in header.names if name and fold(name) not in NOTES]
    given = {column: name for name in names if (column := layout.column(name))}
    series = [name for name in names if name not in given.values()]
    if not series or given.keys() & {wide.label, wide.value}:
        layout.columns(header)  # It is a long table, and this says what is wrong with it.

    columns = typed(layout, sheet, given)
    keys = [values for name, values in columns.items() if name in layout.table.key]
    columns |= read_intervals(sheet, given, keys, columns.get("hours"), regular=True)
    labels = pl.DataFrame([_labels(wide, header, name, set(columns)) for name in series])
    rows = sheet.long_rows(
        sheet.numbers(series, apart=True),
        "column",
        wide.value,
        **(owner(layout.table, sheet) | columns),
    )
    from_header = (
        pl.col("column").replace_strict(series, values).alias(values.name) for values in labels
    )
    return sheet.parsed(**{wide.table: rows.with_columns(from_header)})


def _labels(wide: Wide, header: Header, name: str, given: set[str]) -> dict[str, str]:
    """What a column's name says: '33 (m³/s)' is a site, 'OMIE/ES [EUR/MWh]' a whole price."""
    label, unit = match.groups() if (match := UNIT.fullmatch(name)) else (name, "")
    if unit and not re.fullmatch(wide.unit, fold(unit)):
        raise header.error(f"'{name}' is not in the unit of {wide.value}")
    if wide.table != "prices":
        return {wide.label: label}
    market, _, zone = label.upper().rpartition("/")
    money = unit.partition("/")[0].strip().upper()
    labels = {"market": market, "currency": SYMBOLS.get(money, money) or CURRENCIES.get(market, "")}
    for column, value in labels.items():
        if not value and column not in given:
            raise header.error(f"'{name}' has no {column}; write it as 'MARKET/ZONE (EUR/MWh)'")
    return {"zone": zone} | {column: v for column, v in labels.items() if column not in given}
