"""Comparisons with the reports of DECOMP and DESSEM. Run with -s for the table of errors."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from tailrace.transforms.curves.fpha import curve_mw, fit_planes
from tailrace.transforms.curves.physics import Plant, Point, Unit
from tailrace.transforms.curves.plants import build_plants
from tailrace.transforms.curves.tailrace import Tailrace
from tailrace.transforms.curves.window import Window
from tailrace.transforms.readers.base import File
from tailrace.transforms.readers.cepel.entdados import read_entdados
from tailrace.transforms.readers.cepel.hidr import read_hidr
from tailrace.warehouse.schemas import TABLES

DECOMP = "decomp-2024-05-rv0"
AUGUST = "report-excerpts/dessem-2022-08-11"
# DESSEM's grid has five flows. Its last kink, read off its planes, is at three quarters of the end.
LAST_KINK_M3S = {
    "1": 160.5,
    "2": 156.5,
    "4": 376.65,
    "6": 1219.5,
    "7": 944.88,
    "8": 1499.5,
    "9": 805.13,
    "10": 1009.51,
    "11": 1149.47,
}


def report(path):
    """Return the rows of a report's table, with numeric cells as floats."""

    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    lines = [[c.strip() for c in line.split(";")] for line in path.read_text("latin-1").split("\n")]
    table = [cells for cells in lines if len(cells) > 8 and cells[0][:1].isalnum()]
    return [dict(zip(table[0], map(value, cells), strict=False)) for cells in table[1:]]


def code(number):
    return str(int(number))


@pytest.fixture(scope="module")
def decomp(data, tables_of):
    """Return, for each plant and week, the plant, its operating point and DECOMP's levels."""
    plants, folder = build_plants(tables_of(DECOMP)), data / "cepel" / DECOMP
    levels = {(row["Ip"], code(row["Num"])): row for row in report(folder / "avl_turb_max.csv")}
    operation = report(folder / "dec_oper_usih.csv")
    means = {(row["IPER"], code(row["USIH"])): row for row in operation if row["IPAT"] == "-"}

    def level(week, name):
        if name is None or (week, name) in levels:
            return levels[week, name]["Hmont"] if name else np.nan
        useful = [means[week, name][end] for end in ("VutilInic", "VutilFim")]
        stored = 0 if "-" in useful else np.mean(useful)
        return plants[name].forebay_m(plants[name].volume_min_hm3 + stored)

    def lateral(week, flow):
        row = means[week, flow.source]
        return flow.factor * (row["Qtur"] + row["Qver"] if flow.kind == "outflow" else row["Qinc"])

    weeks = []
    for (week, name), row in levels.items():
        plant, flows = plants[name], means[week, name]
        at = Point(
            (row["Vol ini"] + row["vol final"]) / 2,
            flows["Qtur"],
            flows["Qver"],
            level(week, plant.downstream),
            sum(lateral(week, flow) for flow in plant.laterals),
        )
        weeks.append((plant, at, row))
    return weeks


def test_decomp_forebay_levels(decomp):
    off = [
        (plant.plant, row["Ip"])
        for plant, at, row in decomp
        if abs(plant.forebay_m(at.volume_hm3) - row["Hmont"]) > 0.02
    ]
    # Jirau's level is overridden week by week, and a system holds the first week's.
    assert (len(decomp), off) == (765, [("285", week) for week in (2, 3, 4, 5)])


@pytest.fixture(scope="module")
def misses(decomp):
    return [(p, at, row) for p, at, row in decomp if abs(p.tailrace_m(at) - row["Hjus"]) > 0.02]


def test_decomp_tailrace_levels(misses):
    assert Counter(plant.plant for plant, _, _ in misses) == {"146": 2, "288": 5, "290": 1}


def test_decomp_extrapolates_espora_s_curve_where_we_hold_its_end(misses):
    ((espora, at, row),) = (miss for miss in misses if miss[0].plant == "290")
    (family,), flow = espora.tailrace.families, espora.tailrace_flow_m3s(at)
    assert flow > family.end_m3s
    assert replace(family, end_m3s=np.inf).level_m(flow) == pytest.approx(row["Hjus"], abs=0.02)


def test_decomp_s_report_counts_only_part_of_the_lateral_flows(data, misses):
    """It matches a neighbour's last load block alone, and a station's first week throughout."""
    operation = report(data / "cepel" / DECOMP / "dec_oper_usih.csv")
    rows = {(row["IPER"], row["IPAT"], code(row["USIH"])): row for row in operation}

    def counted(week, flow):
        if flow.kind == "inflow":
            return rows[1, "-", flow.source]["Qinc"]
        block = rows[week, 3, flow.source]
        return (block["Qtur"] + block["Qver"]) * block["Dur"] / 168

    for plant, at, row in (miss for miss in misses if miss[0].plant != "290"):
        lateral = sum(flow.factor * counted(row["Ip"], flow) for flow in plant.laterals)
        level = plant.tailrace_m(replace(at, lateral_m3s=lateral))
        assert level == pytest.approx(row["Hjus"], abs=0.01)


