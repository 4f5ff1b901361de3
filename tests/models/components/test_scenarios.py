"""The components with a scenario dimension."""

from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr

from tailrace.models.audit.cascade import audit
from tailrace.models.components.hydro import add_hydro
from tailrace.models.scheduling.refinement import Refinement
from tailrace.models.setup.cascade import set_up
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.solver import Solver
from tests.cases import inputs, plant, self_schedule, units


@pytest.mark.parametrize(
    ("shared", "dry", "wet"), [(False, [0, 60], [60, 100]), (True, [0, 60], [0, 100])]
)
def test_each_scenario_has_its_own_water_and_may_share_a_commitment(shared, dry, wet):
    # The dry river cannot run the unit in both hours, so a shared commitment limits the wet one.
    plants = [plant("a", 10, downstream="b", travel_hours=0.5, initial_outflow_m3s=0), plant("b")]
    data = inputs(plants, units("a", flow_min_m3s=50), [10, 20])
    cascade = set_up(self_schedule(data), data).cascade
    wetness = xr.DataArray([3, 8], [pd.Index(["dry", "wet"], name="scenario")])
    inflows = (cascade.inflow_m3s * wetness).transpose("plant", "scenario", "period")
    cascade = replace(cascade, inflow_m3s=inflows)

    model = new_model()
    hydro = add_hydro(model, cascade, shared=shared)
    revenue = (xr.DataArray([10, 20], [cascade.horizon.index]) * hydro.production.power_mw).sum()
    model.add_objective(revenue - hydro.penalty(1e4), sense="max")
    schedule = Refinement(model, hydro, revenue, Solver(), 1e-7).run().best.schedule

    rows = schedule.hydro.filter(plant="a")
    assert rows.filter(scenario="dry")["power_mw"].to_list() == pytest.approx(dry)
    assert rows.filter(scenario="wet")["power_mw"].to_list() == pytest.approx(wet)
    assert audit(cascade, schedule.hydro, schedule.units).violations == 0
