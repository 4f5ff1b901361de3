"""The keys of one data source in `tailrace.toml`."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from tailrace.errors import did_you_mean
from tailrace.flows.downloads.credentials import VARIABLE, is_web_address
from tailrace.flows.downloads.feeds import ENTSOE_PRICES, FEEDS, FIELD, Feed
from tailrace.models.case.keys import Amount, Count, Spec, TimeZone, optional
from tailrace.transforms.readers.base import DateOrder, DecimalMark, Options
from tailrace.transforms.readers.publishers.entsoe_zones import area_code

DEFAULT_TOKEN = "${ENTSOE_TOKEN}"


def _check_web_address(url: str) -> str:
    """Check an address. One with variables is checked when it is used."""
    if not (VARIABLE.search(url) or is_web_address(url)):
        raise ValueError("must be an address that begins with http:// or https://")
    return url


def _check_template(url: str) -> str:
    used = set(FIELD.findall(url))
    if "{" in FIELD.sub("", VARIABLE.sub("", url)):
        raise ValueError("may have only {YYYY}, {MM}, {DD}, {V} and ${VARIABLE} in braces")
    if ("DD" in used and "MM" not in used) or ("MM" in used and "YYYY" not in used):
        raise ValueError("needs {MM} with {DD}, and {YYYY} with {MM}")
    return url


def _check_feed(name: str) -> str:
    if name not in FEEDS:
        raise ValueError(f"choose from {', '.join(FEEDS)}.{did_you_mean(name, FEEDS)}")
    return name


WebAddress = Annotated[str, AfterValidator(_check_web_address)]
Days = Annotated[Count, Field(le=3660)]


class SourceSettings(Spec):
    """The keys of a `[sources.NAME]` table. Give one of `feed`, `url` and `folder`."""

    feed: Annotated[str, AfterValidator(_check_feed)] | None = optional("A built-in feed, by name")
    url: Annotated[WebAddress, AfterValidator(_check_template)] | None = optional(
        "The address of a file; it may hold {YYYY}, {MM}, {DD}, the version {V} and ${VARIABLE}",
        repr=False,
    )
    folder: str | None = optional("A folder, absolute or relative to the workspace", min_length=1)
    mirror: WebAddress | None = optional("A server to use in place of the feed's own", repr=False)
    token: str | None = optional(
        f"The token of the feed {ENTSOE_PRICES}; by default {DEFAULT_TOKEN}",
        min_length=1,
        repr=False,
    )
    since: date | None = optional("The first day to download", ge=date(1990, 1, 1))
    trailing_days: Days = Field(7, description="The number of past days to check again")
    days_ahead: Days | None = optional("The number of future days to request")
    delay_days: Days = Field(3, description="Days from a file's first day until it is overdue")
    timeout_seconds: Amount = Field(
        30, gt=0, le=3600, description="The maximum wait for data, in seconds"
    )
    retries: Count = Field(3, le=10, description="The number of retries, after 1, 2, 4... seconds")
    system: str | None = optional("The system that the files belong to")
    timezone: TimeZone | None = optional("The time zone of times that have no UTC offset")
    decimal: DecimalMark | None = optional("The decimal mark, if it is ambiguous")
    dates: DateOrder | None = optional("The order of day and month, if it is ambiguous")
    zone: str | None = optional(
        f"The bidding zone of the feed {ENTSOE_PRICES}, or of ENTSO-E exports that name none",
        min_length=1,
    )

    @model_validator(mode="after")
    def _check_one_location(self) -> Self:
        if sum(each is not None for each in (self.feed, self.url, self.folder)) != 1:
            raise ValueError("give one of feed, url and folder")
        if self.mirror and not self.feed:
            raise ValueError("a mirror replaces a feed's server, so give the feed too")
        if self.feed == ENTSOE_PRICES:
            if not self.zone:
                raise ValueError(f'the feed {ENTSOE_PRICES} needs a zone, such as zone = "ES"')
            area_code(self.zone)
        elif self.token:
            raise ValueError(f"a token is only for {ENTSOE_PRICES}; in a url, write ${{VARIABLE}}")
        elif self.zone and self.feed:
            raise ValueError(f"the feed {self.feed} has its own zones, so leave out the zone")
        return self

    @property
    def resolved_token(self) -> str:
        """The token, before its variables are replaced. It is empty if the source needs none."""
        return self.token or (DEFAULT_TOKEN if self.feed == ENTSOE_PRICES else "")

    @property
    def resolved_feed(self) -> Feed:
        feed = FEEDS[self.feed] if self.feed else Feed("", self.url or "")
        ahead = feed.days_ahead if self.days_ahead is None else self.days_ahead
        return replace(feed, host=self.mirror or feed.host, days_ahead=ahead)

    @property
    def signature(self) -> str:
        """The keys that decide which rows are read. A change resets the download state."""
        keys = {"feed", "url", "mirror", "system", "timezone", "decimal", "dates", "zone"}
        return self.model_dump_json(include=keys, exclude_none=True)

    def options(self, timezone: str) -> Options:
        timezone = self.timezone or timezone
        return Options(self.system, timezone, self.decimal, self.dates, zone=self.zone)
