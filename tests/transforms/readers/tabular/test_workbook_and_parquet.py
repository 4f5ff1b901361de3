"""Tables in XLSX workbooks and Parquet files."""

from datetime import datetime, time

import polars as pl
import pytest
from xlsxwriter import Workbook

from tailrace.errors import InputError
from tests.transforms.readers import samples
from tests.transforms.readers.reading import read, row, utc, values, write

DAY = datetime.fromisoformat("2025-01-02")


def write_workbook(path, **sheets):
    """Write a workbook in which each worksheet's table begins at B3, under a title."""
    with Workbook(path, {"default_date_format": "dd/mm/yyyy hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.write(0, 0, "Um título")
            for number, cells in enumerate(rows, start=2):
                sheet.write_row(number, 1, cells)
    return path


def test_a_workbook_in_portuguese(tmp_path):
    names = ["Usina", "Jusante", "Volume máximo (hm³)", "Produtibilidade específica"]
    path = write_workbook(
        tmp_path / "rio.xlsx",
        Usinas=[
            [*names, "montante_a0", "montante_a4"],
            [1, 2, 1.234, 0.009, 300, -1.24196e-15],
            [],
            [2, None, 10, 0.009, 200, "0"],
        ],
        Afluências=[["Data", "Hora", 1, 2], [DAY, time(0), 5.5, 6], [DAY, time(1), 7, None]],
        Leia=[["Notas sobre o rio"]],
    )
    tables = read(path, decimal="point").tables
    top = row(tables["plants"], plant="1", downstream="2", line=4)
    assert (top["volume_max_hm3"], top["forebay_a4"]) == (1.234, -1.24196e-15)
    assert row(tables["plants"], plant="2", line=6)["file"].endswith("rio.xlsx[Usinas]")
    assert tables["inflows"].select("site", "start", "hours", "flow_m3s").rows() == [
        ("1", utc("2025-01-02 03"), 1, 5.5),
        ("1", utc("2025-01-02 04"), 1, 7),
        ("2", utc("2025-01-02 03"), 1, 6),
    ]


def test_a_numeric_cell_ignores_the_decimal_option(tmp_path):
    rows = [["plant", "start", "hours", "flow_m3s"], ["a", DAY, 1, 1.234]]
    inflows = read(write_workbook(tmp_path / "a.xlsx", A=rows), decimal="comma").tables["inflows"]
    assert inflows["flow_m3s"].item() == 1.234


def test_a_failed_formula_is_an_error_and_not_an_empty_cell(tmp_path):
    with Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["plant", "unit", "power_max_mw", "power_min_mw"])
        sheet.write_row(1, 0, ["a", "G", 10])
        sheet.write_formula(1, 3, "=1/0", None, "#DIV/0!")
    with pytest.raises(InputError, match="line 2: power_min_mw '#ERROR!'"):
        read(tmp_path / "a.xlsx")


@pytest.mark.parametrize("typed", [True, False])
@pytest.mark.parametrize("name", ["CMO", "PLD", "DAILY_HYDROLOGY"])
def test_a_publishers_table_is_the_same_in_csv_parquet_and_xlsx(tmp_path, name, typed):
    text = write(tmp_path, getattr(samples, name))
    frame = pl.read_csv(text, separator=";", infer_schema=typed, try_parse_dates=typed)
    frame.write_parquet(tmp_path / "a.parquet")
    frame.write_excel(tmp_path / "a.xlsx")
    expected, *others = (
        list(map(values, read(path).tables.values()))
        for path in (text, tmp_path / "a.parquet", tmp_path / "a.xlsx")
    )
    assert others == [expected, expected]


def test_parquet_keeps_its_time_zone(tmp_path):
    frame = pl.DataFrame({"zone": ["A"], "start": [DAY], "hours": [1], "power_mw": [0.1]})
    frame.with_columns(
        pl.col("start").dt.replace_time_zone("Europe/Madrid"),
        pl.col("zone").cast(pl.Categorical),
        pl.col("power_mw").cast(pl.Float32),
    ).write_parquet(tmp_path / "a")
    assert values(read(tmp_path / "a").tables["demand"]) == [
        ("own", "A", utc("2025-01-01 23"), 1, 0.1)
    ]
