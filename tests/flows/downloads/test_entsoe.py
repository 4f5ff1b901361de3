"""The feed entsoe/prices, against a local imitation of the API with synthetic prices."""

from datetime import UTC, date, datetime, time, timedelta
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import pytest

import tailrace
from tests.transforms.readers.publishers.entsoe_documents import (
    GERMANY,
    acknowledgement,
    publication,
    series,
)

TOKEN = "synthetic+token/0001"
FEED = {"feed": "entsoe/prices", "zone": "de_lu"}


class Platform:
    """The API. It sends each whole day that a request touches, in pages of 100 time series."""

    def __init__(self):
        self.series, self.queries, self.no_data_status = [], [], 200

    def publish(self, day, prices, **keys):
        days = (date.fromisoformat(day) + timedelta(n) for n in (0, 1))
        ends = [datetime.combine(d, time(), ZoneInfo("CET")).astimezone(UTC) for d in days]
        self.series.append((ends, prices, keys))

    def __call__(self, request):
        self.queries.append(query := dict(parse_qsl(urlsplit(request.path).query)))
        if query["securityToken"] != TOKEN:
            return request.reply(401, {}, b"<html>Unauthorized</html>")
        assert request.path.startswith("/api?")
        assert (query["documentType"], query["in_Domain"], query["out_Domain"]) == (
            ("A44", GERMANY, GERMANY)
        )
        first, last = (
            datetime.strptime(query[key] + "Z", "%Y%m%d%H%M%z")
            for key in ("periodStart", "periodEnd")
        )
        if last - first > timedelta(days=366):
            return request.reply(400, {}, acknowledgement("The range exceeds a year").encode())
        page = [
            series(*(f"{end:%Y-%m-%dT%H:%M}" for end in ends), prices, area=GERMANY, **keys)
            for ends, prices, keys in self.series
            if ends[0] < last and ends[1] > first
        ][int(query["offset"]) :][:100]
        text = publication(*page) if page else acknowledgement("No matching data found for it")
        return request.reply(200 if page else self.no_data_status, {}, text.encode())


@pytest.fixture
def platform(publisher, monkeypatch):
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    publisher.pages["*"] = Platform()
    return publisher.pages["*"]


def totals(home):
    query = "SELECT market, zone, count(*), sum(price * hours) FROM prices GROUP BY ALL ORDER BY 1"
    return tailrace.sql(query, workspace=home).rows()


def test_days_are_fetched_once_and_revised(fetch, platform, home):
    platform.publish("2025-10-26", {1: 10, 97: 30}, minutes=15, auction=1)  # It has 25 hours.
    platform.publish("2025-10-26", {1: 4}, minutes=15, auction=2)
    assert fetch("2025-10-26", **FEED, trailing_days=0) == {
        "prices_2025-10-26.xml": "downloaded",
        "prices_2025-10-27.xml": "not published yet",
    }
    (query,) = platform.queries
    assert (query["periodStart"], query["periodEnd"]) == ("202510252200", "202510272300")
    assert totals(home) == [("ENTSO-E", "DE-LU", 100, 270), ("ENTSO-E-2", "DE-LU", 100, 100)]

    platform.series.reverse()
    platform.publish("2025-10-27", {1: 1}, minutes=15, auction=1)
    assert list(fetch("2025-10-26", **FEED, trailing_days=0).values()) == [
        "unchanged",
        "downloaded",
    ]
    platform.series[0][1][1] = 8
    assert next(iter(fetch("2025-10-26", **FEED, trailing_days=0).values())) == "downloaded"
    assert totals(home) == [("ENTSO-E", "DE-LU", 196, 294), ("ENTSO-E-2", "DE-LU", 100, 200)]


@pytest.mark.parametrize(("count", "offsets"), [(99, [0]), (100, [0, 100]), (201, [0, 100, 200])])
def test_every_page_is_read(fetch, platform, home, pauses, count, offsets):
    for auction in range(1, count + 1):
        platform.publish("2026-01-05", {1: auction}, auction=auction)
    fetch("2026-01-05", **FEED, trailing_days=0)
    assert [int(query["offset"]) for query in platform.queries] == offsets
    assert sorted(row[3] for row in totals(home)) == [24 * n for n in range(1, count + 1)]
    assert pauses == [0.25] * (len(offsets) - 1)


@pytest.mark.parametrize("status", [200, 400])
def test_years_with_no_data_take_a_request_each(fetch, platform, status):
    platform.no_data_status = status
    platform.publish("2026-01-05", {1: 5})
    found = list(fetch("2026-01-05", **FEED, since="2024-01-01").values())
    assert found[-6:] == ["never published", *["not published yet"] * 3, "downloaded", found[-1]]
    assert (found.count("never published"), len(platform.queries)) == (366 + 365 + 1, 3)


def test_the_rate_limit_is_waited_for(fetch, platform, publisher, pauses):
    platform.publish("2026-01-05", {1: 5})
    publisher.pages["*"] = [(429, {"Retry-After": 45}), platform]
    assert fetch("2026-01-05", **FEED, trailing_days=0)["prices_2026-01-05.xml"] == "downloaded"
    assert pauses == [45]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (401, "HTTP 401 Unauthorized; check the source's token"),
        (404, "no API of ENTSO-E"),
        ((400, {}, acknowledgement("Bad area").encode()), "rejects the request: Bad area"),
        (acknowledgement("Too much").encode(), "rejects the request: Too much"),
        (publication()[:-9].encode(), "cut short or damaged"),
        (b"<status>ok</status>", "not a document of prices"),
    ],
    ids=range(6),
)
def test_a_failure_is_not_taken_for_no_data(fetch, platform, publisher, answer, message):
    publisher.pages["*"] = answer
    assert list(fetch("2026-01-05", **FEED).values()) == ["failed"] * 3
    assert (message in fetch.files[0].message, len(publisher.served)) == (True, 3)
