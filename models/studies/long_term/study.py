"""The long-term study (Rodrigues, Castro, Scarcelli, Bertho and Carneiro 2012).

minimise  the expected Σ hours · thermal cost(demand − hydro) + the value of the water used
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Literal

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from tailrace.errors import InputError, StudyError
from tailrace.models.case.keys import Extension, Inputs
from tailrace.models.case.result import Result, figures_frame, notes_frame
from tailrace.models.results.tables import plants_frame
from tailrace.models.studies.long_term.cost_to_go import Policy, RuleCurve, simulate
from tailrace.models.studies.long_term.dp import MAX_STATES, default_points, solve_dp
from tailrace.models.studies.long_term.inflow_model import Outlook
from tailrace.models.studies.long_term.keys import LongTermKeys
from tailrace.models.studies.long_term.min_storage import (
    ROUNDING_HM3,
    ending,
    floors_of,
    hard_bounds,
    with_floors,
)
from tailrace.models.studies.long_term.model import Basin
from tailrace.models.studies.long_term.ndp import solve_ndp
from tailrace.models.studies.long_term.results import Trial, judged
from tailrace.models.studies.long_term.setup import Setup, set_up
from tailrace.models.studies.long_term.stored_policy import policy_from, weights_frame
from tailrace.models.studies.long_term.water_values import value_frames
from tailrace.warehouse.schemas.long_term import POLICIES, POLICY_WEIGHTS
from tailrace.warehouse.schemas.results import FINDINGS

MAX_RESERVOIRS = 24


class LongTerm(LongTermKeys):
    """Monthly operation against demand, and what it makes water worth."""

    kind: Literal["long-term"] = "long-term"

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        if extend:
            raise InputError("a long-term study has no linopy model to extend")
        began = perf_counter()
        setup = set_up(self, inputs)
        stored = inputs.tables.get(POLICY_WEIGHTS.name, POLICY_WEIGHTS.empty())
        built = perf_counter()
        # The matrices are small, so threads would only wait for each other.
        with threadpool_limits(1, "blas"):
            result = _conflict(setup) or self._solve(setup, stored)
        plants = plants_frame(setup.basin.plants, setup.basin.limits).with_columns(travel_hours=0.0)
        context = {"run_plants": plants, "run_notes": notes_frame(setup.notes)}
        return replace(
            result,
            tables={**result.tables, **context},
            currency=self.thermal.currency,
            build_seconds=built - began,
            solve_seconds=perf_counter() - built,
        )

    def _solve(self, setup: Setup, stored: pl.DataFrame) -> Result:
        basin = setup.basin
        if not setup.uncertain:
            basin = with_floors(basin, setup.test_m3s[:, :, 0])
        capacity_mw = sum(size for size, _ in self.thermal.merit_order)
        trials: dict[str, Trial] = {}
        frames: defaultdict[str, list[pl.DataFrame]] = defaultdict(list)
        plans = {}

        def keep(method: str, trial: Trial, began: float, **tables: pl.DataFrame) -> None:
            trials[method] = trial
            trial.row.update(method=method, seconds=perf_counter() - began)
            tables |= {"trajectories": trial.audit.hydro, "monthly_supply": trial.supply}
            for name, frame in tables.items():
                frames[name].append(frame.with_columns(method=pl.lit(method)))

        began = perf_counter()
        for method, policy in self._policies(setup, basin, stored):
            tested = simulate(basin, policy, setup.test_m3s)
            trained = simulate(basin, policy, setup.train_m3s) if setup.uncertain else tested
            volumes = trained.volumes_hm3
            # The mean of equal numbers can differ from them in the last digit.
            plans[method] = volumes.mean(axis=2).clip(volumes.min(axis=2), volumes.max(axis=2))
            tables = value_frames(basin, policy, plans[method])
            tables[POLICY_WEIGHTS.name] = weights_frame(basin, method, policy)
            keep(method, judged(setup, tested, capacity_mw), began, **tables)
            began = perf_counter()
        if not trials:
            limit = f"{self.solver.time_limit:g} s"
            return Result(
                "failed", message=f"No policy was found within the time limit of {limit}."
            )

        chosen = min(trials, key=lambda m: (trials[m].audit.violations > 0, trials[m].row["cost"]))
        if setup.uncertain:
            ruled = simulate(basin, RuleCurve(plans[chosen][1:]), setup.test_m3s)
            keep("rule-curve", judged(setup, ruled, capacity_mw), began)
        result = self._verdict(trials, chosen, trained_here=stored.is_empty())
        tables = {name: pl.concat(parts) for name, parts in frames.items()}
        return replace(result, tables={**result.tables, **tables})

    def _policies(
        self, setup: Setup, basin: Basin, stored: pl.DataFrame
    ) -> Iterator[tuple[str, Policy]]:
        """Each method's policy, stored or newly trained. One that runs out of time is left out."""
        if stored.height:
            held = stored["method"].unique(maintain_order=True).to_list()
            for method in dict.fromkeys(self.methods or held):
                if method not in held:
                    raise StudyError(f"the stored policy has no method '{method}'", ("methods",))
                yield method, policy_from(basin, stored.filter(method=method))
            return
        count = len(basin.reservoirs)
        methods: Sequence[str] = self.methods or (["dp", "ndp"] if count <= 2 else ["ndp"])
        points = self.dp.points or default_points(count, setup.uncertain)
        _check_size(count, points if "dp" in methods else 1)
        outlook = Outlook.of(setup.train_m3s, basin.mw_per_m3s @ basin.passes.T)
        deadline = perf_counter() + self.solver.time_limit
        for method in dict.fromkeys(methods):
            try:
                if method == "dp":
                    yield method, solve_dp(basin, outlook, points, deadline)
                else:
                    yield method, solve_ndp(basin, outlook, setup.train_m3s, self.ndp, deadline)
            except TimeoutError:
                setup.notes.append(f"{method.upper()} did not finish within the time limit.")

    def _verdict(self, trials: dict[str, Trial], chosen: str, trained_here: bool) -> Result:
        """Neither method gives a bound. DP is optimal on its grid, unless NDP shows that coarse."""
        row, audit, currency = trials[chosen].row, trials[chosen].audit, self.thermal.currency
        rows = [trial.row | {"chosen": method == chosen} for method, trial in trials.items()]
        figures = [
            ("mean hydro generation", row["hydro_mw"], "MW"),
            ("thermal cost", row["thermal_cost"], currency),
            ("value of the water used", row["water_cost"], currency),
        ]
        tables = {
            POLICIES.name: POLICIES.from_rows(rows),
            "hydro_schedule": audit.hydro,
            "findings": audit.findings,
            "run_figures": figures_frame(figures),
        }
        result = Result(
            "feasible",
            tables,
            objective=row["thermal_cost"] + row["water_cost"],
            power_error_pct=audit.power_error_pct,
            violations=audit.violations,
        )
        if audit.violations:
            message = "No policy keeps every hard limit; see the findings."
            return replace(result, status="failed", message=message)
        if not trained_here:
            return replace(result, message="A stored policy was simulated; nothing was optimised.")
        if "dp" not in trials:
            return replace(result, message="NDP proves no bound, and there is no DP to compare.")
        excess = (trials["dp"].row["cost"] - row["cost"]) / (abs(row["cost"]) or 1)
        if excess > self.solver.gap and self.train_years is None:
            message = (
                f"NDP costs {excess:.2%} less than DP, whose grid is too coarse to confirm it."
            )
            return replace(result, message=message)
        return replace(result, status="optimal")


