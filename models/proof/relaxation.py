"""A linear relaxation of a cascade's exact physics, over a box of bounds on its variables.

Every schedule within the box that passes the audit is a solution of the relaxation, with the same
objective. docs/explanation/proof.md has the proof. The smaller the box, the tighter the relaxation.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl
import xarray as xr
from linopy import Model, Variable
from scipy import sparse

from tailrace.aliases import Floats, Indices
from tailrace.models.case.cascade import Cascade
from tailrace.models.components.hydro import HydroModel, can_idle_at_zero_flow
from tailrace.models.components.level_ramps import ramp_volumes_hm3
from tailrace.models.components.unit_power import needs_unit_power
from tailrace.models.proof.builder import Builder
from tailrace.models.proof.forebay import rise_of
from tailrace.models.proof.gauges import add_rating_curves, least_exact_flows, without_margins
from tailrace.models.proof.loops import idle_loop_bounds
from tailrace.models.proof.production import Detail, PlantColumns, PlantRelaxation
from tailrace.models.proof.reservoir import Balance, add_energy_balance, add_level
from tailrace.models.proof.spillways import add_gates, newly_closed_flows
from tailrace.models.proof.units import Band
from tailrace.models.solve.algebra import constraint_labels
from tailrace.models.solve.bound_tightening import tighten_bounds
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Bounds, Solution
from tailrace.transforms.curves.physics import HM3_PER_M3S_HOUR, Plant
from tailrace.warehouse.schemas.system import LEVEL_RAMP


def is_exactly_linear(cascade: Cascade) -> bool:
    """Return whether every head is constant, so that the model's own constraints are exact."""

    def has_constant_head(plant: Plant) -> bool:
        tailraces = {terms for family in plant.tailrace.families for terms in family.terms}
        forebay = plant.level_volume.slopes if plant.level_volume else plant.forebay_terms[1:]
        forebay = () if plant.constant_head_m else forebay
        slopes = [*forebay, *(term for terms in tailraces for term in terms[1:])]
        varies = any(slopes) or len(tailraces) > 1 or plant.tailrace.drowned or plant.conduit_loss
        return not (varies or needs_unit_power(plant))

    if not all(gauge.is_linear for gauge in cascade.gauges):
        return False
    generating = (plant for plant in cascade.plants if plant.units)
    return all(map(has_constant_head, generating)) and LEVEL_RAMP not in cascade.limits["quantity"]


def usable_volume_hm3(cascade: Cascade, place: int) -> float:
    """Return the part of a reservoir's useful volume that full flow can use within the horizon."""
    plant, flow = cascade.plants[place], cascade.full_flow_m3s[place] or cascade.full_flow_m3s.max()
    released = float(HM3_PER_M3S_HOUR * flow * cascade.horizon.edges[-1])
    return min(plant.volume_max_hm3 - plant.volume_min_hm3, released)


