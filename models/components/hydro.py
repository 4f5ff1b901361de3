"""A whole cascade in a model: water, units, production and limits."""

from dataclasses import dataclass, replace

import polars as pl
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.models.case.cascade import Cascade
from tailrace.models.case.unit_groups import Group, group_units
from tailrace.models.components.limits import Limits, add_limits
from tailrace.models.components.production import Production, add_production
from tailrace.models.components.unit_power import needs_unit_power
from tailrace.models.components.units import Units, add_units
from tailrace.models.components.water import Water, add_water
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR
from tailrace.transforms.curves.rules import Rules

# What a hm³ of needless slack costs, in multiples of the most that a hm³ can earn.
SLACK_PRICES = {"target": 20.0, "soft": 400.0}
# Small enough to decide nothing but ties, in multiples of the same.
TIE_BREAK = 1e-7


@dataclass(frozen=True, eq=False)
class Consumer:
    """Each member of `variable` draws `mw_each` times its value, at its bus."""

    variable: Variable
    mw_each: xr.DataArray
    buses: list[str | None]


@dataclass(frozen=True, eq=False)
class Hydro:
    """`excess` holds, by firmness, the slack beyond the least that the limits can do with."""

    cascade: Cascade
    water: Water
    units: Units
    production: Production
    limits: Limits
    excess: dict[str, Variable]

    def shortfall_hm3(self, firmness: str) -> LinearExpression:
        shortfall = self.limits.shortfall_hm3(pl.col("firmness") == firmness)
        if firmness == "soft" and self.water.unmet_m3s is not None:
            # A reservoir keeps other uses going before its limits, so these count for more.
            shortfall += (
                2 * HM3_PER_M3S_HOUR * self.cascade.horizon.hours * self.water.unmet_m3s.sum()
            )
        return shortfall

    @property
    def slacks(self) -> list[Variable]:
        """What lets a river miss a limit or a withdrawal."""
        return [slack for slack in (self.limits.slack, self.water.unmet_m3s) if slack is not None]

    @property
    def no_slack(self) -> list[Bounds]:
        return [Bounds(slack.labels, upper=0) for slack in self.slacks]

    def no_new_slack(self, least: Solution) -> list[Bounds]:
        """Worth trying first: the soft limits of plants that needed no slack get none."""
        slack, unmet = self.limits.slack, self.water.unmet_m3s
        used = (least[slack] > 1e-9).any([dim for dim in slack.dims if dim != "limit"])
        soft = pl.col("firmness") == "soft"
        short = set(self.cascade.limits.filter(soft, used.to_numpy())["plant"])
        if unmet is not None:
            dry = (least[unmet] > 1e-9).any([dim for dim in unmet.dims if dim != "plant"])
            short.update(self.cascade.index[dry.to_numpy()])
        firm = self.limits.column(soft & ~pl.col("plant").is_in(list(short)))
        tentative_bounds = [Bounds(slack.labels.where(firm, -1), upper=0)]
        if unmet is not None:
            tentative_bounds.append(
                Bounds(unmet.labels.where(~unmet.labels.plant.isin(list(short)), -1), upper=0)
            )
        return tentative_bounds

    def consumption(self) -> list[Consumer]:
        """The power that pumps and idling units draw."""
        draws = []
        for state, idle in self.units.idle.items():
            buses = [group.unit.rules.bus or group.plant.bus for group in self.units.groups]
            draws.append(Consumer(idle.on, self.units.by_mode(state, "consumption_mw"), buses))
        if (flow := self.water.channel_m3s) is not None:
            channels = self.cascade.channels
            mw = xr.DataArray(
                [channel.mw_per_m3s for channel in channels], [flow.indexes["channel"]]
            )
            draws.append(Consumer(flow, mw, [channel.bus for channel in channels]))
        return draws

    def penalty(self, max_value_per_hm3: float) -> LinearExpression:
        """What steers a solve and is no part of a study's objective.

        Besides the price of slack: water is kept where spilling it gains nothing, and units whose
        commitment is of no consequence stay on, where they restrict no flow.
        """
        tie = TIE_BREAK * max_value_per_hm3
        idle = self.units.by_group(can_idle_at_zero_flow) * self.units.commitment.on
        ties = 0.01 * tie * self.water.spilled_m3s.sum() - tie * idle.sum()
        prices = (max_value_per_hm3 * SLACK_PRICES[name] * var for name, var in self.excess.items())
        return sum(prices, ties)


def has_free_switching(group: Group) -> bool:
    """Whether its count of running units matters only to the flow of the same period."""
    unit = group.unit
    plain = replace(unit.rules, bus=None, initial_hours=None) == Rules()
    paid = unit.start_cost or unit.stop_cost or unit.max_starts is not None
    return plain and not paid and not group.plant.depends_on_units_on


def can_idle_at_zero_flow(group: Group) -> bool:
    """Whether a unit can also stay on at no flow."""
    unit = group.unit
    idles = not (unit.flow_min_m3s or unit.power_min_mw or needs_unit_power(group.plant))
    return idles and has_free_switching(group)


def add_hydro(
    model: Model, cascade: Cascade, group: bool = True, elastic: bool = False, shared: bool = False
) -> Hydro:
    """`group` counts identical units, `elastic` lets hard limits give way, and `shared` gives all
    scenarios one commitment."""
    water = add_water(model, cascade)
    units = add_units(model, water, group_units(cascade, group), shared)
    production = add_production(model, water, units)
    limits = add_limits(model, water, elastic)
    kinds = {*cascade.limits["firmness"].unique(), *(["soft"] if cascade.withdrawals_m3s else [])}
    present = [name for name in SLACK_PRICES if name in kinds]
    excess = {name: model.add_variables(0, name=f"excess_{name}_slack") for name in present}
    return Hydro(cascade, water, units, production, limits, excess)
