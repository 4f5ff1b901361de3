"""The keys of a long-term study."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tailrace.models.case.keys import (
    FIRST_YEAR,
    LAST_YEAR,
    Amount,
    Count,
    Inputs,
    Number,
    Spec,
    Start,
    Study,
    listed,
    optional,
)
from tailrace.models.case.selection import Selection
from tailrace.models.setup.keys import Names
from tailrace.models.studies.long_term.months import Months


def _by_month(value: object) -> object:
    values = value if isinstance(value, list) or value is None else [value]
    if values is not None and len(values) not in (1, 12):
        raise ValueError("must be one number, or twelve from January to December")
    return values


def _rising(years: list[int]) -> list[int]:
    if len(years) != 2 or years[0] > years[1]:
        raise ValueError("must be the first and the last year, such as [1931, 1990]")
    return years


def _step(pair: list[float]) -> list[float]:
    if len(pair) != 2 or pair[0] == 0:
        raise ValueError("must be [MW, cost of one MWh], with some MW")
    return pair


Year = Annotated[Count, Field(ge=FIRST_YEAR, le=LAST_YEAR)]
Years = Annotated[list[Year], AfterValidator(_rising)]
Methods = Annotated[list[Literal["dp", "ndp"]], BeforeValidator(listed), Field(min_length=1)]
ByMonth = Annotated[list[Annotated[Amount, Field(gt=0)]] | None, BeforeValidator(_by_month)]


class ThermalSpec(Spec):
    """What the demand that hydro leaves costs to serve."""

    merit_order: list[Annotated[list[Amount], AfterValidator(_step)]] = Field(
        description="Steps of [MW, cost of one MWh], in any order"
    )
    deficit_cost: Amount = Field(gt=0, description="The cost of one MWh beyond all the steps")
    currency: str = Field(description="The currency of these costs, such as BRL")
    shape: Literal["merit-order", "quadratic"] = Field(
        "merit-order", description="The steps themselves, or a quadratic fitted to them"
    )

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if not (len(self.currency) == 3 and self.currency.isalpha() and self.currency.isupper()):
            raise ValueError("currency must be a three-letter code such as BRL or EUR")
        if any(cost > self.deficit_cost for _, cost in self.merit_order):
            raise ValueError("deficit_cost must be at least the cost of the dearest step")
        return self


class ReservoirSpec(Spec):
    """Those keys of a short-term `[plant.ID]` that mean something over a month."""

    initial_volume_hm3: Amount | None = optional("Volume at the start")
    inflow_m3s: Number | None = optional("A constant inflow, in place of the stored series")
    end_volume_hm3: Amount | None = optional("Least volume at the end")
    water_value_per_hm3: Amount | None = optional("What a stored hm³ is worth at the end")
    volume_min_hm3: Amount | None = optional("Least volume")
    volume_max_hm3: Amount | None = optional("Greatest volume")
    outflow_min_m3s: Amount | None = optional("Least turbined plus spilled flow")
    outflow_max_m3s: Amount | None = optional("Greatest turbined plus spilled flow")


class DpSpec(Spec):
    points: Count | None = optional("Volumes on each reservoir's grid", ge=2)


class NdpSpec(Spec):
    seed: Count = Field(0, description="The seed of the samples and of the first weights")
    passes: Count | None = optional("Backward passes, each nearer the trajectories", ge=1, le=50)
    samples: Count | None = optional("States sampled in each month of a pass", ge=16, le=20_000)
    neurons: Count | None = optional("Hidden neurons, besides two for each reservoir", ge=2, le=128)


class LongTermKeys(Study):
    start: Start = optional('When it begins, or "tomorrow"; the deck\'s own start by default')
    months: Count = Field(12, ge=1, le=120, description="Calendar months; the first may be a part")
    plants: Names | None = optional("Ids or names; all by default")
    demand_mw: ByMonth = optional("One number or twelve; the plants' capacity by default")
    demand: str | None = optional("Or a stored series, as SOURCE/ZONE")
    thermal: ThermalSpec
    methods: Methods | None = optional("dp, ndp or both; both up to two reservoirs, else ndp")
    inflow_year: Year | None = optional("Take the inflows that began in this year of the record")
    train_years: Years | None = optional("Uncertain inflows: the first and last year to learn from")
    test_years: Years | None = optional("And the first and last year to judge the policies on")
    inflow_pct: Amount = Field(100, le=1000, description="Scales every inflow, for an outlook")
    operating_limits: bool = Field(True, description="Whether the system's `limits` table applies")
    water_value_per_mwh: Amount | None = optional(
        "What stored water is worth at the end, for each MWh that it can give in these plants"
    )
    plant: dict[str, ReservoirSpec] = Field({}, description="What differs for a plant")
    dp: DpSpec = DpSpec()
    ndp: NdpSpec = NdpSpec()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.demand and self.demand_mw:
            raise ValueError("give either demand or demand_mw, not both")
        if self.demand is not None and len(self.demand.split("/")) != 2:
            raise ValueError("demand must be written as SOURCE/ZONE, such as ONS/SE")
        if (self.train_years is None) != (self.test_years is None):
            raise ValueError("give train_years and test_years together")
        if self.train_years and self.test_years:
            if self.inflow_year:
                raise ValueError("give either inflow_year, or train_years and test_years")
            earlier, later = sorted((self.train_years, self.test_years))
            if 12 * (later[0] - earlier[1]) < self.months:
                raise ValueError(
                    f"train_years and test_years share inflows: the {self.months} months that "
                    f"begin in {earlier[1]} must be over before those of {later[0]} begin"
                )
        return self

    def selections(self) -> list[Selection]:
        if not self.demand:
            return []
        source, zone = self.demand.split("/")
        return [Selection("demand", {"source": source, "zone": zone}, key="demand")]

    def horizon(self, inputs: Inputs) -> Months:
        study = self.resolve(inputs)
        assert isinstance(study.start, datetime)
        return Months.starting(study.start, study.months, study.timezone or "UTC")

    def resolve(self, inputs: Inputs) -> Self:
        study = super().resolve(inputs)
        local = study.local_start(self.start, inputs)
        return study.model_copy(update={"start": datetime.fromisoformat(local.isoformat())})
