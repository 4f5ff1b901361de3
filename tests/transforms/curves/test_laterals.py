"""What else raises a tailrace: lateral flows and explicit drowning."""

from collections import Counter
from datetime import UTC, datetime

import pytest

from tailrace.errors import InputError
from tailrace.transforms.curves.physics import Lateral, Point
from tailrace.transforms.curves.plants import build_plants
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.dadger import read_dadger
from tailrace.transforms.readers.cepel.tailraces import read_vazaolateral, set_explicit_drowning

# Synthetic.
PLANTS = """plant,downstream,volume_max_hm3,forebay_a0,productivity_mw_per_m3s_m,explicit_drowning
a,b,10,100,0.01,true
b,,10,12,0.01,false
"""
CURVES = "plant,a0,a1\na,10,0.01\nb,0,0\n"
INFLUENCE = "HIDRELETRICA-VAZAO-JUSANTE-INFLUENCIA-"
DROWNING = "HIDRELETRICA-CURVAJUSANTE-AFOGAMENTO-EXPLICITO-"


def test_each_flow_has_its_weight(own_tables):
    flows = "plant,kind,site,factor\na,turbined,,2\na,spilled,,0.5\na,outflow,b,3\n"
    plant = build_plants(own_tables(plants=PLANTS, tailrace_curves=CURVES, lateral_flows=flows))[
        "a"
    ]
    assert plant.laterals == (Lateral("outflow", "b", 3),)
    assert plant.tailrace_m(Point(0, 100, 40, lateral_m3s=30)) == pytest.approx(12.5)


def test_an_explicitly_drowned_tailrace_is_never_below_the_next_reservoir(own_tables):
    plant = build_plants(own_tables(plants=PLANTS, tailrace_curves=CURVES))["a"]
    assert plant.tailrace.drowned
    assert plant.tailrace_m(Point(0, [100, 300], 0, 12)) == pytest.approx([12, 13])


@pytest.mark.parametrize(
    ("row", "message"), [("a,outflow,c,1", "'c', which is not a plant"), ("a,outflow,,1", "line 2")]
)
def test_an_outflow_must_be_a_plant_s(own_tables, row, message):
    flows = f"plant,kind,site,factor\n{row}\n"
    with pytest.raises(InputError, match=message):
        build_plants(own_tables(plants=PLANTS, tailrace_curves=CURVES, lateral_flows=flows))


def test_the_dessem_deck_s_laterals_and_drowning(deck):
    assert set(deck["288"].laterals) == {Lateral("inflow", "314", 0.07), Lateral("outflow", "314")}
    itaipu = deck["66"]
    assert (itaipu.turbined_factor, itaipu.spilled_factor) == (1.03, 1.03)
    assert itaipu.laterals == (Lateral("outflow", "83", 1.17),)
    assert deck["88"].tailrace.explicit_drowning
    assert not deck["33"].tailrace.explicit_drowning


def test_decomp_s_first_week(tables_of):
    tables = tables_of("decomp-2024-05-rv0")
    plants = build_plants(tables)
    assert tables["systems"]["start"].item() == datetime(2024, 4, 27, 3, tzinfo=UTC)
    assert plants["1"].initial_volume_hm3 == pytest.approx(782.05, abs=0.01)
    assert (plants["34"].downstream, plants["34"].volume_min_hm3) == ("45", 15563)
    assert plants["74"].capacity_mw == 3 * 419
    assert plants["288"].volume_max_hm3 == 2190.77
    assert Lateral("inflow", "314", 0.07) in plants["288"].laterals


def test_laterals_of_absent_plants_are_counted_and_damage_is_named():
    file = File("v.csv", f"{INFLUENCE}USINA;1;9;1\n".encode())
    rows, ignored = read_vazaolateral(file, {"1"})
    assert (rows, ignored.total()) == ([], 1)
    with pytest.raises(InputError, match=r"v\.csv, line 1: factor is empty"):
        read_vazaolateral(File("v.csv", f"{INFLUENCE}USINA;1;9\n".encode()), {"1", "9"})


def test_a_plant_s_own_drowning_flag_overrides_the_default():
    plants = [{"plant": "1"}, {"plant": "2"}]
    file = File("p.csv", f"{DROWNING}USINA;0002;nao\n{DROWNING}PADRAO;sim\n".encode())
    set_explicit_drowning(file, plants, Counter())
    assert [row["explicit_drowning"] for row in plants] == [True, False]
    with pytest.raises(InputError, match="line 1: explicit drowning must be sim or nao"):
        set_explicit_drowning(File("p.csv", f"{DROWNING}PADRAO;1\n".encode()), plants, Counter())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("UH    1  10        50.00\n", "no DT records"),
        ("DT  31    4   2024\nUH    1  10        50.00\n", "line 1.*not a date"),
        ("DT  27    4   2024\nUH    1  10        50.00\n", "line 2: plant 1 is not in"),
    ],
)
def test_a_damaged_dadger_is_refused_by_line(text, message):
    with pytest.raises(InputError, match=message):
        read_dadger(File("dadger.rv0", text.encode()), {})
