import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import polars as pl
import pytest

from tailrace.flows.report import render, render_chart_images
from tailrace.warehouse.schemas.results import FINDINGS, RUN_FIGURES
from tests.flows.report.synthetic import MIDNIGHT, PAIR, Page, finding, make_run, plant

UNSOLVED = dict.fromkeys(("objective", "bound", "gap", "power_error_pct", "violations"))


def unsolved(**row):
    tables = make_run(**UNSOLVED, **row)
    return {name: tables[name] for name in tables if name.startswith("run")}


@pytest.fixture(scope="module")
def page():
    return Page(render(make_run()))


def test_the_summary_gives_the_status_and_key_figures(page):
    assert "synthetic optimal (local; no proved gap)" in page.text
    assert "11 Oct 2025 00:00 to 11 Oct 2025 02:00 · 4 periods of 30 min" in page.text
    assert "Objective 8,000 BRL Proved bound none Local bound 8,004 BRL" in page.text
    assert "Local gap 0.050% Power error 2.564% Violations 0 No bound is proved" in page.text
    assert "Energy 80 MWh" in page.text


def test_totals_by_plant_weigh_each_period_by_its_hours(page):
    volumes = ["50.00", "46.00", "45.00", "+1.00"]
    assert ["Upper (1)", "100", "40", "4,000", "2", "0.72", *volumes] in page.rows
    assert ["Total", "180", "80", "8,000", "4", "1.44", "", "", "", ""] in page.rows
    assert ["Upper (1)", "40.0", "39.0", "2.564", "+1.00"] in page.rows


def test_a_drowned_plant_is_marked_and_shown_with_the_next_reservoir(page):
    assert "drowned · 1.5 h to Lower" in page.text
    assert page.text.count("Reservoir of") == page.text.count("Reservoir of Lower (2)") == 1


def test_assumptions_and_inputs_are_listed(page):
    assert "Inflows are invented." in page.text
    assert ["prices", "b1, b2"] in page.rows
    assert "Run run-7" in page.text
    assert "highspy 1.16" in page.text


def test_the_page_is_self_contained(page):
    assert page.tags.count("img") == 10
    assert all(address.startswith(("data:image/", "#")) for address in page.addresses)
    assert not {"script", "link"} & {*page.tags}


def test_an_infeasible_run_begins_with_its_remedies():
    tables = unsolved(status="infeasible", message="No schedule meets every limit.")
    tables["findings"] = FINDINGS.from_rows(
        [
            finding("conflict", "minimum outflow", 12.5, remedy=2, measure="m³/s"),
            finding("conflict", "end volume", 3366.29, remedy=1),
        ]
    )
    page = Page(render(tables))
    assert page.headings == [
        "Summary",
        "Remedies",
        "River diagram",
        "Assumptions",
        "Inputs and versions",
    ]
    assert "any one of these 2 remedies" in page.text
    assert [row[1:3] for row in page.rows if row][:2] == [
        ["end volume", "3,366.29 hm³"],
        ["minimum outflow", "12.5 m³/s"],
    ]
    assert render_chart_images(tables) == {}


def test_a_failed_run_needs_only_its_own_row():
    page = Page(render({"runs": unsolved(status="failed", message="Time ran out.")["runs"]}))
    assert page.headings == ["Summary", "Inputs and versions"]
    assert "Time ran out." in page.text


def test_violations_and_slack_are_listed_separately_and_repeats_are_merged():
    tables = unsolved()
    tables["findings"] = FINDINGS.from_rows(
        [
            finding("violation", "greatest flow", 1.0, unit="G1"),
            finding("violation", "greatest flow", 2.0, unit="G1", start=MIDNIGHT.replace(hour=6)),
            finding("slack", "end volume", 0.25, plant="2"),
        ]
    )
    page = Page(render(tables))
    assert "2 checks failed" in page.text
    assert "Soft limits were relaxed, with a penalty, at 1 location." in page.text
    when = ["11 Oct 2025 00:00", "11 Oct 2025 04:00", "2"]
    assert ["Upper (1), unit G1", "greatest flow", "2 hm³", *when] in page.rows


def test_a_frozen_level_is_priced_and_only_the_first_scenario_counts():
    tables = make_run()
    hydro = tables["hydro_schedule"]
    tables["hydro_schedule"] = pl.concat(
        [hydro, hydro.with_columns(scenario=pl.lit("arid"), power_mw=0.0)]
    )
    figure = {"figure": "revenue overstated by the frozen level", "value": 200.0, "unit": "BRL"}
    tables["run_figures"] = RUN_FIGURES.from_rows([figure])
    page = Page(render(tables))
    assert "2 scenarios" in page.text
    assert "only the first scenario, base." in page.text
    assert "earns 200 BRL less than planned" in page.text
    assert ["Upper (1)", "40.0", "39.0", "+1.0", "+100", "250.00", "250.00"] in page.rows


def test_names_are_not_read_as_html_or_formulas():
    script, formula = "<script>alert(1)</script>", "$x^{$"
    plants = [plant("1", script, "2", drowned_by="2"), plant("2", f"_{formula}$a^{{$", None, 200.0)]
    tables = make_run(
        plants, units=(formula, "_a"), study=script, message=script, currency=formula, system=script
    )
    page = Page(render(tables))
    assert "script" not in page.tags
    assert f"Planned power by plant _{formula}$a^{{$ (2) {script} (1)" in page.text
    images = render_chart_images(tables)
    assert [*images] == ["Power and price", "Volumes", "Units", "Planned and exact power"]
    assert all(image.startswith(b"\x89PNG") for image in images.values())


def test_one_idle_period_with_no_price_levels_or_target():
    tables = make_run([plant("1", "Only", end_volume_hm3=None)], periods=1, hours=0.25)
    del tables["run_prices"]
    tables["hydro_schedule"] = tables["hydro_schedule"].with_columns(
        forebay_m=pl.lit(None, pl.Float64), tailrace_m=pl.lit(None, pl.Float64)
    )
    page = Page(render(tables))
    assert "1 period of 15 min" in page.text
    assert "Levels" not in page.headings
    assert ["Only (1)", "100", "0", "0", "0.09", "50.00", "49.00"] in page.rows


def test_threads_draw_what_one_thread_draws_and_change_no_settings():
    tables, before = make_run(PAIR[1:]), matplotlib.rcParams.copy()
    del tables["unit_schedule"]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(render_chart_images, [tables] * 2))
    assert together == [render_chart_images(tables)] * 2
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_the_report_imports_no_solver_orchestrator_or_pyplot():
    code = "import sys, tailrace.flows.report; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"prefect", "linopy", "matplotlib.pyplot"} & {*loaded}
