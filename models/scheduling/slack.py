"""The minimum slack that a cascade's soft limits need."""

from linopy import Model

from tailrace.models.components.hydro import HydroModel
from tailrace.models.scheduling.relaxation import Relaxation
from tailrace.models.solve.algebra import constraint_labels
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Solution
from tailrace.models.solve.solver import Solver

# The weights of a hm³ of slack. The ratio is large enough that a target is missed before a soft
# limit is, and small enough to keep the LP well scaled.
SLACK_WEIGHTS = {"target": 1.0, "soft": 400.0}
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
    lp = lp.without(Relaxation(model, hydro).dropped_rows())
    minimum = solver.solve(lp.minimising(sum(weighted, 0 * hydro.water.spilled_m3s.sum())))
    for name, slack in slacks.items() if minimum.found else ():
        needed = max(float(minimum[slack]), 0.0)
        model.add_constraints(slack - hydro.excess[name] <= needed, name=f"{name}_slack")
    return minimum
