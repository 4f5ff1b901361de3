"""Download and ingest the new files of one source."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import groupby
from typing import Literal

import httpx

from tailrace.flows.downloads.credentials import Secrets, expand_variables
from tailrace.flows.downloads.entsoe import PriceApi
from tailrace.flows.downloads.feeds import ENTSOE_PRICES, Period, fill_template, year_containing
from tailrace.flows.downloads.file_server import FileServer, file_name
from tailrace.flows.downloads.http import Client, DownloadError, new_connection
from tailrace.flows.downloads.settings import SourceSettings
from tailrace.flows.downloads.state import STATE_FILE, read_state
from tailrace.flows.storage.sources import Ingested, ingest_path, refusal_messages
from tailrace.warehouse.lake import Lake

log = logging.getLogger(__name__)

# A corrected file may replace version 1, so this many versions are requested even if absent.
# A larger value finds later corrections, but costs more requests for every period.
MIN_VERSIONS = 3
MAX_VERSIONS = 20  # ends the search on a server that answers for every version
# A source is left after this many failed files with no good one between them. More would delay
# the other sources, and may get the user banned.
MAX_REFUSALS = 3
# A refresh that needs more requests than this is a catch-up, and is paced. With fewer, an ordinary
# refresh of OMIE (9 days of 3 versions) would be slowed too.
UNPACED_REQUESTS = 30

Status = Literal["downloaded", "unchanged", "not published yet", "never published", "failed"]
RECEIVED = ("downloaded", "unchanged")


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
    with new_connection(settings.timeout_seconds) as connection:
        downloader = _Downloader(lake, name, settings, today, connection)
        try:
            return downloader.download_all()
        finally:
            downloader.save_state()


class _Downloader:
    """One pass over a source's files.

    `failures` are the files that have failed since the last good one, and `refused` those before.
    """

    def __init__(
        self, lake: Lake, name: str, settings: SourceSettings, today: date, connection: httpx.Client
    ) -> None:
        self.lake, self.name, self.settings, self.today = lake, name, settings, today
        self.feed, self.folder = settings.resolved_feed, lake.workspace.downloads / name
        self.state = read_state(self.folder, settings.signature)
        self.window_start = today - timedelta(days=settings.trailing_days)
        self.periods = self._due_periods()
        self.failures: list[str] = []
        self.refused: list[str] = []
        self.allowed_refusals, self.skipped = MAX_REFUSALS, 0

        is_api, key = settings.feed == ENTSOE_PRICES, f"sources.{name}"
        token = expand_variables(settings.resolved_token, f"{key}.token")
        key += ".url" if settings.url else ".mirror"
        secrets = Secrets(settings.url or self.feed.host, key, token)
        # ENTSO-E's limit is for all the sources of a user together, so it is always paced.
        unpaced = 0 if is_api else UNPACED_REQUESTS
        self.client = Client(connection, settings.retries, secrets, unpaced, self.state.not_before)
        feed = replace(self.feed, host=expand_variables(self.feed.host, key).rstrip("/"))
        self.server = (
            PriceApi(self.client, feed.host, token, settings.zone or "", self.periods)
            if is_api
            else FileServer(self.client, feed, key)
        )

    def save_state(self) -> None:
        self.state.refused, self.state.was_left = self.refused, bool(self.skipped)
        self.state.not_before = self.client.not_before
        path, data = self.folder / STATE_FILE, self.state.model_dump_json().encode()
        if not path.is_file() or path.read_bytes() != data:
            self.lake.workspace.write(path, data)

    def download_all(self) -> list[Download]:
        """Download the oldest files first, so that newer files replace overlapping rows."""
        outcomes: list[tuple[Period, Download]] = []
        for year, periods in groupby(self.periods, lambda period: year_containing(period.first)):
            outcomes += self._download_year(year, list(periods))
        if self.skipped:
            cause = f"failed {MAX_REFUSALS} times in a row"
            log.warning(
                "%s %s. Periods left for the next refresh: %d.",
                *(self.name, "asks for a pause" if self.client.not_before else cause, self.skipped),
            )
        return [self._classify_missing(*pair) for pair in outcomes]

    def _due_periods(self) -> list[Period]:
        # Start from the first window ever used, to catch up on days with no refresh.
        self.state.began = self.state.began or self.window_start
        first = self.settings.since or min(self.state.began, self.window_start)
        last, days = self.today + timedelta(days=self.feed.days_ahead), self.settings.trailing_days
        return [
            period
            for period in self.feed.periods(first, last)
            if self.state.is_due(period, self._has_file(period), self.today, days)
        ]

    def _has_file(self, period: Period) -> bool:
        """Return whether a version of the period's file, or its year's archive, is in the lake."""
        templates = map(file_name, filter(None, (self.feed.path, self.feed.archive)))
        return any(
            fill_template(template, period.first, version) in self.state.files
            for template in templates
            for version in range(1, MIN_VERSIONS + 1)
        )

    @property
    def _is_left(self) -> bool:
        refusals = sum(name not in self.state.refused for name in self.failures)
        return refusals >= self.allowed_refusals or bool(self.failures and self.client.not_before)

    def _download_year(
        self, year: Period, periods: list[Period]
    ) -> Iterator[tuple[Period, Download]]:
        """Download the periods of one year. A past year comes from its archive if it has one."""
        if self.feed.archive and self._needs_archive(year, periods[0]) and not self._is_left:
            archive = self._download_file(self.feed.archive, year)
            if archive.status in RECEIVED:
                for period in periods:
                    self.state.record(period, self.today, is_found=True)
                periods = [period for period in periods if period.last >= self.window_start]
            if archive.status != "not published yet":
                yield year, archive
                if self.feed.last_archive_year:
                    return
        recent = self.today - timedelta(days=self.settings.delay_days)
        for period in periods:
            if self._is_left and self.state.was_left and period.last >= recent:
                # One more try, or a few old files that always fail would block all the new ones.
                self.allowed_refusals = MAX_REFUSALS + 1
            if self._is_left:
                self.skipped += 1
                continue
            versions = list(self._download_versions(period))
            found = [file for file in versions if file.status != "not published yet"]
            if found and self.feed.dated and all(file.status != "failed" for file in found):
                self.state.record(period, self.today, is_found=True)
            yield from ((period, file) for file in found or versions[:1])

    def _needs_archive(self, year: Period, first: Period) -> bool:
        if self.feed.last_archive_year:
            return year.last.year <= self.feed.last_archive_year
        return first.last < self.window_start and year.last < self.today

    def _download_versions(self, period: Period) -> Iterator[Download]:
        for version in range(1, MAX_VERSIONS + 1 if "{V}" in self.feed.path else 2):
            file = self._download_file(self.feed.path, period, version)
            yield file
            if self._is_left or (file.status not in RECEIVED and version >= MIN_VERSIONS):
                return
            if version == MAX_VERSIONS:
                log.warning("%s: no version after %s is asked for.", self.name, file.file)

    def _classify_missing(self, period: Period, file: Download) -> Download:
        """Mark an overdue file as never published if a later one exists, and else as failed."""
        due = period.first + timedelta(days=self.settings.delay_days)
        if file.status != "not published yet" or self.today <= due:
            return file
        if max(self.state.asked, default=date.min) < period.first:
            return replace(file, status="failed", message=f"not found, though due by {due}")
        self.state.record(period, self.today, is_found=False)
        return replace(file, status="never published")

    def _download_file(self, template: str, period: Period, version: int = 1) -> Download:
        file = self._fetch_and_ingest(template, period, version)
        if file.status == "failed":
            self.failures.append(file.file)
        elif file.status in RECEIVED:
            self.refused += self.failures
            self.failures, self.allowed_refusals = [], MAX_REFUSALS
        return file

    def _fetch_and_ingest(self, template: str, period: Period, version: int) -> Download:
        path = self.folder / fill_template(file_name(template), period.first, version)
        file = Download(self.name, path.name, "not published yet")
        conditions = self.state.files.get(path.name, {})
        try:
            address = fill_template(template, period.first, version)
            fetched = self.server.fetch(address, period, conditions)
        except DownloadError as error:
            return replace(file, status="failed", message=self.client.secrets.hide(str(error)))
        if fetched.status != "new":
            return file if fetched.status == "absent" else replace(file, status="unchanged")
        if self.client.secrets.are_in(fetched.data):
            cause = "the answer repeats a secret of the request, so it is not stored"
            return replace(file, status="failed", message=cause)
        self.lake.workspace.write(path, fetched.data)
        options = self.settings.options(self.lake.workspace.timezone)
        ingested = ingest_path(self.lake, path, options, watched=True)
        if refused := refusal_messages(ingested):
            return replace(file, status="failed", message=refused, ingested=ingested)
        # A file is recorded only once it is in the lake, so a crash leads to a new download.
        self.state.files[path.name] = dict(fetched.conditions)
        stored = any(outcome.status == "stored" for outcome in ingested)
        return replace(file, status="downloaded" if stored else "unchanged", ingested=ingested)
