"""Warn when a user's file starts a series whose name is another spelling of a stored one."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress

import polars as pl

from tailrace.transforms.readers.own.long import SHARED_SERIES
from tailrace.transforms.readers.tabular.labels import label_key
from tailrace.warehouse.checksums import DamagedFileError
from tailrace.warehouse.in_force.overlay import series_key
from tailrace.warehouse.lake import Lake
from tailrace.warehouse.schemas import TABLES


def respelt_series(lake: Lake, batches: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield the batch and a warning for each series of `batches` that is spelt like another."""
    in_force = lake.in_force()
    for name in SHARED_SERIES:
        parts = in_force.series_parts.filter(table_name=name)
        new = parts.filter("own", pl.col("batch").is_in(list(batches)))["batch"]
        if new.is_empty() or parts["batch"].n_unique() == 1:
            continue
        with suppress(DamagedFileError):
            series = in_force.series(name).group_by(series_key(TABLES[name]))
            latest = series.agg(pl.max("batch")).sort("batch").collect()
            earlier: dict[tuple[str, ...], list[tuple[str, str]]] = defaultdict(list)
            for *labels, batch in latest.iter_rows():
                spellings = earlier[tuple(map(label_key, labels))]
                spellings.append(("/".join(labels), batch))
                if spellings[0][1] != batch and batch in new:
                    yield (
                        batch,
                        f"the {name} of '{spellings[-1][0]}' are stored apart from those of "
                        f"'{spellings[0][0]}'. If they are one series, spell them alike",
                    )