class ExactRelaxation:
    """Builds relaxations of a model. `linear` is the part of the model that is exact already."""

    def __init__(self, model: Model, hydro: HydroModel) -> None:
        self.hydro, self.cascade, production = hydro, hydro.cascade, hydro.production
        production.rows.clear()
        form = MatrixForm.of(model)
        restricted = ["turbined_segments", *(gate.flow_rows for gate in hydro.spillways.gates)]
        form = form.without(constraint_labels(model, restricted))
        form = self._with_loose_level_ramps(form, model.constraints["limits"].labels)
        form = without_margins(form, production.gauges) if production.gauges else form
        unused = production.segment_m3s, production.curve_slack_mw
        bounds = [*(Bounds(each.labels, 0, 0) for each in unused), self._nominal_flow_limits()]
        self.linear = form.within(bounds)
        balances = model.constraints["water_balance"].labels.transpose(*production.power_mw.dims)
        rows = form.row_labels.searchsorted(balances.to_numpy())
        self.plants = [self._columns(place, own) for place, own in enumerate(rows)]

    def columns(self, variable: Variable) -> Indices:
        return np.asarray(self.linear.column_of[variable.labels.to_numpy()])

    @cached_property
    def water(self) -> Indices:
        """The columns of the volumes and flows, which determine the heads."""
        water = self.hydro.water
        variables = water.stored_hm3, water.spilled_m3s, water.turbined_m3s, water.channel_m3s
        gauges = self.hydro.production.gauges
        flows = (*variables, gauges.flow_m3s if gauges else None)
        return np.concatenate([self.columns(v).ravel() for v in flows if v is not None])

    @cached_property
    def volumes_and_spills(self) -> Indices:
        return self.water[: 2 * self.hydro.water.stored_hm3.size]

    @cached_property
    def counts(self) -> Indices:
        """The integer columns, except the counts of units that may as well always be on."""
        units = self.hydro.units
        always_on = units.commitment.on.labels[units.by_group(can_idle_at_zero_flow).to_numpy() > 0]
        return np.setdiff1d(self.linear.integers, self.linear.column_of[always_on])

    @cached_property
    def decisions(self) -> Indices:
        """The columns whose bounds are worth tightening by LPs."""
        running = self.linear.column_of[self.hydro.units.running]
        return np.concatenate([self.water, np.intersect1d(self.counts, running)])

    @cached_property
    def typical_width(self) -> Floats:
        """By column: a plant's full flow, or the volume that it can use within the horizon."""
        widths = np.full(len(self.linear.costs), max(self.cascade.full_flow_m3s.max(), 1.0))
        for place, own in enumerate(self.plants):
            if own.full_flow_m3s:
                widths[own.turbined] = widths[own.spilled] = own.full_flow_m3s
            widths[own.balance.stored] = max(usable_volume_hm3(self.cascade, place), 1e-6)
        return widths

    def commitments_of(self, solution: Solution) -> Bounds:
        """Return bounds that fix the integers as in a solution, with idle units left on."""
        form = self.linear
        values = np.where(
            np.isin(form.integers, self.counts),
            solution.values[form.integer_labels],
            form.upper[form.integers],
        )
        return Bounds(form.integer_labels, np.rint(values), np.rint(values))

    def reachable(self, form: MatrixForm) -> MatrixForm | None:
        """Return `form` with bounds on what the horizon can reach, or None if one is infinite."""
        passes = 2 * (self.cascade.horizon.periods + len(self.plants))
        box = tighten_bounds(form, passes) or tighten_bounds(form.relaxed(), passes)
        if box and not self.is_bounded(box):
            box = box.within(idle_loop_bounds(form, box, self.hydro))
            box = tighten_bounds(box, passes) or box
        # A gate that cannot open passes no water, which may keep the next one from opening.
        while box and (closed := newly_closed_flows(box, self.hydro.spillways)):
            box = tighten_bounds(box.within(closed), passes) or box.within(closed)
        return replace(box, integers=form.integers) if box and self.is_bounded(box) else None

    def water_only(self, form: MatrixForm) -> MatrixForm:
        """Return the LP of the rows that hold only water and its slack, and so bound the rest."""
        slacks = [self.columns(slack).ravel() for slack in self.hydro.slacks]
        others = np.setdiff1d(np.arange(len(form.costs)), np.concatenate([self.water, *slacks]))
        turbined = self.hydro.water.turbined_m3s
        max_flows = [
            sum(form.upper[band.flow] for band in own.bands) + 0.0 * own.turbined
            for own in self.plants
        ]
        form = form.within([Bounds(turbined.labels, upper=np.array(max_flows))])
        return replace(form, lazy=None).relaxed().without(form.row_labels[form.rows_of(others)])

    def is_bounded(self, box: MatrixForm) -> bool:
        others = [x.ravel() for own in self.plants for x in (own.lateral, own.balance.mean_volume)]
        columns = np.concatenate([self.water, *others])
        return bool(np.isfinite([box.lower[columns], box.upper[columns]]).all())

    def causes_of_error(self, solution: Solution, weights: Floats) -> Indices:
        """Return the columns that set the head where a solution's power is furthest from exact.

        `weights` gives, by column, what an error of one unit costs.
        """
        points, errors = self.hydro.production.points(solution), []
        for own, point in zip(self.plants, points, strict=True):
            exact = own.plant.power_mw(point) if own.bands else 0
            error = abs(solution.values[self.linear.labels[own.power]] - exact)
            errors.append(error * (weights[own.power] + 1))
        place, *when = map(int, np.unravel_index(np.argmax(errors), np.shape(errors)))
        own, before = self.plants[place], (*when[:-1], max(when[-1] - 1, 0))
        below = self.cascade.drowned_by(own.plant)
        volumes = [own, *([self.plants[self.cascade.position[below.plant]]] if below else [])]
        stored = [each.balance.stored[at] for each in volumes for at in (tuple(when), before)]
        if gauges := self.hydro.production.gauges:
            stored += list(least_exact_flows(self.linear, gauges, solution))
        return np.array([own.turbined[*when], own.spilled[*when], *stored])

    def build(self, box: MatrixForm, detail: Detail) -> MatrixForm:
        """Return `box`, which is `linear` with finite bounds on water, with the physics added."""
        builder, cascade = Builder(box), self.cascade
        add_gates(builder, self.hydro.spillways)
        levels = [
            add_level(builder, own.plant, own.balance, detail.accuracy * own.head_m)
            for own in self.plants
        ]
        for own, level in zip(self.plants, levels, strict=True):
            below, fixed = cascade.drowned_by(own.plant), cascade.fixed_downstream_levels_m
            downstream = (
                levels[cascade.position[below.plant]] if below else fixed.get(own.plant.plant, 0.0)
            )
            if own.bands and (head_m := own.plant.constant_head_m):
                # Its level moves and its head does not, as under a flat forebay.
                flat = replace(own.plant, forebay_terms=(head_m,), level_volume=None)
                still = add_level(builder, flat, own.balance, detail.accuracy * own.head_m)
                PlantRelaxation(builder, detail, own, still, downstream).add()
            elif own.bands:
                PlantRelaxation(builder, detail, own, level, downstream).add()
            else:
                builder.narrow(own.power, 0, 0)
        for own, level in zip(self.plants, levels, strict=True):
            tolerance_m = detail.accuracy * own.head_m
            # A level that hardly moves needs no energy balance. One with an error can have none.
            if detail.full and np.ptp(level.range) > 20 * tolerance_m and not level.error(1):
                tolerance = tolerance_m * max(own.full_flow_m3s, 1)
                add_energy_balance(builder, own.plant, own.balance, level, tolerance)
        if gauges := self.hydro.production.gauges:
            add_rating_curves(builder, gauges, detail.accuracy)
        return builder.matrix_form()

    def _with_loose_level_ramps(self, form: MatrixForm, limits: xr.DataArray) -> MatrixForm:
        """Restate each ramp on level at the reservoir's flattest slope, not at its steepest."""
        lower, table = form.row_lower.copy(), self.cascade.limits
        for plant in self.cascade.plants:
            is_own = (pl.col("quantity") == LEVEL_RAMP) & (pl.col("plant") == plant.plant)
            if (chosen := table.select(is_own).to_series()).any():
                rows = form.row_labels.searchsorted(limits.isel(limit=chosen.to_numpy()))
                ends = np.subtract(
                    ramp_volumes_hm3(self.cascade, plant), plant.initial_volume_hm3 or 0
                )
                flattest, steepest = rise_of(plant).slope_range(*ends)
                ratio = max(steepest, 1e-9) / max(flattest, 1e-9)
                lower[rows] = np.minimum(lower[rows] * ratio, lower[rows] / ratio)
        return replace(form, row_lower=lower)

    def _nominal_flow_limits(self) -> Bounds:
        units = self.hydro.units
        nominal = np.array([band.unit.flow_max_m3s or np.inf for band in units.bands])
        each = np.where(units.available, nominal.reshape(-1, *[1] * (units.flow_m3s.ndim - 1)), 0)
        return Bounds(units.flow_m3s.labels, upper=each * units.available)

    def _columns(self, place: int, rows: Indices) -> PlantColumns:
        water, units, production = self.hydro.water, self.hydro.units, self.hydro.production
        plant, form = self.cascade.plants[place], self.linear
        turbined, stored = self.columns(water.turbined_m3s), self.columns(water.stored_hm3)[place]
        entries = form.matrix[rows.ravel()].tocoo()
        kept = ~np.isin(entries.col, stored)
        flows = sparse.coo_array(
            (entries.data[kept], (entries.row[kept], entries.col[kept].astype(int))), entries.shape
        )
        balance = Balance(
            stored,
            self.columns(production.axes["volume_hm3"])[place],
            flows,
            np.isin(flows.col, turbined),
            form.row_lower[rows],
            HM3_PER_M3S_HOUR * self.cascade.horizon.durations,
        )
        powers = {}
        if each := production.unit_power:
            powers = dict(zip(each.band_positions, self.columns(each.power_mw), strict=True))
        on = np.broadcast_to(form.column_of[units.running], units.flow_m3s.shape)
        bands = [
            Band(band.unit, on[n], self.columns(units.flow_m3s)[n], powers.get(n))
            for n, band in enumerate(units.bands)
            if band.plant.plant == plant.plant
        ]
        head_m = max(float(plant.net_head_m(self.cascade.initial_points[place])), 1.0)
        variables = (production.axes[axis] for axis in ("spilled_m3s", "lateral_m3s", "head_m"))
        spilled, lateral, head = (self.columns(variable)[place] for variable in variables)
        power, full = self.columns(production.power_mw)[place], self.cascade.full_flow_m3s[place]
        return PlantColumns(
            plant, head_m, full, turbined[place], spilled, lateral, head, power, balance, bands
        )
