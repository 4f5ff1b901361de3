"""Each enclosure, and each line drawn from it, against its curve on a dense grid."""

from dataclasses import replace

import numpy as np
from hypothesis import given, strategies
from numpy.polynomial import Polynomial

from tailrace.models.proof.enclosure import Enclosure, grid, inflections
from tailrace.models.proof.tailrace import bound_tailrace, flow_nodes
from tailrace.models.proof.unit_curves import enclose_unit_power
from tailrace.transforms.curves.efficiency import (
    AdditiveProductivity,
    HillGrid,
    HillPolynomial,
    Polyline,
    QuadraticLoss,
)
from tailrace.transforms.curves.physics import Plant, Unit
from tailrace.transforms.curves.tailrace import Family, Tailrace
from tests.models.proof.cases import SEEDS, seeded

# The rounding error allowed, in the unit of a curve.
ROUNDING = 1e-6
RANDOM = SEEDS.map(np.random.default_rng)


def assert_encloses(enclosure, x, y):
    """Check one curve. `y` may have a first axis, for the values of a second variable."""
    nodes, low, high = (np.ravel(a) for a in (enclosure.x, enclosure.low, enclosure.high))
    assert (y >= np.interp(x, nodes, low) - ROUNDING).all()
    assert (y <= np.interp(x, nodes, high) + ROUNDING).all()
    for side in (1, -1):
        slopes, intercepts, _ = enclosure.lines(side, 1e-3 * np.ptp(y) + ROUNDING)
        for slope, intercept in zip(slopes.ravel(), intercepts.ravel(), strict=True):
            assert (side * (slope * x + intercept - y) >= -ROUNDING).all()


def wavy_polynomial(random, low, high, degree):
    """Return a polynomial through random points, so that its turns lie between `low` and `high`."""
    x = np.linspace(low, high, degree + 1)
    return Polynomial.fit(x, random.uniform(0, 3, degree + 1), degree).convert()


def random_range(random, low, high):
    return tuple(np.sort(random.uniform(low, high, (2, 1)), axis=0))


def random_polyline(random, last_knot, low, high):
    return Polyline.through(random.uniform(0, last_knot, 5), random.uniform(low, high, 5))


@seeded(100)
@given(RANDOM, strategies.integers(1, 5), strategies.sampled_from([1, 3, 32]))
def test_a_polynomial_and_its_product_with_x_are_enclosed(random, degree, cells):
    curve, (low, high) = wavy_polynomial(random, 0, 50, degree), random_range(random, 0, 50)
    enclosure = Enclosure.of(curve, grid(low, high, inflections(curve), cells))
    x = np.linspace(low[0], high[0], 2000)
    assert_encloses(enclosure, x, curve(x))
    assert_encloses(enclosure.times_x(), x, x * curve(x))


def test_the_lines_follow_a_concave_curve_within_the_tolerance():
    x = np.linspace(0, 10, 1000)
    slopes, intercepts, needed = Enclosure.of(lambda x: -(x**2), grid(0, 10)).lines(1, 0.5)
    hull = (slopes[needed, None] * x + intercepts[needed, None]).min(axis=0)
    assert 0 <= (hull + x**2).min() <= (hull + x**2).max() <= 0.75


def random_family(random, level_m):
    """Return one to three segments, which do not meet at their joints."""
    ends = [0.0, *np.sort(random.uniform(20, 900, random.integers(3))), 1000.0]
    segments = [level_m + wavy_polynomial(random, 0, 1000, 4) for _ in ends[1:]]
    terms = tuple(tuple(segment.coef) for segment in segments)
    return Family(level_m, tuple(ends[:-1]), ends[-1], terms)


@seeded(100)
@given(RANDOM, strategies.integers(1, 4), strategies.booleans())
def test_a_tailrace_is_enclosed_at_every_downstream_level(random, families, explicit_drowning):
    references = 100 + np.cumsum(random.uniform(0.3, 2, families))
    tailrace = Tailrace(tuple(random_family(random, z) for z in references), explicit_drowning)
    turbined, other = random_range(random, 0, 400), random_range(random, 0, 1200)
    level = random_range(random, 99, references[-1] + 4)
    nodes = flow_nodes(tailrace, turbined, other)
    bounds = bound_tailrace(tailrace, nodes, level, nodes.mean(axis=-1))
    flows = np.linspace(*(turbined[end][0] + other[end][0] for end in (0, 1)), 2000)
    levels = np.linspace(*level, 25)
    exact = tailrace.level_m(flows, levels) + 0 * levels
    assert_encloses(bounds.rest, flows, exact - bounds.slope * levels)
    steps = np.diff(levels, axis=0)
    assert (abs(np.diff(exact, axis=0)) <= bounds.max_slope * steps + ROUNDING).all()


def random_productivity(random, kind):
    if kind == "grid":
        lines = tuple(random_polyline(random, 100, 0.6, 0.95) for _ in range(3))
        return HillGrid(tuple(np.sort(random.uniform(20, 60, 3))), lines)
    if kind == "polynomial":
        degrees = [(1, 0), (2, 0), (3, 0), (0, 1), (0, 2), (1, 1), (2, 2)]
        terms = [(i, j, random.uniform(-0.4, 0.4) / 100**i / 60**j) for i, j in degrees]
        return HillPolynomial(((0, 0, 0.8), *terms))
    by_flow = random_polyline(random, 100, 0.007, 0.009)
    return AdditiveProductivity(by_flow, random_polyline(random, 60, -0.001, 0.001))


@seeded(100)
@given(
    RANDOM,
    strategies.sampled_from(["grid", "polynomial", "additive", None]),
    strategies.booleans(),
    strategies.sampled_from(["quadratic", "polyline", None]),
)
def test_the_power_of_a_unit_with_curves_is_enclosed(random, hill, has_generator, penstock):
    losses = {"quadratic": QuadraticLoss(4e-4), "polyline": random_polyline(random, 100, 0, 4)}
    unit = Unit("u", 50, penstock_loss=losses.get(penstock))
    if hill:
        generator = random_polyline(random, 50, 0.85, 1) if has_generator else None
        unit = replace(unit, productivity=random_productivity(random, hill), generator=generator)
    plant = Plant("a", "a", 0, 1, 0.009, (100,), Tailrace.constant(50), (unit,))
    flow, head = random_range(random, 0, 110), random_range(random, 15, 65)
    slopes = [np.zeros(1), random.uniform(0, 1, 1)]
    flows, heads = np.linspace(flow[0][0], flow[1][0], 1500), np.linspace(*head, 23)
    power = plant.unit_power_mw(unit, *np.broadcast_arrays(flows, heads))
    enclosures = enclose_unit_power(plant, unit, flow, head, slopes)
    for slope, enclosure in zip(slopes, enclosures, strict=True):
        assert_encloses(enclosure, flows, power - slope * heads)
