"""The best decision for many states at once, by a pattern search that needs no grid.

The month's cost has kinks, and a search along each reservoir alone would stall on them. So it also
moves water between two reservoirs, which follows a limit on flow, and exchanges equal energy
between them, which follows a step of the merit order. The work grows with the number of reservoirs
and not as its power.
"""

from functools import partial

import numpy as np

from tailrace.aliases import Floats, Mask
from tailrace.models.studies.long_term.cost_to_go import Future, Search
from tailrace.models.studies.long_term.inflow_model import Integers
from tailrace.models.studies.long_term.model import Basin
from tailrace.models.studies.long_term.stage_problem import operate

BATCH = 16_384
MAX_MOVES = 400


def pattern_search(precision: float, shrink: float) -> Search:
    """Steps `shrink` when they fail, down to `precision` as a share of the largest reservoir."""
    return partial(_search, precision, shrink)


def _search(
    precision: float,
    shrink: float,
    basin: Basin,
    month: int,
    start_hm3: Floats,
    inflow_m3s: Floats,
    future: Future,
) -> tuple[Floats, Floats]:
    ends, costs = start_hm3.copy(), np.full(start_hm3.shape[1], np.inf)

    def improve(states: Integers, targets: Floats) -> Mask:
        """Move each state to the best of its targets if that is better, and say whether it was."""
        stage = operate(
            basin, month, start_hm3[:, states, None], targets, inflow_m3s[:, states, None]
        )
        total = stage.cost + future(stage.end_hm3)
        rows, best = np.arange(len(total)), total.argmin(axis=1)
        better = total[rows, best] < costs[states] - 1e-13 * np.abs(total[rows, best])
        ends[:, states[better]] = stage.end_hm3[:, rows, best][:, better]
        costs[states[better]] = total[rows, best][better]
        return np.asarray(better)

    # Head makes the cost non-convex, so the search begins from the best of some far-apart guesses.
    levels = basin.volumes_hm3(np.tile(np.linspace(1, 0, 9), (len(ends), 1)))
    for states in _batches(np.arange(len(costs)), levels.shape[1]):
        improve(states, levels[:, None, :])
        improve(states, start_hm3[:, states, None])

    largest, patterns = basin.useful_hm3.max(), _patterns(basin)
    steps = np.full(len(costs), largest / 8)
    for move in range(MAX_MOVES):
        if not (active := np.flatnonzero(steps > precision * largest)).size:
            break
        pattern = patterns[move % len(patterns)]
        for states in _batches(active, pattern.shape[1]):
            better = improve(states, ends[:, states, None] + steps[states, None] * pattern[:, None])
            steps[states] *= np.where(better, 1, shrink)
    return ends, costs


def _batches(states: Integers, width: int) -> list[Integers]:
    return np.array_split(states, -(-len(states) * width // BATCH))


def _patterns(basin: Basin) -> list[Floats]:
    """Directions as columns. Each pattern pairs every reservoir with a different partner."""
    count = len(basin.reservoirs)
    axes = np.eye(count)
    energy = np.maximum(basin.mwh_per_hm3[basin.reservoirs], 1e-9)[:, None]
    patterns = []
    for offset in range(1, count // 2 + 1):
        water = (axes - np.roll(axes, offset, axis=0))[
            :, : offset if 2 * offset == count else count
        ]
        exchange = water / energy
        patterns.append(np.hstack([axes, water, exchange / np.abs(exchange).max(axis=0)]))
    return [np.hstack([pattern, -pattern]) for pattern in patterns or [axes]]
