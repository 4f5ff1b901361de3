"""The columns and rules that several tables share."""

from typing import Any

import polars as pl

from tailrace.warehouse.schemas.table import Column, Rule, Table, number, text, time

SYSTEM = text("system", "Name of the system (a set of plants) that the row belongs to")
PLANT = text("plant", "Id of the hydro plant; in a CEPEL deck, its code")
UNIT = text("unit", "Id of the unit within its plant")
SCENARIO = text("scenario", "Name of the scenario; `base` in a deterministic study", default="base")
INTERVAL = (
    time("start", "Start of the interval, stored in UTC"),
    number("hours", "Length of the interval (h)", above=0),
)
CURRENCY = text("currency", "Currency of the price, as an ISO 4217 code such as BRL or EUR")
CURRENCY_CODE = Rule(
    "currency",
    pl.col("currency").str.contains("^[A-Z]{3}$"),
    "must be a three-letter code such as BRL or EUR",
)


def ordered(low: str, high: str) -> Rule:
    return Rule(low, pl.col(low) <= pl.col(high), f"must not exceed {high}")


def system_table(
    name: str, doc: str, *columns: Column, key: tuple[str, ...] = (), **options: Any
) -> Table:
    """Declare a table that begins with the column `system`. So does its key, if it has one."""
    return Table(name, doc, SYSTEM, *columns, key=("system", *key) if key else (), **options)
