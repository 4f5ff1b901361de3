"""The transmission grid of a study, built from the tables `grid_*`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tailrace.aliases import Floats, Indices, Row, Tables
from tailrace.errors import InputError, StudyError, did_you_mean
from tailrace.models.case.grid import Grid, PowerLimit
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.transmission import (
    FlowSums,
    GridState,
    Topology,
    Transmission,
)

MEMBER = ("kind", "member")
# The tables that say what holds in an interval.
DATED = ("grid_load_factors", "grid_loads", "grid_connections")


def set_up_transmission(
    tables: Tables, horizon: Horizon, zones: pd.Index, notes: list[str]
) -> Transmission:
    """Return the grid in the periods that lie within `grid_intervals`."""
    named = tables["grid_buses"].unique("bus", keep="first", maintain_order=True)
    buses = pd.Index(named["bus"].to_list(), name="bus")
    dated = {name: horizon.spans(tables[name]) for name in DATED}
    for name in ("grid_loads", "grid_connections"):
        dated[name] = _with_positions(dated[name], buses, name, "bus")
    by_case = _with_positions(tables["grid_buses"], buses, "grid_buses", "bus")
    topologies, states, max_cut_off_mw = dict[str, Topology](), {}, 0.0
    for period, interval in _intervals(tables, horizon).items():
        name, case = interval["topology"], interval["base_case"]
        if name not in topologies:
            topologies[name] = _topology(tables, interval, buses)
        middle = float(horizon.edges[period : period + 2].mean())
        now = (pl.col("begin") <= middle) & (middle < pl.col("end"))
        rows = {table: own.filter(now) for table, own in dated.items()}
        whole = _state(topologies[name], by_case.filter(base_case=case), rows, len(buses), zones)
        states[period] = _without_dead_islands(whole)
        cut_off_mw = abs(whole.load_mw - states[period].load_mw).sum()
        max_cut_off_mw = max(max_cut_off_mw, cut_off_mw)
    notes.append(
        f"{len(states)} of the {horizon.periods} periods use the grid of {len(buses):,} buses. In "
        "them, its loads replace the zones' demand, and its limits replace those on exchanges."
    )
    if max_cut_off_mw:
        notes.append(
            f"Up to {max_cut_off_mw:,.1f} MW of the grid's load is left out, because no branch "
            "links it to a hydro plant, a thermal unit or a contract."
        )
    guessed = frozenset(tables["grid_connections"].filter("guessed", kind="renewable")["member"])
    if guessed:
        notes.append(
            f"The buses of {', '.join(sorted(guessed))} are a guess. Where a limit of the grid "
            f"would curtail them, their power is spread over their "
            "zone's loads instead. The prices of buses near wind and solar farms are approximate."
        )
    return Transmission(buses, named["name"].to_list(), states, _sums(tables, horizon), guessed)


def with_grid_loads(demand: Mapping[str, Floats], grid: Transmission) -> dict[str, Floats]:
    """Return each zone's demand, which is the load of its buses in the periods with a grid."""
    by_zone = np.array(list(demand.values()), float)
    for period, state in grid.states.items():
        by_zone[:, period] = np.bincount(state.zone, state.load_mw, len(demand))
    return dict(zip(demand, by_zone, strict=True))


def in_zonal_periods(limit: PowerLimit, grid: Grid) -> PowerLimit:
    """Return a limit with no bounds in the periods with a grid, if it involves an exchange."""
    if all(term.kind != "line" for term in limit.terms):
        return limit
    lower = np.where(grid.is_zonal, limit.lower_mw, -np.inf)
    return replace(limit, lower_mw=lower, upper_mw=np.where(grid.is_zonal, limit.upper_mw, np.inf))


def _intervals(tables: Tables, horizon: Horizon) -> dict[int, Row]:
    """Return the row of `grid_intervals` in which each period lies, if it has one."""
    found, edges = {}, horizon.edges.round(6)
    for row in horizon.spans(tables["grid_intervals"]).to_dicts():
        for period in np.flatnonzero((edges[:-1] < row["end"]) & (row["begin"] < edges[1:])):
            if edges[period] < row["begin"] or row["end"] < edges[period + 1]:
                raise StudyError(
                    f"the grid changes within the period from {horizon.format_time(edges[period])}"
                    f'. Use periods of at most {row["hours"]:g} h, or set grid = "zonal"',
                    ("grid",),
                )
            found[int(period)] = row
    if not found:
        raise StudyError("the system's grid is not known in any period of the study", ("grid",))
    return dict(sorted(found.items()))


def _with_positions(rows: pl.DataFrame, buses: pd.Index, table: str, *columns: str) -> pl.DataFrame:
    """Return the rows with each bus's position in place of its id."""
    for column in columns:
        positions = pl.Series(buses.get_indexer(rows[column].to_list()), dtype=pl.Int64)
        for bus in rows[column].filter(positions < 0).drop_nulls():
            hint = did_you_mean(bus, buses)
            raise InputError(f"the bus '{bus}' of `{table}` is not in `grid_buses`.{hint}")
        rows = rows.with_columns(positions.replace(-1, None).alias(column))
    return rows


