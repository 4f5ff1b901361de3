"""The public names for adding a study or a reader. docs/how-to/extend.md shows them at work."""

from tailrace.models.case.selection import Selection
from tailrace.models.components.hydro import add_hydro
from tailrace.models.scheduling.refinement import Refinement
from tailrace.models.scheduling.status import no_schedule, result_of, with_audit
from tailrace.models.setup import set_up
from tailrace.models.setup.keys import CascadeStudy
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.solver import Solver
from tailrace.models.studies import STUDIES
from tailrace.transforms.readers.formats import PUBLISHED, Tabular

__all__ = [
    "PUBLISHED",
    "STUDIES",
    "CascadeStudy",
    "Refinement",
    "Selection",
    "Solver",
    "Tabular",
    "add_hydro",
    "new_model",
    "no_schedule",
    "result_of",
    "set_up",
    "with_audit",
]
