"""The keys of a study that weighs profit against risk over scenarios."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tailrace.models.case.keys import Amount, Count, Number, PriceName, Spec, listed, optional
from tailrace.models.case.selection import Selection
from tailrace.models.setup.keys import CascadeStudy

Weight = Annotated[Amount, Field(le=1e4)]
Weights = Annotated[list[Weight], BeforeValidator(listed), Field(min_length=1, max_length=200)]


class ScenarioSpec(Spec):
    """With none of the first three keys, a system's own tables of scenarios come first."""

    inflow_years: Count | None = optional("Replay this many of the latest years of inflow", ge=1)
    price_years: Count | None = optional("Replay this many of the latest years of price", ge=1)
    price_days: Count | None = optional("Or this many of the latest days", ge=1)
    combine: Literal["crossed", "paired"] = Field(
        "crossed", description="Every price with every inflow, or only those of the same name"
    )
    count: Count | None = optional("Reduce the scenarios to this many", ge=1)
    seed: Count = Field(0, description="Settles what the reduction leaves to chance")

    @model_validator(mode="after")
    def _one_history(self) -> Self:
        if self.price_years and self.price_days:
            raise ValueError("give either price_years or price_days, not both")
        return self


class PortfolioStudy(CascadeStudy):
    """maximise  expected profit + β · CVaR"""

    price: PriceName | None = optional("The series to draw prices from, as MARKET/ZONE")
    scenarios: ScenarioSpec = ScenarioSpec()
    alpha: Amount = Field(
        0.9, le=0.9999, description="CVaR is the mean profit of the worst 1 − alpha of outcomes"
    )
    beta: Weights = Field(
        [0.0], description="Weights of CVaR, one for each point; the first gives the run's plan"
    )
    min_cvar: Number | None = optional("The least CVaR that those points must have")
    epsilon_points: Count = Field(
        0, le=200, description="More points, with their least CVaR spread evenly up to the safest"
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
