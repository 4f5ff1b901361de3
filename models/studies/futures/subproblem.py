"""One scenario at a time: the best operation that delivers the power owed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import highspy
import numpy as np

from tailrace.aliases import Floats
from tailrace.models.components.hydro import SLACK_PRICES
from tailrace.models.portfolio.water import only
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.options import DEVEX
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.solve.solution import Solution
from tailrace.models.studies.futures.model import Case, add_production

# Power that is missing by less than this is the solver's rounding.
ROUNDING_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Job:
    """With no `min_slack` yet, nothing is owed, and the job is to find that slack."""

    inflow_m3s: Floats
    worth: Floats
    owed_mw: Floats
    min_slack: float | None = None
    basis: highspy.HighsBasis | None = None
    keep_flows: bool = False


@dataclass(frozen=True, eq=False)
class Operated:
    """An operation, and what it proves about all others of its scenario.

    It earns `value` in the pool and never gives less than `firm_mw` in a span. No operation that
    delivers x earns more than value − slope · (x − firm_mw). If the power owed could not be given,
    `wall` is set, and none delivers an x with wall · (x − firm_mw) above zero.
    """

    value: float
    firm_mw: Floats
    slope: Floats
    wall: Floats | None
    slack: float
    basis: highspy.HighsBasis | None
    flows: Floats | None


class Operator:
    """One scenario's linear programme, into which any scenario's inflows and prices are written."""

    def __init__(self, case: Case) -> None:
        cascade, model = only(case.cascade, [0]), new_model()
        owed = model.add_variables(coords=[case.spans], name="owed_mw")
        operation = add_production(model, cascade, case.span, owed).operation
        model.add_objective(-1 * operation.slack.sum(), sense="max")
        water, balance = operation.water, model.constraints["water_balance"]
        like = water.turbined_m3s.labels

        self.problem = PersistentModel(model)
        self.span, self.mw_per_m3s = case.span, cascade.mw_per_m3s
        self.owed, self.slack = owed.labels.to_numpy(), operation.slack.labels.to_numpy()
        self.turbined = like.to_numpy()[:, 0]
        self.last_stored = water.stored_hm3.labels.to_numpy()[:, 0, -1]
        self.flows = operation.labels[:, :, 0]
        self.delivery = model.constraints["delivery"].labels.to_numpy().ravel()
        self.balance = balance.labels.transpose(*like.dims).to_numpy()[:, 0]
        self.known_m3s = (balance.rhs - cascade.inflow_m3s).transpose(*like.dims).to_numpy()[:, 0]
        self.end_values = case.scenarios.setup.water_value_per_hm3.to_numpy()
        # Costs are in multiples of the most that one MW earns in a period.
        self.unit = max(float(abs(case.worth).max()), 1.0)
        per_hm3 = cascade.mwh_per_hm3 / cascade.horizon.hours + self.end_values / self.unit
        self.slack_price = SLACK_PRICES["soft"] * float(per_hm3.max())

    def operate(self, job: Job) -> Operated | None:
        """None if the scenario cannot meet its limits even with nothing owed."""
        problem = self.problem
        # Exact edge weights would be computed afresh for each scenario's basis.
        problem.configure(DEVEX)
        entering_m3s = self.known_m3s + job.inflow_m3s
        problem.set_sides(self.balance, entering_m3s, entering_m3s)
        if job.min_slack is None:
            found = self._unbound(job)
            return self._operated(job, found) if found.found else None
        self._hold_slack(job.min_slack)
        found, wall = self._earn(job, job.owed_mw, job.basis), None
        if not found.found:
            firm, wall = self._deliver_most(job)
            found = self._earn(job, firm - ROUNDING_MW / 10, job.basis)
        if not found.found:
            raise RuntimeError("HiGHS lost an operation that it had found")
        return replace(self._operated(job, found), wall=wall)

    def _unbound(self, job: Job) -> Solution:
        """Slack is dear, but only minimising it alone proves that none of it is needless."""
        nothing = np.full(len(self.owed), -1.0)
        self.problem.set_bounds(self.slack, 0, np.inf)
        found = self._earn(job, nothing, job.basis)
        if not found.found or found.values[self.slack] <= 1e-9:
            return found
        self._earn_nothing(slack_cost=-1, owed_worth=0)
        self._hold_slack(float(self.problem.rerun().values[self.slack][0]))
        return self._earn(job, nothing, found.basis)

    def _hold_slack(self, least: float) -> None:
        self.problem.set_bounds(self.slack, 0, least * (1 + 1e-10))

    def _earn(self, job: Job, owed_mw: Floats, basis: highspy.HighsBasis | None) -> Solution:
        problem = self.problem
        problem.set_costs(self.turbined, np.outer(self.mw_per_m3s, job.worth / self.unit))
        problem.set_costs(self.last_stored, self.end_values / self.unit)
        problem.set_costs(self.slack, -self.slack_price)
        problem.set_costs(self.owed, 0)
        problem.set_bounds(self.owed, owed_mw, owed_mw)
        return problem.rerun(basis)

    def _earn_nothing(self, slack_cost: float, owed_worth: float) -> None:
        self.problem.set_costs(np.r_[self.turbined.ravel(), self.last_stored], 0)
        self.problem.set_costs(self.slack, slack_cost)
        self.problem.set_costs(self.owed, owed_worth)

    def _deliver_most(self, job: Job) -> tuple[Floats, Floats]:
        """The nearest to the power owed that can be given, and the wall that stops it."""
        self._earn_nothing(slack_cost=0, owed_worth=1)
        self.problem.set_bounds(self.owed, -np.inf, job.owed_mw)
        nearest = self.problem.rerun()
        if not nearest.found:
            raise RuntimeError("HiGHS lost an operation that it had found")
        return nearest.values[self.owed], self._slope(nearest)

    def _slope(self, found: Solution) -> Floats:
        return np.bincount(self.span, -found.duals[self.delivery]).clip(0)

    def _operated(self, job: Job, found: Solution) -> Operated:
        power = self.mw_per_m3s @ found.values[self.turbined]
        firm = np.full(len(self.owed), np.inf)
        np.minimum.at(firm, self.span, power)
        return Operated(
            value=float(job.worth @ power + self.end_values @ found.values[self.last_stored]),
            firm_mw=firm,
            slope=self.unit * self._slope(found),
            wall=None,
            slack=max(float(found.values[self.slack][0]), 0),
            basis=found.basis,
            flows=found.values[self.flows] if job.keep_flows else None,
        )


def operate_batch(batch: tuple[Operator, Sequence[Job]]) -> list[Operated | None]:
    """A job with no basis of its own starts from where the one before it ended."""
    operator, jobs = batch
    return [operator.operate(job) for job in jobs]
