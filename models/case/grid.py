"""The data of a study's power system, which the model and the audit both read.

Arrays are by period, and buses are named by id.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from tailrace.aliases import Floats, Mask
from tailrace.models.case.horizon import Horizon
from tailrace.models.case.indexing import labelled
from tailrace.models.case.thermal_trajectories import Trajectories
from tailrace.models.case.transmission import Transmission

# The base power of the lines' per-unit reactances.
BASE_MVA = 100.0


@dataclass(frozen=True, eq=False)
class Ramps:
    """A thermal unit's maximum rise, fall, power after a start and power before a stop."""

    up_mw: Floats
    down_mw: Floats
    startup_mw: Floats
    shutdown_mw: Floats


@dataclass(frozen=True, eq=False)
class ThermalUnit:
    """A thermal unit's limits, costs and initial state."""

    unit: str
    name: str | None
    bus: str
    available: Mask
    min_mw: Floats
    max_mw: Floats
    # Ramps are in MW per period, and infinite where there is no limit. These four limits include
    # the overrides without which the unit could not meet its power limits and outages.
    ramp_up_mw: Floats
    ramp_down_mw: Floats
    # The maximum power in the first period after a start, and in the last before a stop.
    startup_limit_mw: Floats
    shutdown_limit_mw: Floats
    # The same limits once the unit has started within the horizon, and with no override at all.
    started_ramps: Ramps
    rated_ramps: Ramps
    cost_per_mwh: Floats
    cost_per_h: float
    # Points of (MW, cost of an hour) and of (hours off, cost of a start), both in rising order.
    curve: tuple[tuple[float, float], ...]
    start_costs: tuple[tuple[float, float], ...]
    stop_cost: float
    min_up_hours: float
    min_down_hours: float
    must_run: Mask
    initially_on: bool
    initial_hours: float | None
    initial_power_mw: float | None
    may_stop_at_once: bool
    # At most one of the units with the same value is on, as in a combined cycle's configurations.
    exclusive: str | None
    trajectories: Trajectories | None = None

    def hourly_cost(self, power_mw: Floats) -> Floats:
        """Return the cost of an hour at this power. The curve is extended linearly at both ends."""
        cost = self.cost_per_h + self.cost_per_mwh * power_mw
        if len(self.curve) < 2:
            return cost + sum(value for _, value in self.curve)
        powers, values = np.array(self.curve).T
        place = np.clip(np.searchsorted(powers, power_mw) - 1, 0, len(powers) - 2)
        slopes = np.diff(values) / np.diff(powers)
        return np.asarray(cost + values[place] + slopes[place] * (power_mw - powers[place]))


@dataclass(frozen=True, eq=False)
class Renewable:
    """A generator with no cost, whose power may be curtailed from `max_mw` down to `min_mw`."""

    unit: str
    bus: str
    kind: str
    min_mw: Floats
    max_mw: Floats


@dataclass(frozen=True, eq=False)
class Contract:
    """Power bought (`sign` 1) or sold (`sign` −1) at a bus. With no bus it is in no balance."""

    contract: str
    bus: str | None
    sign: float
    min_mw: Floats
    max_mw: Floats
    price_per_mwh: Floats


@dataclass(frozen=True)
class Line:
    """A transmission line, from the table `lines`. A limit that it does not have is infinite.

    With no reactance it is an exchange, and with a reactance of zero a bus coupler.
    """

    line: str
    from_bus: str
    to_bus: str
    reactance_pu: float | None
    shift_deg: float
    forward_mw: float
    backward_mw: float

    @property
    def has_reactance(self) -> bool:
        return self.reactance_pu is not None


@dataclass(frozen=True, eq=False)
class DeficitTier:
    """One step of a bus's deficit cost: up to `max_mw` of demand may be shed at this cost."""

    bus: str
    max_mw: Floats
    cost_per_mwh: float


@dataclass(frozen=True)
class NetLoad:
    """What is taken off demand to give the net load: all renewables, and these plants and units.

    Each MW that they generate lowers the required reserve by `share`.
    """

    share: float
    plants: frozenset[str]
    thermal: frozenset[str]


@dataclass(frozen=True, eq=False)
class ControlArea:
    """A control area: its members, and the reserves and number of units that it requires."""

    area: str
    plants: frozenset[str]
    thermal: frozenset[str]
    up_mw: Floats
    down_mw: Floats
    units_on: Floats
    condensers_count: bool = False
    soft: bool = False
    # With a net load, `up_mw` is what the whole demand would require.
    net_load: NetLoad | None = None


@dataclass(frozen=True)
class PowerLimitTerm:
    """One term of a `PowerLimit`, from the table `power_limit_terms`."""

    kind: str
    member: str
    bus: str | None
    factor: float


@dataclass(frozen=True, eq=False)
class PowerLimit:
    """A security constraint: lower_mw ≤ Σ factor · power ≤ upper_mw. A bound may be infinite."""

    limit_id: str
    terms: tuple[PowerLimitTerm, ...]
    lower_mw: Floats
    upper_mw: Floats
    soft: bool

    @property
    def sums_thermal(self) -> bool:
        """True if every term is a thermal unit with a positive factor."""
        return all(term.kind == "thermal" and term.factor > 0 for term in self.terms)


@dataclass(frozen=True, eq=False)
class Grid:
    """A power system apart from its hydro plants. Every bus has an entry in `demand_mw`.

    With a `transmission` grid, the buses are its zones. With `uses_shift_factors`, the model has no
    variable for a line with a reactance, and adds its limits only once they are violated.
    """

    horizon: Horizon
    demand_mw: Mapping[str, Floats]
    lines: tuple[Line, ...] = ()
    thermal: tuple[ThermalUnit, ...] = ()
    renewables: tuple[Renewable, ...] = ()
    tiers: tuple[DeficitTier, ...] = ()
    areas: tuple[ControlArea, ...] = ()
    limits: tuple[PowerLimit, ...] = ()
    notes: list[str] = field(default_factory=list)
    contracts: tuple[Contract, ...] = ()
    transmission: Transmission | None = None
    uses_shift_factors: bool = False

    @cached_property
    def buses(self) -> pd.Index:
        return labelled("bus", self.demand_mw)

    @cached_property
    def is_zonal(self) -> Mask:
        """By period: whether `lines` and the buses' balances hold, and not `transmission`."""
        periods, grid = self.horizon.periods, self.transmission
        return ~grid.in_periods(periods) if grid else np.ones(periods, bool)

    @cached_property
    def area_index(self) -> pd.Index:
        return labelled("area", (area.area for area in self.areas))

    def bus(self, named: str | None) -> str:
        """Return `named`, or the first bus if it is None, which only a one-bus system allows."""
        return named or str(self.buses[0])
