"""The steps of a robust study."""

from dataclasses import replace
from time import perf_counter
from typing import Literal

from linopy import Model

from tailrace.aliases import Floats
from tailrace.models.case.keys import Extension, Inputs
from tailrace.models.case.result import Result
from tailrace.models.scheduling.status import no_schedule
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.commitment.model import Case
from tailrace.models.studies.commitment.study import solve_case
from tailrace.models.studies.robust.decomposition import Decomposition
from tailrace.models.studies.robust.evaluation import Comparison
from tailrace.models.studies.robust.keys import RobustKeys
from tailrace.models.studies.robust.model import TwoStageModel
from tailrace.models.studies.robust.results import robust_result
from tailrace.models.studies.robust.setup import set_up_robust_case, with_wind

# The share of the remaining time for each robust commitment. The comparisons get the rest.
SOLVE_TIME_SHARE = 0.7


class Robust(RobustKeys):
    """The commitment that costs least under the worst wind within an uncertainty budget."""

    kind: Literal["robust"] = "robust"

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        began, asked = perf_counter(), self.solver
        case, wind, held_out_days = set_up_robust_case(self, inputs)

        def build(extra_reserve_pct: int) -> TwoStageModel:
            more = {"spinning_reserve_pct": self.spinning_reserve_pct + extra_reserve_pct}
            keys = self.model_copy(update=more)
            own = set_up_robust_case(keys, inputs, wind)[0] if extra_reserve_pct else case
            return TwoStageModel.of(own, wind, Solver(asked.time_limit), asked.group_units, extend)

        model, built = build(0), perf_counter()
        seconds = SOLVE_TIME_SHARE * asked.time_limit
        found = Decomposition(model, wind, self.method, asked.gap, seconds).run()
        if found.commitment is None or found.worst is None:
            return (
                self._explain_infeasibility(case, extend)
                if found.infeasible
                else no_schedule(asked)
            )

        comparison = Comparison(self, model, build, wind, held_out_days, built + asked.time_limit)
        comparison.add(wind, found)
        budgets = sorted(set(self.sweep) - {max(wind.budgets)})
        for done, budget in enumerate(budgets):
            other = replace(wind, budgets=(budget,) * len(wind.buses))
            seconds = SOLVE_TIME_SHARE * comparison.remaining / (len(budgets) - done)
            initial = found.initial if wind.is_uncertain and other.is_uncertain else None
            solved = Decomposition(model, other, self.method, asked.gap, seconds).run(initial)
            comparison.add(other, solved)

        commitment = model.by_name(found.commitment)
        forecast = self._dispatch(case, commitment, extend)
        worst = self._dispatch(with_wind(case, wind, found.worst.low), commitment, extend)
        result = robust_result(case, found, comparison, forecast, worst)
        return replace(result, build_seconds=built - began, solve_seconds=perf_counter() - built)

    def _dispatch(
        self, case: Case, commitment: dict[str, Floats], extend: Extension | None
    ) -> Result:
        """Return a commitment's dispatch, polished and audited as in a commitment study."""

        def fix_commitment(model: Model) -> None:
            if extend:
                extend(model)
            for name, values in commitment.items():
                fixed = model.variables[name].labels.copy(data=values)
                model.variables[name].update(lower=fixed, upper=fixed)

        return solve_case(case, self.solver, fix_commitment, perf_counter())

    def _explain_infeasibility(self, case: Case, extend: Extension | None) -> Result:
        """Return the conflict at the forecast wind if there is one, and else a general cause."""
        forecast = self._dispatch(case, {}, extend)
        message = "No commitment keeps the limits on power under every wind of the uncertainty set."
        return (
            forecast if forecast.status == "infeasible" else Result("infeasible", message=message)
        )
