"""Hill charts, generators, losses and the sharing of flow. Every chart here is synthetic."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from tailrace.errors import InputError
from tailrace.transforms.curves.efficiency import HillPolynomial
from tailrace.transforms.curves.fit import fit_system
from tailrace.transforms.curves.physics import Plant, Point, Unit
from tailrace.transforms.curves.plants import build_plants
from tailrace.transforms.curves.tailrace import Tailrace

PLANTS = "plant,volume_max_hm3,head_m,productivity_mw_per_m3s_m\na,10,100,0.009\n"
UNITS = "plant,unit,count,power_max_mw,flow_max_m3s,flow_min_m3s\na,big,3,120,100,40\n"
CHART = """plant,net_head_m,turbined_m3s,efficiency
a,90,40,0.70
a,90,80,0.90
a,90,100,0.86
a,110,40,0.74
a,110,80,0.94
a,110,100,0.90
"""
POLYNOMIAL = "plant,unit,flow_degree,head_degree,coefficient\na,{0},0,0,0.5\na,{0},1,1,0.00004\n"


def quadratic_unit(name, best_m3s, peak=0.94):
    """Efficiency = peak − 0.4 · (flow / best − 1)², from 0.4 to 1.25 times the best flow."""
    terms = ((0, 0, peak - 0.4), (1, 0, 0.8 / best_m3s), (2, 0, -0.4 / best_m3s**2))
    limits = {"flow_min_m3s": 0.4 * best_m3s, "flow_max_m3s": 1.25 * best_m3s}
    return Unit(name, 1000, productivity=HillPolynomial(terms), **limits)


def quadratic_mw(flow, best_m3s, peak=0.94):
    return 9.81e-3 * (peak - 0.4 * (flow / best_m3s - 1) ** 2) * flow * 100


def plant_with(*units):
    return Plant("a", "A", 0, 10, 0.009, (100.0,), Tailrace.constant(0), units)


def test_with_no_curves_the_cadastre_s_constants_hold(own_tables):
    plant = build_plants(own_tables(plants=PLANTS, units=UNITS))["a"]
    assert not plant.depends_on_units_on
    assert plant.power_mw(Point(0, 100, units_on=2)) == pytest.approx(90)


def test_a_grid_is_interpolated_in_flow_and_head(own_tables):
    plant = build_plants(own_tables(plants=PLANTS, units=UNITS, hill_charts=CHART))["a"]
    assert plant.depends_on_units_on
    assert plant.power_mw(Point(0, 120, units_on=2)) == pytest.approx(9.81e-3 * 0.82 * 120 * 100)


def test_the_best_number_of_units_runs_unless_units_on_is_given(own_tables):
    plant = build_plants(own_tables(plants=PLANTS, units=UNITS, hill_charts=CHART))["a"]
    sharing = plant.sharing(Point(0, [80, 160, 240]))
    assert sharing.running.tolist() == [[1, 2, 3]]
    assert sharing.power_mw == pytest.approx(9.81e-3 * 0.92 * np.array([80, 160, 240]) * 100)
    fixed = plant.power_mw(Point(0, 180, units_on=[2, 3]))
    assert fixed == pytest.approx(9.81e-3 * np.array([0.90, 0.82]) * 180 * 100)


def test_generator_efficiency_reduces_power(own_tables):
    generator = "plant,output_mw,efficiency\na,50,0.98\n"
    tables = own_tables(plants=PLANTS, units=UNITS, hill_charts=CHART, generator_curves=generator)
    assert build_plants(tables)["a"].power_mw(Point(0, 80)) == pytest.approx(
        0.98 * 0.92 * 0.981 * 80
    )


def test_losses_grow_with_the_square_of_each_flow(own_tables):
    plants = "plant,volume_max_hm3,head_m,productivity_mw_per_m3s_m,conduit_loss_m_per_m3s2\n"
    units = "plant,unit,count,power_max_mw,penstock_loss_m_per_m3s2\na,u,2,100,0.0004\n"
    plant = build_plants(own_tables(plants=plants + "a,10,100,0.009,0.0001\n", units=units))["a"]
    # 100 m³/s lose 1 m in the conduit, then 4 m in one penstock or 1 m in each of two.
    assert plant.net_head_m(Point(0, 100)) == pytest.approx(99)
    assert plant.power_mw(Point(0, 100, units_on=[1, 2])) == pytest.approx([0.9 * 95, 0.9 * 98])


def test_a_unit_s_own_chart_comes_before_its_set_s(own_tables):
    terms = POLYNOMIAL.format("big") + "a,big-3,0,0,0.6\n"
    plant = build_plants(own_tables(plants=PLANTS, units=UNITS, hill_polynomials=terms))["a"]
    power = [plant.unit_power_mw(unit, 100, 100) for unit in plant.units]
    assert power == pytest.approx([98.1 * 0.9, 98.1 * 0.9, 98.1 * 0.6])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"hill_polynomials": POLYNOMIAL.format("bog")}, "no unit 'bog'. Did you mean 'big'"),
        ({"hill_polynomials": POLYNOMIAL.format("big"), "hill_charts": CHART}, "keep one"),
        ({"generator_curves": "plant,output_mw,efficiency\na,5,0.9\n"}, "has no hill chart"),
        ({"hill_charts": CHART.replace("0.94", "94")}, "line 6.*share of 1"),
    ],
)
def test_invalid_curves_are_refused(own_tables, files, message):
    with pytest.raises(InputError, match=message):
        build_plants(own_tables(plants=PLANTS, units=UNITS, **files))


def test_the_generator_s_limits_become_flows_through_the_chart():
    unit = replace(
        quadratic_unit("1", 80),
        power_max_mw=quadratic_mw(90, 80),
        power_min_mw=quadratic_mw(50, 80),
    )
    plant = plant_with(unit)
    assert plant.unit_max_flow_m3s(unit, [100, 100]) == pytest.approx(90, rel=1e-8)
    assert plant.unit_min_flow_m3s(unit, 100) == pytest.approx(50, rel=1e-8)
    assert plant.unit_max_flow_m3s(unit, 50) == pytest.approx(100)


@pytest.mark.parametrize("total", [30, 75, 140, 200, 260, 310])
def test_different_units_share_flow_as_well_as_an_exhaustive_search(total):
    plant = plant_with(
        quadratic_unit("1", 100), quadratic_unit("2", 100), quadratic_unit("3", 50, peak=0.88)
    )
    large = np.r_[0, np.arange(40, 125.1, 0.25)]
    first, second = np.array(list(product(large, large))).T
    third = total - first - second
    possible = (third == 0) | ((third >= 20) & (third <= 62.5))
    power = quadratic_mw(first, 100) + quadratic_mw(second, 100) + quadratic_mw(third, 50, 0.88)
    assert plant.power_mw(Point(0, total)) == pytest.approx(power[possible].max(), rel=2e-5)


def test_twenty_different_units_are_shared_in_order_of_merit():
    plant = plant_with(*(quadratic_unit(str(n), 100, peak=0.84 + n / 200) for n in range(20)))
    sharing = plant.sharing(Point(0, 300))
    assert np.flatnonzero(sharing.running).tolist() == [17, 18, 19]
    assert sharing.running @ sharing.flow_m3s == pytest.approx(300)


def test_zero_flow_gives_zero_power_and_excess_flow_is_not_clipped():
    power = plant_with(quadratic_unit("1", 80)).power_mw(Point(0, [[0], [110]], lateral_m3s=[0, 0]))
    assert power == pytest.approx(np.array([[0, 0], [quadratic_mw(110, 80)] * 2]))


def test_a_curve_for_each_number_of_units_beats_one_for_the_plant(own_tables):
    fitted = fit_system(own_tables(plants=PLANTS, units=UNITS, hill_charts=CHART))
    whole, *each = fitted["fpha_quality"]["mean_error_pct"]
    assert len(each) == 3
    assert max(each) < whole / 3
