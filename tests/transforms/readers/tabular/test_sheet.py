"""Parsing of cells, numbers and times. Random files are checked against Python's datetime."""

import csv
import io
from datetime import UTC, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import pytest

from tailrace.errors import InputError
from tests.transforms.readers import samples
from tests.transforms.readers.reading import read, utc, values, write

HOUR = timedelta(hours=1)
HEADERS = (
    ("plant", "start", "hours", "flow_m3s"),
    (" PLANT", "Start ", "Hours", "Flow (m³/s)"),
    ("Usina", "Início", "Duração (h)", "Vazão m3/s"),
)
TIME_FORMATS = (
    "%Y-%m-%d %H:%M:%S",
    "%d/%m/%Y %H:%M",
    "%d.%m.%y %Hh%M",
    "%m/%d/%Y %I:%M %p",
    "%d-%b-%Y %H:%M",
)
CLOCK_CHANGES = (
    ("Europe/Madrid", "2024-03-31 01"),
    ("Europe/Madrid", "2024-10-27 01"),
    ("Europe/Lisbon", "2025-10-26 01"),
    ("America/Sao_Paulo", "2018-02-18 02"),
    ("America/Sao_Paulo", "2018-11-04 03"),
)


def inflows(tmp_path, *lines, header="plant;start;hours;flow_m3s", **options):
    return read(write(tmp_path, "\n".join([header, *lines, ""])), **options).tables["inflows"]


@pytest.mark.parametrize("seed", range(60))
def test_the_rows_do_not_depend_on_how_the_file_is_saved(tmp_path, seed):
    random = Random(seed)
    decimal, thousands = random.choice([(".", ""), (",", ""), (".", ","), (",", "."), (",", " ")])
    time_format, ending = random.choice(TIME_FORMATS), random.choice(["\n", "\r\n", "\r"])
    order = random.sample(range(4), 4)
    text = io.StringIO()
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(
        text, delimiter=random.choice(";,\t|"), lineterminator=ending, quoting=quoting
    )
    above = [["Vazões de março, 2025"], [], ["Data", "13/03/2025"]][: random.randrange(4)]
    header = random.choice(HEADERS)
    writer.writerows([*above, [header[column] for column in order]])

    line, expected = len(above) + 1, []
    for hour in range(30):
        gaps = random.choices([[], ["", "", "", ""], ["# a remark, in passing"]], k=hour % 7 == 3)
        start, flow = utc("2025-03-13 03") + hour * HOUR, round(random.uniform(-50, 20_000), 2)
        local = start - 3 * HOUR
        when = f"{local:{time_format}}"
        if local.hour == 0 and time_format == "%d/%m/%Y %H:%M":
            when = f"{local - HOUR:%d/%m/%Y} 24:00"
        number = f"{flow:_.2f}".replace(".", decimal).replace("_", thousands)
        cells = ["São João", when, "1", number]
        writer.writerows([*gaps, [cells[column] for column in order]])
        line += len(gaps) + 1
        expected.append(("São João", start, flow, line))

    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    checked = read(write(tmp_path, text.getvalue(), encoding=encoding))
    assert checked.rejects.is_empty()
    assert checked.tables["inflows"].select("site", "start", "flow_m3s", "line").rows() == expected


@pytest.mark.parametrize("seed", range(40))
def test_a_clock_change_neither_loses_nor_doubles_an_hour(tmp_path, seed):
    random = Random(seed)
    zone, change = CLOCK_CHANGES[seed % len(CLOCK_CHANGES)]
    step = random.choice([0.25, 0.5, 1])
    starts = [utc(change) + n * step * HOUR for n in range(-random.randint(9, 30), 30)]
    rows = [(plant, start, flow) for flow, start in enumerate(starts) for plant in "ab"]
    rows = random.choice([rows, rows[::-1], sorted(rows)])
    time_format = random.choice(["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%z"])
    with_end = random.random() < 0.5

    def line(plant, start, flow):
        ends = (start, start + step * HOUR) if with_end else (start,)
        return ",".join(
            [plant, *(f"{t.astimezone(ZoneInfo(zone)):{time_format}}" for t in ends), str(flow)]
        )

    header = "plant,start,end,flow_m3s" if with_end else "plant,start,flow_m3s"
    found = inflows(tmp_path, *(line(*row) for row in rows), header=header, timezone=zone)
    assert found.select("site", "start", "flow_m3s").rows() == rows
    assert set(found["hours"]) == {step}


