"""The data of a transmission grid under a system's zones, which the model and the audit both read.

A zone is a bus of the `Grid`. A bus here is a position in `Transmission.buses`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl

from tailrace.aliases import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Topology:
    """The branches in service. Arrays are by branch, and a limit that is absent is infinite."""

    branches: pd.Index
    from_bus: Indices
    to_bus: Indices
    reactance_pu: Floats
    shift_deg: Floats
    forward_mw: Floats
    backward_mw: Floats


@dataclass(frozen=True, eq=False)
class GridState:
    """The grid in one period. Arrays are by bus, and `zone` is a position in `Grid.buses`.

    `weight_mw` is a bus's weight in its zone's price, and in the power that is spread over the
    zone. `connections` has the columns `kind`, `member`, `unit`, `bus` and `share` of the table
    `grid_connections`.
    """

    topology: Topology
    zone: Indices
    load_mw: Floats
    weight_mw: Floats
    connections: pl.DataFrame


@dataclass(frozen=True, eq=False)
class FlowSums:
    """Weighted sums of flows, injections and generation, with their limits by sum and period.

    `terms` has the columns `sum`, which is a position in `ids`, `kind`, `member` and `factor`. The
    ramps are in MW from the period before. `initial_mw` is by sum, and NaN where it is not known.
    """

    ids: list[str]
    names: list[str | None]
    terms: pl.DataFrame
    lower_mw: Floats
    upper_mw: Floats
    ramp_down_mw: Floats
    ramp_up_mw: Floats
    initial_mw: Floats


@dataclass(frozen=True, eq=False)
class Transmission:
    """A grid, with its state in each period that has one. The other periods are zonal.

    `guessed` has the ids of the renewables whose buses are only a guess.
    """

    buses: pd.Index
    bus_names: list[str | None]
    states: Mapping[int, GridState]
    sums: FlowSums
    guessed: frozenset[str] = frozenset()

    def in_periods(self, periods: int) -> Mask:
        """Mark the periods that have a grid."""
        return np.isin(np.arange(periods), list(self.states))

    def branch_name(self, topology: Topology, place: int) -> str | None:
        """Return the names of a branch's two buses, if they have names."""
        ends = self.bus_names[topology.from_bus[place]], self.bus_names[topology.to_bus[place]]
        return " to ".join(map(str, ends)) if all(ends) else None
