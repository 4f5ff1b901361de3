"""Dynamic programming: from every state of a grid, try every state of that grid as the target.

The work grows as points^(2 · reservoirs). Where a limit leaves a reservoir between two points, the
table of costs is interpolated.
"""

import logging
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.cost_to_go import CostTable, FutureCost, Policy
from tailrace.models.studies.long_term.inflow_model import InflowModel
from tailrace.models.studies.long_term.model import Case
from tailrace.models.studies.long_term.stage_problem import BATCH_SIZE, operate

log = logging.getLogger(__name__)

# A larger grid is refused, because the time grows with the square of its size.
MAX_STATES = 20_000


def default_points(reservoirs: int, uncertain: bool) -> int:
    """Return the volumes per reservoir that take seconds. 401 is the paper's finest grid, 0.25%."""
    if reservoirs == 1:
        return 201 if uncertain else 401
    return max(round((441 if uncertain else 1681) ** (1 / reservoirs)), 2)


def solve_dp(case: Case, inflows: InflowModel, points: int, deadline: float) -> Policy:
    """Return the policy from one backward pass. Raise TimeoutError after the deadline."""
    tables: list[list[CostTable]] = [[] for _ in case.hours]
    policy = Policy(tables, inflows.classifier, GridSearch(points, deadline))
    states, shape = _grid(case, points), [points] * len(case.reservoirs)
    for month in reversed(range(len(tables))):
        log.info("DP, month %d", month + 1)
        costs = policy.bellman(case, inflows, month, states)
        tables[month] = [CostTable(row.reshape(shape)) for row in costs]
    return Policy(tables, inflows.classifier, GridSearch(points))


@dataclass(frozen=True)
class GridSearch:
    """A solver of the stage problem that tries every target on a grid of `points` per reservoir."""

    points: int
    deadline: float = np.inf

    def __call__(
        self, case: Case, month: int, start_hm3: Floats, inflow_m3s: Floats, future: FutureCost
    ) -> tuple[Floats, Floats]:
        targets = _grid(case, self.points)[:, None, :]
        ends, costs = np.empty_like(start_hm3), np.empty(start_hm3.shape[1])
        size = max(BATCH_SIZE // targets.shape[2], 1)
        for first in range(0, len(costs), size):
            if perf_counter() > self.deadline:
                raise TimeoutError
            own = slice(first, first + size)
            stage = operate(case, month, start_hm3[:, own, None], targets, inflow_m3s[:, own, None])
            total = stage.cost + future(stage.end_hm3)
            # Among equal costs the last is chosen, which keeps the most water.
            rows, best = np.arange(len(total)), -1 - total[:, ::-1].argmin(axis=1)
            ends[:, own], costs[own] = stage.end_hm3[:, rows, best], total[rows, best]
        return ends, costs


def _grid(case: Case, points: int) -> Floats:
    count = len(case.reservoirs)
    return case.volumes_hm3(np.indices([points] * count).reshape(count, -1) / (points - 1))
