"""The fit of whole systems, on real decks."""

import numpy as np
import polars as pl
import pytest

from tailrace.errors import InputError
from tailrace.transforms.curves.fit import FitOptions, fit_system
from tailrace.transforms.curves.fpha import curve_mw
from tailrace.transforms.curves.physics import Point
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.validation import checked_frame


@pytest.fixture(scope="module")
def fitted(deck_tables):
    return fit_system(deck_tables)


def test_the_frames_pass_their_schemas(fitted):
    for name, frame in fitted.items():
        checked_frame(TABLES[name], frame)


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
def test_invalid_options_are_refused(bad):
    with pytest.raises(InputError):
        FitOptions(**bad)


@pytest.mark.parametrize("deck", ["newave-2018-01", "newave-2025-11"])
def test_every_generating_plant_of_a_newave_deck_fits(tables_of, deck):
    tables = tables_of(deck)
    fitted = fit_system(tables, FitOptions(window_hours=None, per_unit_count=False))
    quality = checked_frame(TABLES["fpha_quality"], fitted["fpha_quality"])
    generating = tables["plants"].filter(
        pl.col("capacity_mw") > 0, pl.col("productivity_mw_per_m3s_m") > 0
    )
    assert quality["plant"].to_list() == generating["plant"].to_list()
    assert quality["volume_min_hm3"].to_list() == generating["volume_min_hm3"].to_list()
    assert quality["planes"].is_between(1, 10).all()
    assert quality["mean_error_pct"].max() < 10


def test_the_stored_planes_have_the_stated_error(deck, fitted):
    """Recompute the error from the stored tables, at random points."""
    random = np.random.default_rng(0)
    for row in fitted["fpha_quality"].filter(pl.col("units_on").is_null()).iter_rows(named=True):
        ends = ("volume_{}_hm3", "downstream_{}_m", "lateral_{}_m3s")
        volume, level, lateral = (
            np.nan
            if row[name.format("min")] is None
            else random.uniform(row[name.format("min")], row[name.format("max")], 2000)
            for name in ends
        )
        plant = deck[row["plant"]]
        flow = random.uniform(0, plant.max_turbined_m3s(Point(volume, 0, 0, level, lateral)))
        at = Point(volume, flow, 0, level, lateral)
        planes = fitted["fpha_planes"].filter(pl.col("units_on").is_null(), plant=row["plant"])
        error = (
            100 * abs(curve_mw(planes, at) - plant.power_mw(at)).sum() / plant.power_mw(at).sum()
        )
        assert error == pytest.approx(row["mean_error_pct"], rel=0.15, abs=1e-6), plant.label


def test_a_system_with_nothing_to_fit_gives_empty_tables(own_tables):
    tables = own_tables(plants="plant,volume_max_hm3,productivity_mw_per_m3s\nlake,10,0.5\n")
    assert all(frame.is_empty() for frame in fit_system(tables).values())
