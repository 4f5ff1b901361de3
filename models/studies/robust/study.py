"""Robust commitment under uncertain wind: R-STORM (Viviescas 2019, chapters 4 and 5.2)."""

from dataclasses import replace
from time import perf_counter
from typing import Literal

import numpy as np
import polars as pl
from linopy import Model
from pydantic import PrivateAttr

from tailrace.aliases import Floats
from tailrace.models.case.keys import Extension, Inputs
from tailrace.models.case.result import Result, figures_frame, notes_frame
from tailrace.models.scheduling.status import no_schedule, verdict
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.commitment.keys import Case, PowerStudy
from tailrace.models.studies.commitment.study import Commitment
from tailrace.models.studies.robust.comparison import Comparison
from tailrace.models.studies.robust.keys import RobustKeys
from tailrace.models.studies.robust.methods import solve
from tailrace.models.studies.robust.setup import exposed, set_up_wind
from tailrace.models.studies.robust.stages import Stages
from tailrace.models.studies.robust.uncertainty import WindSet

# The share of the time limit for the study's own budget; comparisons get the rest.
OWN_SHARE = 0.7


class _Given(Commitment):
    """A commitment study of a case that is already set up."""

    _case: Case = PrivateAttr()

    def case(self, inputs: Inputs) -> Case:
        return self._case


class Robust(RobustKeys):
    """The commitments that cost least under the worst wind within a budget."""

    kind: Literal["robust"] = "robust"

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        began, asked = perf_counter(), self.solver
        case = self.case(inputs)
        wind, real_days = set_up_wind(self, case.grid, inputs.tables)
        case = replace(case, grid=exposed(case.grid, wind))

        def with_reserve(percent: int) -> Stages:
            more = {"spinning_reserve_pct": self.spinning_reserve_pct + percent}
            own = self.model_copy(update=more).case(inputs)
            own = replace(own, grid=exposed(own.grid, wind))
            return Stages.of(own, wind, Solver(asked.time_limit), asked.group_units, extend)

        stages = Stages.of(case, wind, Solver(asked.time_limit), asked.group_units, extend)
        built = perf_counter()
        found = solve(stages, wind, self.method, asked.gap, OWN_SHARE * asked.time_limit)
        if found.plan is None or found.worst is None:
            return self._unplanned(inputs, case, extend) if found.infeasible else no_schedule(asked)

        deadline = built + asked.time_limit
        comparison = Comparison(self, stages, with_reserve, wind, real_days, deadline)
        comparison.add(wind, max(wind.budgets), found)
        others = sorted(set(self.sweep) - {max(wind.budgets)})
        for place, budget in enumerate(others):
            swept = replace(wind, budgets=(budget,) * len(wind.buses))
            seconds = OWN_SHARE * comparison.remaining / (len(others) - place)
            first = found.first if wind.strays and swept.strays else None
            other = solve(stages, swept, self.method, asked.gap, seconds, first)
            comparison.add(swept, budget, other)

        worst_mw, plan = wind.at(found.worst.low), stages.by_name(found.plan)
        usual = self._dispatch(inputs, case, plan, extend)
        worst = self._dispatch(inputs, _under(case, wind, worst_mw), plan, extend)
        if usual.objective is None or worst.objective is None:
            message = "The robust commitments have no dispatch on the exact production curves."
            return Result("failed", comparison.tables(), message=message)
        true = "failed" not in (usual.status, worst.status)
        money = case.currency or "money"
        figures = [
            ("audited cost at the forecast", usual.objective, money),
            ("audited cost at the worst wind", worst.objective, money),
        ]
        tables = _both(usual, worst) | comparison.tables()
        tables["run_figures"] = pl.concat([figures_frame(figures), tables["run_figures"]])
        tables["run_notes"] = notes_frame([*tables["run_notes"]["note"], *comparison.notes])
        tables["wind_set"] = case.grid.horizon.rows(
            {"unit": wind.farms},
            forecast_mw=wind.forecast_mw,
            lowest_mw=wind.lowest_mw,
            highest_mw=wind.highest_mw,
            worst_mw=worst_mw,
        ).drop("scenario")
        return replace(
            verdict(found.upper, found.upper - found.lower, true, maximised=False, asked=asked),
            tables=tables,
            violations=(usual.violations or 0) + (worst.violations or 0),
            power_error_pct=max(usual.power_error_pct or 0, worst.power_error_pct or 0),
            currency=case.currency,
            build_seconds=built - began,
            solve_seconds=perf_counter() - built,
        )

    def _dispatch(
        self, inputs: Inputs, case: Case, plan: dict[str, Floats], extend: Extension | None
    ) -> Result:
        """The plan's dispatch, refined and audited as a commitment study's is."""

        def hold(model: Model) -> None:
            if extend:
                extend(model)
            for name, values in plan.items():
                held = model.variables[name].labels.copy(data=values)
                model.variables[name].update(lower=held, upper=held)

        study = _Given.model_construct(**{k: getattr(self, k) for k in PowerStudy.model_fields})
        study._case = case
        return study.run(inputs, hold)

    def _unplanned(self, inputs: Inputs, case: Case, extend: Extension | None) -> Result:
        """Why there is no plan: the forecast's own conflict, if it has one."""
        usual = self._dispatch(inputs, case, {}, extend)
        message = "No commitments keep the limits on power under every wind of the set."
        return usual if usual.status == "infeasible" else Result("infeasible", message=message)


def _under(case: Case, wind: WindSet, wind_mw: Floats) -> Case:
    most = dict(zip(wind.farms, np.asarray(wind_mw), strict=True))
    renewables = (replace(r, max_mw=most.get(r.unit, r.max_mw)) for r in case.grid.renewables)
    return replace(case, grid=replace(case.grid, renewables=tuple(renewables)))


def _both(usual: Result, worst: Result) -> dict[str, pl.DataFrame]:
    """The two dispatches as the scenarios `forecast` and `worst`."""
    tables = dict(usual.tables)
    for name, frame in usual.tables.items():
        if "scenario" in frame.columns:
            parts = {"forecast": frame, "worst": worst.tables[name]}
            named = (rows.with_columns(scenario=pl.lit(label)) for label, rows in parts.items())
            tables[name] = pl.concat(named, how="diagonal_relaxed")
        elif name == "findings":
            tables[name] = pl.concat([frame, worst.tables[name]])
    return tables
