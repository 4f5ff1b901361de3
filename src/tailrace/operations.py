"""The commands for daily operation. `cli` registers them."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

import tailrace
from tailrace import terminal

if TYPE_CHECKING:
    from tailrace.api import Run

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_INFEASIBLE = 1, 2, 3
EXIT_STATUS = {"failed": EXIT_FAILED, "bad input": EXIT_BAD_INPUT, "infeasible": EXIT_INFEASIBLE}

Changes = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Set a study key. May be repeated.")
]
RunName = Annotated[str | None, Argument(help="A run id or a study. Default: the latest run.")]
_date_option = partial(Option, metavar="DATE", parser=date.fromisoformat)


def backtest(
    context: Context,
    study: Annotated[str, Argument(help="A study file, a name in studies/, or an example.")],
    first: Annotated[date, _date_option("--from", help="The first day, such as 2025-10-11.")],
    last: Annotated[date, _date_option("--to", help="The last day.")],
    changes: Changes = None,
) -> None:
    """Solve a study day by day, each from the previous day's end."""
    with terminal.progress():
        from tailrace.flows.planning.study_file import parse_changes

        keys = parse_changes(changes or [])
        runs = tailrace.backtest(study, first, last, keys, workspace=context.obj)
    terminal.show_backtest(runs)
    exit_with_status(runs[max(runs)])


def refresh(context: Context) -> None:
    """Download, ingest, refit, and run the studies that changed."""
    with terminal.progress():
        from tailrace.flows.refresh import refresh_on_prefect

        refreshed = refresh_on_prefect(context.obj)
    print(*refreshed.summary, sep="\n")
    for problem in refreshed.problems:
        terminal.show_message(f"error: {problem.message}", "red")
    raise Exit(min((EXIT_STATUS[problem.kind] for problem in refreshed.problems), default=0))


def serve(
    context: Context,
    port: Annotated[
        int | None,
        Option(min=0, max=65535, metavar="N", help="Default: 4200. 0 picks a free port."),
    ] = None,
    host: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="Default: 127.0.0.1. Other addresses need PREFECT_SERVER_API_AUTH_STRING.",
        ),
    ] = None,
) -> None:
    """Run the Prefect server, its UI, the forms and the schedules."""
    from tailrace.flows.serving.serve import serve
    from tailrace.warehouse.workspace import Workspace

    serve(Workspace.locate(context.obj), host, port, terminal.show_message)


def export(
    context: Context,
    to: Annotated[Path, Option(metavar="PATH", help="An .xlsx file, or a folder for CSV files.")],
    run: RunName = None,
) -> None:
    """Write a run's tables as XLSX or CSV."""
    print(*tailrace.export(to, run, workspace=context.obj), sep="\n")


def prune(
    context: Context,
    older_than_days: Annotated[float, Option(metavar="N", help="Delete runs older than N days.")],
    dry_run: Annotated[bool, Option("--dry-run", help="List the runs; delete nothing.")] = False,
) -> None:
    """Delete old runs, except the latest run of each study."""
    run_ids = tailrace.prune(older_than_days, dry_run=dry_run, workspace=context.obj)
    for run_id in run_ids:
        print(run_id)
    terminal.show_message(f"Runs {'that would be ' if dry_run else ''}deleted: {len(run_ids):,}.")


def withdraw(
    context: Context,
    names: Annotated[
        list[str],
        Argument(metavar="BATCH_OR_FILE...", help="Batch ids, or ingested files or folders."),
    ],
) -> None:
    """Take batches or files out of force, and keep their history."""
    with terminal.progress():
        parts = tailrace.withdraw(*names, workspace=context.obj)
    for batch, file, table, count in parts["batch", "file", "table_name", "row_count"].iter_rows():
        terminal.show_message(f"{file}: withdrew {count:,} {table} of batch {batch}")


def exit_with_status(run: "Run") -> None:
    """Show the run's message, if it has one, and exit with the code for its status."""
    if run.row["message"]:
        terminal.show_message(run.row["message"])
    raise Exit(EXIT_STATUS.get(run.status, 0))
