"""Offers for plants that follow tabulated power curves, whose LP relaxation is weak.

The shared stages solve the MILP. Particular to this model are its rounding, which first takes each
band from the LP's volume, the probing of bands, and the neighbourhoods of fix-and-optimise.
"""

import logging
from collections import deque
from collections.abc import Iterator
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats, Indices
from tailrace.models.case.keys import Extension, SolverSpec
from tailrace.models.components.risk import RiskObjective
from tailrace.models.portfolio.frontier import Point
from tailrace.models.scheduling.milp import OPTIMAL_SHARE, Milp
from tailrace.models.scheduling.search import STAGE_TIME_SHARE
from tailrace.models.scheduling.slack import SLACK_NOTE
from tailrace.models.solve.algebra import constraint_labels, new_model
from tailrace.models.solve.lagrangian import Blocks, CouplingRows
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import NODE_LIMITED_OPTIONS
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver
from tailrace.models.studies.bidding.model import COUPLING_ROWS, Case, Day, add_markets
from tailrace.models.studies.bidding.power_curves import add_power_curves, reachable_volumes

log = logging.getLogger(__name__)

# The periods that fix-and-optimise frees at once. A longer window finds more, in a harder MILP.
WINDOW_PERIODS = 6
# A band that probing nearly closes is tried again this often, after the others. Each try is an LP.
MAX_PROBE_RETRIES = 2
# Each round of tangents about halves the error in the price impact, so this many remove it.
MAX_TANGENT_ROUNDS = 30
# The maximum share of the time limit for narrowing the ranges of volume, and the minimum share of a
# goal's time for the last polish. With less they may stop early. With more, the search gets less.
NARROWING_TIME_SHARE, POLISH_TIME_SHARE = 0.5, 0.25


