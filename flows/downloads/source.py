"""Download and ingest the new files of one source."""

import json
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import groupby
from typing import Any, Literal
from urllib.parse import parse_qs, urljoin, urlsplit

import httpx

from tailrace.flows.downloads.feeds import FIELD, Period, fill_template, year_containing
from tailrace.flows.downloads.http import DownloadError, UnavailableError, fetch, new_client
from tailrace.flows.downloads.settings import SourceSettings
from tailrace.flows.storage.sources import Ingested, ingest_path, refusal_messages
from tailrace.warehouse.lake import Lake

log = logging.getLogger(__name__)

# A corrected file may replace version 1, so this many versions are requested even if absent.
# A larger value finds later corrections, but costs more requests for every period.
MIN_VERSIONS = 3
MAX_VERSIONS = 20  # ends the search on a server that answers for every version
# A source is skipped after this many outages in a row. More would delay the other sources.
MAX_OUTAGES = 3
STATE_FILE = ".asked.json"

Status = Literal["downloaded", "unchanged", "not published yet", "never published", "failed"]


@dataclass(frozen=True)
class Download:
    """The outcome for one file of a source."""

    source: str
    file: str
    status: Status
    message: str | None = None
    ingested: list[Ingested] = field(default_factory=list)


def download(lake: Lake, name: str, settings: SourceSettings, today: date) -> list[Download]:
    """Download and ingest a source's new files. A server error is returned as a status."""
    with new_client(settings.timeout_seconds) as client:
        downloader = _Downloader(lake, name, settings, today, client)
        try:
            return downloader.download_all()
        finally:
            downloader.save_state()


