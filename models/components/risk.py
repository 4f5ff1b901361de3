"""Risk aversion by the conditional value at risk (CVaR) of profit."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import Model, Variable

from tailrace.aliases import Floats
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Bounds


@dataclass(frozen=True)
class RiskObjective:
    """The objective of a risk-averse study (Silva 2019, eq. 5.21, which has no minimum CVaR).

    maximise  weight · expected profit + beta · CVaR,   subject to  CVaR ≥ min_cvar
    """

    beta: float = 0.0
    min_cvar: float = -np.inf
    weight: float = 1.0

    def value(self, expected: float, cvar: float) -> float:
        """Return the objective, or −∞ if `cvar` is below `min_cvar` by more than rounding."""
        if cvar < self.min_cvar - 1e-9 * max(abs(cvar), 1e3):
            return -np.inf
        return self.weight * expected + self.beta * cvar


@dataclass(frozen=True, eq=False)
class Risk:
    """The variables of profit and risk. Money is in multiples of `unit`, for good scaling."""

    profit: Variable
    expected: Variable
    cvar: Variable
    unit: float

    def set_objective(
        self, problem: PersistentModel, goal: RiskObjective, scale: float = 1.0
    ) -> Bounds:
        """Set a model's objective to `scale` · `goal`. Return the bounds for its minimum CVaR."""
        problem.set_costs(self.expected.labels, scale * goal.weight)
        problem.set_costs(self.cvar.labels, scale * goal.beta)
        return Bounds(self.cvar.labels, lower=goal.min_cvar / self.unit)


def add_cvar(model: Model, probability: xr.DataArray, alpha: float, unit: float = 1.0) -> Risk:
    """Add the expected profit and the CVaR at the confidence level α, over scenarios s.

        expected = Σ probability[s] · profit[s]
        cvar = threshold − Σ probability[s] · shortfall[s] / (1 − α)
        shortfall[s] ≥ threshold − profit[s],   shortfall[s] ≥ 0

    Where CVaR is maximised, the threshold is the value at risk. The study must define `profit`.

    Source: Rockafellar and Uryasev 2000; Silva 2019, eqs. 5.21, 5.24 and 5.25.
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
    """Return the mean profit of the worst 1 − α of outcomes. A scenario may count in part."""
    order = np.argsort(profits)
    in_tail = np.diff(np.minimum(np.cumsum(probability[order]), 1 - alpha), prepend=0)
    return float(in_tail @ profits[order] / in_tail.sum())
