"""Values in a wrong unit. The synthetic plant of 50 MW takes 100 m³/s."""

from pathlib import Path

import pytest

import tailrace
from tailrace.flows.planning.examples import example_folder, example_names
from tailrace.flows.storage.sizes import size_warnings
from tailrace.transforms.readers.sources import Options, Source, discover
from tailrace.warehouse.schemas.system import SYSTEM_TABLES
from tests.transforms.readers.reading import write

FILES = {
    "plants": "plant,volume_max_hm3,productivity_mw_per_m3s,outflow_min_m3s\nlake,120,0.5,7\n",
    "units": "plant,unit,power_max_mw,flow_max_m3s\nlake,1,50,\n",
    "inflows": "plant,start,flow_m3s\nlake,2030-01-01,25\nlake,2030-01-02,26\nlake,2030-01-03,27\n",
    "prices": "market,zone,start,hours,price,currency\nM,Z,2030-01-01,24,180,BRL\n",
    "demand": "zone,start,hours,power_mw\nZ,2030-01-01,24,60\n",
    "thermal_units": "unit,power_max_mw,cost_per_mwh\ngas,40,300\n",
}


def warnings_of(folder: Path):
    sources = [found for found in discover(folder, Options()) if isinstance(found, Source)]
    given = {name: rows for source in sources for name, rows in source.read().tables.items()}
    assert given
    return list(size_warnings({t.name: t.empty() for t in SYSTEM_TABLES} | given, given))


def edited(folder, name, old, new):
    assert old in FILES[name]
    for table, text in FILES.items():
        write(folder, text.replace(old, new) if table == name else text, f"{table}.csv")
    return folder


@pytest.mark.parametrize(
    ("name", "old", "new", "warning"),
    [
        ("plants", "120", "120000000", "more than any real reservoir"),
        ("plants", "120", "120000", "38 years to empty"),
        ("plants", "0.5", "500", "500 MW per m³/s"),
        ("plants", "0.5", "0.0088", "a head of 1.0 m"),
        ("plants", ",7", ",7000", "outflow_min_m3s of 7,000, 70 times"),
        ("plants", "m3s,outflow_min_m3s\nlake,120,0.5", "m3s_m,head_m\nlake,120,0.09", "of 917%"),
        ("units", "50,", "50000,", "not kW"),
        ("units", "50,", "5000,10", "units of 5,000 MW, but their 10.0 m³/s give 5.0 MW"),
        ("units", "50,", "50,100000", "not l/s"),
        (
            "inflows",
            ",26\n",
            ",26000\n",
            "line 3: the inflows of plant lake reach 26,000 m³/s, 260",
        ),
        ("prices", "180", "0.18", "not one kWh"),
        ("prices", "180", "18000", "not in cents"),
        ("demand", "60", "60000", "can generate 90 MW"),
        ("thermal_units", "40,", "40000,", "thermal unit gas has 40,000 MW"),
        ("thermal_units", "300", "0.3", "not one kWh"),
    ],
)
def test_a_wrong_unit_gets_a_warning(tmp_path, name, old, new, warning):
    assert warning in warnings_of(edited(tmp_path, name, old, new))[0]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("inflows", ",26\n", ",5000\n"), ("prices", "180", "0"), ("prices", "180,BRL", "250000,COP")],
)
def test_a_flood_or_an_unusual_price_gets_none(tmp_path, name, old, new):
    assert warnings_of(edited(tmp_path, name, old, new)) == []


@pytest.mark.parametrize("example", example_names())
def test_the_examples_get_none(example):
    assert warnings_of(example_folder(example)) == []


def test_a_real_deck_gets_none(data):
    assert warnings_of(data / "cepel/dessem-sao-francisco-reduced") == []


def test_the_ingest_and_the_run_both_warn(home, river):
    write(river, "plant,start,hours,flow_m3s\na,2030-01-01,48,25000\n", "inflows.csv")
    (ingested,) = (w for done in tailrace.ingest(river, workspace=home) for w in done.warnings)
    notes = tailrace.run(river / "day.toml", workspace=home).table("run_notes")["note"]
    for warning in (ingested, notes[0]):
        assert "250 times the 100 m³/s" in warning
        assert "l/s" in warning
