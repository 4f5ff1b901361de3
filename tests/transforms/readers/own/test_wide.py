"""A user's series in wide form."""

import pytest

from tailrace.errors import InputError
from tailrace.transforms.readers.sources import Options, Source, discover
from tests.transforms.readers import samples
from tests.transforms.readers.reading import read, utc, write


def test_wide_prices(tmp_path):
    checked = read(write(tmp_path, samples.WIDE_PRICES.replace(";20", ";vinte")))
    assert checked.rejects.select("line", "field").rows() == [(2, "X/A (€/MWh)")]
    assert checked.tables["prices"].select("market", "zone", "price", "currency").rows() == [
        *(("PLD", "SE", price, "BRL") for price in (1234.5, 61.07, 70)),
        ("X", "A", -1.25, "EUR"),
    ]


def test_hours_counted_from_one(tmp_path):
    text = "data,hora,A\n" + "".join(f"2024-10-27,{hour},{hour}\n" for hour in range(1, 26))
    wind = read(write(tmp_path, text, "vento.csv"), timezone="Europe/Madrid").tables["wind"]
    assert wind.select("start", "power_mw").row(-1) == (utc("2024-10-27 22"), 25)


def test_a_wide_table_needs_a_known_name_and_unit(tmp_path):
    text = "start,A,B (kW)\n2025-01-01,1,2\n2025-01-02,3,4\n"
    (found,) = discover(write(tmp_path, text), Options())
    assert not isinstance(found, Source)
    assert "its name must contain one of these words" in found.reason
    with pytest.raises(InputError, match=r"'B \(kW\)' is not in the unit of power_mw"):
        read(write(tmp_path, text, "wind.csv"))
