"""Import paths that an earlier manual offered to users, and where each name lives now.

New programs import these names from `tailrace.extension`. Nothing in Tailrace uses the old paths.
"""

from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each former module: name → "present module", or "present module:present name".
MOVED = {
    "tailrace.models.algebra": {"new_model": "tailrace.models.solve.algebra"},
    "tailrace.models.refine": {"Refinement": "tailrace.models.scheduling.refinement"},
    "tailrace.models.selection": {"Selection": "tailrace.models.case.selection"},
    "tailrace.models.setup.spec": {"CascadeStudy": "tailrace.models.setup.keys"},
    "tailrace.models.solver": {"Solver": "tailrace.models.solve.solver"},
    "tailrace.models.verdict": {
        "judge": "tailrace.models.scheduling.status:result_of",
        "no_schedule": "tailrace.models.scheduling.status",
        "with_audit": "tailrace.models.scheduling.status",
    },
}


class MovedModules:
    """An import hook that builds a former module from `MOVED` when a program asks for it."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Return None, which asks Python for an ordinary empty module."""

    def exec_module(self, module: ModuleType) -> None:
        for name, target in MOVED[module.__name__].items():
            home, _, attribute = target.partition(":")
            setattr(module, name, getattr(import_module(home), attribute or name))
