"""Neuro-dynamic programming: a network in place of each month's table (Rodrigues et al. 2012).

The paper does not say how to train them. Here each backward pass samples states, solves Bellman's
equation at each against the next month's network, and fits this month's to the answers. The first
pass samples all volumes. Later ones sample mostly around the trajectories of the best policy so
far, ever more closely, since that is where an error would cost.
"""

import logging
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from tailrace.aliases import Floats
from tailrace.models.studies.long_term.cost_to_go import Policy, check_time, simulate
from tailrace.models.studies.long_term.inflow_model import Outlook
from tailrace.models.studies.long_term.keys import NdpSpec
from tailrace.models.studies.long_term.min_storage import raised
from tailrace.models.studies.long_term.model import Basin
from tailrace.models.studies.long_term.network import Network
from tailrace.models.studies.long_term.search import pattern_search

log = logging.getLogger(__name__)

TRAINING_SEARCH = pattern_search(precision=5e-4, shrink=0.4)
# Fine enough to meet a limit to within the audit's rounding.
FINAL_SEARCH = pattern_search(precision=1e-10, shrink=0.5)
FIRST_SPREAD, MIN_SPREAD = 0.2, 0.04
FAR_SHARE = 0.3
# Far from the trajectories, only a cost that is understated can lure a policy.
FAR_WEIGHTS = ((0.02,), (0.3,))


def solve_ndp(
    basin: Basin, outlook: Outlook, years_m3s: Floats, spec: NdpSpec, deadline: float = np.inf
) -> Policy:
    """The pass that does best on the training years. Time may run out after the first."""
    rng, reservoirs = np.random.default_rng(spec.seed), len(basin.reservoirs)
    samples = spec.samples or 64 + 64 * reservoirs
    # Uncertain trajectories spread over the reservoirs, so more passes have little to close in on.
    passes = spec.passes or (4 if years_m3s.shape[2] == 1 else 2)
    first = Network.random(reservoirs, spec.neurons or min(8 + 4 * reservoirs, 32), rng)
    networks = [[first] * outlook.chances.shape[1] for _ in basin.hours]
    policy = Policy(networks, outlook.gauge, TRAINING_SEARCH)
    best, least = None, np.inf
    visited: Floats | None = None
    for number in range(passes):
        spread = max(FIRST_SPREAD / 2 ** (number - 1), MIN_SPREAD)
        try:
            for month in reversed(range(len(networks))):
                check_time(deadline)
                log.info("NDP, pass %d, month %d", number + 1, month + 1)
                near = None if visited is None else basin.fill(visited[month])
                states, weights = _sample(basin, month, samples, near, spread, rng)
                costs = policy.back_up(basin, outlook, month, states)
                networks[month] = [
                    network.fitted(basin.fill(states), own, weights)
                    for network, own in zip(networks[month], costs, strict=True)
                ]
        except TimeoutError:
            if best is None:
                raise
            log.warning("NDP ran out of time after %d of %d passes", number, passes)
            break
        tried = simulate(basin, policy, years_m3s)
        if best is None or tried.cost.mean() < least:
            best, least, visited = list(networks), tried.cost.mean(), tried.volumes_hm3
    assert best is not None
    return replace(policy, functions=best, search=FINAL_SEARCH)


def _sample(
    basin: Basin, month: int, count: int, near: Floats | None, spread: float, rng: Generator
) -> tuple[Floats, Floats]:
    """States and their weights. Some are clipped, since full and empty are where policies dwell."""
    far = count if near is None else round(FAR_SHARE * count)
    fill = np.array([rng.permutation(np.linspace(-0.15, 1.15, far)) for _ in basin.reservoirs])
    states = raised(basin, month, basin.volumes_hm3(fill.clip(0, 1)), evenly=True)
    if near is None:
        return states, np.ones((2, count))
    centres = near[:, rng.integers(near.shape[1], size=count - far)]
    fill = centres + rng.normal(0, spread, centres.shape)
    # Half of what falls outside is mirrored, so that the slope at the brim is learnt too.
    fill[:, ::2] = 1 - np.abs(1 - np.abs(fill[:, ::2]))
    around = raised(basin, month, basin.volumes_hm3(fill.clip(0, 1)))
    return np.hstack([states, around]), np.where(np.arange(count) < far, FAR_WEIGHTS, 1)
