"""Known curves must be recovered from synthetic readings with noise and bad values."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from tailrace.transforms.curves.fit import FitOptions, fit_system
from tailrace.transforms.curves.fpha import curve_mw
from tailrace.transforms.curves.measured.fit import fit_measurements, with_measured
from tailrace.transforms.curves.measured.production import head_loss_m
from tailrace.transforms.curves.physics import Plant, Point, Unit
from tailrace.transforms.curves.plants import build_plants
from tailrace.transforms.curves.tailrace import Family, Tailrace
from tailrace.warehouse.schemas import TABLES
from tailrace.warehouse.schemas.validation import checked_frame

HOURS, BAD_SHARE = 4000, 0.08
UNITS = tuple(Unit(str(n), power_max_mw=150, flow_max_m3s=200) for n in range(4))
STRAIGHT = Tailrace((Family(0.0, (0.0,), np.inf, ((21.0, 0.002),)),))
# Its forebay level equals its volume, so the points below can give a level directly.
CADASTRE = Plant("a", "A", 80, 90, 0.009, (0.0, 1.0), STRAIGHT, UNITS, 1.0, downstream="b")


def tailrace_m(flow, downstream):
    return np.hypot(downstream - 18, 0.12 * np.sqrt(flow)) + 18


def loss_m(flow, units):
    return 0.3 + 2e-5 * (flow / units) ** 2 + 1e-6 * flow**2


def power_mw(at):
    flow, each = at.turbined_m3s, at.turbined_m3s / at.units_on
    tailrace = tailrace_m(flow + at.spilled_m3s, at.downstream_level_m)
    head = at.volume_hm3 - tailrace - loss_m(flow, at.units_on)
    return (0.0092 - 1e-7 * (each - 165) ** 2 - 2e-6 * (head - 63) ** 2) * flow * head


def operation(seed, count, margin=0.0):
    random = np.random.default_rng(seed)
    share = random.uniform(margin, 1 - margin, (4, count))
    units = random.integers(1, 5, count)
    spill = 800 * share[2] * (random.random(count) < 0.3) * (not margin)
    return Point(
        80 + 10 * share[0], units * (90 + 110 * share[1]), spill, 20 + 3 * share[3], 0, units
    )


def readings(seed=0):
    at, random = operation(seed, HOURS), np.random.default_rng(seed + 100)

    def gauge(exact, noise, jump):
        """Of the bad readings, half are zeros and half are too high."""
        value, bad = exact + random.normal(0, noise, HOURS), random.random(HOURS) / BAD_SHARE
        return np.where(bad < 0.5, 0, value + (bad < 1) * random.uniform(0.3, 1, HOURS) * jump)

    first = datetime(2025, 1, 1, tzinfo=UTC)
    hours = {"source": "synthetic", "start": [first + timedelta(hours=h) for h in range(HOURS)]}
    own = {
        "plant": "a",
        "forebay_m": gauge(at.volume_hm3, 0.02, 20),
        "tailrace_m": gauge(
            tailrace_m(at.turbined_m3s + at.spilled_m3s, at.downstream_level_m), 0.05, 5
        ),
        "turbined_m3s": at.turbined_m3s,
        "spilled_m3s": at.spilled_m3s,
        "units_on": at.units_on,
        "head_loss_m": gauge(loss_m(at.turbined_m3s, at.units_on), 0.05, 3),
        "power_mw": gauge(power_mw(at), 0.005 * power_mw(at), 100),
    }
    below = {"plant": "b", "forebay_m": gauge(at.downstream_level_m, 0.02, 30)}
    frames = [pl.DataFrame(hours | columns) for columns in (own, below)]
    return pl.concat(frames, how="diagonal").with_columns(hours=1.0)


def fit(measurements, cadastre=CADASTRE):
    fitted = fit_measurements({"a": cadastre}, measurements)
    for name, frame in fitted.items():
        checked_frame(TABLES[name], frame.with_columns(system=pl.lit("synthetic")))
    return with_measured(cadastre, fitted), fitted["measured_quality"]


@pytest.fixture(scope="module", params=[0, 1, 2])
def recovered(request):
    return fit(readings(request.param))


UNSEEN = operation(99, 2000, margin=0.03)


def test_the_tailrace_is_recovered_within_the_noise_of_one_reading(recovered):
    error = recovered[0].tailrace_m(UNSEEN) - tailrace_m(
        UNSEEN.turbined_m3s, UNSEEN.downstream_level_m
    )
    print(f"tailrace: mean {abs(error).mean():.3f} m, worst {abs(error).max():.3f} m")
    assert abs(error).max() < 0.05


def test_the_losses_are_recovered_within_the_noise_of_one_reading(recovered):
    error = head_loss_m(recovered[0], UNSEEN) - loss_m(UNSEEN.turbined_m3s, UNSEEN.units_on)
    print(f"loss: mean {abs(error).mean():.3f} m, worst {abs(error).max():.3f} m")
    assert abs(error).max() < 0.05


def test_power_is_recovered_within_the_noise_of_one_reading(recovered):
    error = recovered[0].power_mw(UNSEEN) / power_mw(UNSEEN) - 1
    print(f"power: mean {abs(error).mean():.3%}, worst {abs(error).max():.3%}")
    assert abs(error).max() < 0.005


def test_the_tailrace_never_falls_and_has_no_step(recovered):
    flows = np.linspace(0, 9000, 90_001)
    for level in (15, 20.5, 22, 30):
        rise = np.diff(recovered[0].tailrace.level_m(flows, level))
        assert -1e-12 < rise.min() <= rise.max() < 0.002


def test_beyond_the_readings_the_tailrace_rises_as_the_cadastre_s(recovered):
    levels = recovered[0].tailrace.level_m([2000, 3000], 21)
    assert np.diff(levels) == pytest.approx(0.002 * 1000)


def test_the_held_out_error_is_reported_beside_the_cadastre_s(recovered):
    quality = recovered[1]
    assert quality["quantity"].to_list() == ["tailrace_m", "head_loss_m", "power_mw"]
    assert (quality["held_out"] / quality["readings"]).to_list() == pytest.approx(
        [0.2] * 3, abs=0.01
    )
    assert (quality["measured_error"] < quality["cadastre_error"] / 3).all()
    assert (quality["outliers"] > 0.7 * BAD_SHARE * quality["readings"]).all()


def test_held_out_readings_do_not_reach_the_curve_that_is_tested():
    shifted = (
        pl.col("tailrace_m") + pl.int_range(pl.len()).floordiv(HOURS // 20).mod(5).eq(2) * 0.15
    )
    _, quality = fit(readings().drop("power_mw", "head_loss_m").with_columns(shifted))
    assert quality["measured_error"].item() == pytest.approx(0.15, abs=0.01)


def test_a_gauge_that_falls_with_flow_gives_a_level_curve():
    falling = readings().with_columns(tailrace_m=25 - pl.col("turbined_m3s") / 1000)
    plant, _ = fit(falling.filter(plant="a").drop("spilled_m3s"))
    assert np.ptp(plant.tailrace.level_m([100, 400, 790], np.nan)) < 1e-9


def test_a_plant_that_is_not_drowned_gets_one_family():
    noise = np.random.default_rng(0).normal(0, 0.05, 2 * HOURS)
    free = readings().with_columns(tailrace_m=20 + pl.col("turbined_m3s").sqrt() / 10 + noise)
    assert not fit(free.drop("spilled_m3s"))[0].tailrace.drowned


def test_constant_readings_and_an_unknown_number_of_units_still_fit():
    constant = {"turbined_m3s": 300.0, "forebay_m": 85.0, "tailrace_m": 22.0, "power_mw": 170.0}
    rows = readings().select("source", "plant", "start", "hours", **constant)
    plant, _ = fit(rows)
    assert plant.power_mw(Point(85, 300, 0, 85)) == pytest.approx(170)


def test_too_few_readings_leave_the_cadastre_as_it_is():
    plant, quality = fit(readings().head(20))
    assert (plant, quality.height) == (CADASTRE, 0)


def test_a_reservoir_with_no_units_gets_only_a_tailrace():
    _, quality = fit(readings(), replace(CADASTRE, units=()))
    assert quality["quantity"].to_list() == ["tailrace_m"]


def test_planes_follow_a_user_s_own_measurements_when_asked(own_tables):
    rows = readings().head(600).with_columns(tailrace_m=24.0)
    tables = own_tables(
        plants="plant,volume_max_hm3,forebay_a0,tailrace_m,productivity_mw_per_m3s_m,capacity_mw\n"
        "a,10,84,20,0.01,600\n",
        measurements=rows.select("plant", "start", "turbined_m3s", "tailrace_m").write_csv(
            datetime_format="%Y-%m-%dT%H:%M:%SZ"
        ),
    )
    for measured, head in ((False, 64), (True, 60)):
        fitted = fit_system(tables, FitOptions(measured=measured))
        assert curve_mw(fitted["fpha_planes"], Point(5, 100)) == pytest.approx(head)
        assert set(fitted["fpha_quality"]["measured"]) == {measured}
    assert with_measured(build_plants(tables)["a"], fitted).tailrace_m(
        Point(5, 100)
    ) == pytest.approx(24)
