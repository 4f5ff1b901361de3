"""Self-scheduling of a price taker with drowned plants (Pereira, Silva and Nepomuceno 2016).

maximise  Σ price · hours · power − start and stop costs − the value of the water used
"""

from dataclasses import dataclass, replace
from time import perf_counter
from typing import Literal

import numpy as np
import polars as pl
import xarray as xr
from linopy import LinearExpression, Model
from pydantic import Field

from tailrace.errors import InputError
from tailrace.models.audit.cascade import audit
from tailrace.models.case.cascade import Cascade
from tailrace.models.case.keys import Amount, Extension, Inputs, PriceName, optional
from tailrace.models.case.result import Result, figures_frame, notes_frame
from tailrace.models.case.selection import Selection
from tailrace.models.components.contracted import add_contracted_energy
from tailrace.models.components.future_cost import add_water_cost
from tailrace.models.components.hydro import Hydro, add_hydro, can_idle_at_zero_flow
from tailrace.models.results.tables import plants_frame, unit_costs
from tailrace.models.scheduling.infeasibility import explain, find_remedies
from tailrace.models.scheduling.refinement import Outcome, Refinement
from tailrace.models.scheduling.status import judge, no_schedule, with_audit
from tailrace.models.setup.cascade import Setup, set_up
from tailrace.models.setup.keys import CascadeStudy
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.solver import Solver


@dataclass(frozen=True, eq=False)
class Market:
    price: xr.DataArray
    currency: str


@dataclass(frozen=True, eq=False)
class Built:
    """`costs` names the parts of the profit that the schedule's rows alone do not give."""

    model: Model
    hydro: Hydro
    profit: LinearExpression
    costs: dict[str, LinearExpression]


class SelfSchedule(CascadeStudy):
    """A price taker's most profitable schedule."""

    kind: Literal["self-schedule"] = "self-schedule"
    price: PriceName = Field(description="The price series, as MARKET/ZONE: PLD/SE, OMIE/ES")
    downstream_level: Literal["followed", "frozen"] = Field(
        "followed", description="frozen plans as if each next reservoir kept its initial level"
    )
    contracted_mwh: Amount | None = optional("The least energy that the plants must give in all")

    def selections(self) -> list[Selection]:
        market, zone = self.price.split("/")
        prices = Selection("prices", {"market": market, "zone": zone}, key="price")
        return [*super().selections(), prices]

    def run(self, inputs: Inputs, extend: Extension | None = None) -> Result:
        began = perf_counter()
        setup = set_up(self, inputs)
        cascade, market = setup.cascade, self._market(setup.cascade, inputs.tables["prices"])
        planned = frozen(cascade) if self.downstream_level == "frozen" else cascade

        def build(elastic: bool) -> Built:
            changed = replace(setup, cascade=planned)
            built = build_model(changed, market, self.solver.group_units, elastic)
            if self.contracted_mwh:
                power, hours = built.hydro.production.power_mw, cascade.horizon.hours
                add_contracted_energy(built.model, power, hours, self.contracted_mwh)
            if extend:
                extend(built.model)
            return built

        solver, built = Solver(self.solver.time_limit), build(elastic=False)
        outcome = Refinement(built.model, built.hydro, built.profit, solver, self.solver.gap).run()
        if outcome.best:
            result = self._scheduled(cascade, market, built, outcome)
        elif outcome.infeasible:
            eased = build(elastic=True)
            remedies = find_remedies(eased.model, eased.hydro, solver)
            message = explain(remedies, cascade.labels, cascade.horizon)
            if self.contracted_mwh:
                message += f" It must also give the {self.contracted_mwh:,.1f} MWh contracted."
            result = Result("infeasible", {"findings": remedies}, message=message)
        else:
            result = no_schedule(self.solver)

        notes = list(setup.notes)
        if all(map(can_idle_at_zero_flow, built.hydro.units.groups)):
            notes.append("No unit has a minimum or a start cost, so as few run as carry the flow.")
        context = {
            "run_plants": plants_frame(cascade.plants, cascade.limits),
            "run_prices": cascade.horizon.frame.with_columns(price=market.price.to_numpy()),
            "run_notes": notes_frame(notes),
        }
        return replace(
            result,
            tables={**result.tables, **context},
            currency=market.currency,
            build_seconds=perf_counter() - began - solver.seconds,
            solve_seconds=solver.seconds,
        )

    def _market(self, cascade: Cascade, prices: pl.DataFrame) -> Market:
        horizon = cascade.horizon
        price = horizon.mean(prices, "price", f"the price {self.price}")
        used = horizon.spans(prices).filter(pl.col("begin") < horizon.edges[-1], pl.col("end") > 0)
        currency, *others = used["currency"].unique().sort()
        if others:
            raise InputError(
                f"the price {self.price} mixes {currency} and {others[0]} in this study"
            )
        return Market(xr.DataArray(price, [horizon.index]), currency)

    def _scheduled(
        self, cascade: Cascade, market: Market, built: Built, outcome: Outcome
    ) -> Result:
        assert outcome.best
        best, schedule, currency = outcome.best, outcome.best.schedule, market.currency
        checked = best.audit
        if self.downstream_level == "frozen":
            checked = audit(cascade, schedule.hydro, schedule.units, schedule.channels)
        rows = checked.hydro.with_columns(
            worth=pl.col("hours") * pl.lit(pl.Series(market.price.to_numpy())).gather("period")
        )
        revenue, exact_revenue, energy = rows.select(
            revenue=pl.col("power_mw").dot("worth"),
            exact_revenue=pl.col("exact_power_mw").dot("worth"),
            energy=pl.col("power_mw").dot("hours"),
        ).row(0)
        costs = {"start and stop costs": unit_costs(cascade, schedule.units)}
        costs |= {name: float(best.solution[cost]) for name, cost in built.costs.items()}
        figures = [("energy", energy, "MWh"), ("revenue", revenue, currency)]
        figures += [(name, cost, currency) for name, cost in costs.items()]
        result = judge(outcome, revenue - sum(costs.values()), maximised=True, asked=self.solver)
        if self.downstream_level == "frozen":
            overstated = revenue - exact_revenue
            figures.append(("revenue overstated by the frozen level", overstated, currency))
            result = _shown_up(result, overstated, currency, checked.violations)
        result = replace(result, tables={"run_figures": figures_frame(figures)})
        return with_audit(result, checked, schedule)


