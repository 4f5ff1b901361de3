"""Exact power at points of a window: a grid to fit on, and other points to measure the fit on."""

from functools import cache

import numpy as np
import polars as pl
from scipy.stats.qmc import Halton

from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.window import Range, Window

# The nodes along each axis. Every `HULL_STEPS`-th of them is offered to the hull.
NODES = {"volume_hm3": 7, "downstream_level_m": 5, "lateral_m3s": 4, "gate": 25}
HULL_STEPS = {"volume_hm3": 3, "downstream_level_m": 4, "lateral_m3s": 3, "gate": 2}
CHECK_POINTS = 500


def ranges(plant: Plant, window: Window) -> dict[str, Range]:
    """The ends of each axis but flow, the end that gives the least head first."""
    downstream = window.downstream_level_m if plant.tailrace.drowned else (np.nan, np.nan)
    return {
        "volume_hm3": (min(window.volume_hm3), max(window.volume_hm3)),
        "downstream_level_m": (max(downstream), min(downstream)),
        "lateral_m3s": (max(window.lateral_m3s), min(window.lateral_m3s)),
    }


def varying(plant: Plant, window: Window) -> tuple[str, ...]:
    """The axes of `ranges` that are more than a single value."""
    return tuple(axis for axis, (a, b) in ranges(plant, window).items() if abs(b - a) > 1e-9)


def fitting_grid(plant: Plant, window: Window, units_on: int | None) -> pl.DataFrame:
    """A regular grid with no spill, with each node's `weight` and whether it is for the `hull`."""
    return _exact(plant, window, units_on, _lattice(varying(plant, window)))


def check_points(plant: Plant, window: Window, units_on: int | None) -> pl.DataFrame:
    """Points spread evenly through the window, none of them on the fitting grid."""
    return _exact(plant, window, units_on, _scatter())


def point_of(points: pl.DataFrame, units_on: int | None) -> Point:
    columns = ("volume_hm3", "turbined_m3s", "downstream_level_m", "lateral_m3s")
    return Point(**{name: points[name].to_numpy() for name in columns}, units_on=units_on)


@cache
def _lattice(axes: tuple[str, ...]) -> pl.DataFrame:
    """Nodes in the unit cube, with the weights of the trapezoidal rule."""
    grid = pl.DataFrame({"weight": 1.0, "hull": True})
    for axis, count in NODES.items():
        last = count - 1 if axis in (*axes, "gate") else 0
        node = pl.col(axis)
        grid = grid.join(pl.DataFrame({axis: range(last + 1)}), how="cross").with_columns(
            node / max(last, 1),
            weight=pl.col("weight") * pl.when(node.is_in([0, last])).then(0.5).otherwise(1),
            hull=pl.col("hull") & (node % HULL_STEPS[axis] == 0),
        )
    return grid


@cache
def _scatter() -> pl.DataFrame:
    return pl.DataFrame(Halton(len(NODES), rng=0).random(CHECK_POINTS), schema=list(NODES))


def _exact(plant: Plant, window: Window, units_on: int | None, cube: pl.DataFrame) -> pl.DataFrame:
    """Stretch the unit cube over the window. `gate` runs from the least flow to the greatest."""
    points = cube.with_columns(
        (
            pl.col(axis) * (last - first) + first
            for axis, (first, last) in ranges(plant, window).items()
        ),
        turbined_m3s=0.0,
    )
    least, most = plant.flow_range_m3s(point_of(points, units_on))
    points = points.with_columns(turbined_m3s=least + (most - least) * cube["gate"].to_numpy())
    power = plant.power_mw(point_of(points, units_on))
    # Where a flood or an empty reservoir leaves no head, the units stand still.
    return points.with_columns(power_mw=np.maximum(power, 0))
