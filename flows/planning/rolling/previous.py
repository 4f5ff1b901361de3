"""The state in which an earlier run leaves things at a study's start."""

import json
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import polars as pl

from tailrace.aliases import Mask
from tailrace.errors import suggest
from tailrace.flows.planning.rolling.state import (
    Keys,
    State,
    local,
    plants_in,
    refusal,
    within_reservoir,
)
from tailrace.flows.planning.study_file import MEASUREMENTS, PREVIOUS, START_FROM
from tailrace.models.case.keys import Inputs
from tailrace.models.setup.keys import CascadeStudy
from tailrace.models.setup.plants import specs_by_id
from tailrace.transforms.curves.physics import Plant, Unit
from tailrace.transforms.curves.plants import plants_of
from tailrace.transforms.timeline import HOUR
from tailrace.warehouse.query import Reader
from tailrace.warehouse.runs import STUDY, Run, open_run
from tailrace.warehouse.schemas.operations import RUN_RELEASES, RUN_STARTS_USED
from tailrace.warehouse.workspace import Workspace

LONG_HOURS = 8760.0
# A robust run is taken to have had the wind that was forecast.
USUAL_SCENARIOS = ["base", "forecast"]
EARLIER_RUNS = """
    SELECT run_id, bool_or(abs(epoch(start) + hours * 3600 - epoch($2)) < 0.5) AS reaches
    FROM runs JOIN (
        SELECT run_id, start, hours FROM hydro_schedule
        UNION ALL SELECT run_id, start, hours FROM thermal_schedule
    ) USING (run_id)
    WHERE $1 IN (study, run_id) AND status IN ('optimal', 'feasible') AND start < $2
    GROUP BY run_id, created_at
    ORDER BY created_at DESC
"""


@dataclass(frozen=True)
class Past:
    """A run up to the moment at which another takes over."""

    run: Run
    until: datetime
    midnight: datetime

    def rows(self, table: str) -> pl.DataFrame:
        rows = self.run.table(table).filter(pl.col("start") < self.until).sort("start")
        if "scenario" not in rows.columns or rows["scenario"].n_unique() <= 1:
            return rows
        if (usual := rows.filter(pl.col("scenario").is_in(USUAL_SCENARIOS))).is_empty():
            raise refusal(f"run {self.run.run_id} ends in another state in each scenario")
        return usual


def previous_state(
    workspace: Workspace, name: str, source: str, study: CascadeStudy, inputs: Inputs
) -> State:
    start = study.horizon(inputs).start
    run = _find(workspace, name, source, local(study, start))
    if run is None:
        return State(notes=["There is no earlier run, so this one starts from its own state."])
    past = Past(run, start, local(study, start).replace(hour=0, minute=0, second=0))
    keys = json.loads((run.folder / STUDY).read_text("utf-8"))
    own = {key: keys[key] for key in ("plant", "units") if key in keys}
    then = study.model_validate(study.model_dump(exclude_none=True) | own)
    state = _hydro(past, plants_in(study, inputs), then, inputs)
    thermal = _thermal(past, keys.get("thermal", {}), inputs) if hasattr(study, "thermal") else {}
    if not (state.plants or thermal):
        raise refusal(f"run {run.run_id} has none of this study's plants")
    note = f"The initial state is that in which run {run.run_id} leaves things."
    return replace(state, thermal=thermal, notes=[note, *state.notes], run_id=run.run_id)


def _find(workspace: Workspace, name: str, source: str, start: datetime) -> Run | None:
    """The latest run with a period that ends at `start`. None if this is a study's first day."""
    wanted = name if source == PREVIOUS else source
    with Reader(workspace) as reader:
        earlier = reader.sql(EARLIER_RUNS, [wanted, start])
        if earlier["reaches"].any():
            return open_run(workspace.runs / earlier.filter("reaches")["run_id"][0])
        if source == PREVIOUS and earlier.is_empty():
            return None
        known = reader.sql("SELECT unnest([study, run_id]) FROM runs").to_series()
    if wanted not in known:
        hint = suggest(wanted, [*known, PREVIOUS, MEASUREMENTS])
        raise refusal(f"there is no run or study '{wanted}' to start from.{hint}")
    raise refusal(
        f"no schedule of {wanted} has a period that ends at {start:%Y-%m-%d %H:%M}; run the time "
        f"between, or once with --set {START_FROM}={MEASUREMENTS} or --set {START_FROM}="
    )


