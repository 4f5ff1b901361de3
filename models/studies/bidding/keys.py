"""The keys of a bidding study."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from tailrace.errors import InputError, StudyError
from tailrace.models.audit.bidding import Rules
from tailrace.models.case.cascade import Cascade
from tailrace.models.case.keys import (
    Amount,
    Count,
    Inputs,
    Number,
    Percent,
    PriceName,
    SolverSpec,
    listed,
    optional,
)
from tailrace.models.portfolio.contracts import signed_blocks
from tailrace.models.portfolio.keys import PortfolioStudy, ScenarioSpec
from tailrace.models.portfolio.scenarios import combine, draw_inflows, draw_prices
from tailrace.models.setup.keys import PlantSpec
from tailrace.models.setup.plants import specs_by_id
from tailrace.models.studies.bidding.case import Case
from tailrace.models.studies.bidding.tree import branched
from tailrace.transforms.curves.bands import bands_of
from tailrace.transforms.curves.plants import plants_of
from tailrace.transforms.scenarios.paths import Paths

Branches = Annotated[
    list[Annotated[Count, Field(ge=1)]], BeforeValidator(listed), Field(min_length=3, max_length=3)
]
# For prices drawn from history, if the study asks for no reduction of its own.
DEFAULT_BRANCHES = [5, 2, 2]


class BiddingPlant(PlantSpec):
    regulation_max_mw: Amount | None = optional("The widest regulation band")
    power_ramp_mw_per_h: Amount | None = optional("Fastest rise or fall of power")
    initial_power_mw: Amount | None = optional("Power just before the start")


class BiddingScenarios(ScenarioSpec):
    branches: Branches | None = optional(
        "Build a tree with this many day-ahead, regulation and adjustment prices at each node"
    )


class BiddingSolver(SolverSpec):
    gap: Amount = Field(0.01, le=1, description="Stop this close to the bound, as a share")


class BiddingStudy(PortfolioStudy):
    regulation_price: PriceName | None = optional("The series to draw regulation prices from")
    adjustment_price: PriceName | None = optional("The series to draw adjustment prices from")
    adjustment_slope: Number | None = optional("Change in that price for each MW sold", le=0)
    regulation_pct: Percent = Field(0, description="The widest band, in % of a plant's capacity")
    power_profile: Literal["steady", "ramped"] = Field(
        "steady", description="Whether power holds through a period, or moves to its end value"
    )
    scenarios: BiddingScenarios = BiddingScenarios()
    plant: dict[str, BiddingPlant] = Field(
        {}, description="What differs for a plant, by id or name"
    )  # type: ignore[assignment]
    solver: BiddingSolver = BiddingSolver()

    @model_validator(mode="after")
    def _impact_is_stated(self) -> Self:
        if self.adjustment_price and self.adjustment_slope is None:
            raise ValueError("adjustment_price needs adjustment_slope; 0 means no price impact")
        return self

    @property
    def price_keys(self) -> dict[str, str]:
        names = self.model_dump(include={"price", "regulation_price", "adjustment_price"})
        return {key: name for key, name in names.items() if name}

    def case(self, inputs: Inputs) -> Case:
        prices, currency = draw_prices(self, inputs, "days")
        if self.adjustment_slope is not None:
            if "adjustment_price" not in prices.values:
                raise StudyError(
                    "there is no adjustment price for it to move", ("adjustment_slope",)
                )
            slope = np.full_like(prices.values["price"], self.adjustment_slope)
            prices = Paths(
                prices.names, prices.probability, {**prices.values, "adjustment_slope": slope}
            )
        spec, drawn = self.scenarios, len(prices.names)
        if branches := spec.branches or (
            DEFAULT_BRANCHES if self.price and not spec.count else None
        ):
            prices = branched(prices, branches, spec.seed)
        scenarios = combine(self, inputs, prices, draw_inflows(self, inputs, False), currency)
        cascade, notes = scenarios.setup.cascade, scenarios.setup.notes
        if len(prices.names) < drawn:
            notes.append(f"{drawn} paths of price are reduced to a tree of {len(prices.names)}.")
        rules = self._rules(cascade, inputs)
        if rules.regulation_mw.any() != ("regulation_price" in prices.values):
            notes.append("No regulation is sold: that takes both a price and regulation_pct.")
        return Case(
            scenarios, rules, signed_blocks(inputs.tables["contracts"], cascade.horizon), self.alpha
        )

    def _rules(self, cascade: Cascade, inputs: Inputs) -> Rules:
        specs, rows = specs_by_id(plants_of(inputs.tables), self), []
        for plant in cascade.plants:
            stated = specs[plant.plant].model_dump(exclude_none=True)
            running = any(unit.initially_on for unit in plant.units)
            if stated.get("initial_power_mw", 0) > plant.capacity_mw:
                cause = f"plant {plant.label} has only {plant.capacity_mw:g} MW"
                raise StudyError(cause, ("plant", plant.plant, "initial_power_mw"))
            rows.append(
                (
                    stated.get("regulation_max_mw", self.regulation_pct / 100 * plant.capacity_mw),
                    stated.get("power_ramp_mw_per_h", np.inf),
                    stated.get("initial_power_mw", np.nan if running else 0),
                )
            )
        curves = inputs.tables["power_curves"]
        generating = [plant for plant in cascade.plants if plant.units]
        bands = {
            plant.plant: bands_of(curves.filter(plant=plant.plant), plant.label)
            for plant in generating
            if plant.plant in curves["plant"]
        }
        if bands and (without := [p.label for p in generating if p.plant not in bands]):
            raise InputError(f"power_curves has other plants of this study, but not {without[0]}")
        regulation, ramp, initial = np.array(rows, float).T
        return Rules(regulation, ramp, initial, self.power_profile == "ramped", bands)
