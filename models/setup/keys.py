"""The study keys that change a system's plants."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from tailrace.models.case.keys import (
    Amount,
    Count,
    Name,
    Number,
    Percent,
    ShortTermStudy,
    Spec,
    listed,
    optional,
)
from tailrace.models.case.selection import Selection

Names = Annotated[list[Name], BeforeValidator(listed), Field(min_length=1)]


class UnitsSpec(Spec):
    """`[units]` applies to every unit, and the same keys under `[plant.ID]` to that plant's."""

    min_flow_pct: Percent | None = optional("A running unit's least flow, in % of its nominal flow")
    min_power_pct: Percent | None = optional("A running unit's least power, in % of its limit")
    start_cost_per_mw: Amount | None = optional("Cost of a start, for each MW of the unit")
    stop_cost_per_mw: Amount | None = optional("Cost of a stop, for each MW of the unit")
    max_starts: Count | None = optional("Most starts of each unit within the study")
    min_up_hours: Amount | None = optional("Least time generating")
    min_down_hours: Amount | None = optional("Least time between two spells of generating")


class UnitSpec(UnitsSpec):
    """`[plant.ID.unit.ID]`"""

    initially_on: bool | None = optional("Whether it generates just before the start")
    initial_hours: Amount | None = optional("How long it has been on, or off")


class PlantSpec(UnitsSpec):
    """A limit given here is hard, and replaces the system's on that side of that quantity."""

    initial_volume_hm3: Amount | None = optional("Volume at the start")
    initial_units_on: Count | None = optional("How many units run just before the start")
    initial_outflow_m3s: Amount | None = optional("Steady outflow before the start")
    inflow_m3s: Number | None = optional("A constant inflow, in place of the stored series")
    travel_hours: Amount | None = optional("Time for the outflow to reach the next plant", le=1e4)
    end_volume_hm3: Amount | None = optional("Least volume at the end")
    water_value_per_hm3: Amount | None = optional("What a stored hm³ is worth at the end")
    volume_min_hm3: Amount | None = optional("Least volume")
    volume_max_hm3: Amount | None = optional("Greatest volume")
    outflow_min_m3s: Amount | None = optional("Least turbined plus spilled flow")
    outflow_max_m3s: Amount | None = optional("Greatest turbined plus spilled flow")
    spill_min_m3s: Amount | None = optional("Least spill")
    spill_max_m3s: Amount | None = optional("Greatest spill")
    outflow_ramp_m3s_per_h: Amount | None = optional("Fastest rise or fall of outflow")
    unit: dict[str, UnitSpec] = Field({}, description="What differs for a unit, by id")


class CascadeStudy(ShortTermStudy):
    """A short-term study of some or all of a system's hydro plants."""

    plants: Names | None = optional("Ids or names; all by default")
    operating_limits: bool = Field(True, description="Whether the system's `limits` table applies")
    water_value_per_mwh: Amount | None = optional(
        "What stored water is worth at the end, for each MWh that it can give in these plants"
    )
    curves: Literal["cadastre", "measured"] = Field(
        "cadastre", description="measured fits tailraces, losses and productivity to `measurements`"
    )
    units: UnitsSpec = UnitsSpec()
    plant: dict[str, PlantSpec] = Field({}, description="What differs for a plant, by id or name")

    def selections(self) -> list[Selection]:
        return [Selection("measurements", {})] if self.curves == "measured" else []