def _check_size(reservoirs: int, points: int) -> None:
    if reservoirs > MAX_RESERVOIRS:
        raise StudyError(
            f"the study has {reservoirs} reservoirs, and at most {MAX_RESERVOIRS} can be solved; "
            "name fewer in plants",
            ("plants",),
        )
    if points**reservoirs > MAX_STATES:
        raise StudyError(
            f"DP would have {points**reservoirs:,} states, and at most {MAX_STATES:,} can be "
            'solved; give fewer dp.points, or methods = ["ndp"]',
            ("dp", "points"),
        )


def _conflict(setup: Setup) -> Result | None:
    """Why known inflows cannot keep the hard limits, if the floors prove that they cannot."""
    if setup.uncertain:
        return None
    basin = setup.basin
    _, lacking = floors_of(basin, ending(hard_bounds(basin)), setup.test_m3s[:, :, 0])
    if lacking.max() <= ROUNDING_HM3:
        return None
    # A shortage shows at every plant above the one that causes it, so the lowest is named.
    place = np.flatnonzero(lacking.max(axis=0) >= lacking.max() - ROUNDING_HM3)
    plant, amount = basin.plants[place[-1]], float(lacking.max())
    finding = {
        "kind": "conflict",
        "remedy": 1,
        "plant": plant.plant,
        "rule": "minimum outflow or end volume",
        "start": basin.months.start,
        "hours": basin.hours.sum(),
        "amount": amount,
        "measure": "hm³",
    }
    message = (
        f"The river down to plant {plant.label} lacks {amount:,.1f} hm³ to keep its minimum "
        "outflows and its least and end volumes."
    )
    return Result("infeasible", {"findings": FINDINGS.from_rows([finding])}, message=message)
