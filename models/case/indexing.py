"""Small helpers for the arrays of a case."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def shifted(values: ArrayLike, by: int, fill: ArrayLike) -> np.ndarray:
    """A plain array moved along its last axis: by 1 for the period before, −1 for the next."""
    moved = np.roll(values, by, axis=-1)
    moved[..., slice(by) if by > 0 else slice(by, None)] = np.expand_dims(fill, -1)
    return moved


def labelled(name: str, labels: Iterable[str]) -> pd.Index:
    return pd.Index(list(labels), name=name, dtype=object)
