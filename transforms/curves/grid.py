"""Samples of exact power in a window: a grid for the fit, and other points to measure its error."""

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
# The grid's nodes along each axis. More give a closer hull, but one that is slower to compute.
NODES = {"volume_hm3": 3, "downstream_level_m": 2, "lateral_m3s": 2, "gate": 17}
# The scattered points for the fit, and for its test. More are slower, and fewer are noisier.
FILL_POINTS, CHECK_POINTS = 384, 500
# The weight of all nodes, relative to the scattered points. Most nodes lie on the window's faces,
# so a larger weight would favour the faces over the interior, and a smaller one would neglect them.
NODES_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Sample:
    """Points with no spill, with their exact power, their weights, and which are grid nodes."""

    at: Point
    power_mw: Floats
    weight: Floats
    is_node: Mask


def varying_axes(plant: Plant, window: Window) -> dict[str, Range]:
    """Return the ends of each head axis that has a range, with the end of lower head first."""
    ends = zip(HEAD_AXES, _ranges(plant, window), strict=True)
    return {axis: (first, last) for axis, (first, last) in ends if abs(last - first) > 1e-9}


def fitting_grid(plant: Plant, window: Window, units_on: int | None) -> Sample:
    """Return the points to which the planes are fitted."""
    axes = tuple(varying_axes(plant, window))
    return _sample(plant, units_on, _scaled_points(_ranges(plant, window), axes))


def check_points(plant: Plant, window: Window, units_on: int | None) -> Sample:
    """Return points spread evenly through the window, none of them on the fitting grid."""
    return _sample(plant, units_on, _scaled_points(_ranges(plant, window), None))


def _ranges(plant: Plant, window: Window) -> tuple[Range, ...]:
    downstream = window.downstream_level_m if plant.tailrace.drowned else (np.nan, np.nan)
    return (
        (min(window.volume_hm3), max(window.volume_hm3)),
        (max(downstream), min(downstream)),
        (max(window.lateral_m3s), min(window.lateral_m3s)),
    )


@cache
def _filled_grid(axes: tuple[str, ...]) -> pl.DataFrame:
    """Return a regular grid on the unit cube, for the hull, and points scattered between its nodes.

    With nodes alone, least squares could fit a plane to one layer of them and miss the interior.
    """
    nodes = pl.DataFrame({"node": True})
    for axis, count in NODES.items():
        positions = np.linspace(0, 1, count if axis in (*axes, "gate") else 1)
        nodes = nodes.join(pl.DataFrame({axis: positions}), how="cross")
    nodes = nodes.with_columns(weight=NODES_SHARE * FILL_POINTS / pl.len())
    return pl.concat([nodes, _halton_points(FILL_POINTS, seed=1)], how="diagonal")


@cache
def _halton_points(count: int, seed: int) -> pl.DataFrame:
    cube = pl.DataFrame(Halton(len(AXES), rng=seed).random(count), schema=AXES)
    return cube.with_columns(weight=1.0, node=False)


# A plant's curves for each number of units are fitted one after another, on the same points.
@lru_cache(maxsize=4)
def _scaled_points(ranges: tuple[Range, ...], grid_axes: tuple[str, ...] | None) -> pl.DataFrame:
    cube = _halton_points(CHECK_POINTS, seed=0) if grid_axes is None else _filled_grid(grid_axes)
    return cube.with_columns(
        pl.col(axis) * float(last - first) + float(first)
        for axis, (first, last) in zip(HEAD_AXES, ranges, strict=True)
    )


def _sample(plant: Plant, units_on: int | None, points: pl.DataFrame) -> Sample:
    """Evaluate exact power. `gate` runs from 0 at each point's minimum flow to 1 at its maximum."""
    column = {series.name: series.to_numpy() for series in points}
    at = Point(**{axis: column[axis] for axis in HEAD_AXES}, units_on=units_on)
    min_flow, max_flow = plant.flow_range_m3s(at)
    at = replace(at, turbined_m3s=min_flow + (max_flow - min_flow) * column["gate"])
    # Where a flood or an empty reservoir leaves no head, the power is zero.
    return Sample(at, np.maximum(plant.power_mw(at), 0), column["weight"], column["node"])
