"""Fetch day-ahead prices from the API of ENTSO-E's Transparency Platform, as a file for each day.

The API is described at https://transparencyplatform.zendesk.com, under "Restful API".
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from datetime import UTC, date, datetime, time, timedelta
from urllib.parse import urlencode
from xml.etree.ElementTree import Element, indent, tostring
from zoneinfo import ZoneInfo

from tailrace.errors import InputError
from tailrace.flows.downloads.feeds import Period
from tailrace.flows.downloads.http import Client, DownloadError, Fetched
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.publishers import entsoe_xml
from tailrace.transforms.readers.publishers.entsoe_zones import MARKET_TIME_ZONE, area_code

# The API's limits: the days of one request, the documents of one answer, and the last offset.
MAX_DAYS = 365
PAGE_SIZE = 100
MAX_OFFSET = 4800
DAY = timedelta(days=1)


class PriceApi:
    """The prices of one bidding zone. One request covers all the consecutive days that are due."""

    def __init__(
        self, client: Client, host: str, token: str, zone: str, due: Iterable[Period]
    ) -> None:
        self._client, self._host, self._token, self._area = client, host, token, area_code(zone)
        self._due = {period.first for period in due}
        self._series: dict[date, set[str]] = {}

    def fetch(self, path: str, period: Period, conditions: Mapping[str, str]) -> Fetched:
        """Return a day's document. It has no serial numbers, so equal prices give equal bytes."""
        day = period.first
        if day not in self._series:
            days = [day]
            while len(days) < MAX_DAYS and days[-1] + DAY in self._due:
                days.append(days[-1] + DAY)
            try:
                found = self._series_by_day(day, days[-1])
            except InputError as error:
                raise DownloadError(str(error)) from None
            self._series = {each: found[each] for each in days}
        if not self._series[day]:
            return Fetched("absent")
        root, series = entsoe_xml.PUBLICATION, sorted(self._series[day])
        lines = [f"<{root}>", f"<type>{entsoe_xml.PRICES}</type>", *series, f"</{root}>\n"]
        return Fetched("new", "\n".join(lines).encode())

    def _series_by_day(self, first: date, last: date) -> defaultdict[date, set[str]]:
        """Return the text of each time series, from all the pages of the answer."""
        found: defaultdict[date, set[str]] = defaultdict(set)
        for offset in range(0, MAX_OFFSET + 1, PAGE_SIZE):
            fetched = self._client.fetch(self._address(first, last, offset), {})
            if not fetched.data:
                raise DownloadError("the server has no API of ENTSO-E at this address")
            if fetched.status == "absent":
                return found
            page = entsoe_xml.PriceDocument(File("the answer", fetched.data))
            is_repeated = offset > 0  # A mirror may send the same page for every offset.
            for day, text in _split_by_day(page):
                is_repeated &= text in found[day]
                found[day].add(text)
            if is_repeated or len(page.root.findall("TimeSeries/Period")) < PAGE_SIZE:
                return found
        raise DownloadError(f"the answer goes on beyond the API's last offset, {MAX_OFFSET}")

    def _address(self, first: date, last: date, offset: int) -> str:
        query = {
            "documentType": entsoe_xml.PRICES,
            "contract_MarketAgreement.type": entsoe_xml.DAY_AHEAD,
            "in_Domain": self._area,
            "out_Domain": self._area,
            "periodStart": f"{_market_time(first, 0):%Y%m%d%H%M}",
            "periodEnd": f"{_market_time(last + DAY, 0):%Y%m%d%H%M}",
            "offset": offset,
            "securityToken": self._token,
        }
        return f"{self._host.removesuffix('/api')}/api?{urlencode(query)}"


def _market_time(day: date, hour: int) -> datetime:
    return datetime.combine(day, time(hour), ZoneInfo(MARKET_TIME_ZONE)).astimezone(UTC)


def _split_by_day(page: entsoe_xml.PriceDocument) -> Iterator[tuple[date, str]]:
    """Yield each period as a time series of its own, with each day whose noon it covers."""
    for series in page.day_ahead_series():
        for period in series.findall("Period"):
            alone = Element(series.tag)
            facts = [child for child in series if child.tag not in ("mRID", "Period")]
            alone.extend(deepcopy([*facts, period]))
            indent(alone)
            text = tostring(alone, encoding="unicode")
            start, end = page.interval(period)
            first = start.astimezone(ZoneInfo(MARKET_TIME_ZONE)).date()
            days = [first + count * DAY for count in range((end - start).days + 2)]
            for day in [day for day in days if start <= _market_time(day, 12) < end] or [first]:
                yield day, text
