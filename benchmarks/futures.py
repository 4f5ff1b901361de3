"""Futures on the full Rio Grande: 15 plants, 365 days, and years of inflow from `VAZOES.DAT`."""

from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks.common import DATA, peak_gb, run_parts, skip_without, timed, within_cpu
from benchmarks.inputs import example, read
from tailrace.models.components.risk import RiskObjective
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.futures.extensive import ExtensiveForm
from tailrace.models.studies.futures.setup import set_up
from tailrace.models.studies.futures.study import Futures
from tailrace.models.studies.futures.subproblem import Subproblems

DECK = DATA / "cepel" / "newave-2025-11"
# The CEPEL codes of the thesis's plants 1 to 15.
CODES = [1, 2, 4, 6, 7, 8, 9, 10, 11, 12, 14, 15, 16, 17, 18]
TWENTY_POINTS = {"beta": [0, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 2, 5, 10], "epsilon_points": 10}
# The extensive form is stopped after this multiple of the decomposition's CPU time.
CPU_LIMIT_FACTOR = 5


def rio_grande(prices=6, years=15, **keys):
    """Return a study and its inputs. Price paths beyond the thesis's six add noise to those."""
    keys, inputs = example("futures-year", scenarios={"inflow_years": years}, **keys)
    plants = {str(code): str(number) for number, code in enumerate(CODES, 1)}
    flows = read(DECK)["inflows"].filter(pl.col("site").is_in(list(plants)), source=DECK.name)
    published = inputs.tables["price_scenarios"].partition_by("scenario", maintain_order=True)
    noise = np.random.default_rng(0).lognormal(0, 0.1, (prices, 365))
    noise[: len(published)] = 1
    paths = [
        published[n % 6].with_columns(scenario=pl.lit(f"s{n + 1}"), price=pl.col("price") * factor)
        for n, factor in enumerate(noise)
    ]
    tables = {
        "inflows": flows.with_columns(pl.col("site").replace_strict(plants)),
        "price_scenarios": pl.concat(paths),
    }
    return Futures(**keys), replace(inputs, tables=inputs.tables | tables)


def frontier():
    study, inputs = rio_grande(**TWENTY_POINTS)
    result, wall, cpu = timed(lambda: study.run(inputs))
    points = result.tables["frontier"]
    print(
        f"{points.height} points, 90 scenarios, audited: {wall:.0f} s, {cpu:.0f} CPU s, "
        f"{result.status}, widest gap {points['gap'].max():.4%}, {result.violations} violations, "
        f"peak {peak_gb():.2f} GB",
        flush=True,
    )
    case = set_up(study, inputs)
    extensive = ExtensiveForm(case, Subproblems(case).min_slack, study.solver.gap, Solver())
    extensive.set_goal(RiskObjective(beta=1))
    found, _, spent = timed(lambda: within_cpu(extensive.problem, CPU_LIMIT_FACTOR * cpu))
    outcome = "solved in" if found.status == "optimal" else "unsolved when stopped after"
    print(f"Extensive form, β = 1 alone: {outcome} {spent:.0f} CPU s, {spent / cpu:.1f}× as long")


def scaling():
    each = {}
    for prices, years in ((3, 3), (6, 15), (12, 75)):
        study, inputs = rio_grande(prices, years, solver={"time_limit": 7200}, **TWENTY_POINTS)
        (points, _), _, cpu = timed(lambda s=study, i=inputs: s.solve(set_up(s, i)))
        each[prices * years] = cpu / (prices * years)
        print(
            f"{prices * years:4} scenarios: {cpu:6.1f} CPU s, "
            f"{each[prices * years] / each[9]:.2f}× the time per scenario of 9, "
            f"widest gap {max(p.gap for p in points):.4%}, peak {peak_gb():.2f} GB",
            flush=True,
        )


def agreement():
    objectives = []
    for method in ("decomposition", "extensive"):
        study, inputs = rio_grande(2, 2, beta=[1], alpha=0.75, epsilon_points=0, method=method)
        objectives.append(study.run(inputs).objective)
    print(f"On 4 scenarios the two methods differ by {abs(objectives[0] / objectives[1] - 1):.1e}")


if __name__ == "__main__":
    skip_without(DECK)
    run_parts(frontier, agreement, scaling)
