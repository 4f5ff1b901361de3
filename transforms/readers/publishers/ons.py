"""ONS open data on prices, load and wind. Times are Brasília's and mark the interval's start."""

import polars as pl

from tailrace.transforms.readers.base import BRASILIA, Parsed
from tailrace.transforms.readers.publishers.values import SUBMARKETS, published
from tailrace.transforms.readers.tabular.header import Header, fold
from tailrace.transforms.readers.tabular.sheet import Sheet

TIME = "din_instante"
LOAD = "val_cargaenergiahomwmed"
TOTAL = {"SIN": "SIN", "SISTEMA INTERLIGADO NACIONAL": "SIN"}


def is_cmo(header: Header) -> bool:
    return header.has(TIME, "val_cmo")


def read_cmo(sheet: Sheet) -> Parsed:
    (price,) = published(sheet, ["val_cmo"])
    zone, start = _subsystem_and_start(sheet)
    return sheet.parsed(
        prices=sheet.rows(
            market="CMO", zone=zone, start=start, hours=0.5, price=price, currency="BRL"
        )
    )


def is_load_curve(header: Header) -> bool:
    return header.has(TIME, LOAD)


def read_load_curve(sheet: Sheet) -> Parsed:
    (load,) = published(sheet, [LOAD])
    zone, start = _subsystem_and_start(sheet)
    return sheet.parsed(
        demand=sheet.rows(source="ONS-load", zone=zone, start=start, hours=1.0, power_mw=load)
    )


def is_balance(header: Header) -> bool:
    return header.has(TIME, "val_gereolica", "val_carga")


def read_balance(sheet: Sheet) -> Parsed:
    wind, load = published(sheet, ["val_gereolica", "val_carga"])
    zone, start = _subsystem_and_start(sheet)
    rows = sheet.rows(source="ONS-balance", start=start, hours=1.0, zone=zone, wind=wind, load=load)
    return sheet.parsed(
        wind=_given(rows, "wind").with_columns(site="zone", kind=pl.lit("actual")),
        demand=_given(rows, "load"),
    )


def is_capacity_factor(header: Header) -> bool:
    return header.has(TIME, "nom_tipousina", "val_geracaoprogramada", "val_geracaoverificada")


def read_capacity_factor(sheet: Sheet) -> Parsed:
    kinds = sheet.text("nom_tipousina")
    of_wind = [kind for kind in kinds.unique().drop_nulls() if fold(kind).endswith("lica")]
    sheet.skip(~kinds.is_in(of_wind))
    forecast, actual = published(sheet, ["val_geracaoprogramada", "val_geracaoverificada"])
    names = [name for name in ("id_ons", "nom_usina_conjunto") if sheet.header.has(name)]
    site = pl.select(
        pl.coalesce(pl.lit(sheet.text(name)).replace("-", None) for name in names or ["id_ons"])
    ).to_series()
    wind = sheet.long_rows(
        {"forecast": forecast, "actual": actual},
        "kind",
        "power_mw",
        source="ONS-capacity-factor",
        site=site,
        start=sheet.times(TIME, BRASILIA, [site]),
        hours=1.0,
    )
    return sheet.parsed(wind=wind)


def _subsystem_and_start(sheet: Sheet) -> tuple[pl.Series, pl.Series]:
    """The national total is left out, so that the subsystems can be summed."""
    # The balance files spell it id_subsistena.
    name = sheet.header.find("id_subsiste", "nom_subsiste") or "id_subsistema"
    zone = sheet.choice(name, SUBMARKETS | TOTAL, "a subsystem")
    sheet.skip(zone == "SIN")
    return zone, sheet.times(TIME, BRASILIA, [zone])


def _given(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    return rows.rename({column: "power_mw"}).drop_nulls("power_mw")
