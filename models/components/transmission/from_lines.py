"""A system's own lines as a grid, for a system too large for a variable on every line and bus."""

import numpy as np
import pandas as pd
import polars as pl

from tailrace.models.case.grid import Grid
from tailrace.models.case.transmission import FlowSums, GridState, Topology, Transmission

TEXTS = dict.fromkeys(("kind", "member", "unit"), pl.String)
NO_CONNECTIONS = pl.DataFrame(schema={**TEXTS, "bus": pl.Int64, "share": pl.Float64})
NO_TERMS = pl.DataFrame(schema={"sum": pl.Int64, **TEXTS, "factor": pl.Float64})


def can_use_shift_factors(system: Grid) -> bool:
    """Return whether some lines have a reactance, and no limit on power needs their variables."""
    meshed = {line.line for line in system.lines if line.has_reactance}
    named = {t.member for limit in system.limits for t in limit.terms if t.kind == "line"}
    return bool(meshed) and not meshed & named and system.transmission is None


def grid_of_lines(system: Grid) -> Transmission:
    """Return the grid of the lines that have a reactance. Each bus is a zone of its own."""
    lines, buses = [line for line in system.lines if line.has_reactance], system.buses
    numbers = [(k.reactance_pu, k.shift_deg, k.forward_mw, k.backward_mw) for k in lines]
    topology = Topology(
        pd.Index([line.line for line in lines]),
        buses.get_indexer([line.from_bus for line in lines]),
        buses.get_indexer([line.to_bus for line in lines]),
        *np.array(numbers, float).T,
    )
    loads, own = np.array(list(system.demand_mw.values())).T, np.arange(len(buses))
    states = {
        period: GridState(topology, own, load, np.ones(len(buses)), NO_CONNECTIONS)
        for period, load in enumerate(loads)
    }
    none = np.empty((0, len(states)))
    sums = FlowSums([], [], NO_TERMS, none, none, none, none, np.empty(0))
    return Transmission(buses, [None] * len(buses), states, sums)
