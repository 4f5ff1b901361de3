"""A mistake in a study file is reported with its line, and with the way to write it."""

from pathlib import Path

import pytest

from tailrace.errors import InputError
from tailrace.flows.planning.study_file import StudyFile

TOP = 'kind = "self-schedule"\nsystem = "river"\nprice = "M/Z"\n'


def message(text, changes=None):
    with pytest.raises(InputError) as raised:
        StudyFile("day", Path("day.toml"), TOP + text, changes or {}).parse()
    return str(raised.value)


@pytest.mark.parametrize("ending", ["", "\n", " # a remark\r\n"])
@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("water_value_per_mwh = 150,5", "write 150.5 with a point"),
        ('water_value_per_mwh = "150,5"', "write 150.5 with a point"),
        ("water_value_per_mwh = 1.150,5", "write 1150.5 with a point"),
        ("water_value_per_mwh = 1,150.5", "write 1150.5 with no separator"),
        ("water_value_per_mwh = 1,150", "write 1.150 with a point, or 1150 with no separator"),
        ("water_value_per_mwh = .5", "write 0.5"),
        ("water_value_per_mwh = 150 BRL", "with no unit"),
        ("water_value_per_mwh =", "the value is missing"),
        ("step = 15min", 'step = "15min"'),
        ("spill = when-full", 'spill = "when-full"'),
        ("spill = “when-full”", "straight quotes"),
        ('spill = "when-full', "the closing quote is missing"),
        ("start = 13/01/2025", "write a date as 2025-01-31"),
        ("operating_limits = False", "write true or false"),
        ("plants = [lake, pond]", "each text of the list between quotes"),
        ('plants = "lake", "pond"', "square brackets"),
        ("periods: 4", "write it as key = value"),
        ('system = "other"', "given twice"),
        ("[plant.Lago Azul]", "a name with spaces"),
        ("periods = 4 4", "not valid TOML"),
        ("[plants.lake]\nend_volume_hm3 = 50", "Did you mean [plant.lake]?"),
        ('[plants."Lago Azul"]\nend_volume_hm3 = 50', 'Did you mean [plant."Lago Azul"]?'),
        ('plant = ["lake"]', "[plant.NAME], and not a value. Did you mean 'plants'?"),
        ("solver = 60", "under a line [solver]"),
    ],
)
def test_a_mistake_gets_its_line_and_advice(text, advice, ending):
    found = message(text + ending)
    assert found.startswith("day.toml, line 4: ")
    assert advice in found


def test_a_decimal_comma_on_the_command_line():
    found = message("", {("water_value_per_mwh",): "150,5"})
    assert found.startswith("--set water_value_per_mwh")
    assert "write 150.5 with a point" in found
