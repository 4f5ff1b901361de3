"""The keys of `tailrace.toml`."""

from datetime import UTC, datetime
from typing import Annotated, Any

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, Field, ValidationError, field_validator

from tailrace.errors import InputError, format_location
from tailrace.flows.downloads.settings import SourceSettings, WebAddress
from tailrace.flows.planning.toml_keys import line_of, to_study_error
from tailrace.models.case.keys import Number, Spec, TimeZone, optional
from tailrace.transforms.readers.base import DateOrder, DecimalMark
from tailrace.warehouse.workspace import DEFAULT_TIMEZONE, FORMAT, SETTINGS, Workspace

SECRET_KEYS = frozenset({"webhook", "url", "mirror", "token"})


def _check_cron(text: str) -> str:
    try:
        if len(text.split()) != 5:
            raise CronSimError("It needs five fields")
        next(CronSim(text, datetime.now(UTC)))
    except (CronSimError, StopIteration) as error:
        raise ValueError(f"is not a cron such as '30 6 * * *'. {error}".strip()) from None
    return text


class ScheduleSettings(Spec):
    """The keys of a `[schedules.NAME]` table, which starts a refresh at regular times."""

    cron: Annotated[str, AfterValidator(_check_cron)] = Field(
        description="When to refresh, as a cron expression of five fields"
    )
    timezone: TimeZone | None = optional("The time zone of `cron`; the workspace's by default")


class Settings(Spec):
    """The top-level keys of `tailrace.toml`."""

    format: int = Field(FORMAT, description="The version of the workspace's file layout")
    timezone: TimeZone = Field(DEFAULT_TIMEZONE, description="The default time zone")
    decimal: DecimalMark | None = optional("The decimal mark of files that do not show theirs")
    dates: DateOrder | None = optional("The order of day and month in files that do not show it")
    webhook: WebAddress | None = optional(
        "The address that receives failures and stale data; it may hold ${VARIABLE}", repr=False
    )
    dask: str | None = optional("The address of a Dask scheduler that solves the studies")
    sources: dict[str, SourceSettings] = Field({}, description="The data sources, by name")
    schedules: dict[str, ScheduleSettings] = Field({}, description="The refresh times, by name")
    stale_after_hours: dict[str, Number] = Field(
        {}, description="For each series in `freshness`, the hours after its end until it is stale"
    )

    @field_validator("sources", "schedules")
    @classmethod
    def _check_names(cls, tables: dict[str, Any]) -> dict[str, Any]:
        """Allow only names that are safe as the name of a folder."""
        for name in tables:
            if not name.replace("-", "").replace("_", "").isalnum():
                raise ValueError(f"the name '{name}' may have only letters, digits, - and _")
        return tables


def read_settings(workspace: Workspace) -> Settings:
    """Return the workspace's settings. An InputError names the line of a bad key."""
    try:
        return Settings.model_validate(workspace.settings)
    except ValidationError as failure:
        error = to_study_error(Settings, failure, workspace.settings)
        line = line_of(workspace.settings_text, error.key)
        where = format_location(workspace.root / SETTINGS, line)
        raise InputError(f"{where}: {_without_secrets(str(error), failure)}") from None


def _without_secrets(message: str, failure: ValidationError) -> str:
    """Return the message without the value of a bad key, if that may hold a secret."""
    for error in failure.errors():
        value = repr(error["input"])
        if "://" in value or SECRET_KEYS.intersection(error["loc"]):
            message = message.replace(f" = {value}", "")
    return message