def _hydro(past: Past, plants: dict[str, Plant], then: CascadeStudy, inputs: Inputs) -> State:
    schedule = past.rows("hydro_schedule").filter(pl.col("plant").is_in(list(plants)))
    units = past.rows("unit_schedule").partition_by("plant", "unit", as_dict=True)
    before, keys, used, notes = plants_in(then, inputs), dict[str, Keys](), [], list[str]()
    counted = past.run.table(RUN_STARTS_USED.name)["plant", "unit", "starts"].rows()
    earlier_starts = {(plant, unit): starts for plant, unit, starts in counted}
    for name, plant in plants.items():
        volumes = schedule.filter(plant=name)["volume_hm3"]
        if volumes.is_empty():
            notes.append(f"Plant {plant.label} is not in that run, and starts from its own state.")
            continue
        keys[name] = {
            "initial_volume_hm3": within_reservoir(plant, volumes[-1], notes),
            "initial_outflow_m3s": None,
            "unit": {},
        }
        for unit, was in zip(plant.units, before[name].units, strict=True):
            if (rows := units.get((name, unit.unit))) is not None:
                starts = _starts_today(past, rows, was, earlier_starts.get((name, unit.unit), 0))
                used.append({"plant": name, "unit": unit.unit, "starts": starts})
                keys[name]["unit"][unit.unit] = _unit(rows, unit, was, starts)
    starts_used = RUN_STARTS_USED.from_rows(used).filter(pl.col("starts") > 0)
    return State(keys, {}, _releases(past, schedule, then, inputs), starts_used, notes)


def _unit(rows: pl.DataFrame, unit: Unit, was: Unit, starts: int) -> Keys:
    on = (rows["state"] == "generating").to_numpy()
    keys = _spell(on, rows["hours"], was.initially_on, was.rules.initial_hours)
    if unit.max_starts is not None:
        keys["max_starts"] = max(unit.max_starts - starts, 0)
    return keys


def _starts_today(past: Past, rows: pl.DataFrame, was: Unit, earlier: int) -> int:
    """Starts count against a limit until local midnight."""
    on = (rows["state"] == "generating").to_numpy()
    today = np.array([start >= past.midnight for start in rows["start"]])
    started = on & ~np.r_[was.initially_on, on[:-1]]
    return int((started & today).sum()) + (earlier if today[0] else 0)


def _spell(on: Mask, hours: pl.Series, was_on: bool, was_for: float | None) -> Keys:
    """The last state and its length. `was_for` is None if it was long enough for any rule."""
    changes = np.flatnonzero(on != np.r_[was_on, on[:-1]])
    if changes.size:
        length = float(hours[int(changes[-1]) :].sum())
    else:
        length = (LONG_HOURS if was_for is None else was_for) + float(hours.sum())
    return {"initially_on": bool(on[-1]), "initial_hours": length}


def _releases(
    past: Past, schedule: pl.DataFrame, then: CascadeStudy, inputs: Inputs
) -> pl.DataFrame:
    """The run's outflows and, for water that travels longer than it ran, those before it."""
    if schedule.is_empty():
        return RUN_RELEASES.empty()
    began, specs = schedule["start"][0], specs_by_id(plants_of(inputs.tables), then)
    before = plants_in(then, inputs)
    travel = {name: plant.travel_hours for name, plant in before.items()}
    steady = [
        {"plant": name, "start": began - hours * HOUR, "hours": hours, "flow_m3s": flow}
        for name, hours in travel.items()
        if hours and (flow := before[name].initial_outflow_m3s) is not None
        # Stored releases outrank the system's steady outflow, but not the study's.
        if name not in inputs.tables["releases"]["plant"] or specs[name].initial_outflow_m3s == flow
    ]
    outflow = (pl.col("turbined_m3s") + pl.col("spilled_m3s")).clip(0)
    layers = past.run.table(RUN_RELEASES.name), schedule.with_columns(flow_m3s=outflow)
    rows = pl.concat([RUN_RELEASES.from_rows(steady), *map(RUN_RELEASES.conform, layers)])
    age = (pl.lit(past.until) - pl.col("start")).dt.total_seconds() / 3600 - pl.col("hours")
    return rows.filter(age <= pl.col("plant").replace_strict(travel, default=-1.0))


def _thermal(past: Past, stated: dict[str, Keys], inputs: Inputs) -> dict[str, Keys]:
    system: dict[str, dict[str, Any]] = {
        row["unit"]: row for row in inputs.tables["thermal_units"].iter_rows(named=True)
    }
    keys = {}
    for (unit,), rows in past.rows("thermal_schedule").partition_by("unit", as_dict=True).items():
        if unit in system:
            was, on = system[unit] | stated.get(unit, {}), rows["committed"].to_numpy() > 0
            keys[unit] = _spell(on, rows["hours"], was["initially_on"], was["initial_hours"])
            keys[unit]["initial_power_mw"] = max(rows["power_mw"][-1], 0) if on[-1] else 0
    return keys
