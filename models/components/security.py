"""Reserves, least numbers of units, and limits on sums of generation and flows."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable
from numpy.typing import ArrayLike

from tailrace.models.case.grid import Area, Grid, Term
from tailrace.models.case.indexing import labelled
from tailrace.models.case.unit_groups import Group
from tailrace.models.components.hydro import Hydro
from tailrace.models.components.thermal import Thermals
from tailrace.models.solve.algebra import RowBuilder, weighted_sums


@dataclass(frozen=True, eq=False)
class Slack:
    """`soft` tells the rows that may give way in any model from those that do only if elastic."""

    variable: Variable
    soft: xr.DataArray


def at_least(
    model: Model,
    name: str,
    parts: Iterable[LinearExpression],
    least: xr.DataArray,
    soft: ArrayLike,
    elastic: bool,
) -> Slack:
    """Σ parts + slack ≥ least, wherever that is finite."""
    index = least.indexes[least.dims[0]]
    yields, binds = xr.DataArray(np.asarray(soft, bool), [index]), np.isfinite(least)
    most = xr.where(binds & (yields | elastic), np.inf, 0)
    slack = model.add_variables(0, most, [index, least.indexes["period"]], name=f"{name}_slack")
    if binds.any():
        model.add_constraints(sum(parts, 1 * slack) >= least.where(binds, 0), name=name, mask=binds)
    return Slack(slack, yields)


def add_areas(
    model: Model, grid: Grid, hydro: Hydro | None, thermal: Thermals | None, elastic: bool
) -> list[Slack]:
    """Diniz, Silva and Saboia (2022), section 7, over each area's members:

    up     Σ hydro (limit · (generating + no-load) − power) + Σ thermal reserve
    down   Σ (power − least power · generating)
    units  Σ (generating + no-load), and condensers where they count
    """
    if not grid.areas:
        return []
    index = labelled("area", (area.area for area in grid.areas))
    up, down, count = _hydro_parts(grid.areas, index, hydro) if hydro else ([], [], [])
    if thermal:
        members = [
            {place: 1.0 for place, unit in enumerate(grid.thermal) if unit.unit in area.thermal}
            for area in grid.areas
        ]
        on = thermal.commitment.on
        up.append(weighted_sums(thermal.reserve_mw, "unit", members, index))
        above = thermal.power_mw - thermal.min_mw * on
        if any(area.down_mw.any() for area in grid.areas):
            belongs = [[place in row for place in range(len(grid.thermal))] for row in members]
            down.append(
                (1.0 * xr.DataArray(belongs, [index, on.indexes["unit"]]) * above).sum("unit")
            )
        count.append(weighted_sums(on, "unit", members, index))

    slacks, soft = [], [area.soft for area in grid.areas]
    for name, parts, attribute, yields in (
        ("reserve_up", up, "up_mw", soft),
        ("reserve_down", down, "down_mw", soft),
        ("units_synchronised", count, "units_on", [False] * len(soft)),
    ):
        asked = xr.DataArray(
            [getattr(area, attribute) for area in grid.areas], [index, grid.horizon.index]
        )
        if asked.any():
            slacks.append(at_least(model, name, parts, asked.where(asked > 0), yields, elastic))
    return slacks


def _hydro_parts(
    areas: Sequence[Area], index: pd.Index, hydro: Hydro
) -> tuple[list[LinearExpression], list[LinearExpression], list[LinearExpression]]:
    def counted(on: Variable, weight: Callable[[Area, Group], float]) -> LinearExpression:
        groups = list(enumerate(hydro.units.groups))
        members = [
            {
                place: weight(area, group)
                for place, group in groups
                if group.plant.plant in area.plants
            }
            for area in areas
        ]
        return weighted_sums(on, "group", members, index)

    places = [{hydro.cascade.position[name]: 1.0 for name in sorted(area.plants)} for area in areas]
    power = weighted_sums(hydro.production.power_mw, "plant", places, index)
    generating, idle = hydro.units.commitment.on, hydro.units.idle
    spinning = [generating, *([idle["no-load"].on] if "no-load" in idle else [])]
    up = [-power, *(counted(on, lambda _, group: group.unit.power_max_mw) for on in spinning)]
    down = [power, counted(generating, lambda _, group: -group.unit.power_min_mw)]
    count = [counted(on, lambda *_: 1.0) for on in spinning]
    if "condenser" in idle:
        count.append(counted(idle["condenser"].on, lambda area, _: float(area.condensers_count)))
    return up, down, count


@dataclass(frozen=True, eq=False)
class Source:
    """A variable over `dim` and period. `members` has the kind, id and bus of each along `dim`.

    A member of None is counted elsewhere.
    """

    variable: Variable
    dim: str
    kind: str
    members: Sequence[tuple[str, str | None] | None]

    def weights(self, terms: Iterable[Term]) -> Mapping[int, float]:
        found: dict[int, float] = {}
        for term in (term for term in terms if term.kind == self.kind):
            for place, member in enumerate(self.members):
                if member and member[0] == term.member and term.bus in (None, member[1]):
                    found[place] = found.get(place, 0) + term.factor
        return found


def add_power_limits(
    model: Model, grid: Grid, sources: Sequence[Source], thermal: Thermals | None, elastic: bool
) -> list[Slack]:
    """lower ≤ Σ factor · member ≤ upper"""
    if not grid.limits:
        return []
    index = pd.RangeIndex(len(grid.limits), name="power_limit")
    parts = [
        weighted_sums(
            source.variable, source.dim, [source.weights(k.terms) for k in grid.limits], index
        )
        for source in sources
    ]
    soft, coords = [limit.soft for limit in grid.limits], [index, grid.horizon.index]
    lower = xr.DataArray([limit.lower_mw for limit in grid.limits], coords)
    upper = xr.DataArray([limit.upper_mw for limit in grid.limits], coords)
    short = at_least(model, "power_lower_limit", parts, lower, soft, elastic)
    if thermal:
        _add_covers(model, grid, thermal, lower, short.variable)
    over = at_least(model, "power_upper_limit", (-part for part in parts), -upper, soft, elastic)
    return [short, over]


def _add_covers(
    model: Model, grid: Grid, thermal: Thermals, lower: xr.DataArray, slack: Variable
) -> None:
    """Σ min(factor · most, lower) · on + slack ≥ lower, for a floor on thermal units alone.

    Any schedule meets this. Without it, an LP would meet a small floor with part of a large unit.
    """
    position = {unit.unit: place for place, unit in enumerate(grid.thermal)}
    members = [limit.terms if limit.sums_thermal else () for limit in grid.limits]
    floor, on = lower.to_numpy().clip(0), thermal.commitment.on.labels.to_numpy()
    shape = (max(1, *map(len, members)), *floor.shape)
    weights, labels = np.zeros(shape), np.full(shape, -1)
    for row, terms in enumerate(members):
        for column, term in enumerate(terms):
            place = position[term.member]
            weights[column, row] = np.minimum(term.factor * grid.thermal[place].max_mw, floor[row])
            labels[column, row] = on[place]
    cover = [(1, slack), *zip(weights, labels, strict=True)]
    RowBuilder(model).add("power_cover", slack.labels, cover, ">=", floor, weights.any(axis=0))
