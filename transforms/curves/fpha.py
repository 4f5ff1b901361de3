"""Production curves: planes whose least value approximates a plant's power."""

from dataclasses import replace

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.transforms.curves.envelope import Cloud, fit_envelope
from tailrace.transforms.curves.grid import HEAD_AXES, fitting_grid, varying
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.window import Window, reachable_window

__all__ = ["MAX_PLANES", "TOLERANCE_PCT", "Window", "curve_mw", "fit_planes", "reachable_window"]

MAX_PLANES = 10
TOLERANCE_PCT = 0.02
SLOPES = {
    "volume_hm3": "mw_per_hm3",
    "turbined_m3s": "mw_per_turbined_m3s",
    "spilled_m3s": "mw_per_spilled_m3s",
    "downstream_level_m": "mw_per_downstream_m",
    "lateral_m3s": "mw_per_lateral_m3s",
}
COLUMNS = pl.Schema(dict.fromkeys(("constant_mw", *SLOPES.values()), pl.Float64()))
SECANT_POINTS = 10


def fit_planes(
    plant: Plant,
    window: Window,
    units_on: int | None = None,
    max_planes: int = MAX_PLANES,
    tolerance_pct: float = TOLERANCE_PCT,
) -> pl.DataFrame:
    """The FPHA of the whole plant, or of `units_on` units, with the columns of `fpha_planes`.

        power ≤ constant + Σ slope · (volume, turbined, spilled, downstream level, lateral flow)

    The concave hull of a grid of exact power, merging of near-equal planes, a least-squares
    correction and a secant for spill (Viviescas 2019, 3.2.2; Diniz, Silva and Saboia 2022, 5.3).
    No plane is negative inside the window, and a curve that starts at no flow gives no power there.
    """
    if not plant.units or units_on == 0:
        return pl.DataFrame(schema=COLUMNS)
    grid = fitting_grid(plant, window, units_on)
    peak_mw = grid.power_mw.max()
    if peak_mw <= 0:
        return pl.DataFrame({name: [0.0] for name in COLUMNS})

    flows, ends = np.asarray(grid.at.turbined_m3s), varying(plant, window)
    least, most = flows.min(), flows.max()
    # Units held at one flow still need an axis of flow for the hull to stand on.
    ends["turbined_m3s"] = (least, most) if most - least > 1e-9 * most else (0.0, most)
    origin, far = np.array(list(ends.values())).T
    coordinates = np.column_stack([getattr(grid.at, axis) for axis in ends])
    cloud = Cloud(
        design=np.column_stack([np.ones(len(flows)), (coordinates - origin) / (far - origin)]),
        power=grid.power_mw / peak_mw,
        weight=grid.weight,
        anchored=bool(origin[-1] == 0),
    )
    planes = peak_mw * fit_envelope(cloud, grid.is_node, max_planes, tolerance_pct / 100)

    slopes = planes[:, 1:] / (far - origin)
    spill_max_m3s = window.spill_max_m3s or most
    secants = _spill_secants(plant, _centres(grid.at, cloud, planes), spill_max_m3s)
    columns = {
        **dict.fromkeys(COLUMNS, np.zeros(len(planes))),
        **{SLOPES[axis]: slope for axis, slope in zip(ends, slopes.T, strict=True)},
        "constant_mw": planes[:, 0] - slopes @ origin,
        # Any steeper, and a plant that spills with its units at their least would have no
        # feasible power. A plane's first term is its least value in the window.
        "mw_per_spilled_m3s": np.clip(secants, -planes[:, 0] / spill_max_m3s, 0),
    }
    order = np.argsort(-slopes[:, -1], kind="stable")
    # Adding zero turns −0.0 into 0.0.
    return pl.DataFrame({name: values[order] + 0.0 for name, values in columns.items()})


def curve_mw(planes: pl.DataFrame, at: Point) -> Floats:
    """The least of the planes at each point."""
    coordinates = np.stack(np.broadcast_arrays(1.0, *(getattr(at, axis) for axis in SLOPES)))
    coordinates[np.isnan(coordinates)] = 0
    terms = np.column_stack([planes[name].to_numpy() for name in COLUMNS])
    return np.asarray(np.tensordot(terms, coordinates, 1).min(axis=0))


def _centres(grid: Point, cloud: Cloud, planes: Floats) -> Point:
    """The mean of the grid's points on each plane, as a column of points."""
    own = cloud.shares(planes) + 1e-12
    shares = own / own.sum(axis=1, keepdims=True)
    axes = (*HEAD_AXES, "turbined_m3s")
    return replace(grid, **{axis: (shares @ getattr(grid, axis))[:, None] for axis in axes})


def _spill_secants(plant: Plant, centres: Point, spill_max_m3s: float) -> Floats:
    """The slope k that minimises Σ (power(s) − power(0) − k·s)² over spills s, at each centre."""
    spills = np.linspace(0, spill_max_m3s, SECANT_POINTS + 1)
    power = plant.power_mw(replace(centres, spilled_m3s=spills))
    return np.asarray((power - power[:, :1]) @ spills / (spills @ spills))
