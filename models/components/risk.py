"""Risk, as the conditional value at risk of profit (Rockafellar and Uryasev 2000; Silva 2019)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import Model, Variable

from tailrace.aliases import Floats
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds


@dataclass(frozen=True)
class Goal:
    """maximise  weight · expected profit + beta · CVaR,  with CVaR ≥ min_cvar"""

    beta: float = 0.0
    min_cvar: float = -np.inf
    weight: float = 1.0

    def value(self, expected: float, cvar: float) -> float:
        """Minus infinity for a plan that misses the least CVaR by more than rounding."""
        if cvar < self.min_cvar - 1e-9 * max(abs(cvar), 1e3):
            return -np.inf
        return self.weight * expected + self.beta * cvar


@dataclass(frozen=True, eq=False)
class Risk:
    """Money is in multiples of `unit`, so that a year's billions do not swamp the tolerances."""

    profit: Variable
    expected: Variable
    cvar: Variable
    unit: float

    def aim(self, problem: PersistentModel, goal: Goal, scale: float = 1.0) -> Bounds:
        """Give a loaded model this goal, times `scale`. The bounds returned hold its least CVaR."""
        problem.set_costs(self.expected.labels, scale * goal.weight)
        problem.set_costs(self.cvar.labels, scale * goal.beta)
        return Bounds(self.cvar.labels, lower=goal.min_cvar / self.unit)


def add_risk(model: Model, probability: xr.DataArray, alpha: float, unit: float = 1.0) -> Risk:
    """cvar = threshold − Σ probability · shortfall / (1 − α),  shortfall ≥ threshold − profit

    At the optimum the threshold is the value at risk. The study ties `profit` to its decisions.
    """
    profit = model.add_variables(coords=[probability.indexes["scenario"]], name="profit")
    shortfall = model.add_variables(0, coords=profit.coords, name="profit_shortfall")
    expected, cvar, threshold = (
        model.add_variables(name=name) for name in ("expected_profit", "cvar", "value_at_risk")
    )
    model.add_constraints(expected == (probability * profit).sum(), name="expectation")
    model.add_constraints(shortfall + profit - threshold >= 0, name="tail")
    tail = (probability / (1 - alpha) * shortfall).sum()
    model.add_constraints(cvar == threshold - tail, name="tail_mean")
    return Risk(profit, expected, cvar, unit)


def cvar_of(profits: Floats, probability: Floats, alpha: float) -> float:
    """The mean profit of the worst 1 − α of outcomes, by sorting. A scenario may count in part."""
    order = np.argsort(profits)
    within = np.diff(np.minimum(np.cumsum(probability[order]), 1 - alpha), prepend=0)
    return float(within @ profits[order] / within.sum())
