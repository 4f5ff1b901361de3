"""The output of the command line. Text from users is never read as rich's markup."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from typing import TYPE_CHECKING

from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import polars as pl

    from tailrace.api import Ingested, Run

# Longer lists of sources or plants show more, but push the summary off the screen.
MAX_LISTED = 12
# A table takes only the width that it needs, so this is wider than any of them.
UNLIMITED_COLUMNS = 10_000
STATUS_STYLES = {"optimal": "green", "feasible": "yellow"}


def show_message(text: str, style: str = "") -> None:
    """Print text on standard error, without wrapping it."""
    Console(stderr=True).print(Text(text, style), soft_wrap=True)


class _ProgressHandler(logging.Handler):
    """A log handler that prints warnings and finished steps, and a spinner for the current step."""

    def __init__(self, display: Progress) -> None:
        super().__init__()
        self.display, self.task, self.step = display, display.add_task("Starting"), ""

    def emit(self, record: logging.LogRecord) -> None:
        message, console = record.getMessage(), self.display.console
        if record.levelno >= logging.WARNING:
            console.print(Text(f"warning: {message}", "yellow"), soft_wrap=True)
        elif hasattr(record, "seconds"):
            done = ("done  ", "green"), self.step, (f"  {record.seconds:.1f} s", "dim")
            console.print(Text.assemble(*done), soft_wrap=True)
        elif hasattr(record, "step"):
            self.step = message
            self.display.reset(self.task, description=message)
        else:
            self.display.update(self.task, description=f"{self.step}: {message}")


@contextmanager
def progress() -> Iterator[None]:
    """Show the progress of the steps that run inside the `with` block."""
    console = Console(stderr=True)
    columns = SpinnerColumn("line"), TextColumn("{task.description}", markup=False)
    display = Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    logger, handler = logging.getLogger("tailrace"), _ProgressHandler(display)
    logger.addHandler(handler)
    logger.propagate = False
    try:
        display.start()
        yield
    finally:
        if console.is_terminal:
            display.stop()
        logger.propagate = True
        logger.removeHandler(handler)


def show_ingested(outcomes: Sequence["Ingested"]) -> None:
    """Print each source and the totals. If there are many, list only errors and stored systems."""
    few = len(outcomes) <= MAX_LISTED
    for outcome in outcomes:
        if outcome.status == "refused":
            show_message(f"error: {outcome.message}", "red")
        elif outcome.status == "unchanged" and few:
            show_message(f"{outcome.path}: already stored")
        elif outcome.status == "stored" and (few or outcome.system):
            system = f" as system '{outcome.system}'" if outcome.system else ""
            rows = ", ".join(f"{count:,} {table}" for table, count in outcome.rows.items())
            show_message(
                f"{outcome.path}: {outcome.format}{system}: {rows} (batch {outcome.batch})"
            )
        if outcome.rejected:
            show_message(f"warning: rejected {outcome.message}", "yellow")
        for warning in outcome.warnings:
            show_message(f"warning: {warning}", "yellow")
    counts = Counter(outcome.status for outcome in outcomes)
    rows_stored = sum(sum(outcome.rows.values()) for outcome in outcomes)
    rejected = sum(outcome.rejected for outcome in outcomes)
    show_message(
        f"Sources: {', '.join(f'{count:,} {status}' for status, count in counts.items())}. "
        f"Rows: {rows_stored:,} stored, {rejected:,} rejected"
        + (". The view 'rejects' lists them." if rejected else ".")
    )


def show_fit(quality: "pl.DataFrame") -> None:
    import polars as pl

    error = pl.col("mean_error_pct")
    summary = (
        quality.filter(pl.col("units_on").is_null())
        .group_by("system", maintain_order=True)
        .agg(pl.len(), median=error.median(), p95=error.quantile(0.95), worst=error.max())
    )
    table = _table("System", "Plants", "Median error", "95th percentile", "Largest error")
    for system, plants, *errors in summary.iter_rows():
        table.add_row(Text(system), str(plants), *(f"{value:.3f}%" for value in errors))
    _print_whole(table)


def show_run(run: "Run") -> None:
    row, console = run.row, Console()
    status = run.status, f"bold {STATUS_STYLES.get(run.status, 'red')}"
    qualifier = f" {run.claims.qualifier}".rstrip()
    title = Text.assemble("\n", (row["study"], "bold"), ": ", status, qualifier)
    console.print(title, soft_wrap=True)
    facts = Table.grid(padding=(0, 2))
    for label, value in run.facts.items():
        facts.add_row(f"  {label}", Text(value))
    _print_whole(facts)
    for note in run.claims.notes:
        console.print(Text(note, "dim"), soft_wrap=True)
    if run.table("frontier").height:
        _print_whole(_frontier_table(run))
    if run.table("hydro_schedule").height:
        _print_whole(_plant_table(run))
    console.print(Text(f"Run     {run.run_id}\nReport  {run.report}"), soft_wrap=True)
    for sheet in sorted(run.report.parent.glob("*.csv")):
        console.print(Text(f"File    {sheet}"), soft_wrap=True)


def show_backtest(runs: Mapping[date, "Run"]) -> None:
    """Print a line for each day, and then each note on violations or bounds once, with its days."""
    first = runs[min(runs)]
    local = "Local\n" if first.claims.is_local else ""
    gaps = {"proved_gap": "Proved\ngap", "gap": "Local\ngap"} if local else {"gap": "Gap"}
    objective = Text(f"Objective\n{first.row['currency'] or ''}".strip())
    status = f"{local}status" if local else "Status"
    table = _table("Day", status, objective, *gaps.values(), "Run")
    # Narrow gutters let the table fit in 80 columns.
    table.padding, table.show_edge = (0, 0, 0, 1), False
    notes: dict[str, list[str]] = {}
    for day, run in runs.items():
        row = run.row
        money = "" if row["objective"] is None else f"{row['objective']:,.2f}"
        percents = ("none" if row[name] is None else f"{row[name]:.3%}" for name in gaps)
        table.add_row(str(day), run.status, money, *percents, run.run_id)
        violations = [] if row["violations"] is None else [f"Violations: {row['violations']}."]
        for note in (*violations, *run.claims.notes):
            notes.setdefault(note, []).append(str(day))
    _print_whole(table)
    for note, days in notes.items():
        prefix = "Every day. " if len(days) == len(runs) else f"{', '.join(days)}. "
        Console().print(Text(prefix + note, "dim"), soft_wrap=True)


def show_comparison(run: "Run", figures: "pl.DataFrame") -> None:
    """Print a table of prices for each span of time, and one of totals, for each reference."""
    console = Console()
    for (reference,), rows in figures.group_by("reference", maintain_order=True):
        console.print(Text(f"\n{run.row['study']} beside {reference}\n", "bold"), soft_wrap=True)
        sides = "This run", reference, "Difference"
        for (span,), prices in rows.drop_nulls("zone").group_by("span", maintain_order=True):
            title = f"Mean price in {prices['unit'][0]}: {span} ({prices['hours'][0]:g} h)"
            table = _table("Zone", *sides, "Mean absolute error")
            for row in prices.iter_rows(named=True):
                error = f"{row['mean_absolute_error']:,.2f}"
                table.add_row(Text(row["zone"]), *_compared_cells(row, 2), error)
            console.print(Text(title), soft_wrap=True)
            _print_whole(table)
        table = _table("Total", "Hours", *sides)
        for row in rows.filter(rows["zone"].is_null()).iter_rows(named=True):
            label = f"{row['figure'].capitalize()}, {row['span']}, {row['unit']}"
            table.add_row(label, f"{row['hours']:g}", *_compared_cells(row, 0))
        if table.row_count:
            table.padding = (0, 0, 0, 1)  # to fit in 80 columns
            _print_whole(table)
        for note in rows["note"].drop_nulls().unique(maintain_order=True):
            console.print(Text(note, "dim"), soft_wrap=True)
    console.print(Text(f"Run     {run.run_id}\nReport  {run.report}"), soft_wrap=True)


def _compared_cells(row: Mapping[str, float | None], decimals: int) -> list[str]:
    number = f"{{:z,.{decimals}f}}"
    patterns = {"run": number, "official": number, "difference_pct": "{:+z.2f}%"}
    return ["" if row[name] is None else text.format(row[name]) for name, text in patterns.items()]


def _frontier_table(run: "Run") -> Table:
    """Return the expected profit and the risk at each point of the frontier."""
    points = run.table("frontier").sort("point")
    money = {"expected_profit": "Expected profit", "cvar": "CVaR", "profit_std": "Std. deviation"}
    currency = run.row["currency"] or ""
    table = _table("Point", "Beta", *(Text(f"{name}\n{currency}") for name in money.values()))
    for row in points.head(MAX_LISTED).iter_rows(named=True):
        beta = row["method"] if row["beta"] is None else f"{row['beta']:g}"
        amounts = ("" if row[name] is None else f"{row[name]:,.0f}" for name in money)
        table.add_row(str(row["point"]), beta, *amounts)
    if points.height > MAX_LISTED:
        table.caption = f"and {points.height - MAX_LISTED} more in the view 'frontier'"
    return table


def _plant_table(run: "Run") -> Table:
    """Return totals by plant. With scenarios, energy and end volume are expected values."""
    import polars as pl

    weight, last = pl.col("probability").fill_null(1), pl.col("start") == pl.max("start")
    total_weight = weight.filter(last).sum()
    totals = (
        run.table("hydro_schedule")
        .join(run.table("run_scenarios")["scenario", "probability"], "scenario", how="left")
        .group_by("plant")
        .agg(
            energy=(weight * pl.col("power_mw")).dot("hours") / total_weight,
            peak=pl.max("power_mw"),
            end=(weight * pl.col("volume_hm3")).filter(last).sum() / total_weight,
        )
        .join(run.table("run_plants"), "plant")
        .sort("energy", descending=True)
    )
    table = _table("Plant", "Energy MWh", "Peak MW", "Initial hm³", "End hm³")
    for row in totals.head(MAX_LISTED).iter_rows(named=True):
        name = row["plant"] if row["name"] == row["plant"] else f"{row['plant']} {row['name']}"
        figures = (row[column] for column in ("energy", "peak", "initial_volume_hm3", "end"))
        table.add_row(Text(name), *(f"{figure:,.1f}" for figure in figures))
    if totals.height > MAX_LISTED:
        table.caption = f"and {totals.height - MAX_LISTED} smaller plants"
    return table


def _table(first: str, *right_aligned: str | Text) -> Table:
    table = Table(first, box=SIMPLE_HEAD)
    for heading in right_aligned:
        table.add_column(heading, justify="right")
    return table


def _print_whole(table: Table) -> None:
    """Print a table at its full width, since a narrow terminal would cut off ids and digits."""
    Console(width=UNLIMITED_COLUMNS, height=1).print(table)
