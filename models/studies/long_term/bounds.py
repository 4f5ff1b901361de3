"""A study's rows of limits as arrays by month and plant."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tailrace.errors import InputError
from tailrace.models.studies.long_term.model import Bounds
from tailrace.transforms.curves.physics import Plant
from tailrace.warehouse.schemas.system import FLOWS, LEVELS

QUANTITIES = (*LEVELS, *FLOWS)


def bounds_of(limits: pl.DataFrame, plants: Sequence[Plant], months: int) -> Bounds:
    shape, place = (months, len(plants)), {plant.plant: n for n, plant in enumerate(plants)}
    lower = {quantity: np.zeros(shape) for quantity in QUANTITIES}
    upper = {quantity: np.full(shape, np.inf) for quantity in QUANTITIES}
    lower["volume_hm3"][:] = [plant.volume_min_hm3 for plant in plants]
    upper["volume_hm3"][:] = [plant.volume_max_hm3 for plant in plants]
    end = np.zeros(len(plants))
    for row in limits.iter_rows(named=True):
        quantity, value, at = row["quantity"], row["value"], (row["period"], place[row["plant"]])
        if quantity == "forebay_m":
            quantity, value = "volume_hm3", plants[at[1]].volume_hm3(value, row["side"] == "upper")
        if row["rule"] == "end volume":
            end[at[1]] = max(end[at[1]], value)
        elif row["side"] == "lower":
            lower[quantity][at] = max(lower[quantity][at], value)
        else:
            upper[quantity][at] = min(upper[quantity][at], value)
    least = np.maximum(lower["outflow_m3s"], lower["turbined_m3s"] + lower["spilled_m3s"])
    for plant, volume in zip(plants, end, strict=True):
        if volume > plant.volume_max_hm3:
            raise InputError(
                f"end_volume_hm3 = {volume:g} is more than the {plant.volume_max_hm3:g} hm³ that "
                f"plant {plant.label} holds"
            )
    return Bounds(
        lower["volume_hm3"],
        np.maximum(upper["volume_hm3"], [plant.volume_min_hm3 for plant in plants]),
        least,
        np.maximum(upper["outflow_m3s"], least),
        upper["turbined_m3s"],
        lower["spilled_m3s"],
        upper["spilled_m3s"],
        end,
    )
