"""Exact power at points of a window: a grid to fit on, and other points to measure the fit on."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import polars as pl
from scipy.stats.qmc import Halton

from tailrace.aliases import Floats, Mask
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.window import Range, Window

HEAD_AXES = ("volume_hm3", "downstream_level_m", "lateral_m3s")
AXES = (*HEAD_AXES, "gate")
NODES = {"volume_hm3": 3, "downstream_level_m": 2, "lateral_m3s": 2, "gate": 17}
FILL_POINTS, CHECK_POINTS = 384, 500
# The nodes lie on the window's faces, so together they count for little in its mean error.
NODES_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Sample:
    """Points with no spill and their exact power. `weight` is how much each counts."""

    at: Point
    power_mw: Floats
    weight: Floats
    is_node: Mask


def varying(plant: Plant, window: Window) -> dict[str, Range]:
    """The ends of each axis but flow that is more than a single value, the least head first."""
    ends = zip(HEAD_AXES, _ranges(plant, window), strict=True)
    return {axis: (first, last) for axis, (first, last) in ends if abs(last - first) > 1e-9}


def fitting_grid(plant: Plant, window: Window, units_on: int | None) -> Sample:
    return _exact(plant, units_on, _stretched(_ranges(plant, window), (*varying(plant, window),)))


def check_points(plant: Plant, window: Window, units_on: int | None) -> Sample:
    """Points spread evenly through the window, none of them on the fitting grid."""
    return _exact(plant, units_on, _stretched(_ranges(plant, window), None))


def _ranges(plant: Plant, window: Window) -> tuple[Range, ...]:
    downstream = window.downstream_level_m if plant.tailrace.drowned else (np.nan, np.nan)
    return (
        (min(window.volume_hm3), max(window.volume_hm3)),
        (max(downstream), min(downstream)),
        (max(window.lateral_m3s), min(window.lateral_m3s)),
    )


@cache
def _filled_grid(axes: tuple[str, ...]) -> pl.DataFrame:
    """The unit cube's regular nodes, for the hull, and points scattered between them.

    On the nodes alone, least squares would bend planes to suit one layer of them and miss the rest.
    """
    nodes = pl.DataFrame({"node": True})
    for axis, count in NODES.items():
        places = np.linspace(0, 1, count if axis in (*axes, "gate") else 1)
        nodes = nodes.join(pl.DataFrame({axis: places}), how="cross")
    nodes = nodes.with_columns(weight=NODES_SHARE * FILL_POINTS / pl.len())
    return pl.concat([nodes, _scatter(FILL_POINTS, seed=1)], how="diagonal")


@cache
def _scatter(count: int, seed: int) -> pl.DataFrame:
    cube = pl.DataFrame(Halton(len(AXES), rng=seed).random(count), schema=AXES)
    return cube.with_columns(weight=1.0, node=False)


# A plant's curves for each number of units are fitted in a row, and share their points.
@lru_cache(maxsize=4)
def _stretched(ranges: tuple[Range, ...], grid_axes: tuple[str, ...] | None) -> pl.DataFrame:
    cube = _scatter(CHECK_POINTS, seed=0) if grid_axes is None else _filled_grid(grid_axes)
    return cube.with_columns(
        pl.col(axis) * float(last - first) + float(first)
        for axis, (first, last) in zip(HEAD_AXES, ranges, strict=True)
    )


def _exact(plant: Plant, units_on: int | None, points: pl.DataFrame) -> Sample:
    """`gate` runs from the least flow to the greatest that the head at each point allows."""
    column = {series.name: series.to_numpy() for series in points}
    at = Point(**{axis: column[axis] for axis in HEAD_AXES}, units_on=units_on)
    least, most = plant.flow_range_m3s(at)
    at = replace(at, turbined_m3s=least + (most - least) * column["gate"])
    # Where a flood or an empty reservoir leaves no head, the units stand still.
    return Sample(at, np.maximum(plant.power_mw(at), 0), column["weight"], column["node"])
