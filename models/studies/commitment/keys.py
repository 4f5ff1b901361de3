"""What a commitment study may say, and what it assumes where a deck is silent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from pydantic import Field

from tailrace.errors import StudyError
from tailrace.models.grid import Grid, Thermal
from tailrace.models.setup import Setup, set_up
from tailrace.models.setup.grid import set_up_grid
from tailrace.models.setup.spec import CascadeStudy
from tailrace.models.setup.thermal import ThermalSpec, thermal_units
from tailrace.models.spec import STEP_HOURS, Amount, Inputs, Percent, SolverSpec, Step, optional
from tailrace.transforms.curves.physics import Plant

DECK = "DESSEM deck"
# Rough operation begins about here, in % of a unit's limit. Documented in docs/commitment.md.
DEFAULT_MIN_POWER_PCT = {"francis": 50.0, "kaplan": 30.0, "pelton": 10.0}


class CommitmentSolver(SolverSpec):
    gap: Amount = Field(0.002, le=1, description="Stop this close to the bound, as a share")
    time_limit: Amount = Field(1800, gt=0, description="Seconds in the solver, over all its solves")


@dataclass(frozen=True, eq=False)
class Case:
    """A system with no hydro plants has no `hydro`."""

    grid: Grid
    hydro: Setup | None
    currency: str | None

    @property
    def water_price(self) -> float:
        """What stored water is typically worth, per MWh; zero if the study gives it no value."""
        if self.hydro is None:
            return 0.0
        values, cuts = self.hydro.water_value_per_hm3, self.hydro.cuts
        values = values + (cuts.value_per_hm3.mean("cut") if cuts else 0)
        energy = self.hydro.cascade.mwh_per_hm3
        return float((values * energy).sum() / max(float((energy**2).sum()), 1e-9))

    @property
    def notes(self) -> list[str]:
        return [*(self.hydro.notes if self.hydro else []), *self.grid.notes]


class PowerStudy(CascadeStudy):
    """A short-term study of a whole power system."""

    step: Step = Field("1h", description="15min, 30min or 1h; the system's own by default")
    deficit_cost: Amount | None = optional(
        "Cost of an unserved MWh, in place of the system's tiers"
    )
    spinning_reserve_pct: Percent = Field(0, description="Upward reserve, in % of total demand")
    thermal: dict[str, ThermalSpec] = Field(
        {}, description="What differs for a thermal unit, by id"
    )
    solver: CommitmentSolver = CommitmentSolver()

    def resolve(self, inputs: Inputs) -> Self:
        """The step and the length are the system's own, unless the study gives them."""
        own = next(inputs.tables["systems"].iter_rows(named=True), {})
        steps = {hours: name for name, hours in STEP_HOURS.items()}
        changes: dict[str, object] = {}
        if "step" not in self.model_fields_set and own.get("step_hours") in steps:
            changes["step"] = steps[own["step_hours"]]
        if not (self.periods or self.days) and own.get("periods") and own.get("step_hours"):
            hours = STEP_HOURS[str(changes.get("step", self.step))]
            changes["periods"] = max(round(own["periods"] * own["step_hours"] / hours), 1)
        return super(PowerStudy, self.model_copy(update=changes)).resolve(inputs)

    def case(self, inputs: Inputs) -> Case:
        tables, horizon = inputs.tables, self.horizon(inputs)
        if tables["plants"].is_empty() and (self.plants or self.plant):
            raise StudyError(f"system '{self.system}' has no hydro plants", ("plants",))
        hydro = self._hydro(inputs) if tables["plants"].height else None
        grid = set_up_grid(
            tables, horizon, hydro, self.thermal, self.deficit_cost, self.spinning_reserve_pct
        )
        currency = tables["systems"]["currency"].first()
        return Case(grid, hydro, currency if isinstance(currency, str) else None)

    def _hydro(self, inputs: Inputs) -> Setup:
        tables = inputs.tables
        if tables["systems"]["format"].first() != DECK:
            return set_up(self, inputs)
        study, notes = self, []
        if self.water_value_per_mwh is None and tables["future_cuts"].is_empty():
            units = thermal_units(tables, self.horizon(inputs), {}, lambda bus, _: bus or "")
            bound = tables["power_limits"].filter(pl.col("lower_mw") > 0)
            forced = (
                tables["power_limit_terms"]
                .filter(kind="thermal")
                .join(bound, "limit_id", how="semi")
            )
            units = tuple(unit for unit in units if unit.unit not in set(forced["member"]))
            if (price := price_revealed(units)) is not None:
                study = self.model_copy(update={"water_value_per_mwh": price})
                notes.append(
                    f"The deck has no cuts, so water is valued at {price:,.2f} a MWh: the price "
                    "that best explains which thermal units are on at the start."
                )
        setup = set_up(study, inputs, self._with_minimums)
        setup.notes[:0] = notes
        return setup

    def _with_minimums(self, plant: Plant, notes: list[str]) -> Plant:
        """Default minimums for a deck's units that have none."""
        bare = [not (unit.power_min_mw or unit.flow_min_m3s) for unit in plant.units]
        if (
            not any(bare)
            or self.units.min_flow_pct is not None
            or self.units.min_power_pct is not None
        ):
            return plant
        shares = ", ".join(
            f"{pct:g}% ({name.title()})" for name, pct in DEFAULT_MIN_POWER_PCT.items()
        )
        notes.append(
            f"Units with no minimum in the deck generate at least {shares} of their limit."
        )
        units = (
            replace(u, power_min_mw=DEFAULT_MIN_POWER_PCT[u.turbine] / 100 * u.power_max_mw)
            if none
            else u
            for u, none in zip(plant.units, bare, strict=True)
        )
        return replace(plant, units=tuple(units))


def price_revealed(units: Sequence[Thermal]) -> float | None:
    """The price at which a merit order gets the least capacity wrong, on or off, at the start.

    Of a set of configurations, the one that is on counts, or else the largest.
    """
    plants: dict[str, Thermal] = {}
    for unit in sorted(units, key=lambda unit: (unit.initially_on, unit.most_mw[0])):
        if unit.available[0]:
            plants[unit.exclusive or unit.unit] = unit
    order = sorted(plants.values(), key=lambda unit: unit.cost_per_mwh[0])
    if not any(unit.initially_on for unit in order):
        return None
    explained = np.cumsum([u.most_mw[0] * (1 if u.initially_on else -1) for u in order])
    last = int(explained.argmax())
    return float(np.mean([unit.cost_per_mwh[0] for unit in order[last : last + 2]]))
