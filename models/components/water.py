"""The water balance of a river tree."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable

from tailrace.models.case.cascade import Cascade
from tailrace.models.case.indexing import labelled
from tailrace.models.solve.algebra import axes_of, gather, pad_rows, previous, sum_by
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR


@dataclass(frozen=True, eq=False)
class Water:
    """Variables over plant, period and, if the inflows have one, scenario."""

    cascade: Cascade
    turbined_m3s: Variable
    spilled_m3s: Variable
    # The change in volume since the start: smaller numbers than the volumes themselves.
    stored_hm3: Variable
    arriving_m3s: LinearExpression
    # These two exist only where the cascade has channels, or withdrawals.
    channel_m3s: Variable | None = None
    unmet_m3s: Variable | None = None

    @property
    def outflow_m3s(self) -> LinearExpression:
        return self.turbined_m3s + self.spilled_m3s

    @property
    def mean_stored_hm3(self) -> LinearExpression:
        return 0.5 * self.stored_hm3 + 0.5 * previous(self.stored_hm3)

    def cost(self, value_per_hm3: xr.DataArray) -> LinearExpression:
        """The worth of the water used, against what would be stored had nothing been released.

        A release loses its reservoir's value and gains the next one's, arrived or in transit.
        """
        cascade = self.cascade
        scale = HM3_PER_M3S_HOUR * cascade.horizon.hours
        values = dict(zip(cascade.position, scale * value_per_hm3.to_numpy(), strict=True))
        receivers = map(cascade.receiver, cascade.plants)
        below = cascade.by_plant([values[plant.plant] if plant else 0 for plant in receivers])
        cost = ((scale * value_per_hm3 - below) * self.outflow_m3s).sum(["plant", "period"])
        if self.channel_m3s is not None:
            lost = [
                values[c.from_plant] - values.get(c.to_plant or "", 0) for c in cascade.channels
            ]
            by_channel = xr.DataArray(lost, [self.channel_m3s.indexes["channel"]])
            cost += (by_channel * self.channel_m3s).sum(["channel", "period"])
        return cost

    def used_hm3(self) -> LinearExpression:
        """How far short of untouched each reservoir ends, counting what is on its way to it."""
        cascade = self.cascade
        receivers = [
            below.plant if (below := cascade.receiver(p)) else None for p in cascade.plants
        ]
        used = self.outflow_m3s
        for flow in (self.turbined_m3s, self.spilled_m3s):
            used -= sum_by(flow, "plant", receivers, cascade.index)
        if self.channel_m3s is not None:
            used -= _channelled(self.channel_m3s, cascade)
        return HM3_PER_M3S_HOUR * cascade.horizon.hours * used.sum("period")


def add_water(model: Model, cascade: Cascade) -> Water:
    """stored[t] − stored[t−1] = 0.0036 · hours · net[t], where

    net = inflow + arriving + channelled in − channelled out − turbined − spilled − withdrawn
    """
    coords = axes_of(cascade.inflow_m3s)
    turbined = model.add_variables(0, coords=coords, name="turbined_m3s")
    spilled = model.add_variables(0, coords=coords, name="spilled_m3s")
    stored = model.add_variables(coords=coords, name="stored_hm3")
    arriving = _routed(turbined, cascade) + _routed(spilled, cascade) + known_arrivals(cascade)
    # Written in m³/s, so that the solver's tolerance is a trickle and not a lake.
    filling = (stored - previous(stored)) / (HM3_PER_M3S_HOUR * cascade.horizon.hours)
    leaving = filling + turbined + spilled - arriving
    given, channel, unmet = cascade.inflow_m3s, None, None
    if cascade.channels:
        index = labelled("channel", (channel.channel for channel in cascade.channels))
        most = [np.inf if c.flow_max_m3s is None else c.flow_max_m3s for c in cascade.channels]
        channel = model.add_variables(
            0, xr.DataArray(most, [index]), [index, *coords[1:]], name="channel_m3s"
        )
        leaving -= _channelled(channel, cascade)
    if cascade.withdrawals_m3s:
        wanted = cascade.by_period(cascade.withdrawals_m3s)
        unmet = model.add_variables(0, wanted.clip(0), coords, name="unmet_withdrawal_m3s")
        leaving, given = leaving - unmet, given - wanted
    model.add_constraints(leaving == given, name="water_balance")
    return Water(cascade, turbined, spilled, stored, arriving, channel, unmet)


def _channelled(flow: Variable, cascade: Cascade) -> LinearExpression:
    """What each reservoir gains through channels."""
    into = sum_by(flow, "channel", [c.to_plant for c in cascade.channels], cascade.index)
    return into - sum_by(flow, "channel", [c.from_plant for c in cascade.channels], cascade.index)


def known_arrivals(cascade: Cascade) -> xr.DataArray:
    """Water that was in transit at the start, and that of plants left out, in m³/s."""
    horizon = cascade.horizon
    known = np.zeros((len(cascade.plants), horizon.periods))
    for place, plant in enumerate(cascade.plants):
        known[place] += cascade.outside_m3s.get(plant.plant, 0)
        below, earlier = cascade.receiver(plant), cascade.earlier_m3s.get(plant.plant)
        if below and earlier:
            known[cascade.position[below.plant]] += earlier.mean(horizon.edges - plant.travel_hours)
    return xr.DataArray(known, [cascade.index, horizon.index])


def _routed(flow: Variable, cascade: Cascade) -> LinearExpression:
    """arriving[t] = (1 − f) · flow[t − k] + f · flow[t − k − 1], k + f periods downstream."""
    links: list[list[tuple[int, float, float]]] = [[] for _ in cascade.plants]
    for place, plant in enumerate(cascade.plants):
        if below := cascade.receiver(plant):
            whole, part = divmod(round(plant.travel_hours / cascade.horizon.hours, 9), 1)
            shares = [(place, whole, 1 - part), (place, whole + 1, part)]
            links[cascade.position[below.plant]] += [link for link in shares if link[2]]
    source, lag, share = (
        pad_rows([[link[field] for link in row] for row in links], cascade.index)
        for field in range(3)
    )
    period = cascade.horizon.index
    released = xr.DataArray(period, [period]) - lag.astype(int)
    return gather(flow, share * (released >= 0), plant=source.astype(int), period=released.clip(0))
