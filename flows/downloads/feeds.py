"""The addresses of the publishers' files. To add a feed, add an entry to FEEDS."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

FIELD = re.compile(r"\{(YYYY|MM|DD|V)\}")
ENTSOE_PRICES = "entsoe/prices"


@dataclass(frozen=True)
class Period:
    """The days that one file covers."""

    first: date
    last: date


@dataclass(frozen=True)
class Feed:
    """The addresses of one data set.

    `path` is a template, whose finest date FIELD gives the period of one file. With a CKAN
    `package` it names a resource there, and for an API it only names the stored file. `archive` is
    the path of a whole past year. Up to a `last_archive_year`, it takes the place of `path`.
    """

    host: str
    path: str
    days_ahead: int = 0
    package: str | None = None
    archive: str | None = None
    last_archive_year: int | None = None

    @property
    def dated(self) -> bool:
        return "{YYYY}" in self.path

    def periods(self, first: date, last: date) -> Iterator[Period]:
        """Yield the periods that overlap these days. An undated feed has only the last day."""
        if not self.dated:
            yield Period(last, last)
            return
        while first <= last:
            period = self._period_of(first)
            yield period
            first = period.last + timedelta(days=1)

    def _period_of(self, day: date) -> Period:
        if "{DD}" in self.path:
            return Period(day, day)
        if "{MM}" in self.path:
            next_month = (day.replace(day=28) + timedelta(days=4)).replace(day=1)
            return Period(day.replace(day=1), next_month - timedelta(days=1))
        return year_containing(day)


def year_containing(day: date) -> Period:
    return Period(date(day.year, 1, 1), date(day.year, 12, 31))


def fill_template(template: str, day: date, version: int = 1) -> str:
    values = {"YYYY": f"{day:%Y}", "MM": f"{day:%m}", "DD": f"{day:%d}", "V": str(version)}
    return FIELD.sub(lambda field: values[field[1]], template)


def _ons_feed(path: str, days_ahead: int = 0) -> Feed:
    return Feed(_ONS, f"/dataset/{path}.csv", days_ahead)


_ONS = "https://ons-aws-prod-opendata.s3.amazonaws.com"
_CAPACITY_FACTOR = "/dataset/fator_capacidade_2_di/FATOR_CAPACIDADE"
_OMIE = "/es/file-download?parents=marginalpdbc&filename=marginalpdbc_"
FEEDS = {
    "ccee/pld": Feed(
        "https://dadosabertos.ccee.org.br", "pld_horario_{YYYY}", 1, package="pld_horario"
    ),
    ENTSOE_PRICES: Feed("https://web-api.tp.entsoe.eu", "prices_{YYYY}-{MM}-{DD}.xml", 1),
    "omie/prices": Feed(
        "https://www.omie.es", _OMIE + "{YYYY}{MM}{DD}.{V}", 1, archive=_OMIE + "{YYYY}.zip"
    ),
    "ons/balance": _ons_feed("balanco_energia_subsistema_ho/BALANCO_ENERGIA_SUBSISTEMA_{YYYY}"),
    "ons/capacity-factor": Feed(
        _ONS,
        _CAPACITY_FACTOR + "-2_{YYYY}_{MM}.csv",
        archive=_CAPACITY_FACTOR + "_{YYYY}.csv",
        last_archive_year=2021,
    ),
    "ons/cmo": _ons_feed("cmo_tm/CMO_SEMIHORARIO_{YYYY}", 1),
    "ons/daily-hydrology": _ons_feed("dados_hidrologicos_di/DADOS_HIDROLOGICOS_RES_{YYYY}"),
    "ons/hourly-hydrology": _ons_feed("dados_hidrologicos_ho/DADOS_HIDROLOGICOS_HO_{YYYY}_{MM}"),
    "ons/load": _ons_feed("curva-carga-ho/CURVA_CARGA_{YYYY}"),
}
