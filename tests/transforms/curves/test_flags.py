"""Flags on polynomials that are not physical. All plants here are synthetic."""

from dataclasses import replace

import numpy as np
import pytest

from tailrace.transforms.curves.efficiency import HillPolynomial
from tailrace.transforms.curves.flags import curve_flags
from tailrace.transforms.curves.physics import Plant, Unit
from tailrace.transforms.curves.tailrace import Family, Tailrace

UNIT = Unit("1", power_max_mw=500, flow_max_m3s=100)
RISING = Family(10.0, (0.0,), 200.0, ((10.0, 0.01),))
VALID = Plant("a", "A", 0, 100, 0.01, (100.0, 0.1), Tailrace((RISING,)), (UNIT,))


def tailrace(*families):
    return {"tailrace": Tailrace(families)}


@pytest.mark.parametrize(
    ("change", "curve", "problem", "size"),
    [
        # The crest is at 50 hm³ and 102.5 m.
        ({"forebay_terms": (100.0, 0.1, -0.001)}, "forebay", "falls", 2.5),
        (tailrace(replace(RISING, terms=((10.0, 0.02, -1e-4),))), "tailrace", "falls", 1),
        # With no stated end, the range is three times the flow at full gate.
        (tailrace(Family(0, (0.0,), np.inf, ((10.0, 0.02, -1e-4),))), "tailrace", "falls", 4),
        (tailrace(Family(0, (0.0, 50.0), 99, ((10.0,), (10.3,)))), "tailrace", "jumps", 0.3),
        (tailrace(RISING, Family(11.0, (0.0,), 200.0, ((11.0,),))), "tailrace", "crosses", 1),
        ({"forebay_terms": (9.0, 0.1)}, "net head", "negative", 2),
        (
            {"units": (replace(UNIT, productivity=HillPolynomial(((0, 0, 0.9), (1, 0, 0.003)))),)},
            "hill chart",
            "impossible",
            0.2,
        ),
    ],
)
def test_each_problem_is_found_and_sized(change, curve, problem, size):
    (flag,) = curve_flags(replace(VALID, **change))
    assert (flag["curve"], flag["problem"]) == (curve, problem)
    assert flag["size"] == pytest.approx(size, rel=1e-3)


def test_a_valid_plant_and_a_fall_beyond_the_range_are_not_flagged():
    assert curve_flags(VALID) == []
    assert (
        curve_flags(replace(VALID, **tailrace(Family(0, (0.0,), 100, ((10.0, 0.02, -1e-4),)))))
        == []
    )
