"""What a commitment study may say."""

from dataclasses import dataclass, replace
from typing import Self

from pydantic import Field

from tailrace.errors import StudyError
from tailrace.models.case.grid import Grid
from tailrace.models.case.keys import (
    STEP_HOURS,
    Amount,
    Inputs,
    Percent,
    SolverSpec,
    Step,
    optional,
)
from tailrace.models.setup.cascade import Setup, set_up
from tailrace.models.setup.grid import set_up_grid
from tailrace.models.setup.keys import CascadeStudy
from tailrace.models.setup.thermal import ThermalSpec
from tailrace.models.studies.commitment.defaults import MINIMUMS_NOTE, price_revealed, with_minimums

DECK = "DESSEM deck"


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
    currency: str | None = optional(
        "That of its costs; the system's by default", pattern="^[A-Z]{3}$"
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
        currency = self.currency or tables["systems"]["currency"].first()
        return Case(grid, hydro, currency if isinstance(currency, str) else None)

    def _hydro(self, inputs: Inputs) -> Setup:
        tables = inputs.tables
        if tables["systems"]["format"].first() != DECK:
            return set_up(self, inputs)
        study, notes = self, []
        unvalued = self.water_value_per_mwh is None and tables["future_cuts"].is_empty()
        if unvalued and (price := price_revealed(tables, self.horizon(inputs))) is not None:
            study = self.model_copy(update={"water_value_per_mwh": price})
            notes.append(
                f"The deck has no cuts, so water is valued at {price:,.2f} a MWh: the price that "
                "best explains which thermal units are on at the start."
            )
        setup = set_up(study, inputs)
        stated = {
            name
            for name, spec in setup.river.specs.items()
            if any((s.min_flow_pct, s.min_power_pct) != (None, None) for s in (spec, self.units))
        }
        cascade = with_minimums(setup.cascade, tables, exempt=stated)
        setup.notes[:0] = notes + [MINIMUMS_NOTE] * (cascade is not setup.cascade)
        return replace(setup, cascade=cascade)
