"""Benders' decomposition, with a cut for each scenario (Birge and Louveaux 1988).

A scenario's value is concave in the power owed, whatever the goal. So its cuts, and its
operations, serve every point of the frontier.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from copy import deepcopy
from os import cpu_count
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.components.risk import Goal
from tailrace.models.portfolio.frontier import Plan, Point
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.studies.futures.model import Case, add_portfolio, netted
from tailrace.models.studies.futures.subproblem import (
    ROUNDING_MW,
    Job,
    Operated,
    Operator,
    operate_batch,
)

Batch = tuple[Operator, Sequence[Job]]
Outcomes = list[Operated | None]
Map = Callable[[Callable[[Batch], Outcomes], Sequence[Batch]], Iterable[Outcomes]]

# The batches do not depend on the machine, and so neither does the answer.
MAX_BATCHES = 8
MIN_BATCH = 15


def in_threads(work: Callable[[Batch], Outcomes], batches: Sequence[Batch]) -> list[Outcomes]:
    with ThreadPoolExecutor(cpu_count()) as pool:
        return list(pool.map(work, batches))


# Batches can be pickled, so a caller may set this to a map over processes or a cluster.
parallel_map: ContextVar[Map] = ContextVar("parallel_map", default=in_threads)


class Fleet:
    """Every scenario's latest operation. It begins with the best when nothing is owed."""

    def __init__(self, case: Case) -> None:
        self.case = case
        count = len(case.scenarios.index)
        self._inflows = case.cascade.inflow_m3s.to_numpy()
        self._batch = np.arange(count) * min(max(count // MIN_BATCH, 1), MAX_BATCHES) // count
        first = Operator(case)
        self._operators = [first, *(deepcopy(first) for _ in range(self._batch[-1]))]
        nothing = np.zeros(len(case.spans))
        jobs = {n: Job(self._inflows[:, n], case.worth[n], nothing) for n in range(count)}
        found = self._run(jobs)
        self.impossible = [place for place, each in found.items() if each is None]
        self.latest = [each for each in found.values() if each]
        self.min_slack = np.array([each.slack for each in self.latest])

    def operate(self, places: Iterable[int], owed_mw: Floats, keep_flows: bool = False) -> None:
        jobs = {
            n: Job(
                self._inflows[:, n],
                self.case.worth[n],
                0 * owed_mw - 1 if self.case.pool_purchases else owed_mw,
                self.min_slack[n],
                self.latest[n].basis,
                keep_flows,
            )
            for n in places
        }
        for place, operated in self._run(jobs).items():
            assert operated
            self.latest[place] = operated

    @property
    def values(self) -> Floats:
        return np.array([each.value for each in self.latest])

    @property
    def firm_mw(self) -> Floats:
        """By scenario and span: the most that the latest operations can be asked for."""
        firm = np.array([each.firm_mw for each in self.latest])
        return firm + np.inf if self.case.pool_purchases else firm

    def _run(self, jobs: dict[int, Job]) -> dict[int, Operated | None]:
        batches = [
            (operator, own)
            for number, operator in enumerate(self._operators)
            if (own := [job for place, job in jobs.items() if self._batch[place] == number])
        ]
        done = parallel_map.get()(operate_batch, batches)
        return dict(zip(jobs, (each for batch in done for each in batch), strict=True))


class Decomposition:
    """The master problem chooses positions under the cuts, which bounds the goal. Held to what the
    latest operations deliver and earn, the same problem gives a plan that is sure to work.
    """

    def __init__(self, fleet: Fleet, gap: float, deadline: float) -> None:
        self.case, self.fleet, self.gap, self.deadline = fleet.case, fleet, gap, deadline
        model = new_model()
        self.portfolio = add_portfolio(model, self.case)
        self.master = PersistentModel(model)
        self._profit_rows = model.constraints["profit"].labels.to_numpy()
        self.master.configure({"mip_rel_gap": 0.0, "mip_abs_gap": 0.0})
        value = self.portfolio.value.labels
        self.master.set_bounds(value, -np.inf, fleet.values / self.case.money_unit)
        self.plans: list[Plan[Floats] | None] = []
        # Those that have stood in the way of a choice, and to begin with the driest.
        energy = self.case.cascade.mwh_per_hm3 * self.case.cascade.inflow_m3s
        self.critical = {int(energy.sum(["plant", "period"]).to_numpy().argmin())}

    def solve(self, goal: Goal) -> Point[Floats]:
        floor = self.portfolio.risk.aim(self.master, goal)
        point = Point[Floats](goal, None).or_better(self.plans)
        while True:
            trial = self._master(floor)
            if not trial.found:
                return Point(goal, point.plan, -np.inf if trial.status == "infeasible" else np.inf)
            sure = self._sure_plan(floor)
            point = Point(goal, point.plan, trial.bound * self.case.money_unit).or_better([sure])
            doubtful = self._doubtful(trial)
            if point.gap <= self.gap or not doubtful or perf_counter() > self.deadline:
                self.plans.append(point.plan)
                return point
            # A choice that a dry scenario cannot deliver is not worth trying on all the others.
            owed = trial[self.portfolio.owed_mw].to_numpy()
            if self._try(doubtful & self.critical, owed):
                self._try(doubtful - self.critical, owed)

    def _master(self, *bounds: Bounds) -> Solution:
        self.master.narrow(bounds)
        return self.master.rerun()

    def _sure_plan(self, floor: Bounds) -> Plan[Floats] | None:
        portfolio, values = self.portfolio, self.fleet.values
        found = self._master(
            floor,
            Bounds(portfolio.value.labels, upper=values / self.case.money_unit),
            Bounds(portfolio.owed_mw.labels, upper=self.fleet.firm_mw.min(axis=0) + ROUNDING_MW),
        )
        if not found.found:
            return None
        taken = netted(self.case.offered, found[portfolio.taken_mw].to_numpy())
        return self.case.plan(taken, values)

    def _doubtful(self, trial: Solution) -> set[int]:
        """The scenarios whose latest operation cannot deliver the master's choice, and those that
        make up most of what it hopes to earn beyond them."""
        owed, values = trial[self.portfolio.owed_mw].to_numpy(), self.fleet.values
        short = (self.fleet.firm_mw < owed - ROUNDING_MW).any(axis=1)
        excess = trial[self.portfolio.value].to_numpy() * self.case.money_unit - values
        excess[excess < 1e-10 * abs(values) + 1e-6 * self.case.money_unit] = 0
        # A mixed-integer master has no duals to say how much each scenario counts.
        weight = abs(trial.duals[self._profit_rows]) if trial.duals.size else 1.0
        weighted = weight * excess
        large = (weighted > 0) & (weighted >= weighted.mean() / 2)
        return set(np.flatnonzero(short | large).tolist())

    def _try(self, scenarios: set[int], owed_mw: Floats) -> bool:
        """Operate these scenarios and add their cuts. Whether all could deliver."""
        if not (places := sorted(scenarios)):
            return True
        self.fleet.operate(places, owed_mw)
        owed, unit = self.portfolio.owed_mw.labels.to_numpy(), self.case.money_unit
        latest = [self.fleet.latest[place] for place in places]
        self.master.add_rows(
            [[label, *owed] for label in self.portfolio.value.labels.to_numpy()[places]],
            [[1, *each.slope / unit] for each in latest],
            [(each.value + each.slope @ each.firm_mw) / unit for each in latest],
        )
        walls = [(each.wall, each.wall @ each.firm_mw) for each in latest if each.wall is not None]
        if walls:
            self.master.add_rows(owed[None], *zip(*walls, strict=True))
            missing = [(owed_mw - each.firm_mw).clip(0).sum() for each in latest]
            self.critical.add(places[int(np.argmax(missing))])
        return not walls
