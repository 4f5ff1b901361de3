"""The robust study on Systems A and B, and on real wind."""

from dataclasses import replace
from time import process_time

import numpy as np
import polars as pl

from benchmarks.common import DATA, NATIONAL_DAY, peak_gb, run_parts, timed
from benchmarks.inputs import example, ingested
from tailrace.flows.planning.examples import example_folder
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.robust.decomposition import Decomposition
from tailrace.models.studies.robust.evaluation import outcomes
from tailrace.models.studies.robust.model import Recourse, TwoStageModel
from tailrace.models.studies.robust.setup import set_up_robust_case
from tailrace.models.studies.robust.study import Robust

GAP, FASTER, SECONDS = 0.001, 10, 400
ONS = DATA / "ons" / "BALANCO_ENERGIA_SUBSISTEMA_2023.csv"
RTS = [DATA / "rts-gmlc" / f"{kind}_wind.csv" for kind in ("DAY_AHEAD", "REAL_TIME")]
RTS_FARMS = {"317_WIND_1": "BUS-1", "303_WIND_1": "BUS-7-8", "122_WIND_1": "BUS-10"}


def system(name):
    """A bundled system's uncertainty set, and a function that builds its model."""
    keys, inputs = example(name)
    case, wind, _ = set_up_robust_case(Robust(**keys), inputs)
    return wind, lambda: TwoStageModel.of(case, wind, Solver(), True, None)


def timed_solve(model, wind, method, gap, seconds=SECONDS):
    found, _, took = timed(Decomposition(model, wind, method, gap, seconds).run)
    print(
        f"  {method}, budget {wind.budgets[0]}: {found.upper:,.0f}, "
        f"gap {1 - found.lower / found.upper:.3%}, {len(found.history)} iterations, "
        f"{took:.0f} CPU s, peak {peak_gb():.2f} GB",
        flush=True,
    )
    return found, took


def budgets(name):
    print(name)
    wind, build = system(name)
    model = build()
    for budget in range(2, 11):
        timed_solve(model, replace(wind, budgets=(budget,)), "ccg", GAP)


def system_a():
    budgets("robust-wind")


def system_b():
    budgets("robust-wind-b")


def race():
    print(f"System B, to a gap of {GAP:.1%}")
    wind, build = system("robust-wind-b")
    model = build()
    found, took = timed_solve(model, wind, "ccg", GAP)
    # The limit is by the clock, which a busy machine stretches.
    _, other = timed_solve(model, wind, "benders", GAP, 1.3 * FASTER * took)
    print(f"  Benders was given {other / took:.1f}× as long")

    winds, began = wind.sample(1000, 0), process_time()
    kept = [cost for cost, _ in outcomes(Recourse(model, found.commitment), winds)]
    each, began = (process_time() - began) / len(winds), process_time()
    rebuilt = [Recourse(build(), found.commitment).cost(wind_mw) for wind_mw in winds[:3]]
    ratio = (process_time() - began) / len(rebuilt) / each
    np.testing.assert_allclose(rebuilt, kept[:3], rtol=1e-6)
    print(f"  sampling: {1000 * each:.1f} ms each, {ratio:.0f}× faster than rebuilding")


def run(title, inputs, **keys):
    print(title, flush=True)
    result, _, seconds = timed(lambda: Robust(**keys).run(inputs))
    print(f"  {result.status} after {seconds:.0f} CPU s, peak {peak_gb():.2f} GB. {result.message}")
    if result.objective is not None:
        print(f"  {result.objective:,.0f}, gap {result.gap:.3%}, {result.violations} violations")
        plans = result.tables["robustness"]
        for row in plans["policy", "deficit_samples", "samples", "deficit_days", "days"].rows():
            print("  {}: a deficit in {} of {} samples and {} of {} days".format(*row), flush=True)


def real_wind():
    brief = {"samples": 100, "solver": {"gap": 0.002, "time_limit": 120}}
    inputs = ingested(DATA / "cepel" / "dessem-sao-francisco-reduced", ONS)
    farm = {"NE-wind": {"history": "ONS-balance/NE", "scale": 0.013}}
    run("São Francisco, with ONS's Northeast wind", inputs, system="case", wind=farm, **brief)

    keys, inputs = example("robust-wind", budget=4, **brief)
    third = inputs.tables["renewables"].with_columns(pl.col("available_mw") / 3)
    history = ingested(*RTS, example_folder("robust-wind")).tables["wind"]
    farms = [third.with_columns(unit=pl.lit(n), bus=pl.lit(bus)) for n, bus in RTS_FARMS.items()]
    tables = {"renewables": pl.concat(farms), "wind": history}
    keys["wind"] = {name: {"history": f"RTS-GMLC/{name}", "scale": 0.4} for name in RTS_FARMS}
    inputs = replace(inputs, tables=inputs.tables | tables)
    run("System A, with three wind buses and RTS-GMLC's forecast errors", inputs, **keys)


def national():
    run(
        "The national day, with the Northeast's renewables 20% low in 8 half-hours",
        ingested(NATIONAL_DAY),
        system="case",
        wind={"NE-reported": {"deviation_pct": 20}},
        budget=8,
        samples=0,
        solver={"gap": 0.005, "time_limit": 900},
    )


if __name__ == "__main__":
    run_parts(system_a, system_b, race, real_wind, national)
