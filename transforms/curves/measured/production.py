"""Head loss and productivity fitted to readings (after Diniz, Silva and Saboia 2022, 5.4 and 8.1).

With flow Q through n units, the additive models are

    head loss    = penstock(Q / n) + conduit(Q)
    productivity = f(Q / n) + g(head at the turbine)

The report fits each number of units separately. Here all readings fit one model that covers all n.
"""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.linalg import block_diag

from tailrace.aliases import Floats
from tailrace.transforms.curves.efficiency import AdditiveProductivity, Polyline
from tailrace.transforms.curves.measured import smoothing
from tailrace.transforms.curves.measured.smoothing import SplineFit
from tailrace.transforms.curves.physics import MIN_HEAD_M, Plant, Point, Unit

# More knots can follow finer detail, but need more readings.
FLOW_KNOTS, HEAD_KNOTS, LOSS_KNOTS = 14, 6, 8


def fit_losses(plant: Plant, at: Point, loss_m: Floats) -> tuple[pl.DataFrame, SplineFit]:
    """Return rows of `measured_losses`, and the fit. Neither loss decreases with flow."""
    total, per_unit = np.asarray(at.turbined_m3s, float), _flow_per_unit(plant, at)
    axes = {"conduit": (total, LOSS_KNOTS), "penstock": (per_unit, LOSS_KNOTS)}
    knots, fit = _fit_additive(axes, loss_m, rising=True)
    return knots.select(part="axis", flow_m3s="knot", loss_m="value"), fit


def fit_productivity(plant: Plant, at: Point, power_mw: Floats) -> tuple[pl.DataFrame, SplineFit]:
    """Return rows of `measured_productivity`, and the fit, on the heads that `plant` gives."""
    per_unit = _flow_per_unit(plant, at)
    head = np.maximum(plant.net_head_m(at) - _penstock_m(plant, per_unit), MIN_HEAD_M)
    productivity = power_mw / (np.asarray(at.turbined_m3s) * head)
    axes = {"flow": (per_unit, FLOW_KNOTS), "head": (head, HEAD_KNOTS)}
    knots, fit = _fit_additive(axes, productivity, rising=False)
    rows = knots.select(
        flow_m3s=pl.when(axis="flow").then("knot"),
        head_m=pl.when(axis="head").then("knot"),
        mw_per_m3s_m="value",
    )
    return rows, fit


def with_losses(plant: Plant, knots: pl.DataFrame) -> Plant:
    """Return the plant with its rows of `measured_losses` in place of its own losses."""
    conduit, penstock = (knots.filter(part=part) for part in ("conduit", "penstock"))

    def loss(unit: Unit) -> Polyline:
        flows = penstock["flow_m3s"] * _relative_size(plant, unit)
        return Polyline.through(flows, penstock["loss_m"])

    return replace(
        plant,
        head_loss_m=0.0,
        head_loss_pct=0.0,
        conduit_loss=Polyline.through(conduit["flow_m3s"], conduit["loss_m"]),
        units=tuple(replace(unit, penstock_loss=loss(unit)) for unit in plant.units),
    )


def with_productivity(plant: Plant, knots: pl.DataFrame) -> Plant:
    """Return the plant with its rows of `measured_productivity` applied to every unit."""
    by_flow, by_head = knots.drop_nulls("flow_m3s"), knots.drop_nulls("head_m")
    of_head = Polyline.through(by_head["head_m"], by_head["mw_per_m3s_m"])

    def measured(unit: Unit) -> Unit:
        flows = by_flow["flow_m3s"] * _relative_size(plant, unit)
        of_flow = Polyline.through(flows, by_flow["mw_per_m3s_m"])
        return replace(unit, productivity=AdditiveProductivity(of_flow, of_head), generator=None)

    return replace(plant, units=tuple(map(measured, plant.units)))


def head_loss_m(plant: Plant, at: Point) -> Floats:
    """Return the gross head minus the head at the turbine of a unit of mean size."""
    gross = plant.forebay_m(at.volume_hm3) - plant.tailrace_m(at)
    return gross - plant.net_head_m(at) + _penstock_m(plant, _flow_per_unit(plant, at))


def _relative_size(plant: Plant, unit: Unit) -> float:
    """Return a unit's size over the mean. Readings do not name units, so curves scale by it."""
    return unit.power_max_mw * len(plant.units) / plant.capacity_mw


def _penstock_m(plant: Plant, flow_m3s: Floats) -> Floats:
    losses = (
        u.penstock_loss(flow_m3s * _relative_size(plant, u)) for u in plant.units if u.penstock_loss
    )
    return np.asarray(sum(losses, 0 * flow_m3s) / len(plant.units))


def _flow_per_unit(plant: Plant, at: Point) -> Floats:
    """Return the flow of one unit. Without `units_on`, assume the fewest that can pass it."""
    turbined = np.asarray(at.turbined_m3s, float)
    if at.units_on is not None:
        return np.asarray(turbined / np.asarray(at.units_on, float))
    head = plant.net_head_m(at)
    max_flow = sum(plant.unit_max_flow_m3s(unit, head) for unit in plant.units) / len(plant.units)
    return np.asarray(turbined / np.clip(np.ceil(turbined / max_flow), 1, len(plant.units)))


def _fit_additive(
    axes: dict[str, tuple[Floats, int]], target: Floats, rising: bool
) -> tuple[pl.DataFrame, SplineFit]:
    """Fit a sum of one curve for each axis (values, knot count). The first has the constant."""
    knots = {axis: smoothing.choose_knots(values, count) for axis, (values, count) in axes.items()}
    columns = [smoothing.ramp_basis(values, knots[axis]) for axis, (values, _) in axes.items()]
    design = np.column_stack([np.ones(len(target)), *columns])
    roughness = block_diag(np.zeros((1, 1)), *map(smoothing.slope_changes, knots.values()))
    fit = smoothing.fit_spline(design, target, roughness, np.full(design.shape[1], rising))

    constant, *rises = np.split(fit.terms, np.cumsum([1, *(c.shape[1] for c in columns[:-1])]))
    curves = [
        pl.DataFrame({"axis": axis, "knot": knots[axis], "value": np.cumsum([first, *rise])})
        for axis, first, rise in zip(axes, (constant[0], 0.0), rises, strict=True)
    ]
    return pl.concat(curves), fit
