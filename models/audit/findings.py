"""How a check reports what it found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tailrace.aliases import Floats, Mask
from tailrace.models.case.horizon import Horizon
from tailrace.transforms.curves.physics import Plant
from tailrace.transforms.timeline import HOUR

POWER_TOLERANCE_PCT = 0.1
# What passes as rounding, by unit of measure.
TOLERANCES = {
    "hm³": 1e-5,
    "m": 1e-5,
    "m³/s": 1e-3,
    "m³/s per h": 1e-3,
    "m per h": 1e-5,
    "MW": 1e-3,
    "h": 1e-6,
    "starts": 0.5,
    "units": 0.5,
    "periods": 0.5,
}


@dataclass
class Findings:
    """Rows of `findings`. If `merged`, consecutive periods that miss the same rule make one row.

    `suffix` is added to the name of each rule.
    """

    horizon: Horizon
    merged: bool = True
    suffix: str = ""
    rows: list[dict[str, Any]] = field(default_factory=list)

    def check(
        self,
        plant: str,
        rule: str,
        excess: ArrayLike,
        measure: str,
        unit: str | None = None,
        kind: str = "violation",
    ) -> None:
        """Record where `excess`, a number or one for each period, is positive or not a number."""
        amounts = np.broadcast_to(np.asarray(excess, float), self.horizon.periods)
        missed = ~(amounts <= TOLERANCES[measure])
        if not missed.any():
            return
        changes = np.flatnonzero(np.diff(missed, prepend=False, append=False))
        spans = changes.reshape(-1, 2) if self.merged else np.flatnonzero(missed)[:, None] + [0, 1]
        edges = self.horizon.edges
        for first, end in spans.tolist():
            self.rows.append(
                {
                    "kind": kind,
                    "plant": plant,
                    "unit": unit,
                    "rule": rule + self.suffix,
                    "start": self.horizon.start + float(edges[first]) * HOUR,
                    "hours": float(edges[end] - edges[first]),
                    "amount": float(np.nan_to_num(amounts[first:end]).max()),
                    "measure": measure,
                }
            )

    def claim(
        self, plant: Plant, stated_mw: ArrayLike, exact_mw: ArrayLike, unit: str | None = None
    ) -> None:
        """One period's false claim could hide in the day's total, so each is checked."""
        missed = abs(np.asarray(stated_mw) - np.asarray(exact_mw))
        allowed = missed <= POWER_TOLERANCE_PCT / 100 * plant.capacity_mw
        rule = "power that the unit's water gives" if unit else "power that the water gives"
        self.check(plant.plant, rule, missed * ~allowed, "MW", unit)


def cut_short(
    state: Mask, initially: bool, so_far: float | None, least: float, step: float
) -> Floats:
    """By how many hours a spell in `state` fell short of `least`, in the period after its end.

    A spell that is under way at the start has lasted `so_far` hours, or else long enough.
    """
    short = np.zeros(len(state))
    lasted = (np.inf if so_far is None else so_far) if initially else None
    for period, inside in enumerate(state if least else ()):
        if lasted is not None and not inside:
            short[period] = max(least - lasted, 0)
        lasted = (lasted or 0) + step if inside else None
    return short
