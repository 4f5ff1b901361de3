"""Lines of zero reactance, on a synthetic triangle that is solved by hand.

Power costs 10 at bus 1 and 50 at bus 3, which has a load of 150 MW. The lines 1-3 and 2-3 have
equal reactances, and 1-3 carries at most 50 MW. Couplers join the buses 1 and 2.
"""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tailrace.errors import InputError
from tailrace.models.audit.grid import audit_grid
from tailrace.models.case.schedule import Dispatch
from tailrace.models.studies.commitment.setup import set_up_case
from tests.cases import at, commit, commitment, power_system, thermal

# Across a reactance of 0.1, this angle drives 20 MW.
SHIFT_DEG = float(np.degrees(0.02))


def triangle(*couplers):
    lines = [
        {"line": "1-3", "from_bus": "1", "to_bus": "3", "reactance_pu": 0.1, "forward_mw": 50},
        {"line": "2-3", "from_bus": "2", "to_bus": "3", "reactance_pu": 0.1},
        *(
            {"line": f"c{n}", "from_bus": "1", "to_bus": "2", "reactance_pu": 0.0} | coupler
            for n, coupler in enumerate(couplers)
        ),
    ]
    machines = [thermal("cheap", 10, 300, bus="1"), thermal("costly", 50, 300, bus="3")]
    return power_system({"1": [0], "2": [0], "3": [150]}, machines, lines=lines)


@pytest.mark.parametrize("keys", [{}, {"grid": "full"}], ids=["angles", "shift factors"])
@pytest.mark.parametrize(
    ("couplers", "flows"),
    [
        ([{}], [50, 50, 50]),
        ([{"forward_mw": 30}], [30, 30, 30]),
        ([{"shift_deg": SHIFT_DEG}], [50, 30, 30]),
        ([{"forward_mw": 10}, {"forward_mw": 30}], [40, 40, 10, 30]),
    ],
)
def test_a_coupler_ties_the_angles_of_its_buses(keys, couplers, flows):
    result, imported = commit(triangle(*couplers), **keys), sum(flows[:2])
    assert result.tables["line_flows"]["flow_mw"].to_list() == approx(flows)
    assert result.objective == approx(10 * imported + 50 * (150 - imported))


def test_a_loop_of_couplers_cannot_shift_the_phase():
    with pytest.raises(InputError, match=r"line 'c1' closes a loop .* add up to 2 degrees"):
        commit(triangle({}, {"shift_deg": 2.0}))


@pytest.mark.parametrize(("direct", "errors"), [(50, []), (20, [30, 30])])
def test_the_audit_does_not_take_a_coupler_for_an_exchange(direct, errors):
    def rows(key, column, values):
        return pl.DataFrame({key: k, "start": at(0), column: float(v)} for k, v in values.items())

    data = triangle({})
    grid = set_up_case(commitment(data), data).grid
    dispatch = Dispatch(
        rows("unit", "power_mw", {"cheap": 100, "costly": 50}).with_columns(committed=True),
        rows("unit", "power_mw", {"none": 0}).clear(),
        rows("line", "flow_mw", {"1-3": direct, "2-3": 100 - direct, "c0": 100 - direct}),
        rows("bus", "deficit_mw", dict.fromkeys("123", 0)),
    )
    violations = audit_grid(grid, dispatch).findings.filter(kind="violation")
    assert violations["rule", "amount"].rows() == [("DC power flow", approx(mw)) for mw in errors]
