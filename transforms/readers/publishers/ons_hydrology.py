"""Read ONS's daily and hourly hydrology: measurements at reservoirs, by CEPEL plant code."""

from datetime import timedelta

import polars as pl

from tailrace.transforms.readers.base import BRASILIA, Parsed
from tailrace.transforms.readers.publishers.common import read_values
from tailrace.transforms.readers.tabular import clock
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet
from tailrace.transforms.timeline import HOUR

TIME = "din_instante"
COLUMNS = {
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


def is_daily(header: Header) -> bool:
    return header.has(TIME, "cod_usina") and any(map(header.has, DAILY_ONLY_COLUMNS))


def is_hourly(header: Header) -> bool:
    return header.has(TIME, "cod_usina", "val_vazaoafluente") and not is_daily(header)


def read_daily(sheet: Sheet) -> Parsed:
    plant, values = _read_measurements(sheet)
    day = sheet.timestamps(TIME)["wall"].dt.truncate("1d")
    start, end = (
        clock.first_instant(day, BRASILIA),
        clock.first_instant(day + timedelta(days=1), BRASILIA),
    )
    hours = clock.hours_between(start, end)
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
    names = [name for name in COLUMNS if sheet.header.has(name)]
    values = read_values(sheet, names)
    return plant, {COLUMNS[name]: column for name, column in zip(names, values, strict=True)}


def _inflows(rows: pl.DataFrame, sources: dict[str, str]) -> pl.DataFrame:
    """Return rows of `inflows`. `sources` maps each source's name to its measured column."""
    intervals = rows.select("file", "line", "start", "hours", site="plant")
    no_flow = pl.repeat(None, rows.height, dtype=pl.Float64, eager=True)
    flows = {source: rows.get_column(name, default=no_flow) for source, name in sources.items()}
    return pl.concat(
        intervals.with_columns(source=pl.lit(name), flow_m3s=flow) for name, flow in flows.items()
    ).drop_nulls("flow_m3s")
