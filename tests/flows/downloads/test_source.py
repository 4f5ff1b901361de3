"""How often and how fast a source's server is asked. All files are synthetic."""

import json
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime

import pytest

import tailrace
from tailrace.flows.downloads import http

DAILY = "/{YYYY}-{MM}-{DD}.csv"
FACTORS = "/dataset/fator_capacidade_2_di/FATOR_CAPACIDADE"


def prices(day):
    return f"market,zone,start,hours,price,currency\nM,Z,{day} 00:00,24,10,EUR\n".encode()


def wind(day):
    names = "din_instante;id_ons;nom_tipousina;val_geracaoprogramada;val_geracaoverificada"
    return f"{names}\n{day} 12:00:00;FARM;Eólica;1.5;2.5\n".encode()


def paths(publisher):
    return [path for path, status in publisher.served if status]


def write_state(home, **state):
    (home / "downloads" / "s").mkdir(parents=True)
    (home / "downloads" / "s" / ".asked.json").write_text(json.dumps(state), "utf-8")


@pytest.mark.parametrize("since", ["2025-01-01", "2015-01-01"])
@pytest.mark.parametrize(
    "answers", [[403], [401], [400], [b'{"error": "quota"}'], [403, 500, 451], [403, 404, 403]]
)
def test_a_source_is_left_after_three_refusals_of_any_kind(fetch, publisher, answers, since):
    publisher.pages["*"] = list(answers)
    found = fetch("2025-12-31", feed="omie/prices", since=since, retries=0)
    assert len(publisher.served) == 3 + answers.count(404)
    assert list(found.values()) == ["failed"] * 3


def test_a_server_that_goes_on_refusing_gets_one_more_request(fetch, publisher):
    publisher.pages["*"] = 403
    counts = [len(fetch("2025-12-31", url=DAILY, since="2025-01-01")) for _ in range(3)]
    assert counts == [3, 4, 4]


def test_old_files_that_always_fail_block_no_others_for_good(fetch, publisher):
    publisher.pages = {f"/2030-01-{n:02}.csv": 403 for n in (1, 2, 3)}
    publisher.pages |= {f"/2030-01-{n:02}.csv": prices(f"2030-01-{n:02}") for n in (4, 9)}
    received = []
    for _ in range(3):
        found = fetch("2030-01-09", url=DAILY, since="2030-01-01")
        received.append([name for name, status in found.items() if status == "downloaded"])
    assert received == [[], ["2030-01-09.csv"], ["2030-01-04.csv"]]


def test_a_catch_up_is_paced_and_an_ordinary_refresh_is_not(fetch, publisher, pauses):
    fetch("2030-06-30", feed="omie/prices")
    assert (len(publisher.served), pauses) == (9 * 3, [])
    fetch("2030-06-30", feed="omie/prices", since="2030-06-12")
    assert (len(publisher.served), pauses) == (20 * 3, [0.25] * 30)


@pytest.mark.parametrize(
    ("retry_after", "pause"),
    [
        ("Sun, 06 Nov 1994 08:49:57 GMT", 20),
        ("Sunday, 06-Nov-94 08:49:57 GMT", 20),
        ("Sun Nov  6 08:49:57 1994", 20),
        ("Sun, 06 Nov 1994 08:00:00 GMT", 1),
        ("soon", 1),
    ],
)
def test_retry_after_is_a_date_on_the_servers_clock(fetch, publisher, pauses, retry_after, pause):
    def busy(request):
        request.date_time_string = lambda: "Sun, 06 Nov 1994 08:49:37 GMT"
        request.reply(503, {"Retry-After": retry_after})

    publisher.pages["/p.csv"] = [busy, 404]
    assert (fetch("2030-01-01", url="/p.csv"), pauses) == ({"p.csv": "not published yet"}, [pause])


def test_retry_after_holds_for_the_next_file_too(fetch, publisher, pauses):
    publisher.pages["*"] = [(429, {"Retry-After": 40}), 404]
    fetch("2030-01-02", url=DAILY, trailing_days=1, retries=0)
    assert pauses == [40]


