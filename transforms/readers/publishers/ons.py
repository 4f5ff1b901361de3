"""Read ONS's marginal cost (CMO), load and wind. Times are interval starts, in Brasília time."""

from functools import partial

import polars as pl

from tailrace.transforms.readers.base import BRASILIA, Parsed
from tailrace.transforms.readers.publishers.common import SUBMARKETS, read_values
from tailrace.transforms.readers.tabular.header import Header, name_key
from tailrace.transforms.readers.tabular.sheet import Sheet

TIME = "din_instante"
LOAD = "val_cargaenergiahomwmed"
NATIONAL_TOTAL = {"SIN": "SIN", "SISTEMA INTERLIGADO NACIONAL": "SIN"}


def is_cmo(header: Header) -> bool:
    return header.has(TIME, "val_cmo")


def read_cmo(sheet: Sheet) -> Parsed:
    (price,) = read_values(sheet, ["val_cmo"])
    zone, start = _subsystem_and_start(sheet)
    rows = sheet.rows(market="CMO", zone=zone, start=start, hours=0.5, price=price, currency="BRL")
    return sheet.parsed(prices=rows)


def is_load_curve(header: Header) -> bool:
    return header.has(TIME, LOAD)


def read_load_curve(sheet: Sheet) -> Parsed:
    (load,) = read_values(sheet, [LOAD])
    zone, start = _subsystem_and_start(sheet)
    rows = sheet.rows(source="ONS-load", zone=zone, start=start, hours=1.0, power_mw=load)
    return sheet.parsed(demand=rows)


def is_balance(header: Header) -> bool:
    return header.has(TIME, "val_gereolica", "val_carga")


def read_balance(sheet: Sheet) -> Parsed:
    wind, load = read_values(sheet, ["val_gereolica", "val_carga"])
    zone, start = _subsystem_and_start(sheet)
    rows = partial(sheet.rows, source="ONS-balance", start=start, hours=1.0)
    return sheet.parsed(
        wind=rows(site=zone, kind="actual", power_mw=wind).drop_nulls("power_mw"),
        demand=rows(zone=zone, power_mw=load).drop_nulls("power_mw"),
    )


def is_capacity_factor(header: Header) -> bool:
    return header.has(TIME, "nom_tipousina", "val_geracaoprogramada", "val_geracaoverificada")


def read_capacity_factor(sheet: Sheet) -> Parsed:
    kinds = sheet.text("nom_tipousina")
    wind_kinds = [kind for kind in kinds.unique().drop_nulls() if name_key(kind).endswith("lica")]
    sheet.skip(~kinds.is_in(wind_kinds))
    forecast, actual = read_values(sheet, ["val_geracaoprogramada", "val_geracaoverificada"])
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
    """Return each row's subsystem and start. Skip the national total, so that rows add up."""
    # The balance files spell it id_subsistena.
    name = sheet.header.find("id_subsiste", "nom_subsiste") or "id_subsistema"
    zone = sheet.choice(name, SUBMARKETS | NATIONAL_TOTAL, "a subsystem")
    sheet.skip(zone == "SIN")
    return zone, sheet.times(TIME, BRASILIA, [zone])
