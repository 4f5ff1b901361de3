"""Small synthetic runs whose totals can be worked out by hand, and a reader for their pages."""

from datetime import UTC, datetime, timedelta
from html.parser import HTMLParser

import polars as pl

from tailrace.warehouse.schemas import results

MIDNIGHT = datetime(2025, 10, 11, 3, tzinfo=UTC)


def plant(plant, name, downstream=None, capacity_mw=100.0, **others):
    return {
        "plant": plant,
        "name": name,
        "downstream": downstream,
        "travel_hours": 1.5,
        "units": 2,
        "capacity_mw": capacity_mw,
        "volume_min_hm3": 10.0,
        "volume_max_hm3": 90.0,
        "initial_volume_hm3": 50.0,
        "end_volume_hm3": 45.0,
    } | others


PAIR = (plant("1", "Upper", "2", drowned_by="2"), plant("2", "Lower", capacity_mw=80.0))


def finding(kind, rule, amount, **others):
    where = {"plant": "1", "start": MIDNIGHT, "hours": 1.0, "measure": "hm³"}
    return {"kind": kind, "rule": rule, "amount": amount} | where | others


def make_run(plants=PAIR, periods=4, hours=0.5, start=MIDNIGHT, units=("G1", "G2"), **row):
    """Return a run whose plants plan 40 MW (exactly 39 MW) at a price of 100 in odd periods."""
    times = [{"start": start + timedelta(hours=n * hours), "hours": hours} for n in range(periods)]
    hydro = [
        when
        | {
            "plant": each["plant"],
            "turbined_m3s": 50.0 * (n % 2),
            "spilled_m3s": 100.0,
            "volume_hm3": 49.0 - n % 40,
            "forebay_m": 300.0 - 50 * position,
            "tailrace_m": 251.0 - 50 * position,
            "power_mw": 40.0 * (n % 2),
            "exact_power_mw": 39.0 * (n % 2),
        }
        for position, each in enumerate(plants)
        for n, when in enumerate(times)
    ]
    states = [
        {key: period[key] for key in ("plant", "start", "hours")}
        | {"unit": unit, "state": "maintenance", "power_mw": 0.0}
        | (
            {"state": "generating" if period["power_mw"] else "off", "power_mw": period["power_mw"]}
            if unit == units[0]
            else {}
        )
        for period in hydro
        for unit in units
    ]
    run = {
        "study": "synthetic",
        "kind": "self-schedule",
        "status": "optimal",
        "objective": 8000.0,
        "bound": 8004.0,
        "gap": 0.0005,
        "power_error_pct": 2.564,
        "violations": 0,
        "currency": "BRL",
        "system": "toy",
        "timezone": "America/Sao_Paulo",
        "created_at": MIDNIGHT,
    }
    return {
        "runs": results.RUNS.from_rows([run | row]).with_columns(run_id=pl.lit("run-7")),
        "run_plants": results.RUN_PLANTS.from_rows(list(plants)),
        "run_prices": results.RUN_PRICES.from_rows(
            [when | {"price": 100.0 if n % 2 else -5.0} for n, when in enumerate(times)]
        ),
        "hydro_schedule": results.HYDRO_SCHEDULE.from_rows(hydro),
        "unit_schedule": results.UNIT_SCHEDULE.from_rows(states),
        "findings": results.FINDINGS.empty(),
        "run_notes": results.RUN_NOTES.from_rows([{"note": "Inflows are invented."}]),
        "run_inputs": results.RUN_INPUTS.from_rows(
            [
                {"kind": "batch", "name": "prices", "version": "b1"},
                {"kind": "batch", "name": "prices", "version": "b2"},
                {"kind": "package", "name": "highspy", "version": "1.16"},
            ]
        ),
    }


class Page(HTMLParser):
    """A parsed HTML page, with its tags, addresses, text, headings and table rows."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.headings, self.rows = [], [], [], []
        self._words, self._cell = [], 0
        self.feed(html)
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "srcset", "href")]
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "h2"):
            self._cell = len(self._words)

    def handle_endtag(self, tag):
        if tag in ("td", "h2"):
            found = self.headings if tag == "h2" else self.rows[-1]
            found.append("".join(self._words[self._cell :]))

    def handle_data(self, data):
        if self.lasttag != "style":
            self._words.append(data)
