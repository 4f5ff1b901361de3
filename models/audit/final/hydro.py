"""The checks of one hydro schedule and of the value of its water, for the deterministic studies."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.audit.cascade import Audit, audit
from tailrace.models.audit.final.record import RunAudit
from tailrace.models.audit.findings import MONEY_TOLERANCE, TOLERANCES
from tailrace.models.audit.inputs.cascade import Hydro
from tailrace.models.audit.money import used_hm3
from tailrace.models.audit.water import PlantFlows, route_outflows
from tailrace.models.case.cascade import Cascade
from tailrace.models.case.schedule import Schedule
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR, Plant


def check_plants(run: RunAudit, plants: Sequence[Plant], limits: pl.DataFrame) -> None:
    """Check `run_plants`. It shows a limit that is too tight, which no schedule would violate."""
    targets = dict(limits.filter(rule="end volume")["plant", "value"].rows())
    columns = ("plant", "capacity_mw", "volume_min_hm3", "volume_max_hm3", "initial_volume_hm3")
    rows = [
        {column: getattr(plant, column) for column in (*columns, "travel_hours")}
        | {"units": len(plant.units), "end_volume_hm3": targets.get(plant.plant)}
        for plant in plants
    ]
    run.check_rows("run_plants", pl.DataFrame(rows, infer_schema_length=None))


def has_unit_rows(run: RunAudit, cascade: Cascade, scenarios: Sequence[str] = ("base",)) -> bool:
    """Check and return whether `unit_schedule` has one row for each unit, scenario and period."""
    keys = {
        "plant": [plant.plant for plant in cascade.plants for _ in plant.units],
        "unit": [unit.unit for plant in cascade.plants for unit in plant.units],
    }
    return run.check_rows("unit_schedule", run.horizon.rows(keys, scenarios))


def stored_schedule(run: RunAudit, cascade: Cascade) -> Schedule | None:
    """Return the run's rows of plants, units and channels, or None if they are not complete."""
    channels = [channel.channel for channel in cascade.channels]
    complete = (
        run.check_rows("hydro_schedule", run.horizon.rows({"plant": list(cascade.position)})),
        has_unit_rows(run, cascade),
        run.check_rows("channel_flows", run.horizon.rows({"channel": channels})),
    )
    tables = map(run.table, ("hydro_schedule", "unit_schedule", "channel_flows"))
    return Schedule(*tables) if all(complete) else None


def check_schedule(run: RunAudit, cascade: Cascade, schedule: Schedule) -> Audit:
    """Check a schedule's physics and limits, and the exact values that its rows state."""
    checked = audit(cascade, schedule.hydro, schedule.units, schedule.channels)
    run.record(checked.findings.to_dicts())
    run.check_rows("hydro_schedule", checked.hydro)
    return checked


def water_cost(hydro: Hydro, schedule: Schedule) -> tuple[float, float]:
    """Return the value of the water used, and the size of its terms.

        cost = Σ water value · used + future cost(unreleased − used) − future cost(unreleased)

    `unreleased` is each plant's end volume if no plant of the study released any water. The future
    cost is the highest of the cuts, with the plants left out at their initial volumes.
    """
    cascade, values = hydro.cascade, hydro.water_value_per_hm3.to_numpy()
    outflow = pl.col("turbined_m3s") + pl.col("spilled_m3s")
    rows = schedule.hydro.sort(pl.col("plant").replace_strict(cascade.position), "start")
    outflow_m3s = rows.select(outflow).to_numpy().reshape(len(cascade.plants), -1)
    used, hm3_per_m3s = used_hm3(cascade, outflow_m3s), HM3_PER_M3S_HOUR * cascade.horizon.hours
    for channel in cascade.channels:
        assert schedule.channels is not None
        moved = hm3_per_m3s * float(
            schedule.channels.filter(channel=channel.channel)["flow_m3s"].sum()
        )
        used[cascade.position[channel.from_plant]] += moved
        if channel.to_plant:
            used[cascade.position[channel.to_plant]] -= moved

    cost, highest = float(values @ used), abs(values).max()
    if hydro.cuts.height:
        unreleased = _unreleased_hm3(cascade)
        cost += _future_cost(hydro, unreleased - used) - _future_cost(hydro, unreleased)
        highest += abs(hydro.cuts["value_per_hm3"].to_numpy()).max()
    # The size also allows for the value of the volume that counts as rounding.
    return cost, float(highest * (abs(used).sum() + TOLERANCES["hm³"] / MONEY_TOLERANCE))


def _unreleased_hm3(cascade: Cascade) -> Floats:
    zeros = np.zeros(cascade.horizon.periods)
    closed = dict.fromkeys(cascade.position, PlantFlows(zeros, zeros, zeros))
    arriving = cascade.by_period(route_outflows(cascade, closed)[0])
    entering = cascade.inflow_m3s + arriving - cascade.by_period(cascade.withdrawals_m3s)
    gained = HM3_PER_M3S_HOUR * cascade.horizon.hours * entering.sum("period")
    return (cascade.initial_volume_hm3 + gained).to_numpy()


def _future_cost(hydro: Hydro, volumes_hm3: Floats) -> float:
    volumes = {name: plant.initial_volume_hm3 for name, plant in hydro.river.plants.items()}
    volumes |= dict(zip(hydro.cascade.position, volumes_hm3.tolist(), strict=True))
    saved = pl.col("value_per_hm3") * pl.col("plant").replace_strict(volumes)
    cuts = hydro.cuts.with_columns(saved=saved).group_by("cut", "constant").agg(pl.sum("saved"))
    return float((cuts["constant"] - cuts["saved"]).to_numpy().max())
