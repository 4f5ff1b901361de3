"""Replay a dispatch: each unit, each line, each bus's balance, reserves and limits on sums."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.audit.findings import TOLERANCES, Findings
from tailrace.models.audit.thermal import check_thermal, thermal_cost
from tailrace.models.case.cascade import Cascade
from tailrace.models.case.grid import BASE_MVA, Grid
from tailrace.models.case.schedule import Dispatch, Schedule
from tailrace.warehouse.schemas.results import FINDINGS

COLUMNS = ("hydro_mw", "thermal_mw", "renewable_mw", "consumption_mw", "import_mw")


@dataclass(frozen=True)
class GridAudit:
    """`tables` are the result frames by name. The costs are replayed from the rows."""

    tables: dict[str, pl.DataFrame]
    findings: pl.DataFrame
    thermal_cost: float
    deficit_cost: float


@dataclass
class _Ledger:
    """Series that add up: power by (column, bus) and by (kind, member, bus), and what each
    (kind, member) offers an area."""

    periods: int
    totals: dict[tuple[str | None, ...], Floats] = field(default_factory=dict)

    def add(self, key: tuple[str | None, ...], values: Floats | np.ndarray) -> None:
        self.totals[key] = self[key] + values

    def __getitem__(self, key: tuple[str | None, ...]) -> Floats:
        return self.totals.get(key, np.zeros(self.periods))

    def generate(self, kind: str, member: str, bus: str, power_mw: Floats) -> None:
        for key in ((f"{kind}_mw", bus), (kind, member, bus), (kind, member, None)):
            self.add(key, power_mw)


def audit_grid(
    grid: Grid, dispatch: Dispatch, cascade: Cascade | None = None, schedule: Schedule | None = None
) -> GridAudit:
    findings, ledger = Findings(grid.horizon), _Ledger(grid.horizon.periods)
    if cascade and schedule:
        _follow_hydro(ledger, grid, cascade, schedule)
    thermal = _replay_thermal(findings, ledger, grid, dispatch.thermal)
    renewables = _replay_renewables(findings, ledger, grid, dispatch.renewables)
    lines = _replay_lines(findings, ledger, grid, dispatch.lines)
    buses, deficit_cost = _replay_buses(findings, ledger, grid, dispatch.buses)
    for limit in grid.limits:
        total = sum(term.factor * ledger[term.kind, term.member, term.bus] for term in limit.terms)
        kind = "slack" if limit.soft else "violation"
        findings.check(
            limit.limit_id, "lower limit on power", limit.lower_mw - total, "MW", kind=kind
        )
        findings.check(
            limit.limit_id, "upper limit on power", total - limit.upper_mw, "MW", kind=kind
        )
    tables = {
        "thermal_schedule": thermal,
        "renewable_schedule": renewables,
        "line_flows": lines,
        "bus_schedule": buses,
        "reserve_schedule": _replay_areas(findings, ledger, grid),
    }
    found = FINDINGS.from_rows(findings.rows)
    return GridAudit(tables, found, float(thermal["cost"].sum()), deficit_cost)


def _series(rows: pl.DataFrame, key: str, column: str, names: list[str], periods: int) -> Floats:
    """One row for each name. A missing period is not a number, and so fails its checks."""
    values = np.full((len(names), periods), np.nan)
    for (name,), own in rows.sort("start").partition_by(key, as_dict=True).items():
        if name in names and own.height == periods:
            values[names.index(name)] = own[column].cast(pl.Float64).to_numpy()
    return values


def _follow_hydro(ledger: _Ledger, grid: Grid, cascade: Cascade, schedule: Schedule) -> None:
    rows = schedule.units.sort("start").partition_by("plant", "unit", as_dict=True)
    for plant in cascade.plants:
        for unit in plant.units:
            bus, own = grid.bus(unit.rules.bus or plant.bus), rows[plant.plant, unit.unit]
            state, power = own["state"].to_numpy(), own["power_mw"].to_numpy()
            ledger.generate("hydro", plant.plant, bus, power)
            on, spinning = state == "generating", np.isin(state, ("generating", "no-load"))
            ledger.add(("up", "hydro", plant.plant), unit.power_max_mw * spinning - power)
            ledger.add(("down", "hydro", plant.plant), power - unit.power_min_mw * on)
            ledger.add(("units", "hydro", plant.plant), spinning)
            ledger.add(("condensers", "hydro", plant.plant), state == "condenser")
            for mode in unit.rules.modes:
                ledger.add(("consumption_mw", bus), mode.consumption_mw * (state == mode.mode))
    if schedule.channels is not None:
        names = [channel.channel for channel in cascade.channels]
        flows = _series(schedule.channels, "channel", "flow_m3s", names, ledger.periods)
        for channel, flow in zip(cascade.channels, flows, strict=True):
            ledger.add(("consumption_mw", grid.bus(channel.bus)), channel.mw_per_m3s * flow)


def _replay_thermal(
    findings: Findings, ledger: _Ledger, grid: Grid, rows: pl.DataFrame
) -> pl.DataFrame:
    names = [unit.unit for unit in grid.thermal]
    committed = _series(rows, "unit", "committed", names, ledger.periods) > 0
    powers, costs = _series(rows, "unit", "power_mw", names, ledger.periods), []
    sets: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(ledger.periods))
    for unit, on, power in zip(grid.thermal, committed, powers, strict=True):
        ledger.generate("thermal", unit.unit, unit.bus, power)
        ledger.add(("up", "thermal", unit.unit), check_thermal(findings, unit, on, power))
        ledger.add(("down", "thermal", unit.unit), power - unit.min_mw * on)
        ledger.add(("units", "thermal", unit.unit), on)
        costs.append(thermal_cost(unit, on, power, grid.horizon.hours))
        if unit.exclusive:
            sets[unit.exclusive] += on
    for name, count in sets.items():
        findings.check(name, "one configuration at a time", count - 1, "units")
    about = {key: [getattr(unit, key) for unit in grid.thermal] for key in ("unit", "name", "bus")}
    return grid.horizon.rows(about, committed=committed, power_mw=powers, cost=costs)


def _replay_renewables(
    findings: Findings, ledger: _Ledger, grid: Grid, rows: pl.DataFrame
) -> pl.DataFrame:
    names = [each.unit for each in grid.renewables]
    powers, curtailed = _series(rows, "unit", "power_mw", names, ledger.periods), []
    for each, power in zip(grid.renewables, powers, strict=True):
        ledger.generate("renewable", each.unit, each.bus, power)
        findings.check(each.unit, "renewable's available power", power - each.max_mw, "MW")
        findings.check(each.unit, "renewable's must-take power", each.min_mw - power, "MW")
        curtailed.append((each.max_mw - power).clip(0))
    return grid.horizon.rows({"unit": names}, power_mw=powers, curtailed_mw=curtailed)


def _replay_lines(
    findings: Findings, ledger: _Ledger, grid: Grid, rows: pl.DataFrame
) -> pl.DataFrame:
    names = [line.line for line in grid.lines]
    flows, at_limit = _series(rows, "line", "flow_mw", names, ledger.periods), []
    for line, flow in zip(grid.lines, flows, strict=True):
        ledger.add(("line", line.line, None), flow)
        ledger.add(("import_mw", line.to_bus), flow)
        ledger.add(("import_mw", line.from_bus), -flow)
        beyond = np.maximum(flow - line.forward_mw, -flow - line.backward_mw)
        findings.check(line.line, "line's limit", beyond, "MW")
        at_limit.append(beyond > -TOLERANCES["MW"])

    # A DC power flow of the same injections must give the same flows.
    if meshed := [place for place, line in enumerate(grid.lines) if line.reactance_pu]:
        lines = [grid.lines[place] for place in meshed]
        incidence = np.array(
            [1.0 * (grid.buses == k.from_bus) - (grid.buses == k.to_bus) for k in lines]
        )
        susceptance = BASE_MVA / np.array([[line.reactance_pu] for line in lines], float)
        forced = -susceptance * np.radians([[line.shift_deg] for line in lines])
        injected = incidence.T @ np.nan_to_num(flows[meshed] - forced)
        angles = np.linalg.lstsq(incidence.T @ (susceptance * incidence), injected)[0]
        expected = susceptance * (incidence @ angles) + forced
        for line, miss in zip(lines, abs(expected - flows[meshed]), strict=True):
            findings.check(line.line, "DC power flow", miss, "MW")
    return grid.horizon.rows({"line": names}, flow_mw=flows, at_limit=at_limit)


def _replay_buses(
    findings: Findings, ledger: _Ledger, grid: Grid, rows: pl.DataFrame
) -> tuple[pl.DataFrame, float]:
    names, cost = list(grid.buses), 0.0
    deficits = _series(rows, "bus", "deficit_mw", names, ledger.periods)
    for bus, deficit in zip(names, deficits, strict=True):
        hydro, thermal, renewable, drawn, imported = (ledger[column, bus] for column in COLUMNS)
        spare = hydro + thermal + renewable + imported + deficit - drawn - grid.demand_mw[bus]
        findings.check(bus, "demand", -spare, "MW")
        findings.check(bus, "generation that has nowhere to go", spare, "MW")
        left = deficit
        for tier in sorted((t for t in grid.tiers if t.bus == bus), key=lambda t: t.cost_per_mwh):
            taken = np.minimum(left, tier.max_mw)
            cost, left = cost + tier.cost_per_mwh * grid.horizon.hours * taken.sum(), left - taken
        findings.check(bus, "deficit beyond its tiers", np.maximum(left, -deficit), "MW")
    parts = {column: [ledger[column, bus] for bus in names] for column in COLUMNS}
    demand = list(grid.demand_mw.values())
    return grid.horizon.rows(
        {"bus": names}, ["base"], demand_mw=demand, deficit_mw=deficits, **parts
    ), float(cost)


def _replay_areas(findings: Findings, ledger: _Ledger, grid: Grid) -> pl.DataFrame:
    held: defaultdict[str, list[Floats]] = defaultdict(list)
    for area in grid.areas:
        members = [*(("hydro", p) for p in area.plants), *(("thermal", u) for u in area.thermal)]
        up, down, units, condensers = (
            sum((ledger[what, *member] for member in members), np.zeros(ledger.periods))
            for what in ("up", "down", "units", "condensers")
        )
        kind = "slack" if area.soft else "violation"
        for side, room, asked in (("up", up, area.up_mw), ("down", down, area.down_mw)):
            findings.check(
                area.area, f"{side}ward reserve", (asked - room) * (asked > 0), "MW", kind=kind
            )
            held[f"{side}_mw"].append(room)
            held[f"{side}_required_mw"].append(asked)
        short = area.units_on - units - area.condensers_count * condensers
        findings.check(area.area, "least number of units", short, "units")
    return grid.horizon.rows({"area": [area.area for area in grid.areas]}, ["base"], **held)
