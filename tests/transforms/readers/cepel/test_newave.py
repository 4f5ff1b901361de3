"""NEWAVE's and DECOMP's files. Expected values come from the files' text and their notes."""

import shutil
import struct

import pytest

from tailrace.errors import InputError
from tailrace.transforms.readers.consistency import check_consistency
from tests.transforms.readers.reading import read, row, source, utc


@pytest.fixture(scope="module")
def newave(data):
    return read(data / "cepel" / "newave-2025-11", system="nw").tables


def copy_file(source, target):
    shutil.copyfile(source, target)
    return target


@pytest.mark.parametrize(
    ("name", "plants", "volumes"),
    [
        ("newave-2025-11/HIDR.DAT", 210, (7000, 12540)),
        ("newave-2018-01/HIDR.DAT", 200, (7000, 12540)),
        ("newave-2018-01/CADUSH.CSV", 200, (7000, 12540)),
        ("decomp-2024-05-rv0/hidr.dat", 209, (7000, 12540)),
        ("variants/600-records/hidr.dat", 205, (7000, 12540)),
        ("variants/832-byte-records/hidr_f64.dat", 186, (6953.66, 12619.79)),
    ],
)
def test_a_cadastre_under_any_name(data, tmp_path, name, plants, volumes):
    tables = read(copy_file(data / "cepel" / name, tmp_path / "download")).tables
    check_consistency(tables)
    simao = row(tables["plants"], plant="33", downstream="34", capacity_mw=1710)
    assert (tables["plants"].height, simao["name"]) == (plants, "SAO SIMAO")
    assert (simao["volume_min_hm3"], simao["volume_max_hm3"]) == pytest.approx(volumes)


def test_600_records_of_832_bytes(data, tmp_path):
    short = (data / "cepel/variants/832-byte-records/hidr_f64.dat").read_bytes()
    (tmp_path / "Hidr.Dat").write_bytes(short + (b" " * 12 + bytes(820)) * 280)
    assert read(tmp_path / "Hidr.Dat").tables["plants"].height == 186


def test_the_text_cadastre_agrees_with_the_binary(data):
    text, binary = (
        read(data / "cepel/newave-2018-01" / n).tables for n in ("CADUSH.CSV", "HIDR.DAT")
    )
    same = ("plant", "downstream", "spill_raises_tailrace")
    assert text["plants"].select(same).equals(binary["plants"].select(same))
    for table, column in (
        ("plants", "forebay_a3"),
        ("plants", "volume_max_hm3"),
        ("tailrace_curves", "a2"),
        ("units", "flow_max_m3s"),
    ):
        assert text[table][column].to_list() == pytest.approx(binary[table][column].to_list(), 1e-3)


@pytest.mark.parametrize(
    ("name", "months"),
    [
        ("newave-2025-11/VAZOES.DAT", 1140 - 2),
        ("newave-2018-01/VAZOES.DAT", 1056 - 11),
        ("variants/600-records/vazoes.dat", 1092 - 12),
    ],
)
def test_natural_flows_omit_unobserved_months(data, tmp_path, name, months):
    inflows = read(copy_file(data / "cepel" / name, tmp_path / "history.bin")).tables["inflows"]
    simao = inflows.filter(site="33")
    assert simao.height == months
    assert simao.select("start", "hours", "flow_m3s").rows()[:3] == [
        (utc("1931-01-01 03"), 744, 4230),
        (utc("1931-02-01 03"), 672, 6528),
        (utc("1931-03-01 03"), 744, 7320),
    ]


@pytest.mark.parametrize(("stations", "years"), [(320, 15), (600, 8)])
def test_the_number_of_stations_where_the_size_fits_both(tmp_path, stations, years):
    month = struct.pack(f"<{stations}i", 10, 2000, 0, 35, *[0] * (stations - 4))
    (tmp_path / "vazoes.dat").write_bytes(month * 12 * years)
    inflows = read(tmp_path / "vazoes.dat").tables["inflows"]
    assert sorted(inflows.group_by("site", "flow_m3s").len().rows()) == [
        (site, flow, 12 * years) for site, flow in (("1", 10), ("2", 2000), ("4", 35))
    ]


@pytest.mark.parametrize(
    ("name", "plants", "families"),
    [("newave-2025-11/polinjus.csv", 209, 424), ("decomp-2024-05-rv0/polinjus.dat", 208, 423)],
)
def test_polinjus_alone(data, name, plants, families):
    found = source(data / "cepel" / name)
    tables = found.read().tables
    check_consistency(tables)
    curves = tables["tailrace_curves"]
    assert not found.whole_system
    assert (curves["plant"].n_unique(), curves.n_unique(["plant", "downstream_level_m"])) == (
        plants,
        families,
    )
    assert row(curves, plant="1", downstream_level_m=885.3052, flow_min_m3s=0)["a0"] == 885.3052


def test_confhd_and_modif(newave):
    check_consistency(newave)
    assert newave["plants"].height == 169
    assert newave["systems"]["start"].item() == utc("2025-11-01 03")
    solteira = row(newave["plants"], plant="34", downstream="45", volume_min_hm3=15563.63)
    assert solteira["initial_volume_hm3"] == pytest.approx(15563.63 + 0.6448 * (21060 - 15563.63))
    assert row(newave["plants"], plant="1")["outflow_min_m3s"] == 34
    assert row(newave["plants"], plant="260")["capacity_mw"] == 0
    november = row(newave["limits"], plant="1", quantity="volume_hm3", start=utc("2025-11-01 03"))
    assert (november["hours"], november["upper"]) == pytest.approx((720, 120 + 0.5209 * 672))
    assert row(newave["ignored_records"], record="CFUGA")["count"] == 131
    assert row(newave["stations"], station="33")["last_year"] == 2023


def test_incremental_inflows(data, newave):
    january = struct.unpack_from("<320i", (data / "cepel/newave-2025-11/VAZOES.DAT").read_bytes())
    natural = dict(enumerate(january, start=1))
    inflows = newave["inflows"].filter(source="nw", start=utc("1931-01-01 03"))
    found = dict(inflows.select("site", "flow_m3s").rows())
    assert found["1"] == natural[1]
    assert found["4"] == natural[211] - natural[2]
    assert found["31"] == natural[31] - natural[24] - natural[28] - natural[209]
    assert found["169"] == natural[169] - natural[156] - natural[158]


def test_artificial_stations_are_flagged(newave):
    stations = newave["plant_stations"]
    assert row(stations, plant="288", station="292")["artificial"]
    assert row(stations, plant="77", artificial=False)["artificial_upstream"]
    assert not row(stations, plant="33", artificial=False)["artificial_upstream"]


def test_plants_listed_twice_in_the_cadastre_are_subtracted_once(data):
    inflows = read(data / "cepel/variants/600-records", system="s").tables["inflows"]
    assert row(inflows, source="s", site="178", start=utc("1931-01-01 03"))["flow_m3s"] == 0


def test_an_older_deck(data):
    tables = read(data / "cepel/newave-2018-01").tables
    check_consistency(tables)
    assert tables["plants"].height == 162
    assert tables["units"].filter(plant="288").height == 7


@pytest.mark.parametrize("name", ["HIDR.DAT", "VAZOES.DAT", "POSTOS.DAT", "polinjus.csv"])
def test_half_a_file_is_refused(data, tmp_path, name):
    content = (data / "cepel/newave-2025-11" / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=name):
        read(tmp_path / name)


def test_confhd_needs_a_cadastre(data):
    with pytest.raises(InputError, match=r"needs hidr\.dat beside it"):
        read(data / "cepel/newave-2025-11/CONFHD.DAT")
