"""The audit of a dispatch: units, lines, power balance, security constraints and reserves."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.audit.findings import TOLERANCES, Findings
from tailrace.models.audit.power_flow import check_dc_power_flow
from tailrace.models.audit.thermal import check_thermal, thermal_cost
from tailrace.models.audit.thermal_trajectories import check_trajectories, stated_trajectories
from tailrace.models.audit.transmission import Member, check_transmission
from tailrace.models.case.cascade import Cascade
from tailrace.models.case.grid import ControlArea, DeficitTier, Grid
from tailrace.models.case.schedule import Dispatch, Schedule
from tailrace.warehouse.schemas.dispatch import CONTRACT_SCHEDULE
from tailrace.warehouse.schemas.results import FINDINGS

# The terms of a bus's power balance, as columns of `bus_schedule`.
BUS_COLUMNS = ("hydro_mw", "thermal_mw", "renewable_mw", "consumption_mw", "import_mw")


@dataclass(frozen=True)
class GridAudit:
    """The result tables by name, the findings, and the costs recomputed from the rows."""

    tables: dict[str, pl.DataFrame]
    findings: pl.DataFrame
    thermal_cost: float
    deficit_cost: float

    @property
    def contract_costs(self) -> dict[str, float]:
        """The net cost of the contracts as a named figure, if the study has any."""
        rows = self.tables.get("contract_schedule")
        return {} if rows is None else {"cost of contracts": float(rows["cost"].sum())}


@dataclass
class _Totals:
    """Sums by period that the checks accumulate. A key has one of three forms.

    (column of `bus_schedule`, bus)   a term of the bus's power balance
    (kind, member, bus or None)       the power of a member, at one bus or at all
    (quantity, kind, member)          a member's reserve up or down, or its units or condensers
    """

    periods: int
    series: dict[tuple[str | None, ...], Floats] = field(default_factory=dict)
    # The net injection of each member, which a grid places at its buses.
    injected: dict[Member, Floats] = field(default_factory=dict)

    def add(self, key: tuple[str | None, ...], values: Floats | np.ndarray) -> None:
        self.series[key] = self[key] + values

    def __getitem__(self, key: tuple[str | None, ...]) -> Floats:
        return self.series.get(key, np.zeros(self.periods))

    def add_generation(self, kind: str, member: str, bus: str, power_mw: Floats) -> None:
        for key in ((f"{kind}_mw", bus), (kind, member, bus), (kind, member, None)):
            self.add(key, power_mw)
        self.inject((kind, member, bus), power_mw)

    def add_consumption(self, kind: str, member: str, bus: str, power_mw: Floats) -> None:
        self.add(("consumption_mw", bus), power_mw)
        self.inject((kind, member, bus), -power_mw)

    def inject(self, member: Member, power_mw: Floats) -> None:
        self.injected[member] = self.injected.get(member, 0) + power_mw


def audit_grid(
    grid: Grid, dispatch: Dispatch, cascade: Cascade | None = None, schedule: Schedule | None = None
) -> GridAudit:
    """Audit a dispatch, together with the hydro schedule if the system has a cascade."""
    findings, totals = Findings(grid.horizon), _Totals(grid.horizon.periods)
    if cascade and schedule:
        _add_hydro_totals(totals, grid, cascade, schedule)
    thermal = _check_thermal_units(findings, totals, grid, dispatch.thermal)
    renewables = _check_renewables(findings, totals, grid, dispatch.renewables)
    lines = _check_lines(findings, totals, grid, dispatch.lines)
    contracts = _check_contracts(findings, totals, grid, dispatch.contracts)
    buses, deficit_cost = _check_power_balance(findings, totals, grid, dispatch.buses)
    _check_power_limits(findings, totals, grid)
    tables = {
        "thermal_schedule": thermal,
        "renewable_schedule": renewables,
        "line_flows": lines,
        "bus_schedule": buses,
        "reserve_schedule": _check_reserves(findings, totals, grid),
        **contracts,
    }
    if grid.transmission:
        powers = {(kind, name): totals[kind, name, None] for kind, name, _ in totals.injected}
        plants = cascade.plants if cascade else ()
        tables["grid_flows"] = check_transmission(
            findings, grid, plants, totals.injected, powers, dispatch.curtailment
        )
    found = FINDINGS.from_rows(findings.rows)
    return GridAudit(tables, found, float(thermal["cost"].sum()), deficit_cost)


def _by_name(rows: pl.DataFrame, key: str, column: str, names: list[str], periods: int) -> Floats:
    """Return a column by name and period. An incomplete series is NaN, which fails its checks."""
    values = np.full((len(names), periods), np.nan)
    places = {name: place for place, name in enumerate(names)}
    for (name,), own in rows.sort("start").partition_by(key, as_dict=True).items():
        if name in places and own.height == periods:
            values[places[name]] = own[column].cast(pl.Float64).to_numpy()
    return values


def _add_hydro_totals(totals: _Totals, grid: Grid, cascade: Cascade, schedule: Schedule) -> None:
    rows = schedule.units.sort("start").partition_by("plant", "unit", as_dict=True)
    for plant in cascade.plants:
        for unit in plant.units:
            bus, own = grid.bus(unit.rules.bus or plant.bus), rows[plant.plant, unit.unit]
            state, power = own["state"].to_numpy(), own["power_mw"].to_numpy()
            totals.add_generation("hydro", plant.plant, bus, power)
            on, spinning = state == "generating", np.isin(state, ("generating", "no-load"))
            totals.add(("up", "hydro", plant.plant), unit.power_max_mw * spinning - power)
            totals.add(("down", "hydro", plant.plant), power - unit.power_min_mw * on)
            totals.add(("units", "hydro", plant.plant), spinning)
            totals.add(("condensers", "hydro", plant.plant), state == "condenser")
            for mode in unit.rules.modes:
                drawn_mw = mode.consumption_mw * (state == mode.mode)
                totals.add_consumption("hydro", plant.plant, bus, drawn_mw)
    if schedule.channels is not None:
        names = [channel.channel for channel in cascade.channels]
        flows = _by_name(schedule.channels, "channel", "flow_m3s", names, totals.periods)
        for channel, flow in zip(cascade.channels, flows, strict=True):
            drawn_mw = channel.mw_per_m3s * flow
            totals.add_consumption("pump", channel.channel, grid.bus(channel.bus), drawn_mw)


def _check_thermal_units(
    findings: Findings, totals: _Totals, grid: Grid, rows: pl.DataFrame
) -> pl.DataFrame:
    """Check each thermal unit and the exclusive configurations. Return `thermal_schedule`."""
    names = [unit.unit for unit in grid.thermal]
    committed = _by_name(rows, "unit", "committed", names, totals.periods) > 0
    powers, costs = _by_name(rows, "unit", "power_mw", names, totals.periods), []
    configurations_on: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(totals.periods))
    labels = stated_trajectories(rows, names, totals.periods)
    for unit, state, label, power in zip(grid.thermal, committed, labels, powers, strict=True):
        totals.add_generation("thermal", unit.unit, unit.bus, power)
        on, above_mw, trajectory_cost = check_trajectories(findings, unit, state, label, power)
        totals.add(("up", "thermal", unit.unit), check_thermal(findings, unit, on, above_mw))
        totals.add(("down", "thermal", unit.unit), above_mw - unit.min_mw * on)
        totals.add(("units", "thermal", unit.unit), on)
        costs.append(thermal_cost(unit, on, above_mw, grid.horizon.durations) + trajectory_cost)
        if unit.exclusive:
            configurations_on[unit.exclusive] += on
    for name, count in configurations_on.items():
        findings.check(name, "one configuration at a time", count - 1, "units")
    keys = {key: [getattr(unit, key) for unit in grid.thermal] for key in ("unit", "name", "bus")}
    checked = grid.horizon.rows(keys, committed=committed, power_mw=powers, cost=costs)
    return checked.with_columns(trajectory=pl.Series(labels.ravel().tolist(), dtype=pl.String))


def _check_renewables(
    findings: Findings, totals: _Totals, grid: Grid, rows: pl.DataFrame
) -> pl.DataFrame:
    """Check the available and must-take power, and return `renewable_schedule`."""
    names = [unit.unit for unit in grid.renewables]
    powers, curtailed = _by_name(rows, "unit", "power_mw", names, totals.periods), []
    for unit, power in zip(grid.renewables, powers, strict=True):
        totals.add_generation("renewable", unit.unit, unit.bus, power)
        findings.check(unit.unit, "renewable's available power", power - unit.max_mw, "MW")
        findings.check(unit.unit, "renewable's must-take power", unit.min_mw - power, "MW")
        curtailed.append((unit.max_mw - power).clip(0))
    return grid.horizon.rows({"unit": names}, power_mw=powers, curtailed_mw=curtailed)


def _check_contracts(
    findings: Findings, totals: _Totals, grid: Grid, rows: pl.DataFrame | None
) -> dict[str, pl.DataFrame]:
    """Check each contract's bounds. Return `contract_schedule` by name, if there are any."""
    if not grid.contracts:
        return {}
    names, costs = [each.contract for each in grid.contracts], []
    rows = CONTRACT_SCHEDULE.empty() if rows is None else rows
    powers = _by_name(rows, "contract", "power_mw", names, totals.periods)
    for each, power in zip(grid.contracts, powers, strict=True):
        totals.add(("contract", each.contract, None), power)
        totals.add(("import_mw", each.bus), each.sign * power)
        totals.inject(("contract", each.contract, each.bus), each.sign * power)
        findings.check(each.contract, "contract's minimum power", each.min_mw - power, "MW")
        findings.check(each.contract, "contract's maximum power", power - each.max_mw, "MW")
        costs.append(each.sign * each.price_per_mwh * np.diff(grid.horizon.edges) * power)
    schedule = grid.horizon.rows({"contract": names}, power_mw=powers, cost=costs)
    return {CONTRACT_SCHEDULE.name: schedule}


