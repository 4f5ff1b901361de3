"""Files that add to a system which is already stored."""

import pytest

import tailrace
from tests.transforms.readers.reading import write
from tests.transforms.readers.samples import GRID, POWER, RIVER

BRUC = "bruc/hydro generating units - SIN.csv"


def add(home, path, system):
    (outcome,) = tailrace.ingest(path, system=system, workspace=home)
    assert (outcome.status, outcome.message) == ("stored", None)


def rows(home, query):
    return tailrace.sql(query, workspace=home).rows()


def test_limits_are_added_to_a_deck_and_itaipu_keeps_its_buses(data, home, tmp_path):
    def limits(plant, unit):
        columns = "bus, power_min_mw, flow_min_m3s, min_up_hours"
        return rows(home, f"SELECT {columns} FROM unit_limits WHERE (plant, unit) = {plant, unit}")

    tailrace.ingest(data / "cepel/dessem-2025-10-11", system="deck", workspace=home)
    ignored = rows(home, "FROM ignored_records")

    add(home, data / BRUC, "deck")
    assert limits("66", "2-10") == [("IV", 170, 394.2, None)]
    assert [limits("34", unit)[0][1] for unit in ("1-4", "2-1")] == [130, 90]
    assert rows(
        home,
        "SELECT round(max(l.power_min_mw / u.power_max_mw), 9) <= 0.95, "
        "round(max(l.flow_min_m3s / u.flow_max_m3s), 9) "
        "FROM unit_limits l JOIN units u USING (plant, unit)",
    ) == [(True, 0.95)]

    add(home, data / "cepel/report-excerpts/dessem-inputs/uch.csv", "deck")
    assert (limits("4", "1-3"), limits("34", "1-4")) == ([(None, 25, None, 5)], [])
    assert rows(home, "FROM ignored_records") == ignored

    add(home, write(tmp_path, "plant,min_up_hours\n66,2\n"), "deck")
    assert limits("66", "2-1") == [("IV", None, None, None)]
    assert rows(home, "SELECT plant, min_up_hours FROM unit_limits WHERE unit IS NULL") == [
        ("66", 2)
    ]


@pytest.mark.parametrize("path", [BRUC, "cepel/report-excerpts/dessem-inputs/uch.csv"])
def test_limits_need_a_deck(data, cli, path):
    done = cli("ingest", data / path)
    assert (done.status, "name its system with --system" in done.err) == (2, True)


def test_a_grid_is_added_to_a_system_that_keeps_its_own_load_and_units(home, tmp_path):
    own = {name: RIVER[name] for name in ("plants", "units")}
    own["thermal_units"] = "unit,bus,power_max_mw,cost_per_mwh\ngas,2,50,80\n"
    own["demand"] = POWER["demand"].replace("S,", "2,")
    for name, text in own.items():
        write(tmp_path / "mine", text, f"{name}.csv")
    add(home, tmp_path / "mine", None)
    grid = write(tmp_path, GRID, "grid.m")
    add(home, grid, "mine")
    add(home, grid, "new")

    summary = """
        SELECT system, currency, count(DISTINCT line), list(DISTINCT unit ORDER BY unit),
            max(demand_mw)
        FROM systems JOIN lines USING (system) JOIN thermal_units USING (system)
        JOIN buses USING (system) GROUP BY ALL ORDER BY system
    """
    assert rows(home, summary) == [
        ("mine", None, 2, ["gas"], 0),
        ("new", "USD", 2, ["gen-1", "gen-3"], 72),
    ]
    assert rows(home, "SELECT count(*) FROM plants") == [(2,)]
