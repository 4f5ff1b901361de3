"""The minimum slack of a large cascade with crests, which is found river by river."""

import pytest
from pytest import approx

from tailrace.models.components import water
from tailrace.models.components.hydro import add_hydro
from tailrace.models.scheduling import slack
from tailrace.models.setup.cascade import set_up
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.solver import Solver
from tests.cases import at, commitment, plant, power_system, units


@pytest.mark.parametrize(("crest_hm3", "dry_hours"), [(50.3, 0), (50.6, 1)])
def test_a_reservoir_is_drawn_below_its_crest_to_fill_the_next(crest_hm3, dry_hours, monkeypatch):
    """The turbine brings 0.36 hm³ an hour, and `low` cannot spill 10 m³/s below its crest."""
    plants = [
        plant("top", downstream="low", spillway_volume_hm3=49.9),
        plant("low", spillway_volume_hm3=crest_hm3),
        plant("other", spillway_volume_hm3=49.0),
    ]
    limit = {"plant": "low", "quantity": "spilled_m3s", "lower": 10.0, "soft": True}
    span = {"start": at(0), "hours": 3.0}
    data = power_system([50] * 3, [], plants, units("top"), limits=[limit | span])
    model = new_model()
    hydro = add_hydro(model, set_up(commitment(data, water_value_per_mwh=30), data).cascade)
    monkeypatch.setattr(water, "LARGE_PLANT_PERIODS", 0)
    minimum = slack.allow_min_slack(model, hydro, Solver())
    assert float(minimum[hydro.limits.slack].sum()) == approx(10 * dry_hours, abs=1e-6)
