"""The command line. Each command imports what it needs, so that simple ones start quickly."""

import json
import sys
from datetime import datetime
from io import TextIOWrapper
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Context, Exit, Option

import tailrace
from tailrace import operations, terminal
from tailrace.errors import InputError, TailraceError
from tailrace.operations import EXIT_BAD_INPUT, EXIT_FAILED, Changes, RunName

if TYPE_CHECKING:
    from tailrace.api import Run

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(requested: bool) -> None:
    if requested:
        from importlib.metadata import version

        print(f"tailrace {version('tailrace')}")
        raise Exit


@app.callback()
def options(
    context: Context,
    workspace: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="The folder for data and results. Default: TAILRACE_WORKSPACE, else the nearest "
            "folder with a tailrace.toml at or above this one, else ./tailrace-workspace.",
        ),
    ] = None,
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Schedule hydropower from public files, and audit it against exact physics."""
    context.obj = workspace


@app.command()
def demo(context: Context) -> None:
    """Run the whole Prefect flow on a bundled example."""
    with terminal.progress():
        from tailrace.flows.demo import demo

        run = demo(context.obj)
    _show_and_exit(run)


@app.command()
def init(
    context: Context,
    example: Annotated[
        str | None, Option(metavar="NAME", help="Copy this example into it.")
    ] = None,
) -> None:
    """Create a workspace with commented files that you can edit."""
    from tailrace.flows.planning.examples import create_workspace
    from tailrace.warehouse.workspace import Workspace

    workspace = Workspace.locate(context.obj)
    written = create_workspace(workspace, example)
    terminal.show_message(f"The workspace is {workspace.root}")
    for path in written:
        terminal.show_message(f"  wrote {path.relative_to(workspace.root)}")


@app.command()
def ingest(
    context: Context,
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Files, folders or zips.")],
    system: Annotated[
        str | None, Option(metavar="NAME", help="The system's name. Default: the folder's name.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The time zone of times with no UTC offset.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, Option(help="The decimal mark, if it is ambiguous.")
    ] = None,
    dates: Annotated[
        Literal["day-first", "month-first"] | None, Option(help="The date order, if ambiguous.")
    ] = None,
    zone: Annotated[
        str | None,
        Option(metavar="NAME", help="The bidding zone of an ENTSO-E export that names none."),
    ] = None,
) -> None:
    """Validate and store files. The format is recognised from the content."""
    with terminal.progress():
        outcomes = tailrace.ingest(
            *paths,
            system=system,
            timezone=timezone,
            decimal=decimal,
            dates=dates,
            zone=zone,
            workspace=context.obj,
        )
    terminal.show_ingested(outcomes)
    if any(outcome.status == "refused" for outcome in outcomes):
        raise Exit(EXIT_BAD_INPUT)


@app.command()
def fit(
    context: Context,
    system: Annotated[str | None, Option(metavar="NAME", help="Fit only this system.")] = None,
    planes: Annotated[int | None, Option(help="The maximum number of planes per curve.")] = None,
    tolerance_pct: Annotated[
        float | None, Option(help="Stop adding planes at this mean error, in percent.")
    ] = None,
    window_hours: Annotated[
        float | None, Option(help="Fit over the volumes that can be reached in these hours.")
    ] = None,
    whole_reservoir: Annotated[
        bool, Option("--whole-reservoir", help="Fit over all volumes.")
    ] = False,
    measured: Annotated[
        bool, Option("--measured", help="Use curves fitted to measurements, where there are any.")
    ] = False,
) -> None:
    """Fit production curves and show their errors."""
    with terminal.progress():
        quality = tailrace.fit(
            system,
            planes=planes,
            tolerance_pct=tolerance_pct,
            window_hours=window_hours,
            whole_reservoir=whole_reservoir,
            measured=measured,
            workspace=context.obj,
        )
    from tailrace.flows.fit import curves_page_path
    from tailrace.warehouse.workspace import Workspace

    terminal.show_fit(quality)
    for name in quality["system"].unique(maintain_order=True):
        print(f"Curves  {curves_page_path(Workspace.locate(context.obj), name)}")


@app.command()
def run(
    context: Context,
    study: Annotated[
        str, Argument(help="A study file, a name in studies/, an example, or a run id to repeat.")
    ],
    changes: Changes = None,
    as_json: Annotated[
        bool, Option("--json", help="Print only the run's row of the view runs, as JSON.")
    ] = False,
) -> None:
    """Solve a study, audit the schedule and store it."""
    with terminal.progress():
        from tailrace.flows.planning.study_file import parse_changes

        stored = tailrace.run(study, parse_changes(changes or []), workspace=context.obj)
    _show_and_exit(stored, as_json)


app.command()(operations.backtest)
app.command()(operations.refresh)
app.command()(operations.serve)


@app.command()
def sql(
    context: Context,
    query: Annotated[str, Argument(help="An SQL query on the warehouse's views.")],
    csv: Annotated[bool, Option("--csv", help="Print every row, as CSV.")] = False,
) -> None:
    """Query the warehouse."""
    from tailrace.warehouse.export import as_csv
    from tailrace.warehouse.query import query_frame, query_text
    from tailrace.warehouse.workspace import Workspace

    workspace = Workspace.locate(context.obj)
    if csv:
        sys.stdout.buffer.write(as_csv(query_frame(workspace, query, flat=True)))
    else:
        print(query_text(workspace, query))


@app.command()
def report(context: Context, run: RunName = None) -> None:
    """Print the path of a run's HTML report."""
    print(tailrace.report(run, workspace=context.obj))


@app.command()
def compare(
    context: Context,
    run: RunName = None,
    csv: Annotated[bool, Option("--csv", help="Print the figures as CSV.")] = False,
) -> None:
    """Set a run beside DESSEM's results or ONS's published costs."""
    from tailrace.warehouse.export import as_csv
    from tailrace.warehouse.runs import find_run
    from tailrace.warehouse.workspace import Workspace

    found = find_run(Workspace.locate(context.obj), run)
    figures = tailrace.compare(found.run_id, workspace=context.obj)
    if csv:
        sys.stdout.buffer.write(as_csv(figures))
    else:
        terminal.show_comparison(found, figures)


app.command()(operations.export)
app.command()(operations.prune)
app.command()(operations.withdraw)


def _show_and_exit(run: "Run", as_json: bool = False) -> None:
    if as_json:
        print(json.dumps(run.row, default=datetime.isoformat))
    else:
        terminal.show_run(run)
    operations.exit_with_status(run)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="replace")  # Windows code pages lack some of the symbols
    try:
        app(prog_name="tailrace")
    except (TailraceError, OSError) as error:
        terminal.show_message(f"error: {error}", "red")
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
