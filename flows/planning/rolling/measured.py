"""Build a study's initial state from the last measurements before its start."""

from dataclasses import replace
from datetime import timedelta

import polars as pl

from tailrace.flows.planning.rolling.measured_volume import fixed_level_notes, measured_volume
from tailrace.flows.planning.rolling.state import InitialState, start_from_error, study_plants
from tailrace.models.case.keys import Inputs
from tailrace.models.setup.keys import CascadeStudy
from tailrace.transforms.curves.plants import build_plants
from tailrace.transforms.timeline import HOUR
from tailrace.warehouse.query import Reader
from tailrace.warehouse.schemas.run_state import RUN_RELEASES
from tailrace.warehouse.workspace import Workspace

# A longer age tolerates gaps in the measurements, but the state may then be out of date.
MAX_READING_AGE = timedelta(days=3)
# If a daily and an hourly reading end at the same time, the hourly one sorts last and is used.
READINGS = """
    SELECT *, coalesce(outflow_m3s, turbined_m3s + spilled_m3s) AS flow_m3s,
        to_timestamp(epoch(start) + round(hours * 3600)) AS finish
    FROM measurements
    WHERE finish > ? AND finish <= ?
    ORDER BY finish, start, source
"""


def measured_state(
    workspace: Workspace, study: CascadeStudy, inputs: Inputs, as_of: str
) -> InitialState:
    """Return the last volumes, outflows and numbers of units on measured before the start."""
    horizon, plants = study.build_horizon(inputs), study_plants(study, inputs)
    start = horizon.start
    travel = max(plant.travel_hours for plant in plants.values()) * HOUR
    with Reader(workspace, as_of) as reader:
        readings = reader.sql(READINGS, [start - MAX_READING_AGE - travel, start])
    readings = readings.filter(pl.col("plant").is_in(list(plants)))
    cadastre, state, times = build_plants(inputs.tables), InitialState(), []
    flows = readings.drop_nulls("flow_m3s").with_columns(pl.col("flow_m3s").clip(0))
    for name, plant in plants.items():
        recent = readings.filter(pl.col("finish") > start - MAX_READING_AGE, plant=name)
        levels = recent.filter(pl.coalesce("useful_volume_pct", "forebay_m").is_not_null())
        state.plants[name] = {"initial_outflow_m3s": None} if name in flows["plant"] else {}
        if (units_on := recent["units_on"].last()) is not None:
            state.plants[name]["initial_units_on"] = units_on
        if plant.volume_min_hm3 == plant.volume_max_hm3:
            state.notes += fixed_level_notes(plant, levels.to_dicts())
            continue
        if levels.is_empty():
            raise start_from_error(
                f"plant {plant.label} has no measured volume or level in the "
                f"{MAX_READING_AGE.days} days before {horizon.format_time(0)}"
            )
        volume_hm3, reading = measured_volume(cadastre[name], levels.to_dicts(), state.notes)
        state.set_volume(plant, volume_hm3)
        times.append(reading["finish"])
    if times:
        oldest = horizon.format_time((min(times) - start) / HOUR)
        note = f"The initial volumes are measured. The oldest reading is from {oldest}."
        state.notes.insert(0, note)
    for key, what in (("initial_outflow_m3s", "outflow"), ("initial_units_on", "units on")):
        unread = (plant.label for name, plant in plants.items() if key not in state.plants[name])
        if labels := ", ".join(unread):
            state.notes.append(f"Plants with no recent reading of {what} keep their own: {labels}.")
    # Each outflow holds until the next was measured, and the last until the start.
    until = pl.col("start").shift(-1).over("plant").fill_null(start)
    releases = flows.sort("plant", "start", maintain_order=True).with_columns(
        hours=pl.max_horizontal("hours", (until - pl.col("start")).dt.total_seconds() / 3600)
    )
    return replace(state, releases=RUN_RELEASES.conform(releases))