@pytest.mark.parametrize(
    ("starts", "hours"),
    [
        (["2018-11-03", "2018-11-04", "2018-11-05"], [24, 23, 24]),
        (["2018-02-15", "2018-02-16", "2018-02-17"], [24, 24, 25]),
        (["2024-01", "2024-02", "2024-04", "2024-05"], [744, 696, 720, 744]),
        (["jan/2024", "fev/2024"], [744, 696]),
        (["2024-01-06", "2024-01-13"], [168, 168]),
        (["2024-01-01 00:00", "2024-01-01 01:00", "2024-01-01 05:00"], [1, 1, 1]),
    ],
)
def test_the_step_follows_the_calendar_and_leaves_gaps(tmp_path, starts, hours):
    found = inflows(tmp_path, *(f"a,{start},1" for start in starts), header="plant,start,flow_m3s")
    assert found["hours"].to_list() == hours


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-01-13T09:30:00Z", "2025-01-13 10:30 (CET)", "2025-01-13 06:30:00-03"),
        *("2025-01-13 06:29:59.9999", "202501130630", "13 de janeiro de 2025 6:30"),
        *("Jan 13, 2025 6:30 AM", "45670,2708333"),
    ],
)
def test_other_time_formats(tmp_path, cell):
    assert inflows(tmp_path, f"a;{cell};1;5")["start"].item() == utc("2025-01-13 09:30")


def test_an_ambiguous_value_names_the_option_to_use(tmp_path):
    with pytest.raises(InputError, match=r"line 2: flow_m3s '1.234' .* --decimal"):
        inflows(tmp_path, "a;2025-01-02;1;1.234")
    assert inflows(tmp_path, "a;2025-01-02;1;1.234", decimal="comma")["flow_m3s"].item() == 1234
    assert inflows(tmp_path, "a;2025-01-02;0,5;1.234")["flow_m3s"].item() == 1234

    with pytest.raises(InputError, match=r"line 2: start '01/02/2025' .* --dates"):
        inflows(tmp_path, "a;01/02/2025;1;5")
    found = inflows(tmp_path, "a;01/02/2025;1;5", dates="month-first", timezone="UTC")
    assert found["start"].item() == datetime(2025, 1, 2, tzinfo=UTC)

    with pytest.raises(InputError, match=r"--timezone 'Madrid' .* 'Europe/Madrid'"):
        inflows(tmp_path, "a;2025-01-02;1;5", timezone="Madrid")
    with pytest.raises(InputError, match=r"skipped by the clocks .* --timezone"):
        inflows(tmp_path, "a;2024-03-31 02:30;1;5", timezone="Europe/Madrid")


def test_consecutive_days_show_the_date_order(tmp_path):
    found = inflows(
        tmp_path, *(f"a;0{day}/02/2025 {h}:00;1;5" for day in (1, 2) for h in range(24))
    )
    assert found["start"].max() == utc("2025-02-03 02")


def test_rejects_have_the_line_numbers_of_the_file(tmp_path):
    good = "".join(f"a,2025-01-{day},24,5,\n" for day in range(13, 20))
    text = (
        'plant,start,hours,flow_m3s,notes\na,2025-01-01,24,5,"two\nlines"\n\n'
        "a,2025-02-30,24,5,\na,2025-01-03,24,#REF!,\na,2025-01-04,24,,\na,2025-01-05,24,1,5,x\n"
    )
    rejects = read(write(tmp_path, text + good)).rejects
    assert rejects.select("line", "field").rows() == [
        (5, "start"),
        (6, "flow_m3s"),
        (7, "flow_m3s"),
        (8, None),
    ]


def test_an_unmatched_quote_affects_only_its_row(tmp_path):
    found = inflows(tmp_path, "a;2025-01-01;24;5", 'a;"2025-01-02;24;6', "a;2025-01-03;24;7")
    assert found.select("flow_m3s", "line").rows() == [(5, 2), (7, 4)]


def test_ids_that_look_the_same_are_equal(tmp_path):
    ids = ["São\u00a0João", "Sa\u0303o João ", "\u200bSão João", "33.0", "033"]
    found = inflows(tmp_path, *(f"{name};2025-01-1{day};24;5" for day, name in enumerate(ids)))
    assert found["site"].to_list() == [*["São João"] * 3, "33", "033"]


def test_a_file_cut_short_or_mostly_bad_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 25: the file is cut short"):
        read(write(tmp_path, samples.PLD[:-12]))
    with pytest.raises(InputError, match="line 121: the file is cut short"):
        read(write(tmp_path, (samples.PLD + samples.PLD.partition("\n")[2] * 4)[:-4]))
    assert read(write(tmp_path, samples.PLD[:-1])).tables["prices"].height == 24
    with pytest.raises(InputError, match=r"line 2: SUBMERCADO 'LESTE' .* most rows are bad"):
        read(write(tmp_path, samples.PLD.replace("SUL", "LESTE", 13)))


@pytest.mark.parametrize("name", ["PLD", "CMO", "OMIE", "HOURLY_HYDROLOGY", "CAPACITY_FACTOR"])
def test_a_publishers_file_saved_by_a_brazilian_spreadsheet(tmp_path, name):
    clean = getattr(samples, name)
    saved = "Relatório;;\n\n" + clean.lower().replace("cju_a", "CJU_A").replace(".", ",")
    saved = saved.replace("2021-03-14", "14/03/2021").replace("\n", ";;\r\n")
    expected = read(write(tmp_path, clean)).tables
    found = read(write(tmp_path, saved, encoding="cp1252")).tables
    assert list(map(values, found.values())) == list(map(values, expected.values()))
