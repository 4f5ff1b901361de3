"""`vazoes.dat` and `postos.dat`: monthly natural flows by gauging station, and the stations."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailrace.aliases import Floats, Mask, Row
from tailrace.errors import InputError
from tailrace.transforms.readers.base import BRASILIA, File
from tailrace.transforms.readers.tabular import clock

WIDTHS = (320, 600)
FIRST_YEAR = 1931
MAX_YEARS = 250
LARGEST_FLOW_M3S = 1_000_000
STATION = np.dtype([("name", "S12"), ("first_year", "<i4"), ("last_year", "<i4")])
# Stations whose flows ONS computes from operating rules for pumping and diversions.
ARTIFICIAL = {
    *(37, 38, 39, 40, 42, 43, 44, 45, 46, 66, 318, 319),  # Tietê and Paraná, after Billings
    *(70, 75),  # Jordão's diversion into Segredo
    *(126, 127, 131, 132, 298, 299, 303, 304, 306, 314, 315, 316, 317),  # Paraíba do Sul, Lajes
    *(292, 302),  # Belo Monte and Pimental
}


@dataclass(frozen=True)
class History:
    """`flows` has a row for each month and a column for each station, NaN where unobserved."""

    file: str
    first_year: int
    flows: Floats

    def has(self, station: int) -> bool:
        return 0 < station <= self.flows.shape[1] and not np.isnan(self.flows[:, station - 1]).all()

    def natural(self, source: str) -> pl.DataFrame:
        return self._rows(source, {str(n): flows for n, flows in enumerate(self.flows.T, start=1)})

    def incremental(
        self, source: str, stations: Mapping[int, int], above: Mapping[int, set[int]]
    ) -> pl.DataFrame:
        """Each plant's natural flow, less that of the stations next `above` it."""

        def arriving(plant: int) -> Floats:
            # The cadastre lists the Paulo Afonso plants both apart and as one, under two stations.
            distinct = {self.flows[:, n - 1].tobytes(): n - 1 for n in above[plant]}
            return np.asarray(self.flows[:, list(distinct.values())].sum(axis=1))

        by_plant = {
            str(plant): self.flows[:, station - 1] - arriving(plant)
            for plant, station in stations.items()
            if self.has(station)
        }
        return self._rows(source, by_plant)

    def _rows(self, source: str, sites: dict[str, Floats]) -> pl.DataFrame:
        months = len(self.flows)
        first, last = date(self.first_year, 1, 1), date(self.first_year + months // 12, 1, 1)
        midnights = pl.date_range(first, last, "1mo", eager=True).cast(pl.Datetime("us"))
        edges = clock.boundary(midnights, BRASILIA)
        flows = np.reshape(list(sites.values()), (len(sites), months))
        site, month = np.nonzero(~np.isnan(flows))
        return pl.DataFrame(
            {
                "site": pl.Series(list(sites), dtype=pl.String).gather(site),
                "start": edges.gather(month),
                "hours": clock.hours_between(edges[:-1], edges[1:]).gather(month),
                "flow_m3s": flows[site, month],
                "line": month + 1,
            }
        ).with_columns(source=pl.lit(source), file=pl.lit(self.file))


def is_vazoes(file: File) -> bool:
    """More than two years, since `mlt.dat` holds one year of means in the same layout."""
    if not 2 * 12 * 4 * WIDTHS[1] < len(file.data) <= MAX_YEARS * 12 * 4 * WIDTHS[1]:
        return False
    head = np.frombuffer(file.data, "<i4", count=24 * WIDTHS[0])
    return bool(((head >= 0) & (head < LARGEST_FLOW_M3S)).all()) and _width(head)[1] > 0.9


def read_vazoes(file: File, first_year: int) -> History:
    values = np.frombuffer(file.data, "<i4", count=len(file.data) // 4)
    width, _ = _width(values)
    years, rest = divmod(len(file.data), 12 * 4 * width)
    if rest or not 0 < years <= MAX_YEARS:
        raise InputError(
            f"{file.path}: {len(file.data):,} bytes are not whole years of {width} stations; "
            "the file is cut short or is not a history of flows"
        )
    flows = values.reshape(-1, width).astype(np.float64)
    if (wild := np.argwhere(np.abs(flows) >= LARGEST_FLOW_M3S)).size:
        month, station = wild[0] + 1
        raise InputError(f"{file.path}, record {month}: station {station}'s flow is damaged")
    return History(file.path, first_year, np.where(_observed(flows != 0), flows, np.nan))


def stations_above(
    stations: Mapping[int, int], downstream: Mapping[int, int | None], history: History | None
) -> dict[int, set[int]]:
    """For each plant, the stations next upstream. One with no flows is looked through.

    A station counts once, though a plant and its fictitious twin both bring it.
    """
    above: defaultdict[int, set[int]] = defaultdict(set)
    gauged = {plant for plant, station in stations.items() if not history or history.has(station)}
    for plant in gauged:
        below = downstream[plant]
        while below is not None and below not in gauged:
            below = downstream[below]
        if below is not None:
            above[below].add(stations[plant])
    return above


def is_postos(file: File) -> bool:
    if len(file.data) not in [width * STATION.itemsize for width in WIDTHS]:
        return False
    years = np.frombuffer(file.data, STATION)["first_year"]
    return bool(years.any() and ((years == 0) | ((years > 1800) & (years < 2200))).all())


def read_postos(file: File) -> list[Row]:
    """Rows of `stations`."""
    if not is_postos(file):
        raise InputError(
            f"{file.path}: it is not 320 or 600 stations of 20 bytes; it is cut short or damaged"
        )
    return [
        {
            "file": file.path,
            "line": station,
            "station": str(station),
            "name": name,
            "first_year": first or None,
            "last_year": last or None,
            "artificial": station in ARTIFICIAL,
        }
        for station, (raw, first, last) in enumerate(np.frombuffer(file.data, STATION).tolist(), 1)
        if (name := raw.decode("cp1252", errors="replace").strip("\0 "))
    ]


def _width(values: NDArray[np.int32]) -> tuple[int, float]:
    """The number of stations, and how well it fits: each month resembles the one before.

    The size cannot tell, since 15 years of 320 stations are as long as 8 of 600.
    """
    sizes = np.log1p(np.abs(values[: 24 * WIDTHS[1]].astype(np.float64)))

    def resemblance(width: int) -> float:
        now, before = sizes[width:], sizes[:-width]
        return float(now @ before / (np.linalg.norm(now) * np.linalg.norm(before) or 1))

    width = max(WIDTHS, key=resemblance)
    return width, resemblance(width)


def _observed(flowing: Mask) -> Mask:
    """Zero also stands for no data: in a month with no flow anywhere, in a station with none ever,
    and before and after the record of a station that never runs dry within it.
    """
    months = flowing.any(axis=1, keepdims=True)
    begun = np.logical_or.accumulate(flowing)
    within = begun & np.logical_or.accumulate(flowing[::-1])[::-1]
    runs_dry = (within & ~flowing & months).any(axis=0)
    return np.asarray(months & (within | runs_dry))