def build_model(setup: Setup, market: Market, group: bool = True, elastic: bool = False) -> Built:
    cascade = setup.cascade
    model = new_model()
    hydro = add_hydro(model, cascade, group, elastic)
    hydro.production.at_equality |= market.price <= 0
    worth = market.price * cascade.horizon.hours
    drawn = [(worth * draw.mw_each * draw.variable).sum() for draw in hydro.consumption()]
    costs = {
        "value of the water used": add_water_cost(
            model, hydro.water, setup.water_value_per_hm3, setup.cuts
        ),
        **({"cost of the power drawn": sum(drawn[1:], drawn[0])} if drawn else {}),
    }
    profit = (worth * hydro.production.power_mw).sum() - sum(costs.values(), hydro.units.cost)
    dearest = max(float(abs(market.price).max()), 1)
    max_value_per_hm3 = dearest * float(cascade.mwh_per_hm3.max()) + setup.max_value_per_hm3
    model.add_objective(profit - hydro.penalty(max_value_per_hm3), sense="max")
    return Built(model, hydro, profit, costs)


def frozen(cascade: Cascade) -> Cascade:
    """The paper's Case B: each drowned plant sees the next reservoir at its initial level."""
    levels = {
        plant.plant: float(np.asarray(at.downstream_level_m))
        for plant, at in zip(cascade.plants, cascade.initial_points, strict=True)
        if plant.tailrace.drowned
    }
    return replace(cascade, held_levels_m=levels)


def _shown_up(result: Result, overstated: float, currency: str, violations: int) -> Result:
    """A frozen plan's verdict, once it has been audited on the true levels."""
    told = (
        result.message,
        f"Frozen downstream levels {'over' if overstated >= 0 else 'under'}state revenue by "
        f"{abs(overstated):,.2f} {currency}.",
        f"On the true levels the plan has {violations} violations." if violations else None,
    )
    status = "feasible" if violations and result.status == "optimal" else result.status
    return replace(result, status=status, message=" ".join(filter(None, told)))
