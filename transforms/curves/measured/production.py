"""Head loss and productivity from readings (Diniz, Silva and Saboia 2022, 5.4 and 8.1).

With flow Q through n units, the additive models are

    head loss    = penstock(Q / n) + conduit(Q)
    productivity = f(Q / n) + g(head at the turbine)

so each number of units has its own curves, and the readings of every number inform them all.
"""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.linalg import block_diag

from tailrace.aliases import Floats
from tailrace.transforms.curves.efficiency import AdditiveProductivity, Line
from tailrace.transforms.curves.measured.smoothing import Smooth, bends, knots_for, ramps, smooth
from tailrace.transforms.curves.physics import MIN_HEAD_M, Plant, Point, Unit

FLOW_KNOTS, HEAD_KNOTS, LOSS_KNOTS = 14, 6, 8


def fit_losses(plant: Plant, at: Point, loss_m: Floats) -> tuple[pl.DataFrame, Smooth]:
    """Rows of `measured_losses`. Neither loss ever falls with flow."""
    total, each = np.asarray(at.turbined_m3s, float), _flow_per_unit(plant, at)
    axes = {"conduit": (total, LOSS_KNOTS), "penstock": (each, LOSS_KNOTS)}
    knots, fit = _additive(axes, loss_m, rising=True)
    return knots.select(part="axis", flow_m3s="knot", loss_m="value"), fit


def fit_productivity(plant: Plant, at: Point, power_mw: Floats) -> tuple[pl.DataFrame, Smooth]:
    """Rows of `measured_productivity`, on the heads that the plant's other curves give."""
    each = _flow_per_unit(plant, at)
    head = np.maximum(plant.net_head_m(at) - _penstock_m(plant, each), MIN_HEAD_M)
    productivity = power_mw / (np.asarray(at.turbined_m3s) * head)
    axes = {"flow": (each, FLOW_KNOTS), "head": (head, HEAD_KNOTS)}
    knots, fit = _additive(axes, productivity, rising=False)
    rows = knots.select(
        flow_m3s=pl.when(axis="flow").then("knot"),
        head_m=pl.when(axis="head").then("knot"),
        mw_per_m3s_m="value",
    )
    return rows, fit


def with_losses(plant: Plant, knots: pl.DataFrame) -> Plant:
    conduit, penstock = (knots.filter(part=part) for part in ("conduit", "penstock"))

    def loss(unit: Unit) -> Line:
        return Line.through(penstock["flow_m3s"] * _size(plant, unit), penstock["loss_m"])

    return replace(
        plant,
        head_loss_m=0.0,
        head_loss_pct=0.0,
        conduit_loss=Line.through(conduit["flow_m3s"], conduit["loss_m"]),
        units=tuple(replace(unit, penstock_loss=loss(unit)) for unit in plant.units),
    )


def with_productivity(plant: Plant, knots: pl.DataFrame) -> Plant:
    by_flow, by_head = knots.drop_nulls("flow_m3s"), knots.drop_nulls("head_m")

    def measured(unit: Unit) -> Unit:
        productivity = AdditiveProductivity(
            Line.through(by_flow["flow_m3s"] * _size(plant, unit), by_flow["mw_per_m3s_m"]),
            Line.through(by_head["head_m"], by_head["mw_per_m3s_m"]),
        )
        return replace(unit, productivity=productivity, generator=None)

    return replace(plant, units=tuple(map(measured, plant.units)))


def head_loss_m(plant: Plant, at: Point) -> Floats:
    """From the forebay to the turbine of a unit of mean size, less the tailrace."""
    gross = plant.forebay_m(at.volume_hm3) - plant.tailrace_m(at)
    return gross - plant.net_head_m(at) + _penstock_m(plant, _flow_per_unit(plant, at))


def _size(plant: Plant, unit: Unit) -> float:
    """Readings do not say which units ran, so curves are for the mean unit and scale with size."""
    return unit.power_max_mw * len(plant.units) / plant.capacity_mw


def _penstock_m(plant: Plant, flow_m3s: Floats) -> Floats:
    losses = (u.penstock_loss(flow_m3s * _size(plant, u)) for u in plant.units if u.penstock_loss)
    return np.asarray(sum(losses, 0 * flow_m3s) / len(plant.units))


def _flow_per_unit(plant: Plant, at: Point) -> Floats:
    """Where the units on were not recorded, the fewest that can pass the flow are assumed."""
    turbined = np.asarray(at.turbined_m3s, float)
    if at.units_on is not None:
        return np.asarray(turbined / np.asarray(at.units_on, float))
    head = plant.net_head_m(at)
    most = sum(plant.unit_max_flow_m3s(unit, head) for unit in plant.units) / len(plant.units)
    return np.asarray(turbined / np.clip(np.ceil(turbined / most), 1, len(plant.units)))


def _additive(
    axes: dict[str, tuple[Floats, int]], target: Floats, rising: bool
) -> tuple[pl.DataFrame, Smooth]:
    """A curve on each axis, given as readings and a number of knots; the first has the constant."""
    knots = {axis: knots_for(values, count) for axis, (values, count) in axes.items()}
    columns = [ramps(values, knots[axis]) for axis, (values, _) in axes.items()]
    design = np.column_stack([np.ones(len(target)), *columns])
    roughness = block_diag(np.zeros((1, 1)), *map(bends, knots.values()))
    fit = smooth(design, target, roughness, np.full(design.shape[1], rising))

    constant, *rises = np.split(fit.terms, np.cumsum([1, *(c.shape[1] for c in columns[:-1])]))
    curves = [
        pl.DataFrame({"axis": axis, "knot": knots[axis], "value": np.cumsum([first, *rise])})
        for axis, first, rise in zip(axes, (constant[0], 0.0), rises, strict=True)
    ]
    return pl.concat(curves), fit