def _check_lines(
    findings: Findings, totals: _Totals, grid: Grid, rows: pl.DataFrame
) -> pl.DataFrame:
    """Check the transmission limits and the DC power flow, and return `line_flows`.

    The lines have no flow and no rows in the periods in which a grid replaces them.
    """
    names, at_limit = [line.line for line in grid.lines], []
    flows, count = np.zeros((len(names), totals.periods)), int(grid.is_zonal.sum())
    flows[:, grid.is_zonal] = _by_name(zonal_rows(grid, rows), "line", "flow_mw", names, count)
    for line, flow in zip(grid.lines, flows, strict=True):
        totals.add(("line", line.line, None), flow)
        totals.add(("import_mw", line.to_bus), flow)
        totals.add(("import_mw", line.from_bus), -flow)
        excess = np.maximum(flow - line.forward_mw, -flow - line.backward_mw)
        findings.check(line.line, "line's limit", excess, "MW")
        at_limit.append(excess > -TOLERANCES["MW"])
    if meshed := [place for place, line in enumerate(grid.lines) if line.has_reactance]:
        check_dc_power_flow(findings, grid, [grid.lines[place] for place in meshed], flows[meshed])
    return zonal_rows(grid, grid.horizon.rows({"line": names}, flow_mw=flows, at_limit=at_limit))


