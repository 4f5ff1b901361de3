"""Download and ingest what is new at one source."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import groupby
from typing import Any, Literal
from urllib.parse import parse_qs, urljoin, urlsplit

import httpx

from tailrace.flows.downloads.feeds import FIELD, Period, filled, year_of
from tailrace.flows.downloads.http import DownloadError, UnavailableError, fetch, new_client
from tailrace.flows.downloads.settings import SourceSettings
from tailrace.flows.storage.sources import Ingested, ingest_path, refusals
from tailrace.warehouse.lake import Lake

# A corrected file may take the place of the first, so a missing version does not end the search.
VERSIONS_TRIED = 3
MAX_VERSIONS = 20
OUTAGES_IN_A_ROW = 3
MEMORY = ".asked.json"

Status = Literal["downloaded", "unchanged", "not published yet", "never published", "failed"]


@dataclass(frozen=True)
class Download:
    """What became of one file of a source."""

    source: str
    file: str
    status: Status
    message: str | None = None
    ingested: list[Ingested] = field(default_factory=list)


def download(lake: Lake, name: str, settings: SourceSettings, today: date) -> list[Download]:
    """Never raises for the server's faults."""
    with new_client(settings.timeout_seconds) as client:
        visit = _Visit(lake, name, settings, today, client)
        try:
            return visit.everything()
        finally:
            visit.remember()


class _Visit:
    def __init__(
        self, lake: Lake, name: str, settings: SourceSettings, today: date, client: httpx.Client
    ) -> None:
        self.lake, self.name, self.settings, self.today = lake, name, settings, today
        self.client, self.feed, self.outages = client, settings.located, 0
        self.folder = lake.workspace.downloads / name
        # A file is noted only once it is in the lake, so one that a crash catches comes again.
        self.memory: dict[str, Any] = {"reading": settings.reading, "files": {}, "asked": {}}
        with suppress(OSError, ValueError):
            stored = json.loads((self.folder / MEMORY).read_bytes())
            self.memory |= stored if stored["reading"] == settings.reading else {}
        self.remembered = json.dumps(self.memory)

    def remember(self) -> None:
        if (memory := json.dumps(self.memory)) != self.remembered:
            self.lake.workspace.write(self.folder / MEMORY, memory.encode())

    def everything(self) -> list[Download]:
        """Oldest first, so that where files overlap the latest supersedes."""
        window = self.today - timedelta(days=self.settings.trailing_days)
        # From the first window on, so that days on which nothing ran are caught up.
        began = date.fromisoformat(self.memory.setdefault("began", window.isoformat()))
        last = self.today + timedelta(days=self.feed.days_ahead)
        periods = self.feed.periods(self.settings.since or min(began, window), last)
        visited = [
            pair
            for year, within in groupby(periods, lambda period: year_of(period.first))
            for pair in self._year(year, [p for p in within if not self._settled(p)], window)
        ]
        return [self._judged(*pair) for pair in visited]

    def _year(
        self, year: Period, periods: list[Period], window: date
    ) -> Iterator[tuple[Period, Download]]:
        if periods and self.feed.archive and periods[0].last < window and year.last < self.today:
            whole = self._file(self.feed.archive, year)
            if whole.status in ("downloaded", "unchanged"):
                self.memory["asked"] |= {str(p.first): str(self.today) for p in periods}
                periods = [period for period in periods if period.last >= window]
            if whole.status != "not published yet":
                yield year, whole
        for period in periods:
            if self.outages >= OUTAGES_IN_A_ROW:
                return
            versions = list(self._versions(period))
            found = [file for file in versions if file.status != "not published yet"]
            if found and self.feed.dated and all(file.status != "failed" for file in found):
                self.memory["asked"][str(period.first)] = str(self.today)
            yield from ((period, file) for file in found or versions[:1])

    def _versions(self, period: Period) -> Iterator[Download]:
        for version in range(1, MAX_VERSIONS + 1 if "{V}" in self.feed.path else 2):
            file = self._file(self.feed.path, period, version)
            yield file
            if self.outages or (file.status == "not published yet" and version >= VERSIONS_TRIED):
                return

    def _settled(self, period: Period) -> bool:
        """Whether it was last asked for when the time for revisions had passed."""
        asked = self.memory["asked"].get(str(period.first), "")
        return bool(asked > str(period.last + timedelta(days=self.settings.trailing_days)))

    def _judged(self, period: Period, file: Download) -> Download:
        """An absent file is early, or a hole that the publisher has moved past, or overdue."""
        due = period.first + timedelta(days=self.settings.delay_days)
        if file.status != "not published yet" or self.today <= due:
            return file
        if max(self.memory["asked"], default="") < str(period.first):
            return replace(file, status="failed", message=f"not found, though due by {due}")
        self.memory["asked"][str(period.first)] = str(self.today)
        return replace(file, status="never published")

    def _file(self, template: str, period: Period, version: int = 1) -> Download:
        path = self.folder / filled(_file_name(template), period.first, version)
        file = Download(self.name, path.name, "not published yet")
        known = self.memory["files"].get(path.name, {})
        try:
            url = self._address(filled(template, period.first, version))
            if url is None:
                return file
            answer = fetch(self.client, url, known, self.settings.retries)
        except DownloadError as error:
            self.outages = self.outages + 1 if isinstance(error, UnavailableError) else 0
            return replace(file, status="failed", message=str(error))
        self.outages = 0
        if answer.status != "new":
            return file if answer.status == "absent" else replace(file, status="unchanged")
        self.lake.workspace.write(path, answer.data)
        options = self.settings.options(self.lake.workspace.timezone)
        ingested = ingest_path(self.lake, path, options, watched=True)
        if refused := refusals(ingested):
            return replace(file, status="failed", message=refused, ingested=ingested)
        self.memory["files"][path.name] = dict(answer.conditions)
        stored = any(outcome.status == "stored" for outcome in ingested)
        return replace(file, status="downloaded" if stored else "unchanged", ingested=ingested)

    def _address(self, path: str) -> str | None:
        return self._resources.get(path) if self.feed.package else self.feed.host + path

    @cached_property
    def _resources(self) -> dict[str, str]:
        """A CKAN package's addresses, by the names of its resources."""
        url = f"{self.feed.host}/api/3/action/package_show?id={self.feed.package}"
        answer = fetch(self.client, url, {}, self.settings.retries)
        try:
            resources = json.loads(answer.data)["result"]["resources"]
            return {
                item["name"].strip().lower().removesuffix(".csv"): urljoin(url, item["url"])
                for item in resources
                if item.get("name") and item.get("url")
            }
        except (ValueError, LookupError, TypeError, AttributeError):
            raise DownloadError(f"the server has no catalogue of {self.feed.package}") from None


def _file_name(template: str) -> str:
    """The publisher's own name, which readers may need, led by any field that it lacks."""
    parts = urlsplit(template)
    name = parse_qs(parts.query).get("filename", [parts.path.rstrip("/")])[0].rpartition("/")[2]
    lacking = [f"{{{f}}}" for f in dict.fromkeys(FIELD.findall(template)) if f"{{{f}}}" not in name]
    return re.sub(r"[^\w.{}-]", "_", "-".join([*lacking, name.strip(".") or "download"]))
