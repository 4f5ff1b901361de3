"""The audit of a long-term policy's trajectories, month by month."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.audit.cascade import Audit, power_error_pct
from tailrace.models.audit.findings import TOLERANCES, Findings
from tailrace.models.audit.water import PlantFlows, check_operating_limits
from tailrace.models.case.horizon import Horizon
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR, Plant, Point
from tailrace.warehouse.schemas.results import FINDINGS


@dataclass(frozen=True, eq=False)
class MonthlyCase:
    """The plants, limits and demand of a long-term study, and the inflows of its test years."""

    months: Horizon
    plants: tuple[Plant, ...]
    # For each plant, the position of the plant that receives its outflow.
    receivers: tuple[int | None, ...]
    fixed_downstream_levels_m: Mapping[str, float]
    limits: pl.DataFrame
    demand_mw: Floats
    # For each scenario, an array by plant and month.
    inflow_m3s: Mapping[str, Floats]
    uncertain: bool


def audit_months(case: MonthlyCase, rows: pl.DataFrame) -> Audit:
    """Check rows of flows, volume and power against the water balance, limits and exact power.

    No policy can guarantee a limit in a drought that it has not seen. So under uncertainty, a
    limit that is not met is reported as slack, and only physical laws can be violated.
    """
    findings = Findings(case.months, merged=False)
    limits = case.limits.with_columns(firmness=pl.lit("soft")) if case.uncertain else case.limits
    by_plant = [limits.filter(plant=plant.plant) for plant in case.plants]
    parts = rows.sort("start").partition_by("scenario", "plant", as_dict=True)
    audited = []
    for scenario, inflows_m3s in case.inflow_m3s.items():
        findings.suffix = f", inflows of {scenario}" if case.uncertain else ""
        own = [parts[scenario, plant.plant] for plant in case.plants]
        audited += _audit_year(findings, case, own, inflows_m3s, by_plant)
    hydro = pl.concat(audited)
    return Audit(hydro, FINDINGS.from_rows(findings.rows), power_error_pct(hydro))


def _audit_year(
    findings: Findings,
    case: MonthlyCase,
    rows: list[pl.DataFrame],
    inflows_m3s: Floats,
    limits: list[pl.DataFrame],
) -> list[pl.DataFrame]:
    """Check one year of inflows, and return each plant's rows with the exact values added."""
    flows = [
        PlantFlows(*(own[c].to_numpy() for c in ("turbined_m3s", "spilled_m3s", "volume_hm3")))
        for own in rows
    ]
    volumes = [
        np.r_[plant.initial_volume_hm3, flow.volume_hm3]
        for plant, flow in zip(case.plants, flows, strict=True)
    ]
    means = [(edges[:-1] + edges[1:]) / 2 for edges in volumes]
    levels = {p.plant: p.forebay_m(mean) for p, mean in zip(case.plants, means, strict=True)}

    audited, hydro_mw = [], np.zeros(case.months.periods)
    for n, (plant, flow) in enumerate(zip(case.plants, flows, strict=True)):
        above = (f for f, below in zip(flows, case.receivers, strict=True) if below == n)
        arriving = sum((other.outflow_m3s for other in above), np.zeros_like(hydro_mw))
        _check_water(findings, plant, flow, volumes[n], inflows_m3s[n] + arriving)
        check_operating_limits(findings, plant, flow, limits[n])

        fixed_level = case.fixed_downstream_levels_m.get(plant.plant, np.nan)
        level = levels.get(plant.downstream or "", fixed_level)
        point = Point(means[n], flow.turbined_m3s, flow.spilled_m3s, level)
        exact, head = plant.power_mw(point), plant.net_head_m(point)
        findings.check_power(plant, rows[n]["power_mw"], exact)
        # The largest units start first. The last row is the flow of all units together.
        units = sorted(plant.units, key=lambda unit: -unit.power_max_mw)
        capacity = np.cumsum([0 * head, *(plant.unit_max_flow_m3s(u, head) for u in units)], axis=0)
        excess_m3s = flow.turbined_m3s - capacity[-1]
        findings.check(plant.plant, "units' greatest flow", excess_m3s, "m³/s")
        hydro_mw += exact
        audited.append(
            rows[n].with_columns(
                units_on=(capacity[:-1] < flow.turbined_m3s - TOLERANCES["m³/s"]).sum(axis=0),
                forebay_m=levels[plant.plant],
                tailrace_m=np.broadcast_to(plant.tailrace_m(point), head.shape).copy(),
                exact_power_mw=exact,
                inflow_m3s=inflows_m3s[n].copy(),
                arriving_m3s=arriving,
                transit_hm3=0.0,
            )
        )
    findings.check(case.plants[-1].plant, "hydro beyond demand", hydro_mw - case.demand_mw, "MW")
    return audited


def _check_water(
    findings: Findings, plant: Plant, flows: PlantFlows, volumes_hm3: Floats, entering_m3s: Floats
) -> None:
    hm3_per_m3s = HM3_PER_M3S_HOUR * np.diff(findings.horizon.edges)
    imbalance = np.diff(volumes_hm3) - hm3_per_m3s * (entering_m3s - flows.outflow_m3s)
    # A negative inflow is a loss, which an empty reservoir that releases nothing cannot supply.
    dry = (flows.volume_hm3 <= plant.volume_min_hm3) & (flows.outflow_m3s == 0)
    unsupplied = dry * np.clip(imbalance, 0, np.maximum(-hm3_per_m3s * entering_m3s, 0))
    findings.check(plant.plant, "losses beyond the water there is", unsupplied, "hm³", kind="slack")
    for rule, excess, measure in (
        ("water balance", np.abs(imbalance - unsupplied), "hm³"),
        ("turbined flow below zero", -flows.turbined_m3s, "m³/s"),
        ("spill below zero", -flows.spilled_m3s, "m³/s"),
        ("reservoir's floor", plant.volume_min_hm3 - flows.volume_hm3, "hm³"),
        ("reservoir's brim", flows.volume_hm3 - plant.volume_max_hm3, "hm³"),
    ):
        findings.check(plant.plant, rule, excess, measure)
