"""Publishers' files. The expected counts and values come from the text of the files."""

from datetime import timedelta

import polars as pl
import pytest

from tailrace.errors import InputError
from tailrace.transforms.readers.sources import Options, discover
from tests.transforms.readers.reading import read, row, source, utc, write
from tests.transforms.readers.samples import (
    CAPACITY_FACTOR,
    DAILY_HYDROLOGY,
    HOURLY_HYDROLOGY,
    OMIE,
)

HOUR = timedelta(hours=1)


@pytest.mark.parametrize(
    ("year", "rows", "zone", "start", "price"),
    [
        (2021, 35_040, "NE", "2021-01-01 03", 204.36),
        (2024, 35_136, "S", "2025-01-01 02", 61.07),
        (2025, 35_040, "SE", "2025-10-11 21", 329.98),
    ],
)
def test_pld(data, year, rows, zone, start, price):
    checked = read(data / "ccee" / f"PLD_HORARIO_{year}.csv")
    prices = checked.tables["prices"]
    assert (prices.height, checked.rejects.height) == (rows, 0)
    assert set(prices["zone"]) == {"SE", "S", "NE", "N"}
    found = row(prices, market="PLD", zone=zone, start=utc(start))
    assert (found["price"], found["hours"], found["currency"]) == (price, 1, "BRL")


def read_without_rejects(data, pattern):
    (path,) = data.glob(pattern)
    checked = read(path)
    assert checked.rejects.is_empty()
    return checked.tables


def test_cmo(data):
    prices = read_without_rejects(data, "ons/CMO*2021.csv")["prices"]
    assert prices.height == 363 * 48 * 4
    assert (prices["price"].min(), prices["price"].max()) == (-4.48, 11505.02)
    assert row(prices, zone="SE", start=utc("2021-01-01 03"), hours=0.5)["price"] == 209.25
    prices = read_without_rejects(data, "ons/CMO*2023.csv")["prices"]
    assert (prices.height, prices["price"].max()) == (212 * 48 * 4, 18.3)


def test_load_curve(data):
    load = read_without_rejects(data, "ons/CURVA_CARGA_2024.csv")["demand"]
    assert load.height == 35_136
    assert row(load, zone="NE", start=utc("2024-01-01 03"))["power_mw"] == 11976.884


def test_balance_without_its_national_total(data):
    tables = read_without_rejects(data, "ons/BALANCO*")
    assert tables["wind"].height == tables["demand"].height == 262 * 24 * 4
    assert row(tables["wind"], site="NE", start=utc("2023-01-01 03"))["power_mw"] == 13305.26171875
    assert row(tables["demand"], zone="N", start=utc("2023-01-01 03"))["power_mw"] == 5990.553


def test_renewables_ninja(data):
    wind = read_without_rejects(data, "renewables-ninja/*")["wind"]
    assert wind.height == 8760
    first = row(wind, site="39.847,8.906", start=utc("2010-01-01"), hours=1)
    assert first["power_mw"] == pytest.approx(0.000916)


def test_rts_gmlc(data):
    forecast = read_without_rejects(data, "rts-gmlc/DAY_AHEAD_wind.csv")["wind"].filter(
        kind="forecast"
    )
    actual = read_without_rejects(data, "rts-gmlc/REAL_TIME_wind.csv")["wind"].filter(kind="actual")
    load = read_without_rejects(data, "rts-gmlc/*Load.csv")["demand"]
    assert (forecast.height, actual.height, load.height) == (8784 * 4, 105_408 * 4, 8784 * 3)
    assert row(forecast, site="303_WIND_1", start=utc("2020-01-01 01"))["power_mw"] == 634.9
    assert row(actual, site="317_WIND_1", start=utc("2020-01-01 00:05"))["power_mw"] == 787.8
    assert row(load, zone="2", start=utc("2020-01-01"))["power_mw"] == 1102.675901


def test_entsoe_hours_not_yet_published_are_absent(data):
    prices = read_without_rejects(data, "entsoe/ES/*")["prices"]
    assert prices.height == 277 * 24 - 1
    assert row(prices, zone="ES", start=utc("2024-03-31 01"), hours=1)["price"] == 0.5


def test_entsoe_covers_the_year_without_gaps(data):
    prices = read_without_rejects(data, "entsoe/FI/*")["prices"]
    assert row(prices, zone="FI", start=utc("2024-10-27 01"))["price"] == -0.11
    assert prices["start"].to_list() == [utc("2023-12-31 23") + n * HOUR for n in range(8784)]
    assert prices.select("hours", "currency").unique().rows() == [(1, "EUR")]


