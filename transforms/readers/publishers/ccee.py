"""Read CCEE's hourly PLD, the settlement price of each Brazilian submarket."""

from tailrace.transforms.readers.base import BRASILIA, Parsed
from tailrace.transforms.readers.publishers.common import SUBMARKETS, read_values
from tailrace.transforms.readers.tabular.clock import minutes
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet


def is_pld(header: Header) -> bool:
    return header.has("MES_REFERENCIA", "SUBMERCADO", "HORA") and bool(header.find("PLD"))


def read_pld(sheet: Sheet) -> Parsed:
    (price,) = read_values(sheet, [sheet.header.find("PLD_HORA", "PLD") or "PLD_HORA"])
    zone = sheet.choice("SUBMERCADO", SUBMARKETS, "a submarket")
    month = sheet.integer("MES_REFERENCIA", 190001, 219912)
    day = sheet.calendar_days(month // 100, month % 100, "DIA")
    wall = day + minutes(60 * sheet.integer("HORA", 0, 23))
    start = sheet.wall_to_utc("HORA", wall, BRASILIA, [zone])
    rows = sheet.rows(market="PLD", zone=zone, start=start, hours=1.0, price=price, currency="BRL")
    return sheet.parsed(prices=rows)
