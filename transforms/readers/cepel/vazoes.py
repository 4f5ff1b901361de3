"""Read `vazoes.dat`, monthly natural flows, into `inflows`, and `postos.dat` into `stations`."""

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
from tailrace.transforms.readers.cepel.cadastre import CadastreEntry
from tailrace.transforms.readers.tabular import clock

# A file has one of these numbers of gauging stations, and does not state its first year.
WIDTHS = (320, 600)
FIRST_YEAR = 1931
# A file beyond these limits is damaged, or holds something other than flows.
MAX_YEARS = 250
MAX_FLOW_M3S = 1_000_000
STATION = np.dtype([("name", "S12"), ("first_year", "<i4"), ("last_year", "<i4")])
# Stations whose flows ONS computes from operating rules for pumping and diversions.
ARTIFICIAL = {
    *(37, 38, 39, 40, 42, 43, 44, 45, 46, 66, 318, 319),  # Tietê and Paraná, after Billings
    *(70, 75),  # Jordão's diversion into Segredo
    *(126, 127, 131, 132, 298, 299, 303, 304, 306, 314, 315, 316, 317),  # Paraíba do Sul, Lajes
    *(292, 302),  # Belo Monte and Pimental
}


@dataclass(frozen=True)
class FlowHistory:
    """Natural flows in m³/s, with a row for each month and a column for each station, or NaN."""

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
        """Return each plant's natural flow minus the flows of the stations directly `above` it."""

        def upstream_flow(plant: int) -> Floats:
            # The cadastre lists the Paulo Afonso plants both apart and as one, under two stations.
            distinct = {self.flows[:, n - 1].tobytes(): n - 1 for n in above[plant]}
            return np.asarray(self.flows[:, list(distinct.values())].sum(axis=1))

        by_plant = {
            str(plant): self.flows[:, station - 1] - upstream_flow(plant)
            for plant, station in stations.items()
            if self.has(station)
        }
        return self._rows(source, by_plant)

    def _rows(self, source: str, sites: dict[str, Floats]) -> pl.DataFrame:
        months = len(self.flows)
        first, last = date(self.first_year, 1, 1), date(self.first_year + months // 12, 1, 1)
        midnights = pl.date_range(first, last, "1mo", eager=True).cast(pl.Datetime("us"))
        edges = clock.first_instant(midnights, BRASILIA)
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
    """Return whether the file holds over two years of flows. `mlt.dat` has one, in this layout."""
    if not 2 * 12 * 4 * WIDTHS[1] < len(file.data) <= MAX_YEARS * 12 * 4 * WIDTHS[1]:
        return False
    head = np.frombuffer(file.data, "<i4", count=24 * WIDTHS[0])
    return bool(((head >= 0) & (head < MAX_FLOW_M3S)).all()) and _detect_width(head)[1] > 0.9


def read_vazoes(file: File, first_year: int) -> FlowHistory:
    values = np.frombuffer(file.data, "<i4", count=len(file.data) // 4)
    width, _ = _detect_width(values)
    years, rest = divmod(len(file.data), 12 * 4 * width)
    if rest or not 0 < years <= MAX_YEARS:
        raise InputError(
            f"{file.path}: {len(file.data):,} bytes are not whole years of {width} stations; "
            "the file is cut short or is not a history of flows"
        )
    flows = values.reshape(-1, width).astype(np.float64)
    if (damaged := np.argwhere(np.abs(flows) >= MAX_FLOW_M3S)).size:
        month, station = damaged[0] + 1
        raise InputError(f"{file.path}, record {month}: station {station}'s flow is damaged")
    return FlowHistory(file.path, first_year, np.where(_observed(flows != 0), flows, np.nan))


def stations_above(
    stations: Mapping[int, int], downstream: Mapping[int, int | None], history: FlowHistory | None
) -> dict[int, set[int]]:
    """Return the stations directly upstream of each plant, passing over those with no flows.

    A station counts once, even if a plant and its fictitious copy in NEWAVE both have it.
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


def station_row(entry: CadastreEntry, above: set[int]) -> Row:
    return {
        **entry.origin,
        "plant": str(entry.code),
        "station": str(entry.station),
        "artificial": entry.station in ARTIFICIAL,
        "artificial_upstream": bool(above & ARTIFICIAL),
    }


def is_postos(file: File) -> bool:
    if len(file.data) not in [width * STATION.itemsize for width in WIDTHS]:
        return False
    years = np.frombuffer(file.data, STATION)["first_year"]
    return bool(years.any() and ((years == 0) | ((years > 1800) & (years < 2200))).all())


def read_postos(file: File) -> list[Row]:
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


def _detect_width(values: NDArray[np.int32]) -> tuple[int, float]:
    """Return the number of stations that makes consecutive months most similar, and the similarity.

    The file's size is not enough: 15 years of 320 stations are as long as 8 years of 600.
    """
    sizes = np.log1p(np.abs(values[: 24 * WIDTHS[1]].astype(np.float64)))

    def similarity(width: int) -> float:
        current, before = sizes[width:], sizes[:-width]
        return float(current @ before / (np.linalg.norm(current) * np.linalg.norm(before) or 1))

    width = max(WIDTHS, key=similarity)
    return width, similarity(width)


def _observed(flowing: Mask) -> Mask:
    """Return which values are observations, given which are not zero.

    Zero means no data in a month with no flow at any station. It also does at a station that has
    no zero between its first and last flows, or that has no flow at all.
    """
    months = flowing.any(axis=1, keepdims=True)
    begun = np.logical_or.accumulate(flowing)
    within = begun & np.logical_or.accumulate(flowing[::-1])[::-1]
    runs_dry = (within & ~flowing & months).any(axis=0)
    return np.asarray(months & (within | runs_dry))
