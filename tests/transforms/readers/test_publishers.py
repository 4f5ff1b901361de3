"""Counts and spot values are read from the publishers' files as text."""

import pytest

from tests.transforms.readers.reading import read, row, utc


@pytest.mark.parametrize(
    ("year", "rows", "zone", "start", "price"),
    [
        (2021, 35_040, "NE", "2021-01-01 03", 204.36),
        (2024, 35_136, "S", "2025-01-01 02", 61.07),
        (2025, 35_040, "SE", "2025-10-11 21", 329.98),
    ],
)
def test_pld(data, year, rows, zone, start, price):
    checked = read(data / "ccee" / f"PLD_HORARIO_{year}.csv")
    prices = checked.tables["prices"]
    assert (prices.height, checked.rejects.height) == (rows, 0)
    assert set(prices["zone"]) == {"SE", "S", "NE", "N"}
    found = row(prices, market="PLD", zone=zone, start=utc(start))
    assert (found["price"], found["hours"], found["currency"]) == (price, 1, "BRL")
