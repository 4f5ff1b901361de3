"""Fit a system's curves and measure their errors, to give the tables that `tailrace fit` stores."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import polars as pl

from tailrace.aliases import Row, Tables
from tailrace.errors import InputError
from tailrace.transforms.curves.flags import curve_flags
from tailrace.transforms.curves.fpha import MAX_PLANES, TOLERANCE_PCT, curve_mw, fit_planes
from tailrace.transforms.curves.grid import check_points
from tailrace.transforms.curves.measured.fit import fit_measurements, own_readings, with_measured
from tailrace.transforms.curves.physics import Plant
from tailrace.transforms.curves.plants import build_plants
from tailrace.transforms.curves.window import Range, Window, system_windows
from tailrace.warehouse.schemas.fit import CURVE_FLAGS, FIT_TABLES, FPHA_PLANES, FPHA_QUALITY


@dataclass(frozen=True)
class FitOptions:
    """The options of a fit. A curve has the planes that `tolerance_pct` needs, up to `max_planes`.

    The window is the range that `window_hours` can reach from the initial volume, or the whole
    reservoir if either is missing. `per_unit_count` adds a curve for each number of units. With
    `measured`, the planes follow the curves fitted to measurements, at the plants that have them.
    """

    max_planes: int = MAX_PLANES
    tolerance_pct: float = TOLERANCE_PCT
    window_hours: float | None = 24.0
    per_unit_count: bool = True
    measured: bool = False

    def __post_init__(self) -> None:
        if self.max_planes < 1:
            raise InputError(f"a curve needs at least 1 plane, not {self.max_planes}")
        if not 0 <= self.tolerance_pct < 100:
            raise InputError(f"the tolerance must be from 0 to 100%, not {self.tolerance_pct:g}")
        if self.window_hours is not None and not 0 < self.window_hours < np.inf:
            raise InputError(f"the window must be above 0 hours, not {self.window_hours:g}")


def fit_system(tables: Tables, options: FitOptions = FitOptions()) -> dict[str, pl.DataFrame]:
    """Return the frames of `FIT_TABLES` by name, given one system's tables and series."""
    cadastre = plants = build_plants(tables)
    flags = [row for plant in plants.values() for row in curve_flags(plant)]
    frames = fit_measurements(plants, own_readings(tables))
    if options.measured:
        plants = {name: with_measured(plant, frames) for name, plant in plants.items()}
    inflows = _inflow_ranges(tables, options.window_hours)
    windows = system_windows(plants, inflows, options.window_hours)
    planes, quality = [], []
    for name, plant in plants.items():
        for units_on, curve, errors in _fit_curves(plant, windows[name], options):
            key = {"plant": name, "units_on": units_on}
            planes += [key | {"plane": n} | row for n, row in enumerate(curve.to_dicts(), start=1)]
            quality.append(key | errors | {"measured": plant is not cadastre[name]})

    for table, rows in ((FPHA_PLANES, planes), (FPHA_QUALITY, quality), (CURVE_FLAGS, flags)):
        frames[table.name] = table.from_rows(rows)
    system = pl.lit(tables["plants"]["system"].first(), pl.String)
    return {table.name: frames[table.name].with_columns(system=system) for table in FIT_TABLES}


def _fit_curves(
    plant: Plant, window: Window, options: FitOptions
) -> Iterator[tuple[int | None, pl.DataFrame, Row]]:
    """Yield the unit count, planes and errors of the whole plant, then of each unit count."""

    def fit(units_on: int | None) -> tuple[pl.DataFrame, Row]:
        planes = fit_planes(plant, window, units_on, options.max_planes, options.tolerance_pct)
        return planes, _quality(plant, window, units_on, planes)

    if not plant.units:
        return
    whole = fit(None)
    yield None, *whole
    from_zero = not any(unit.flow_min_m3s or unit.power_min_mw for unit in plant.units)
    for units_on in range(1, len(plant.units) + 1) if options.per_unit_count else ():
        same = units_on == len(plant.units) and from_zero and not plant.depends_on_units_on
        yield units_on, *(whole if same else fit(units_on))


def _quality(plant: Plant, window: Window, units_on: int | None, planes: pl.DataFrame) -> Row:
    points = check_points(plant, window, units_on)
    at, exact = points.at, points.power_mw
    error = np.abs(curve_mw(planes, at) - exact)
    spill_max_m3s = window.spill_max_m3s or float(np.max(at.turbined_m3s))
    spilling = replace(at, spilled_m3s=np.linspace(0, spill_max_m3s, len(exact)))
    exact_spilling = np.maximum(plant.power_mw(spilling), 0)
    error_spilling = np.abs(curve_mw(planes, spilling) - exact_spilling)
    return {
        "planes": planes.height,
        "mean_error_pct": _percent(error.sum(), exact.sum()),
        "max_error_pct": _percent(error.max(), exact.max()),
        "spill_error_pct": _percent(error_spilling.sum(), exact_spilling.sum()),
        "volume_min_hm3": window.volume_hm3[0],
        "volume_max_hm3": window.volume_hm3[1],
        **_range_columns("downstream_{}_m", window.downstream_level_m),
        **_range_columns("lateral_{}_m3s", window.lateral_m3s),
        "spill_max_m3s": spill_max_m3s,
    }


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else 0.0


def _range_columns(column: str, ends: Range) -> dict[str, float | None]:
    low, high = (None if np.isnan(end) else float(end) for end in ends)
    return {column.format("min"): low, column.format("max"): high}


def _inflow_ranges(tables: Tables, hours: float | None) -> dict[str, Range]:
    """Return each site's range of inflow, within the window's hours if it has data there."""
    if "inflows" not in tables:
        return {}
    inflows = tables["inflows"]
    start = tables["systems"]["start"].to_list() if "systems" in tables else []
    if hours and any(start):
        end = pl.col("start") + pl.duration(seconds=pl.col("hours") * 3600)
        within = (end > start[0]) & (pl.col("start") < start[0] + timedelta(hours=hours))
        inflows = inflows.filter(within | ~within.any().over("site"))
    ends = inflows.group_by("site").agg(low=pl.min("flow_m3s"), high=pl.max("flow_m3s"))
    return {site: (low, high) for site, low, high in ends.iter_rows()}
