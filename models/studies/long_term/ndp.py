"""Neuro-dynamic programming: a network replaces each month's table (Rodrigues et al. 2012, §3).

The paper does not say how to train the networks. Here each backward pass samples states, solves
Bellman's equation at each with the next month's network, and fits this month's network to the
costs. The first pass samples all volumes. Later passes sample ever closer to the trajectories of
the best policy so far, where an error matters most.
"""

import logging
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np
from numpy.random import Generator

from tailrace.aliases import Floats, Indices, Mask
from tailrace.models.studies.long_term.cost_to_go import FutureCost, Policy
from tailrace.models.studies.long_term.inflow_model import InflowModel
from tailrace.models.studies.long_term.keys import NdpSpec
from tailrace.models.studies.long_term.min_storage import make_feasible
from tailrace.models.studies.long_term.model import Case
from tailrace.models.studies.long_term.network import Network
from tailrace.models.studies.long_term.simulation import simulate
from tailrace.models.studies.long_term.stage_problem import BATCH_SIZE, operate

log = logging.getLogger(__name__)

# The standard deviation of the fill sampled around the trajectories, which halves with each pass.
# A smaller one fits better there, but leaves less room to find other trajectories.
FIRST_SPREAD, MIN_SPREAD = 0.2, 0.04
# The share of samples that still cover all volumes. Fewer leave the cost unknown far from the
# trajectories; more leave fewer samples near them.
GLOBAL_SHARE = 0.3
# Their weights where the network is too high and too low. Larger ones spoil the fit near the
# trajectories. Too low weighs more, because only that can attract a policy to the wrong place.
GLOBAL_WEIGHTS = ((0.02,), (0.3,))
# This bounds the time of a pattern search. With too few moves it stops short of its precision.
MAX_MOVES = 400


@dataclass(frozen=True)
class PatternSearch:
    """A solver of the stage problem that needs no grid, so it can handle many reservoirs.

    It moves each state's target while the cost falls, and otherwise multiplies the step by
    `shrink`, down to `precision` as a share of the largest reservoir. If `unfinished` is given, it
    collects the months in which it used all its moves while it was still taking large steps.
    """

    precision: float
    shrink: float
    unfinished: set[int] | None = None

    def __call__(
        self, case: Case, month: int, start_hm3: Floats, inflow_m3s: Floats, future: FutureCost
    ) -> tuple[Floats, Floats]:
        ends, costs = start_hm3.copy(), np.full(start_hm3.shape[1], np.inf)

        def improve(states: Indices, targets: Floats) -> Mask:
            """Move each state to its best target if that costs less. Return which ones moved."""
            starts, inflows = start_hm3[:, states, None], inflow_m3s[:, states, None]
            stage = operate(case, month, starts, targets, inflows)
            total = stage.cost + future(stage.end_hm3)
            rows, best = np.arange(len(total)), total.argmin(axis=1)
            better = total[rows, best] < costs[states] - 1e-13 * np.abs(total[rows, best])
            ends[:, states[better]] = stage.end_hm3[:, rows, best][:, better]
            costs[states[better]] = total[rows, best][better]
            return np.asarray(better)

        # Head makes the cost non-convex, so start from the best of some widely spaced targets.
        levels = case.volumes_hm3(np.tile(np.linspace(1, 0, 9), (len(ends), 1)))
        for states in _batches(np.arange(len(costs)), levels.shape[1]):
            improve(states, levels[:, None, :])
            improve(states, start_hm3[:, states, None])

        largest, patterns = case.useful_hm3.max(), _patterns(case)
        steps = np.full(len(costs), largest / 8)
        for move in range(MAX_MOVES):
            if not (active := np.flatnonzero(steps > self.precision * largest)).size:
                break
            pattern = patterns[move % len(patterns)]
            for states in _batches(active, pattern.shape[1]):
                targets = ends[:, states, None] + steps[states, None] * pattern[:, None]
                steps[states] *= np.where(improve(states, targets), 1, self.shrink)
        if self.unfinished is not None and steps.max() > TRAINING_SEARCH.precision * largest:
            self.unfinished.add(month)
        return ends, costs


# Training searches at every sample, so it is coarse: finer is slower, coarser gives noisy costs.
TRAINING_SEARCH = PatternSearch(precision=5e-4, shrink=0.4)
# The final policy searches once a month, and must meet limits within the audit's tolerance.
FINAL_SEARCH = PatternSearch(precision=1e-10, shrink=0.5)


