"""The water balance of a cascade, with travel times, channels and withdrawals."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.models.case.cascade import Cascade
from tailrace.models.case.indexing import labelled
from tailrace.models.components.travel_times import delayed_arrivals
from tailrace.models.solve.algebra import axes_of, previous, sum_by
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR

# With more plant-periods, each LP takes so long that the search trades some accuracy for fewer LPs.
LARGE_PLANT_PERIODS = 2000


@dataclass(frozen=True, eq=False)
class WaterModel:
    """The flows and volumes of a cascade, by plant, scenario (if there are any) and period."""

    cascade: Cascade
    turbined_m3s: Variable
    spilled_m3s: Variable
    # The change in volume since the start, which is better scaled than the volume itself.
    stored_hm3: Variable
    arriving_m3s: LinearExpression
    # The flow in each channel, and the withdrawal that is not met. None if the cascade has none.
    channel_m3s: Variable | None = None
    unmet_m3s: Variable | None = None

    @property
    def is_large(self) -> bool:
        """True if each LP is so slow that their number must be kept small."""
        return bool(self.turbined_m3s.size > LARGE_PLANT_PERIODS)

    @property
    def outflow_m3s(self) -> LinearExpression:
        return self.turbined_m3s + self.spilled_m3s

    @property
    def mean_stored_hm3(self) -> LinearExpression:
        return 0.5 * self.stored_hm3 + 0.5 * previous(self.stored_hm3)

    def cost(self, value_per_hm3: xr.DataArray) -> LinearExpression:
        """Return the cost of the water used, at constant water values.

            cost = Σ over plants and t of 0.0036 · hours · (value − value downstream) · outflow[t]

        A channel's flow is charged in the same way. Viviescas 2019, eqs. 3.6 and 3.10, charges the
        change in storage. This form leaves out the inflows, and credits the water in transit.
        """
        cascade = self.cascade
        scale = HM3_PER_M3S_HOUR * cascade.horizon.weights
        values = dict(zip(cascade.position, value_per_hm3.to_numpy(), strict=True))
        receivers = map(cascade.downstream_plant, cascade.plants)
        below = cascade.by_plant([values[plant.plant] if plant else 0 for plant in receivers])
        cost = (self.outflow_m3s * ((value_per_hm3 - below) * scale)).sum(["plant", "period"])
        if self.channel_m3s is not None:
            lost = [
                values[c.from_plant] - values.get(c.to_plant or "", 0) for c in cascade.channels
            ]
            by_channel = xr.DataArray(lost, [self.channel_m3s.indexes["channel"]])
            cost += (self.channel_m3s * (by_channel * scale)).sum(["channel", "period"])
        return cost

    def used_hm3(self) -> LinearExpression:
        """Return what each plant releases, less what the study's plants release towards it."""
        cascade = self.cascade
        receivers = [
            plant and plant.plant for plant in map(cascade.downstream_plant, cascade.plants)
        ]
        used = self.outflow_m3s
        for flow in (self.turbined_m3s, self.spilled_m3s):
            used -= sum_by(flow, "plant", receivers, cascade.index)
        if self.channel_m3s is not None:
            used -= _net_channel_inflow(self.channel_m3s, cascade)
        return (used * (HM3_PER_M3S_HOUR * cascade.horizon.weights)).sum("period")


def add_water(model: Model, cascade: Cascade) -> WaterModel:
    """Add the water balance of each reservoir, with its flow and volume variables.

        stored[t] − stored[t−1] = 0.0036 · hours · net[t]
        net = inflow + arriving + channels in − channels out − turbined − spilled − withdrawn

    0.0036 hm³ is 1 m³/s for an hour. `inflow` is the incremental inflow, `arriving` is the
    delayed outflow of the plants upstream, and `withdrawn` is the withdrawal less its slack.

    Source: Pereira, Silva and Nepomuceno 2016, eqs. 2, 8 and 9; Viviescas 2019, eqs. 3.48 and 3.49.
    Channels, withdrawals and the water in transit at the start are added here.
    """
    coords = axes_of(cascade.inflow_m3s)
    turbined = model.add_variables(0, coords=coords, name="turbined_m3s")
    spilled = model.add_variables(0, coords=coords, name="spilled_m3s")
    stored = model.add_variables(coords=coords, name="stored_hm3")
    arriving = delayed_arrivals(cascade, turbined, spilled) + known_arrivals(cascade)
    # The balance is in m³/s. In hm³, the solver's tolerance would allow a much larger error.
    filling = (stored - previous(stored)) / (HM3_PER_M3S_HOUR * cascade.horizon.weights)
    leaving = filling + turbined + spilled - arriving
    entering, channel, unmet = cascade.inflow_m3s, None, None
    if cascade.channels:
        index = labelled("channel", (channel.channel for channel in cascade.channels))
        capacity = xr.DataArray([channel.capacity_m3s for channel in cascade.channels], [index])
        channel = model.add_variables(0, capacity, [index, *coords[1:]], name="channel_m3s")
        leaving -= _net_channel_inflow(channel, cascade)
    if cascade.withdrawals_m3s:
        withdrawal = cascade.by_period(cascade.withdrawals_m3s)
        unmet = model.add_variables(0, withdrawal.clip(0), coords, name="unmet_withdrawal_m3s")
        leaving, entering = leaving - unmet, entering - withdrawal
    model.add_constraints(leaving == entering, name="water_balance")
    return WaterModel(cascade, turbined, spilled, stored, arriving, channel, unmet)


def known_arrivals(cascade: Cascade) -> xr.DataArray:
    """Return the arrivals, in m³/s, of water released before the start or by plants left out."""
    horizon = cascade.horizon
    known = np.zeros((len(cascade.plants), horizon.periods))
    for place, plant in enumerate(cascade.plants):
        known[place] += cascade.outside_m3s.get(plant.plant, 0)
        below, earlier = (
            cascade.downstream_plant(plant),
            cascade.earlier_outflow_m3s.get(plant.plant),
        )
        if below and earlier:
            known[cascade.position[below.plant]] += earlier.mean(horizon.edges - plant.travel_hours)
    return xr.DataArray(known, [cascade.index, horizon.index])


def _net_channel_inflow(flow: Variable, cascade: Cascade) -> LinearExpression:
    into = sum_by(flow, "channel", [c.to_plant for c in cascade.channels], cascade.index)
    return into - sum_by(flow, "channel", [c.from_plant for c in cascade.channels], cascade.index)
