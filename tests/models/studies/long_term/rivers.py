"""Synthetic rivers for the long-term study, whose months begin in January 2030."""

from datetime import UTC, datetime

import numpy as np

from tailrace.models.studies import STUDIES
from tests import cases

HOURS = np.array([744.0, 672.0, 744.0, 720.0])
# Cheap up to 30 MW, and four times as expensive beyond.
STEPS = {"merit_order": [[30, 10], [500, 40]], "deficit_cost": 1000, "currency": "BRL"}
QUADRATIC = {
    "merit_order": [[20, 10 + 20 * n] for n in range(20)],
    "deficit_cost": 1000,
    "currency": "BRL",
    "shape": "quadratic",
}
FAST_NDP = {"passes": 2, "samples": 64, "neurons": 8}


def monthly(site, flows, year=2030):
    edges = [datetime(year + n // 12, n % 12 + 1, 1, tzinfo=UTC) for n in range(len(flows) + 1)]
    return [
        {
            "site": site,
            "start": start,
            "hours": (end - start).total_seconds() / 3600,
            "flow_m3s": flow,
        }
        for start, end, flow in zip(edges, edges[1:], flows, strict=False)
    ]


def lake(flows, year=2030, **columns):
    """Return a half-full reservoir of 400 hm³, where one m³/s gives one MW, up to 100."""
    columns = {"volume_max_hm3": 400.0, "initial_volume_hm3": 200.0} | columns
    return cases.inputs(
        [cases.plant("a", **columns)], cases.units("a"), inflows=monthly("a", flows, year)
    )


def three_plants(**rows):
    """Return two reservoirs of varying head, with a run-of-river plant that drowns the upper."""
    plants = [
        cases.plant("top", downstream="mid", volume_max_hm3=400.0, initial_volume_hm3=300.0),
        cases.plant("mid", downstream="low", volume_min_hm3=50.0, volume_max_hm3=50.0),
        cases.plant("low", volume_max_hm3=200.0, forebay_a0=50.0, forebay_a1=0.1),
    ]
    plants[0] |= {"forebay_a0": 180.0, "forebay_a1": 0.05, "tailrace_m": None}
    plants[1] |= {"outflow_min_m3s": 25.0, "tailrace_m": None, "spill_raises_tailrace": False}
    curves = [{"plant": "top", "downstream_level_m": m, "a0": m, "a1": 0.02} for m in (95.0, 105.0)]
    curves.append({"plant": "mid", "a0": 70.0, "a1": 0.05})
    units = cases.units("top", 2, 50.0) + cases.units("mid", 1, 12.0) + cases.units("low", 1, 70.0)
    inflows = [
        *monthly("top", [90, 20, 10, 70]),
        *monthly("mid", [5, 2, 1, 4]),
        *monthly("low", [30, 5, 5, 20]),
    ]
    return cases.inputs(plants, units, inflows=inflows, tailrace_curves=curves, **rows)


def study(**keys):
    defaults = {"system": "s", "months": 4, "thermal": QUADRATIC, "ndp": FAST_NDP}
    return STUDIES["long-term"](**defaults | keys)


def solve(data, **keys):
    result = study(**keys).run(data)
    assert result.violations == 0, result.message
    return result


def costs(result):
    return dict(result.tables["policies"]["method", "cost"].rows())
