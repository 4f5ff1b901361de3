"""The planes of the FPHA. All plants here are synthetic."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from tailrace.transforms.curves.fpha import curve_mw, fit_planes
from tailrace.transforms.curves.physics import Plant, Point, Unit
from tailrace.transforms.curves.tailrace import Family, Tailrace
from tailrace.transforms.curves.window import Window

UNITS = tuple(Unit(str(n), power_max_mw=200, flow_max_m3s=100) for n in (1, 2, 3))
FLAT = Plant("a", "A", 0, 100, 0.01, (100.0,), Tailrace.constant(20), UNITS)
# Head 90 + 0.02·volume − 0.01·flow, and one metre less for each metre downstream above 10.
FAMILIES = tuple(Family(level, (0.0,), np.inf, ((level, 0.01),)) for level in (10.0, 14.0))
DROWNED = replace(FLAT, forebay_terms=(100.0, 0.02), tailrace=Tailrace(FAMILIES))
WIDE = Window((0, 100), (10, 12), (0, 50))


def by_hand(volume, flow, spill, level, lateral):
    return 0.01 * flow * (100 + 0.02 * volume - level - 0.01 * (flow + spill + lateral))


def test_a_constant_head_takes_one_exact_plane():
    (plane,) = fit_planes(FLAT, Window((0, 100))).to_dicts()
    assert plane.pop("mw_per_turbined_m3s") == pytest.approx(0.8)
    assert set(plane.values()) == {0}


def test_a_plant_with_no_units_has_no_planes():
    assert fit_planes(replace(FLAT, units=()), WIDE).shape == (0, 6)
    assert fit_planes(FLAT, WIDE, units_on=0).is_empty()


def test_a_plant_with_no_head_has_no_power():
    planes = fit_planes(replace(FLAT, tailrace=Tailrace.constant(101)), WIDE)
    assert curve_mw(planes, Point(50, 100)) == 0


@pytest.mark.parametrize("count", [2, 4, 8])
def test_a_parabola_is_followed_as_closely_as_equal_pieces_can(count):
    # The best line under a·q² on a piece of width w is off by a·w²/16 on average.
    planes = fit_planes(DROWNED, Window((0, 0), (10, 10)), max_planes=count, tolerance_pct=0)
    flows = np.linspace(0, 300, 1001)
    error = curve_mw(planes, Point(0, flows, 0, 10)) - by_hand(0, flows, 0, 10, 0)
    assert planes.height <= count
    assert np.abs(error).mean() < 1.5 * 1e-4 * (300 / count) ** 2 / 16


def test_a_looser_tolerance_takes_fewer_planes():
    window = Window((0, 0), (10, 10))
    counts = [fit_planes(DROWNED, window, tolerance_pct=t).height for t in (5, 0.1, 0.01)]
    assert 1 == counts[0] < counts[1] < counts[2]


def test_every_axis_of_a_wide_window_counts():
    volume, flow, level, lateral = (
        np.random.default_rng(1).uniform((0, 0, 10, 0), (100, 300, 12, 50), (2000, 4)).T
    )
    exact = by_hand(volume, flow, 0, level, lateral)
    curve = curve_mw(fit_planes(DROWNED, WIDE), Point(volume, flow, 0, level, lateral))
    at_centre = by_hand(50, flow, 0, 11, 25)
    assert np.abs(curve - exact).sum() < 0.5 * np.abs(at_centre - exact).sum()


@pytest.mark.parametrize("budget", [1, 3, 10])
def test_zero_flow_gives_zero_power_at_every_corner_of_the_window(budget):
    planes = fit_planes(DROWNED, replace(WIDE, spill_max_m3s=900), max_planes=budget)
    for volume, spill, level, lateral in product((0, 100), (0, 900), (10, 12), (0, 50)):
        assert curve_mw(planes, Point(volume, 0, spill, level, lateral)) == pytest.approx(
            0, abs=1e-9
        )


@pytest.mark.parametrize("spill_max_m3s", [200, None])
def test_the_power_lost_to_spill_at_full_gate_matches_the_exact_loss(spill_max_m3s):
    window = Window((0, 0), (10, 10), spill_max_m3s=spill_max_m3s)
    planes = fit_planes(DROWNED, window, tolerance_pct=0)
    loss = curve_mw(planes, Point(0, 300, 0, 10)) - curve_mw(planes, Point(0, 300, 200, 10))
    assert loss == pytest.approx(0.01 * 300 * 0.01 * 200, rel=0.2)


def test_spill_that_does_not_raise_the_tailrace_loses_no_power():
    planes = fit_planes(replace(DROWNED, spill_raises_tailrace=False), WIDE)
    assert planes["mw_per_spilled_m3s"].abs().max() < 1e-12


def test_an_unknown_downstream_level_is_the_middle_of_the_families():
    planes = fit_planes(DROWNED, Window((50, 50)))
    assert curve_mw(planes, Point(50, 200)) == pytest.approx(by_hand(50, 200, 0, 12, 0), rel=1e-3)


@pytest.mark.parametrize(("min_flow", "flows"), [(60, [120, 160, 200]), (100, [200])])
def test_a_curve_for_two_units_covers_just_their_flows(min_flow, flows):
    plant = replace(DROWNED, units=tuple(replace(unit, flow_min_m3s=min_flow) for unit in UNITS))
    planes = fit_planes(plant, Window((0, 0), (10, 10)), units_on=2, max_planes=1)
    expected = by_hand(0, np.array(flows), 0, 10, 0)
    assert curve_mw(planes, Point(0, flows, 0, 10)) == pytest.approx(expected, rel=0.0015)
