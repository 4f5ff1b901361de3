"""Bidding: cases that can be solved by hand, on tabled curves and on physics, and the audit."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from pytest import approx

from tailrace.errors import InputError
from tailrace.models.audit.bidding import audit_bidding
from tailrace.models.scheduling.milp import Milp
from tailrace.models.studies.bidding import results
from tailrace.models.studies.bidding.curve_search import CurveMethod
from tailrace.warehouse.export import as_csv
from tests.cases import HM3, at, plant, units
from tests.models.portfolio.cases import (
    contract,
    inflow_rows,
    optimal_tables,
    run,
    violated_rules,
    worst_mean,
)

LINE = {0: [(0, 0), (100, 100)]}
PHYSICS = {}
BOTH = pytest.mark.parametrize("curves", [LINE, PHYSICS], ids=["table", "physics"])


def bidding(paths, curves=LINE, inflow=50, hours=1.0, machine=(), tables=(), name="a", **keys):
    """A plant of 100 MW that must end as it began."""
    points = [
        {"plant": "a", "from_volume_hm3": volume, "turbined_m3s": flow, "power_mw": power}
        for volume, curve in curves.items()
        for flow, power in curve
    ]
    plants = [plant("a", inflow) | {"name": name}]
    tables = dict(tables, power_curves=points)
    keys = {"step": {1.0: "1h", 0.25: "15min"}[hours], "alpha": 0.5} | keys
    return run("bidding", plants, units("a", **dict(machine)), paths, hours, tables, **keys)


def sold(tables, column="day_ahead_mw"):
    rows = tables["offers"].sort("start").group_by("scenario").agg(column)
    return {name: approx(values, abs=1e-4) for name, values in rows.rows()}


def test_offers_rise_with_price_when_the_order_of_prices_changes():
    # `high` skips the first hour, so `low`, which is cheaper then, must skip it too.
    paths = {"low": [20, 10, 5], "high": [30, 50, 1]}
    result = bidding(paths, LINE, inflow=100 / 3)
    tables = optimal_tables(result)
    assert sold(tables) == {"low": [0, 100, 0], "high": [0, 100, 0]}
    assert result.objective == approx((10 * 100 + 50 * 100) / 2)


def test_each_periods_curve_follows_that_periods_order():
    tables = optimal_tables(
        bidding({"early": [30, 10], "late": [20, 40], "flat": [20, 15]}, PHYSICS)
    )
    # `flat` would like the first hour, but at 20 it must sell what `late` sells.
    assert sold(tables) == {"early": [100, 0], "late": [0, 100], "flat": [0, 100]}
    steps = tables["bid_curves"].sort("start")["price", "power_mw"].rows()
    assert steps == [(30, approx(100)), (15, approx(100))]


def test_no_offer_anticipates_the_adjustment_price():
    # With foresight the plant would wait for 40. Its mean is 22.5, which the day-ahead price beats.
    paths = {
        name: {"price": [25], "adjustment_price": [p]} for name, p in (("up", 40), ("down", 5))
    }
    tables = optimal_tables(bidding(paths, LINE))
    assert sold(tables) == {"up": [50], "down": [50]}
    assert tables["hydro_schedule"]["scenario"].to_list() == ["up", "down"]


def test_adjustment_offers_know_the_regulation_price_but_bands_do_not():
    paths = {
        "x": {"price": [1, 1], "regulation_price": [0, 9], "adjustment_price": [30, 10]},
        "y": {"price": [1, 1], "regulation_price": [0, -11], "adjustment_price": [10, 30]},
    }
    tables = optimal_tables(bidding(paths, LINE, regulation_pct=20))
    assert sold(tables, "adjustment_mw") == {"x": [100, 0], "y": [0, 100]}
    assert sold(tables, "regulation_mw") == {"x": [0, 0], "y": [0, 0]}


@BOTH
def test_a_plant_that_regulates_holds_its_power_and_leaves_room(curves):
    paths = {"p": {"price": [10, 10], "regulation_price": [50, 50]}}
    result = bidding(paths, curves, inflow=95, regulation_pct=20)
    # From 0 MW it cannot regulate in the first hour; in the second it backs off to make room.
    assert sold(optimal_tables(result), "regulation_mw") == {"p": [0, 20]}
    assert result.objective == approx(2 * 90 * 10 + 20 * 50)


@pytest.mark.parametrize(
    ("curves", "near"), [(LINE, 1e-2), (PHYSICS, 1.5)], ids=["table", "physics"]
)
def test_price_impact_splits_sales_and_the_profit_is_the_true_one(curves, near):
    # The adjustment market's marginal revenue, 30 − 2 · 0.25 · sold, meets 20 at 20 MW.
    paths = {"p": {"price": [20], "adjustment_price": [30], "adjustment_slope": [-0.25]}}
    result = bidding(paths, curves, solver={"gap": 1e-3})
    amount = optimal_tables(result)["offers"]["adjustment_mw"].item()
    assert amount == approx(20, abs=near)
    assert result.objective == approx(20 * (50 - amount) + (30 - 0.25 * amount) * amount)
    assert result.objective <= 1100 + 1e-6 <= result.bound + 1e-5


def test_cvar_moves_sales_to_the_sure_market():
    paths = {
        f"s{n}": {"price": [20], "adjustment_price": [p]} for n, p in enumerate([0, 10, 40, 50])
    }
    tables = optimal_tables(bidding(paths, LINE, beta=[0, 1], epsilon_points=2))
    points = tables["frontier"]["expected_profit", "cvar"].rows()
    assert points == [
        approx(each) for each in [(1250, 250), (1000, 1000), (1125, 625), (1000, 1000)]
    ]
    for number, (_, cvar) in enumerate(points, 1):
        assert worst_mean(tables["scenario_profits"].filter(point=number)["profit"], 0.5) == approx(
            cvar
        )


def test_contracts_ramps_and_start_costs_at_quarter_hours():
    signed = {"contracts": [contract("old", "sell", 10, 7, signed=True)]}
    result = bidding(
        {"p": [10] * 4},
        PHYSICS,
        inflow=100,
        hours=0.25,
        machine={"start_cost": 30},
        tables=signed,
        power_profile="ramped",
        plant={"a": {"power_ramp_mw_per_h": 80}},
    )
    assert sold(optimal_tables(result)) == {"p": [0, 20, 40, 60]}
    assert result.objective == approx(10 * 120 / 4 + 10 * 7 - 30)


def test_offers_must_be_deliverable_under_every_inflow():
    rivers = {"inflow_scenarios": inflow_rows("a", dry=10, wet=40)}
    tables = optimal_tables(bidding({"p": [10, 20]}, PHYSICS, tables=rivers))
    assert sold(tables) == {"p × dry": [0, 20], "p × wet": [0, 20]}


@pytest.mark.parametrize("spill", [{}, {"spill_max_m3s": 0}])
def test_non_concave_curves_by_band_match_a_search_of_every_schedule(spill):
    # The better curve needs a fuller reservoir, so it pays to hold water back at first.
    edge = 50 + 20 * HM3
    curves = {
        0: [(10, 5), (20, 8), (30, 20), (40, 24)],
        edge: [(10, 7), (20, 12), (30, 27), (40, 33)],
    }
    prices, best = [20, 25, 22, 30], 0
    for flows in product([0, 10, 20, 30, 40], repeat=4):
        gained = np.cumsum(20 - np.array(flows))
        power = [
            dict(curves[edge * (g >= 20)]).get(q, 0) for q, g in zip(flows, gained, strict=True)
        ]
        starts = (np.diff(np.sign(flows), prepend=0) > 0).sum()
        best = max(best, (np.dot(prices, power) - 15 * starts) * (gained[-1] >= 0))
    result = bidding(
        {"p": prices}, curves, inflow=20, machine={"start_cost": 15}, plant={"a": spill}
    )
    optimal_tables(result)
    assert result.objective == approx(best)


def test_the_bound_from_each_node_alone_never_cuts_off_the_best_plan(monkeypatch):
    curves = {0: [(10, 2), (40, 10), (70, 60), (100, 70)]}
    prices = np.random.default_rng(1).uniform(10, 40, (3, 2, 5)).round()
    paths = {f"s{n}": {"price": p, "regulation_price": r} for n, (p, r) in enumerate(prices)}
    case = {"inflow": 35, "machine": {"start_cost": 90}, "regulation_pct": 20, "beta": 1}

    def without(*steps):
        with monkeypatch.context() as patch:
            for step in steps:
                patch.setattr(Milp if hasattr(Milp, step) else CurveMethod, step, lambda *_: None)
            return bidding(paths, curves, **case)

    plain = without("_round", "_fix_and_optimise", "_tighten_bound")
    by_node = without("_fix_and_optimise", "branch_and_bound")
    # The relaxation alone is 20% above the best plan.
    assert plain.gap < 1e-5
    assert plain.objective - 1e-6 <= by_node.bound < 1.1 * plain.objective


def test_the_traders_sheet_rounds_down_and_keeps_text_as_text():
    paths = {"low": [10.019, 30], "high": [40, 35]}
    result = bidding(paths, inflow=60.04, name="=cmd()", timezone="Europe/Madrid")
    assert as_csv(result.files["bids.csv"]).decode().splitlines() == [
        "plant,name,date,period,start,minutes,step,price,currency,block_mw,total_mw",
        "a,'=cmd(),2030-01-01,1,2030-01-01T01:00:00+01:00,60,1,10.01,BRL,20.0,20.0",
        "a,'=cmd(),2030-01-01,2,2030-01-01T02:00:00+01:00,60,1,30.0,BRL,100.0,100.0",
    ]


def test_an_impossible_day_says_why():
    signed = {"contracts": [contract("old", "sell", 150, 7, signed=True)]}
    assert "delivers the signed contracts" in bidding({"p": [10]}, LINE, tables=signed).message
    refused = bidding({"p": [10]}, LINE, plant={"a": {"end_volume_hm3": 60}})
    assert refused.status == "infeasible"
    assert "end volume" in refused.message


def test_bad_input_is_named():
    with pytest.raises(InputError, match="at least two points"):
        bidding({"p": [10]}, {0: [(5, 5)]})
    with pytest.raises(InputError, match="no adjustment price"):
        bidding({"p": [10]}, adjustment_slope=-1)
    with pytest.raises(
        InputError, match="'short' lacks the price in the period from 2030-01-01 01"
    ):
        bidding({"whole": [10, 20, 30], "short": [10]})


@pytest.fixture(scope="module")
def audited():
    """What the audit of a good run was given."""
    paths = {
        name: {"price": [price] * 2, "regulation_price": [9, 9], "adjustment_price": [late] * 2}
        for name, price, late in (("a", 20, 1), ("b", 20, 2), ("c", 30, 1))
    }
    seen = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(results, "audit_bidding", lambda *a: seen.append(a) or audit_bidding(*a))
        optimal_tables(bidding(paths, regulation_pct=20))
    return seen[0]


@pytest.mark.parametrize(
    ("table", "column", "change", "rules"),
    [
        ("offers", "day_ahead_mw", 1, {"offers that rise with price", "delivery of what is sold"}),
        (
            "offers",
            "regulation_mw",
            1,
            {"non-anticipative regulation band", "widest regulation band"},
        ),
        ("offers", "adjustment_mw", 1, {"non-anticipative adjustment offer", "profit"}),
        ("offers", "contract_mw", 1, {"delivery of the contracts"}),
        (
            "hydro_schedule",
            "power_mw",
            45,
            {"steady power while regulating", "room for the band above"},
        ),
        ("hydro_schedule", "turbined_m3s", 1, {"power that the water gives", "water balance"}),
        ("scenario_prices", "price", -5, {"amount that the bid curve clears"}),
    ],
)
def test_the_audit_notices_a_false_row(audited, table, column, change, rules):
    setup, market, tables = audited
    where = (pl.col("scenario") == "a") & (pl.col("start") == at(1))
    tables = tables | {table: tables[table].with_columns(pl.col(column) + change * where)}
    assert rules <= violated_rules(audit_bidding(setup, market, tables))


@pytest.mark.parametrize(("curves", "words"), [(LINE, "exact for the tab"), (PHYSICS, "is local")])
def test_the_note_says_what_the_bound_is_a_bound_of(curves, words):
    result = bidding({"p": [10, 20]}, curves)
    assert words in result.bound_note
    assert (result.bound, result.proved_bound, result.proved_gap) == (approx(2000), None, None)


@pytest.mark.parametrize(
    ("constant", "words"),
    [("NARROWING_TIME_SHARE", "reachable range"), ("MAX_TANGENT_ROUNDS", "did not finish")],
)
def test_a_step_that_gives_up_is_noted_and_leaves_the_plan_valid(monkeypatch, constant, words):
    # All 100 m³/s of two hours go into the second, after the volume has entered the better band.
    curves = {0: [(0, 0), (100, 50)], 49: [(0, 0), (100, 100)]}
    assert words not in " ".join(bidding({"p": [10, 20]}, curves).tables["run_notes"]["note"])
    monkeypatch.setattr(f"tailrace.models.studies.bidding.curve_search.{constant}", 0)
    result = bidding({"p": [10, 20]}, curves)
    assert words in " ".join(optimal_tables(result)["run_notes"]["note"])
    assert result.objective == approx(2000)
