import polars as pl
import pytest

from tailrace.flows.report import portfolio, power, river, summary, system, units, water
from tailrace.flows.report.blocks import Callout, Charts, Text
from tailrace.flows.report.formats import format_amount, format_number
from tailrace.flows.report.run_data import RunData
from tests.flows.report.synthetic import MIDNIGHT, make_run, plant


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


def texts(blocks):
    return " ".join(block.text for block in blocks if isinstance(block, Text | Callout))


def summary_of(**row):
    blocks = list(summary.summary(RunData(make_run(**row))))
    return {tile.label: tile.value for tile in blocks[0].tiles}, texts(blocks)


def test_local_figures_stand_beside_the_proved_ones():
    tiles, text = summary_of(proved_bound=8080.0, proved_gap=0.01, bound_note="It covers all.")
    assert list(tiles.items())[1:5] == [
        ("Proved bound", "8,080"),
        ("Proved gap", "1.000%"),
        ("Local bound", "8,004"),
        ("Local gap", "0.050%"),
    ]
    assert text.startswith("It covers all. Local figures")


def test_a_run_with_no_proof_says_why():
    tiles, text = summary_of(bound_note="Pumps have no proof.", bound=None, gap=None)
    assert (tiles["Proved bound"], "Local bound" in tiles) == ("none", False)
    assert text.startswith("Pumps have no proof.")


def test_another_kind_of_study_shows_its_own_note():
    tiles, text = summary_of(kind="futures", bound_note="Productivity is constant.")
    assert list(tiles)[:3] == ["Objective", "Bound", "Gap"]
    assert text == "Productivity is constant."


@pytest.mark.parametrize(
    ("section", "limit", "words"),
    [
        (portfolio.positions, 60, "first 60 of 61 positions"),
        (portfolio.prices, 40, "40 of 41 paths"),
        (system.reserves, 8, "8 of 9 areas"),
    ],
)
def test_a_section_that_is_cut_short_says_so(section, limit, words):
    def text(count):
        names = "contract", "scenario", "prices", "area"
        values = "sold_mw", "bought_mw", "price", "revenue", "probability", "cvar", "up_mw"
        row = dict.fromkeys((*values, "up_required_mw", "hours"), 1.0)
        row |= {"start": MIDNIGHT, "point": 1, "down_required_mw": 0.0}
        rows = pl.DataFrame([row | dict.fromkeys(names, str(n)) for n in range(count)])
        tables = dict.fromkeys(("positions", "frontier", "scenario_prices"), rows)
        tables["reserve_schedule"] = rows.drop("scenario")
        tables["run_scenarios"] = rows["scenario", "prices", "probability"]
        return texts(section(RunData(make_run() | tables)))

    assert text(limit) == ""
    assert words in text(limit + 1)
