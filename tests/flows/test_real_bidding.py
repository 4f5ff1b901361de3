"""Offers for real plants, with scenarios drawn from OMIE's files."""

import polars as pl

import tailrace

STUDY = """
kind = "bidding"
plants = ["33", "34"]
start = 2025-10-11T00:00:00-03:00
timezone = "Europe/Madrid"
periods = 8
step = "15min"
price = "OMIE/ES"

[scenarios]
branches = [2, 1, 1]
"""


def test_real_plants_bid_on_omie_days_before_the_start(data, home, tmp_path):
    days = [data / "omie" / "marginalpdbc" / f"marginalpdbc_202510{n:02}.1" for n in (6, 7, 8, 12)]
    tailrace.ingest(data / "cepel" / "dessem-2025-10-11", *days, workspace=home)
    (study := tmp_path / "bids.toml").write_text(STUDY, "utf-8")
    done = tailrace.run(study, workspace=home)

    assert (done.status, done.row["violations"], done.row["currency"]) == ("optimal", 0, "EUR")
    assert done.row["power_error_pct"] <= 0.1
    scenarios = done.table("run_scenarios")
    assert set(scenarios["prices"]) < {"2025-10-06", "2025-10-07", "2025-10-08"}
    assert sorted(round(3 * p, 6) for p in scenarios["probability"]) == [1, 2]
    sheet = pl.read_csv((done.report.parent / "bids.csv").read_bytes())
    assert set(sheet["minutes"]) == {15}
    assert (sheet["block_mw"] > 0).all()
    assert "Bid curves" in done.report.read_text("utf-8")
