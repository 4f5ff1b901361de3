"""Tables with notes, units, slips and a spreadsheet's formats. All the data are synthetic."""

from datetime import date, timedelta

import pytest
from xlsxwriter import Workbook

from tailrace.errors import InputError
from tailrace.transforms.readers.sources import Options, discover
from tests.transforms.readers import samples
from tests.transforms.readers.reading import read, source, utc, values, write

PLANTS = "plant,name,volume_max_hm3,head_m,head_loss_pct\nlake,Lago Azul,100,50,3\n"
INFLOWS = "plant;start;hours;flow_m3s\n"


def workbook(tmp_path, rows, change=lambda book, sheet: None):
    """Write a worksheet whose table begins at B2, and then apply `change`."""
    with Workbook(tmp_path / "a.xlsx", {"default_date_format": "dd/mm/yyyy"}) as book:
        sheet = book.add_worksheet("P&L")
        for number, cells in enumerate(rows, start=1):
            sheet.write_row(number, 1, cells)
        change(book, sheet)
    return tmp_path / "a.xlsx"


@pytest.mark.parametrize(
    "footer",
    [
        *("\nFonte: cadastro interno\n", "Source: a survey, 2024", "* estimated,,,,\n"),
        *("\nNotas\nvalores provisórios\n", "Total,,100,50,3\n", "\nDatos provisionales\n"),
    ],
)
def test_footnotes_and_totals_are_left_out_with_a_warning(tmp_path, footer):
    parsed = read(write(tmp_path, PLANTS + footer))
    assert parsed.tables["plants"]["plant"].to_list() == ["lake"]
    (warning,) = parsed.warnings
    assert "left out as totals or notes" in warning


def test_an_incomplete_row_is_not_a_footnote(tmp_path):
    with pytest.raises(InputError, match="line 3: volume_max_hm3 is empty"):
        read(write(tmp_path, PLANTS + "Rio Verde,,,,\n"))


def test_units_are_checked_and_never_converted(tmp_path):
    expected = values(read(write(tmp_path, PLANTS)).tables["plants"])
    with_row = PLANTS.replace("\nlake", "\n,,(hm³),m,%\nlake")
    for text in (with_row, PLANTS.replace("100,50,3", "\uff1100 hm³,50m,3%")):
        assert values(read(write(tmp_path, text)).tables["plants"]) == expected
    with pytest.raises(InputError, match="gives 'head_m' in ft"):
        read(write(tmp_path, with_row.replace(",m,", ",ft,")))
    with pytest.raises(InputError, match="'60%' is a percentage"):
        read(write(tmp_path, PLANTS.replace("100", "60%")))


def test_spanish_headers(tmp_path):
    text = "mercado;zona;fecha;horas;Precio (€/MWh)\nM;Z;13/01/2025;24;100,5\n"
    assert values(read(write(tmp_path, text)).tables["prices"]) == [
        ("M", "Z", utc("2025-01-13 03"), 24, 100.5, "EUR", 1)
    ]
    text = "central;volumen máximo (hm³);salto (m)\nlago;100;50\n"
    assert read(write(tmp_path, text)).tables["plants"]["forebay_a0"].item() == 50


@pytest.mark.parametrize(("last", "is_cut"), [("11", True), ("1180", False), ("11\n", False)])
def test_a_last_number_that_may_be_cut(tmp_path, last, is_cut):
    parsed = read(write(tmp_path, f"{INFLOWS}a;2025-01-13;24;1174\na;2025-01-14;24;{last}"))
    assert ["line 3: the last value, '11'" in w for w in parsed.warnings] == [True] * is_cut


@pytest.mark.parametrize("header", [INFLOWS, "start;hours;a\n"])
def test_flows_that_lost_their_decimal_point(tmp_path, header):
    plant = "a;" if header == INFLOWS else ""
    rows = f"{plant}13/01/2025;24;1.174.125\n{plant}14/01/2025;24;80.375\n"
    with pytest.raises(InputError, match=r"'1\.174\.125' is too large.* \(and 1 more\)"):
        read(write(tmp_path, header + rows, "inflows.csv"))


@pytest.mark.parametrize("slip", ["SÃO JOÃO", "Sao Joao", "São João.", "são_joão"])
def test_a_respelt_label_is_not_a_new_series(tmp_path, slip):
    text = f"{INFLOWS}{slip};2025-01-13;24;1\nSão João;2025-01-14;24;2\nSão João;2025-01-15;24;3\n"
    parsed = read(write(tmp_path, text))
    assert set(parsed.tables["inflows"]["site"]) == {"São João"}
    assert f"line 2: site '{slip}' is read as 'São João'" in parsed.warnings[0]
    parsed = read(write(tmp_path, text.replace("01-13", "01-14")))
    assert parsed.tables["inflows"]["site"].n_unique() == 2
    assert "stored apart" in parsed.warnings[0]


@pytest.mark.parametrize(
    ("name", "table"),
    [
        *(("descargas", None), ("vazao_turbinada", None), ("window", None), ("eventos", None)),
        *(("wind speed", None), ("caudal vertido", None), ("wind_and_load", None)),
        *(("VazõesMédias2025", "inflows"), ("vazao defluente", "releases"), ("viento", "wind")),
        *(("carga_download", "demand"), ("aportaciones", "inflows")),
    ],
)
def test_a_wide_table_is_named_by_whole_words(tmp_path, name, table):
    path = write(tmp_path, "data;lake\n13/01/2025;5\n14/01/2025;6\n", f"{name}.csv")
    (found,) = discover(path, Options())
    assert getattr(found, "format", None) == (table and f"wide {table} table")


