"""The cost-to-go function at the end of a study's horizon."""

from collections.abc import Mapping

import numpy as np
import polars as pl
import xarray as xr

from tailrace.errors import InputError
from tailrace.models.case.cascade import Cascade, FutureCostCuts
from tailrace.models.case.indexing import labelled
from tailrace.transforms.curves.physics import Plant


def future_cost_cuts(
    table: pl.DataFrame, cascade: Cascade, system: Mapping[str, Plant]
) -> FutureCostCuts | None:
    """Return the cuts in `future_cuts`, with the plants left out at their initial volumes."""
    if table.is_empty():
        return None
    index = labelled("cut", table["cut"].unique(maintain_order=True))
    constants, values = np.zeros(len(index)), np.zeros((len(index), len(cascade.plants)))
    for place, (_, rows) in enumerate(table.group_by("cut", maintain_order=True)):
        constants[place] = rows["constant"][0]
        for name, value in rows["plant", "value_per_hm3"].rows():
            if name in cascade.position:
                values[place, cascade.position[name]] = value
            elif name not in system or (volume := system[name].initial_volume_hm3) is None:
                raise InputError(f"future_cuts needs the initial volume of plant {name}")
            else:
                constants[place] -= value * volume
    return FutureCostCuts(
        xr.DataArray(constants, [index]), xr.DataArray(values, [index, cascade.index])
    )