def solve_ndp(
    case: Case,
    inflows: InflowModel,
    years_m3s: Floats,
    spec: NdpSpec,
    deadline: float,
    notes: list[str],
) -> Policy:
    """Return the policy of the pass that costs least on the training years, `years_m3s`.

    Raise TimeoutError if not even the first pass ends before the deadline.
    """
    rng, reservoirs = np.random.default_rng(spec.seed), len(case.reservoirs)
    samples = spec.samples or 64 + 64 * reservoirs
    # Uncertain trajectories spread over all volumes, so more passes would gain little.
    passes = spec.passes or (4 if years_m3s.shape[2] == 1 else 2)
    first = Network.random(reservoirs, spec.neurons or min(8 + 4 * reservoirs, 32), rng)
    networks = [[first] * inflows.probability.shape[1] for _ in case.hours]
    policy = Policy(networks, inflows.classifier, TRAINING_SEARCH)
    best, best_cost = None, np.inf
    trajectories: Floats | None = None
    for number in range(passes):
        spread = max(FIRST_SPREAD / 2 ** (number - 1), MIN_SPREAD)
        try:
            for month in reversed(range(len(networks))):
                if perf_counter() > deadline:
                    raise TimeoutError
                log.info("NDP, pass %d, month %d", number + 1, month + 1)
                near = None if trajectories is None else case.fill(trajectories[month])
                states, weights = _sample(case, month, samples, near, spread, rng)
                costs = policy.bellman(case, inflows, month, states)
                networks[month] = [
                    network.fit(case.fill(states), own, weights)
                    for network, own in zip(networks[month], costs, strict=True)
                ]
        except TimeoutError:
            if best is None:
                raise
            notes.append(f"NDP ran out of time after {number} of {passes} passes.")
            log.warning("%s", notes[-1])
            break
        simulation = simulate(case, policy, years_m3s)
        if best is None or simulation.cost.mean() < best_cost:
            best, best_cost = list(networks), simulation.cost.mean()
            trajectories = simulation.volumes_hm3
    assert best is not None
    return replace(policy, cost_to_go=best, search=FINAL_SEARCH)


def _sample(
    case: Case, month: int, count: int, near: Floats | None, spread: float, rng: Generator
) -> tuple[Floats, Floats]:
    """Return states over all volumes and around the fills `near`, and their weights in the fit."""
    global_count = count if near is None else round(GLOBAL_SHARE * count)
    # Policies often stay full or empty, so the range is wider than 0 to 1 and is then clipped.
    levels = np.linspace(-0.15, 1.15, global_count)
    fill = np.array([rng.permutation(levels) for _ in case.reservoirs])
    states = make_feasible(case, month, case.volumes_hm3(fill.clip(0, 1)), rescale=True)
    if near is None:
        return states, np.ones((2, count))
    centres = near[:, rng.integers(near.shape[1], size=count - global_count)]
    fill = centres + rng.normal(0, spread, centres.shape)
    # Half of the samples outside 0 to 1 are mirrored back, so the slope at the ends is learnt too.
    fill[:, ::2] = 1 - np.abs(1 - np.abs(fill[:, ::2]))
    local = make_feasible(case, month, case.volumes_hm3(fill.clip(0, 1)))
    return np.hstack([states, local]), np.where(np.arange(count) < global_count, GLOBAL_WEIGHTS, 1)


def _batches(states: Indices, targets_each: int) -> list[Indices]:
    return np.array_split(states, -(-len(states) * targets_each // BATCH_SIZE))


def _patterns(case: Case) -> list[Floats]:
    """Return matrices of search directions, as columns. Each pairs the reservoirs differently.

    Moves of one reservoir alone would stall on the kinks of the cost. So there are also exchanges
    of equal water, which follow a flow limit, and of equal energy, which follow a thermal step.
    """
    count = len(case.reservoirs)
    axes = np.eye(count)
    mwh_per_hm3 = np.maximum(case.mwh_per_hm3[case.reservoirs], 1e-9)[:, None]
    patterns = []
    for offset in range(1, count // 2 + 1):
        pairs = offset if 2 * offset == count else count
        water = (axes - np.roll(axes, offset, axis=0))[:, :pairs]
        energy = water / mwh_per_hm3
        patterns.append(np.hstack([axes, water, energy / np.abs(energy).max(axis=0)]))
    return [np.hstack([pattern, -pattern]) for pattern in patterns or [axes]]
