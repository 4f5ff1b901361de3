"""What `tailrace.toml` may say."""

from datetime import UTC, datetime
from typing import Annotated, Any

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, Field, ValidationError, field_validator

from tailrace.errors import InputError, place
from tailrace.flows.downloads.settings import SourceSettings, WebAddress
from tailrace.flows.planning.toml_keys import explained, line_of
from tailrace.models.case.keys import Number, Spec, TimeZone, optional
from tailrace.warehouse.workspace import DEFAULT_TIMEZONE, FORMAT, SETTINGS, Workspace


def _cron(text: str) -> str:
    try:
        if len(text.split()) != 5:
            raise CronSimError("It needs five fields")
        next(CronSim(text, datetime.now(UTC)))
    except (CronSimError, StopIteration) as error:
        raise ValueError(f"is not a cron such as '30 6 * * *'. {error}".strip()) from None
    return text


class ScheduleSettings(Spec):
    """`[schedules.NAME]`"""

    cron: Annotated[str, AfterValidator(_cron)]
    timezone: TimeZone | None = optional("The zone of the cron; the workspace's by default")


class Settings(Spec):
    format: int = FORMAT
    timezone: TimeZone = DEFAULT_TIMEZONE
    webhook: WebAddress | None = optional("Where to post a failure")
    dask: str | None = optional("The address of a Dask scheduler that solves the studies")
    sources: dict[str, SourceSettings] = Field({})
    schedules: dict[str, ScheduleSettings] = Field({})
    stale_after_hours: dict[str, Number] = Field({}, description="By series, as in `freshness`")

    @field_validator("sources", "schedules")
    @classmethod
    def _plain_names(cls, tables: dict[str, Any]) -> dict[str, Any]:
        """A source's name is also a folder's."""
        for name in tables:
            if not name.replace("-", "").replace("_", "").isalnum():
                raise ValueError(f"the name '{name}' may have only letters, digits, - and _")
        return tables


def settings_of(workspace: Workspace) -> Settings:
    try:
        return Settings.model_validate(workspace.settings)
    except ValidationError as failure:
        error = explained(Settings, failure, workspace.settings)
        line = line_of(workspace.settings_text, error.key)
        where = place(workspace.root / SETTINGS, line)
        raise InputError(f"{where}: {error}") from None
