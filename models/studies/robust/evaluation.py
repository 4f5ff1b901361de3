"""The comparison of deterministic, reserve and robust commitments (Viviescas 2019, 5.2)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np
import polars as pl

from tailrace.aliases import Floats, Row
from tailrace.models.studies.robust.adversary import GRACE_SHARE, Adversary, WorstCase
from tailrace.models.studies.robust.decomposition import Decomposition, RobustSolution
from tailrace.models.studies.robust.keys import RobustKeys
from tailrace.models.studies.robust.model import ROUGH_GAP, Recourse, TwoStageModel
from tailrace.models.studies.robust.uncertainty import WindSet
from tailrace.warehouse.schemas.robust import ROBUST_BOUNDS, ROBUST_SAMPLES, ROBUSTNESS

# A smaller deficit is the solver's rounding error.
MIN_DEFICIT_MWH = 1e-4
# The first reserve that is tried. A smaller one needs more doublings, a larger one more bisections.
FIRST_RESERVE_PCT = 8
# The share of the remaining time for the worst case of a commitment that is only compared. More
# would tighten a bound that no decision depends on.
WORST_CASE_TIME_SHARE = 0.005
# The minimum share of the time limit for a commitment that is only compared. With less it would be
# poor, or not be found. With more, the limit may be overrun further.
MIN_COMMITMENT_TIME_SHARE = 0.05


@dataclass(eq=False)
class Comparison:
    """Collects the comparison's rows, and `notes` on each step that fell short.

    `with_reserve` builds the model with an extra reserve in %, within a number of seconds.
    """

    keys: RobustKeys
    model: TwoStageModel
    with_reserve: Callable[[int, float], TwoStageModel]
    wind: WindSet
    held_out_days: list[Floats]
    deadline: float
    notes: list[str] = field(default_factory=list)
    _commitments: dict[int, Floats | None] = field(default_factory=dict)
    _summaries: list[Row] = field(default_factory=list)
    _samples: list[Row] = field(default_factory=list)
    _bounds: list[Row] = field(default_factory=list)

    @property
    def remaining(self) -> float:
        return max(self.deadline - perf_counter(), 0.0)

    def add(self, wind: WindSet, robust: RobustSolution) -> None:
        """Compare the robust commitment for this set with the two others."""
        budget, samples = max(wind.budgets), wind.sample(self.keys.samples, self.keys.seed)
        for number, (lower, upper, seconds) in enumerate(robust.history, 1):
            row = {"budget": budget, "iteration": number, "seconds": seconds}
            self._bounds.append(
                row | {"lower_bound": _finite(lower), "upper_bound": _finite(upper)}
            )
        self._note_shortfall(f"The robust commitment for budget {budget}", robust)
        own = None if robust.commitment is None else Recourse(self.model, robust.commitment)
        policies = {"robust": (0, own), "deterministic": (0, self._deterministic(0))}
        if samples:
            policies["reserve"] = min_reserve(self._deterministic, samples)
        for policy, (reserve_pct, recourse) in policies.items():
            if recourse is None:
                self.notes.append(f"At budget {budget}, no {policy} commitment was found.")
                continue
            summary = self._simulate({"policy": policy, "budget": budget}, recourse, samples)
            worst = (robust.worst if policy == "robust" else None) or self._worst(recourse, wind)
            summary["worst_case_cost"] = _finite(worst.bound)
            summary["worst_found_cost"] = _finite(worst.cost)
            summary["reserve_pct"] = self.keys.spinning_reserve_pct + reserve_pct
            self._summaries.append(summary)

    def tables(self) -> dict[str, pl.DataFrame]:
        return {
            ROBUSTNESS.name: ROBUSTNESS.from_rows(self._summaries),
            ROBUST_SAMPLES.name: ROBUST_SAMPLES.from_rows(self._samples),
            ROBUST_BOUNDS.name: ROBUST_BOUNDS.from_rows(self._bounds),
        }

    def _deterministic(self, reserve_pct: int) -> Recourse | None:
        """Return the commitment for the forecast with extra reserve, which the dispatch may use."""
        if reserve_pct not in self._commitments:
            if reserve_pct and not self.remaining:
                self.notes.append("Time ran out in the comparison, so a reserve may be too high.")
                return None
            self._commitments[reserve_pct] = self._commit_for_forecast(reserve_pct)
        commitment = self._commitments[reserve_pct]
        return None if commitment is None else Recourse(self.model, commitment)

    def _commit_for_forecast(self, reserve_pct: int) -> Floats | None:
        asked, name = self.keys.solver, "The commitment for the forecast"
        name += f" with {reserve_pct}% more reserve" if reserve_pct else ""
        seconds = max(self.remaining / 10, MIN_COMMITMENT_TIME_SHARE * asked.time_limit)
        try:
            model = self.with_reserve(reserve_pct, seconds) if reserve_pct else self.model
        except TimeoutError:
            self._note_shortfall(name, RobustSolution())
            return None
        # One percent of reserve costs more than a rough commitment loses.
        gap = max(asked.gap, ROUGH_GAP if reserve_pct else 0)
        found = Decomposition(model, replace(self.wind, total=0), "ccg", gap, seconds).run()
        self._note_shortfall(name, found, gap)
        if found.commitment is None:
            return None
        return self.model.from_names(model.by_name(found.commitment))

    def _note_shortfall(self, name: str, found: RobustSolution, gap: float | None = None) -> None:
        """Note a search that ended without a commitment, or above `gap` (`solver.gap` if None)."""
        gap = self.keys.solver.gap if gap is None else gap
        if found.infeasible or found.gap <= gap + 1e-9:
            return
        if found.commitment is None:
            outcome = "was not found in its share of solver.time_limit"
        elif np.isfinite(found.gap):
            outcome = f"has a gap of {found.gap:.3%}, above the {gap:.3%} asked for"
        else:
            outcome = "got no lower bound in its share of solver.time_limit"
        self.notes.append(f"{name} {outcome}, so the comparison may mislead.")

    def _worst(self, recourse: Recourse, wind: WindSet) -> WorstCase:
        asked, until = self.keys.solver, perf_counter() + WORST_CASE_TIME_SHARE * self.remaining
        grace = GRACE_SHARE * asked.time_limit
        return Adversary(recourse, wind, asked.gap, until, grace_seconds=grace).worst_case()

    def _simulate(self, row: Row, recourse: Recourse, samples: list[Floats]) -> Row:
        """Record the outcome of each sample and held-out day. Return `row` with their summary."""
        summary = dict(row)
        days = self.held_out_days
        for kind, winds, mean in (("sample", samples, "mean"), ("day", days, "mean_day")):
            results = list(outcomes(recourse, winds))
            self._samples += [
                row | {"kind": kind, "number": n, "cost": _finite(c), "deficit_mwh": _finite(d)}
                for n, (c, d) in enumerate(results, 1)
            ]
            summary[f"{kind}s"] = len(results)
            summary[f"deficit_{kind}s"] = sum(deficit > 0 for _, deficit in results)
            summary[f"{mean}_cost"] = _finite(float(np.mean([c for c, _ in results] or np.inf)))
        return summary


def outcomes(recourse: Recourse, winds: Sequence[Floats]) -> Iterator[tuple[float, float]]:
    """Yield the cost and the deficit in MWh under each wind. Both are infinite with no dispatch."""
    known: dict[bytes, tuple[float, float]] = {}
    for wind_mw in winds:
        if (key := wind_mw.tobytes()) not in known:
            cost = recourse.cost(wind_mw)
            deficit = recourse.deficit_mwh() if cost < np.inf else cost
            known[key] = cost, deficit if deficit > MIN_DEFICIT_MWH else 0.0
        yield known[key]


def min_reserve(
    commit: Callable[[int], Recourse | None], winds: Sequence[Floats]
) -> tuple[int, Recourse | None]:
    """Return the lowest whole percent of reserve with no deficit in any wind, and its commitment.

    The search doubles the reserve, then bisects. A reserve with no commitment counts as too high.
    """
    too_low, enough, percent = -1, 101, 0
    best: tuple[int, Recourse | None] = 0, None
    while enough - too_low > 1:
        recourse = commit(percent)
        if recourse and any(deficit for _, deficit in outcomes(recourse, winds)):
            too_low = percent
        else:
            enough, best = percent, (percent, recourse) if recourse else best
        percent = (too_low + enough) // 2
        if enough > 100:
            percent = min(max(2 * too_low, FIRST_RESERVE_PCT), 100)
    return best


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