class CurveMethod:
    """Solves one model for every goal. Each search starts from the plans of the earlier goals."""

    bound_note = (
        "The bound is exact for the tabulated power curves and the tree of scenarios, with each "
        "plant as one equivalent unit. It says nothing about the physics behind those curves."
    )

    def __init__(self, case: Case, asked: SolverSpec, extend: Extension | None) -> None:
        self.case, self.extend, self.gap, self.notes = case, extend, asked.gap, case.notes
        self.earlier = list[Solution]()
        self._build(NARROWING_TIME_SHARE * asked.time_limit, self.notes)

    def solve(self, goal: RiskObjective, solver: Solver) -> Point[Day]:
        if not self.model.variables:  # the limits on water cannot be met
            return Point(goal, None, -np.inf)
        point = self._solve(goal, solver)
        if point.plan or point.bound > -np.inf or self.earlier:
            return point
        return self._solve_with_more_slack(goal, solver)

    def _build(self, seconds: float, notes: list[str], slack: Floats | None = None) -> None:
        """State the model, with the ranges of volume that are found within `seconds`."""
        self.model, case = new_model(), self.case
        if reachable := reachable_volumes(case.cascade, perf_counter() + seconds, notes, slack):
            self.curves = add_power_curves(self.model, case, reachable)
            self.markets = add_markets(self.model, case, self.curves.supply)
            self.model.add_objective(1 * self.markets.risk.expected, sense="max")
            if self.extend:
                self.extend(self.model)

    def _solve_with_more_slack(self, goal: RiskObjective, solver: Solver) -> Point[Day]:
        """Allow the minimum slack that units and contracts need, which water alone may not."""
        self._build(0, [], np.array(np.inf))
        slack = self.curves.operation.slack
        self.model.add_objective(slack.sum(), overwrite=True, sense="min")
        minimum = solver.solve(MatrixForm.of(self.model), seconds=solver.remaining / 2)
        needed = minimum[slack].to_numpy() if minimum.found else None
        self._build(NARROWING_TIME_SHARE * solver.remaining, self.notes, needed)
        if not minimum.found:
            return Point(goal, None, -np.inf if minimum.status == "infeasible" else np.inf)
        if minimum.status != "optimal":
            self.notes.append(SLACK_NOTE)
        return self._solve(goal, solver)

    def _solve(self, goal: RiskObjective, solver: Solver) -> Point[Day]:
        loaded = PersistentModel(self.model)
        loaded.narrow([self.markets.risk.set_objective(loaded, goal)])
        form = loaded.matrix_form()
        lp = PersistentModel(form.relaxed())
        if (root := solver.run(lp)).status != "optimal":
            return Point(goal, None, -np.inf if root.status == "infeasible" else np.inf)
        milp = Milp(form, solver, self.gap, root.objective)
        for solution in self.earlier:
            milp.polish(solution)
        if not milp.best.found:
            self._round(milp, lp, root)
        if milp.best.found and not milp.is_solved():
            self._tighten_bound(milp, lp, root)
        self._fix_and_optimise(milp)
        if not milp.is_solved():
            milp.branch_and_bound(OPTIMAL_SHARE, solver.remaining)
        if not milp.best.found:
            return Point(goal, None, milp.bound)
        self.earlier.append(milp.best)
        best = self._with_exact_price_impact(milp, lp)
        plan = self.markets.plan(best, hydro_schedule=self.curves.rows(best))
        return Point[Day](goal, None, milp.bound).or_better([plan])

    def _round(self, milp: Milp, lp: PersistentModel, root: Solution) -> None:
        """Allow only the bands that hold the LP's volumes, then dive and search nearby."""
        bands = self.curves.bands_of(root)
        lp.narrow([bands])
        if not (relaxed := milp.solver.run(lp)).found:
            return
        milp.dive(lp, [bands])
        if not milp.is_solved():
            near = relaxed.floor_and_ceiling(milp.form.integer_labels)
            milp.search_neighbourhood([bands, near], OPTIMAL_SHARE, NODE_LIMITED_OPTIONS)

    def _tighten_bound(self, milp: Milp, lp: PersistentModel, root: Solution) -> None:
        """Close bands by probing, and bound the rest by Lagrangian relaxation over the nodes."""
        target = milp.best.objective + 0.999 * OPTIMAL_SHARE * milp.allowed_gap
        closed, closed_bound = self._probe(milp.solver, lp, root, target)
        lp.narrow(closed)
        rest = milp.solver.run(lp)
        bound = -np.inf if rest.status == "infeasible" else np.nan_to_num(rest.bound, nan=np.inf)
        log.info(f"Probing closed {len(closed)} bands, and the rest allow {bound:,.0f}")
        if rest.status == "optimal" and bound > target:
            coupling = CouplingRows(constraint_labels(self.model, COUPLING_ROWS))
            blocks = Blocks(milp.form.within(closed), rest, coupling)
            with milp.solver.timed():
                seconds = STAGE_TIME_SHARE * milp.solver.remaining
                bound = blocks.bound({"mip_rel_gap": 0.0}, seconds, milp.best, target)
        milp.offer_bound(max(bound, closed_bound, milp.best.objective))
        log.info(f"The best plan is worth {milp.best.objective:,.0f}, of at most {milp.bound:,.0f}")

    def _probe(
        self, solver: Solver, lp: PersistentModel, root: Solution, target: float
    ) -> tuple[list[Bounds], float]:
        """Return bounds that close each band which cannot beat `target`, and those bands' bound.

        The LP uses a fraction of a better curve without filling the reservoir to its band. With the
        volume forced into the band, one LP often shows what branching is slow to find.
        """
        closed, closed_bound, until = list[Bounds](), -np.inf, solver.remaining / 2
        queue = deque((0, deque(band)) for band in self.curves.probes(root))
        while queue and solver.remaining > until:
            retries, band = queue.popleft()
            while band and solver.remaining > until:
                lp.narrow([*closed, band[0].volume])
                forced = solver.run(lp)
                if forced.status != "infeasible" and not forced.bound <= target:
                    if retries < MAX_PROBE_RETRIES and forced.bound < (root.objective + target) / 2:
                        queue.append((retries + 1, band))
                    break
                closed.append(Bounds(band.popleft().pieces, upper=0))
                closed_bound = float(np.fmax(closed_bound, forced.bound))
        return closed, closed_bound

    def _fix_and_optimise(self, milp: Milp) -> None:
        """Free one neighbourhood at a time, until a whole pass gains little of the gap."""
        while milp.best.found:
            before = milp.best.objective
            for fixed in self._neighbourhoods():
                if milp.is_solved() or not milp.solver.remaining:
                    return
                bounds = [milp.best.fix(fixed, rounded=True)]
                milp.search_neighbourhood(bounds, OPTIMAL_SHARE, NODE_LIMITED_OPTIONS)
            if milp.best.objective - before <= max(milp.allowed_gap, milp.bound - before) / 20:
                return

    def _neighbourhoods(self) -> Iterator[Indices]:
        """Yield the integers to fix: all but one plant's, then all but those of a few periods."""
        curves, capacity_mw = self.curves, self.markets.case.capacity_mw
        variables = curves.commitment.on, self.markets.regulating, curves.chosen
        labels = np.concatenate([variable.labels.to_numpy() for variable in variables])
        plants, periods = np.arange(len(capacity_mw)), np.arange(labels.shape[-1])
        owners = np.r_[plants, plants, [position for position, _ in curves.pieces]]
        for plant in np.argsort(-capacity_mw):
            yield labels[owners != plant]
        for first in range(0, max(len(periods) - WINDOW_PERIODS // 2, 1), WINDOW_PERIODS * 2 // 3):
            yield labels[..., (periods < first) | (periods >= first + WINDOW_PERIODS)]

    def _with_exact_price_impact(self, milp: Milp, lp: PersistentModel) -> Solution:
        """Polish the best plan, with tangents added at the amounts sold until they are exact.

        square ≥ 2 · a · sold − a²,  where a is the amount sold in the last solve (own formulation)
        """
        best, markets = milp.best, self.markets
        sold, square = (v.labels.to_numpy().ravel() for v in (markets.sold_mw, markets.square))
        lp.narrow([best.fix(milp.form.integer_labels, rounded=True)])
        solver = Solver(max(milp.solver.remaining, POLISH_TIME_SHARE * milp.solver.time_limit))
        for _ in range(MAX_TANGENT_ROUNDS):
            if (polished := solver.run(lp)).status != "optimal":
                break
            best, at = polished, polished.values[sold]
            if not (under := at**2 - best.values[square] > 1e-6).any():
                return best
            slopes = np.column_stack([2 * at, -np.ones_like(at)])
            lp.add_rows(np.column_stack([sold, square])[under], slopes[under], at[under] ** 2)
        self.notes.append(
            "The last polish of a plan did not finish. Its profit is exact, but slightly "
            "different offers may earn more."
        )
        return best
