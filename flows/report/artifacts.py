"""What a flow run shows in Prefect's UI. Users' text is never read as Markdown."""

import base64
import re
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl
from prefect.artifacts import create_image_artifact, create_markdown_artifact, create_table_artifact

from tailrace.flows.report import charts_png
from tailrace.flows.report.outcomes import Backtest, Refreshed
from tailrace.flows.storage.sources import Ingested
from tailrace.warehouse.runs import Run, stored_tables

MAX_ROWS = 200


def publish(outcome: object) -> None:
    match outcome:
        case Run():
            _run(outcome)
        case Backtest():
            _table("backtest", "Each day of the backtest", outcome.days)
        case Refreshed():
            _refreshed(outcome)
        case list():
            _ingested(outcome)
        case pl.DataFrame():
            _table("curve-errors", "The errors of the fitted curves", outcome)


def _run(run: Run) -> None:
    study, tables = run.row["study"], stored_tables(run)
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
        f"## {_plain(study)}: {run.status}",
        _plain(run.row["message"] or ""),
        "\n".join(["| | |", "|---|---|", *(f"| {_plain(a)} | {_plain(b)} |" for a, b in facts)]),
        _bullets(run.table("run_notes")["note"]),
    )
    findings = run.table("findings").drop("run_id")
    if run.status == "infeasible":
        why = _bullets((run.row["message"] or "").splitlines())
        _markdown(f"{study}-explanation", "Why there is no schedule", "## No schedule exists", why)
    elif run.row["violations"] is not None:
        checks = ("Violations", "Power error", "Soft limits missed")
        found = (f"{name}: {value}" for name, value in run.facts.items() if name in checks)
        _markdown(f"{study}-audit", "The audit", "## Replayed on exact physics", _bullets(found))
    _table(f"{study}-findings", "Limits that were not met", findings)
    for title, image in charts_png(tables).items():
        url = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        create_image_artifact(url, _key(f"{study}-{title}"), _plain(title))


def _refreshed(done: Refreshed) -> None:
    parts = {
        "Failed": [p.message for p in done.problems],
        "Stale": done.stale,
        "Done": done.summary,
    }
    told = (f"## {title}\n\n{_bullets(lines)}" for title, lines in parts.items() if lines)
    _markdown("refresh", "What the refresh did", *told)
    files = [(file.source, file.file, file.status, file.message) for file in done.downloads]
    columns = dict.fromkeys(("source", "file", "status", "message"), pl.String)
    _table("downloads", "Each file asked for", pl.DataFrame(files, columns, orient="row"))
    _ingested([outcome for outcome in done.ingested if outcome.status in ("stored", "refused")])
    for run in done.runs:
        _run(run)


def _ingested(outcomes: Sequence[Ingested]) -> None:
    if not outcomes:
        return
    rows: list[dict[str, Any]] = [
        {name: getattr(outcome, name) for name in ("path", "status", "format", "system")}
        | {"rows": sum(outcome.rows.values())}
        | {name: getattr(outcome, name) for name in ("rejected", "message")}
        for outcome in sorted(outcomes, key=lambda outcome: outcome.status != "refused")
    ]
    _table("sources", "What became of each source", pl.DataFrame(rows, infer_schema_length=None))
    _table("rejected-rows", "Rows left out", pl.concat(outcome.rejects for outcome in outcomes))


def _table(key: str, description: str, frame: pl.DataFrame) -> None:
    if frame.height > MAX_ROWS:
        description += f": the first {MAX_ROWS} of {frame.height:,}"
    if frame.height:
        times = pl.selectors.temporal().cast(pl.String)
        rows = frame.head(MAX_ROWS).with_columns(times, pl.selectors.float().round(4)).to_dicts()
        create_table_artifact(rows, _key(key), description)


def _markdown(key: str, description: str, *paragraphs: str) -> None:
    create_markdown_artifact("\n\n".join(filter(None, paragraphs)), _key(key), description)


def _bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {_plain(line)}" for line in lines)


def _plain(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|#~!&]", r"\\\g<0>", " ".join(text.split()))


def _key(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")
