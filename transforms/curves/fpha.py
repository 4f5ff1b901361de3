"""The FPHA: planes whose minimum approximates a plant's production function."""

from dataclasses import replace

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.transforms.curves.envelope import FitData, fit_envelope
from tailrace.transforms.curves.grid import HEAD_AXES, fitting_grid, varying_axes
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.window import Window

# More planes, or a smaller tolerance, give a closer curve but add constraints to every period.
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
# The spills at which the secant is fitted. More are slower, and fewer are less accurate.
SECANT_POINTS = 10


def fit_planes(
    plant: Plant,
    window: Window,
    units_on: int | None = None,
    max_planes: int = MAX_PLANES,
    tolerance_pct: float = TOLERANCE_PCT,
) -> pl.DataFrame:
    """Return the FPHA of the whole plant, or of `units_on` units, in the columns of `fpha_planes`.

        power ≤ constant + Σ slope · (volume, turbined, spilled, downstream level, lateral flow)

    This is Viviescas (2019, eq. 3.31), with the last two terms added. The planes come from the
    concave envelope of a grid (eqs. 3.27-3.28). Similar ones are merged (Diniz, Silva and
    Saboia 2022, 5.3), refitted by least squares (this project's step), and given a spill secant.
    No plane is negative in the window, and a curve that starts at zero flow has zero power there.
    """
    if not plant.units or units_on == 0:
        return pl.DataFrame(schema=COLUMNS)
    grid = fitting_grid(plant, window, units_on)
    peak_mw = grid.power_mw.max()
    if peak_mw <= 0:
        return pl.DataFrame({name: [0.0] for name in COLUMNS})

    flows, ends = np.asarray(grid.at.turbined_m3s), varying_axes(plant, window)
    min_flow, max_flow = flows.min(), flows.max()
    # The hull needs a flow axis of some length, even if the units have only one possible flow.
    ends["turbined_m3s"] = (min_flow if max_flow - min_flow > 1e-9 * max_flow else 0.0, max_flow)
    origin, far = np.array(list(ends.values())).T
    coordinates = np.column_stack([getattr(grid.at, axis) for axis in ends])
    data = FitData(
        design=np.column_stack([np.ones(len(flows)), (coordinates - origin) / (far - origin)]),
        power=grid.power_mw / peak_mw,
        weight=grid.weight,
        through_origin=bool(origin[-1] == 0),
    )
    planes = peak_mw * fit_envelope(data, grid.is_node, max_planes, tolerance_pct / 100)

    slopes = planes[:, 1:] / (far - origin)
    spill_max_m3s = window.spill_max_m3s or max_flow
    secants = _spill_secants(plant, _centres(grid.at, data, planes), spill_max_m3s)
    columns = {
        **dict.fromkeys(COLUMNS, np.zeros(len(planes))),
        **{SLOPES[axis]: slope for axis, slope in zip(ends, slopes.T, strict=True)},
        "constant_mw": planes[:, 0] - slopes @ origin,
        # With a steeper slope, a plant that spills at minimum turbined flow would have no
        # feasible power. A plane's first term is its minimum in the window.
        "mw_per_spilled_m3s": np.clip(secants, -planes[:, 0] / spill_max_m3s, 0),
    }
    order = np.argsort(-slopes[:, -1], kind="stable")
    # Adding zero turns −0.0 into 0.0.
    return pl.DataFrame({name: values[order] + 0.0 for name, values in columns.items()})


def curve_mw(planes: pl.DataFrame, at: Point) -> Floats:
    """Return the FPHA's power at each point, which is the minimum over the planes."""
    coordinates = np.stack(np.broadcast_arrays(1.0, *(getattr(at, axis) for axis in SLOPES)))
    coordinates[np.isnan(coordinates)] = 0
    terms = np.column_stack([planes[name].to_numpy() for name in COLUMNS])
    return np.asarray(np.tensordot(terms, coordinates, 1).min(axis=0))


def _centres(grid: Point, data: FitData, planes: Floats) -> Point:
    """Return, for each plane, the mean of the grid points at which it is lowest, as a column."""
    weights = data.shares(planes) + 1e-12
    shares = weights / weights.sum(axis=1, keepdims=True)
    axes = (*HEAD_AXES, "turbined_m3s")
    return replace(grid, **{axis: (shares @ getattr(grid, axis))[:, None] for axis in axes})


def _spill_secants(plant: Plant, centres: Point, spill_max_m3s: float) -> Floats:
    """Return the slope k that minimises Σ (power(s) − power(0) − k · s)² over spills s, by centre.

    This is Viviescas (2019, eqs. 3.29-3.30), with exact power at no spill in place of the plane's.
    """
    spills = np.linspace(0, spill_max_m3s, SECANT_POINTS + 1)
    power = plant.power_mw(replace(centres, spilled_m3s=spills))
    return np.asarray((power - power[:, :1]) @ spills / (spills @ spills))
