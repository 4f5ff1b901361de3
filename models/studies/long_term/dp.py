"""Dynamic programming: from every volume of a grid, try every volume of that grid.

The work grows as points^(2 · reservoirs). Where a limit leaves a reservoir between two points, the
table is interpolated.
"""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import map_coordinates

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.cost_to_go import (
    CostToGo,
    Future,
    Policy,
    Search,
    check_time,
)
from tailrace.models.studies.long_term.inflow_model import Outlook
from tailrace.models.studies.long_term.model import Basin
from tailrace.models.studies.long_term.stage_problem import operate

log = logging.getLogger(__name__)

# Transitions tried at once: few enough for the processor's cache, which also bounds memory.
BATCH = 16_384
MAX_STATES = 20_000


@dataclass(frozen=True, eq=False)
class Table:
    """Costs at evenly spaced fills, with one axis for each reservoir."""

    costs: Floats

    def __call__(self, fill: Floats) -> Floats:
        places = fill * (len(self.costs) - 1)
        return np.asarray(map_coordinates(self.costs, places, order=1, mode="nearest"))

    @property
    def resolution(self) -> float:
        return max(1 / (len(self.costs) - 1), 0.01)

    def arrays(self) -> dict[str, Floats]:
        return {"costs": self.costs}


def default_points(reservoirs: int, uncertain: bool) -> int:
    """A few seconds' work. For one reservoir and known inflows it is the paper's finest grid."""
    if reservoirs == 1:
        return 201 if uncertain else 401
    return max(round((441 if uncertain else 1681) ** (1 / reservoirs)), 2)


def solve_dp(basin: Basin, outlook: Outlook, points: int, deadline: float = np.inf) -> Policy:
    functions: list[list[CostToGo]] = [[] for _ in basin.hours]
    policy = Policy(functions, outlook.gauge, grid_search(points, deadline))
    states, shape = _grid(basin, points), [points] * len(basin.reservoirs)
    for month in reversed(range(len(functions))):
        log.info("DP, month %d", month + 1)
        costs = policy.back_up(basin, outlook, month, states)
        functions[month] = [Table(row.reshape(shape)) for row in costs]
    return Policy(functions, outlook.gauge, grid_search(points))


def grid_search(points: int, deadline: float = np.inf) -> Search:
    return partial(_search, points, deadline)


def _grid(basin: Basin, points: int) -> Floats:
    count = len(basin.reservoirs)
    return basin.volumes_hm3(np.indices([points] * count).reshape(count, -1) / (points - 1))


def _search(
    points: int,
    deadline: float,
    basin: Basin,
    month: int,
    start_hm3: Floats,
    inflow_m3s: Floats,
    future: Future,
) -> tuple[Floats, Floats]:
    targets = _grid(basin, points)[:, None, :]
    ends, costs = np.empty_like(start_hm3), np.empty(start_hm3.shape[1])
    size = max(BATCH // targets.shape[2], 1)
    for first in range(0, len(costs), size):
        check_time(deadline)
        own = slice(first, first + size)
        stage = operate(basin, month, start_hm3[:, own, None], targets, inflow_m3s[:, own, None])
        total = stage.cost + future(stage.end_hm3)
        # Of equal costs the last is taken, which keeps the most water.
        rows, best = np.arange(len(total)), -1 - total[:, ::-1].argmin(axis=1)
        ends[:, own], costs[own] = stage.end_hm3[:, rows, best], total[rows, best]
    return ends, costs
