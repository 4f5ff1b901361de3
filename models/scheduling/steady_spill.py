"""The choice, among schedules of about the same worth, of the least and steadiest spill."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from linopy import LinearExpression

from tailrace.models.scheduling.local_search import LocalSearch, Outcome
from tailrace.models.scheduling.spill_pattern import SpillPattern
from tailrace.models.scheduling.successive_lp import Candidate, SuccessiveLP
from tailrace.warehouse.schemas.results import WARNING

log = logging.getLogger(__name__)

# Cutting waves of spill may cost this many times the gap asked for. Waves that only gain head, as
# on Brazil's rivers, are worth less than that at the default gap. One that is worth more moves
# water to a better hour, which the user should decide on.
WAVE_GAPS = 20.0
# A m³/s of a wave is priced at this multiple of the objective per m³/s of outflow. With less, a
# wave at a plant of high head would survive. With much more, HiGHS fails on a large LP.
WAVE_PRICE_RATIO = 50.0
# Cutting a wave may lower the flows that it is measured against, or move it to another plant.
MAX_WAVE_ROUNDS = 3
# The share of the spare gap that less and steadier spill may cost. With more, spill that clearly
# pays would be given up.
STEADINESS_SHARE = 0.1
# A schedule is replaced only if its spill is this share smaller or steadier. Less is rounding.
MIN_IMPROVEMENT = 1e-4
# The smallest price of a m³/s that HiGHS can still tell from zero.
MIN_PRICE = 1e-5


@dataclass(frozen=True, eq=False)
class SteadySpill:
    """Changes the spill of a schedule, with the same units on and no more of any of `slacks`.

    `gap` and `proved_gap` are those asked for, relative to `value`, the study's own objective.
    """

    polisher: SuccessiveLP
    slacks: Sequence[LinearExpression]
    value: LinearExpression
    gap: float
    proved_gap: float | None

    def run(self, outcome: Outcome, local: LocalSearch | None) -> Outcome:
        """Return the outcome with no needless wave, and then with the least and steadiest spill."""
        first = outcome.best
        assert first
        scale, spare = max(abs(float(first.solution[self.value])), 1.0), self._spare_gap(outcome)
        allowance = WAVE_GAPS * self.gap * scale if self.proved_gap is None else spare
        calm = self._without_waves(first, scale, spare)
        if (cost := self._cost(calm, first)) > max(allowance, spare) + 1e-9 * scale:
            self._warn(
                f"The schedule spills {self._describe_wave(first)}. Cutting such waves would cost "
                f"{cost:,.2f}, or {cost / scale:.2%} of the objective, so they were kept. To "
                'forbid them, set spill = "when-full" or the plant\'s spill_max_m3s.'
            )
        elif cost > spare + 1e-9 * scale:
            self._forbid_waves(calm)
            bounded = local.resume(calm) if local else Outcome(calm, outcome.absolute_gap)
            outcome, cost = (
                replace(bounded, proof=outcome.proof),
                self._cost(bounded.best or calm, first),
            )
            self._warn(
                f"A schedule that is {cost / scale:.2%} better was not chosen, because it spills "
                f"{self._describe_wave(first)}. The local bound covers only schedules with no such "
                "wave, and the proved bound covers all."
            )
        else:
            outcome = outcome.replaced_by(calm, cost)
        assert outcome.best
        steady = outcome.best
        if calm is first or not self._is_large:
            steady = self._steadiest(steady, self._spare_gap(outcome))
        outcome = outcome.replaced_by(steady, self._cost(steady, outcome.best))
        return replace(outcome, steady_spill_cost=max(self._cost(steady, first), 0.0))

    @property
    def _is_large(self) -> bool:
        """True if each LP is so slow that one pass must both cut waves and steady the spill."""
        return self.polisher.hydro.water.is_large

    def _warn(self, note: str) -> None:
        self.polisher.solver.notes.append(WARNING + note)

    def _spare_gap(self, outcome: Outcome) -> float:
        """Return by how much the objective may worsen, and stay within the gaps asked for."""
        assert outcome.best
        value = float(outcome.best.solution[self.value])
        scale = max(abs(value), 1.0)
        spare = self.gap * scale / (1 + self.gap) - (outcome.absolute_gap or 0)
        if self.proved_gap is not None and outcome.proof and outcome.proof.bound is not None:
            allowed = self.proved_gap * scale / (1 + self.proved_gap)
            spare = min(spare, allowed - abs(outcome.proof.bound - value))
        return max(spare, 0.0)

    def _pattern(self, candidate: Candidate) -> SpillPattern:
        return SpillPattern(self.polisher.hydro, candidate.solution)

    def _cost(self, candidate: Candidate, first: Candidate) -> float:
        """Return by how much a schedule is worse than the first."""
        return self.polisher.sign * (candidate.solution.objective - first.solution.objective)

    def _without_waves(self, best: Candidate, scale: float, spare: float) -> Candidate:
        """Return the schedule with the waves cut that no limit needs."""
        outflow = float(best.solution[self.polisher.hydro.water.outflow_m3s].sum())
        for _ in range(1 if self._is_large else MAX_WAVE_ROUNDS):
            pattern = self._pattern(best)
            if not (waves := float(pattern.waves_m3s.sum())):
                break
            log.info("Cutting waves of spill")
            wave_price = WAVE_PRICE_RATIO * scale / outflow + 10 * MIN_PRICE
            found = self._polish(best, _price(pattern, spare * self._is_large), wave_price)
            if not found or self._pattern(found).waves_m3s.sum() > (1 - MIN_IMPROVEMENT) * waves:
                break
            best = found
        return best

    def _steadiest(self, best: Candidate, spare: float) -> Candidate:
        """Return the schedule with the least and steadiest spill that costs at most `spare`."""
        pattern = self._pattern(best)
        if pattern.is_all_required:
            return best
        log.info("Making the spill as small and as steady as the gap allows")
        unsteadiness, waves = pattern.unsteadiness_m3s, pattern.waves_m3s.sum()
        price = _price(pattern, spare)
        found = self._polish(best, price, spare / 2 / waves if waves else 0, capped=True)
        rounding = 1e-9 * abs(best.solution.objective) + 1e-6
        if not found or self._cost(found, best) > spare + rounding:
            return best
        is_steadier = self._pattern(found).unsteadiness_m3s < (1 - MIN_IMPROVEMENT) * unsteadiness
        return found if is_steadier else best

    def _forbid_waves(self, best: Candidate) -> None:
        """Bound the model's spill, so that it allows no larger wave than this schedule has."""
        spill = self.polisher.hydro.water.spilled_m3s
        caps = np.minimum(self._pattern(best).caps_m3s, spill.upper.to_numpy())
        spill.update(upper=spill.labels.copy(data=caps))

    def _describe_wave(self, candidate: Candidate) -> str:
        """Return the words for a schedule's highest wave."""
        pattern = self._pattern(candidate)
        at = np.unravel_index(pattern.waves_m3s.argmax(), pattern.waves_m3s.shape)
        plant, usual = self.polisher.hydro.cascade.plants[at[0]], pattern.usual_m3s[at[:-1]][0]
        return (
            f"{pattern.spill_m3s[at]:,.0f} m³/s in one period at plant {plant.label}, whose "
            f"turbined flow and mean outflow are at most {usual:,.0f} m³/s"
        )

    def _polish(
        self, best: Candidate, price: float, wave_price: float, capped: bool = False
    ) -> Candidate | None:
        pattern = self._pattern(best)
        extend = partial(
            pattern.with_prices,
            slacks=self.slacks,
            price=price,
            wave_price=wave_price,
            capped=capped,
        )
        polisher = replace(self.polisher, extend=extend, frees_gates=not self._is_large)
        found = polisher.polish_again(best, pattern.spills)
        return found if found and found.passes_audit else None


def _price(pattern: SpillPattern, spare: float) -> float:
    """Return the price of unsteadiness at which all of it costs its share of the spare gap."""
    return max(STEADINESS_SHARE * spare / pattern.unsteadiness_m3s, MIN_PRICE)
