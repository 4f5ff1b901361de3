"""Curves that are fitted to measurements, and their use in a study."""

from datetime import datetime, timedelta

import pytest

import tailrace


def test_a_fit_and_a_study_can_choose_the_measured_tailrace(cli, river, home):
    """Synthetic readings put the tailrace 10 m above the cadastre's, and productivity 10% below."""
    (river / "plants.csv").write_text(
        "plant,volume_max_hm3,initial_volume_hm3,productivity_mw_per_m3s_m,forebay_a0,tailrace_m\n"
        "a,100,50,0.01,110,10\n"
    )
    (river / "units.csv").write_text("plant,unit,power_max_mw,flow_max_m3s\na,1,100,100\n")
    first = datetime.fromisoformat("2029-06-01T00:00+00:00")
    readings = (
        f"a,{(first + timedelta(hours=n)).isoformat()},1,110,20,{flow},0,{0.009 * flow * 90}\n"
        for n, flow in enumerate(list(range(20, 101)) * 3)
    )
    header = "plant,start,hours,forebay_m,tailrace_m,turbined_m3s,spilled_m3s,power_mw\n"
    (river / "measurements.csv").write_text(header + "".join(readings))
    assert cli("ingest", river).status == 0

    assert cli("fit", "--measured").status == 0
    assert tailrace.sql("SELECT bool_and(measured) FROM fpha_quality", workspace=home).item()
    for curves, profit in (("cadastre", 5800), ("measured", 5800 * 0.9 * 0.9)):
        run = tailrace.run(river / "day.toml", {"curves": curves}, workspace=home)
        assert (run.status, run.row["violations"]) == ("optimal", 0)
        assert run.row["objective"] == pytest.approx(profit, rel=1e-3)
