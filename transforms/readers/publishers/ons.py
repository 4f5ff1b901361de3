"""Read ONS's marginal cost (CMO), load and wind, and its hydrology by CEPEL plant code.

Times are in Brasília time. They are the starts of intervals, except in the hourly hydrology.
"""

from datetime import timedelta
from functools import partial

import polars as pl

from tailrace.transforms.readers.base import BRASILIA, Parsed
from tailrace.transforms.readers.publishers.common import SUBMARKETS, read_values
from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.header import Header, name_key
from tailrace.transforms.readers.tabular.sheet import Sheet
from tailrace.transforms.timeline import HOUR

TIME = "din_instante"
LOAD = "val_cargaenergiahomwmed"
NATIONAL_TOTAL = {"SIN": "SIN", "SISTEMA INTERLIGADO NACIONAL": "SIN"}
HYDROLOGY_COLUMNS = {
    "val_volumeutil": "useful_volume_pct",
    "val_volumeutilcon": "useful_volume_pct",
    "val_nivelmontante": "forebay_m",
    "val_niveljusante": "tailrace_m",
    "val_vazaoafluente": "inflow_m3s",
    "val_vazaodefluente": "outflow_m3s",
    "val_vazaoturbinada": "turbined_m3s",
    "val_vazaovertida": "spilled_m3s",
    "val_vazaonatural": "natural_m3s",
    "val_vazaoincremental": "incremental_m3s",
}
DAILY_ONLY_COLUMNS = ("val_volumeutilcon", "val_vazaonatural", "val_vazaoincremental")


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
    powers, start = {"forecast": forecast, "actual": actual}, sheet.times(TIME, BRASILIA, [site])
    wind = sheet.long_rows(
        powers, "kind", "power_mw", source="ONS-capacity-factor", site=site, start=start, hours=1.0
    )
    return sheet.parsed(wind=wind)


def _subsystem_and_start(sheet: Sheet) -> tuple[pl.Series, pl.Series]:
    """Return each row's subsystem and start. Skip the national total, so that rows add up."""
    # The balance files spell it id_subsistena.
    name = sheet.header.find("id_subsiste", "nom_subsiste") or "id_subsistema"
    zone = sheet.choice(name, SUBMARKETS | NATIONAL_TOTAL, "a subsystem")
    sheet.skip(zone == "SIN")
    return zone, sheet.times(TIME, BRASILIA, [zone])


def is_daily(header: Header) -> bool:
    return header.has(TIME, "cod_usina") and any(map(header.has, DAILY_ONLY_COLUMNS))


def is_hourly(header: Header) -> bool:
    return header.has(TIME, "cod_usina", "val_vazaoafluente") and not is_daily(header)


def read_daily(sheet: Sheet) -> Parsed:
    plant, values = _read_measurements(sheet)
    day = sheet.timestamps(TIME)["wall"].dt.truncate("1d")
    start = clock.first_instant(day, BRASILIA)
    hours = clock.hours_between(start, clock.first_instant(day + clock.DAY, BRASILIA))
    rows = sheet.rows(source="ONS-daily", plant=plant, start=start, hours=hours, **values)
    inflows = {"ONS-incremental": "incremental_m3s", "ONS-natural": "natural_m3s"}
    return sheet.parsed(measurements=rows, inflows=_inflows(rows, inflows))


def read_hourly(sheet: Sheet) -> Parsed:
    plant, values = _read_measurements(sheet)
    # A row's time is the end of its hour. The last hour of the day ends at 23:59.
    end = (sheet.timestamps(TIME)["wall"] + timedelta(minutes=1)).dt.truncate("1h")
    start = sheet.wall_to_utc(TIME, end - HOUR, BRASILIA, [plant])
    rows = sheet.rows(source="ONS-hourly", plant=plant, start=start, hours=1.0, **values)
    return sheet.parsed(measurements=rows, inflows=_inflows(rows, {"ONS-total": "inflow_m3s"}))


def _read_measurements(sheet: Sheet) -> tuple[pl.Series, dict[str, pl.Series]]:
    """Return the plant codes and the measured columns. Skip reservoirs with no plant code."""
    plant = sheet.integer("cod_usina").cast(pl.String)
    sheet.skip(plant.is_null())
    names = {name: column for name, column in HYDROLOGY_COLUMNS.items() if sheet.header.has(name)}
    return plant, dict(zip(names.values(), read_values(sheet, list(names)), strict=True))


def _inflows(rows: pl.DataFrame, sources: dict[str, str]) -> pl.DataFrame:
    """Return rows of `inflows`. `sources` maps each source's name to its measured column."""
    intervals = rows.select("file", "line", "start", "hours", site="plant")
    no_flow = pl.repeat(None, rows.height, dtype=pl.Float64, eager=True)
    flows = {source: rows.get_column(name, default=no_flow) for source, name in sources.items()}
    return pl.concat(
        intervals.with_columns(source=pl.lit(name), flow_m3s=flow) for name, flow in flows.items()
    ).drop_nulls("flow_m3s")
