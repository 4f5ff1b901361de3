"""Tabulated power curves, one for each band of volume (Conejo and others 2002)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.errors import InputError


@dataclass(frozen=True, eq=False)
class VolumeBand:
    """A piecewise linear power curve that applies while a period's end volume is in the band."""

    from_hm3: float
    to_hm3: float
    turbined_m3s: Floats
    power_mw: Floats

    def pieces(self, concave: bool) -> Iterator["VolumeBand"]:
        """Yield the curve's concave pieces if `concave`, or else its single segments."""
        slopes = np.diff(self.power_mw) / np.diff(self.turbined_m3s)
        cuts = np.flatnonzero((np.diff(slopes) > 1e-9) | (not concave)) + 1
        for first, last in zip([0, *cuts], [*cuts, len(slopes)], strict=True):
            points = slice(first, last + 1)
            yield VolumeBand(
                self.from_hm3, self.to_hm3, self.turbined_m3s[points], self.power_mw[points]
            )


def volume_bands(rows: pl.DataFrame, label: str) -> tuple[VolumeBand, ...]:
    """Return the bands of one plant's `power_curves`. The first and last have no outer limit."""
    curves = rows.sort("from_volume_hm3", "turbined_m3s").partition_by("from_volume_hm3")
    edges = [-np.inf, *(curve["from_volume_hm3"][0] for curve in curves[1:]), np.inf]
    for curve in (curve for curve in curves if curve.height < 2):
        raise InputError(
            f"power_curves: the curve of plant {label} from {curve['from_volume_hm3'][0]:g} hm³ "
            "needs at least two points"
        )
    return tuple(
        VolumeBand(low, high, curve["turbined_m3s"].to_numpy(), curve["power_mw"].to_numpy())
        for low, high, curve in zip(edges[:-1], edges[1:], curves, strict=True)
    )
