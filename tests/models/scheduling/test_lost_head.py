"""The point of a linearisation leaves a wave of spill that takes away the head."""

import numpy as np
from pytest import approx

from tailrace.models.components.hydro import add_hydro
from tailrace.models.scheduling.lost_head import with_head_restored
from tailrace.models.setup.cascade import set_up
from tailrace.models.solve.algebra import new_model
from tailrace.models.solve.matrix_form import MatrixForm
from tailrace.models.solve.solution import Solution
from tests.cases import commitment, plant, power_system, units


def test_spill_is_halved_until_the_running_unit_can_give_its_minimum_power():
    """The head is 100 m less 0.1 m for each m³/s. At most 100 m³/s give 30 MW from 30 m on."""
    machines = units("a", power_min_mw=30.0, flow_max_m3s=100.0)
    curves = [{"plant": "a", "a0": 0.0, "a1": 0.1}]
    plants = [plant("a", tailrace_m=None)]
    data = power_system([50] * 3, [], plants, machines, tailrace_curves=curves)
    model = new_model()
    hydro = add_hydro(model, set_up(commitment(data, water_value_per_mwh=30), data).cascade)
    centre = Solution("optimal", values=np.zeros(len(MatrixForm.of(model).column_of)))
    centre.values[hydro.water.spilled_m3s.labels] = [[300, 3200, 3200]]
    centre.values[hydro.units.running] = [[1, 1, 0]]
    restored = with_head_restored(hydro, centre)
    assert restored[hydro.water.spilled_m3s].to_numpy()[0] == approx([300, 400, 3200])
    assert with_head_restored(hydro, restored) is None
