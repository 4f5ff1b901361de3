"""The data of all thermal units, as the arrays from which their constraints are built."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tailrace.aliases import Floats
from tailrace.models.case.grid import ThermalUnit
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.indexing import labelled


@dataclass(frozen=True, eq=False)
class ThermalFleet:
    units: Sequence[ThermalUnit]
    horizon: Horizon

    @cached_property
    def index(self) -> pd.Index:
        return labelled("unit", (unit.unit for unit in self.units))

    @property
    def min_up_periods(self) -> np.ndarray:
        """Each unit's minimum up time in periods, as a column that broadcasts over periods."""
        return np.array([[self.horizon.periods_to_cover(u.min_up_hours)] for u in self.units])

    def by_unit(self, value: Callable[[ThermalUnit], ArrayLike]) -> xr.DataArray:
        """Return a labelled array by unit, and also by period if `value` gives a series."""
        values = np.array([value(unit) for unit in self.units], float)
        return xr.DataArray(values, [self.index, self.horizon.index][: values.ndim])

    def array(self, attribute: str) -> Floats:
        """Return an attribute of the units as a plain array by unit and period."""
        return np.array([getattr(unit, attribute) for unit in self.units], float)
