import io
import json
import zipfile

import pytest

import tailrace
from tailrace.flows.downloads import http

OMIE = "/es/file-download?parents=marginalpdbc&filename=marginalpdbc_"
PAGE = b"\xef\xbb\xbf\n <!DOCTYPE html><html><body>Em manutencao</body></html>"


def prices(price, day="2029-12-31"):
    return f"market,zone,start,hours,price,currency\nM,Z,{day} 00:00,24,{price},EUR\n".encode()


def omie(day, price):
    rows = (f"{day.replace('-', ';')};{hour};{price}.00;{price}.50;\n" for hour in range(1, 25))
    return f"MARGINALPDBC;\n{''.join(rows)}*\n".encode()


def source(publisher, path="/p.csv", keys="", name="s"):
    return f'[sources.{name}]\nurl = "{publisher.url}{path}"\n{keys}\n'


def feed(publisher, name, keys=""):
    return f'[sources.s]\nfeed = "{name}"\nmirror = "{publisher.url}"\n{keys}\n'


def stored(home, view="prices"):
    return sorted(set(tailrace.sql(f"SELECT price FROM {view}", workspace=home)["price"]))


def statuses(done):
    return {file.file: file.status for file in done.downloads}


def test_an_unchanged_file_is_not_sent_again_and_a_revision_supersedes(refresh, publisher, home):
    publisher.pages["/p.csv"] = prices(10)
    assert statuses(refresh(source(publisher))) == {"p.csv": "downloaded"}
    assert statuses(refresh()) == {"p.csv": "unchanged"}
    publisher.pages["/p.csv"] = prices(11)
    assert refresh(day="2030-06-01").problems == []
    assert [status for _, status in publisher.served] == [200, 304, 200]
    assert (stored(home), stored(home, "history.prices")) == ([11], [10, 11])


def test_a_server_with_only_dates_is_asked_by_date(refresh, publisher):
    when, asked = "Mon, 31 Dec 2029 10:00:00 GMT", []

    def dated(request):
        asked.append(request.headers["If-Modified-Since"])
        request.reply(200, {"Last-Modified": when}, prices(10))

    publisher.pages["/p.csv"] = dated
    refresh(source(publisher))
    assert (statuses(refresh()), asked) == ({"p.csv": "unchanged"}, [None, when])


def test_retries_back_off_and_follow_retry_after(refresh, publisher, home, pauses):
    def cut(request):
        request.reply(200, {"Content-Length": 9999}, prices(99))

    busy, moved = (429, {"Retry-After": 30}), (302, {"Location": "/moved"})
    publisher.pages = {
        "/p.csv": [503, cut, busy, lambda _: None, PAGE, moved],
        "/moved": prices(10),
    }
    assert refresh(source(publisher, keys="retries = 5")).problems == []
    assert (pauses, stored(home, "history.prices")) == ([1, 2, 30, 8, 16], [10])


@pytest.mark.parametrize(
    ("answer", "tries", "message"),
    [
        (500, 2, "HTTP 500"),
        (PAGE, 2, "a web page, not data"),
        (403, 1, "download the file by hand"),
        (304, 1, "HTTP 304"),
        ((302, {"Location": "/bad.csv"}), 21, "redirects too often"),
        ((200, {"Content-Length": 2**40}), 1, "larger than the limit"),
        ((200, {"Content-Encoding": "gzip"}, b"not gzip"), 2, "connection failed"),
        (b'{"error": "quota"}', 1, "no known format"),
        (omie("2029-12-31", 5)[:-30], 1, "cut short"),
    ],
)
def test_a_failing_source_stores_nothing_and_stops_no_other(
    refresh, publisher, home, answer, tries, message
):
    publisher.pages = {"/bad.csv": answer, "/p.csv": prices(10)}
    done = refresh(source(publisher, "/bad.csv", "retries = 1", "bad") + source(publisher))
    (problem,) = done.problems
    assert problem.message.startswith("bad, bad.csv: ")
    assert message in problem.message
    assert [path for path, _ in publisher.served].count("/bad.csv") == tries
    assert stored(home, "history.prices") == [10]

    publisher.pages["/bad.csv"] = prices(20)
    assert (refresh().problems, stored(home)) == ([], [20])


