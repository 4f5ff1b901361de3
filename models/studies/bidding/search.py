"""Good offers early, and a bound from each day-ahead node alone.

1. The relaxation gives a first bound, and rounding it a stage at a time gives a plan.
2. Bands that are too dear to reach are closed, and each day-ahead node is bounded alone.
3. The plan is improved by freeing one plant, or a few hours, at a time.
4. Whatever time is left goes to the whole model.
"""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np
from linopy import Model
from numpy.typing import NDArray

from tailrace.aliases import Mask
from tailrace.models.solve.options import NODE_LIMITED_OPTIONS
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import INTEGRALITY_TOLERANCE, Bounds, Solution
from tailrace.models.studies.bidding.apart import bound_apart
from tailrace.models.studies.bidding.bands import Banded
from tailrace.models.studies.bidding.markets import LINKS, Markets

log = logging.getLogger(__name__)

Labels = NDArray[np.int64]

WINDOW_PERIODS = 6
DIVE_SHARE = 0.1
MAX_PROBE_TRIES = 2


@dataclass(eq=False)
class Search:
    """`relaxed` and `whole` hold the same model, with the same goal."""

    model: Model
    banded: Banded
    markets: Markets
    relaxed: PersistentModel
    whole: PersistentModel
    floor: Bounds
    gap: float
    deadline: float
    best: Solution = field(default_factory=lambda: Solution("stopped", -np.inf))
    bound: float = np.inf

    def run(self, starts: Sequence[Solution] = ()) -> None:
        """Leaves `best` and `bound`, which is minus infinity if there is no plan at all."""
        root = self._relax()
        if root.status != "optimal":
            self.bound = -np.inf if root.status == "infeasible" else np.inf
            return
        self.bound = root.objective
        for start in starts:
            self._offer(start)
        if not self.best.found:
            self._round(root)
        if self.best.found and not self._done:
            self._bound_by_node(root)
        self._improve()
        if not self._done:
            self._finish()

    @property
    def _left(self) -> float:
        return max(self.deadline - perf_counter(), 0)

    @property
    def _allowed(self) -> float:
        """The gap in money."""
        return self.gap * max(abs(self.best.objective if self.best.found else self.bound), 1)

    @property
    def _done(self) -> bool:
        return self.bound - self.best.objective <= self._allowed or not self._left

    def _relax(self, *bounds: Bounds) -> Solution:
        self.relaxed.narrow([self.floor, *bounds])
        return self.relaxed.run(self._left)

    def _offer(self, found: Solution) -> None:
        """Keep these integers, if the best plan that they allow is the best so far."""
        if found.found:
            polished = self._relax(found.hold(self._integers, rounded=True))
            if polished.found and polished.objective > self.best.objective + 1e-9:
                self.best = polished
                log.info(f"A plan worth {polished.objective:,.0f}, of at most {self.bound:,.0f}")

    def _glance(self, *bounds: Bounds, warm: bool = True) -> None:
        problem = self.whole
        problem.highs.clearSolver()
        problem.narrow([self.floor, *bounds])
        problem.configure(
            NODE_LIMITED_OPTIONS | {"mip_rel_gap": 0.0, "mip_abs_gap": self._allowed / 50}
        )
        if warm:
            problem.start_from(self.best)
        self._offer(problem.run(self._left / 4))

    @property
    def _integers(self) -> Labels:
        """By kind of choice and its plant or piece, operation and period."""
        variables = self.banded.commitment.on, self.markets.regulating, self.banded.chosen
        return np.concatenate([variable.labels.to_numpy() for variable in variables])

    def _round(self, root: Solution) -> None:
        """Take each band from the relaxed volume, and search between floor and ceiling there."""
        bands = self.banded.in_bands_of(root)
        near = self._relax(bands)
        self._dive(near, [bands])
        if near.found and not self._done:
            self._glance(bands, near.around(self._integers), warm=False)

    def _dive(self, now: Solution, held: list[Bounds]) -> None:
        """A first plan within seconds: fix the surest integers, solve again, and so on."""
        labels, share = self._integers.ravel(), DIVE_SHARE
        while now.status == "optimal":
            values = now.values[labels]
            doubt = abs(values - np.rint(values))
            if not (open_ := np.flatnonzero(doubt > INTEGRALITY_TOLERANCE)).size:
                self._offer(now)
                return
            surest = open_[doubt[open_].argsort()][: int(share * open_.size) + 1]
            choice = now.hold(labels[surest], rounded=True)
            step = self._relax(*held, choice)
            if step.status == "infeasible" and surest.size > 1:
                share /= 4
                continue
            if step.status == "infeasible":
                other = 1 - np.rint(values[surest])
                choice = Bounds(labels[surest], other, other)
                step = self._relax(*held, choice)
            now, held, share = step, [*held, choice], DIVE_SHARE

    def _improve(self) -> None:
        """Until a whole sweep gains little of the gap that is asked for."""
        while self.best.found:
            before = self.best.objective
            for free in self._neighbourhoods():
                if self._done:
                    return
                self._glance(self.best.hold(self._integers[~free], rounded=True))
            if self.best.objective - before <= max(self._allowed, self.bound - before) / 20:
                return

    def _neighbourhoods(self) -> Iterator[Mask]:
        case, shape = self.markets.case, self._integers.shape
        plants = np.arange(len(case.capacity_mw))
        owner = np.r_[plants, plants, [place for place, _ in self.banded.pieces]][:, None, None]
        for plant in np.argsort(-case.capacity_mw):
            yield np.broadcast_to(owner == plant, shape)
        for first in range(0, max(shape[-1] - WINDOW_PERIODS // 2, 1), WINDOW_PERIODS * 2 // 3):
            within = np.arange(shape[-1]) - first
            yield np.broadcast_to((within >= 0) & (within < WINDOW_PERIODS), shape)

    def _bound_by_node(self, root: Solution) -> None:
        target = self.best.objective + 0.999 * self._allowed
        closed, given_up = self._probe(root, target)
        rest = self._relax(*closed)
        bound = -np.inf if rest.status == "infeasible" else np.nan_to_num(rest.bound, nan=np.inf)
        log.info(f"{len(closed)} bands are out of reach; the rest allow {bound:,.0f}")
        if rest.status == "optimal" and bound > target:
            self.whole.narrow([self.floor, *closed])
            named = [self.model.constraints[n].labels for n in LINKS if n in self.model.constraints]
            links = np.concatenate([np.ravel(each) for each in named])
            bound, merged = bound_apart(
                self.whole, links, rest, self.best, target, 0.7 * self._left
            )
            self._offer(merged)
        self.bound = min(self.bound, max(bound, given_up, self.best.objective))
        log.info(f"Node by node, no plan is worth more than {self.bound:,.0f}")

    def _probe(self, root: Solution, target: float) -> tuple[list[Bounds], float]:
        """Close each band that is too dear to reach, and say what that may have given up.

        A relaxation takes a share of a better curve without filling the reservoir. Made to fill it,
        one LP often shows that no such plan beats the target; branching is slow to find this.
        Each closure lowers the next LP, so a near miss is tried again after the other bands.
        """
        closed: list[Bounds] = []
        given_up, until = -np.inf, perf_counter() + self._left / 2
        waiting = deque((0, deque(band)) for band in self.banded.doubts(root))
        while waiting and perf_counter() < until:
            tries, band = waiting.popleft()
            while band and perf_counter() < until:
                forced = self._relax(*closed, band[0].volume)
                if forced.status != "infeasible" and not forced.bound <= target:
                    if tries < MAX_PROBE_TRIES and forced.bound < (root.objective + target) / 2:
                        waiting.append((tries + 1, band))
                    break
                closed.append(Bounds(band.popleft().pieces, upper=0))
                given_up = float(np.fmax(given_up, forced.bound))
        return closed, given_up

    def _finish(self) -> None:
        self.whole.narrow([self.floor])
        problem = self.whole.copy()
        problem.configure(
            {"mip_rel_gap": self.gap, "objective_target": self.bound / (1 + self.gap)}
        )
        problem.start_from(self.best)
        found = problem.run(0.95 * self._left)
        if found.status == "infeasible" and not self.best.found:
            self.bound = -np.inf
        self.bound = float(np.fmin(self.bound, found.bound))
        self._offer(found)
