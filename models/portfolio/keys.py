"""The keys of a study that weighs profit against risk over scenarios."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tailrace.models.case.keys import Amount, Count, Number, PriceName, Spec, as_list, optional
from tailrace.models.case.selection import Selection
from tailrace.models.setup.keys import CascadeStudy

Weight = Annotated[Amount, Field(le=1e4)]
Weights = Annotated[list[Weight], BeforeValidator(as_list), Field(min_length=1, max_length=200)]
BETA_DESCRIPTION = "The weight of CVaR at each frontier point; the first gives the run's plan"


class ScenarioSpec(Spec):
    """How scenarios are drawn from history or from the system's tables, combined and reduced."""

    inflow_years: Count | None = optional("How many recent years become inflow scenarios", ge=1)
    price_years: Count | None = optional("How many recent years become price scenarios", ge=1)
    price_days: Count | None = optional("How many recent days become price scenarios", ge=1)
    combine: Literal["crossed", "paired"] = Field(
        "crossed",
        description="Whether price and inflow scenarios are all crossed, or paired by name",
    )
    count: Count | None = optional("The number of scenarios to keep after reduction", ge=1)
    seed: Count = Field(0, description="The random seed of the scenario reduction")

    @model_validator(mode="after")
    def _check_price_history(self) -> Self:
        if self.price_years and self.price_days:
            raise ValueError("give either price_years or price_days, not both")
        return self


class PortfolioKeys(CascadeStudy):
    """The keys shared by studies that maximise expected profit + β · CVaR."""

    price: PriceName | None = optional("The series to draw prices from, as MARKET/ZONE")
    scenarios: ScenarioSpec = ScenarioSpec()
    alpha: Amount = Field(
        0.9, le=0.9999, description="CVaR is the mean profit of the worst 1 − alpha of outcomes"
    )
    beta: Weights = Field([0.0], description=BETA_DESCRIPTION)
    min_cvar: Number | None = optional("The minimum CVaR at beta's points, in the prices' currency")
    epsilon_points: Count = Field(
        0, le=200, description="The number of extra frontier points, at evenly spaced minimum CVaR"
    )

    @property
    def price_keys(self) -> dict[str, str]:
        """The stored series that each price is drawn from, by its key."""
        return {"price": self.price} if self.price else {}

    def selections(self) -> list[Selection]:
        return super().selections() + [
            Selection("prices", dict(zip(("market", "zone"), name.split("/"), strict=True)), key)
            for key, name in self.price_keys.items()
        ]