def _topology(tables: Tables, interval: Row, buses: pd.Index) -> Topology:
    columns = ("branch", "from_bus", "to_bus", "reactance_pu", "rating_mw")
    changes = tables["grid_branch_changes"].filter(topology=interval["topology"])
    base = tables["grid_branches"].filter(base_case=interval["base_case"])
    kept = base.join(changes, "branch", how="anti", maintain_order="left")
    rows = pl.concat([kept.select(columns), changes.filter("in_service").select(columns)])
    rows = _with_positions(rows, buses, "grid_branches", "from_bus", "to_bus")
    rating = rows["rating_mw"].fill_null(np.inf).to_numpy()
    from_bus, to_bus, reactance = (rows[name].to_numpy() for name in columns[1:4])
    branches = pd.Index(rows["branch"].to_list())
    return Topology(branches, from_bus, to_bus, reactance, 0 * reactance, rating, rating)


def _state(
    topology: Topology, buses: pl.DataFrame, dated: Tables, count: int, zones: pd.Index
) -> GridState:
    """Return one period's grid. The load of a bus with no zone is counted in the first zone."""
    factors = dated["grid_load_factors"].unique("area", keep="last")["area", "factor"]
    rows = buses.join(factors, "area", how="left")
    at, own_zone = rows["bus"].to_numpy(), zones.get_indexer(rows["zone"].to_list())
    own_load = (rows["load_mw"] * rows["factor"].fill_null(1)).to_numpy()
    zone, load, weight = np.zeros(count, int), np.zeros(count), np.zeros(count)
    zone[at], load[at], weight[at] = own_zone.clip(0), own_load, own_load.clip(0) * (own_zone >= 0)
    added = dated["grid_loads"]
    np.add.at(load, added["bus"].to_numpy(), added["load_mw"].to_numpy())
    connections = dated["grid_connections"].filter(pl.col("share") > 0)
    return GridState(topology, zone, load, weight, connections[*MEMBER, "unit", "bus", "share"])


def _without_dead_islands(state: GridState) -> GridState:
    """Return the state without the loads and connections of islands that cannot be operated.

    An island needs a hydro plant, thermal unit or contract, and a load, pump or contract. The
    largest island always counts. A member whose buses are all dead keeps them, so it stays at zero.
    """
    topology, rows, count = state.topology, state.connections, len(state.zone)
    links = np.ones(len(topology.branches)), (topology.from_bus, topology.to_bus)
    _, island = connected_components(coo_array(links, (count, count)), directed=False)

    def islands_of(*kinds: str) -> Indices:
        return np.asarray(
            island[rows.filter(pl.col("kind").is_in(kinds))["bus"].drop_nulls().to_numpy()]
        )

    supplied = np.isin(island, islands_of("hydro", "thermal", "contract"))
    loaded = np.isin(island, np.r_[islands_of("pump", "contract"), island[state.load_mw > 0]])
    live = (supplied & loaded) | (island == np.bincount(island).argmax())
    is_live = pl.col("bus").is_in(np.flatnonzero(live).tolist()).fill_null(True)
    rows = rows.filter(is_live | ~is_live.any().over(MEMBER))
    return GridState(topology, state.zone, state.load_mw * live, state.weight_mw * live, rows)


def _sums(tables: Tables, horizon: Horizon) -> FlowSums:
    limits, ramps = (horizon.spans(tables[name]) for name in ("grid_limits", "grid_ramps"))
    ids = list(dict.fromkeys([*limits["limit_id"], *ramps["limit_id"]]))
    position = {name: place for place, name in enumerate(ids)}

    def lowest(rows: pl.DataFrame, value: pl.Expr) -> Floats:
        values = np.full((len(ids), horizon.periods), np.inf)
        given = rows.select("limit_id", "begin", "end", value=value).drop_nulls()
        for name, begin, end, bound in given.rows():
            own, periods = values[position[name]], horizon.overlapping(begin, end)
            own[periods] = np.minimum(own[periods], bound)
        return values

    initial = np.full(len(ids), np.nan)
    if tables["grid_intervals"]["start"].min() == horizon.start:
        for name, value in ramps.sort("start", descending=True)["limit_id", "initial_mw"].rows():
            initial[position[name]] = initial[position[name]] if value is None else value
    place = pl.col("limit_id").replace_strict(position, default=None, return_dtype=pl.Int64)
    terms = tables["grid_limit_terms"].select(place.alias("sum"), *MEMBER, "factor").drop_nulls()
    names, hours = dict(limits["limit_id", "name"].rows()), np.diff(horizon.edges)
    return FlowSums(
        ids,
        [names.get(name) for name in ids],
        terms,
        -lowest(limits, -pl.col("lower_mw")),
        lowest(limits, pl.col("upper_mw")),
        hours * lowest(ramps, pl.col("down_mw_per_h")),
        hours * lowest(ramps, pl.col("up_mw_per_h")),
        initial,
    )
