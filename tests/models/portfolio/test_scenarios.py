"""How a study draws, combines and reduces its scenarios. Nothing here is solved."""

from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx

from tailrace.errors import StudyError
from tailrace.models.case.keys import Inputs
from tailrace.models.components.risk import cvar_of
from tailrace.models.studies import STUDIES
from tailrace.models.studies.bidding.tree import reduce_to_tree
from tailrace.models.studies.futures.setup import set_up
from tailrace.transforms.scenarios.paths import Paths
from tailrace.warehouse.schemas import TABLES
from tests.cases import inputs, plant, units


def yearly(column, values, **shared):
    starts = {datetime(year, 1, 1, tzinfo=UTC): value for year, value in values.items()}
    return [shared | {"start": start, "hours": 744.0, column: v} for start, v in starts.items()]


def scenarios_of(plants=None, **scenarios):
    """Return the scenarios of a short history. The values of 2030 must not be used."""
    inflows = yearly("flow_m3s", {2026: 1, 2027: 2, 2028: 3, 2029: 40, 2030: 999}, site="a")
    inflows += yearly("flow_m3s", dict.fromkeys(range(2026, 2031), 100), site="b")
    data = inputs(
        [plant("a", downstream="b"), plant("b")], units("a") + units("b"), inflows=inflows
    )
    prices = yearly("price", {2028: 10, 2029: 20, 2030: 999}, market="M", zone="Z", currency="EUR")
    data = Inputs(data.tables | {"prices": TABLES["prices"].from_rows(prices)})
    study = STUDIES["futures"](system="s", plants=plants, days=2, price="M/Z", scenarios=scenarios)
    return set_up(study, data).scenarios


def drawn(plants=None, **scenarios):
    """Return each scenario's price, inflow and probability."""
    found = scenarios_of(plants, **scenarios)
    flows = found.setup.cascade.inflow_m3s.to_numpy()[0, :, 0]
    return list(zip(found.prices["price"][:, 0], flows, found.probability, strict=True))


def test_years_before_the_start_are_crossed_or_paired():
    assert drawn(inflow_years=2) == [(10, 3, 0.25), (10, 40, 0.25), (20, 3, 0.25), (20, 40, 0.25)]
    assert drawn(combine="paired") == [(10, 3, 0.5), (20, 40, 0.5)]
    with pytest.raises(StudyError, match="in 4 of the years before its start, not in 5"):
        drawn(inflow_years=5)


def test_the_years_that_are_used_and_those_left_out_are_noted():
    notes = "\n".join(scenarios_of(combine="paired").setup.notes)
    assert "prices of earlier years without gaps: 2, from 2028 to 2029" in notes
    assert "inflows of earlier years without gaps: 4, from 2026 to 2029" in notes
    assert "no partner are left out: 2." in notes
    assert "no partner" not in "\n".join(scenarios_of().setup.notes)


def test_a_dropped_scenario_gives_its_probability_to_the_nearest():
    (_, dry, likely), (_, wet, rare) = drawn(price_years=1, count=2)
    assert (dry <= 3, likely, wet, rare) == (True, 0.75, 40, 0.25)


def test_a_plant_that_is_left_out_passes_on_each_years_own_inflow():
    assert [flow for _, flow, _ in drawn(["b"], price_years=1)] == [101, 102, 103, 140]


def test_days_become_a_tree_whose_branches_share_their_earlier_prices():
    prices = {"price": [10, 11, 50, 51], "adjustment_price": [1, 2, 3, 4]}
    days = Paths(tuple("abcd"), np.full(4, 0.25), {k: np.c_[v] for k, v in prices.items()})
    tree = reduce_to_tree(days, [2, 2, 2], seed=0)
    low, also_low, high, also_high = tree.values["price"].ravel()
    assert low == also_low < 20 < high == also_high
    assert tree.values["adjustment_price"].ravel().tolist() == [1, 2, 3, 4]


def test_cvar_counts_part_of_the_scenario_on_the_edge_of_the_tail():
    profits, probability = np.array([30.0, 10, 20]), np.array([0.5, 0.1, 0.4])
    assert cvar_of(profits, probability, 0.75) == approx((0.1 * 10 + 0.15 * 20) / 0.25)
    assert cvar_of(profits, probability, 0) == approx(24)
