"""Turn the table `measurements` into each plant's observed operating points."""

from collections.abc import Iterator, Mapping

import polars as pl

from tailrace.transforms.curves.physics import Plant, Point
from tailrace.warehouse.schemas.series import MEASUREMENTS

INTERVAL = ("start", "hours")
LATERAL_COLUMNS = {"outflow": "outflow_m3s", "inflow": "incremental_m3s"}
# A plant with more readings is sampled down to this many. More are slower, and fewer are noisier.
MAX_READINGS = 10_000
# One in five blocks of time is held out. Shorter blocks resemble their neighbours and make the test
# too easy. Longer ones may hold out a whole season.
BLOCKS, HOLD_OUT_EVERY = 20, 5


def readings_by_plant(
    plants: Mapping[str, Plant], measurements: pl.DataFrame
) -> Iterator[tuple[Plant, pl.DataFrame]]:
    """Yield each measured plant's rows, with `downstream_level_m`, `lateral_m3s` and `held_out`.

    Sources that cover the same interval fill each other's gaps.
    """
    turbined, spilled, outflow = map(pl.col, ("turbined_m3s", "spilled_m3s", "outflow_m3s"))
    measured = (
        MEASUREMENTS.conform(measurements)
        .sort("source", maintain_order=True)
        .group_by("plant", *INTERVAL)
        .agg(pl.exclude("source").drop_nulls().first())
        .with_columns(
            turbined_m3s=pl.coalesce(turbined, outflow - spilled.fill_null(0)),
            spilled_m3s=pl.coalesce(spilled, (outflow - turbined).clip(0), 0.0),
            outflow_m3s=pl.coalesce(outflow, turbined + spilled.fill_null(0)),
        )
        .sort(INTERVAL)
        .partition_by("plant", as_dict=True)
    )

    def aligned(rows: pl.DataFrame, plant: str | None, column: str) -> pl.Series:
        other = measured.get((plant,), rows.clear()).select(*INTERVAL, column)
        return rows.select(INTERVAL).join(other, INTERVAL, "left", maintain_order="left")[column]

    for name, plant in plants.items():
        if (rows := measured.get((name,))) is None:
            continue
        laterals = (
            f.factor * aligned(rows, f.source, LATERAL_COLUMNS[f.kind]) for f in plant.laterals
        )
        rows = rows.with_columns(
            downstream_level_m=aligned(rows, plant.downstream, "forebay_m"),
            lateral_m3s=sum(laterals, pl.zeros(rows.height, eager=True)),
        ).filter(turbined >= 0, spilled >= 0, pl.col("lateral_m3s").is_not_null())
        if rows.height > MAX_READINGS:
            rows = rows.sample(MAX_READINGS, seed=0).sort(INTERVAL)
        block = pl.int_range(pl.len()) * BLOCKS // pl.len()
        yield plant, rows.with_columns(held_out=block % HOLD_OUT_EVERY == HOLD_OUT_EVERY // 2)


def point_of_readings(rows: pl.DataFrame) -> Point:
    """Return the readings as points whose `volume_hm3` holds the measured forebay level."""
    columns = ("forebay_m", "turbined_m3s", "spilled_m3s", "downstream_level_m", "lateral_m3s")
    units_on = None if rows["units_on"].has_nulls() else rows["units_on"].to_numpy()
    volume, turbined, spilled, downstream, lateral = (rows[name].to_numpy() for name in columns)
    return Point(volume, turbined, spilled, downstream, lateral, units_on)
