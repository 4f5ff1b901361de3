"""How a check reports what it found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tailrace.models.horizon import HOUR, Horizon

# What passes as rounding, by unit of measure.
TOLERANCES = {
    "hm³": 1e-5,
    "m": 1e-5,
    "m³/s": 1e-3,
    "m³/s per h": 1e-3,
    "MW": 1e-3,
    "h": 1e-6,
    "starts": 0.5,
    "units": 0.5,
    "periods": 0.5,
}


@dataclass
class Findings:
    """Rows of `findings`. Consecutive periods that miss the same rule make one row."""

    horizon: Horizon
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
        for first, end in changes.reshape(-1, 2).tolist():
            self.rows.append(
                {
                    "kind": kind,
                    "plant": plant,
                    "unit": unit,
                    "rule": rule,
                    "start": self.horizon.start + first * self.horizon.hours * HOUR,
                    "hours": (end - first) * self.horizon.hours,
                    "amount": float(np.nan_to_num(amounts[first:end]).max()),
                    "measure": measure,
                }
            )
