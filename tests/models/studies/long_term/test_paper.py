"""The plant-years of Rodrigues et al. (2012). The benchmark has all eight, with more seeds."""

import pytest
from pytest import approx

from benchmarks.long_term_cases import REFERENCE_MW, paper_case, read_deck
from tailrace.models.studies import STUDIES


@pytest.fixture(scope="module")
def deck(data):
    return read_deck(data)


@pytest.mark.parametrize(("name", "year"), REFERENCE_MW)
def test_dp_gives_the_reference_generation(deck, name, year):
    keys, inputs = paper_case(deck, name, year)
    result = STUDIES["long-term"](**keys, methods="dp").run(inputs)
    assert (result.status, result.violations) == ("optimal", 0)
    assert result.tables["policies"]["hydro_mw"].item() == approx(
        REFERENCE_MW[name, year], rel=0.02
    )


@pytest.mark.parametrize(("name", "year"), [("Sobradinho", 1981), ("Tucuruí", 1952)])
def test_ndp_costs_at_most_0_3_percent_more_than_dp(deck, name, year):
    keys, inputs = paper_case(deck, name, year)
    dp, ndp = STUDIES["long-term"](**keys).run(inputs).tables["policies"].to_dicts()
    assert ndp["violations"] == 0
    assert ndp["cost"] <= 1.003 * dp["cost"]
