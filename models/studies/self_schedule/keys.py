"""The keys of a self-schedule."""

from typing import Literal

from pydantic import Field

from tailrace.models.case.keys import Amount, PriceName, ProvingSolverSpec, optional
from tailrace.models.case.selection import Selection
from tailrace.models.setup.keys import CascadeStudy


class SelfScheduleKeys(CascadeStudy):
    price: PriceName = Field(description="The price series as MARKET/ZONE, such as PLD/SE")
    downstream_level: Literal["followed", "frozen"] = Field(
        "followed",
        description="Whether a drowned plant's tailrace follows the level of the next reservoir, "
        "or is planned as if that level stayed at its initial value",
    )
    contracted_mwh: Amount | None = optional(
        "The minimum energy that the plants must generate together over the study, in MWh"
    )
    solver: ProvingSolverSpec = ProvingSolverSpec()

    def selections(self) -> list[Selection]:
        market, zone = self.price.split("/")
        prices = Selection("prices", {"market": market, "zone": zone}, key="price")
        return [*super().selections(), prices]
