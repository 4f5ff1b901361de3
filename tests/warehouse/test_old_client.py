"""`warehouse.duckdb` in a real DuckDB 1.4, and the conversion of a catalog that it cannot open."""

import os
import shutil
import sys
from pathlib import Path

import duckdb
import pytest

import tailrace
from tailrace.warehouse.definitions import views
from tailrace.warehouse.workspace import Workspace
from tests.warehouse.analyst import analyst

COLUMNS = """SELECT schema_name, table_name, column_name, data_type, comment FROM duckdb_columns()
    WHERE NOT internal ORDER BY schema_name, table_name, column_index"""
OWN_OBJECTS = """
    CREATE SCHEMA desk;
    CREATE TYPE side AS ENUM ('buy', 'sell');
    CREATE SEQUENCE deal_ids;
    CREATE TABLE desk.deals (id INTEGER PRIMARY KEY DEFAULT nextval('deal_ids'), side side);
    INSERT INTO desk.deals (side) VALUES ('buy'), ('sell');
    CREATE MACRO doubled(x) AS 2 * x;
    CREATE VIEW peak AS SELECT doubled(max(price)) AS price FROM prices;
    COMMENT ON TABLE desk.deals IS 'Deals'; COMMENT ON COLUMN desk.deals.side IS 'Side';
    COMMENT ON VIEW peak IS 'Peak'; COMMENT ON MACRO doubled IS 'Twice'
"""


@pytest.fixture(scope="module")
def old_duckdb():
    """The folder that holds the package of DuckDB 1.4."""
    folder = Path(os.environ.get("TAILRACE_OLD_DUCKDB") or Path(sys.prefix, "old-duckdb"))
    if not any(folder.glob("duckdb-1.4.*")):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"DuckDB 1.4 is not in {folder}; `make test` installs it")
    return folder


def make_catalog_new(home, statements):
    """Give the catalog DuckDB's own storage version, and run the statements in it."""
    catalog = home / "warehouse.duckdb"
    old = catalog.rename(home / "old.duckdb")
    with duckdb.connect(catalog) as connection:
        connection.execute("ATTACH '{}' AS old".format(str(old).replace("'", "''")))
        connection.execute(f"COPY FROM DATABASE old TO warehouse; DETACH old; {statements}")


def storage_version(home):
    with duckdb.connect(home / "warehouse.duckdb", read_only=True) as connection:
        query = "SELECT tags['storage_version'] FROM duckdb_databases() WHERE NOT internal"
        return connection.sql(query).fetchall()[0][0]


def test_every_view_is_the_same_in_an_open_old_client_before_and_after_the_first_files(
    cli, home, river, old_duckdb
):
    assert cli("init").status == 0
    names = [view.name for view in views(Workspace(home))]
    with analyst(home, read_only=True, package=old_duckdb) as ask:
        assert ask("SELECT version()")[0][0].startswith("v1.4.")
        assert [name for name in names if ask(f"FROM {name}")] == []

        tailrace.ingest(river, workspace=home)
        tailrace.run(river / "day.toml", workspace=home)
        assert ask("SELECT energy_mwh, revenue FROM plant_days") == [pytest.approx([160, 5800])]
        assert ask("SELECT price FROM history.prices ORDER BY start") == [[10], [40], [20], [30]]
        with analyst(home, read_only=True) as ask_present:
            assert ask(COLUMNS) == ask_present(COLUMNS)
            for name in names:
                # The age of a series changes between two queries.
                query = f"SELECT COLUMNS(lambda c: c <> 'age_hours') FROM {name} ORDER BY ALL"
                assert ask(query) == ask_present(query), name
    assert all(path.name.isdigit() for path in (home / "lake").iterdir())
    assert len(list((home / "runs").iterdir())) == 1


