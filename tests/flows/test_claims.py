"""A result's proved figures reach every place where a user reads a run."""

import json
from dataclasses import replace

import polars as pl
import pytest

import tailrace
from tailrace.flows.report import artifacts
from tailrace.models.studies import STUDIES

PROVED = {"proved_bound": 5800.2, "proved_gap": 0.0000345, "bound_note": "It covers every limit."}
UNPROVED = {"proved_bound": None, "proved_gap": None, "bound_note": "Pumps have no proof."}


@pytest.fixture
def study_that_claims(monkeypatch, home, river):
    """Return the path of a self-schedule whose result has these fields."""

    def study(**fields):
        kind = STUDIES["self-schedule"]
        run = kind.run
        monkeypatch.setattr(kind, "run", lambda *given: replace(run(*given), **fields))
        tailrace.ingest(*river.glob("*.csv"), system="river", workspace=home)
        return river / "day.toml"

    return study


@pytest.mark.usefixtures("no_reports")
@pytest.mark.parametrize(
    ("fields", "status", "bound"),
    [
        (PROVED, "optimal (local; proved gap 0.0034%)", "Proved bound 5,800.20 EUR"),
        (UNPROVED, "optimal (local; no proved gap)", "Proved bound none"),
    ],
)
def test_every_surface_has_the_proof_or_why_there_is_none(
    study_that_claims, cli, home, tmp_path, monkeypatch, fields, status, bound
):
    study = study_that_claims(**fields)
    assert json.loads(cli("run", study, "--json").out).items() >= fields.items()
    shown = " ".join(cli("run", study).out.split())
    for words in (f"day: {status}", bound, "Local gap", fields["bound_note"]):
        assert words in shown
    query = f"SELECT {', '.join(fields)} FROM latest_runs"
    assert tailrace.sql(query, workspace=home).to_dicts() == [fields]
    tailrace.export(tmp_path / "csv", workspace=home)
    assert pl.read_csv(tmp_path / "csv" / "runs.csv").select(*fields).to_dicts() == [fields]

    published = {}
    for name in ("create_markdown_artifact", "create_table_artifact"):
        monkeypatch.setattr(artifacts, name, lambda body, key, _: published.update({key: body}))
    monkeypatch.setattr(artifacts, "render_chart_images", lambda _: {})
    run = tailrace.api.find_run(tailrace.api.Workspace(home))
    artifacts.publish(run)
    artifacts.publish({run.row["created_at"].date(): run})
    for words in (status, "Local gap", fields["bound_note"]):
        assert words in published["day-summary"]
    assert published["backtest"][0].items() >= fields.items()


@pytest.mark.usefixtures("no_reports")
def test_a_solve_that_overruns_its_time_limit_is_noted(study_that_claims, home):
    study = study_that_claims(solve_seconds=90.0)
    for limit, noted in ((60, True), (90, False)):
        notes = tailrace.run(study, {"solver.time_limit": limit}, workspace=home).table("run_notes")
        assert any("Solving took 90.0 s, above" in note for note in notes["note"]) == noted
