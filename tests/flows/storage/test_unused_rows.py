"""Rows of an unknown plant or bus, and systems with no plants, on the synthetic river."""

import tailrace
from tests.transforms.readers.reading import write

INFLOWS = "plant,start,hours,flow_m3s\n{},2030-01-01,48,50\n"
DEMAND = "zone,start,hours,power_mw\n{},2030-01-01,48,50\n"


def ingest(home, path, **options):
    outcomes = tailrace.ingest(path, workspace=home, **options)
    assert all(outcome.status != "refused" for outcome in outcomes), outcomes
    return [warning for outcome in outcomes for warning in outcome.warnings]


def inflows(home):
    return tailrace.sql("SELECT site, flow_m3s FROM inflows ORDER BY 1", workspace=home).rows()


def test_an_update_by_name_from_another_folder(home, river):
    assert ingest(home, river) == []
    update = write(river.parent / "Downloads", INFLOWS.format("ALTO"), "inflows.csv")
    (refused,) = tailrace.ingest(update, workspace=home)
    assert refused.status == "refused"
    assert "--system river" in refused.message
    assert tailrace.sql("SELECT system FROM systems", workspace=home).rows() == [("river",)]
    assert ingest(home, update, system="river") == []
    assert inflows(home) == [("a", 50)]

    misspelt = write(update.parent, INFLOWS.format("Atlo"), "more inflows.csv")
    (warning,) = ingest(home, misspelt, system="river")
    assert "line 2: system 'river' has no plant 'Atlo'" in warning
    assert warning.endswith("Did you mean 'a' (Alto)?")


def test_tables_may_come_one_at_a_time(home, river):
    early = write(river.parent / "early", INFLOWS.format("Alto"), "inflows.csv")
    (warning,) = ingest(home, early, system="s")
    assert "system 's' has no plants" in warning
    (warning,) = ingest(home, river / "plants.csv", system="s")
    assert "Ingest their file again" in warning
    assert ingest(home, early, system="s") == []
    assert inflows(home) == [("a", 50)]
    assert [o.status for o in tailrace.ingest(early, workspace=home, system="s")] == ["unchanged"]


def test_a_thermal_system_is_quiet_until_a_zone_is_misspelt(home, tmp_path):
    write(tmp_path / "town", "unit,power_max_mw,cost_per_mwh\ngas,60,90\n", "thermal_units.csv")
    write(tmp_path / "town", DEMAND.format("North"), "demand.csv")
    assert ingest(home, tmp_path / "town") == []
    update = write(tmp_path / "new", DEMAND.format("Nroth"), "demand.csv")
    (warning,) = ingest(home, update, system="town")
    assert "has no bus 'Nroth'" in warning
    assert warning.endswith("Did you mean 'North'?")


def test_the_site_of_a_lateral_flow_needs_no_plant(home, river):
    write(river, "plant,kind,site,factor\na,inflow,creek,1\n", "lateral_flows.csv")
    write(river, INFLOWS.format("creek"), "creek inflows.csv")
    assert not [warning for warning in ingest(home, river) if "creek" in warning]
