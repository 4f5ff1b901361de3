"""Short names for the types that all layers use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
# Positions in an array.
Indices = NDArray[np.intp]
Row = dict[str, Any]
# Data frames by table name.
Tables = Mapping[str, pl.DataFrame]
