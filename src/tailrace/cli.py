"""The command line. Each command imports what it needs, so that the light ones start quickly."""

import json
import sys
from datetime import datetime
from enum import StrEnum
from io import TextIOWrapper
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Context, Exit, Option

import tailrace
from tailrace import operations, terminal
from tailrace.errors import InputError, TailraceError
from tailrace.operations import BAD_INPUT, OTHER, Changes

if TYPE_CHECKING:
    from tailrace.api import Run

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Dates(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


def _show_version(asked: bool) -> None:
    if asked:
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
            help="By default TAILRACE_WORKSPACE, else the nearest folder upwards with a "
            "tailrace.toml, else ./tailrace-workspace.",
        ),
    ] = None,
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Hydropower schedules from public files, proved against exact physics."""
    context.obj = workspace


@app.command()
def demo(context: Context) -> None:
    """Run the whole Prefect flow on a bundled example."""
    with terminal.progress():
        from tailrace.flows.demo import demo

        run = demo(context.obj)
    _finish(run)


@app.command()
def init(
    context: Context,
    example: Annotated[str | None, Option(metavar="NAME", help="Begin from this example.")] = None,
) -> None:
    """Make a workspace with commented, editable files."""
    from tailrace.flows.planning.examples import initialise
    from tailrace.warehouse.workspace import Workspace

    workspace = Workspace.locate(context.obj)
    written = initialise(workspace, example)
    terminal.say(f"The workspace is {workspace.root}")
    for path in written:
        terminal.say(f"  wrote {path.relative_to(workspace.root)}")


@app.command()
def ingest(
    context: Context,
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Files, folders or zips.")],
    system: Annotated[
        str | None, Option(metavar="NAME", help="The system's name; its folder's by default.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The zone of times that carry no offset.")
    ] = None,
    decimal: Annotated[Decimal | None, Option(help="The decimal mark, where unclear.")] = None,
    dates: Annotated[Dates | None, Option(help="The order of dates, where unclear.")] = None,
) -> None:
    """Validate and store files. The format is recognised from the content."""
    with terminal.progress():
        outcomes = tailrace.ingest(
            *paths,
            system=system,
            timezone=timezone,
            decimal=decimal.value if decimal else None,
            dates=dates.value if dates else None,
            workspace=context.obj,
        )
    terminal.show_ingested(outcomes)
    if any(outcome.status == "refused" for outcome in outcomes):
        raise Exit(BAD_INPUT)


@app.command()
def fit(
    context: Context,
    system: Annotated[str | None, Option(metavar="NAME", help="All systems by default.")] = None,
    planes: Annotated[int | None, Option(help="The most planes that a curve may have.")] = None,
    tolerance_pct: Annotated[
        float | None, Option(help="Add no planes once the mean error is this small.")
    ] = None,
    window_hours: Annotated[
        float | None, Option(help="Cover the volumes that this many hours can reach.")
    ] = None,
    whole_reservoir: Annotated[
        bool, Option("--whole-reservoir", help="Cover all volumes.")
    ] = False,
    measured: Annotated[
        bool, Option("--measured", help="Follow the curves fitted to measurements.")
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
    from tailrace.flows.fit import curves_page
    from tailrace.warehouse.workspace import Workspace

    terminal.show_fit(quality)
    for name in quality["system"].unique(maintain_order=True):
        print(f"Curves  {curves_page(Workspace.locate(context.obj), name)}")


@app.command()
def run(
    context: Context,
    study: Annotated[
        str, Argument(help="A file, a name in studies/, an example, or a run to repeat.")
    ],
    settings: Changes = None,
    as_json: Annotated[bool, Option("--json", help="Print only the run's row of runs.")] = False,
) -> None:
    """Solve a study, audit the schedule and store it."""
    with terminal.progress():
        from tailrace.flows.planning.study_file import parse_changes

        stored = tailrace.run(study, parse_changes(settings or []), workspace=context.obj)
    _finish(stored, as_json)


app.command()(operations.backtest)
app.command()(operations.refresh)
app.command()(operations.serve)


@app.command()
def sql(
    context: Context,
    query: Annotated[str, Argument(help="A query on the warehouse's views.")],
    csv: Annotated[bool, Option("--csv", help="Print every row, as CSV.")] = False,
) -> None:
    """Query the warehouse."""
    from tailrace.warehouse.export import as_csv
    from tailrace.warehouse.query import users_frame, users_table
    from tailrace.warehouse.workspace import Workspace

    workspace = Workspace.locate(context.obj)
    if csv:
        sys.stdout.buffer.write(as_csv(users_frame(workspace, query, flat=True)))
    else:
        print(users_table(workspace, query))


@app.command()
def report(
    context: Context,
    run: Annotated[
        str | None, Argument(help="A run's id or a study; the latest by default.")
    ] = None,
) -> None:
    """Print the path of a run's HTML report."""
    print(tailrace.report(run, workspace=context.obj))


app.command()(operations.export)
app.command()(operations.prune)


def _finish(run: "Run", as_json: bool = False) -> None:
    if as_json:
        print(json.dumps(run.row, default=datetime.isoformat))
    else:
        terminal.show_run(run)
    operations.end_with(run)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page lacks some of our signs
    try:
        app(prog_name="tailrace")
    except (TailraceError, OSError) as error:
        terminal.say(f"error: {error}", "red")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else OTHER)
