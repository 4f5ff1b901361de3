"""A first plan, made for the lowest wind.

It is safe in every period, and seldom far from the best plan for any budget. The adversary also
bounds it sooner than a master's plans, which have deficits just outside the set.
"""

from time import perf_counter

from tailrace.aliases import Floats
from tailrace.models.solve.solution import relative_gap
from tailrace.models.studies.robust.floors import Floors
from tailrace.models.studies.robust.master import Master
from tailrace.models.studies.robust.stages import Recourse, Stages
from tailrace.models.studies.robust.uncertainty import WindSet

# A close plan takes about this many times as long as a rough one.
SLOWER = 4


def first_plan(stages: Stages, wind: WindSet, gap: float, seconds: float) -> Floats | None:
    """Within about `gap` of the best for that wind, if half of the time is enough."""
    began, lowest_mw = perf_counter(), wind.lowest_mw if wind.strays else wind.forecast_mw
    plan, until = stages.rough_plan(lowest_mw, seconds), began + seconds / 2
    if plan is None or not wind.strays or SLOWER * (perf_counter() - began) > seconds / 2:
        return plan
    cost, relaxed = Recourse(stages, plan).cost(lowest_mw), stages.relaxed()
    floors = Floors(relaxed, wind.unbudgeted())
    floors.lift(~wind.calm, cost, (perf_counter() + until) / 2)
    for own in (relaxed, stages):
        master = Master(own, lowest_mw)
        master.floors = floors.rows(cost, ample=True)
        hoped, found = master.solve(gap, until - perf_counter())
        if not hoped.found:
            break
        whole = stages.completed(found, plan, lowest_mw) if own is relaxed else found
        if (reached := Recourse(stages, whole).cost(lowest_mw)) < cost:
            plan, cost = whole, reached
        if relative_gap(hoped.objective, cost - hoped.objective) <= gap:
            break
    return plan
