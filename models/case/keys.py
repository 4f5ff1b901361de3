"""What a study file may say. Field descriptions are the reference, and the labels of forms."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from linopy import Model
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from tailrace.aliases import Tables
from tailrace.errors import InputError, suggest
from tailrace.models.case.chain import Chained
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.result import Result
from tailrace.models.case.selection import Selection
from tailrace.transforms.timeline import HOUR

STEP_HOURS = {"15min": 0.25, "30min": 0.5, "1h": 1.0, "1d": 24.0}
STEP_SPELLINGS = {"15m": "15min", "30m": "30min", "60m": "1h", "60min": "1h", "0.5h": "30min"}
MAX_PERIODS = 10_000
FIRST_YEAR, LAST_YEAR = 1900, 2200

Extension = Callable[[Model], object]


@cache
def _known_zone(name: str) -> str:
    if name not in available_timezones():
        raise ValueError(f"is not a time zone.{suggest(name, available_timezones())}")
    return name


def _text(value: object) -> object:
    return str(value) if type(value) is int else value


def _step(value: object) -> object:
    spelt = value.lower().replace(" ", "") if isinstance(value, str) else value
    return STEP_SPELLINGS.get(str(spelt), spelt)


def _moment(value: object) -> object:
    """A bare date is its midnight."""
    if isinstance(value, str) and value != "tomorrow":
        try:
            return datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(
                'must be a time such as 2025-10-11T00:00-03:00, or "tomorrow"'
            ) from None
    if type(value) is date:
        return datetime.combine(value, time())
    if not isinstance(value, str | datetime | None):
        raise ValueError("must be a date, or a date and a time")
    return value


def listed(value: object) -> object:
    """`--set beta=1` and `--set plants=33,34` need no brackets."""
    if isinstance(value, str):
        return [word.strip() for word in value.split(",")]
    return value if isinstance(value, list | tuple) else [value]


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Number = Annotated[float, BeforeValidator(_number), Field(ge=-1e12, le=1e12)]
Amount = Annotated[Number, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=0, le=10**9)]
Percent = Annotated[Number, Field(ge=0, le=100)]
Name = Annotated[str, BeforeValidator(_text)]
TimeZone = Annotated[str, AfterValidator(_known_zone)]
Step = Annotated[Literal["15min", "30min", "1h"], BeforeValidator(_step)]
Start = Annotated[datetime | Literal["tomorrow"] | None, BeforeValidator(_moment)]
PriceName = Annotated[str, Field(pattern=r"^[^/]+/[^/]+$")]


def optional(description: str, **options: Any) -> Any:
    return Field(None, description=description, **options)


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class SolverSpec(Spec):
    gap: Amount = Field(0.001, le=1, description="Stop this close to the bound, as a share")
    time_limit: Amount = Field(600, gt=0, description="Seconds in the solver, over all its solves")
    group_units: bool = Field(True, description="Count identical units; false gives each a binary")


@dataclass(frozen=True)
class Inputs:
    """The system's tables and the selected series, older batches first, by table name."""

    tables: Tables
    timezone: str = "UTC"
    now: datetime = field(default_factory=lambda: datetime.now(UTC))


class Study(Spec, Chained):
    """A study is a function from its keys and its inputs to result frames."""

    kind: str
    system: Name | None = optional("The system to study; the workspace's only one by default")
    timezone: TimeZone | None = optional("The zone of its days; the workspace's by default")
    solver: SolverSpec = SolverSpec()

    def selections(self) -> list[Selection]:
        """The series that it needs besides the system's own tables, inflows and releases."""
        return []

    def resolve(self, inputs: Inputs) -> Self:
        """The same study with nothing left to the day on which it is run."""
        return self.model_copy(update={"timezone": self.timezone or inputs.timezone})

    def local_start(self, stated: datetime | str | None, inputs: Inputs) -> datetime:
        """What a key `start` means, on the clock of a study whose zone is resolved."""
        zone = ZoneInfo(self.timezone or "UTC")
        start = stated or inputs.tables["systems"]["start"].first()
        if start == "tomorrow":
            start = datetime.combine(inputs.now.astimezone(zone).date() + timedelta(days=1), time())
        if not isinstance(start, datetime):
            raise InputError(f"start is missing, and system '{self.system}' has none of its own")
        if not FIRST_YEAR <= start.year <= LAST_YEAR:
            years = f"{FIRST_YEAR} and {LAST_YEAR}"
            raise InputError(f"start must lie between the years {years}, not in {start.year}")
        return start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        """Solve and audit. `extend` may add constraints to the model first."""
        raise NotImplementedError


class ShortTermStudy(Study):
    """A study of some hours or days, in equal steps."""

    start: Start = optional('When it begins, or "tomorrow"; the deck\'s own start by default')
    periods: Count | None = optional("How many steps it lasts", ge=1, le=MAX_PERIODS)
    days: Count | None = optional(
        "Or how many local days, of 23 to 25 hours; 1 by default", ge=1, le=100
    )
    step: Step = Field("1h", description="The length of a period: 15min, 30min or 1h")

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if self.periods and self.days:
            raise ValueError("give either periods or days, not both")
        return self

    def resolve(self, inputs: Inputs) -> Self:
        study = super().resolve(inputs)
        local = study.local_start(self.start, inputs)
        # Adding days keeps the wall clock, so the difference in UTC sees a change of clocks.
        end = local + timedelta(days=self.days or 1)
        hours = (end.astimezone(UTC) - local.astimezone(UTC)) / HOUR
        periods = self.periods or round(hours / STEP_HOURS[self.step])
        fixed = datetime.fromisoformat(local.isoformat())
        return study.model_copy(update={"start": fixed, "periods": periods, "days": None})

    def horizon(self, inputs: Inputs) -> Horizon:
        study = self.resolve(inputs)
        assert isinstance(study.start, datetime)
        start = study.start.astimezone(UTC)
        return Horizon(start, study.periods or 0, STEP_HOURS[study.step], study.timezone or "UTC")
