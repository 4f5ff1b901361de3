"""From a system's tables to its plants."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import polars as pl

from tailrace.transforms.curves.physics import Plant, Unit
from tailrace.transforms.curves.tailrace import Tailrace
from tailrace.warehouse.schemas.system import DEGREES


def plants_of(tables: Mapping[str, pl.DataFrame]) -> dict[str, Plant]:
    """One system's plants by id, from its `plants`, `units` and `tailrace_curves`."""
    units = tables["units"].partition_by("plant", as_dict=True)
    curves = tables["tailrace_curves"].partition_by("plant", as_dict=True)
    return {
        row["plant"]: _plant(row, units.get((row["plant"],)), curves.get((row["plant"],)))
        for row in tables["plants"].iter_rows(named=True)
    }


def _plant(row: dict[str, Any], units: pl.DataFrame | None, curves: pl.DataFrame | None) -> Plant:
    if units is not None:
        machines = [Unit(**_fields_of(Unit, unit)) for unit in units.iter_rows(named=True)]
    else:
        machines = [Unit("1", row["capacity_mw"])] if row["capacity_mw"] else []
    return Plant(
        **_fields_of(Plant, row),
        forebay_terms=tuple(row[f"forebay_a{degree}"] for degree in DEGREES),
        tailrace=(
            Tailrace.constant(row["tailrace_m"])
            if curves is None
            else Tailrace.from_segments(curves)
        ),
        units=tuple(machines) if row["productivity_mw_per_m3s_m"] else (),
    )


def _fields_of(record: type[Plant | Unit], row: dict[str, Any]) -> dict[str, Any]:
    return {field.name: row[field.name] for field in fields(record) if field.name in row}
