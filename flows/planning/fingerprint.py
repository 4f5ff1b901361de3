"""Tell whether two runs would solve the same problem."""

import hashlib

import polars as pl

from tailrace.models.case.keys import Inputs, ShortTermStudy, Study
from tailrace.warehouse.schemas.series import RELEASES, SERIES_TABLES

# Other kinds learn from a series' history, so all of it counts for them.
KINDS_BLIND_BEYOND_THE_HORIZON = ("self-schedule", "commitment")
SERIES = {table.name: table for table in SERIES_TABLES}


def fingerprint(study: Study, inputs: Inputs) -> str:
    """Of content, not of batches: a yearly file that grows by a day leaves older days alone.

    Defaults and empty tables are left out, so that a release that adds some changes nothing.
    """
    digest = hashlib.sha256(study.model_dump_json(exclude_defaults=True).encode())
    for name, frame in sorted(inputs.tables.items()):
        rows = frame.drop("batch", "revision", "run_id", strict=False)
        if name in SERIES:
            rows = _seen(study, inputs, name, rows).sort(SERIES[name].key, maintain_order=True)
        if rows.height:
            digest.update(name.encode() + rows.write_ndjson().encode())
    return digest.hexdigest()


def _seen(study: Study, inputs: Inputs, name: str, rows: pl.DataFrame) -> pl.DataFrame:
    blind = study.kind in KINDS_BLIND_BEYOND_THE_HORIZON and name != RELEASES.name
    if not (blind and isinstance(study, ShortTermStudy)):
        return rows
    horizon = study.horizon(inputs)
    inside = (pl.col("begin") < horizon.edges[-1]) & (pl.col("end") > 0)
    return horizon.spans(rows).filter(inside).drop("begin", "end")
