import polars as pl
import pytest

from tailrace.flows.report import power, river, summary, units, water
from tailrace.flows.report.blocks import Charts
from tailrace.flows.report.formats import format_amount, format_number
from tailrace.flows.report.run_data import RunData
from tests.flows.report.synthetic import make_run, plant


def charts(blocks):
    return [chart for block in blocks if isinstance(block, Charts) for chart in block.charts]


def test_the_largest_plants_are_charted_and_all_are_counted():
    run = RunData(make_run([plant(str(n), f"P{n}", capacity_mw=50.0 + n) for n in range(11)]))
    (chart,) = charts(power.power_and_price(run))
    labels = [entry.label for entry in chart.legend]
    assert (labels[0], labels[8]) == ("P10 (10)", "3 other plants")
    assert chart.axes.dataLim.ymax == 11 * 40
    assert "8 largest of 11 plants" in next(water.volumes(run)).text
    assert len(next(summary.totals_by_plant(run)).rows) == 11


def test_volumes_run_from_the_initial_one_to_each_period_end():
    line = charts(water.volumes(RunData(make_run())))[0].axes.lines[0]
    assert line.get_xydata().tolist() == [[0, 50], [0.5, 49], [1, 48], [1.5, 47], [2, 46]]


def test_a_drowned_tailrace_is_drawn_with_the_next_forebay():
    tailrace, reservoir = charts(water.levels(RunData(make_run())))[0].panels[1].lines
    assert ({*tailrace.get_ydata()}, {*reservoir.get_ydata()}) == ({251}, {250})


def test_the_unit_chart_orders_units_scales_power_and_accepts_new_states():
    tables = make_run(units=("G10", "G2"))
    tables["unit_schedule"] = tables["unit_schedule"].with_columns(
        pl.col("state").replace("off", "condenser")
    )
    chart = charts(units.states(RunData(tables)))[0]
    assert [label.get_text() for label in chart.axes.get_yticklabels()] == ["G2", "G10"]
    assert [entry.label for entry in chart.legend][:3] == ["Generating", "Maintenance", "Condenser"]
    (power_bar,) = chart.axes.collections[-1].get_paths()
    filled = [power_bar.contains_point((hour, 1)) for hour in (0.25, 0.75, 1.25, 1.75)]
    assert filled == [False, True, False, True]
    assert power_bar.get_extents().height == pytest.approx(units.BAR_HEIGHT * 40 / 50)


def test_tributaries_run_beside_the_main_river_and_rivers_stay_apart():
    links = {"side": "mouth", "mouth": None, "top": "mid", "mid": "mouth", "alone": "99"}
    run = RunData(make_run([plant(name, name, below) for name, below in links.items()]))
    *_, diagram = river.diagram(run)
    assert [
        [(node.label, node.lane, node.next_lane) for node in each] for each in diagram.rivers
    ] == [
        [("top", 0, 0), ("mid", 0, 0), ("side", 1, 0), ("mouth", 0, None)],
        [("alone", 0, None)],
    ]
    assert diagram.rivers[1][0].link == "1.5 h to plant 99 (not in the study)"


def test_numbers_have_no_negative_zero_and_keep_small_amounts():
    assert [format_number(-0.001, 2), format_number(-1234.5, 1), format_number(float("nan"))] == [
        "0.00",
        "−1,234.5",
        "–",
    ]
    assert [
        format_amount(1200.0),
        format_amount(0.00125),
        format_amount(10.0),
        format_amount(1e-9),
    ] == [
        "1,200",
        "0.00125",
        "10",
        "0",
    ]
