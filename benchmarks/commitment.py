"""The commitment study on the national day, and against Egret and PyPSA."""

import logging
import warnings

import numpy as np
import polars as pl

from benchmarks.common import DATA, NATIONAL_DAY, peak_gb, run_parts, timed, within_cpu
from benchmarks.inputs import ingested
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.commitment.model import build_model
from tailrace.models.studies.commitment.setup import set_up_case
from tailrace.models.studies.commitment.study import Commitment
from tailrace.transforms.curves.fit import fit_system

UNIT_LIMITS = DATA / "bruc" / "hydro generating units - SIN.csv"
PGLIB = DATA / "pglib-uc" / "2020-07-06.json"
GRID = DATA / "pglib-opf" / "pglib_opf_case118_ieee.m"
FASTER = 5


def solve(inputs, **keys):
    result, _, seconds = timed(lambda: Commitment(system="case", **keys).run(inputs))
    print(
        f"  {result.status}: objective {result.objective:,.2f}, gap {result.gap:.3%}, "
        f"{result.violations} violations, power error {result.power_error_pct:.4f}%, "
        f"{seconds:.1f} CPU s",
        flush=True,
    )
    return result, seconds


def pglib(gap=1e-4):
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData
    from pyomo.environ import SolverFactory, value

    def egret():
        model = create_tight_unit_commitment_model(create_ModelData(str(PGLIB)))
        SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": gap})
        return value(model.TotalCostObjective)

    print(f"pglib-uc {PGLIB.stem} at a gap of {gap:.2%}")
    _, ours = solve(ingested(PGLIB), solver={"gap": gap})
    objective, _, theirs = timed(egret)
    print(f"  Egret: objective {objective:,.2f}, {theirs:.1f} CPU s; {theirs / ours:.2f}× our time")


def dispatch():
    import pypsa

    print(f"DC dispatch of {GRID.stem}")
    inputs = ingested(GRID)
    result, _ = solve(inputs, solver={"gap": 1e-9})
    grid, network = set_up_case(Commitment(system="case"), inputs).grid, pypsa.Network()
    for bus, demand in grid.demand_mw.items():
        network.add("Bus", bus)
        network.add("Load", bus, bus=bus, p_set=demand[0])
    for line in grid.lines:
        ends = {"bus0": line.from_bus, "bus1": line.to_bus}
        network.add("Line", line.line, **ends, x=line.reactance_pu, s_nom=line.forward_mw)
    for unit in (unit for unit in grid.thermal if unit.available[0]):
        # This case's costs are linear, with no constant.
        price = float(unit.hourly_cost(unit.max_mw)[0] / unit.max_mw[0])
        network.add("Generator", unit.unit, bus=unit.bus, p_nom=unit.max_mw[0], marginal_cost=price)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    network.optimize(solver_name="highs", log_to_console=False)
    flows, buses = result.tables["line_flows"], result.tables["bus_schedule"]
    their_flows = network.lines_t.p0.iloc[0][flows["line"].to_list()].to_numpy()
    their_prices = network.buses_t.marginal_price.iloc[0][buses["bus"].to_list()].to_numpy()
    print(
        f"  PyPSA differs by {abs(network.objective - result.objective):.1e} in cost, at most "
        f"{np.abs(their_flows - flows['flow_mw'].to_numpy()).max():.1e} MW in flows and "
        f"{np.abs(their_prices - buses['price'].to_numpy()).max():.1e} in prices"
    )


def national():
    print("The national day, with default minimums")
    inputs = ingested(NATIONAL_DAY)
    _, _, fitting = timed(lambda: fit_system(inputs.tables))
    result, seconds = solve(inputs)
    print(f"  the proved gap is {result.proved_gap:.2%}")
    print(f"  the national fit takes {fitting / seconds:.1%} of that time")
    print(dict(result.tables["run_figures"]["figure", "value"].rows()))
    print(result.tables["bus_schedule"].group_by("bus").agg(pl.mean("price")).sort("bus").rows())
    print(f"  peak memory {peak_gb():.2f} GB")


def growth():
    inputs = ingested(NATIONAL_DAY, UNIT_LIMITS)
    # The deck numbers its plants from the headwaters down, so these are whole stretches of river.
    plants = sorted(inputs.tables["plants"]["plant"], key=int)
    for count in (10, 40):
        print(f"The first {count} plants, with bruc's unit limits")
        solve(inputs, plants=plants[:count])


def baseline():
    """The baseline gets the easier task: one MILP on the first curves, with no refitting."""
    print("All plants, with bruc's unit limits")
    inputs = ingested(NATIONAL_DAY, UNIT_LIMITS)
    _, ours = solve(inputs)
    study, solver = Commitment(system="case"), Solver()
    built = build_model(set_up_case(study, inputs), solver, group=False)
    problem = PersistentModel(built.model)
    problem.configure({"mip_rel_gap": study.solver.gap})
    found, _, theirs = timed(lambda: within_cpu(problem, FASTER * ours))
    gap = abs(1 - found.bound / found.objective) if found.found else np.inf
    outcome = f"a gap of {gap:.3%}" if found.found else "no schedule"
    print(f"  Per-unit binaries, straight to HiGHS: {outcome} after {theirs / ours:.1f}× our time")


if __name__ == "__main__":
    run_parts(pglib, dispatch, national, growth, baseline)
