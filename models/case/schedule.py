"""A planned schedule as rows, which is all that the audit sees of a solution."""

from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Schedule:
    """What the model planned. The audit adds what the physics says."""

    hydro: pl.DataFrame
    units: pl.DataFrame
    channels: pl.DataFrame | None = None


@dataclass(frozen=True)
class Dispatch:
    """What the model planned. The audit adds costs, balances and reserves."""

    thermal: pl.DataFrame
    renewables: pl.DataFrame
    lines: pl.DataFrame
    buses: pl.DataFrame
