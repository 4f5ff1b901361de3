"""The windows that curves must cover. All plants here are synthetic."""

from dataclasses import replace

import pytest

from tailrace.errors import InputError
from tailrace.transforms.curves.physics import Lateral, Plant, Unit
from tailrace.transforms.curves.tailrace import Family, Tailrace
from tailrace.transforms.curves.window import reachable_window, system_windows

UNIT = Unit("1", power_max_mw=500, flow_max_m3s=100)
LOWER = Plant("b", "B", 0, 100, 0.01, (10.0, 0.1), Tailrace.constant(0), (UNIT,))
LOWER = replace(LOWER, initial_volume_hm3=50)
FAMILIES = tuple(Family(level, (0.0,), 999, ((level,),)) for level in (10.0, 20.0))
UPPER = replace(
    LOWER, plant="a", forebay_terms=(90.0,), tailrace=Tailrace(FAMILIES), downstream="b"
)


def test_the_window_spans_full_gate_to_no_outflow():
    # 100 m³/s for ten hours is 3.6 hm³.
    assert reachable_window(LOWER, 10, (50, 200)).volume_hm3 == pytest.approx((48.2, 57.2))


def test_the_window_holds_the_start_and_stays_in_the_reservoir():
    nearly_full = replace(LOWER, initial_volume_hm3=99)
    assert reachable_window(nearly_full, 10, (500, 500)).volume_hm3 == (99, 100)


def test_with_no_start_the_window_is_the_whole_reservoir():
    assert reachable_window(replace(LOWER, initial_volume_hm3=None), 10).volume_hm3 == (0, 100)


def test_windows_include_upstream_outflow_and_downstream_levels():
    windows = system_windows({"b": LOWER, "a": UPPER}, {}, 10)
    assert windows["b"].volume_hm3 == pytest.approx((46.4, 53.6))
    assert windows["a"].downstream_level_m == pytest.approx((14.64, 15.36))


def test_lateral_flows_add_up():
    neighbour = replace(
        LOWER, plant="c", laterals=(Lateral("outflow", "b", 2), Lateral("inflow", "b"))
    )
    windows = system_windows({"b": LOWER, "c": neighbour}, {"b": (10, 30)}, 10)
    assert windows["c"].lateral_m3s == pytest.approx((10, 230))


def test_a_cycle_in_the_cascade_is_refused():
    with pytest.raises(InputError, match="circle"):
        system_windows({"a": UPPER, "b": replace(LOWER, downstream="a")}, {}, 10)
