"""The words for a run's status and bounds, which every display of a run shares."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

# These studies bound a model of their own, which `bound_note` describes. Every other study bounds
# the curves that are linearised around its schedule.
OWN_MODEL_KINDS = ("robust", "futures", "bidding", "long-term")
LOCAL_NOTE = "Local figures come from curves linearised around the schedule, and are not a proof."
NO_PROOF_NOTE = "No bound is proved: this kind of study, or the release that ran it, has no proof."


@dataclass(frozen=True)
class Claims:
    """What a run may claim, given its row of `runs`."""

    row: Mapping[str, Any]

    @property
    def is_local(self) -> bool:
        """True if the run has a schedule, and its status, bound and gap are local."""
        return self._has_schedule and self.row["kind"] not in OWN_MODEL_KINDS

    @property
    def gap_label(self) -> str:
        return "Local gap" if self.is_local else "Gap"

    @property
    def bound_label(self) -> str:
        return "Local bound" if self.is_local else "Bound"

    @property
    def qualifier(self) -> str:
        """The words to show after `optimal`, so that it is not read as a global proof."""
        if not self.is_local or self.row["status"] != "optimal":
            return ""
        gap = self.row["proved_gap"]
        return "(local; no proved gap)" if gap is None else f"(local; proved gap {gap:.4%})"

    @property
    def status(self) -> str:
        return f"{self.row['status']} {self.qualifier}".strip()

    @property
    def notes(self) -> list[str]:
        """The sentences that say what the bounds are bounds of, or why none is proved."""
        own = [self.row["bound_note"]] if self._has_schedule and self.row["bound_note"] else []
        if not self.is_local:
            return own
        if not own and self.row["proved_gap"] is None:
            return [NO_PROOF_NOTE, LOCAL_NOTE]
        return [*own, LOCAL_NOTE]

    @property
    def _has_schedule(self) -> bool:
        return self.row["status"] in ("optimal", "feasible")
