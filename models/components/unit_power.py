"""Power by band, for plants whose units have their own curves or are at different buses."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from linopy import Model, Variable

from tailrace.aliases import Floats, Mask
from tailrace.models.case.unit_groups import PowerBand
from tailrace.models.components.hydro_units import HydroUnitModel
from tailrace.models.components.linearisation import derivative, is_duplicate_slope
from tailrace.models.solve.algebra import RowBuilder, Term, axes_of, sum_by
from tailrace.models.solve.solution import Solution
from tailrace.transforms.curves.physics import Plant

# Where the first tangents touch, as offsets from the usual flow in shares of a unit's maximum flow.
# More tangents follow the curve more closely, and each adds a constraint for every band and period.
FULL_RANGE_OFFSETS = (-0.8, -0.6, -0.45, -0.3, -0.2, -0.1, 0.07, 0.15)
# The flow at which a unit that is off is linearised, as a share of its maximum. The further it is
# from the flow at which the unit would run, the more the tangents overstate its power.
USUAL_FLOW_SHARE = 0.85


def needs_unit_power(plant: Plant) -> bool:
    """Return whether a plant's units have their own curves, or are at different buses."""
    return plant.depends_on_units_on or len({u.rules.bus or plant.bus for u in plant.units}) > 1


@dataclass(eq=False)
class UnitPower:
    """The power of the bands of the plants that need unit power."""

    rows: RowBuilder
    units: HydroUnitModel
    head_m: Variable
    power_mw: Variable
    # The position of each of these bands among all bands, and that of its plant in the cascade.
    band_positions: list[int]
    plant_positions: list[int]
    _planes: tuple[list[Term], Floats] = field(init=False)

    @property
    def bands(self) -> list[PowerBand]:
        return [self.units.bands[place] for place in self.band_positions]

    def add_tangents(
        self,
        heads_m: Floats,
        at_equality: Mask,
        around: Solution | None = None,
        offsets: Sequence[float] = FULL_RANGE_OFFSETS,
        committed: bool = False,
    ) -> None:
        """Add the FPHA for each number of units on, as tangents of one unit's power f.

            power[t] ≤ f'(x) · flow[t] + (f(x) − f'(x) · x) · on[t] + head_slope · (head[t] − h)

        x is one unit's flow in `around` and at `offsets` from it, and h is `heads_m`, by plant.
        Without `around`, head_slope is zero. Where `at_equality`, only the first tangent is used,
        as an equality.

        Source: Diniz, Silva and Saboia 2022, section 8.3, which has a binary variable and a set of
        planes for each number of units. Scaling the constant by `on` makes those unnecessary.
        """
        flow = self.units.flow_m3s.labels.to_numpy()[self.band_positions]
        count = np.broadcast_to(self.units.running[self.band_positions], flow.shape)
        on = np.rint(around.values[count]) if around else np.zeros(flow.shape)
        unit_flow = (around.values[flow] if around else on) / np.where(on > 0, on, np.nan)
        heads = heads_m[self.plant_positions]
        fits = (
            _unit_tangents(band, head, centre, offsets, committed)
            for band, head, centre in zip(self.bands, heads, unit_flow, strict=True)
        )
        per_flow, per_unit, per_m = map(np.stack, zip(*fits, strict=True))
        head_slope = (on * per_m)[..., None]
        head = self.head_m.labels.to_numpy()[self.plant_positions]
        terms: list[Term] = [(per_flow, flow[..., None]), (per_unit, count[..., None])]
        terms += [(head_slope, head[..., None])]
        constant = -head_slope * heads[..., None]
        self._planes = terms, constant

        like = self.power_mw.labels.expand_dims(plane=range(len(offsets) + 1), axis=-1)
        terms = [*terms, (-1, self.power_mw.labels.to_numpy()[..., None])]
        equal = at_equality[self.plant_positions][..., None]
        first, distinct = np.arange(len(offsets) + 1) == 0, ~is_duplicate_slope(per_flow)
        self.rows.add("unit_power", like, terms, ">=", -constant, ~equal & distinct)
        self.rows.add("unit_power_equality", like, terms, "==", -constant, equal & first)

    def exact_mw(self, solution: Solution, heads_m: Floats) -> Floats:
        """Return each band's power at a solution's flows, which its running units share equally."""
        flows = solution[self.units.flow_m3s].to_numpy()[self.band_positions]
        on = np.rint(solution.values[self.units.running[self.band_positions]])
        bands = zip(self.bands, flows / on.clip(1), heads_m[self.plant_positions], strict=True)
        powers = [band.plant.unit_power_mw(band.unit, flow, head) for band, flow, head in bands]
        return np.asarray(on * np.stack(powers))

    def upper_bound_mw(self, solution: Solution) -> Floats:
        """Return the power that the tangents allow each plant, or infinity if it has none."""
        terms, constant = self._planes
        planes = constant + sum(weight * solution.values[labels] for weight, labels in terms)
        totals = np.full(self.head_m.shape, np.inf)
        totals[self.plant_positions] = 0
        np.add.at(totals, self.plant_positions, planes.min(axis=-1))
        return totals


def add_unit_power(
    model: Model, rows: RowBuilder, units: HydroUnitModel, power_mw: Variable, head_m: Variable
) -> UnitPower | None:
    """Add the composition of each plant's power. Return None if no plant needs unit power.

        plant's power[t] = Σ over its bands of power[t]

    Source: Diniz, Silva and Saboia 2022, section 6.3.2.
    """
    places = [place for place, band in enumerate(units.bands) if needs_unit_power(band.plant)]
    if not places:
        return None
    like, plants = units.flow_m3s.labels.isel(band=places), power_mw.indexes["plant"]
    band_power = model.add_variables(coords=axes_of(like), name="unit_power_mw")
    names = [units.bands[place].plant.plant for place in places]
    model.add_constraints(
        sum_by(band_power, "band", names, plants) - power_mw == 0,
        name="plant_power",
        mask=xr.DataArray(plants.isin(names), [plants]),
    )
    return UnitPower(rows, units, head_m, band_power, places, plants.get_indexer(names).tolist())


def _unit_tangents(
    band: PowerBand, head_m: Floats, centre_m3s: Floats, offsets: Sequence[float], committed: bool
) -> tuple[Floats, Floats, Floats]:
    """Return one unit's slope in flow and intercept, by plane, and its slope in head."""
    plant, unit = band.plant, band.unit
    min_m3s, max_m3s = plant.unit_min_flow_m3s(unit, head_m), plant.unit_max_flow_m3s(unit, head_m)
    usual_m3s = np.maximum(USUAL_FLOW_SHARE * max_m3s, min_m3s)
    centre = np.where(np.isnan(centre_m3s), usual_m3s, centre_m3s)
    flows = centre[..., None] + max_m3s[..., None] * np.array([0, *offsets])
    flows[..., 1:] = flows[..., 1:].clip(min_m3s[..., None], max_m3s[..., None])

    def power(flow: Floats) -> Floats:
        return plant.unit_power_mw(unit, flow, head_m[..., None])

    values, per_flow = power(flows), derivative(power, flows, float(max_m3s.max()) / 2000)
    # A hill chart is not concave everywhere, so each tangent is raised above all the points.
    per_unit = (values[..., None, :] - per_flow[..., None] * flows[..., None, :]).max(axis=-1)
    if committed:
        per_unit[..., 0] = (values - per_flow * flows)[..., 0]
    per_m = derivative(lambda head: plant.unit_power_mw(unit, centre, head), head_m, 1e-3)
    return per_flow, per_unit, per_m