def test_dessem_exact_power(data):
    rows = report(data / "cepel/report-excerpts/dessem-2023-06-13/avl_desvfpha.dat")
    assert len(rows) == 18
    for row in rows:
        levels = (row["Hmon"],), Tailrace.constant(row["Hjus"])
        plant = Plant("a", "A", 0, 0, row["PdtEsp"], *levels, head_loss_m=row["PerdHid"])
        at = Point(0, row["Qtur"])
        # DESSEM clips power at the generators' limit, which Marimbondo's flow exceeds.
        max_flow = replace(plant, units=(Unit("1", row["Pinst"]),)).max_turbined_m3s(at)
        power = plant.power_mw(replace(at, turbined_m3s=min(row["Qtur"], max_flow)))
        assert power == pytest.approx(row["Ghid (FPH)"], abs=0.1), row["NomeUsih"]


@pytest.fixture(scope="module")
def august(data):
    """Return, by plant, DESSEM 19.3's plant, planes, window and first period."""

    def file(name):
        return File(name, (data / "cepel" / name).read_bytes())

    cadastre = read_hidr(file("dessem-sao-francisco-reduced/hidr.dat"))
    start = datetime(2022, 8, 11, 3, tzinfo=UTC)
    general = read_entdados(file(f"{AUGUST}/entdados.dat"), cadastre, start)
    entries = general.hydro.values()
    rows = {
        # That version printed no head loss, and drowned every tailrace.
        "plants": [row | {"head_loss_m": 0, "explicit_drowning": True} for row in general.plants],
        "units": [row for entry in entries for row in entry.unit_rows()],
        "tailrace_curves": [row for entry in entries for row in entry.tailrace_rows()],
    }
    plants = build_plants({name: TABLES[name].from_rows(table) for name, table in rows.items()})
    periods = {code(r["USIH"]): r for r in report(data / "cepel" / AUGUST / "avl_desvfpha.dat")}
    official = pl.DataFrame(report(data / "cepel" / AUGUST / "avl_fpha1.dat"))

    def case(name):
        plant, factor = plants[name], pl.col("Fcorrec")
        planes = official.filter(USIH=float(name)).select(
            constant_mw=factor * (pl.col("Rhs") - pl.col("Varm") * plant.volume_min_hm3),
            mw_per_hm3=factor * pl.col("Varm"),
            mw_per_turbined_m3s=factor * pl.col("Qtur"),
            mw_per_spilled_m3s=factor * pl.col("Qlat"),
            mw_per_downstream_m=0.0,
            mw_per_lateral_m3s=factor * pl.col("Qlat"),
        )
        # DESSEM's kinks also show its window: the initial useful volume, give or take 1%.
        useful = (plant.initial_volume_hm3 - plant.volume_min_hm3) * np.array([0.99, 1.01])
        level = periods[plant.downstream]["Hmon"]
        window = Window(tuple(plant.volume_min_hm3 + useful), (level, level))
        return plant, planes, window, periods[name]

    return {name: case(name) for name in LAST_KINK_M3S}


@pytest.mark.parametrize("name", LAST_KINK_M3S)
def test_dessem_planes_give_the_power_that_it_printed(august, name):
    _, planes, _, row = august[name]
    power = curve_mw(planes, Point(row["Varm Med"], row["Qtur"], row["Qver"]))
    assert round(float(power), 2) == pytest.approx(row["Ghid (FPHA"], abs=0.0101)


@pytest.mark.parametrize("name", LAST_KINK_M3S)
def test_dessem_planes_were_fitted_to_the_power_that_we_compute(august, name):
    """Its hull touches exact power at its nodes, so the comparison below is a fair one."""
    plant, planes, window, _ = august[name]
    node = Point(window.volume_hm3[1], LAST_KINK_M3S[name], 0, window.downstream_level_m[0])
    assert plant.power_mw(node) == pytest.approx(curve_mw(planes, node), rel=2e-4)


def test_our_planes_are_closer_than_dessem_s(august):
    random = np.random.default_rng(0)
    table = []
    for name, (plant, official, window, _) in august.items():
        ours = fit_planes(plant, window, max_planes=official.height, tolerance_pct=0)
        at = Point(random.uniform(*window.volume_hm3, 5000), 0, 0, window.downstream_level_m[0])
        max_flow = np.minimum(plant.max_turbined_m3s(at), LAST_KINK_M3S[name] * 4 / 3)
        at = replace(at, turbined_m3s=random.uniform(0, max_flow))
        exact = plant.power_mw(at)
        errors = [100 * abs(curve_mw(p, at) - exact).sum() / exact.sum() for p in (official, ours)]
        table.append((plant.label, official.height, errors[0], ours.height, errors[1]))
        print("| {} | {} | {:.4f} | {} | {:.4f} |".format(*table[-1]))
    assert all(planes <= budget for _, budget, _, planes, _ in table)
    assert sum(ours < theirs for _, _, theirs, _, ours in table) >= 8
