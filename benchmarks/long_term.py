"""DP and NDP on the paper's plants and on real cascades: cost, time and memory."""

import sys
import tracemalloc
from datetime import datetime
from typing import Any

import polars as pl
from threadpoolctl import threadpool_limits

from benchmarks.common import DATA, heading, peak_gb, row, run_parts, skip_without, timed
from benchmarks.long_term_cases import PAPER, REFERENCE_MW, optimum, paper_case, read_deck, thermal
from tailrace.models.case.keys import Inputs
from tailrace.models.studies.long_term.setup import set_up
from tailrace.models.studies.long_term.study import LongTerm

# From Furnas to Água Vermelha: four reservoirs and five run-of-river plants.
RIO_GRANDE = ["6", "7", "8", "9", "10", "11", "12", "17", "18"]
# The Paranaíba's reservoirs, and then the Grande's, in the order in which cases add them.
RESERVOIRS = ["24", "31", "33", "25", "6", "7", "17", "18"]
INITIAL_FILL = 0.8

Keys = dict[str, Any]
failures: list[str] = []


def cascade_case(deck: Inputs, plants: list[str], year: int, shape: str = "quadratic") -> Keys:
    """Return keys for May to April on the deck's curves, with a demand of the plants' capacity."""
    rows = deck.tables["plants"].filter(pl.col("plant").is_in(plants))
    volumes = {
        plant: {"initial_volume_hm3": empty + INITIAL_FILL * (full - empty)}
        for plant, empty, full in rows.select("plant", "volume_min_hm3", "volume_max_hm3").rows()
    }
    demand = deck.tables["units"].filter(pl.col("plant").is_in(plants))["power_max_mw"].sum()
    return {
        "start": datetime.fromisoformat(f"{year}-05-01"),
        "plants": plants,
        "operating_limits": False,
        "thermal": thermal(demand, shape),
        "plant": volumes,
    }


def solve(inputs: Inputs, keys: Keys, method: str, **more: Any) -> dict[str, Any]:
    """Return a method's row of `policies`, with the CPU time of the whole study."""
    result, _, cpu = timed(lambda: LongTerm(**keys | more, methods=[method]).run(inputs))
    own, *others = result.tables["policies"].to_dicts()
    require(result.violations == 0, f"{method} on {keys.get('plants')}: {result.message}")
    numbers = result.tables["policy_weights"].height
    return own | {"cpu": cpu, "numbers": numbers, "others": others}


def nlp_optimum(inputs: Inputs, keys: Keys) -> float:
    setup = set_up(LongTerm(**keys), inputs)
    return optimum(setup.case, setup.test_m3s[:, :, 0])


def require(met: bool, what: str) -> None:
    if not met:
        failures.append(what)


def excess_pct(cost: float, reference: float) -> float:
    return 100 * (cost / reference - 1)


def paper(deck: Inputs) -> None:
    columns = "DP MW", "Reference MW", "Off %", "NDP over DP %, worst of 5 seeds", "DP s", "NDP s"
    heading("The paper's eight plant-years", "Case", *columns)
    for name, year in ((name, year) for name in PAPER for year in (1952, 1981)):
        keys, inputs = paper_case(deck, name, year)
        dp, reference = solve(inputs, keys, "dp"), REFERENCE_MW.get((name, year))
        seeds = [solve(inputs, keys, "ndp", ndp={"seed": seed}) for seed in range(5)]
        worst = max(excess_pct(ndp["cost"], dp["cost"]) for ndp in seeds)
        off = excess_pct(dp["hydro_mw"], reference) if reference else 0
        require(worst <= 0.3 and abs(off) <= 2, f"{name} {year}")
        against = (reference, f"{off:+.2f}") if reference else ("", "")
        times = f"{dp['cpu']:.1f}", f"{seeds[0]['cpu']:.1f}"
        row(f"{name} {year}", f"{dp['hydro_mw']:.1f}", *against, f"{worst:+.3f}", *times)


def cascades(deck: Inputs) -> None:
    heading("Cascades, % over a nonlinear programme", "Case", "DP", "NDP", "NDP s")
    for name, plants, year, shape in (
        ("Emborcação and Itumbiara", RESERVOIRS[:2], 1952, "quadratic"),
        ("Emborcação and Itumbiara", RESERVOIRS[:2], 1981, "merit-order"),
        ("Rio Grande", RIO_GRANDE, 1952, "quadratic"),
        ("Rio Grande", RIO_GRANDE, 1952, "merit-order"),
        ("Rio Grande", RIO_GRANDE, 1981, "quadratic"),
        ("Rio Grande", RIO_GRANDE, 1981, "merit-order"),
    ):
        keys, case = cascade_case(deck, plants, year, shape), f"{name} {year}, {shape}"
        best, ndp = nlp_optimum(deck, keys), solve(deck, keys, "ndp")
        dp = solve(deck, keys, "dp")["cost"] if len(plants) == 2 else None
        require(excess_pct(ndp["cost"], min(best, dp or best)) <= 1, case)
        over = (f"{excess_pct(cost, best):+.3f}" if cost else "" for cost in (dp, ndp["cost"]))
        row(case, *over, f"{ndp['cpu']:.0f}")


def uncertainty(deck: Inputs) -> None:
    title = "Trained on 1931 to 1990 and tested on 1991 to 2015"
    heading(title, "Case", "Mean cost", "Against its rule curve %", "Seconds")
    years = {"train_years": [1931, 1990], "test_years": [1991, 2015]}
    for name, plants, method in (
        ("Emborcação", RESERVOIRS[:1], "dp"),
        ("Emborcação", RESERVOIRS[:1], "ndp"),
        ("Rio Grande", RIO_GRANDE, "ndp"),
    ):
        found = solve(deck, cascade_case(deck, plants, 2018) | years, method)
        against = excess_pct(found["cost"], found["others"][0]["cost"])
        require(against < 0, f"{name} under uncertainty")
        row(f"{name}, {method}", f"{found['cost']:,.0f}", f"{against:+.1f}", f"{found['cpu']:.0f}")


def scaling(deck: Inputs) -> None:
    columns = "Method", "% over the programme", "Seconds", "Working MB", "Numbers stored"
    heading("Finer grids and more reservoirs, 1952", "Reservoirs", *columns)
    grids = {1: (101, 401, 1601), 2: (11, 21, 41), 3: (6, 11), 4: (6,), 8: ()}
    for count, sizes in grids.items():
        keys = cascade_case(deck, RESERVOIRS[:count], 1952)
        best = nlp_optimum(deck, keys)
        for points in (*sizes, None):
            method, more = ("dp", {"dp": {"points": points}}) if points else ("ndp", {})
            found = solve(deck, keys, method, **more)
            # Tracing is slow, and each month needs the same memory.
            tracemalloc.start()
            solve(deck, keys, method, months=1, **more)
            megabytes = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            over, label = excess_pct(found["cost"], best), f"DP, {points}" if points else "NDP"
            effort = f"{found['cpu']:.1f}", f"{megabytes:.0f}", found["numbers"]
            row(count, label, f"{over:+.3f}", *effort)


if __name__ == "__main__":
    skip_without(DATA)
    deck = read_deck(DATA)
    with threadpool_limits(1, "blas"):
        run_parts(paper, cascades, uncertainty, scaling, arguments=[deck])
    peak_mb = 1024 * peak_gb()
    print(f"\nTimes are CPU seconds. The process, with the deck, peaked at {peak_mb:,.0f} MB.")
    require(peak_mb < 2048, "memory")
    if failures:
        sys.exit(f"Targets not met: {'; '.join(failures)}")
