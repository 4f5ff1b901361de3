"""Fit every curve that a plant's readings allow, and test each beside the cadastre's."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Tables
from tailrace.transforms.curves.measured import production, tailrace
from tailrace.transforms.curves.measured.readings import point_of_readings, readings_by_plant
from tailrace.transforms.curves.measured.smoothing import Smooth
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.warehouse.schemas import ledger
from tailrace.warehouse.schemas.series import MEASUREMENTS
from tailrace.warehouse.schemas.table import Table

CEPEL_FORMATS = ("DESSEM", "NEWAVE", "DECOMP", "CEPEL")
MIN_READINGS = 30
FOREBAY_MARGIN_M = 2.0


@dataclass(frozen=True)
class Quantity:
    """A column of `measurements`, the table of its knots, and how to fit, use and predict it."""

    column: str
    table: Table
    fit: Callable[[Plant, Point, Floats], tuple[pl.DataFrame, Smooth]]
    apply: Callable[[Plant, pl.DataFrame], Plant]
    predict: Callable[[Plant, Point], Floats]


# Each is fitted on the heads that those before it give.
QUANTITIES = (
    Quantity(
        "tailrace_m",
        ledger.MEASURED_TAILRACES,
        tailrace.fit_tailrace,
        tailrace.with_tailrace,
        Plant.tailrace_m,
    ),
    Quantity(
        "head_loss_m",
        ledger.MEASURED_LOSSES,
        production.fit_losses,
        production.with_losses,
        production.head_loss_m,
    ),
    Quantity(
        "power_mw",
        ledger.MEASURED_PRODUCTIVITY,
        production.fit_productivity,
        production.with_productivity,
        Plant.power_mw,
    ),
)


def own_readings(tables: Tables) -> pl.DataFrame:
    """A system's own measurements, and ONS's if its plants bear CEPEL's codes."""
    readings = tables.get(MEASUREMENTS.name, MEASUREMENTS.empty())
    formats = tables["systems"]["format"].to_list() if "systems" in tables else []
    coded = any(word in name for name in formats for word in CEPEL_FORMATS)
    own = pl.col("source").is_in(tables["plants"]["system"].unique().to_list())
    return readings.filter(own | (pl.col("source").str.starts_with("ONS") & coded))


def fit_measurements(
    plants: Mapping[str, Plant], measurements: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    """The `measured_*` tables. A curve is tested on held-out readings, then fitted to them all."""
    tables = (*(quantity.table for quantity in QUANTITIES), ledger.MEASURED_QUALITY)
    frames = {table.name: [table.empty()] for table in tables}
    for plant, readings in readings_by_plant(plants, measurements):
        for table, frame in _fit_plant(plant, readings):
            frames[table.name].append(table.conform(frame.with_columns(plant=pl.lit(plant.plant))))
    return {name: pl.concat(parts) for name, parts in frames.items()}


def with_measured(plant: Plant, fitted: Tables) -> Plant:
    """The plant with whatever curves one system's fit tables have for it, else as it was."""
    for quantity in QUANTITIES:
        knots = fitted.get(quantity.table.name, quantity.table.empty()).filter(plant=plant.plant)
        plant = quantity.apply(plant, knots) if knots.height else plant
    return plant


def _fit_plant(plant: Plant, readings: pl.DataFrame) -> Iterator[tuple[Table, pl.DataFrame]]:
    # The forebay was measured, so its level stands where a point's volume would.
    cadastre = trained = final = replace(plant, forebay_terms=(0.0, 1.0))
    for quantity in QUANTITIES:
        rows = readings.drop_nulls(quantity.column)
        if quantity.table is not ledger.MEASURED_TAILRACES:
            rows = _generating(plant, rows)
        training, held_out = rows.filter(held_out=False), rows.filter(held_out=True)
        if training.height < MIN_READINGS:
            continue
        trained = quantity.apply(trained, _fit(quantity, trained, training)[0])
        knots, fit = _fit(quantity, final, rows)
        final = quantity.apply(final, knots)
        quality = {
            "quantity": quantity.column,
            "readings": rows.height,
            "outliers": int(fit.outliers.sum()),
            "held_out": held_out.height,
            "cadastre_error": _median_error(quantity, cadastre, held_out),
            "measured_error": _median_error(quantity, trained, held_out),
        }
        yield quantity.table, knots
        yield ledger.MEASURED_QUALITY, pl.DataFrame([quality])


def _generating(plant: Plant, rows: pl.DataFrame) -> pl.DataFrame:
    """Rows with flow and a credible head; of those, the ones that count the units, if enough do."""
    # The loss shields a fit from bad values of what it predicts, but not from a wild head.
    low, high = sorted(plant.forebay_m([plant.volume_min_hm3, plant.volume_max_hm3]))
    credible = pl.col("forebay_m").is_between(low - FOREBAY_MARGIN_M, high + FOREBAY_MARGIN_M)
    rows = rows.filter(credible, pl.col("turbined_m3s") > 0, bool(plant.units))
    counted = rows.filter(pl.col("units_on").is_between(1, len(plant.units)))
    enough = counted.filter(held_out=False).height >= MIN_READINGS
    return counted if enough else rows.with_columns(units_on=pl.lit(None, pl.Int64))


def _fit(quantity: Quantity, plant: Plant, rows: pl.DataFrame) -> tuple[pl.DataFrame, Smooth]:
    return quantity.fit(plant, point_of_readings(rows), rows[quantity.column].to_numpy())


def _median_error(quantity: Quantity, plant: Plant, rows: pl.DataFrame) -> float | None:
    """The median, because the held-out readings have their share of bad ones."""
    if rows.is_empty():
        return None
    predicted = quantity.predict(plant, point_of_readings(rows))
    return float(np.median(np.abs(predicted - rows[quantity.column].to_numpy())))
