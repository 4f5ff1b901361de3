"""The bidding problem as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tailrace.aliases import Floats
from tailrace.models.audit.bidding import Rules
from tailrace.models.case.cascade import Cascade
from tailrace.models.portfolio.contracts import Blocks
from tailrace.models.portfolio.scenarios import Scenarios
from tailrace.models.portfolio.water import only
from tailrace.models.studies.bidding.tree import Tree, firsts


@dataclass(frozen=True, eq=False)
class Case:
    scenarios: Scenarios
    rules: Rules
    signed: Blocks
    alpha: float

    @cached_property
    def tree(self) -> Tree:
        return Tree.of(self.scenarios)

    @cached_property
    def cascade(self) -> Cascade:
        """With one scenario for each distinct operation."""
        return only(self.scenarios.setup.cascade, firsts(self.tree.operation))

    @property
    def capacity_mw(self) -> Floats:
        return np.array([plant.capacity_mw for plant in self.cascade.plants])

    def price(self, name: str) -> Floats:
        """By scenario and period; zero for a market that the study does not have."""
        return self.scenarios.prices.get(name, 0 * self.scenarios.prices["price"])
