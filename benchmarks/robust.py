"""The robust study on Systems A and B: gaps by budget, the two methods, and sampling."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from tomllib import loads

import numpy as np

import tailrace
from benchmarks.futures import peak_gb
from tailrace.flows.examples import example_folder
from tailrace.flows.inputs import load
from tailrace.models.solver import Solver
from tailrace.models.spec import Inputs
from tailrace.models.studies.robust import Robust
from tailrace.models.studies.robust.evaluation import outcomes
from tailrace.models.studies.robust.methods import solve
from tailrace.models.studies.robust.setup import exposed, set_up_wind
from tailrace.models.studies.robust.stages import Recourse, Stages
from tailrace.warehouse.workspace import Workspace

GAP, FASTER, SECONDS = 0.001, 10, 600


def example(name):
    """A bundled system's uncertainty set, and a function that builds its model."""
    folder = example_folder(name)
    with TemporaryDirectory() as home:
        tailrace.ingest(folder, workspace=home)
        inputs = Inputs(load(Workspace(Path(home)), name).tables)
    study = Robust(**loads((folder / "study.toml").read_text("utf-8")))
    case = study.case(inputs)
    wind, _ = set_up_wind(study, case.grid, inputs.tables)
    case = replace(case, grid=exposed(case.grid, wind))
    return wind, lambda: Stages.of(case, wind, Solver(), True, None)


def timed_solve(stages, wind, method, seconds=SECONDS):
    began = process_time()
    found = solve(stages, wind, method, GAP, seconds)
    took = process_time() - began
    print(
        f"  {method}, budget {wind.budgets[0]}: {found.upper:,.0f}, "
        f"gap {1 - found.lower / found.upper:.3%}, {len(found.history)} iterations, "
        f"{took:.1f} CPU s",
        flush=True,
    )
    return found, took


def sampling(build, stages, wind, plan):
    winds, began = wind.sample(1000, 0), process_time()
    kept = [cost for cost, _ in outcomes(Recourse(stages, plan), winds)]
    each, began = (process_time() - began) / len(winds), process_time()
    rebuilt = [Recourse(build(), plan).cost(wind_mw) for wind_mw in winds[:3]]
    ratio = (process_time() - began) / len(rebuilt) / each
    np.testing.assert_allclose(rebuilt, kept[:3], rtol=1e-6)
    print(f"  sampling: {1000 * each:.1f} ms each, {ratio:.0f} times faster than rebuilding")


def main():
    for name in ("robust-wind", "robust-wind-b"):
        print(name)
        wind, build = example(name)
        stages = build()
        runs = {b: timed_solve(stages, replace(wind, budgets=(b,)), "ccg") for b in range(2, 11, 2)}
        found, took = runs[8]
        _, other = timed_solve(stages, wind, "benders", FASTER * took)
        print(f"  Benders ran {other / took:.1f} times as long, and is stopped at {FASTER}")
        sampling(build, stages, wind, found.plan)
    print(f"peak memory {peak_gb():.2f} GB")
