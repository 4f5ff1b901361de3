"""A local search that follows a solution of the relaxation to a schedule on the exact physics.

It solves the relaxation in ever smaller boxes, each around the last solution. Its error falls with
the square of the box's size. Unlike a linearisation, it cuts off no schedule in the box.
"""

from tailrace.models.proof.production import Detail
from tailrace.models.proof.relaxation import ExactRelaxation
from tailrace.models.solve.bound_tightening import tighten_bounds
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.options import NODE_LIMITED_OPTIONS
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.models.solve.solver import Solver

# The half-widths of the boxes, as shares of each variable's typical width. Shrinking faster saves
# LPs, but may leave the search short of the local optimum.
RADII = (0.3, 0.18, 0.1, 0.05, 0.02, 0.006)
# The gap of each MILP. A smaller one would chase gains that are below the relaxation's error.
FREE_GAP = 3e-4


def descend(
    relaxation: ExactRelaxation,
    form: MatrixForm,
    start: Solution,
    solver: Solver,
    cutoff: float,
    free_boxes: int,
    seconds: float,
) -> Solution | None:
    """Return a nearly exact solution near `start`, if there is one that costs less than `cutoff`.

    `form` is the model without its physics, as a minimisation. In the first `free_boxes` boxes the
    commitments and turbined flows are free, and each MILP gets `seconds`. After that, the
    commitments stay as they are.
    """
    current = start
    for number, radius in enumerate(RADII):
        is_free = number < free_boxes
        box = form if is_free else form.within([relaxation.commitments_of(current)])
        near = relaxation.volumes_and_spills if is_free else relaxation.water
        centre, width = current.values[form.labels[near]], radius * relaxation.typical_width[near]
        box = box.within([Bounds(form.labels[near], centre - width, centre + width)])
        tight = tighten_bounds(box, passes=3)
        if tight is None or not relaxation.is_bounded(tight):
            return None
        relaxed = relaxation.build(tight, Detail(max(2e-3 * radius, 1e-5), full=True))
        if is_free:
            options, limit = (
                NODE_LIMITED_OPTIONS | {"objective_bound": cutoff},
                min(seconds, solver.remaining),
            )
            current = solver.solve(relaxed, gap=FREE_GAP, seconds=limit, options=options)
        else:
            current = solver.solve(relaxed.relaxed())
        if not current.found or current.objective >= cutoff:
            return None
    return current