def test_entsoe_older_layout_repeats_an_hour_without_saying_which(tmp_path):
    text = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|PT"\n' + "".join(
        f'"27.10.2024 0{hour}:00 - 27.10.2024 0{hour + 1}:00","{price}","EUR"\n'
        for price, hour in enumerate((1, 2, 2, 3))
    )
    prices = read(write(tmp_path, text)).tables["prices"]
    assert prices.select("start", "hours", "price").rows() == [
        (utc("2024-10-26 23") + n * HOUR, 1, n) for n in range(4)
    ]


def test_brazil_with_daylight_saving(data):
    checked = read(data / "ons" / "CURVA_CARGA_2018.csv")
    load = checked.tables["demand"]
    assert load.height == 35_040 - 4
    assert checked.rejects["value"].to_list() == ["2018-11-04 00:00:00"]
    assert row(load, zone="N", start=utc("2018-01-01 02"))["power_mw"] == 4968.318
    assert row(load, zone="N", start=utc("2018-02-18 03"))["power_mw"] == 5424.122
    assert row(load, zone="N", start=utc("2018-11-04 03"))["power_mw"] == 5438.173


def test_every_omie_day(data):
    days = {}
    for found in discover(data / "omie" / "marginalpdbc", Options()):
        checked = found.read()
        assert checked.rejects.is_empty()
        days[found.path[-10:-2]] = checked.tables["prices"].filter(zone="ES")
    assert len(days) == 399
    odd = {"20240331": 23, "20241027": 25, "20250330": 23, "20251026": 100, "20260329": 92}
    for day, prices in days.items():
        assert prices.height == odd.get(day, 96 if day >= "20251001" else 24)
    year = pl.concat(prices for day, prices in days.items() if day.startswith("2024"))
    assert year["start"].to_list() == [utc("2023-12-31 23") + n * HOUR for n in range(8784)]
    quarter = row(days["20251026"], start=utc("2025-10-25 22:15"))
    assert (quarter["hours"], quarter["price"]) == (0.25, 96.69)


def test_omie_zones_revisions_and_end_mark(tmp_path):
    first, second = (write(tmp_path, OMIE, f"marginalpdbc_20240115.{v}") for v in (1, 2))
    prices = read(second).tables["prices"].filter(start=utc("2024-01-14 23"))
    assert prices.select("zone", "price", "revision").rows() == [("PT", 1.5, 2), ("ES", -1.25, 2)]
    assert source(first).digest != source(second).digest
    with pytest.raises(InputError, match="cut short"):
        read(write(tmp_path, OMIE.removesuffix("*\n")))


def test_a_decimal_point_that_a_spreadsheet_dropped(tmp_path):
    text = "id_subsistema;din_instante;val_cmo\nSE;13/01/2021 00:00;21.240.000.000\n"
    with pytest.raises(InputError, match="spreadsheet may have dropped its decimal point"):
        read(write(tmp_path, text))


def test_ons_hourly_hydrology_gives_the_end_of_each_hour(tmp_path):
    checked = read(write(tmp_path, HOURLY_HYDROLOGY))
    assert checked.rejects.is_empty()
    assert checked.tables["measurements"].select(
        "start", "useful_volume_pct", "tailrace_m"
    ).rows() == [
        (utc("2025-01-14 01"), 45.25, 27.1),
        (utc("2025-01-14 02"), 45.3, None),
        (utc("2025-01-14 03"), 145.3, 27.2),
    ]
    assert (
        row(checked.tables["inflows"], site="33", start=utc("2025-01-14 02"))["flow_m3s"] == -20.5
    )


def test_ons_daily_hydrology_follows_clock_changes(tmp_path):
    inflows = read(write(tmp_path, DAILY_HYDROLOGY)).tables["inflows"]
    assert inflows.select("source", "start", "hours", "flow_m3s").rows() == [
        ("ONS-incremental", utc("2018-02-17 02"), 25, 90.5),
        ("ONS-incremental", utc("2018-11-04 03"), 23, -4),
        ("ONS-natural", utc("2018-02-17 02"), 25, 900.5),
    ]


def test_ons_capacity_factor_gives_wind_only(tmp_path):
    wind = read(write(tmp_path, CAPACITY_FACTOR)).tables["wind"]
    assert sorted(wind.select("site", "kind", "start", "power_mw").rows()) == [
        ("CJU_A", "actual", utc("2025-01-14 02"), 110.25),
        ("CJU_A", "forecast", utc("2025-01-14 02"), 120.5),
        ("CJU_A", "forecast", utc("2025-01-14 03"), 121.5),
    ]