def zonal_rows(grid: Grid, rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows of the periods that have no grid under the zones."""
    return rows.join(grid.horizon.frame.filter(~grid.is_zonal), "start", "anti")


def _check_power_balance(
    findings: Findings, totals: _Totals, grid: Grid, rows: pl.DataFrame
) -> tuple[pl.DataFrame, float]:
    """Check each bus's balance and deficit. Return `bus_schedule` and the deficit's cost."""
    names, cost = list(grid.buses), 0.0
    deficits = _by_name(rows, "bus", "deficit_mw", names, totals.periods)
    tiers: defaultdict[str, list[DeficitTier]] = defaultdict(list)
    for tier in grid.tiers:
        tiers[tier.bus].append(tier)
    for bus, deficit in zip(names, deficits, strict=True):
        hydro, thermal, renewable, consumed, imported = (
            totals[column, bus] for column in BUS_COLUMNS
        )
        surplus = hydro + thermal + renewable + imported + deficit - consumed - grid.demand_mw[bus]
        # A zone with a grid has no balance of its own. It imports what it lacks.
        totals.add(("import_mw", bus), np.where(grid.is_zonal, 0, -surplus))
        totals.inject(("deficit", bus, bus), deficit)
        surplus = np.where(grid.is_zonal, surplus, 0)
        findings.check(bus, "demand", -surplus, "MW")
        findings.check(bus, "generation that has nowhere to go", surplus, "MW")
        remaining = deficit
        for tier in sorted(tiers[bus], key=lambda tier: tier.cost_per_mwh):
            shed = np.minimum(remaining, tier.max_mw)
            cost, remaining = (
                cost + tier.cost_per_mwh * (grid.horizon.durations @ shed),
                remaining - shed,
            )
        findings.check(bus, "deficit beyond its tiers", np.maximum(remaining, -deficit), "MW")
    columns = {"demand_mw": list(grid.demand_mw.values()), "deficit_mw": list(deficits)}
    columns |= {column: [totals[column, bus] for bus in names] for column in BUS_COLUMNS}
    return grid.horizon.rows({"bus": names}, ["base"], **columns), float(cost)


def _check_power_limits(findings: Findings, totals: _Totals, grid: Grid) -> None:
    for limit in grid.limits:
        total = sum(term.factor * totals[term.kind, term.member, term.bus] for term in limit.terms)
        kind = "slack" if limit.soft else "violation"
        for side, excess in (("lower", limit.lower_mw - total), ("upper", total - limit.upper_mw)):
            findings.check(limit.limit_id, f"{side} limit on power", excess, "MW", kind=kind)


def _required_upward_mw(totals: _Totals, grid: Grid, area: ControlArea) -> Floats:
    """Return an area's upward requirement, which follows the dispatch if it is on net load."""
    if (net := area.net_load) is None:
        return area.up_mw
    powers = [totals["renewable_mw", bus] for bus in grid.buses]
    powers += [totals["hydro", plant, None] for plant in net.plants]
    powers += [totals["thermal", unit, None] for unit in net.thermal]
    return np.asarray(area.up_mw - net.share * np.sum(powers, axis=0)).clip(0)


def _check_reserves(findings: Findings, totals: _Totals, grid: Grid) -> pl.DataFrame:
    """Check each area's reserves and minimum number of units. Return `reserve_schedule`."""
    columns: defaultdict[str, list[Floats]] = defaultdict(list)
    for area in grid.areas:
        members = [*(("hydro", p) for p in area.plants), *(("thermal", u) for u in area.thermal)]
        up, down, units, condensers = (
            sum((totals[quantity, *member] for member in members), np.zeros(totals.periods))
            for quantity in ("up", "down", "units", "condensers")
        )
        kind = "slack" if area.soft else "violation"
        up_mw = _required_upward_mw(totals, grid, area)
        for side, reserve, required in (("up", up, up_mw), ("down", down, area.down_mw)):
            shortfall = (required - reserve) * (required > 0)
            findings.check(area.area, f"{side}ward reserve", shortfall, "MW", kind=kind)
            columns[f"{side}_mw"].append(reserve)
            columns[f"{side}_required_mw"].append(required)
        short = area.units_on - units - area.condensers_count * condensers
        findings.check(area.area, "least number of units", short, "units")
    return grid.horizon.rows({"area": [area.area for area in grid.areas]}, ["base"], **columns)
