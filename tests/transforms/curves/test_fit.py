import polars as pl
import pytest

from tailrace.errors import InputError
from tailrace.transforms.curves.fit import FitOptions, fit_system
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.validation import require


@pytest.fixture(scope="module")
def fitted(deck_tables):
    return fit_system(deck_tables)


def test_the_frames_pass_their_schemas(fitted):
    for name, frame in fitted.items():
        require(TABLES[name], frame)


def test_every_generating_plant_has_a_curve_for_each_number_of_units(deck_tables, fitted):
    units = dict(deck_tables["units"].group_by("plant").len().rows())
    curves = dict(fitted["fpha_quality"].group_by("plant").agg("units_on").rows())
    assert curves == {plant: [None, *range(1, count + 1)] for plant, count in units.items()}


@pytest.mark.parametrize(
    "curves", [pl.col("units_on").is_null(), pl.lit(True)], ids=["plant", "all"]
)
def test_one_day_of_the_dessem_deck_is_fitted_closely(fitted, curves):
    quality = fitted["fpha_quality"].filter(curves)
    assert quality["planes"].max() <= 10
    assert quality["mean_error_pct"].median() <= 0.2
    assert (quality["mean_error_pct"] <= 1).mean() >= 0.95


@pytest.mark.parametrize("bad", [{"max_planes": 0}, {"tolerance_pct": -1}, {"window_hours": 0}])
def test_senseless_options_are_refused(bad):
    with pytest.raises(InputError):
        FitOptions(**bad)
