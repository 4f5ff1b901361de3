"""What a robust study may say."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tailrace.models.case.keys import Amount, Count, Number, Percent, PriceName, Spec, optional
from tailrace.models.case.selection import Selection
from tailrace.models.studies.commitment.keys import PowerStudy


class WindSpec(Spec):
    """How far one wind farm may stray from its forecast."""

    lowest_mw: Amount | list[Amount] | None = optional("Its least output: one, or one a period")
    highest_mw: Amount | list[Amount] | None = optional("Its most; the forecast by default")
    deviation_pct: Percent | None = optional("Or how far it may stray, in % of the forecast")
    history: PriceName | None = optional("Or a stored wind series, as SOURCE/SITE")
    scale: Amount = Field(1, gt=0, description="MW of this farm for each MW of the history")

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


class RobustKeys(PowerStudy):
    wind: dict[str, WindSpec] = Field({}, description="The uncertain wind farms, by id")
    budget: Count | dict[str, Count] | None = optional(
        "In how many periods a bus's wind may stray: one number, or one for each bus"
    )
    probability: Number | None = optional(
        "Or the chance that the plan holds; 0.95 by default", ge=0.5, lt=1
    )
    total_budget: Count | None = optional("The most such periods over all buses together")
    sweep: list[Count] = Field([], max_length=50, description="Other budgets to compare")
    method: Literal["ccg", "benders"] = Field(
        "ccg", description="Column-and-constraint generation, or Benders decomposition"
    )
    quantile_pct: Amount = Field(5, le=50, description="The share of history beyond each bound")
    held_out_pct: Amount = Field(25, le=90, description="The latest days, kept for evaluation")
    samples: Count = Field(1000, le=100_000, description="How many winds to try each plan on")
    seed: Count = Field(0, description="The seed of the samples")

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.budget is not None and self.probability is not None:
            raise ValueError("give either budget or probability, not both")
        return self

    def selections(self) -> list[Selection]:
        stored = [Selection("wind", w.series, "wind") for w in self.wind.values() if w.history]
        return [*super().selections(), *stored]
