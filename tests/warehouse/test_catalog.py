"""`warehouse.duckdb` as an analyst uses it: from another process and another folder."""

import duckdb
import pytest

import tailrace
from tests.warehouse.analyst import analyst

INTERFACE = {
    "plants": "system, plant, name, downstream, volume_min_hm3, volume_max_hm3, capacity_mw",
    "inflows": "source, site, start, hours, flow_m3s",
    "prices": "market, zone, start, hours, price, currency",
    "wind": "source, site, kind, start, hours, power_mw",
    "demand": "source, zone, start, hours, power_mw",
    "rejects": "file, line, field, value, reason",
    "ignored_records": "system, file, record, count",
    "fpha_quality": "system, plant, units_on, planes, mean_error_pct, max_error_pct",
    "runs": "run_id, study, kind, status, objective, bound, gap, power_error_pct, violations, "
    "build_seconds, solve_seconds",
    "hydro_schedule": "run_id, scenario, plant, start, hours, units_on, turbined_m3s, spilled_m3s, "
    "volume_hm3, forebay_m, tailrace_m, power_mw, exact_power_mw",
    "unit_schedule": "run_id, plant, unit, start, hours, state, turbined_m3s, power_mw",
}


def test_the_promised_views_exist_and_every_column_is_documented(home, river):
    tailrace.ingest(river, workspace=home)
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        for view, columns in INTERFACE.items():
            assert connection.sql(f"SELECT {columns} FROM {view}").columns == columns.split(", ")
        undocumented = """SELECT table_name, column_name FROM duckdb_columns()
            WHERE NOT internal AND comment IS NULL AND table_name <> 'tailrace_views'"""
        assert connection.sql(undocumented).fetchall() == []


@pytest.mark.parametrize("holder", [None, True, False])
def test_a_moved_workspace_works_and_keeps_the_analysts_objects(home, river, tmp_path, holder):
    tailrace.ingest(river, workspace=home)
    with duckdb.connect(home / "warehouse.duckdb") as connection:
        connection.execute("CREATE TABLE mine AS SELECT 7; CREATE VIEW my_prices AS FROM prices")
    moved = home.rename(tmp_path / "moved")
    if holder is not None:
        with analyst(moved, read_only=holder):
            assert tailrace.sql("FROM prices", workspace=moved).height == 4
    if holder is not True:  # a writer's file is left alone until it lets go
        tailrace.sql("SELECT 1", workspace=moved)
    with analyst(moved, read_only=True) as ask:
        assert ask("SELECT (FROM mine), count(*) FROM my_prices") == [[7, 4]]
