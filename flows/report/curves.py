"""A system's fitted curves as one offline HTML page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tailrace.aliases import Tables
from tailrace.flows.report.blocks import Block, Charts, Column, Text, Tile, Tiles, table
from tailrace.flows.report.charts import Chart, at_least
from tailrace.flows.report.formats import counted, number, percent
from tailrace.flows.report.page import page
from tailrace.flows.report.palette import GREY, INK, SERIES, tint
from tailrace.transforms.curves.fpha import curve_mw
from tailrace.transforms.curves.measured.fit import with_measured
from tailrace.transforms.curves.measured.readings import point_of_readings, readings_by_plant
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.plants import plants_of

CHARTED = 3
MAX_DOTS = 1500
WHOLE_PLANT = pl.col("units_on").is_null()
PLANT = Column("label", "Plant")


def render_curves(tables: Tables, plants: Sequence[str] = ()) -> str:
    """The page for one system, from its own tables and its fit tables together.

    `plants` are the ids to chart: by default the largest and those with the greatest error.
    """
    cadastre = plants_of(tables)
    names = pl.DataFrame(
        [(name, plant.label, plant.capacity_mw) for name, plant in cadastre.items()],
        schema={"plant": pl.String, "label": pl.String, "capacity_mw": pl.Float64},
        orient="row",
    )

    def named(name: str) -> pl.DataFrame:
        return tables[name].join(names, "plant", maintain_order="left")

    whole = named("fpha_quality").filter(WHOLE_PLANT)
    worst_first = whole.sort("mean_error_pct", descending=True, maintain_order=True)
    largest = whole.sort("capacity_mw", descending=True, maintain_order=True)
    chosen = plants or [*largest["plant"][:CHARTED], *worst_first["plant"][:CHARTED]]
    rows = {row["plant"]: row for row in whole.iter_rows(named=True)}
    parts = {
        "Summary": _summary(worst_first, tables),
        **{
            f"Plant {cadastre[name].label}": _plant(cadastre[name], rows[name], tables)
            for name in chosen
            if name in rows
        },
        "Every plant": _errors(worst_first),
        "Measurements": _measurements(named("measured_quality"), cadastre, tables, chosen),
        "Flagged polynomials": _flags(named("curve_flags")),
    }
    byline = f"{counted(whole.height, 'generating plant')} of {names.height:,}"
    return page(f"Curves of {tables['plants']['system'].first()!s}", [byline], parts)


def _summary(worst_first: pl.DataFrame, tables: Tables) -> Iterator[Block]:
    if worst_first.is_empty():
        yield Text("No plant of this system has generating units, so there are no curves.")
        return
    errors = worst_first["mean_error_pct"].to_numpy()
    flagged = tables["curve_flags"]["plant"].n_unique()
    yield Tiles(
        [
            Tile("Median error", percent(float(np.median(errors)))),
            Tile("95th percentile", percent(float(np.quantile(errors, 0.95, method="nearest")))),
            Tile("Worst", percent(errors.max())),
            Tile("Planes a plant", number(worst_first["planes"].to_numpy().mean(), 1)),
            Tile("Flagged plants", number(flagged), tone="warning" if flagged else "plain"),
        ]
    )
    yield Text(
        "A curve's mean error is Σ|planes − exact| / Σ exact, at points of its window that the fit "
        "did not use, with no spill."
    )
    if len(errors) > 2 * CHARTED:
        chart = Chart("Mean error of each plant", "%", wide=True)
        chart.axes.bar(np.arange(1, len(errors) + 1), errors, color=SERIES[0])
        chart.axes.set_xlim(0, len(errors) + 1)
        chart.x_label("Plants, worst first")
        yield Charts([chart])


def _plant(plant: Plant, quality: dict[str, Any], tables: Tables) -> Iterator[Block]:
    plant = with_measured(plant, tables) if quality["measured"] else plant
    planes = tables["fpha_planes"].filter(WHOLE_PLANT, plant=plant.plant)

    def corner(own: str, others: str) -> Point:
        level = quality[f"downstream_{others}_m"]
        return Point(
            quality[f"volume_{own}_hm3"],
            downstream_level_m=np.nan if level is None else level,
            lateral_m3s=quality[f"lateral_{others}_m3s"],
        )

    corners = {"Most head in the window": corner("max", "min"), "Least": corner("min", "max")}
    if len({float(plant.net_head_m(at)) for at in corners.values()}) == 1:
        corners = {"Exact": corner("max", "min")}
    low, high = (number(quality[f"volume_{end}_hm3"], 1) for end in ("min", "max"))
    volumes = f"at {low}" if low == high else f"from {low} to {high}"
    yield Text(
        f"{number(plant.capacity_mw)} MW in {counted(len(plant.units), 'unit')}. "
        f"{counted(planes.height, 'plane')} {volumes} hm³, with a mean error of "
        f"{percent(quality['mean_error_pct'])}."
    )
    ratio, error = Chart("Power for each m³/s", "MW"), Chart("Planes less exact power", "MW")
    for (label, at), colour in zip(corners.items(), SERIES, strict=False):
        flows = np.linspace(0.01, 1, 200) * max(float(plant.max_turbined_m3s(at)), 1e-6)
        running = replace(at, turbined_m3s=flows)
        exact, curve = plant.power_mw(running), curve_mw(planes, running)
        ratio.axes.plot(flows, exact / flows, color=colour, linewidth=1.6)
        ratio.axes.plot(flows, curve / flows, color=INK, linewidth=0.9, linestyle="--")
        error.axes.plot(flows, curve - exact, color=colour, linewidth=1.4)
        for chart in (ratio, error):
            chart.key(label if chart is ratio or len(corners) > 1 else "", colour, "line")
            chart.x_label("Turbined flow, m³/s")
    ratio.key("Planes", INK, "dashed")
    at_least(ratio.axes, 1e-4)
    at_least(error.axes, 0.01)
    yield Charts([ratio, error, _tailrace(plant, 2 * quality["spill_max_m3s"]), _forebay(plant)])


def _tailrace(plant: Plant, reach_m3s: float) -> Chart:
    chart, flows = Chart("Tailrace", "m"), np.linspace(0, reach_m3s, 200)
    families = plant.tailrace.families
    for place, family in enumerate(families, start=1):
        colour = tint(SERIES[0], 0.25 + 0.75 * place / len(families))
        chart.axes.plot(flows, family.level_m(flows), color=colour, linewidth=1.4)
        if len(families) > 1 and place in (1, len(families)):
            chart.key(f"Next reservoir at {number(family.downstream_level_m, 1)} m", colour, "line")
    chart.x_label("Flow, m³/s")
    at_least(chart.axes, 0.1)
    return chart


def _forebay(plant: Plant) -> Chart:
    chart, ends = Chart("Forebay", "m"), (plant.volume_min_hm3, plant.volume_max_hm3)
    volumes = np.linspace(*ends, 200)
    marker = "o" if ends[0] == ends[1] else ""
    chart.axes.plot(volumes, plant.forebay_m(volumes), color=SERIES[0], marker=marker)
    chart.x_label("Volume, hm³")
    at_least(chart.axes, 0.1)
    return chart


def _errors(worst_first: pl.DataFrame) -> Iterator[Block]:
    columns = [
        PLANT,
        Column("capacity_mw", "Capacity", "MW", 0),
        Column("volume_min_hm3", "Window from", "hm³", 1),
        Column("volume_max_hm3", "To", "hm³", 1),
        Column("planes", "Planes", "", 0),
        Column("mean_error_pct", "Mean error", "%", 3),
        Column("max_error_pct", "Largest", "%", 3),
        Column("spill_error_pct", "Mean with spill", "%", 3),
    ]
    if worst_first.height:
        yield table(worst_first, columns)


def _measurements(
    quality: pl.DataFrame, plants: Mapping[str, Plant], tables: Tables, first: Sequence[str]
) -> Iterator[Block]:
    if quality.is_empty():
        return
    yield Text("Errors are medians over held-out readings, in the unit of the quantity.")
    columns = [
        PLANT,
        Column("quantity", "Quantity"),
        Column("readings", "Readings", "", 0),
        Column("outliers", "Outliers", "", 0),
        Column("cadastre_error", "Cadastre's error", "", 3),
        Column("measured_error", "Measured curve's error", "", 3),
    ]
    yield table(quality, columns)
    if "measurements" in tables:
        gauged = quality.filter(quantity="tailrace_m")["plant"].to_list()
        gauged.sort(key=lambda name: name not in first)
        charted = {name: plants[name] for name in gauged[: 2 * CHARTED]}
        found = readings_by_plant(charted, tables["measurements"])
        yield Charts(_gauge(plant, with_measured(plant, tables), rows) for plant, rows in found)


def _gauge(cadastre: Plant, measured: Plant, readings: pl.DataFrame) -> Chart:
    rows = readings.drop_nulls("tailrace_m")
    rows = rows.gather_every(rows.height // MAX_DOTS + 1)
    seen, levels = (
        cadastre.tailrace_flow_m3s(point_of_readings(rows)),
        rows["tailrace_m"].to_numpy(),
    )
    chart = Chart(f"Tailrace of {cadastre.label}", "m, with the next reservoir at its median")
    chart.axes.plot(seen, levels, ".", color=GREY, markersize=2)
    chart.key("Readings", GREY)
    flows = np.linspace(0, np.quantile(seen, 0.998), 200)
    usual = rows.select(pl.median("downstream_level_m").fill_null(np.nan)).item()
    shown = [np.nanquantile(levels, [0.1, 0.9])]
    for plant, colour, label in (
        (cadastre, SERIES[1], "Cadastre"),
        (measured, SERIES[0], "Measured"),
    ):
        shown.append(plant.tailrace.level_m(flows, usual))
        chart.axes.plot(flows, shown[-1], color=colour, linewidth=1.6)
        chart.key(label, colour, "line")
    # Bad readings would set the scales.
    low, high = np.concatenate(shown).min(), np.concatenate(shown).max()
    margin = max(high - low, 0.5) / 3
    chart.axes.set(xlim=(0, max(flows[-1], 1)), ylim=(low - margin, high + margin))
    chart.x_label("Flow, m³/s")
    return chart


def _flags(flags: pl.DataFrame) -> Iterator[Block]:
    columns = [
        PLANT,
        Column("curve", "Curve"),
        Column("problem", "Problem"),
        Column("size", "By", "", 2),
        Column("unit", "Unit"),
        Column("downstream_level_m", "Family", "m", 1),
        Column("flow_m3s", "At flow", "m³/s", 0),
        Column("volume_hm3", "At volume", "hm³", 1),
    ]
    if flags.height:
        yield Text(
            "These are used as given. Sizes are in metres, or a share of 1 for a hill chart."
        )
        yield table(flags, [column for column in columns if flags[column.name].count()])
