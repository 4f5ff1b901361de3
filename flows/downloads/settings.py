"""The settings of one source in `tailrace.toml`."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from tailrace.errors import suggest
from tailrace.flows.downloads.feeds import FEEDS, FIELD, FIELDS, Feed
from tailrace.models.case.keys import Amount, Count, Spec, TimeZone, optional
from tailrace.transforms.readers.base import DateOrder, DecimalMark, Options


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("must be an address that begins with http:// or https://")
    return url


def _template(url: str) -> str:
    used = set(FIELD.findall(url))
    if used - set(FIELDS) or url.count("{") != len(FIELD.findall(url)):
        raise ValueError("may have only {YYYY}, {MM}, {DD} and {V} in braces")
    if ("DD" in used and "MM" not in used) or ("MM" in used and "YYYY" not in used):
        raise ValueError("needs {MM} with {DD}, and {YYYY} with {MM}")
    return url


def _feed(name: str) -> str:
    if name not in FEEDS:
        raise ValueError(f"choose from {', '.join(FEEDS)}.{suggest(name, FEEDS)}")
    return name


WebAddress = Annotated[str, AfterValidator(_web_address)]
Days = Annotated[Count, Field(le=3660)]


class SourceSettings(Spec):
    """`[sources.NAME]`"""

    feed: Annotated[str, AfterValidator(_feed)] | None = optional("A publisher's data set")
    url: Annotated[WebAddress, AfterValidator(_template)] | None = optional("Or any address")
    folder: str | None = optional("Or a folder, from the workspace", min_length=1)
    mirror: WebAddress | None = optional("A server that stands in for the feed's own")
    since: date | None = optional("The first day wanted", ge=date(1990, 1, 1))
    trailing_days: Days = Field(7, description="Ask again for files of these last days")
    days_ahead: Days | None = optional("Ask for files of these coming days")
    delay_days: Days = Field(3, description="How long after its first day a file is overdue")
    timeout_seconds: Amount = Field(30, gt=0, le=3600, description="The longest silence")
    retries: Count = Field(3, le=10, description="Further tries, after 1, 2, 4... seconds")
    system: str | None = None
    timezone: TimeZone | None = None
    decimal: DecimalMark | None = None
    dates: DateOrder | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(each is not None for each in (self.feed, self.url, self.folder)) != 1:
            raise ValueError("give one of feed, url and folder")
        if self.mirror and not self.feed:
            raise ValueError("a mirror stands in for a feed; give the feed too")
        return self

    @property
    def located(self) -> Feed:
        feed = FEEDS[self.feed] if self.feed else Feed("", self.url or "")
        ahead = feed.days_ahead if self.days_ahead is None else self.days_ahead
        return replace(feed, host=(self.mirror or feed.host).rstrip("/"), days_ahead=ahead)

    @property
    def reading(self) -> str:
        """The keys that decide which rows it gives. When one changes, all is fetched again."""
        keys = {"feed", "url", "mirror", "system", "timezone", "decimal", "dates"}
        return self.model_dump_json(include=keys, exclude_none=True)

    def options(self, timezone: str) -> Options:
        return Options(self.system, self.timezone or timezone, self.decimal, self.dates)