def test_a_silent_server_is_skipped_after_three_files(refresh, publisher):
    for day in range(24, 32):
        publisher.pages[f"/2029/12/{day}"] = lambda request: request.server.closing.wait()
    done = refresh(source(publisher, "/{YYYY}/{MM}/{DD}", "timeout_seconds = 0.05\nretries = 0"))
    assert [p.message for p in done.problems] == [
        f"s, 2029-12-{day}: no answer within 0.05 s" for day in (24, 25, 26)
    ]


def test_a_very_slow_download_times_out(refresh, publisher, monkeypatch):
    monkeypatch.setattr(http.time, "monotonic", iter(range(0, 10**6, 400)).__next__)

    def drip(request):
        request.reply(200, {"Content-Length": 10**6})
        while not request.server.closing.wait(0.01):
            request.wfile.write(b"1")

    publisher.pages["/p.csv"] = drip
    assert (
        "was incomplete after 600 s" in refresh(source(publisher, keys="retries = 0")).error_message
    )


def test_early_skipped_and_overdue_files_get_different_statuses(refresh, publisher):
    publisher.pages = {"/20291226.csv": prices(1, "2029-12-26"), "/20291231.csv": b""}
    done = refresh(source(publisher, "/{YYYY}{MM}{DD}.csv", "trailing_days = 6"))
    assert list(statuses(done).values()) == [
        "never published",
        "downloaded",
        "failed",
        *["not published yet"] * 4,
    ]
    assert done.error_message == "s, 20291227.csv: not found, though due by 2029-12-30"


def test_the_window_trails_and_days_missed_are_caught_up(refresh, publisher, home):
    for day in range(1, 11):
        publisher.pages[f"/203001{day:02}"] = prices(day, f"2030-01-{day:02}")
    refresh(source(publisher, "/{YYYY}{MM}{DD}", "trailing_days = 1"), "2030-01-02")
    refresh(day="2030-01-10")
    assert stored(home) == list(range(1, 11))
    assert list(statuses(refresh(day="2030-01-10"))) == ["20300109", "20300110"]


def test_omie_takes_the_highest_version_and_past_years_as_zips(refresh, publisher, home):
    with zipfile.ZipFile(year := io.BytesIO(), "w") as archive:
        archive.writestr("marginalpdbc_20291230.1", omie("2029-12-30", 1))
    publisher.pages = {
        f"{OMIE}2029.zip": year.getvalue(),
        f"{OMIE}20300101.1": omie("2030-01-01", 2),
        f"{OMIE}20300101.2": omie("2030-01-01", 3),
        f"{OMIE}20300102.2": omie("2030-01-02", 4),
    }
    keys = "since = 2029-01-01\ntrailing_days = 1"
    done = refresh(feed(publisher, "omie/prices", keys), "2030-01-02")
    assert (done.problems, len(publisher.served)) == ([], 1 + 3 * 3)
    assert statuses(done)["marginalpdbc_20300103.1"] == "not published yet"
    assert stored(home, "prices WHERE zone = 'ES'") == [1.5, 3.5, 4.5]


def test_ccee_is_found_through_its_catalogue(refresh, publisher, home, data):
    catalogue = "/api/3/action/package_show?id=pld_horario"
    resources = [{"name": "pld_horario_2024", "url": f"{publisher.url}/r/7"}, {"name": None}]
    publisher.pages = {
        catalogue: [b"[]", json.dumps({"result": {"resources": resources}}).encode()],
        "/r/7": (data / "ccee" / "PLD_HORARIO_2024.csv").read_bytes(),
    }
    assert (
        "no catalogue of pld_horario"
        in refresh(feed(publisher, "ccee/pld"), "2024-12-31").error_message
    )
    assert list(statuses(refresh(day="2024-12-31")).values()) == ["downloaded", "not published yet"]
    assert tailrace.sql("FROM prices", workspace=home).height == 35_136


