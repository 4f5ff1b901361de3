"""Each band's own power, for plants whose total does not say enough.

That is so where units sit at different buses, or have curves of their own. With f one unit's power,

    power ≤ f'(x) · flow + (f(x) − f'(x) · x) · units on + lift · (head − h)

at some flows x of one unit. Scaled by the count, these tangents are the FPHA for every number of
units on at once (Diniz, Silva and Saboia 2022, 8.3), with no indicator for each number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from linopy import Model, Variable

from tailrace.aliases import Floats, Mask
from tailrace.models.case.unit_groups import Band
from tailrace.models.components.linearisation import repeated, slope
from tailrace.models.components.units import Units
from tailrace.models.solve.algebra import RowBuilder, Term, axes_of, sum_by
from tailrace.models.solve.solution import Solution
from tailrace.transforms.curves.physics import Plant

WHOLE_RANGE = (-0.8, -0.6, -0.45, -0.3, -0.2, -0.1, 0.07, 0.15)
# Where a unit that is off would most likely run, as a share of its full flow.
USUAL_OPENING = 0.85


def needs_unit_power(plant: Plant) -> bool:
    return plant.depends_on_units_on or len({u.rules.bus or plant.bus for u in plant.units}) > 1


@dataclass(eq=False)
class UnitPower:
    """`places` are the bands' positions among all bands, and `owners` their plants' positions."""

    rows: RowBuilder
    units: Units
    head_m: Variable
    power_mw: Variable
    places: list[int]
    owners: list[int]
    _ceiling: tuple[list[Term], Floats] = field(init=False)

    @property
    def bands(self) -> list[Band]:
        return [self.units.bands[place] for place in self.places]

    def use(
        self,
        heads_m: Floats,
        at_equality: Mask,
        around: Solution | None = None,
        reach: Sequence[float] = WHOLE_RANGE,
        committed: bool = False,
    ) -> None:
        """Tangents at these heads, by plant. With no solution to go by, head stays where it is."""
        flow = self.units.flow_m3s.labels.to_numpy()[self.places]
        count = np.broadcast_to(self.units.running[self.places], flow.shape)
        on = np.rint(around.values[count]) if around else np.zeros(flow.shape)
        each = (around.values[flow] if around else on) / np.where(on > 0, on, np.nan)
        heads = heads_m[self.owners]
        fits = (
            _tangents(band, head, centre, reach, committed)
            for band, head, centre in zip(self.bands, heads, each, strict=True)
        )
        per_flow, per_unit, per_m = map(np.stack, zip(*fits, strict=True))
        lift = (on * per_m)[..., None]
        head = self.head_m.labels.to_numpy()[self.owners]
        terms = [(per_flow, flow[..., None]), (per_unit, count[..., None]), (lift, head[..., None])]
        constant = -lift * heads[..., None]
        self._ceiling = terms, constant

        like = self.power_mw.labels.expand_dims(plane=range(len(reach) + 1), axis=-1)
        terms = [*terms, (-1, self.power_mw.labels.to_numpy()[..., None])]
        held, first = at_equality[self.owners][..., None], np.arange(len(reach) + 1) == 0
        self.rows.add("unit_power", like, terms, ">=", -constant, ~held & ~repeated(per_flow))
        self.rows.add("unit_power_equality", like, terms, "==", -constant, held & first)

    def ceiling_mw(self, solution: Solution) -> Floats:
        """What the present rows allow each plant; infinite for a plant without them."""
        terms, constant = self._ceiling
        planes = constant + sum(weight * solution.values[labels] for weight, labels in terms)
        totals = np.full(self.head_m.shape, np.inf)
        totals[self.owners] = 0
        np.add.at(totals, self.owners, planes.min(axis=-1))
        return totals


def add_unit_power(
    model: Model, rows: RowBuilder, units: Units, power_mw: Variable, head_m: Variable
) -> UnitPower | None:
    """A plant's power = Σ the power of its bands."""
    places = [place for place, band in enumerate(units.bands) if needs_unit_power(band.plant)]
    if not places:
        return None
    like, plants = units.flow_m3s.labels.isel(band=places), power_mw.indexes["plant"]
    own = model.add_variables(coords=axes_of(like), name="unit_power_mw")
    names = [units.bands[place].plant.plant for place in places]
    model.add_constraints(
        sum_by(own, "band", names, plants) - power_mw == 0,
        name="plant_power",
        mask=xr.DataArray(plants.isin(names), [plants]),
    )
    return UnitPower(rows, units, head_m, own, places, plants.get_indexer(names).tolist())


def _tangents(
    band: Band, head_m: Floats, centre_m3s: Floats, reach: Sequence[float], committed: bool
) -> tuple[Floats, Floats, Floats]:
    """One unit's MW per m³/s and per unit on, by plane, and its MW per metre."""
    plant, unit = band.plant, band.unit
    least, most = plant.unit_min_flow_m3s(unit, head_m), plant.unit_max_flow_m3s(unit, head_m)
    centre = np.where(np.isnan(centre_m3s), np.maximum(USUAL_OPENING * most, least), centre_m3s)
    flows = centre[..., None] + most[..., None] * np.array([0, *reach])
    flows[..., 1:] = flows[..., 1:].clip(least[..., None], most[..., None])

    def power(flow: Floats) -> Floats:
        return plant.unit_power_mw(unit, flow, head_m[..., None])

    values, per_flow = power(flows), slope(power, flows, float(most.max()) / 2000)
    # A hill chart is not concave everywhere, so each tangent is lifted clear of all the points.
    per_unit = (values[..., None, :] - per_flow[..., None] * flows[..., None, :]).max(axis=-1)
    if committed:
        per_unit[..., 0] = (values - per_flow * flows)[..., 0]
    return per_flow, per_unit, slope(lambda h: plant.unit_power_mw(unit, centre, h), head_m, 1e-3)
