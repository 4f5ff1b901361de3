"""The minimum slack that a cascade's soft limits need."""

from dataclasses import replace

import numpy as np
from linopy import Model

from tailrace.models.case.outlets import yields_to_crest
from tailrace.models.components.hydro import HydroModel
from tailrace.models.scheduling.relaxation import Relaxation
from tailrace.models.solve.algebra import constraint_labels
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import FAST_MIP_OPTIONS
from tailrace.models.solve.solution import FEASIBILITY_TOLERANCE, Bounds, Solution
from tailrace.models.solve.solver import Solver

# The weights of a hm³ of slack. The ratio is large enough that a target is missed before a soft
# limit is, and small enough to keep the LP well scaled.
SLACK_WEIGHTS = {"target": 1.0, "soft": 400.0}
# The share by which slack may exceed its minimum where it depends on head. The search for less
# slack stops at the same share.
HEAD_MARGIN = 1e-3
# A cost on open gates keeps an LP from spilling for no reason. It is far below that of any slack.
OPEN_GATE_COST = 1e-2
# The gap on the minimum slack with whole gates. What it leaves could be spent on needless slack.
GATES_GAP = 1e-4
# The share of the remaining time for one river's gates. With more, a hard river would leave too
# little for the schedule.
RIVER_TIME_SHARE = 0.05
SLACK_NOTE = "The slack on the soft limits may not be the minimum that a schedule needs."


def allow_min_slack(model: Model, hydro: HydroModel, solver: Solver) -> Solution:
    """Find the minimum slack by an LP, and let the model take that much at no penalty.

        slack − excess ≤ minimum slack,  for targets and for soft limits (own formulation)

    Only the excess is penalised. A large constant penalty would make any relative gap look tiny.
    """
    hydro.production.use_fpha()
    slacks = {name: hydro.shortfall_hm3(name) for name in hydro.excess}
    weighted = [SLACK_WEIGHTS[name] * slack for name, slack in slacks.items()]
    # The FPHA is only near the exact power, so it must not make any slack seem unavoidable.
    inexact = constraint_labels(model, ["power", "unit_power", "unit_power_equality"])
    lp = MatrixForm.of(model).relaxed().without(inexact)
    if not all(gauge.is_linear for gauge in hydro.cascade.gauges):
        lp = lp.without(constraint_labels(model, ["gauge_level"]))
    lp = lp.without(Relaxation(model, hydro).dropped_rows())
    lp = lp.minimising(sum(weighted, 0 * hydro.water.spilled_m3s.sum()))
    minimum = _with_gates(lp, hydro, solver) if hydro.spillways.gates else solver.solve(lp)
    for name, slack in slacks.items() if minimum.found else ():
        needed = max(float(minimum[slack]), 0.0)
        model.add_constraints(slack - hydro.excess[name] <= needed, name=f"{name}_slack")
    return minimum


def allow_for_heads(model: Model, hydro: HydroModel, relaxed: Solution) -> None:
    """Raise the soft slack that has no penalty a little above that of an LP of the whole model.

    A plant that cannot spill needs more slack if its head lets the turbines take less. The penalty
    on that trace of slack would be many times the gap, and would change at every linearisation.
    """
    row = model.constraints["soft_slack"]
    excess = max(float(relaxed[hydro.excess["soft"]]), 0.0)
    row.update(rhs=row.rhs * (1 + HEAD_MARGIN) + 2 * excess)


def _with_gates(lp: MatrixForm, hydro: HydroModel, solver: Solver) -> Solution:
    """Return the minimum slack with whole gates, since an LP would spill through half-open ones.

    A hard minimum flow yields only to the crest. If it cannot be met with no crest either, it stays
    hard, and the model has no solution.
    """
    spillways, limits = hydro.spillways, hydro.limits
    yields = limits.column(yields_to_crest(hydro.cascade))
    if yields.any():
        rows = constraint_labels(limits.slack.model, [gate.flow_rows for gate in spillways.gates])
        hard = Bounds(limits.slack.labels.where(yields, -1), upper=0)
        if (without_crests := solver.solve(lp.without(rows), [hard])).status == "infeasible":
            limits.slack.update(upper=limits.slack.upper.where(~yields, 0))
            return without_crests
    milp = replace(lp, integers=np.sort(lp.column_of[spillways.labels]))
    tentative = spillways.tentative_bounds
    if hydro.water.is_large and (minimum := _by_river(milp.within(tentative), hydro, solver)).found:
        return minimum
    return solver.solve(milp, tentative_bounds=tentative, gap=GATES_GAP, options=FAST_MIP_OPTIONS)


def _by_river(milp: MatrixForm, hydro: HydroModel, solver: Solver) -> Solution:
    """Return the minimum slack from one LP, and a MILP for each river that needs a half-open gate.

    All the gates of such a river are free, since one plant's gate may save slack at another.
    """
    costs = milp.costs + OPEN_GATE_COST * milp.is_integer
    relaxed = solver.solve(replace(milp.relaxed(), costs=costs))
    if relaxed.status != "optimal":
        return Solution(relaxed.status)
    values = hydro.spillways.with_gates_set(relaxed).values
    current = values[milp.labels].clip(milp.lower, milp.upper)
    totals = milp.matrix @ current
    is_violated = (
        np.maximum(milp.row_lower - totals, totals - milp.row_upper) > FEASIBILITY_TOLERANCE
    )
    unsettled = milp.is_integer & (abs(current - np.rint(current)) > FEASIBILITY_TOLERANCE)
    unsettled[milp.matrix[is_violated].indices] = True

    is_dropped = np.isinf(milp.row_lower) & np.isinf(milp.row_upper)
    river_of = milp.connected_components(is_dropped, np.empty((0, 1), int))
    is_free = milp.lower < milp.upper
    for river in np.unique(river_of[unsettled & is_free]):
        columns = np.flatnonzero(is_free & (river_of == river))
        rows = milp.rows_of(columns)
        own = milp.submodel(columns, rows[~is_dropped[rows]], current)
        seconds = RIVER_TIME_SHARE * solver.remaining
        found = solver.solve(own, seconds=seconds, gap=GATES_GAP, options=FAST_MIP_OPTIONS)
        if not found.found:
            return Solution(found.status)
        current[columns] = found.values[: len(columns)]
    values[milp.labels] = current
    return Solution("stopped", float(milp.costs @ current), values=values)
