"""The exact production function, at points whose answers are known."""

from dataclasses import replace

import pytest

from tailrace.transforms.curves.physics import Plant, Point, Unit
from tailrace.transforms.curves.tailrace import Family, Tailrace

# Level 10 + 0.01·flow up to 100 m³/s, then 9 + 0.02·flow up to 200; two metres higher when drowned.
LOW = Family(8.0, (0.0, 100.0), 200.0, ((10.0, 0.01), (9.0, 0.02)))
HIGH = Family(12.0, (0.0,), 200.0, ((12.0, 0.01),))
PLANT = Plant("a", "A", 0, 100, 0.01, (100.0, 0.1), Tailrace((LOW,)))


@pytest.mark.parametrize(
    ("plant", "point", "forebay", "tailrace", "power"),
    [
        ("33", Point(9000, 2000, 0, 326.0), 394.698, 326.535, 1226.21),
        ("33", Point(12000, 2600, 500, 327.5), 400.116, 328.104, 1685.18),
        ("33", Point(7500, 450, 0, 322.0), 391.620, 323.154, 277.14),
        ("34", Point(18000, 6000, 0), 325.322, 281.242, 2259.40),
    ],
)
def test_reference_points_of_the_real_cadastre(deck, plant, point, forebay, tailrace, power):
    assert deck[plant].forebay_m(point.volume_hm3) == pytest.approx(forebay, abs=0.0005)
    assert deck[plant].tailrace_m(point) == pytest.approx(tailrace, abs=0.0005)
    assert deck[plant].power_mw(point) == pytest.approx(power, abs=0.005)


def test_each_flow_takes_its_own_segment_and_the_end_is_held():
    assert LOW.level_m([0, 50, 150, 900]) == pytest.approx([10, 10.5, 12, 13])


def test_families_are_interpolated_and_the_nearest_holds_outside():
    levels = Tailrace((LOW, HIGH)).level_m(50, [0, 8, 9, 12, 99])
    assert levels == pytest.approx([10.5, 10.5, 11, 12.5, 12.5])


def test_losses_in_metres_and_in_percent():
    at = Point(volume_hm3=5, turbined_m3s=50)  # 100.5 m over 10.5 m
    assert replace(PLANT, head_loss_m=2).power_mw(at) == pytest.approx(0.5 * 88)
    assert replace(PLANT, head_loss_pct=10).power_mw(at) == pytest.approx(0.5 * 81)


def test_spill_raises_the_tailrace_only_where_flagged():
    at = Point(volume_hm3=0, turbined_m3s=20, spilled_m3s=30)
    assert PLANT.tailrace_m(at) == pytest.approx(10.5)
    assert replace(PLANT, spill_raises_tailrace=False).tailrace_m(at) == pytest.approx(10.2)


@pytest.mark.parametrize(
    ("turbine", "head", "flow"),
    [("francis", 64, 80), ("kaplan", 100 / 32, 50), ("francis", 100, 100), ("francis", 125, 80)],
)
def test_the_turbine_limits_flow_at_low_head_and_the_generator_at_high(turbine, head, flow):
    unit = Unit("1", power_max_mw=100, flow_max_m3s=100, nominal_head_m=100, turbine=turbine)
    assert PLANT.unit_max_flow_m3s(unit, head) == pytest.approx(flow)


def test_full_flow_counts_the_tailrace_that_it_raises():
    # 0.01 · q · (90 − 0.01·q) = 44.75 MW at q = 50.
    plant = replace(PLANT, units=(Unit("1", power_max_mw=44.75),))
    assert plant.max_turbined_m3s(Point(volume_hm3=0)) == pytest.approx(50)


def test_a_level_gives_its_volume_within_the_reservoir():
    assert [PLANT.volume_hm3(level) for level in (90, 104, 120)] == pytest.approx([0, 40, 100])
    flat = replace(PLANT, forebay_terms=(100.0,))
    assert (flat.volume_hm3(100), flat.volume_hm3(100, highest=True)) == pytest.approx((0, 100))
