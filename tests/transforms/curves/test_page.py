"""The page of a fit, on synthetic systems."""

from datetime import date, timedelta

from tailrace.flows.report.curves import render_curves
from tailrace.transforms.curves.fit import FitOptions, fit_system

PLANTS = """plant,name,volume_max_hm3,forebay_a0,forebay_a1,forebay_a2,tailrace_m,capacity_mw,\
productivity_mw_per_m3s_m
a,<b>Upper</b>,100,100,0.1,-0.001,20,50,0.009
b,Lower,0,20,0,0,0,10,0.009
"""
MEASUREMENTS = "plant,date,outflow_m3s,tailrace_m\n" + "".join(
    f"a,{date(2025, 1, 1) + timedelta(day)},{day % 50},{21 + day % 50 / 100}\n" for day in range(99)
)


def test_the_page_shows_plants_measurements_and_flags(own_tables):
    tables = own_tables(plants=PLANTS, measurements=MEASUREMENTS)
    html = render_curves(tables | fit_system(tables, FitOptions(measured=True)))
    for heading in ("Plant b (Lower)", "Every plant", "Measurements", "Flagged polynomials"):
        assert f"<h2>{heading}</h2>" in html
    assert html.count("<img") == 2 * 4 + 1
    assert "<b>Upper" not in html


def test_a_system_with_no_units_says_so(own_tables):
    tables = own_tables(plants="plant,volume_max_hm3,productivity_mw_per_m3s\nlake,10,0.5\n")
    assert "there are no curves" in render_curves(tables | fit_system(tables))
