"""Production curves: planes whose least value approximates a plant's power."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailrace.transforms.curves.physics import Plant, Point


@dataclass(frozen=True)
class Window:
    """The ranges that a curve must cover. Either may be a single value."""

    volume_hm3: tuple[float, float]
    downstream_level_m: tuple[float, float] = (np.nan, np.nan)


def fit_planes(plant: Plant, window: Window) -> pl.DataFrame:
    """Planes for the whole plant, with the slope columns of `fpha_planes`."""
    at = Point(np.mean(window.volume_hm3), 0.0, 0.0, np.mean(window.downstream_level_m))
    flows = np.linspace(0, max(float(plant.max_turbined_m3s(at)), 1), 6)
    power = plant.power_mw(Point(at.volume_hm3, flows, 0.0, at.downstream_level_m))
    slopes = np.diff(power) / np.diff(flows)
    return pl.DataFrame(
        {"constant_mw": power[:-1] - slopes * flows[:-1], "mw_per_turbined_m3s": slopes}
    ).with_columns(mw_per_hm3=0.0, mw_per_spilled_m3s=0.0, mw_per_downstream_m=0.0)
