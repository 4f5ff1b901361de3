"""ENTSO-E's zones, auctions and XML, on synthetic files."""

import string
from datetime import datetime, timedelta

import pytest

import tailrace
from tailrace.errors import InputError
from tailrace.transforms.readers.publishers.entsoe_zones import AREA_CODES
from tests.transforms.readers.publishers.entsoe_documents import (
    GERMANY,
    acknowledgement,
    publication,
    series,
)
from tests.transforms.readers.reading import read, source, utc, write

NIGHT = ("2024-01-01T23:00", "2024-01-02T03:00")
GOOD = publication(series(*NIGHT, {1: 10, 2: 20}))


def export(zone, *blocks):
    """Return an older export. Each block is a local start, a length in minutes, and prices."""
    text = '"MTU (CET)","Day-ahead Price [EUR/MWh]"' + (f',"BZN|{zone}"\n' if zone else "\n")
    for first, minutes, prices in blocks:
        for n, price in enumerate(prices):
            start = datetime.fromisoformat(first) + timedelta(minutes=n * minutes)
            end = start + timedelta(minutes=minutes)
            text += f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{price}.00"\n'
    return text


def prices(folder, text, *columns, **options):
    parsed = read(write(folder, text), **options)
    assert parsed.rejects.is_empty()
    return parsed.tables["prices"].select(columns).rows()


@pytest.mark.parametrize(
    ("given", "stored"), [("DE", "DE"), ("de_lu", "DE-LU"), ("BZN|no2", "NO2"), (GERMANY, "DE-LU")]
)
def test_the_user_names_the_zone_of_an_export_that_has_none(tmp_path, given, stored):
    text = export(None, ("2018-02-05", 60, [30, -5]))
    assert prices(tmp_path, text, "market", "zone", "start", "price", zone=given) == [
        ("ENTSO-E", stored, utc("2018-02-04 23:00"), 30),
        ("ENTSO-E", stored, utc("2018-02-05 00:00"), -5),
    ]


def test_the_command_takes_the_zone_and_says_when_it_is_needed(tmp_path, cli, home):
    path = write(tmp_path, export(None, ("2018-02-05", 60, [30, 20, -5, 15])))
    assert "give it with --zone" in cli("ingest", path).err
    assert cli("ingest", path, "--zone", "DE").status == 0
    query = "SELECT zone, count(*), avg(price), epoch(min(start)) FROM prices GROUP BY zone"
    assert tailrace.sql(query, workspace=home).rows() == [("DE", 4, 15, 1517785200)]


def test_the_zone_counts_only_for_a_file_that_has_none(tmp_path, caplog):
    bare = write(tmp_path, export(None, ("2018-02-05", 60, [1])), "bare.csv")
    digests = [source(bare, zone=zone).digest for zone in (None, "FR", "ES", "es")]
    assert (len(set(digests)), digests[2]) == (3, digests[3])
    named = write(tmp_path, export("PT", ("2018-02-05", 60, [1])))
    assert source(named, zone="ES").digest == source(named).digest
    assert read(named, zone="ES").tables["prices"]["zone"].to_list() == ["PT"]
    assert "it is stored as PT, not ES" in caplog.text


@pytest.mark.parametrize(
    ("zone", "start", "minutes", "market"),
    [
        ("DE-LU", "2021-01-04", 60, "ENTSO-E"),
        ("DE-LU", "2021-01-04", 15, "ENTSO-E-2"),
        ("DE-AT-LU", "2017-01-04", 15, "ENTSO-E-2"),
        ("AT", "2025-09-30 23:45", 15, "ENTSO-E-2"),
        ("AT", "2025-10-01 00:00", 15, "ENTSO-E"),
        ("IT-North", "2025-01-04", 15, "ENTSO-E"),
    ],
)
def test_quarter_hours_were_a_second_auction_in_germany_and_austria(
    tmp_path, zone, start, minutes, market
):
    for named in (zone, None):
        text = export(named, (start, minutes, [40]))
        assert prices(tmp_path, text, "market", zone=zone) == [(market,)]


@pytest.mark.parametrize(
    ("day", "hourly"), [("2021-01-04", "ENTSO-E"), ("2026-01-04", "ENTSO-E-2")]
)
def test_two_lengths_for_one_time_are_two_markets(tmp_path, day, hourly):
    (other,) = {"ENTSO-E", "ENTSO-E-2"} - {hourly}
    text = export("CH", (day, 60, [40]), (day, 15, [1, 2, 3, 4]))
    expected = [(hourly, 40), *((other, n) for n in (1, 2, 3, 4))]
    assert prices(tmp_path, text, "market", "price") == expected


def test_every_area_code_has_its_check_character():
    alphabet = string.digits + string.ascii_uppercase + "-"
    for code in AREA_CODES.values():
        total = sum(alphabet.index(letter) * (16 - n) for n, letter in enumerate(code[:15]))
        assert code[15:] == alphabet[36 - (total - 1) % 37], code


@pytest.mark.parametrize(
    ("curve", "expected"), [("A03", {0: 10, 1: 10, 2: -5.5, 3: -5.5}), ("A01", {0: 10, 2: -5.5})]
)
def test_an_omitted_point_repeats_only_in_a_curve_of_changes(tmp_path, curve, expected):
    text = "\ufeff\n" + publication(series(*NIGHT, {3: -5.5, 1: 10}, curve=curve))
    assert prices(tmp_path, text, "market", "zone", "start", "hours", "price", "currency") == [
        ("ENTSO-E", "ES", utc(NIGHT[0]) + timedelta(hours=n), 1, price, "EUR")
        for n, price in expected.items()
    ]
    assert source(tmp_path, system="river").system is None


def test_auctions_are_kept_apart_and_intraday_prices_left_out(tmp_path):
    half_hour = ("2026-01-01T23:00", "2026-01-01T23:30")
    text = publication(
        series(*half_hour, {1: 1}, 15, GERMANY, auction=2),
        series(*half_hour, {1: 2, 2: 3}, 15, GERMANY, auction=1),
        series(*half_hour, {1: 9}, 15, GERMANY, auction=1, contract="A07"),
    )
    assert prices(tmp_path, text, "market", "zone", "hours", "price") == [
        *[("ENTSO-E-2", "DE-LU", 0.25, 1)] * 2,
        ("ENTSO-E", "DE-LU", 0.25, 2),
        ("ENTSO-E", "DE-LU", 0.25, 3),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("amount>20<", "amount>NaN<", "line 12: price.amount 'NaN' is not a price"),
        ("position>2<", "position>5<", "line 12: position 5 lies beyond"),
        ("position>2<", "position>1<", "line 12: position 1 is given twice"),
        ("position>1<", "position>3<", "line 9: the period has no price at position 1"),
        ("PT60M", "P1Y", "line 10: resolution 'P1Y' is not a length"),
        ("PT60M", "PT45M", "not a whole number of its resolution"),
        ("03:00Z", "03:00", "is not a time with a UTC offset"),
        (">A03<", ">A04<", "curveType 'A04'"),
        (">MWH<", ">KWH<", "for one KWH"),
        (">A44<", ">A25<", "not a document of prices"),
        (">A01<", ">A07<", "has no day-ahead prices"),
        ("</Publication_MarketDocument>", "", "cut short or damaged"),
        ("?>", "?><!DOCTYPE x>", "has no DOCTYPE"),
        (GOOD, acknowledgement("No matching data found"), "this answer: No matching data found"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_document_is_refused_with_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, GOOD.replace(old, new), "prices.xml"))