def test_ons_months_and_years_are_asked_for_by_their_names(refresh, publisher, data):
    load = "/dataset/curva-carga-ho/CURVA_CARGA_2024.csv"
    publisher.pages[load] = (data / "ons" / "CURVA_CARGA_2024.csv").read_bytes()
    hourly = feed(publisher, "ons/hourly-hydrology").replace("sources.s", "sources.t")
    assert statuses(refresh(feed(publisher, "ons/load") + hourly, "2024-03-02")) == {
        "CURVA_CARGA_2024.csv": "downloaded",
        "DADOS_HIDROLOGICOS_HO_2024_02.csv": "failed",
        "DADOS_HIDROLOGICOS_HO_2024_03.csv": "not published yet",
    }


def test_a_folder_is_read_with_its_own_options(refresh, home):
    (home / "share").mkdir()
    settings = '[sources.s]\nfolder = "share"\ntimezone = "Europe/Madrid"\n'
    assert refresh(settings).problems == []
    (home / "share" / "p.csv").write_bytes(prices(10))
    assert "no such file or folder" in refresh('[sources.t]\nfolder = "gone"').error_message
    assert (
        str(tailrace.sql("FROM prices", workspace=home)["start"][0]) == "2029-12-30 23:00:00+00:00"
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('[sources.s]\nfeed = "ons/cmoo"', "line 2: sources.s.feed = 'ons/cmoo': choose from"),
        (
            '[sources.s]\nfolder = "a"\nretrys = 1',
            "line 3: there is no key 'sources.s.retrys'. Did",
        ),
        ("[sources.s]\nretries = 1", "line 1: sources.s: give one of feed, url and folder"),
        ('[sources.s]\nfeed = "entsoe/prices"', "needs a zone"),
        ('[sources.s]\nfeed = "entsoe/prices"\nzone = "NO"', "Choose from NO1, NO2, NO3"),
        ('[sources.s]\nfeed = "omie/prices"\nzone = "ES"', "has its own zones"),
        ('[sources.s]\nfeed = "omie/prices"\ntoken = "a"', "only for entsoe/prices"),
        ('[sources.s]\nurl = "prices.csv"', "begins with http://"),
        ('[sources.s]\nurl = "http://127.0.0.1/{year}"', "only {YYYY}"),
        ('[sources."../s"]\nfolder = "a"', "only letters"),
        ('[schedules.s]\ncron = "61 * * * *"', "is not a cron"),
        ('[schedules.s]\ncron = "0 6 * * *"\ntimezone = "Madrid"', "Did you mean 'Europe/Madrid'"),
    ],
)
def test_bad_settings_give_a_one_line_error(cli, home, settings, message):
    home.mkdir(exist_ok=True)
    (home / "tailrace.toml").write_text(settings)
    done = cli("refresh")
    assert (done.status, message in done.err, done.err.count("\n")) == (2, True, 1)


def test_periods_that_an_outage_leaves_out_and_a_lost_state_are_reported(
    refresh, publisher, home, caplog
):
    days = range(27, 32)
    publisher.pages = {f"/2029-12-{day}.csv": 500 for day in days}
    keys = "retries = 0\nsince = 2029-12-27"
    assert len(refresh(source(publisher, "/{YYYY}-{MM}-{DD}.csv", keys)).problems) == 3
    assert "s failed 3 times in a row. Periods left for the next refresh: 2." in caplog.text
    assert "cannot be read" not in caplog.text
    (home / "downloads" / "s" / ".asked.json").write_text("{", "utf-8")
    refresh()
    assert ".asked.json cannot be read" in caplog.text