def test_other_flows_and_totals_are_not_inflows(tmp_path):
    with pytest.raises(InputError, match="the name says 'turbinada'"):
        read(write(tmp_path, f"{INFLOWS}a;2025-01-13;24;1\n", "vazao_turbinada.csv"))
    text = "data;a;b;Total\n13/01/2025;1;2;3\n14/01/2025;1;2;3\n"
    assert set(read(write(tmp_path, text, "vazoes.csv")).tables["inflows"]["site"]) == {"a", "b"}
    text = f"data;{';'.join(f'{h}h' for h in range(24))}\n13/01/2025{';1' * 24}\n"
    with pytest.raises(InputError, match="are hours"):
        read(write(tmp_path, text, "vazoes.csv"))


def test_a_setting_applies_only_where_a_file_shows_nothing(tmp_path):
    defaults = {"default_decimal": "comma", "default_dates": "day-first"}
    for text in (samples.CMO, f"{INFLOWS}a;01/13/2025;24;1.5\n"):
        path = write(tmp_path, text)
        found = [source(path), source(path, **defaults)]
        plain, with_defaults = (
            (s.digest, s.files, *map(values, s.read().tables.values())) for s in found
        )
        assert plain == with_defaults
    path = write(tmp_path, f"{INFLOWS}a;11/10/2025;24;1.234\n")
    inflows = read(path, **defaults).tables["inflows"]
    assert inflows.select("start", "flow_m3s").row(0) == (utc("2025-10-11 03"), 1234)
    assert (
        source(path, **defaults).digest == source(path, decimal="comma", dates="day-first").digest
    )


@pytest.mark.parametrize(
    ("form", "value"), [("0%", 0.07), ("0.000%;-0.000%", 0.07), ('0"%"', 7), ("0.0", 7)]
)
def test_a_percent_cell_is_read_as_shown(tmp_path, form, value):
    def add(book, sheet):
        sheet.write("E3", value, book.add_format({"num_format": form}))

    rows = [["plant", "volume_max_hm3", "head_m", "head_loss_pct"], ["a", 100, 50]]
    assert read(workbook(tmp_path, rows, add)).tables["plants"]["head_loss_pct"].item() == 7


def test_a_percent_cell_in_a_column_of_fractions(tmp_path):
    def add(book, sheet):
        sheet.write("E3", 0.985, book.add_format({"num_format": 10}))

    rows = [["plant", "unit", "output_mw", "efficiency"], ["a", "G", 10], ["a", "G", 20, 0.99]]
    curve = read(workbook(tmp_path, rows, add), decimal="comma").tables["generator_curves"]
    assert curve["efficiency"].to_list() == [0.985, 0.99]


def test_merged_cells_are_read_as_shown(tmp_path):
    def merge(book, sheet):
        for cells, value in {"B2:B3": "plant", "C2:C3": "unit", "D2:E2": "Power"}.items():
            sheet.merge_range(cells, value)
        for cells, value in {"B4:B6": "a", "D4:D5": 20, "D6:E6": 30.5}.items():
            sheet.merge_range(cells, value)
        sheet.merge_range("B8:E8", "Fonte: cadastro")
        sheet.set_row(4, options={"hidden": True})

    rows = [
        [],
        ["", "", "power_min_mw", "power_max_mw"],
        *(["", u, "", 50] for u in "XY"),
        ["", "Z"],
    ]
    parsed = read(workbook(tmp_path, rows, merge))
    assert parsed.tables["units"].select(
        "plant", "unit", "power_min_mw", "power_max_mw"
    ).rows() == [
        *(("a", unit, 20, 50) for unit in "XY"),
        ("a", "Z", 30.5, 30.5),
    ]
    assert "line 5: hidden or filtered rows" in parsed.warnings[1]


def test_dates_that_a_spreadsheet_half_swapped(tmp_path):
    def january(cell):
        days = [cell(day) if day <= 12 else f"{day}/01/2025" for day in range(1, 32)]
        rows = [["plant", "start", "hours", "flow_m3s"], *(["a", day, 24, 5] for day in days)]
        return read(workbook(tmp_path, rows)).tables["inflows"]

    with pytest.raises(InputError, match=r"line 4: start .* day and month swapped"):
        january(lambda day: date(2025, day, 1))
    assert january(lambda day: date(2025, 1, day))["start"].max() == utc("2025-01-31 03")


@pytest.mark.parametrize("form", ["hh:mm", "[h]:mm"])
def test_time_cells_that_end_hours(tmp_path, form):
    def add(book, sheet):
        style = book.add_format({"num_format": form})
        for hour in range(1, 25):
            sheet.write(hour + 1, 3, hour / 24, style)

    rows = [["plant", "date", "hour", "flow_m3s"], *[["a", date(2025, 1, 13), "", 5]] * 24]
    starts = read(workbook(tmp_path, rows, add)).tables["inflows"]["start"]
    assert starts.to_list() == [utc("2025-01-13 03") + timedelta(hours=h) for h in range(24)]


def test_a_csv_file_left_in_one_column(tmp_path):
    expected = values(read(write(tmp_path, PLANTS)).tables["plants"])
    lines = PLANTS.splitlines()
    quoted = write(tmp_path, "".join(f'"{line}"\n' for line in lines))
    for path in (workbook(tmp_path, [[line] for line in lines]), quoted):
        assert values(read(path).tables["plants"]) == expected