def test_a_long_retry_after_holds_over_refreshes(fetch, publisher, pauses, monkeypatch):
    later = datetime.now(UTC) + timedelta(hours=2)
    publisher.pages["*"] = [(429, {"Retry-After": format_datetime(later, usegmt=True)}), 404]
    for requests in (1, 0):
        assert list(fetch("2030-01-02", url=DAILY, trailing_days=1).values()) == ["failed"]
        assert "asks for no request before" in fetch.files[0].message
        assert (len(publisher.served), pauses) == (requests, [])

    class Tomorrow(datetime):
        now = staticmethod(lambda zone: later + timedelta(days=1))

    monkeypatch.setattr(http, "datetime", Tomorrow)
    assert (
        list(fetch("2030-01-02", url=DAILY, trailing_days=1).values()) == ["not published yet"] * 2
    )


def test_a_file_never_published_is_asked_for_less_and_less_often(fetch, publisher):
    publisher.pages["/2021.csv"], asked = prices("2021-06-01"), []
    for days in range(33):
        if days == 20:
            publisher.pages["/2020.csv"] = prices("2020-06-01")
        today = date(2022, 3, 1) + timedelta(days)
        found = fetch(str(today), url="/{YYYY}.csv", since="2020-01-01")
        asked += [(days, found["2020.csv"])] if "/2020.csv" in paths(publisher) else []
    assert asked == [*((n, "never published") for n in (0, 1, 2, 4, 8, 16)), (32, "downloaded")]
    assert "2020.csv" not in fetch("2023-01-01", url="/{YYYY}.csv", since="2020-01-01")


def test_capacity_factors_are_yearly_until_2021(fetch, publisher, home):
    publisher.pages = {
        f"{FACTORS}_2020.csv": wind("2020-05-01"),
        f"{FACTORS}_2021.csv": [403, wind("2021-05-01")],
        f"{FACTORS}-2_2022_01.csv": wind("2022-01-05"),
    }
    keys = {"feed": "ons/capacity-factor", "since": "2020-03-01"}
    assert list(fetch("2022-01-20", **keys).values()) == ["downloaded", "failed", "downloaded"]
    assert paths(publisher) == list(publisher.pages)
    assert list(fetch("2022-01-20", **keys).values()) == ["downloaded", "unchanged"]
    rows = tailrace.sql("SELECT year(start) FROM wind WHERE kind = 'actual'", workspace=home)
    assert sorted(rows.to_series()) == [2020, 2021, 2022]


def test_an_earlier_state_keeps_its_files_and_gains_the_missing_years(fetch, publisher, home):
    write_state(
        home,
        reading=f'{{"feed":"ons/capacity-factor","mirror":"{publisher.url}"}}',
        files={"FATOR_CAPACIDADE-2_2022_01.csv": {"If-None-Match": '"1"'}},
        asked={"2021-12-01": "2022-02-20", "2022-01-01": "2022-02-20"},
        began="2022-02-13",
    )
    publisher.pages[f"{FACTORS}_2021.csv"] = wind("2021-12-01")
    fetch("2022-02-20", feed="ons/capacity-factor", since="2021-12-01")
    assert paths(publisher) == [f"{FACTORS}_2021.csv", f"{FACTORS}-2_2022_02.csv"]
    assert publisher.url not in (home / "downloads" / "s" / ".asked.json").read_text("utf-8")


def test_a_source_gives_its_zone_to_an_export(fetch, publisher, home):
    publisher.pages["/p.csv"] = (
        b'"MTU (CET)","Day-ahead Price [EUR/MWh]"\n"05.02.2018 00:00 - 05.02.2018 01:00","30.00"\n'
    )
    assert fetch("2030-01-01", url="/p.csv") == {"p.csv": "failed"}
    assert fetch("2030-01-01", url="/p.csv", zone="FR") == {"p.csv": "downloaded"}
    assert tailrace.sql("SELECT zone, price FROM prices", workspace=home).rows() == [("FR", 30)]
