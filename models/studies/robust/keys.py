"""The keys of a robust study."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tailrace.models.case.keys import Amount, Count, Number, Percent, PriceName, Spec, optional
from tailrace.models.case.selection import Selection
from tailrace.models.studies.commitment.keys import CommitmentKeys


class WindSpec(Spec):
    """How far one wind farm may deviate from its forecast, given in one of three ways."""

    lowest_mw: Amount | list[Amount] | None = optional(
        "The farm's lowest output in MW: one number, or one for each period"
    )
    highest_mw: Amount | list[Amount] | None = optional(
        "The farm's highest output in MW, given in the same way; the forecast by default"
    )
    deviation_pct: Percent | None = optional(
        "How far the output may deviate either way, in % of the forecast"
    )
    history: PriceName | None = optional(
        "A series of the table `wind` as SOURCE/SITE, whose quantiles give the bounds"
    )
    scale: Amount = Field(1, gt=0, description="The MW of this farm for each MW of `history`")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [self.lowest_mw, self.deviation_pct, self.history].count(None) != 2:
            raise ValueError("give one of lowest_mw, deviation_pct and history")
        if self.highest_mw is not None and self.lowest_mw is None:
            raise ValueError("highest_mw goes with lowest_mw")
        if self.scale != 1 and self.history is None:
            raise ValueError("scale goes with history")
        return self

    @property
    def series(self) -> dict[str, str]:
        return dict(zip(("source", "site"), (self.history or "/").split("/"), strict=True))


class RobustKeys(CommitmentKeys):
    wind: dict[str, WindSpec] = Field(
        {}, description="The wind farms whose output is uncertain, by id"
    )
    budget: Count | dict[str, Count] | None = optional(
        "The number of periods in which a bus's wind may deviate: one number, or a table by bus"
    )
    probability: Number | None = optional(
        "In place of `budget`, the probability that the commitment holds; 0.95 by default",
        ge=0.5,
        lt=1,
    )
    total_budget: Count | None = optional(
        "The maximum number of periods with a deviation, over all buses together"
    )
    sweep: list[Count] = Field(
        [], max_length=50, description="Other budgets to solve and compare, each for every bus"
    )
    method: Literal["ccg", "benders"] = Field(
        "ccg", description="Column-and-constraint generation, or Benders decomposition"
    )
    quantile_pct: Amount = Field(
        5, le=50, description="The share of history beyond each bound, in %"
    )
    held_out_pct: Amount = Field(
        25,
        le=90,
        description="The share of history, in %, that is kept for evaluation: its latest days",
    )
    samples: Count = Field(
        1000,
        le=100_000,
        description="The number of random winds on which each commitment is evaluated",
    )
    seed: Count = Field(0, description="The seed of the random winds")

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.budget is not None and self.probability is not None:
            raise ValueError("give either budget or probability, not both")
        return self

    def selections(self) -> list[Selection]:
        stored = [Selection("wind", w.series, "wind") for w in self.wind.values() if w.history]
        return [*super().selections(), *stored]
