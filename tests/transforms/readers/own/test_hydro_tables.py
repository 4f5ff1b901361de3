"""A user's tables of a hydro system."""

import pytest

from tailrace.errors import InputError
from tailrace.transforms.readers.consistency import check_consistency
from tests.transforms.readers.reading import read, row, source, utc, write
from tests.transforms.readers.samples import RIVER


@pytest.fixture
def river(tmp_path):
    for name, text in RIVER.items():
        write(tmp_path / "river", text, f"{name}.csv")
    return tmp_path / "river"


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_folder_is_one_source(river):
    found = source(river)
    assert (found.system, found.whole_system) == ("river", False)
    tables = found.read().tables
    check_consistency(tables)
    assert tables.keys() == RIVER.keys()
    assert tables["units"].select("unit", "initially_on").rows() == [
        ("G-1", True),
        ("G-2", True),
        ("A", False),
    ]
    assert tables["maintenance"].select("start", "hours").row(0) == (utc("2025-01-01 09"), 18)
    assert row(tables["inflows"], source="river", site="top", flow_m3s=31)["hours"] == 24
    assert row(tables["releases"], flow_m3s=12.5)["start"] == utc("2024-12-31 21")


def test_constant_head_and_constant_productivity(river):
    plants = read(river / "plants.csv").tables["plants"]
    for plant, name, line, mw_per_m3s in (("top", "Top Lake", 3, 0.45), ("low", "low", 4, 0.25)):
        found = row(plants, plant=plant, name=name, line=line)
        head = found["forebay_a0"] - found["tailrace_m"]
        assert head * found["productivity_mw_per_m3s_m"] == pytest.approx(mw_per_m3s)


@pytest.mark.parametrize("name", RIVER)
def test_each_file_can_be_read_alone(river, name):
    assert list(read(river / f"{name}.csv", system="mine").tables) == [name]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("plants", "volume_max", "volum_max", "line 2: 'volum_max_hm3' .* mean 'volume_max_hm3'"),
        ("units", "initially_on", "initialy_on", "Did you mean 'initially_on'"),
        ("inflows", "flow_m3s", "flow_m3", "Did you mean 'flow_m3s'"),
        ("releases", "outflow_m3s", "outflow_m3", "Did you mean 'outflow_m3s'"),
        ("plants", ",100,", ",lots,", "line 3: volume_max_hm3 'lots' is not a number"),
        ("plants", ",100,", ",-1,", "line 3: volume_max_hm3 '-1.0' must be at least 0"),
        ("plants", ",,,0.25", ",8,,0.25", "line 4: .* together with head_m"),
        ("plants", ",,,0.25", ",,,", "line 4: plant 'low' needs forebay_a0, head_m or"),
        ("units", "2,45,yes", "2,45,5,yes", "line 2: 'yes' lies beyond the header's last column"),
        ("units", "yes", "maybe", "'maybe' is not true or false"),
        ("limits", "outflow_m3s", "flow", "is not one of volume_hm3"),
        ("maintenance", "24:00", "05:00", "is not after the start"),
        ("inflows", "top,2025-01-02,31\n", "", "add a column 'hours' or 'end'"),
        ("plants", "Lake,low", "Lake,lwo", "line 3: .* 'lwo', which is not a plant. .* 'low'"),
        ("plants", "low,,,", "low,,top,", "loop: top -> low -> top"),
        ("units", "low,A", "Big Lake,A", "line 3: there is no plant 'Big Lake'. .* 'top'"),
        ("maintenance", "G-2", "G-3", "plant 'top' has no unit 'G-3'"),
        ("plants", "head_m", "forebay_a0", "'top' has neither tailrace_m nor tailrace curves"),
    ],
)
def test_an_error_is_one_line_that_names_the_file(river, name, old, new, message):
    edit(river / f"{name}.csv", old, new)
    with pytest.raises(InputError, match=message) as failure:
        check_consistency(read(river).tables)
    assert f"{name}.csv" in str(failure.value)
    assert "\n" not in str(failure.value)


def test_an_error_in_a_stored_table_names_the_table(river):
    tables = {name: frame.drop("file", "line") for name, frame in read(river).tables.items()}
    tables["plants"] = tables["plants"].filter(plant="low")
    with pytest.raises(InputError, match="stored table units: there is no plant 'top'"):
        check_consistency(tables)


def test_a_bad_row_of_a_series_is_only_rejected(river):
    edit(river / "inflows.csv", "31\n", "31\n\ntop,2025-01-03,dry\n")
    checked = read(river)
    assert checked.rejects.select("line", "field", "value").rows() == [(5, "flow_m3s", "dry")]
    assert checked.tables["inflows"].height == 2


def test_prices_belong_to_no_system(tmp_path):
    path = write(tmp_path, "market,zone,start,hours,price,currency\nX,A,2025-01-01,1,-3.5,eur\n")
    assert source(path, system="mine").system is None
    assert source(path, system="mine").digest == source(path).digest
    assert row(read(path).tables["prices"], currency="EUR")["price"] == -3.5
