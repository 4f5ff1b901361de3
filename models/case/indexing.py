"""Helpers for the arrays and indexes of a case."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def shifted(values: ArrayLike, by: int, fill: ArrayLike) -> np.ndarray:
    """Shift an array along its last axis: `by` = 1 gives x[t−1], and `by` = −1 gives x[t+1]."""
    moved = np.roll(values, by, axis=-1)
    moved[..., slice(by) if by > 0 else slice(by, None)] = np.expand_dims(fill, -1)
    return moved


def labelled(name: str, labels: Iterable[str]) -> pd.Index:
    """Return an index of text labels for the dimension `name`."""
    return pd.Index(list(labels), name=name, dtype=object)