class _Downloader:
    """One pass over a source's files.

    `state` is kept between passes. "files" has each file's conditional headers, "asked" the day
    on which each period was last checked, and "reading" the settings that they are valid for.
    """

    def __init__(
        self, lake: Lake, name: str, settings: SourceSettings, today: date, client: httpx.Client
    ) -> None:
        self.lake, self.name, self.settings, self.today = lake, name, settings, today
        self.client, self.feed, self.outages = client, settings.resolved_feed, 0
        self.skipped = 0
        self.folder = lake.workspace.downloads / name
        # A file is recorded only once it is in the lake, so a crash leads to a new download.
        self.state: dict[str, Any] = {"reading": settings.signature, "files": {}, "asked": {}}
        try:
            stored = json.loads((self.folder / STATE_FILE).read_bytes())
            self.state |= stored if stored["reading"] == settings.signature else {}
        except FileNotFoundError:
            pass
        except (OSError, ValueError):
            log.warning(
                "%s cannot be read, so days that earlier refreshes missed may not be fetched. Set "
                "`since` in the source to fetch them.",
                self.folder / STATE_FILE,
            )
        self.saved_state = json.dumps(self.state)

    def save_state(self) -> None:
        if (state := json.dumps(self.state)) != self.saved_state:
            self.lake.workspace.write(self.folder / STATE_FILE, state.encode())

    def download_all(self) -> list[Download]:
        """Download the oldest files first, so that newer files replace overlapping rows."""
        window_start = self.today - timedelta(days=self.settings.trailing_days)
        # Start from the first window ever used, to catch up on days with no refresh.
        began = date.fromisoformat(self.state.setdefault("began", window_start.isoformat()))
        last = self.today + timedelta(days=self.feed.days_ahead)
        periods = self.feed.periods(self.settings.since or min(began, window_start), last)
        outcomes: list[tuple[Period, Download]] = []
        for year, within in groupby(periods, lambda period: year_containing(period.first)):
            if needed := [period for period in within if not self._is_final(period)]:
                outcomes += self._download_year(year, needed, window_start)
        if self.skipped:
            log.warning(
                "%s failed %d times in a row. Periods left for the next refresh: %d.",
                *(self.name, MAX_OUTAGES, self.skipped),
            )
        return [self._classify_missing(*pair) for pair in outcomes]

    def _download_year(
        self, year: Period, periods: list[Period], window_start: date
    ) -> Iterator[tuple[Period, Download]]:
        """Download the periods of one year. A past year comes from its archive if it has one."""
        if self.feed.archive and periods[0].last < window_start and year.last < self.today:
            archive = self._download_file(self.feed.archive, year)
            if archive.status in ("downloaded", "unchanged"):
                self.state["asked"] |= {str(p.first): str(self.today) for p in periods}
                periods = [period for period in periods if period.last >= window_start]
            if archive.status != "not published yet":
                yield year, archive
        for period in periods:
            if self.outages >= MAX_OUTAGES:
                self.skipped += 1
                continue
            versions = list(self._download_versions(period))
            found = [file for file in versions if file.status != "not published yet"]
            if found and self.feed.dated and all(file.status != "failed" for file in found):
                self.state["asked"][str(period.first)] = str(self.today)
            yield from ((period, file) for file in found or versions[:1])

    def _download_versions(self, period: Period) -> Iterator[Download]:
        for version in range(1, MAX_VERSIONS + 1 if "{V}" in self.feed.path else 2):
            file = self._download_file(self.feed.path, period, version)
            yield file
            if self.outages or (file.status == "not published yet" and version >= MIN_VERSIONS):
                return
            if version == MAX_VERSIONS:
                log.warning("%s: no version after %s is asked for.", self.name, file.file)

    def _is_final(self, period: Period) -> bool:
        """Return whether the period was last checked after its time for revisions had ended."""
        asked = self.state["asked"].get(str(period.first), "")
        return bool(asked > str(period.last + timedelta(days=self.settings.trailing_days)))

    def _classify_missing(self, period: Period, file: Download) -> Download:
        """Mark an overdue file as never published if a later one exists, and else as failed."""
        due = period.first + timedelta(days=self.settings.delay_days)
        if file.status != "not published yet" or self.today <= due:
            return file
        if max(self.state["asked"], default="") < str(period.first):
            return replace(file, status="failed", message=f"not found, though due by {due}")
        self.state["asked"][str(period.first)] = str(self.today)
        return replace(file, status="never published")

    def _download_file(self, template: str, period: Period, version: int = 1) -> Download:
        path = self.folder / fill_template(_file_name(template), period.first, version)
        file = Download(self.name, path.name, "not published yet")
        conditions = self.state["files"].get(path.name, {})
        try:
            url = self._address(fill_template(template, period.first, version))
            if url is None:
                return file
            fetched = fetch(self.client, url, conditions, self.settings.retries)
        except DownloadError as error:
            self.outages = self.outages + 1 if isinstance(error, UnavailableError) else 0
            return replace(file, status="failed", message=str(error))
        self.outages = 0
        if fetched.status != "new":
            return file if fetched.status == "absent" else replace(file, status="unchanged")
        self.lake.workspace.write(path, fetched.data)
        options = self.settings.options(self.lake.workspace.timezone)
        ingested = ingest_path(self.lake, path, options, watched=True)
        if refused := refusal_messages(ingested):
            return replace(file, status="failed", message=refused, ingested=ingested)
        self.state["files"][path.name] = dict(fetched.conditions)
        stored = any(outcome.status == "stored" for outcome in ingested)
        return replace(file, status="downloaded" if stored else "unchanged", ingested=ingested)

    def _address(self, path: str) -> str | None:
        return self._resources.get(path) if self.feed.package else self.feed.host + path

    @cached_property
    def _resources(self) -> dict[str, str]:
        """The addresses of the CKAN package's resources, by name."""
        url = f"{self.feed.host}/api/3/action/package_show?id={self.feed.package}"
        fetched = fetch(self.client, url, {}, self.settings.retries)
        try:
            resources = json.loads(fetched.data)["result"]["resources"]
            return {
                item["name"].strip().lower().removesuffix(".csv"): urljoin(url, item["url"])
                for item in resources
                if item.get("name") and item.get("url")
            }
        except (ValueError, LookupError, TypeError, AttributeError):
            raise DownloadError(f"the server has no catalogue of {self.feed.package}") from None


def _file_name(template: str) -> str:
    """Return the publisher's file name, which readers may need, after any fields it lacks."""
    parts = urlsplit(template)
    name = parse_qs(parts.query).get("filename", [parts.path.rstrip("/")])[0].rpartition("/")[2]
    missing = [f"{{{f}}}" for f in dict.fromkeys(FIELD.findall(template)) if f"{{{f}}}" not in name]
    return re.sub(r"[^\w.{}-]", "_", "-".join([*missing, name.strip(".") or "download"]))
