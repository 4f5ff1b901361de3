"""The trust region of a correction, which is wider at a plant that still has an error."""

import numpy as np
import polars as pl
from pytest import approx

from tailrace.models.components.hydro import add_hydro
from tailrace.models.scheduling.trust_region import trust_region
from tailrace.models.setup.cascade import set_up
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Solution
from tests.cases import commitment, plant, power_system, units


def test_only_a_plant_with_an_error_in_power_may_move_beyond_the_common_radius():
    """Each plant gives 100 MW at 100 m³/s. An error of 2 MW lets `a` move by three times 2 m³/s."""
    data = power_system([50] * 2, [], [plant("a"), plant("b")], units("a") + units("b"))
    model = new_model()
    hydro = add_hydro(model, set_up(commitment(data, water_value_per_mwh=30), data).cascade)
    audited = pl.DataFrame(
        {"plant": list("bbaa"), "period": [1, 2] * 2, "exact_power_mw": [50, 50, 52, 49]}
    ).with_columns(power_mw=50.0)
    form, turbined = MatrixForm.of(model), hydro.water.turbined_m3s.labels.to_numpy()
    centre = Solution("optimal", values=np.full(len(form.column_of), 50.0))
    within = form.within(trust_region(hydro, centre, 0.001, audited))
    assert within.lower[form.column_of[turbined]] == approx(np.array([[44, 47], [49.9, 49.9]]))
    assert within.upper[form.column_of[turbined]] == approx(np.array([[56, 53], [50.1, 50.1]]))
    assert not trust_region(hydro, centre, 1.0)
