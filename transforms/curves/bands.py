"""Power from a table of curves, one for each band of volume (Conejo and others 2002)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.errors import InputError


@dataclass(frozen=True, eq=False)
class Band:
    """While the period's end volume is within the band, a running plant is on the line through
    these points."""

    from_hm3: float
    to_hm3: float
    turbined_m3s: Floats
    power_mw: Floats

    def pieces(self, concave: bool) -> Iterator["Band"]:
        """The curve cut at every point, or only where its slope rises."""
        slopes = np.diff(self.power_mw) / np.diff(self.turbined_m3s)
        cuts = np.flatnonzero((np.diff(slopes) > 1e-9) | (not concave)) + 1
        for first, last in zip([0, *cuts], [*cuts, len(slopes)], strict=True):
            own = slice(first, last + 1)
            yield Band(self.from_hm3, self.to_hm3, self.turbined_m3s[own], self.power_mw[own])


def bands_of(rows: pl.DataFrame, label: str) -> tuple[Band, ...]:
    """One plant's rows of `power_curves`. The lowest band reaches down to an empty reservoir."""
    curves = rows.sort("from_volume_hm3", "turbined_m3s").partition_by("from_volume_hm3")
    edges = [-np.inf, *(curve["from_volume_hm3"][0] for curve in curves[1:]), np.inf]
    for curve in (curve for curve in curves if curve.height < 2):
        raise InputError(
            f"power_curves: the curve of plant {label} from {curve['from_volume_hm3'][0]:g} hm³ "
            "needs at least two points"
        )
    return tuple(
        Band(low, high, curve["turbined_m3s"].to_numpy(), curve["power_mw"].to_numpy())
        for low, high, curve in zip(edges[:-1], edges[1:], curves, strict=True)
    )
