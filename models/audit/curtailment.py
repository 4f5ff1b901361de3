"""The audit of the buses at which a grid's renewables are curtailed."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import polars as pl

from tailrace.aliases import Floats
from tailrace.models.audit.findings import Findings
from tailrace.models.case.grid import Grid

# A renewable generator's id, and a bus's position or None for the share that is spread by load.
Site = tuple[str, int | None]


def check_curtailment(
    findings: Findings,
    system: Grid,
    power_mw: Mapping[tuple[str, str], Floats],
    rows: pl.DataFrame | None,
) -> Mapping[int, Mapping[Site, float]]:
    """Check the rows of `grid_curtailment`, and return their MW by period and site.

    No bus may lose more than its share of the power that can be curtailed. Only the loads of
    a generator whose buses are guessed may gain power.
    """
    grid, units = system.transmission, {unit.unit: unit for unit in system.renewables}
    assert grid
    period_of = dict(system.horizon.frame["start", "period"].rows())
    place_of: dict[str | None, int | None] = {None: None}
    place_of |= {bus: place for place, bus in enumerate(grid.buses)}
    curtailed: defaultdict[int, dict[Site, float]] = defaultdict(dict)
    given = [] if rows is None else rows["unit", "bus", "start", "curtailed_mw"].rows()
    for name, bus, start, mw in given:
        if name in units and bus in place_of and period_of.get(start) in grid.states:
            curtailed[period_of[start]][name, place_of[bus]] = mw
        else:
            findings.record(name, "curtailment that is not on the grid", abs(mw), "MW")

    excess: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(system.horizon.periods))
    for period, sites in curtailed.items():
        connections = grid.states[period].connections.filter(kind="renewable")
        for name in {name for name, _ in sites}:
            unit, own = units[name], {bus: mw for (n, bus), mw in sites.items() if n == name}
            shares = dict(connections.filter(member=name)["bus", "share"].rows()) or {None: 1.0}
            before = power_mw["renewable", name][period] + sum(own.values())
            per_share = (before - unit.min_mw[period]) / sum(shares.values())
            movable = unit.max_mw[period] * (name in grid.guessed)
            beyond = [mw - per_share * shares.get(bus, 0) for bus, mw in own.items()]
            beyond += [-mw - movable * (bus is None) for bus, mw in own.items()]
            excess[name][period] = np.max([before - unit.max_mw[period], *beyond])
    for name, mw in excess.items():
        findings.check(name, "renewable's power at a bus", mw, "MW")
    return curtailed
