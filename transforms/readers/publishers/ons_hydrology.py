"""ONS daily and hourly hydrology: what was measured at each reservoir, by CEPEL plant code."""

from datetime import timedelta

import polars as pl

from tailrace.transforms.readers.base import BRASILIA, Parsed
from tailrace.transforms.readers.publishers.values import published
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
ONLY_DAILY = ("val_volumeutilcon", "val_vazaonatural", "val_vazaoincremental")


def is_daily(header: Header) -> bool:
    return header.has(TIME, "cod_usina") and any(map(header.has, ONLY_DAILY))


def is_hourly(header: Header) -> bool:
    return header.has(TIME, "cod_usina", "val_vazaoafluente") and not is_daily(header)


def read_daily(sheet: Sheet) -> Parsed:
    plant, values = _measured(sheet)
    day = sheet.stamps(TIME)["wall"].dt.truncate("1d")
    start, end = clock.boundary(day, BRASILIA), clock.boundary(day + timedelta(days=1), BRASILIA)
    hours = clock.hours_between(start, end)
    rows = sheet.rows(source="ONS-daily", plant=plant, start=start, hours=hours, **values)
    inflows = {"ONS-incremental": "incremental_m3s", "ONS-natural": "natural_m3s"}
    return sheet.parsed(measurements=rows, inflows=_inflows(rows, inflows))


def read_hourly(sheet: Sheet) -> Parsed:
    plant, values = _measured(sheet)
    # A row is stamped at the end of its hour, and the day's last at 23:59.
    end = (sheet.stamps(TIME)["wall"] + timedelta(minutes=1)).dt.truncate("1h")
    start = sheet.local(TIME, end - HOUR, BRASILIA, [plant])
    rows = sheet.rows(source="ONS-hourly", plant=plant, start=start, hours=1.0, **values)
    return sheet.parsed(measurements=rows, inflows=_inflows(rows, {"ONS-total": "inflow_m3s"}))


def _measured(sheet: Sheet) -> tuple[pl.Series, dict[str, pl.Series]]:
    """A reservoir with no plant code is left out."""
    plant = sheet.whole("cod_usina").cast(pl.String)
    sheet.skip(plant.is_null())
    names = [name for name in COLUMNS if sheet.header.has(name)]
    return plant, dict(zip((COLUMNS[name] for name in names), published(sheet, names), strict=True))


def _inflows(rows: pl.DataFrame, sources: dict[str, str]) -> pl.DataFrame:
    return pl.concat(
        rows.select(
            "file",
            "line",
            "start",
            "hours",
            source=pl.lit(source),
            site="plant",
            flow_m3s=pl.col(column) if column in rows.columns else pl.lit(None, dtype=pl.Float64),
        )
        for source, column in sources.items()
    ).drop_nulls("flow_m3s")
