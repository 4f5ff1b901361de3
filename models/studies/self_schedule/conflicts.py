"""The explanation of an infeasible self-schedule."""

from dataclasses import replace

import polars as pl

from tailrace.models.audit.cascade import audit
from tailrace.models.case.keys import Extension
from tailrace.models.case.result import Result
from tailrace.models.results.schedule import read_schedule
from tailrace.models.scheduling.infeasibility.extension_rules import extension_rules
from tailrace.models.scheduling.infeasibility.hydro_rules import add_hydro_rules
from tailrace.models.scheduling.infeasibility.rules import Kind, Owners, Rule
from tailrace.models.scheduling.infeasibility.search import explain_infeasibility
from tailrace.models.solve.solution import Solution
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.self_schedule.model import Case, build_model

CONTRACT = "contracted energy"


def infeasible_result(case: Case, solver: Solver, extend: Extension | None) -> Result:
    """Return the rules that conflict, and the energy that the plants can give for a contract."""
    built = build_model(case, None)
    found, hydro = extension_rules(built.model, extend), built.hydro
    add_hydro_rules(found, hydro)
    owner = Owners("contracted_mwh", "the study")
    found.rules.append(Rule("contracted_energy", "lower", Kind.CONTRACT, owner, CONTRACT, "MWh"))

    def findings(solution: Solution) -> pl.DataFrame:
        schedule = read_schedule(hydro, solution)
        return audit(hydro.cascade, schedule.hydro, schedule.units, schedule.channels).findings

    result = explain_infeasibility(found, hydro, findings, hydro.cascade.horizon, solver)
    alone = result.tables["findings"].filter(pl.len().over("remedy") == 1, rule=CONTRACT)
    if alone.is_empty() or not (contracted := case.keys.contracted_mwh):
        return result
    energy = max(contracted - alone["amount"][0], 0)
    sentence = f"The plants can give {energy:,.6g} MWh of the {contracted:,.6g} MWh contracted."
    return replace(result, message=f"{result.message} {sentence}")
