"""The report on a system's fitted production curves (FPHA), as one offline HTML page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tailrace.aliases import Row, Tables
from tailrace.flows.report.blocks import Block, Charts, Column, Table, Text, Tile, Tiles
from tailrace.flows.report.charts import Chart, set_min_span
from tailrace.flows.report.formats import format_count, format_number, format_percent
from tailrace.flows.report.page import render_page
from tailrace.flows.report.palette import GREY, INK, SERIES, tint
from tailrace.transforms.curves.fpha import curve_mw
from tailrace.transforms.curves.measured.fit import with_measured
from tailrace.transforms.curves.measured.readings import MAX_READINGS as MAX_FITTED_READINGS
from tailrace.transforms.curves.measured.readings import point_of_readings, readings_by_plant
from tailrace.transforms.curves.physics import Plant, Point
from tailrace.transforms.curves.plants import build_plants

# Charting more plants, or more readings of each, shows more but makes a heavier page.
CHARTED_PLANTS = 3
MAX_READINGS = 1500
WHOLE_PLANT = pl.col("units_on").is_null()
PLANT_COLUMN = Column("label", "Plant")


def render_curves(tables: Tables) -> str:
    """Return the page for one system. `tables` holds its input tables and those of its fit.

    The page charts the largest plants, and those with the largest error.
    """
    cadastre = build_plants(tables)
    names = pl.DataFrame(
        [(name, plant.label, plant.capacity_mw) for name, plant in cadastre.items()],
        schema={"plant": pl.String, "label": pl.String, "capacity_mw": pl.Float64},
        orient="row",
    )

    def with_labels(name: str) -> pl.DataFrame:
        return tables[name].join(names, "plant", maintain_order="left")

    quality = with_labels("fpha_quality").filter(WHOLE_PLANT)
    worst_first = quality.sort("mean_error_pct", descending=True, maintain_order=True)
    largest = quality.sort("capacity_mw", descending=True, maintain_order=True)
    chosen = [*largest["plant"][:CHARTED_PLANTS], *worst_first["plant"][:CHARTED_PLANTS]]
    sections = {
        "Summary": _summary(worst_first, tables),
        **{f"Plant {cadastre[n].label}": _plant_section(cadastre[n], tables) for n in chosen},
        "Every plant": _error_table(worst_first),
        "Measurements": _measurements(with_labels("measured_quality"), cadastre, tables, chosen),
        "Flagged polynomials": _flags(with_labels("curve_flags")),
    }
    subtitle = f"{format_count(names.height, 'plant')}, {quality.height:,} with generating units"
    return render_page(f"Curves of {tables['plants']['system'].first()!s}", [subtitle], sections)


def _summary(worst_first: pl.DataFrame, tables: Tables) -> Iterator[Block]:
    if worst_first.is_empty():
        yield Text("No plant of this system has generating units, so there are no curves.")
        return
    errors = worst_first["mean_error_pct"].to_numpy()
    high = float(np.quantile(errors, 0.95, method="nearest"))
    flagged = tables["curve_flags"]["plant"].n_unique()
    yield Tiles(
        [
            Tile("Median error", format_percent(float(np.median(errors)))),
            Tile("95th percentile of error", format_percent(high)),
            Tile("Largest error", format_percent(errors.max())),
            Tile("Planes per plant", format_number(worst_first["planes"].to_numpy().mean(), 1)),
            Tile("Flagged plants", format_number(flagged), tone="warning" if flagged else "plain"),
        ]
    )
    yield Text(
        "Each plant's production function is approximated by planes (FPHA) over a range of "
        "volumes. Its mean error is Σ|power on the planes − exact power| / Σ exact power, with no "
        "spill, at points in that range that the fit did not use."
    )
    if len(errors) > 2 * CHARTED_PLANTS:
        chart = Chart("Mean error of each plant", "%", x_label="Plants, worst first", wide=True)
        chart.axes.bar(np.arange(1, len(errors) + 1), errors, color=SERIES[0])
        chart.axes.set_xlim(0, len(errors) + 1)
        yield Charts([chart])


def _plant_section(plant: Plant, tables: Tables) -> Iterator[Block]:
    quality = tables["fpha_quality"].filter(WHOLE_PLANT, plant=plant.plant).row(0, named=True)
    plant = with_measured(plant, tables) if quality["measured"] else plant
    planes = tables["fpha_planes"].filter(WHOLE_PLANT, plant=plant.plant)

    def corner(volume_end: str, tailrace_end: str) -> Point:
        level = quality[f"downstream_{tailrace_end}_m"]
        return Point(
            quality[f"volume_{volume_end}_hm3"],
            downstream_level_m=np.nan if level is None else level,
            lateral_m3s=quality[f"lateral_{tailrace_end}_m3s"],
        )

    corners = {"At maximum head": corner("max", "min"), "At minimum head": corner("min", "max")}
    if len({float(plant.net_head_m(at)) for at in corners.values()}) == 1:
        corners = {"Exact": corner("max", "min")}
    low, high = (format_number(quality[f"volume_{end}_hm3"], 1) for end in ("min", "max"))
    volumes = f"at {low}" if low == high else f"from {low} to {high}"
    units = format_count(len(plant.units), "unit")
    yield Text(
        f"The plant has {format_number(plant.capacity_mw)} MW in {units}. Its curve has "
        f"{format_count(planes.height, 'plane')}, fitted {volumes} hm³, with a mean error of "
        f"{format_percent(quality['mean_error_pct'])}."
    )
    ratio = Chart("Productivity", "MW per m³/s", x_label="Turbined flow, m³/s")
    error = Chart("Power on the planes minus exact power", "MW", x_label="Turbined flow, m³/s")
    for (label, at), colour in zip(corners.items(), SERIES, strict=False):
        flows = np.linspace(0.01, 1, 200) * max(float(plant.max_turbined_m3s(at)), 1e-6)
        running = replace(at, turbined_m3s=flows)
        exact, curve = plant.power_mw(running), curve_mw(planes, running)
        ratio.line(flows, exact / flows, colour, label, linewidth=1.6)
        ratio.line(flows, curve / flows, INK, mark="dashed", linewidth=0.9)
        error.line(flows, curve - exact, colour, label if len(corners) > 1 else "", linewidth=1.4)
    ratio.add_legend("Planes", INK, "dashed")
    set_min_span(ratio.axes, 1e-4)
    set_min_span(error.axes, 0.01)
    yield Charts([ratio, error, _tailrace_chart(plant, quality), _forebay_chart(plant)])


def _tailrace_chart(plant: Plant, quality: Row) -> Chart:
    chart = Chart("Tailrace level", "m", x_label="Flow, m³/s")
    flows = np.linspace(0, 2 * quality["spill_max_m3s"], 200)
    families = plant.tailrace.families
    for position, family in enumerate(families, start=1):
        colour = tint(SERIES[0], 0.25 + 0.75 * position / len(families))
        chart.line(flows, family.level_m(flows), colour, linewidth=1.4)
        if len(families) > 1 and position in (1, len(families)):
            level = format_number(family.downstream_level_m, 1)
            chart.add_legend(f"Downstream reservoir at {level} m", colour, "line")
    set_min_span(chart.axes, 0.1)
    return chart


def _forebay_chart(plant: Plant) -> Chart:
    chart = Chart("Forebay level", "m", x_label="Volume, hm³")
    volumes = np.linspace(plant.volume_min_hm3, plant.volume_max_hm3, 200)
    marker = "o" if plant.volume_min_hm3 == plant.volume_max_hm3 else ""
    chart.line(volumes, plant.forebay_m(volumes), SERIES[0], marker=marker)
    set_min_span(chart.axes, 0.1)
    return chart


def _error_table(worst_first: pl.DataFrame) -> Iterator[Block]:
    columns = [
        PLANT_COLUMN,
        Column("capacity_mw", "Capacity", "MW", 0),
        Column("volume_min_hm3", "Fitted from volume", "hm³", 1),
        Column("volume_max_hm3", "To volume", "hm³", 1),
        Column("planes", "Planes", "", 0),
        Column("mean_error_pct", "Mean error", "%", 3),
        Column("max_error_pct", "Maximum error", "%", 3),
        Column("spill_error_pct", "Mean error with spill", "%", 3),
    ]
    if worst_first.height:
        yield Table(worst_first, columns)


def _measurements(
    quality: pl.DataFrame, plants: Mapping[str, Plant], tables: Tables, preferred: Sequence[str]
) -> Iterator[Block]:
    if quality.is_empty():
        return
    yield Text(
        "Errors are medians over readings not used in the fit, in the quantity's unit. A plant "
        f"with more than {MAX_FITTED_READINGS:,} readings is fitted on a sample of that many."
    )
    columns = [
        PLANT_COLUMN,
        Column("quantity", "Quantity"),
        Column("readings", "Readings", "", 0),
        Column("outliers", "Outliers", "", 0),
        Column("cadastre_error", "Error of the cadastre's curve", "", 3),
        Column("measured_error", "Error of the measured curve", "", 3),
    ]
    yield Table(quality, columns)
    if "measurements" in tables:
        gauged = quality.filter(quantity="tailrace_m")["plant"].to_list()
        gauged.sort(key=lambda name: name not in preferred)
        charted = {name: plants[name] for name in gauged[: 2 * CHARTED_PLANTS]}
        found = readings_by_plant(charted, tables["measurements"])
        yield Charts(_readings_chart(plant, tables, rows) for plant, rows in found)
        if len(charted) < len(gauged):
            yield Text(f"The charts show {len(charted)} of {len(gauged)} measured tailraces.")


def _readings_chart(cadastre: Plant, tables: Tables, readings: pl.DataFrame) -> Chart:
    rows = readings.drop_nulls("tailrace_m")
    rows = rows.gather_every(step := rows.height // MAX_READINGS + 1)
    measured_m3s = cadastre.tailrace_flow_m3s(point_of_readings(rows))
    levels = rows["tailrace_m"].to_numpy()
    unit = "m, with the downstream reservoir at its median level"
    chart = Chart(f"Tailrace level of {cadastre.label}", unit, x_label="Flow, m³/s")
    chart.axes.plot(measured_m3s, levels, ".", color=GREY, markersize=2)
    chart.add_legend("Readings" if step == 1 else f"One reading in {step}", GREY)
    flows = np.linspace(0, np.quantile(measured_m3s, 0.998), 200)
    downstream_m = rows.select(pl.median("downstream_level_m").fill_null(np.nan)).item()
    shown = [np.nanquantile(levels, [0.1, 0.9])]
    for plant, colour, label in (
        (cadastre, SERIES[1], "Cadastre"),
        (with_measured(cadastre, tables), SERIES[0], "Measured"),
    ):
        shown.append(plant.tailrace.level_m(flows, downstream_m))
        chart.line(flows, shown[-1], colour, label, linewidth=1.6)
    # The axes follow the curves and the central readings, so that outliers cannot stretch them.
    low, high = np.concatenate(shown).min(), np.concatenate(shown).max()
    margin = max(high - low, 0.5) / 3
    chart.axes.set(xlim=(0, max(flows[-1], 1)), ylim=(low - margin, high + margin))
    return chart


def _flags(flags: pl.DataFrame) -> Iterator[Block]:
    columns = [
        PLANT_COLUMN,
        Column("curve", "Curve"),
        Column("problem", "Problem"),
        Column("size", "Size", "", 2),
        Column("unit", "Generating unit"),
        Column("downstream_level_m", "At downstream level", "m", 1),
        Column("flow_m3s", "At flow", "m³/s", 0),
        Column("volume_hm3", "At volume", "hm³", 1),
    ]
    if flags.height:
        yield Text(
            "These polynomials behave in a way that is not physical, but are used as given. The "
            "size of a problem is in metres, or in efficiency from 0 to 1 for a hill chart."
        )
        yield Table(flags, [column for column in columns if flags[column.name].count()])
