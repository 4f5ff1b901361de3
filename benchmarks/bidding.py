"""Bidding on the thesis's eight plants: our search against its own big-M formulation."""

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.common import run_parts, timed, within_cpu
from benchmarks.inputs import example
from tailrace.models.components.commitment import add_commitment
from tailrace.models.portfolio.operation import add_operation
from tailrace.models.solve.algebra import gather, new_model
from tailrace.models.solve.persistent import PersistentModel
from tailrace.models.studies.bidding.model import Case, Supply, add_markets
from tailrace.models.studies.bidding.setup import set_up_case
from tailrace.models.studies.bidding.study import Bidding

THESIS_GAP = 0.0433
SOONER = 10


def big_m(case: Case):
    """Silva (2019), 8.10, 8.11 and 8.16 to 8.30, as printed.

    It is given our merged scenarios and our tangents, since HiGHS has no mixed-integer QP.
    """
    model, cascade = new_model(), case.cascade
    water = add_operation(model, cascade).water
    coords = [water.turbined_m3s.indexes[dim] for dim in water.turbined_m3s.dims]
    curves = [case.rules.bands[name] for name in cascade.position]
    axes = [cascade.index, pd.RangeIndex(3, name="band"), pd.RangeIndex(5, name="point")]
    flow, mw = (
        xr.DataArray([[getattr(band, axis) for band in own] for own in curves], axes)
        for axis in ("turbined_m3s", "power_mw")
    )
    width = flow.diff("point").isel(band=0, drop=True)
    slope, first = mw.diff("point") / width, {"point": 0, "drop": True}
    low, high = (cascade.by_plant([own[n].from_hm3 for own in curves]) for n in (1, 2))
    capacity = cascade.by_plant(case.capacity_mw)
    top = cascade.by_plant([plant.volume_max_hm3 for plant in cascade.plants])

    ones = xr.ones_like(water.turbined_m3s.labels)
    units = add_commitment(model, "units", ones, cascade.by_plant([0] * len(curves)))
    on, power = units.on, model.add_variables(0, coords=coords, name="power_mw")
    middle, upper = (model.add_variables(coords=coords, name=n, binary=True) for n in ("d1", "d2"))
    points = width.indexes["point"]
    block = model.add_variables(0, coords=[*coords, points], name="block_m3s")
    full = model.add_variables(coords=[*coords, points], name="full", binary=True)
    volume = water.stored_hm3 + cascade.initial_volume_hm3
    model.add_constraints(volume >= low * (middle - upper) + high * upper)
    model.add_constraints(volume <= top * upper + low * (1 - middle) + high * (middle - upper))
    model.add_constraints(middle >= upper)
    for band, off in enumerate((middle + upper, 1 - middle + upper, 2 - middle - upper)):
        own = {"band": band, "drop": True}
        curve = mw.isel(**first).isel(**own) * on + (slope.isel(**own) * block).sum("point")
        model.add_constraints(power - curve <= capacity * off)
        model.add_constraints(power - curve >= -capacity * off)
    place = xr.DataArray(np.arange(len(points)), [points])
    opened = gather(full, place > 0, point=(place - 1).clip(0)) + (place == 0) * on
    model.add_constraints(block <= width * opened)
    model.add_constraints(block >= width * full)
    least = flow.isel(**first).isel(band=0, drop=True)
    model.add_constraints(water.turbined_m3s == block.sum("point") + least * on)

    room = model.add_variables(0, coords=coords, name="room_mw")
    model.add_constraints(power - 0.5 * room >= 0)
    model.add_constraints(power + 0.5 * room <= capacity * on)
    costs = (
        cascade.by_plant([getattr(plant.units[0], name) for plant in cascade.plants])
        for name in ("start_cost", "stop_cost")
    )
    markets = add_markets(model, case, Supply(power, 0 * on + 1, 1 * room, units.cost(*costs)))
    model.add_objective(1 * markets.risk.expected, sense="max")
    return model


def ours(gap, time_limit):
    keys, inputs = example("bidding", solver={"gap": gap, "time_limit": time_limit})
    study = Bidding(**keys)
    result, wall, cpu = timed(lambda: study.run(inputs))
    print(
        f"Asked for {gap:.2%}: profit {result.objective:,.0f}, bound {result.bound:,.0f}, gap "
        f"{result.gap:.2%}, {result.violations} violations, {wall:.0f} s, {cpu:.0f} CPU s",
        flush=True,
    )
    return set_up_case(study, inputs), cpu


def race():
    """Ours is timed from the tables to the audited plan; the big-M only in the solver."""
    case, cpu = ours(THESIS_GAP, 600)
    problem = PersistentModel(big_m(case))
    problem.configure({"mip_rel_gap": THESIS_GAP})
    found, _, spent = timed(lambda: within_cpu(problem, SOONER * cpu))
    state = f"a gap of {found.bound / found.objective - 1:.2%}" if found.found else "no plan"
    print(f"Big-M: {state}, bound {found.bound:,.0f}, after {spent:.0f} CPU s, {spent / cpu:.1f}×")


def closest():
    ours(0.01, 1200)


if __name__ == "__main__":
    run_parts(race, closest)
