"""Publish a flow's result as artifacts in Prefect's UI. Users' text is always escaped."""

import base64
import re
from collections.abc import Iterable, Sequence

import polars as pl
from prefect.artifacts import create_image_artifact, create_markdown_artifact, create_table_artifact

from tailrace.flows.report import render_chart_images
from tailrace.flows.report.outcomes import RefreshResult
from tailrace.flows.storage.sources import Ingested
from tailrace.warehouse.runs import Run, stored_tables

MAX_ROWS = 200  # more rows make a table more complete, but Prefect's database larger
RUN_COLUMNS = (
    *("run_id", "status", "objective", "currency", "proved_bound", "proved_gap", "gap"),
    *("power_error_pct", "violations", "bound_note"),
)


def publish(outcome: object) -> None:
    match outcome:
        case Run():
            _publish_run(outcome)
        case dict():
            days = [{"day": day, **run.row} for day, run in outcome.items()]
            frame = pl.DataFrame(days, infer_schema_length=None).select("day", *RUN_COLUMNS)
            local = any(run.claims.is_local for run in outcome.values())
            caveat = ". status and gap are local; only proved_gap is a proof" if local else ""
            _table("backtest", f"Each day of the backtest{caveat}", frame)
        case RefreshResult():
            _publish_refresh(outcome)
        case list():
            _publish_ingest(outcome)
        case pl.DataFrame():
            _table("curve-errors", "The errors of the fitted curves", outcome)


def _publish_run(run: Run) -> None:
    study, message = run.row["study"], run.row["message"] or ""
    figures = run.table("run_figures")["figure", "value", "unit"].rows()
    facts = [
        *run.facts.items(),
        *((name.capitalize(), f"{value:,.2f} {unit}") for name, value, unit in figures),
        ("Run", run.run_id),
        ("Report", str(run.report)),
    ]
    _markdown(
        f"{study}-summary",
        "Summary",
        f"## {_escape(study)}: {run.claims.status}",
        _escape(message),
        "\n".join(["| | |", "|---|---|", *(f"| {_escape(a)} | {_escape(b)} |" for a, b in facts)]),
        _escape(" ".join(run.claims.notes)),
        _bullets(run.table("run_notes")["note"]),
    )
    if run.status == "infeasible":
        heading, reasons = "## No schedule exists", _bullets(message.splitlines())
        _markdown(f"{study}-explanation", "Why there is no schedule", heading, reasons)
    elif run.row["violations"] is not None:
        checks = ("Violations", "Power error", "Soft limits missed")
        found = (f"{name}: {value}" for name, value in run.facts.items() if name in checks)
        _markdown(f"{study}-audit", "The audit", "## Audit on exact physics", _bullets(found))
    _table(f"{study}-findings", "Limits that were not met", run.table("findings").drop("run_id"))
    for title, image in render_chart_images(stored_tables(run)).items():
        url = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        create_image_artifact(url, _artifact_key(f"{study}-{title}"), _escape(title))


def _publish_refresh(done: RefreshResult) -> None:
    failed = [problem.message for problem in done.problems]
    parts = {"Failed": failed, "Stale": done.stale, "Done": done.summary}
    sections = (f"## {title}\n\n{_bullets(lines)}" for title, lines in parts.items() if lines)
    _markdown("refresh", "What the refresh did", *sections)
    files = [(file.source, file.file, file.status, file.message) for file in done.downloads]
    columns = dict.fromkeys(("source", "file", "status", "message"), pl.String)
    _table("downloads", "Requested files", pl.DataFrame(files, columns, orient="row"))
    _publish_ingest([source for source in done.ingested if source.status in ("stored", "refused")])
    for run in done.runs:
        _publish_run(run)


def _publish_ingest(outcomes: Sequence[Ingested]) -> None:
    if not outcomes:
        return
    columns = ("path", "status", "format", "system", "rows", "rejected", "message")
    rows = [
        {name: getattr(outcome, name) for name in columns} | {"rows": sum(outcome.rows.values())}
        for outcome in sorted(outcomes, key=lambda outcome: outcome.status != "refused")
    ]
    _table("sources", "The outcome for each source", pl.DataFrame(rows, infer_schema_length=None))
    warnings = [warning for outcome in outcomes for warning in outcome.warnings]
    _table("warnings", "Warnings", pl.DataFrame({"warning": warnings}))
    _table("rejected-rows", "Rejected rows", pl.concat(outcome.rejects for outcome in outcomes))


def _table(key: str, description: str, frame: pl.DataFrame) -> None:
    if frame.height > MAX_ROWS:
        description += f": the first {MAX_ROWS} of {frame.height:,}"
    if frame.height:
        times = pl.selectors.temporal().cast(pl.String)
        # A gap is a small fraction, which four decimals would show as zero.
        gaps = pl.selectors.float() & pl.selectors.ends_with("gap")
        numbers = (pl.selectors.float() - gaps).round(4), gaps.round_sig_figs(4)
        rows = frame.head(MAX_ROWS).with_columns(times, *numbers).to_dicts()
        create_table_artifact(rows, _artifact_key(key), description)


def _markdown(key: str, description: str, *paragraphs: str) -> None:
    create_markdown_artifact("\n\n".join(filter(None, paragraphs)), _artifact_key(key), description)


def _bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {_escape(line)}" for line in lines)


def _escape(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|#~!&]", r"\\\g<0>", " ".join(text.split()))


def _artifact_key(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")
