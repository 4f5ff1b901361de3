"""The run in numbers: in all, and plant by plant."""

from collections.abc import Iterator

import polars as pl

from tailrace.flows.report.blocks import Block, Callout, Column, Text, Tile, Tiles, Tone, table
from tailrace.flows.report.clock import wall_time
from tailrace.flows.report.formats import amount, counted, duration, percent
from tailrace.flows.report.run import Run
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR

TONES: dict[str, Tone] = {"optimal": "plain", "feasible": "warning"}


def byline(run: Run) -> list[str]:
    """What was studied, and over which hours."""
    what = [run.row["kind"], run.row["system"]]
    if run.has("run_plants"):
        what.append(counted(run.plants.height, "plant"))
    if run.periods.is_empty():
        return [" · ".join(what)]
    clock, steps = run.clock, run.periods["hours"].unique()
    periods = counted(run.periods.height, "period")
    when = [
        f"{wall_time(clock.start, run.zone)} to {wall_time(clock.end, run.zone)}",
        f"{periods} of {duration(steps[0])}" if len(steps) == 1 else periods,
        f"times in {run.zone.key}",
    ]
    if shift := clock.shift_hours:
        when.append(f"clocks go {'forward' if shift > 0 else 'back'} {duration(abs(shift))}")
    return [" · ".join(what), " · ".join(when)]


def summary(run: Run) -> Iterator[Block]:
    row = run.row
    if row["message"]:
        yield Callout(row["message"], TONES.get(row["status"], "bad"))
    for tiles in (list(_verdict(run)), list(_figures(run))):
        if tiles:
            yield Tiles(tiles)
    if len(run.scenarios) > 1:
        yield Callout(
            f"This run has {len(run.scenarios)} scenarios. Schedules in the charts and in the "
            f"tables by plant are those of the first, {run.scenarios[0]}.",
            "plain",
        )


def by_plant(run: Run) -> Iterator[Block]:
    hours = pl.col("hours")
    totals = run.hydro.group_by("plant").agg(
        energy=hours.dot("power_mw"),
        revenue=(hours * pl.col("price")).dot("power_mw"),
        spill=hours.dot("spilled_m3s") * HM3_PER_M3S_HOUR,
        end=pl.last("volume_hm3"),
    )
    rows = run.plants.join(totals, "plant", how="left", maintain_order="left").with_columns(
        margin=pl.col("end") - pl.col("end_volume_hm3")
    )
    summed = [Column("capacity_mw", "Capacity", "MW", 0), Column("energy", "Energy", "MWh", 0)]
    if run.has("run_prices"):
        summed.append(Column("revenue", "Revenue", run.currency, 0))
    if run.has("unit_schedule"):
        rows = rows.join(_starts(run), "plant", how="left", maintain_order="left")
        summed.append(Column("starts", "Starts", decimals=0))
    summed.append(Column("spill", "Spill", "hm³", 2))
    volumes = [
        Column("initial_volume_hm3", "Start volume", "hm³", 2),
        Column("end", "End volume", "hm³", 2),
    ]
    if rows["end_volume_hm3"].count():
        volumes.append(Column("end_volume_hm3", "Target", "hm³", 2))
        volumes.append(Column("margin", "Over target", "hm³", 2, signed=True))
    total = rows.select(column.name for column in summed).sum().row(0, named=True)
    yield table(
        rows,
        [Column("label", "Plant"), *summed, *volumes],
        total=total if rows.height > 1 else None,
    )
    if run.has("unit_schedule"):
        yield Text("Starts are counted from the second period on.")


def _verdict(run: Run) -> Iterator[Tile]:
    row = run.row
    for name in ("objective", "bound"):
        if row[name] is not None:
            yield Tile(name.capitalize(), amount(row[name]), run.currency)
    if row["gap"] is not None:
        yield Tile("Gap", percent(100 * row["gap"]))
    if row["power_error_pct"] is not None:
        yield Tile("Power error", percent(row["power_error_pct"]))
    if row["violations"] is not None:
        tone: Tone = "bad" if row["violations"] else "good"
        yield Tile("Violations", amount(row["violations"]), tone=tone)


def _figures(run: Run) -> Iterator[Tile]:
    told = run.figure("energy"), run.figure("hydro energy")
    if told == (None, None) and run.has("hydro_schedule"):
        yield Tile("Energy", amount(run.hydro["power_mw"].dot(run.hydro["hours"])), "MWh")
    if run.has("run_figures"):
        for name, value, unit in run.tables["run_figures"].select("figure", "value", "unit").rows():
            yield Tile(name[:1].upper() + name[1:], amount(value), unit)


def _starts(run: Run) -> pl.DataFrame:
    running = ~pl.col("state").is_in(["off", "maintenance"])
    started = running & ~running.shift().over("plant", "unit", order_by="start")
    units = run.first_scenario("unit_schedule").with_columns(starts=started)
    return units.group_by("plant").agg(pl.sum("starts"))
