"""The commands that keep a desk running. `cli` lists them."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

import tailrace
from tailrace import terminal

if TYPE_CHECKING:
    from tailrace.api import Run

BAD_INPUT, NO_SCHEDULE, OTHER = 2, 3, 1
EXIT_STATUS = {"bad input": BAD_INPUT, "infeasible": NO_SCHEDULE, "failed": OTHER}

Changes = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key; repeatable.")
]


def backtest(
    context: Context,
    study: Annotated[str, Argument(help="A file, a name in studies/, or a bundled example.")],
    first: Annotated[
        date, Option("--from", metavar="DATE", parser=date.fromisoformat, help="As 2025-10-11.")
    ],
    last: Annotated[
        date, Option("--to", metavar="DATE", parser=date.fromisoformat, help="The last day.")
    ],
    settings: Changes = None,
) -> None:
    """Solve a study day by day, each from where the last ended."""
    with terminal.progress():
        from tailrace.flows.planning.study_file import parse_changes
        from tailrace.flows.report.outcomes import Backtest

        changes = parse_changes(settings or [])
        runs = tailrace.backtest(study, first, last, changes, workspace=context.obj)
    terminal.show_backtest(Backtest(runs).days)
    end_with(runs[max(runs)])


def refresh(context: Context) -> None:
    """Download, ingest, refit, and run the studies that changed."""
    with terminal.progress():
        from tailrace.flows.refresh import refresh_on_prefect

        refreshed = refresh_on_prefect(context.obj)
    print(*refreshed.summary, sep="\n")
    for problem in refreshed.problems:
        terminal.say(f"error: {problem.message}", "red")
    raise Exit(min((EXIT_STATUS[problem.kind] for problem in refreshed.problems), default=0))


def serve(
    context: Context,
    port: Annotated[
        int | None, Option(min=0, max=65535, metavar="N", help="4200 by default; 0 for any.")
    ] = None,
    host: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="127.0.0.1 by default; any other needs PREFECT_SERVER_API_AUTH_STRING.",
        ),
    ] = None,
) -> None:
    """Run the Prefect server, its UI, the forms and the schedules."""
    from tailrace.flows.serving.serve import serve
    from tailrace.warehouse.workspace import Workspace

    workspace = Workspace.locate(context.obj)
    serve(workspace, host, port, terminal.say)


def export(
    context: Context,
    to: Annotated[Path, Option(metavar="PATH", help="A .xlsx file, or a folder for CSV files.")],
    run: Annotated[
        str | None, Argument(help="A run's id or a study; the latest by default.")
    ] = None,
) -> None:
    """Write a run's tables as XLSX or CSV."""
    print(*tailrace.export(to, run, workspace=context.obj), sep="\n")


def prune(
    context: Context,
    older_than_days: Annotated[float, Option(metavar="N", help="The age of the runs to delete.")],
    dry_run: Annotated[bool, Option("--dry-run", help="Only list them.")] = False,
) -> None:
    """Delete old runs, but never a study's latest."""
    run_ids = tailrace.prune(older_than_days, dry_run=dry_run, workspace=context.obj)
    for run_id in run_ids:
        print(run_id)
    terminal.say(f"Runs {'that would be ' if dry_run else ''}deleted: {len(run_ids):,}.")


def end_with(run: "Run") -> None:
    if run.row["message"]:
        terminal.say(run.row["message"])
    raise Exit(EXIT_STATUS.get(run.status, 0))
