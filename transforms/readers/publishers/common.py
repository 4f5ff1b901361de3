"""Names and checks that the readers of several publishers share."""

from collections.abc import Sequence

import polars as pl

from tailrace.transforms.readers.tabular.sheet import Sheet

SUBMARKETS = {"SE": "SE", "S": "S", "NE": "NE", "N": "N", "SE/CO": "SE"}
SUBMARKETS |= {"SUDESTE": "SE", "SUL": "S", "NORDESTE": "NE", "NORTE": "N"}
SUBMARKETS |= {"SUDESTE/CENTRO-OESTE": "SE"}

# No published price, power, level or flow comes near this. A spreadsheet that expects decimal
# commas turns 212.40000000 into 21.240.000.000, and the true value cannot be recovered.
MAX_VALUE = 1e6


def read_values(sheet: Sheet, names: Sequence[str]) -> list[pl.Series]:
    """Return columns of numbers. A row with none of them is not yet published, and is skipped."""
    columns = sheet.reject_too_large(sheet.numbers(names), MAX_VALUE)
    sheet.skip(pl.DataFrame(columns).select(pl.all_horizontal(pl.all().is_null())).to_series())
    return list(columns.values())
