"""CCEE's hourly PLD, the price of each Brazilian submarket."""

from tailrace.transforms.readers.base import BRASILIA, Parsed
from tailrace.transforms.readers.publishers.values import SUBMARKETS, published
from tailrace.transforms.readers.tabular.clock import minutes
from tailrace.transforms.readers.tabular.header import Header
from tailrace.transforms.readers.tabular.sheet import Sheet


def is_pld(header: Header) -> bool:
    return header.has("MES_REFERENCIA", "SUBMERCADO", "HORA") and bool(header.find("PLD"))


def read_pld(sheet: Sheet) -> Parsed:
    (price,) = published(sheet, [sheet.header.find("PLD_HORA", "PLD") or "PLD_HORA"])
    zone = sheet.choice("SUBMERCADO", SUBMARKETS, "a submarket")
    month = sheet.whole("MES_REFERENCIA", 190001, 219912)
    day = sheet.days(month // 100, month % 100, "DIA")
    wall = day + minutes(60 * sheet.whole("HORA", 0, 23))
    start = sheet.local("HORA", wall, BRASILIA, [zone])
    return sheet.parsed(
        prices=sheet.rows(
            market="PLD", zone=zone, start=start, hours=1.0, price=price, currency="BRL"
        )
    )
