"""A first commitment, made for the lowest wind in every period.

It is safe in every period, and usually close to the best commitment for any budget. Its worst case
is also quicker to bound than that of a master's solution, which has deficits just outside the set.
"""

from time import perf_counter

from tailrace.aliases import Floats
from tailrace.models.solve.solution import relative_gap
from tailrace.models.studies.robust.capacity_cuts import CapacityCuts
from tailrace.models.studies.robust.master import Master
from tailrace.models.studies.robust.model import Recourse, TwoStageModel
from tailrace.models.studies.robust.uncertainty import WindSet

# Improving a rough commitment takes about this many times as long as finding it. If that does not
# fit into half the time, it is not tried, and the time goes to the worst case.
IMPROVEMENT_TIME_RATIO = 4


def initial_commitment(
    model: TwoStageModel, wind: WindSet, gap: float, seconds: float
) -> Floats | None:
    """Return a commitment within about `gap` of the best for the lowest wind, if time allows."""
    began, lowest_mw = perf_counter(), wind.lowest_mw if wind.is_uncertain else wind.forecast_mw
    best, until = model.rough_commitment(lowest_mw, seconds), began + seconds / 2
    too_slow = IMPROVEMENT_TIME_RATIO * (perf_counter() - began) > seconds / 2
    if best is None or not wind.is_uncertain or too_slow:
        return best
    best_cost, relaxed = Recourse(model, best).cost(lowest_mw), model.relaxed()
    cuts = CapacityCuts(relaxed, wind.without_budget())
    cuts.strengthen(~wind.no_drops, best_cost, (perf_counter() + until) / 2)
    for stated in (relaxed, model):
        master = Master(stated, [lowest_mw], capacity_cuts=cuts.rows(best_cost, heuristic=True))
        solution, commitment = master.solve(gap, until - perf_counter())
        if not solution.found:
            break
        if stated is relaxed:
            commitment = model.complete(commitment, best, lowest_mw)
        if (cost := Recourse(model, commitment).cost(lowest_mw)) < best_cost:
            best, best_cost = commitment, cost
        if relative_gap(solution.objective, best_cost - solution.objective) <= gap:
            break
    return best