def test_a_newer_catalog_is_converted_with_the_analysts_objects(home, river, old_duckdb, caplog):
    tailrace.ingest(river, workspace=home)
    make_catalog_new(home, OWN_OBJECTS)
    with analyst(home, read_only=True) as ask:
        tailrace.sql("SELECT 1", workspace=home)
        assert ask("FROM peak") == [[80]]
    assert "was converted" in caplog.text
    with analyst(home, read_only=False, package=old_duckdb) as ask:
        assert ask("FROM peak") == [[80]]
        ask("INSERT INTO desk.deals (side) VALUES ('buy')")
        assert ask("FROM desk.deals ORDER BY id") == [[1, "buy"], [2, "sell"], [3, "buy"]]
        assert ask("""SELECT (SELECT comment FROM duckdb_tables() WHERE table_name = 'deals'),
            (SELECT comment FROM duckdb_columns() WHERE data_type LIKE 'ENUM%' AND NOT internal),
            (SELECT comment FROM duckdb_views() WHERE view_name = 'peak'),
            (SELECT comment FROM duckdb_functions() WHERE function_name = 'doubled')""") == [
            ["Deals", "Side", "Peak", "Twice"]
        ]


def test_a_catalog_that_cannot_be_converted_is_kept_until_it_can(home, river, caplog):
    tailrace.ingest(river, workspace=home)
    make_catalog_new(home, "CREATE TABLE notes AS SELECT 7::VARIANT AS note")
    before = (home / "warehouse.duckdb").read_bytes()
    for _ in range(2):
        assert tailrace.sql("FROM prices", workspace=home).height == 4
    assert caplog.text.count("cannot be converted") == 1
    assert "VARIANT" in caplog.text
    assert (home / "warehouse.duckdb").read_bytes() == before

    with analyst(home, read_only=False) as ask:
        ask("CREATE OR REPLACE TABLE notes AS SELECT note::INTEGER AS note FROM notes")
        ask("CHECKPOINT")
        tailrace.sql("SELECT 1", workspace=home)
        assert "holds it for writing" in caplog.text
        ask("INSERT INTO notes VALUES (8)")
    tailrace.sql("SELECT 1", workspace=home)
    assert storage_version(home).startswith("v1.4")
    with analyst(home, read_only=True) as ask:
        assert ask("FROM notes ORDER BY note") == [[7], [8]]


def test_damaged_or_deleted_templates_are_written_again(home, river):
    tailrace.ingest(river, workspace=home)
    folder = home / ".nil" / "templates"
    for damage in (
        lambda: (folder / "runs.parquet").write_bytes(b"PAR1"),
        (folder / "runs.parquet").unlink,
        lambda: shutil.rmtree(folder.parent),
    ):
        damage()
        assert tailrace.sql("SELECT run_id, objective FROM runs", workspace=home).is_empty()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows few of these characters")
def test_a_path_of_odd_characters_works_and_its_glob_matches_no_other(tmp_path, river, old_duckdb):
    home = tmp_path / "*'\" #%20 [a] {b,c} $d Água 水\nx=y"
    tailrace.ingest(river, workspace=home)
    shutil.copytree(home, tmp_path / home.name.replace("*", "other"))
    shutil.copytree(home / "lake", home / "lake-archive")
    query = "SELECT (SELECT count(*) FROM prices), count(*) FROM history.prices"
    assert tailrace.sql(query, workspace=home).rows() == [(4, 4)]
    with analyst(home, read_only=False, package=old_duckdb) as ask:
        ask(f"CREATE TABLE mine AS {query}")
        assert ask("FROM mine") == [[4, 4]]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows none of these names")
@pytest.mark.parametrize(
    ("name", "cause"),
    [("why?", "question mark"), ("a\\b/inner", "backslash"), ("\udcc1gua", "not UTF-8")],
)
def test_a_path_that_duckdb_misreads_is_refused_before_anything_is_made(
    tmp_path, river, name, cause
):
    with pytest.raises(tailrace.InputError, match=f"cannot be a workspace.*{cause}"):
        tailrace.ingest(river, workspace=tmp_path / name)
    assert list(tmp_path.iterdir()) == [river]
